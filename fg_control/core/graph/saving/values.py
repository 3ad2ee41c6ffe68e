"""Spaces, sets and their attributes as JSON, and back.

Spaces and sets stand in tables, and refer to earlier entries by their index.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from fg_control.core.geometry.group import LieGroup
from fg_control.core.geometry.manifold import Manifold, Product, euclidean, manifold_of, product
from fg_control.core.geometry.pose import SE2, SE3
from fg_control.core.geometry.rotation import SO3
from fg_control.core.graph.saving.code import Given, Names, is_stand_in
from fg_control.core.sets.base import Set
from fg_control.core.sets.combined import Outside, Union
from fg_control.core.sets.flat import Box, HalfSpace, RotatedBox, Slab
from fg_control.core.sets.implicit import BernsteinShape
from fg_control.core.sets.polytope import MinkowskiObstacle, Polytope
from fg_control.core.sets.round import Ball, Cone, Shell
from fg_control.errors import InputError

MOST_NUMBERS = 1_000_000
_DEEPEST = 16
_MOST_SHAPES = 10_000
_GROUPS = {kind.__name__: manifold_of(kind()) for kind in (SO3, SE2, SE3)}
# A built-in set is saved as the arguments that make it, since those are public and so last.
_ARGUMENTS: dict[type, Callable[[Any], Iterable[Any]]] = {
    Ball: lambda ball: (ball._centre, ball._radius),
    BernsteinShape: lambda shape: shape._arguments,
    Box: lambda box: (box._lower, box._upper),
    Cone: lambda _: (),
    Outside: lambda outside: outside._obstacles,
    Polytope: lambda polytope: (polytope._vertices,),
    RotatedBox: lambda box: (box._centre, 2 * box._half, box._axes),
    Shell: lambda shell: (shell._centre, shell._inner, shell._outer),
    Slab: lambda slab: (slab._normal, slab._lower[0], slab._upper[0]),
    Union: lambda union: union._members,
}
_SAVED_AS: dict[type, type] = {HalfSpace: Slab, MinkowskiObstacle: Polytope}
_SETS = {kind.__name__: kind for kind in _ARGUMENTS}


def check_numbers(count: int) -> None:
    if count > MOST_NUMBERS:
        raise InputError(f"a value or factor is past the limit of {MOST_NUMBERS:,} numbers")


def item(table: list[Any], index: Any) -> Any:
    if type(index) is not int or index < 0:
        raise IndexError(index)
    return table[index]


def _members(entry: Any) -> Iterator[int]:
    """The sets to which an entry refers."""
    if isinstance(entry, list):
        for each in entry:
            yield from _members(each)
    elif isinstance(entry, dict) and "set" in entry:
        yield entry["set"]
    elif isinstance(entry, dict) and "array" not in entry:
        yield from _members(list(entry.get("dict", entry).values()))


class _Bounds:
    """How deep each entry of a table is nested, and how many it holds, repeated ones too."""

    def __init__(self, most: int) -> None:
        self._entries: list[tuple[int, int]] = []
        self._most = most

    def add(self, parts: Iterable[int]) -> None:
        inner = [item(self._entries, part) for part in parts]
        depth, count = max((d for d, _ in inner), default=0) + 1, sum(c for _, c in inner) or 1
        if depth > _DEEPEST or count > self._most:
            raise InputError(
                f"a tuple or set is past the limits of {_DEEPEST} levels and {self._most:,} parts"
            )
        self._entries.append((depth, count))


class Encoder:
    """With `by_reference`, as for pickling, a user's own sets go among the names as they are."""

    def __init__(self, by_reference: bool) -> None:
        self.names, self._by_reference = Names(), by_reference
        self.spaces: list[Any] = []
        self.sets: list[Any] = []
        self._space_index: dict[Manifold, int] = {}
        self._set_index: dict[int, int] = {}
        self._space_bounds, self._set_bounds = _Bounds(MOST_NUMBERS), _Bounds(_MOST_SHAPES)

    def space(self, manifold: Manifold) -> int:
        if manifold not in self._space_index:
            entry: dict[str, Any]
            if isinstance(manifold, Product):
                kind, entry = manifold._kind, {"parts": list(map(self.space, manifold._parts))}
                if kind is not tuple:
                    entry |= {"name": kind.__name__, "fields": getattr(kind, "_fields", ())}
                    if self._by_reference and not is_stand_in(kind):
                        self.names.of(kind)
            elif isinstance(value := manifold.unflatten(np.zeros(manifold.size)), LieGroup):
                entry = {"group": next(k.__name__ for k in (SO3, SE2, SE3) if isinstance(value, k))}
            else:
                entry = {"shape": np.shape(value)}
            # What could not be loaded must not replace a file.
            check_numbers(manifold.size)
            self._space_bounds.add(entry.get("parts", ()))
            self._space_index[manifold] = len(self.spaces)
            self.spaces.append(entry)
        return self._space_index[manifold]

    def region(self, region: Set) -> int:
        if id(region) not in self._set_index:
            kind = _SAVED_AS.get(type(region), type(region))
            entry: dict[str, Any]
            if kind in _ARGUMENTS:
                arguments = list(map(self._value, _ARGUMENTS[kind](region)))
                entry = {"built_in": kind.__name__, "arguments": arguments}
            elif self._by_reference:
                entry = {"object": self.names.of(region)}
            elif any(vars(each).get("__slots__") for each in kind.__mro__):
                raise InputError(f"a set with __slots__, like {kind.__name__}, cannot be saved")
            else:
                entry = {"class": self.names.of(kind), "attributes": self._value(vars(region))}
            self._set_bounds.add(_members(entry))
            self._set_index[id(region)] = len(self.sets)
            self.sets.append(entry)
        return self._set_index[id(region)]

    def _value(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, Set):
            return {"set": self.region(value)}
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            return {"array": value.ravel().tolist(), "shape": value.shape}
        if isinstance(value, LieGroup) or (isinstance(value, tuple) and hasattr(value, "_fields")):
            manifold = manifold_of(value)
            return {"space": self.space(manifold), "numbers": manifold.flatten(value).tolist()}
        if isinstance(value, list | tuple):
            return {"list" if isinstance(value, list) else "tuple": list(map(self._value, value))}
        if isinstance(value, dict) and all(type(key) is str for key in value):
            return {"dict": {key: self._value(each) for key, each in value.items()}}
        if callable(value):
            return {"function": self.names.of(value)}
        raise InputError(
            f"a set holds a value of type {type(value).__name__}, which cannot be saved. It may "
            "hold numbers, arrays, text, poses, sets, functions, and lists, tuples and dicts"
        )


