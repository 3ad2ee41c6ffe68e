"""A constrained problem that can be put in other units, and started elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import fg_control as fg
from fg_control.records import Array


class Term(NamedTuple):
    role: str  # "cost", "equality" or "inequality"
    function: Callable
    variables: list[int]
    data: tuple


class Units(NamedTuple):
    """What a solver's numbers are multiplied by: by variable, by constraint function, and costs."""

    variables: list[Array]
    rows: dict[Callable, Array]
    cost: float


@dataclass
class Model:
    starts: list[Array] = field(default_factory=list)
    fixed: set[int] = field(default_factory=set)
    bounds: list[Array] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    # The published least sums of squares, of which any may be reached.
    optima: tuple[float, ...] = ()

    def variable(
        self, start: Any, lower: Any = -np.inf, upper: Any = np.inf, fixed: bool = False
    ) -> int:
        start = np.atleast_1d(np.array(start, dtype=float))
        self.starts.append(start)
        self.bounds.append(np.array(np.broadcast_arrays(lower, upper, start)[:2]))
        if fixed:
            self.fixed.add(len(self.starts) - 1)
        return len(self.starts) - 1

    def add(self, role: str, function: Callable, variables: list[int], *data: Any) -> None:
        self.terms.append(Term(role, function, variables, data))

    @property
    def free(self) -> list[int]:
        return [key for key in range(len(self.starts)) if key not in self.fixed]

    def units(self, random: np.random.Generator, decades: float) -> Units:
        """Random powers of ten up to `decades`. Variables of one length share theirs."""

        def draw(count: int) -> Array:
            return 10 ** random.uniform(-decades, decades, count)

        by_length = {length: draw(length) for length in sorted(set(map(len, self.starts)))}
        rows = {}
        for term in self.terms:
            if term.role != "cost" and term.function not in rows:
                values = [self.starts[key] for key in term.variables]
                rows[term.function] = draw(np.size(term.function(*values, *term.data)))
        return Units([by_length[len(start)] for start in self.starts], rows, draw(1)[0])

    def shaken(self, random: np.random.Generator, share: float) -> list[Array]:
        """Starts with noise of this share of their size, or of one, inside the bounds."""
        return [
            start
            if key in self.fixed
            else np.clip(random.normal(start, share * np.maximum(abs(start), 1)), *self.bounds[key])
            for key, start in enumerate(self.starts)
        ]

    def graph(self, starts: list[Array], units: Units, with_bounds: bool = True) -> fg.Graph:
        graph = fg.Graph()
        for key, (start, unit) in enumerate(zip(starts, units.variables, strict=True)):
            graph.add_variable(start / unit, fixed=key in self.fixed)
        adders = {
            "cost": graph.add_factor,
            "equality": graph.add_equality,
            "inequality": graph.add_inequality,
        }
        for role, function, variables, data in self.terms:
            factor = units.cost if role == "cost" else units.rows[function]
            own = [units.variables[key] for key in variables]
            adders[role](_in_units(function, len(own)), variables, *own, factor, *data)
        for key in self.free if with_bounds else ():
            limits = self.bounds[key] / units.variables[key]
            sides, axes = np.nonzero(np.isfinite(limits))
            if len(sides):
                within = _within(tuple(sides.tolist()), tuple(axes.tolist()))
                graph.add_inequality(within, key, limits[sides, axes])
        return graph


@cache
def _in_units(function: Callable, count: int) -> Callable:
    def scaled(*arguments: Any) -> Array:
        values = [arguments[index] * arguments[count + index] for index in range(count)]
        factor, *data = arguments[2 * count :]
        return factor * np.array(function(*values, *data))

    scaled.__name__ = function.__name__
    return scaled


@cache
def _within(sides: tuple[int, ...], axes: tuple[int, ...]) -> Callable:
    def bounds(x: Array, limits: Array) -> Array:
        return (1 - 2 * np.array(sides)) * (x[list(axes)] - limits)

    return bounds


def small(
    start: Any,
    cost: Callable,
    equality: Callable | None = None,
    inequality: Callable | None = None,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    optima: Any = (),
) -> Model:
    """A problem of one vector."""
    model = Model(optima=tuple(np.atleast_1d(optima)))
    x = model.variable(start, lower, upper)
    for role, function in (("cost", cost), ("equality", equality), ("inequality", inequality)):
        if function:
            model.add(role, function, [x])
    return model
