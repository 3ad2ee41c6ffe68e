"""The functions and classes that a saved graph names, but does not hold."""

from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import casadi
import numpy as np

from fg_control.core.codegen.tracing import name_of
from fg_control.core.factors import inertial
from fg_control.core.factors.generic import between, prior
from fg_control.core.factors.landmarks import bearing, bearing_range, distance, gnss, landmark
from fg_control.core.factors.preintegrated import imu
from fg_control.core.problem.marginal import marginal
from fg_control.core.problem.membership import itself
from fg_control.core.problem.residual import Residual
from fg_control.errors import InputError
from fg_control.records import Array

Code = Callable[..., Any]

# Files hold these names, so they stay whatever becomes of the functions'.
BUILT_IN: dict[str, Code] = {
    "bearing": bearing,
    "bearing_range": bearing_range,
    "between": between,
    "distance": distance,
    "gnss": gnss,
    "imu": imu,
    "itself": itself,
    "landmark": landmark,
    "marginal": marginal,
    "prior": prior,
}
_TUPLES = (inertial.Increment, inertial.Motion)
_PROBE_STEPS = (0.1, 3.0, -100.0)


class Names:
    """Names a user's functions and classes. A second one of the same name becomes `name#2`."""

    def __init__(self) -> None:
        self.code: dict[str, Any] = {}
        self._by_identity: dict[int, str] = {}

    def of(self, code: Any) -> str:
        if id(code) not in self._by_identity:
            name = base = name_of(code)
            count = 1
            while name in self.code:
                count += 1
                name = f"{base}#{count}"
            self.code[name], self._by_identity[id(code)] = code, name
        return self._by_identity[id(code)]


class Given:
    """What the user has passed to `load`: a list, or a mapping from the names in the file."""

    def __init__(self, functions: Any) -> None:
        self.chosen: dict[str, Any] = dict(functions) if isinstance(functions, Mapping) else {}
        if isinstance(functions, Mapping):
            functions = functions.values()
        self._all = list(functions) if isinstance(functions, Iterable) else [functions]

    def check(self) -> None:
        for each in self._all:
            if not callable(each):
                raise InputError(f"load takes a list of functions and classes, not {each!r}")

    def candidates(self, name: str) -> list[Any]:
        if name in self.chosen:
            return [self.chosen[name]]
        base = name.partition("#")[0]
        return [
            each for each in self._all if name_of(each) == base or each is self.chosen.get(base)
        ]

    def require(self, names: Iterable[str]) -> None:
        if missing := sorted({name for name in names if not self.candidates(name)}):
            raise InputError(
                f"needs your own {', '.join(missing[:50])}. Pass them in a list, as "
                "Graph.load(path, functions), or in a mapping from these names"
            )

    def named_tuple(self, name: str, fields: tuple[str, ...]) -> type:
        """One that was given or that a given function can see, or else a new one like it."""
        seen: list[Any] = [getattr(each, "__globals__", {}).get(name) for each in self._all]
        for kind in (*self.candidates(name), *seen, *(t for t in _TUPLES if t.__name__ == name)):
            if isinstance(kind, type) and getattr(kind, "_fields", None) == fields:
                return kind
        return _stand_in(name, fields)


@cache
def _stand_in(name: str, fields: tuple[str, ...]) -> type:
    # It refuses all names but identifiers.
    return namedtuple(name, fields, module=__name__)


def is_stand_in(kind: type) -> bool:
    return kind.__module__ == __name__


def probe(residual: Residual, coordinates: Sequence[Array], data: Sequence[Array]) -> Array:
    """The residual at a few points around one factor's, by which its function is known again."""
    function = casadi.Function("probe", residual.symbols, [residual.expression])
    results = []
    for size in _PROBE_STEPS:
        moved, phase = [], 0
        for space, numbers in zip(residual.variables, coordinates, strict=False):
            step = size * np.cos(phase + np.arange(space.dimension))
            moved.append(space.flatten(space.retract(space.unflatten(numbers), step)))
            phase += space.dimension
        results.append(function(*moved, *data[: len(residual.data)]).full().ravel())
    return np.concatenate(results)
