"""The factors of one kind, stacked so that one call linearizes them all."""

from collections.abc import Mapping
from itertools import chain, repeat
from operator import is_

import numpy as np

from fg_control.core.codegen.kernel import BoundKernel, Operand, rows_of
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.linear.system import LinearSystem
from fg_control.core.problem.elements import Factor, FactorKind
from fg_control.core.problem.losses import Huber, Loss, loss_weight
from fg_control.records import Array

# Its weight is exactly one for every residual whose square is finite.
_NO_LOSS = Huber(2.0**511)


class Batch:
    """Row i of every array here belongs to factor `factor_ids[i]`, in the order they were added.

    A real-time loop writes `data`, `root_information`, `active` and `loss` in place. A factor
    that is not active has a residual and a Jacobian of zero. `residuals` are whitened, and
    `weights` say how much the loss let each count, both as of the last linearization.
    """

    residuals: Array
    weights: Array
    active: Array
    inputs: list[Operand]  # its variables, data and root information
    steps: list[BoundKernel]  # what linearizes and weighs it

    def __init__(
        self, kind: FactorKind, factors: Mapping[int, Factor], index_of: Mapping[int, int]
    ) -> None:
        self.kind, self._loss = kind, kind.loss
        self._scale_and_form = np.zeros(2)
        self.factor_ids = list(factors)
        members = list(factors.values())
        variables = chain.from_iterable([factor.variables for factor in members])
        indices = np.fromiter(map(index_of.__getitem__, variables), dtype=np.intp)
        self.variable_indices = indices.reshape(len(members), -1)
        self.data = [
            _stacked([factor.data[index] for factor in members])
            for index in range(len(members[0].data))
        ]
        self.root_information = _stacked([factor.root_information for factor in members])
        self.linearization = kind.residual.linearization(kind.correlated)
        self.row_count = len(members) * kind.residual.rows
        self.rows = slice(0, 0)

    def __len__(self) -> int:
        return len(self.factor_ids)

    def columns(self, first_unknown: Array, fixed_column: int) -> Array:
        """The unknown that each Jacobian entry multiplies, factor after factor."""
        dimensions = [manifold.dimension for manifold in self.kind.residual.variables]
        argument = np.repeat(np.arange(len(dimensions)), dimensions)[self.linearization.columns]
        direction = np.concatenate([np.arange(n) for n in dimensions])[self.linearization.columns]
        unknowns = first_unknown[self.variable_indices][:, argument] + direction
        return np.asarray(np.minimum(unknowns, fixed_column).ravel())

    def bind(self, values: Operand, residuals: Array, system: LinearSystem, first_row: int) -> None:
        """Take rows of the whole problem. `values` locates each variable's coordinates."""
        count = len(self)
        self.rows = slice(first_row, first_row + self.row_count)
        self.residuals = residuals[self.rows].reshape(count, -1)
        self.weights = system.weights[self.rows].reshape(count, -1)
        first_entries = system.rows.start[self.rows][:: self.kind.residual.rows]
        operands = [
            *(Operand(values.buffer, values.offsets[column]) for column in self.variable_indices.T),
            *(rows_of(array, count) for array in self.data),
            rows_of(self.root_information.reshape(count, -1), count),
            rows_of(self.residuals, count),
            Operand(system.jacobian, first_entries),
        ]
        linearize = BoundKernel(self.linearization.kernel, operands, system.is_live[self.rows])
        self.active, self.inputs, self.steps = linearize.active, operands[:-2], [linearize]
        if self.kind.loss is not None:
            weights = CompiledFunction(_row_weights, self.residuals[0], self._scale_and_form)
            self.steps.append(weights.bind(self.residuals, self._scale_and_form, out=self.weights))
            self.loss = self._loss

    @property
    def loss(self) -> Loss | None:
        """It can be changed only if the factors were added with one."""
        return self._loss

    @loss.setter
    def loss(self, loss: Loss | None) -> None:
        if self.kind.loss is None:
            raise ValueError("these factors were added without a loss")
        in_effect = loss or _NO_LOSS
        self._loss, self._scale_and_form[:] = loss, (in_effect.scale, in_effect._form)

    def squared_norms(self) -> Array:
        """The squared length of each factor's whitened residual."""
        return np.asarray(np.einsum("ij,ij->i", self.residuals, self.residuals))


def _row_weights(residual: Array, scale_and_form: Array) -> Array:
    return np.array([loss_weight(residual @ residual, *scale_and_form)] * len(residual))


def _stacked(arrays: list[Array]) -> Array:
    # Factors that were given one `Noise` share its array.
    if arrays[0] is arrays[-1] and all(map(is_, arrays, repeat(arrays[0]))):
        return np.repeat(np.asarray(arrays[0], dtype=float)[None], len(arrays), axis=0)
    stack = np.concatenate(arrays, dtype=float).reshape(len(arrays), *arrays[0].shape)
    return np.ascontiguousarray(stack)