def decode_spaces(entries: list[Any], given: Given) -> list[Manifold]:
    spaces: list[Manifold] = []
    bounds = _Bounds(MOST_NUMBERS)
    for entry in entries:
        bounds.add(entry.get("parts", ()))
        if "group" in entry:
            space = _GROUPS[entry["group"]]
        elif "shape" in entry:
            shape = tuple(entry["shape"])
            if len(shape) > 32 or not all(type(n) is int and n > 0 for n in shape):
                raise ValueError("the shape of an array")
            space = euclidean(shape)
        else:
            parts = tuple(item(spaces, part) for part in entry["parts"])
            fields = tuple(entry.get("fields", parts))
            if not 0 < len(parts) == len(fields):
                raise ValueError("the fields of a tuple")
            space = product(
                given.named_tuple(entry["name"], fields) if "name" in entry else tuple, parts
            )
        check_numbers(space.size)
        spaces.append(space)
    return spaces


def decode_sets(entries: list[Any], spaces: list[Manifold], given: Given) -> list[Set]:
    sets: list[Set] = []
    bounds = _Bounds(_MOST_SHAPES)

    def value_of(entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        if "set" in entry:
            return item(sets, entry["set"])
        if "array" in entry:
            array = np.array(entry["array"]).reshape(entry["shape"])
            if array.dtype.kind not in "fiub":
                raise ValueError("an array")
            return array
        if "space" in entry:
            space = item(spaces, entry["space"])
            return space.unflatten(np.array(entry["numbers"], dtype=float).reshape(space.size))
        if "dict" in entry:
            return {key: value_of(each) for key, each in entry["dict"].items()}
        if "function" in entry:
            return _only(given, entry["function"])
        kind = list if "list" in entry else tuple
        return kind(map(value_of, entry[kind.__name__]))

    for entry in entries:
        bounds.add(_members(entry))
        content = [*map(value_of, entry.get("arguments", [entry.get("attributes")]))]
        if "built_in" in entry:
            region = _SETS[entry["built_in"]](*content)
        elif "object" in entry:
            region = given.chosen[entry["object"]]
        else:
            kind = _only(given, entry["class"])
            if not (isinstance(kind, type) and issubclass(kind, Set)):
                raise InputError(f"{entry['class']} must be a subclass of fg_control.sets.Set")
            region = object.__new__(kind)
            vars(region).update(*content)
        sets.append(region)
    return sets


def _only(given: Given, name: str) -> Any:
    given.require([name])
    first, *others = given.candidates(name)
    is_second = "#" in name and name not in given.chosen
    if is_second or any(other is not first for other in others):
        raise InputError(f"several of your own are called {name}. Pass load a mapping")
    return first
