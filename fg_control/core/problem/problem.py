"""A graph frozen into arrays: analysed and compiled once, then updated in place."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from fg_control.core.codegen.chain import Chain
from fg_control.core.codegen.kernel import BoundKernel, Operand
from fg_control.core.codegen.tracing import retraction
from fg_control.core.geometry.manifold import Manifold
from fg_control.core.linear.native import NativeSystem, frontal_library
from fg_control.core.linear.portable import PortableSystem
from fg_control.core.linear.structure import Structure, analyse, ranges
from fg_control.core.linear.system import LinearSystem, Rows
from fg_control.core.problem.batch import Batch
from fg_control.core.problem.elements import Factor, FactorKind, Role, Variable
from fg_control.records import Array


class Problem:
    """What every solver works on.

    `values` holds the coordinates of all variables, those of one manifold side by side in the
    order they were added. `residuals` holds the rows of all factors, and `rows[role]` is the
    slice of each role. The Jacobian lives in `system`.
    """

    def __init__(
        self,
        variables: Mapping[int, Variable],
        factors: Mapping[int, Factor],
        by_group: bool = True,
        curved: bool = False,
    ) -> None:
        """Without `by_group`, factors that differ only in their group share a batch.

        With `curved`, `structure` has room for the second derivatives of equalities.
        """
        self.variable_ids = list(variables)
        self._index_of = dict(zip(variables, range(len(variables)), strict=True))
        self._manifolds = [variable.manifold for variable in variables.values()]
        self.is_free = np.array([not variable.fixed for variable in variables.values()], dtype=bool)
        self._store([variable.coordinates for variable in variables.values()])

        by_kind: dict[FactorKind, dict[int, Factor]] = defaultdict(dict)
        for factor_id, factor in factors.items():
            by_kind[factor.kind][factor_id] = factor
        if not by_group:
            for kind in [kind for kind in by_kind if kind.group is not None]:
                by_kind[kind._replace(group=None)].update(by_kind.pop(kind))
        kinds = sorted(by_kind, key=lambda kind: kind.role)
        self.batches = [Batch(kind, by_kind[kind], self._index_of) for kind in kinds]
        self.rows = self._role_slices()
        self.system = self._analyse(curved)

        self.residuals = np.zeros(len(self.system.weights))
        self.system.may_round = self.rows[Role.COST].stop == len(self.residuals)
        first_row = 0
        for batch in self.batches:
            batch.bind(Operand(self.values, self._offsets), self.residuals, self.system, first_row)
            first_row += batch.row_count
        self._linearize = Chain(*(step for batch in self.batches for step in batch.steps))
        retractions = [
            self._bind_retraction(manifold, indices[self.is_free[indices]])
            for manifold, indices in self._by_manifold.items()
            if self.is_free[indices].any()
        ]
        self._retract = Chain(*retractions)

    def _store(self, coordinates: list[Array]) -> None:
        by_manifold: dict[Manifold, list[int]] = defaultdict(list)
        for index, manifold in enumerate(self._manifolds):
            by_manifold[manifold].append(index)
        self._by_manifold = {key: np.array(indices) for key, indices in by_manifold.items()}
        self._offsets, self._dimensions = np.zeros((2, len(coordinates)), dtype=np.intp)
        start = 0
        for manifold, indices in self._by_manifold.items():
            self._offsets[indices] = start + manifold.size * np.arange(len(indices))
            self._dimensions[indices] = manifold.dimension
            start += manifold.size * len(indices)
        order = chain.from_iterable(by_manifold.values())
        self.values = np.concatenate([[], *map(coordinates.__getitem__, order)])

    def _role_slices(self) -> dict[Role, slice]:
        slices, start = {}, 0
        for role in Role:
            count = sum(batch.row_count for batch in self.batches if batch.kind.role is role)
            slices[role], start = slice(start, start + count), start + count
        return slices

    def _analyse(self, curved: bool) -> LinearSystem:
        node_of = np.where(self.is_free, np.cumsum(self.is_free) - 1, -1)
        equalities = [batch for batch in self.batches if batch.kind.role is Role.EQUALITY]
        others = [batch for batch in self.batches if batch.kind.role is not Role.EQUALITY]
        equality_sizes = _joined(np.full(len(b), b.kind.residual.rows) for b in equalities)
        self.structure = structure = analyse(
            np.concatenate([self._dimensions[self.is_free], equality_sizes]),
            [node_of[batch.variable_indices] for batch in others],
            [node_of[batch.variable_indices] for batch in equalities],
            curved,
        )
        free_count = int(self.is_free.sum())
        self._first_unknown = np.full(len(node_of), structure.size, dtype=np.intp)
        self._first_unknown[self.is_free] = structure.first_unknown[:free_count]

        lengths = _joined(np.tile(b.linearization.row_lengths, len(b)) for b in self.batches)
        multiplier = np.full(len(lengths), -1, dtype=np.intp)
        multiplier[self.rows[Role.EQUALITY]] = ranges(
            structure.first_unknown[free_count:], equality_sizes
        )
        columns = _joined(b.columns(self._first_unknown, structure.size) for b in self.batches)
        rows = Rows(_joined([np.zeros(1), np.cumsum(lengths)]), columns, multiplier)
        return linear_system(structure, rows)

    def _bind_retraction(self, manifold: Manifold, indices: Array) -> BoundKernel:
        values = Operand(self.values, self._offsets[indices])
        steps = Operand(self.system.solution, self._first_unknown[indices])
        return BoundKernel(retraction(manifold), [values, steps, values])

    def batch(self, factor: int) -> Batch:
        """The batch that holds a factor."""
        return self._batch_of[factor]

    @cached_property
    def _batch_of(self) -> dict[int, Batch]:
        return {factor: batch for batch in self.batches for factor in batch.factor_ids}

    def coordinates(self, variables: Sequence[int]) -> Array:
        """A writable view, one row a variable, of consecutive variables of one manifold."""
        indices = [self._index_of[variable] for variable in variables]
        size, offsets = self._manifolds[indices[0]].size, self._offsets[indices]
        if len({self._manifolds[i] for i in indices}) > 1 or (np.diff(offsets) != size).any():
            raise ValueError("the variables are not consecutive on one manifold")
        return self.values[offsets[0] : offsets[-1] + size].reshape(len(indices), size)

    def coordinates_of(self, variable: int) -> Array:
        """A writable view of one variable's coordinates."""
        index = self._index_of[variable]
        offset = self._offsets[index]
        return self.values[offset : offset + self._manifolds[index].size]

    def free_coordinates(self) -> Iterator[tuple[int, Array]]:
        """Each free variable with a copy of its coordinates."""
        pairs = []
        for manifold, indices in self._by_manifold.items():
            start, is_free = self._offsets[indices[0]], self.is_free[indices]
            rows = self.values[start : start + len(indices) * manifold.size].reshape(
                len(indices), -1
            )
            ids = map(self.variable_ids.__getitem__, indices[is_free].tolist())
            pairs.append(zip(ids, rows[is_free], strict=True))
        return chain.from_iterable(pairs)

    def value(self, variable: int) -> Any:
        """A copy of a variable's present value."""
        manifold = self._manifolds[self._index_of[variable]]
        return manifold.unflatten(self.coordinates_of(variable).copy())

    def unknowns(self, variables: Iterable[int]) -> Array:
        """Where the tangent directions of these free variables stand in the linear system."""
        return ranges(*self.spans(variables))

    def spans(self, variables: Iterable[int]) -> tuple[Array, Array]:
        """The first unknown and the dimension of each of these free variables."""
        indices = np.array([self._index_of[variable] for variable in variables], dtype=np.intp)
        return self._first_unknown[indices], self._dimensions[indices]

    def unknowns_of(self, batch: Batch) -> Array:
        """A row for each factor: its variables' tangent directions, or `system.size` if fixed."""
        firsts = self._first_unknown[batch.variable_indices].T
        blocks = zip(firsts, batch.kind.residual.variables, strict=True)
        unknowns = np.hstack([first[:, None] + np.arange(m.dimension) for first, m in blocks])
        return np.asarray(np.minimum(unknowns, self.system.size))

    def variables_at(self, unknowns: Sequence[int]) -> list[int]:
        """The variables that own any of these unknowns."""
        marked = np.zeros(self.system.size + 1, dtype=np.intp)
        marked[np.asarray(unknowns, dtype=np.intp) + 1] = 1
        counts = np.cumsum(marked)
        ends = np.minimum(self._first_unknown + self._dimensions, self.system.size)
        hits = np.flatnonzero(counts[ends] > counts[self._first_unknown])
        return [self.variable_ids[index] for index in hits]

    def linearize(self) -> None:
        """Evaluate all residuals and Jacobians, and weigh robust factors, at `values`."""
        self._linearize()

    def retract(self) -> None:
        """Move the free variables by the step in `system.solution`."""
        self._retract()

    def cost(self) -> float:
        """The cost at the last linearization."""
        return sum(map(batch_cost, self.batches), 0.0)

    def violations(self) -> Array:
        """How far each row of a hard constraint was from being met at the last linearization."""
        equalities = np.abs(self.residuals[self.rows[Role.EQUALITY]])
        inequalities = np.maximum(-self.residuals[self.rows[Role.INEQUALITY]], 0.0)
        return np.concatenate([equalities, inequalities])


def linear_system(structure: Structure, rows: Rows) -> LinearSystem:
    """The compiled elimination, or SciPy's where there is no compiler."""
    library = frontal_library()
    if library is None:
        return PortableSystem(structure, rows)
    return NativeSystem(structure, rows, library)


def batch_cost(batch: Batch) -> float:
    """Half the squared whitened residuals, after their loss. Hard constraints cost nothing."""
    if batch.kind.role is Role.SOFT_INEQUALITY:
        shortfall = np.minimum(batch.residuals, 0.0)
        return float(np.vdot(shortfall, shortfall)) / 2
    if batch.kind.role is not Role.COST:
        return 0.0
    if batch.loss is None:
        return float(np.vdot(batch.residuals, batch.residuals)) / 2
    return float(batch.loss._cost(batch.squared_norms()).sum())


def _joined(arrays: Iterable[Array]) -> Array:
    return np.concatenate([np.empty(0, dtype=np.intp), *arrays]).astype(np.intp, copy=False)
