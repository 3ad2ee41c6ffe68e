"""The space that a value lives in, read off the value itself.

Numbers and arrays are Euclidean, `SO3`, `SE2` and `SE3` are groups, and a named tuple of values
is their product. A value is stored as `size` coordinates and moves along `dimension` directions.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np

from fg_control.core.geometry.group import LieGroup, as_vector
from fg_control.core.geometry.traced import Traced
from fg_control.errors import InputError
from fg_control.records import Array


class Manifold(ABC):
    """One object stands for each space, so manifolds compare by identity."""

    name: str
    size: int
    dimension: int

    @abstractmethod
    def flatten(self, value: Any) -> Array:
        """A value's coordinates, in a new array."""

    @abstractmethod
    def unflatten(self, coordinates: Array) -> Any:
        """The value that has these coordinates. It may share their memory."""

    @abstractmethod
    def retract(self, value: Any, step: Array) -> Any:
        """The value reached by a tangent step."""

    @abstractmethod
    def local(self, origin: Any, value: Any) -> Array:
        """The tangent step that leads from `origin` to `value`."""

    def nudge(self, value: Any, step: Array) -> Any:
        """`retract` without its clean-up of rounding, which would only clutter a derivative."""
        return self.retract(value, step)


class _Euclidean(Manifold):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self.name = f"array{list(shape)}" if shape else "number"
        self.size = self.dimension = prod(shape)

    def flatten(self, value: Any) -> Array:
        if isinstance(value, float):
            return np.array([value])
        array = np.array(value).ravel()
        return array if array.dtype.kind == "O" else array.astype(float, copy=False)

    def unflatten(self, coordinates: Array) -> Any:
        return coordinates.reshape(self._shape) if self._shape else coordinates[0]

    def retract(self, value: Any, step: Array) -> Any:
        return self.unflatten(self.flatten(value) + step)

    def local(self, origin: Any, value: Any) -> Array:
        return np.array(self.flatten(value) - self.flatten(origin))


class _Group(Manifold):
    def __init__(self, kind: type[LieGroup]) -> None:
        self._kind = kind
        self.name, self.size, self.dimension = kind.__name__, kind._SIZE, kind.DIMENSION

    def flatten(self, value: LieGroup) -> Array:
        return value._coordinates.copy()

    def unflatten(self, coordinates: Array) -> LieGroup:
        return self._kind._from_coordinates(coordinates)

    def retract(self, value: LieGroup, step: Array) -> Any:
        return self.nudge(value, step)._normalized()

    def nudge(self, value: LieGroup, step: Array) -> Any:
        return value @ self._kind.exp(step)

    def local(self, origin: LieGroup, value: LieGroup) -> Array:
        difference: LieGroup = origin.inverse() @ value
        return difference.log()


class Product(Manifold):
    """Coordinates and tangent directions follow the order of the tuple's fields."""

    def __init__(self, kind: type, parts: tuple[Manifold, ...]) -> None:
        self._kind, self._parts = kind, parts
        self.name = kind.__name__
        self.size = sum(part.size for part in parts)
        self.dimension = sum(part.dimension for part in parts)
        self._coordinate_slices = list(_slices(part.size for part in parts))
        self._tangent_slices = list(_slices(part.dimension for part in parts))

    def _build(self, values: Iterator[Any]) -> Any:
        return tuple(values) if self._kind is tuple else self._kind(*values)

    def views(self, coordinates: Array) -> Any:
        """The tuple whose fields are writable views on the last axis of `coordinates`."""
        return self._build(coordinates[..., where] for where in self._coordinate_slices)

    def flatten(self, value: Any) -> Array:
        return np.concatenate(
            [part.flatten(field) for part, field in zip(self._parts, value, strict=True)]
        )

    def unflatten(self, coordinates: Array) -> Any:
        pieces = zip(self._parts, self._coordinate_slices, strict=True)
        return self._build(part.unflatten(coordinates[where]) for part, where in pieces)

    def retract(self, value: Any, step: Array) -> Any:
        pieces = zip(self._parts, value, self._tangent_slices, strict=True)
        return self._build(part.retract(field, step[where]) for part, field, where in pieces)

    def nudge(self, value: Any, step: Array) -> Any:
        pieces = zip(self._parts, value, self._tangent_slices, strict=True)
        return self._build(part.nudge(field, step[where]) for part, field, where in pieces)

    def local(self, origin: Any, value: Any) -> Array:
        pieces = zip(self._parts, origin, value, strict=True)
        return np.concatenate([part.local(start, end) for part, start, end in pieces])


def _slices(lengths: Iterator[int]) -> Iterator[slice]:
    return (slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0)))


euclidean = cache(_Euclidean)
_groups: dict[type, Manifold] = {}
product = cache(Product)


def is_flat(manifold: Manifold) -> bool:
    """Whether steps simply add to the coordinates."""
    if isinstance(manifold, Product):
        return all(map(is_flat, manifold._parts))
    return isinstance(manifold, _Euclidean)


def product_of(value: tuple[Any, ...]) -> Product:
    """The manifold of a tuple of values."""
    return product(type(value), tuple(map(manifold_of, value)))


def manifold_of(value: Any) -> Manifold:
    """The space of a value. A list or a plain tuple of numbers counts as a vector."""
    kind: type = type(value)
    if kind in _groups:
        return _groups[kind]
    if kind is np.ndarray and value.dtype.kind == "f" and value.size:
        return euclidean(value.shape)
    if isinstance(value, float):
        return euclidean(())
    if isinstance(value, LieGroup):
        return _groups.setdefault(kind, _Group(kind))
    if isinstance(value, tuple) and (
        hasattr(value, "_fields")
        or any(isinstance(field, LieGroup | np.ndarray) for field in value)
    ):
        return product_of(value)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    is_numeric = array.dtype.kind in "fiub" or (
        array.dtype == object and all(isinstance(x, Traced | float | int) for x in array.flat)
    )
    if not is_numeric or array.size == 0:
        raise InputError(
            f"{value!r} is not a number, an array of numbers, an SO3, SE2 or SE3, "
            "or a tuple of those"
        )
    return euclidean(array.shape)


def retract(value: Any, step: Any) -> Any:
    """`value` ⊞ `step`: the value reached by a step in its tangent space."""
    manifold = manifold_of(value)
    return manifold.retract(
        value, as_vector(np.atleast_1d(step), manifold.dimension, f"a step on {manifold.name}")
    )


def local(origin: Any, value: Any) -> Array:
    """`value` ⊟ `origin`: the step for which `retract(origin, step)` is `value`."""
    manifold, other = manifold_of(origin), manifold_of(value)
    if manifold is not other:
        raise InputError(f"there is no step from {manifold.name} to {other.name}")
    return manifold.local(origin, value)
