"""Factors of one kind, bound to the values that they read and the gradient that they add to."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fg_control.core.codegen.kernel import BoundKernel, Operand, rows_of
from fg_control.core.problem.elements import Factor, Role
from fg_control.core.problem.membership import Piece
from fg_control.core.sets.flat import Box
from fg_control.core.solvers.alspg import kernels
from fg_control.records import Array


class Memory(NamedTuple):
    """Each variable has the same offset in `values` and in `gradient`."""

    values: Array
    gradient: Array
    offset_of: Mapping[int, int]

    def operands(self, factors: Sequence[Factor]) -> tuple[list[Operand], ...]:
        """The values of each argument, its gradients, and the factors' data."""
        offsets = np.array([[self.offset_of[v] for v in f.variables] for f in factors]).T
        columns = zip(*(factor.data for factor in factors), strict=True)
        return (
            [Operand(self.values, column) for column in offsets],
            [Operand(self.gradient, column) for column in offsets],
            [rows_of(np.array(column), len(factors)) for column in columns],
        )


class Costs:
    """`add` adds the cost to `total[0]`, and its derivative to the gradient."""

    def __init__(self, factors: Mapping[int, Factor], memory: Memory, total: Array) -> None:
        members, count = list(factors.values()), len(factors)
        kind = members[0].kind
        self.name, self.factor_ids, self.total = kind.residual.name, list(factors), total
        values, gradients, data = memory.operands(members)
        roots = np.array([factor.root_information.ravel() for factor in members])
        sums = [rows_of(total, count), *gradients]
        one_sided = kind.role is Role.SOFT_INEQUALITY
        kernel = kernels.cost_kernel(kind.residual, kind.correlated, one_sided, kind.loss)
        self.kernel = BoundKernel(kernel, [*values, *data, rows_of(roots, count), *sums, *sums])
        self.add: Callable[[], None] = self.kernel


class Constraints:
    """Like `Costs`, for the augmented Lagrangian's terms. They share one penalty ρ.

    Row i belongs to piece `piece_indices[i]` of factor `factor_ids[i]`. Its `weights` multiply
    ρ, and its `shifts` are λ divided by both.
    """

    def __init__(
        self, rows: Sequence[tuple[int, int, Factor, Piece]], memory: Memory, total: Array
    ) -> None:
        self.factor_ids, self.piece_indices, members, pieces = zip(*rows, strict=True)
        residual, form, count = members[0].kind.residual, pieces[0].form, len(rows)
        self.name, self.total = residual.name, total
        # An inequality's multiplier is reported as μ = −λ.
        self.sign = -1.0 if members[0].kind.role is Role.INEQUALITY else 1.0
        self.shifts, self.excess, self.values = np.zeros((3, count, residual.rows))
        # Only a box has the same projection however its axes are weighted.
        is_box = type(pieces[0].region) is Box
        self.weights = np.ones((count, residual.rows if is_box else 1))
        self.penalty = np.ones(1)
        values, gradients, data = memory.operands(members)
        if form.projection is None:
            self._numbers = np.zeros_like(self.shifts)
            operands = [*values, *data, rows_of(self._numbers, count)]
            self._evaluate = BoundKernel(kernels.value_kernel(residual), operands)
            self._regions = _rows_by_region(pieces)
        else:
            self._numbers = np.array([piece.numbers for piece in pieces])
        own = [rows_of(a, count) for a in (self._numbers, self.shifts, self.penalty, self.weights)]
        sums = [rows_of(total, count), *gradients]
        found = [rows_of(self.excess, count), rows_of(self.values, count)]
        kernel = kernels.constraint_kernel(residual, form, self.weights.shape[1])
        self.kernel = BoundKernel(kernel, [*values, *data, *own, *sums, *sums, *found])
        self.add: Callable[[], None] = (
            self._add_in_python if form.projection is None else self.kernel
        )

    def _add_in_python(self) -> None:
        self._evaluate()
        points = self._numbers + self.shifts
        if np.isfinite(points).all():
            for piece, rows in self._regions:
                nearest = piece.region._project_rows(points[rows])
                self._numbers[rows] = nearest.reshape(len(rows), -1)
        self.kernel()

    def set_penalty(self, penalty: float) -> None:
        """Change ρ and keep λ."""
        self.shifts *= self.penalty / penalty
        self.penalty[0] = penalty


def _rows_by_region(pieces: Sequence[Piece]) -> list[tuple[Piece, Array]]:
    groups: dict[int, list[int]] = {}
    for row, piece in enumerate(pieces):
        groups.setdefault(id(piece.region), []).append(row)
    return [(pieces[rows[0]], np.array(rows)) for rows in groups.values()]
