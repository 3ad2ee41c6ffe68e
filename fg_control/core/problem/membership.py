"""A set as a factor holds it: a form that is compiled once, and the numbers that fill it."""

import copy
import logging
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi
import numpy as np

from fg_control.core.geometry.group import LieGroup
from fg_control.core.geometry.manifold import manifold_of
from fg_control.core.geometry.traced import as_column, as_traced
from fg_control.core.problem.captures import fingerprint
from fg_control.core.sets.base import Set
from fg_control.errors import InputError
from fg_control.records import Array

if TYPE_CHECKING:
    from fg_control.core.problem.residual import Residual

_MOST_REMEMBERED = 1024


class Form:
    """What sets have in common that differ only in their numbers."""

    def __init__(self, example: Set, number_count: int, rows: int) -> None:
        self._example, self.number_count, self.rows = example, number_count, rows
        self.is_convex = example.convex

    @cached_property
    def projection(self) -> Any:
        """A CasADi function of a point and the numbers, or None if it must run in Python."""
        if not self._example._is_traceable():
            return None
        point, numbers = casadi.SX.sym("point", self.rows), casadi.SX.sym("set", self.number_count)
        supply = iter(as_traced(numbers))

        def traced(plain: Array) -> Array:
            return np.array([next(supply) for _ in plain], dtype=object)

        try:
            nearest = _rebuilt(self._example, traced, []).project(as_traced(point))
            return casadi.Function("projection", [point, numbers], [as_column(np.ravel(nearest))])
        except Exception as error:  # Whatever it needs, it has worked on plain numbers.
            name, cause = type(self._example).__name__, error.__cause__ or error
            logging.getLogger(__name__).warning(
                "%s.project cannot be traced, so it runs in Python, which is slow: %s", name, cause
            )
            return None


class Piece(NamedTuple):
    """One of the sets whose intersection a factor's value must lie in."""

    form: Form
    numbers: Array
    region: Set


_forms: dict[Hashable, Form] = {}


def itself(value: Any) -> Any:
    """The function of a membership that confines a variable as it is."""
    return np.ravel(value) if isinstance(value, np.ndarray) else value


def pieces_of(region: Set, residual: "Residual") -> tuple[Piece, ...]:
    """A snapshot of the set, checked against the function whose value must lie in it."""
    if not isinstance(region, Set):
        raise InputError(
            f"a region is one of fg_control.sets, or a subclass of its Set, not {region!r}"
        )
    if region.dimension not in (None, residual.rows):
        raise InputError(
            f"{residual.name} returns {residual.rows} numbers, but its "
            f"{type(region).__name__} has {region.dimension} dimensions"
        )
    return tuple(_piece(each, residual.rows) for each in region._pieces())


def _piece(region: Set, rows: int) -> Piece:
    if not region._is_traceable():
        shared = _forms.setdefault((rows, region.convex), Form(region, 0, rows))
        _check(region, rows)
        return Piece(shared, np.empty(0), region)
    found: list[Array] = [np.empty(0)]
    key: list[Hashable] = [rows]

    def kept(plain: Array) -> Array:
        found.append(plain)
        return plain

    snapshot = _rebuilt(region, kept, key)
    numbers = np.concatenate(found)
    if (form := _forms.get(tuple(key))) is None:
        _check(snapshot, rows)
        if len(_forms) >= _MOST_REMEMBERED:
            _forms.clear()
        form = _forms[tuple(key)] = Form(snapshot, len(numbers), rows)
    return Piece(form, numbers, snapshot)


def _check(region: Set, rows: int) -> None:
    with np.errstate(all="ignore"):
        nearest = region.project(np.linspace(0.3, 0.7, rows))
    if nearest is None or np.size(nearest) != rows:
        raise InputError(
            f"{type(region).__name__}.project must return {rows} numbers, as many as it is given, "
            f"not {nearest!r}"
        )


def _rebuilt(value: Any, exchange: Callable[[Array], Array], key: list[Hashable]) -> Any:
    """A copy in which each array of floats is exchanged. `key` receives all that is not."""
    if isinstance(value, Set):
        twin = copy.copy(value)
        key += [type(value), fingerprint(type(value).project), *vars(value)]
        vars(twin).update({name: _rebuilt(v, exchange, key) for name, v in vars(value).items()})
        return twin
    if isinstance(value, tuple | list):
        key += [type(value), len(value)]
        items = [_rebuilt(item, exchange, key) for item in value]
        return getattr(type(value), "_make", type(value))(items)
    is_array = isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size
    if is_array or isinstance(value, float | LieGroup):
        manifold = manifold_of(value)
        key.append(manifold)
        return manifold.unflatten(exchange(manifold.flatten(value)))
    key.append(fingerprint(value))
    return value
