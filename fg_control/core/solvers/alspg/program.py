"""A graph as a function of its unknowns alone, with a gradient in linear time and memory."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate, groupby
from operator import is_
from typing import Any

import numpy as np

from fg_control.core.codegen.chain import Chain, Copy
from fg_control.core.codegen.kernel import BoundKernel, Operand, rows_of
from fg_control.core.geometry.manifold import Manifold, is_flat
from fg_control.core.problem.elements import Factor, Role, Variable
from fg_control.core.problem.membership import Form, Piece, pieces_of
from fg_control.core.sets.flat import Box
from fg_control.core.solvers.alspg import kernels
from fg_control.core.solvers.alspg.roles import selected_coordinates, shooting_order
from fg_control.core.solvers.alspg.terms import Constraints, Costs, Memory
from fg_control.records import Array

_AS_SETS = {Role.EQUALITY: Box(0.0, 0.0), Role.INEQUALITY: Box(lower=0.0)}


class Program:
    """The unknowns are the free variables that no dynamics compute; a pose or a rotation counts
    as a tangent step from where it starts. `evaluate` and then `differentiate` work at `unknowns`.
    """

    def __init__(self, variables: Mapping[int, Variable], factors: Mapping[int, Factor]) -> None:
        self._factors = list(factors.values())
        self._signature = _signature(variables)
        self.evaluations = self.gradient_evaluations = 0
        shot = {key: factors[key] for key in shooting_order(variables, factors)}
        computed = {factor.variables[-1] for factor in shot.values()}
        chosen = [key for key, each in variables.items() if not (each.fixed or key in computed)]
        flat = [key for key in chosen if is_flat(variables[key].manifold)]
        curved = [key for key in chosen if not is_flat(variables[key].manifold)]
        self._lay_out(variables, flat, curved)

        self._forward: list[BoundKernel] = []
        self._backward: list[BoundKernel] = []
        self._bind_charts(variables, curved)
        for _, run in groupby(shot.values(), key=lambda factor: factor.kind.residual):
            self._bind_dynamics(list(run))
        self._recurse = Chain(*reversed(self._backward))
        self._bind_terms({key: f for key, f in factors.items() if key not in shot}, set(flat))

    def fits(self, variables: Mapping[int, Variable], factors: Mapping[int, Factor]) -> bool:
        """Whether nothing but values has changed since this was made."""
        return (
            len(factors) == len(self._factors)
            and all(map(is_, factors.values(), self._factors))
            and _signature(variables) == self._signature
        )

    def load(self, variables: Mapping[int, Variable]) -> None:
        """Start from the present values, and count from zero."""
        self.evaluations = self.gradient_evaluations = 0
        self._steps[:] = 0.0
        self._stored[:] = np.concatenate([[], *(variables[key].coordinates for key in self._order)])
        for origins, keys in self._origins:
            origins[:] = [variables[key].coordinates for key in keys]

    def free_coordinates(
        self, variables: Mapping[int, Variable]
    ) -> Iterator[tuple[Variable, Array]]:
        """Each free variable with a copy of its coordinates, as of the last evaluation."""
        values, offset_of = self._memory.values.copy(), self._memory.offset_of
        for key, variable in variables.items():
            if not variable.fixed:
                yield variable, values[offset_of[key] : offset_of[key] + variable.manifold.size]

    def project(self) -> None:
        """Move the unknowns into the convex sets that confine them."""
        self._project()

    def evaluate(self) -> float:
        """Roll the dynamics out, and return the augmented Lagrangian."""
        self.evaluations += 1
        self._evaluate()
        return float(sum(self._totals.tolist()))

    def differentiate(self) -> None:
        """Complete `gradient` by the backward recursion, once after an evaluation."""
        self.gradient_evaluations += 1
        self._recurse()

    def cost(self) -> float:
        """The cost without any constraint's term, at the last evaluation."""
        return float(self._totals[: len(self.costs)].sum())

    def are_states_finite(self) -> bool:
        return bool(np.isfinite(self._stored).all())

    def _lay_out(
        self, variables: Mapping[int, Variable], flat: list[int], curved: list[int]
    ) -> None:
        """Tangent steps, then flat unknowns, then all other variables."""
        step_count = sum(variables[key].manifold.dimension for key in curved)
        self._order = list(dict.fromkeys([*flat, *variables]))
        sizes = (variables[key].manifold.size for key in self._order)
        offsets = list(accumulate(sizes, initial=step_count))
        values = np.zeros(offsets[-1])
        # The totals follow the gradient, so that one call clears both.
        term_count = sum(max(len(factor.pieces), 1) for factor in self._factors)
        self._sums = np.zeros(len(values) + term_count)
        self._memory = Memory(values, self._sums, dict(zip(self._order, offsets, strict=False)))
        self._steps, self._stored = values[:step_count], values[step_count:]
        self.unknowns, self.gradient = (
            values[: offsets[len(flat)]],
            self._sums[: offsets[len(flat)]],
        )

    def _bind_charts(self, variables: Mapping[int, Variable], curved: list[int]) -> None:
        by_manifold: dict[Manifold, list[int]] = defaultdict(list)
        for key in curved:
            by_manifold[variables[key].manifold].append(key)
        self._origins: list[tuple[Array, list[int]]] = []
        (values, gradient, offset_of), start = self._memory, 0
        for manifold, keys in by_manifold.items():
            steps = start + manifold.dimension * np.arange(len(keys))
            start += manifold.dimension * len(keys)
            origins, reached = (
                np.zeros((len(keys), manifold.size)),
                np.array([offset_of[k] for k in keys]),
            )
            self._origins.append((origins, keys))
            self._bind_step(
                kernels.chart_kernels(manifold),
                [Operand(values, steps), rows_of(origins, len(keys))],
                [Operand(gradient, steps)],
                reached,
            )

    def _bind_dynamics(self, factors: list[Factor]) -> None:
        values, gradients, data = self._memory.operands(factors)
        pair = kernels.transition_kernels(factors[0].kind.residual)
        self._bind_step(pair, [*values[:-1], *data], gradients[:-1], values[-1].offsets)

    def _bind_step(
        self, pair: tuple[Any, Any], inputs: list[Operand], sums: list[Operand], reached: Array
    ) -> None:
        values, gradient, _ = self._memory
        self._forward.append(BoundKernel(pair[0], [*inputs, Operand(values, reached)]))
        operands = [*inputs, Operand(gradient, reached), *sums, *sums]
        last_first = [Operand(buffer, offsets[::-1]) for buffer, offsets in operands]
        self._backward.append(BoundKernel(pair[1], last_first))

    def _bind_terms(self, factors: Mapping[int, Factor], flat: set[int]) -> None:
        costs: dict[Any, dict[int, Factor]] = defaultdict(dict)
        constraints: dict[Any, list[tuple[int, int, Factor, Piece]]] = defaultdict(list)
        confined: dict[Form, list[tuple[int, Array]]] = defaultdict(list)
        as_sets: dict[Any, tuple[Piece, ...]] = {}
        taken: set[int] = set()
        for key, factor in factors.items():
            kind = factor.kind
            if kind.role in (Role.COST, Role.SOFT_INEQUALITY):
                costs[kind][key] = factor
                continue
            if kind.role in _AS_SETS and kind not in as_sets:
                as_sets[kind] = pieces_of(_AS_SETS[kind.role], kind.residual)
            for index, piece in enumerate(factor.pieces or as_sets[kind]):
                places = self._confined_places(factor, piece) if factor.variables[0] in flat else []
                if places and taken.isdisjoint(places):
                    taken.update(places)
                    confined[piece.form].append((places[0], piece.numbers))
                else:
                    constraints[kind, piece.form].append((key, index, factor, piece))

        size = len(self._memory.values)
        self._sums = self._sums[: size + len(costs) + len(constraints)]
        self._totals = self._sums[size:]
        totals = iter(self._totals[:, None])
        self.costs = [Costs(members, self._memory, next(totals)) for members in costs.values()]
        self.constraints = [
            Constraints(rows, self._memory, next(totals)) for rows in constraints.values()
        ]
        terms: list[Costs | Constraints] = [*self.costs, *self.constraints]
        clear = Copy(np.zeros_like(self._sums), self._sums)
        self._evaluate = Chain(clear, *self._forward, *(term.add for term in terms))
        projections = []
        for form, entries in confined.items():
            starts, numbers = map(np.array, zip(*entries, strict=True))
            points = Operand(self._memory.values, starts)
            operands = [points, rows_of(numbers, len(starts)), points]
            projections.append(BoundKernel(kernels.projection_kernel(form), operands))
        self._project = Chain(*projections)

    def _confined_places(self, factor: Factor, piece: Piece) -> list[int]:
        """The unknowns that a membership confines, if projecting them is all that it takes."""
        if not (factor.pieces and piece.form.is_convex and piece.form.projection is not None):
            return []
        start = self._memory.offset_of[factor.variables[0]]
        return [start + index for index in selected_coordinates(factor.kind.residual) or ()]


def _signature(variables: Mapping[int, Variable]) -> list[tuple[int, Manifold, bool]]:
    return [(key, variable.manifold, variable.fixed) for key, variable in variables.items()]
