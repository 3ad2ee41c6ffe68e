"""The second derivatives that Gauss-Newton leaves out: those of each row, times the force on it."""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from fg_control.core.codegen.chain import Chain
from fg_control.core.codegen.kernel import BoundKernel, Kernel, rows_of
from fg_control.core.codegen.tracing import tangent_basis
from fg_control.core.geometry.manifold import Manifold, is_flat
from fg_control.core.geometry.traced import Traced, as_column, as_traced, expression_of
from fg_control.core.problem.losses import Loss, loss_weight
from fg_control.core.problem.problem import Problem
from fg_control.core.problem.residual import Residual
from fg_control.records import Array

# So many operations take seconds to compile, which so few factors never repay.
_LONG, _FEW = 3000, 4


class _Triangle(NamedTuple):
    """A kernel from a factor's inputs and forces to the entries at these tangent directions."""

    kernel: Kernel
    rows: Array
    columns: Array


class Hessian:
    """One triangle, as entries that may repeat: entry k is at `(firsts[k], seconds[k])`.

    The second is `system.size` where either variable is fixed. Linear factors have no entries.
    """

    def __init__(self, problem: Problem) -> None:
        self._parts = [
            (batch, triangle)
            for batch in problem.batches
            if (
                triangle := _triangle(
                    batch.kind.residual, batch.kind.correlated, batch.loss, len(batch) <= _FEW
                )
            )
        ]
        pairs = [np.empty((2, 0), dtype=np.intp)]
        for batch, (_, rows, columns) in self._parts:
            unknowns = problem.unknowns_of(batch)
            pairs.append(np.array([unknowns[:, rows].ravel(), unknowns[:, columns].ravel()]))
        firsts, self.seconds = np.sort(np.hstack(pairs), axis=0)
        self.firsts = np.where(firsts < problem.system.size, firsts, 0)

    def bind(self, forces: Array, entries: Array) -> Chain:
        """What fills `entries` from the problem's values and the `forces` on its whitened rows."""
        steps, start = [], 0
        for batch, triangle in self._parts:
            count, stop = len(batch), start + len(batch) * len(triangle.rows)
            own = (forces[batch.rows], entries[start:stop])
            operands = [*batch.inputs, *(rows_of(each.reshape(count, -1), count) for each in own)]
            steps.append(BoundKernel(triangle.kernel, operands))
            start = stop
        return Chain(*steps)


@lru_cache(maxsize=256)
def _triangle(
    residual: Residual, correlated: bool, loss: Loss | None, are_few: bool
) -> _Triangle | None:
    rows, manifolds = residual.rows, residual.variables
    root = casadi.SX.sym("root", rows**2 if correlated else rows)
    whiten = casadi.triu(casadi.reshape(root, rows, rows).T) if correlated else casadi.diag(root)
    forces, whitened = casadi.SX.sym("forces", rows), whiten @ residual.expression
    coordinates = residual.symbols[: len(manifolds)]
    point, bases = (
        casadi.vertcat(*coordinates),
        casadi.diagcat(*map(tangent_basis, manifolds, coordinates)),
    )
    hessian, gradient = casadi.hessian(casadi.dot(forces, whitened), point)
    # A tangent step bends the coordinates of a rotation, which turns slope into curvature.
    slopes = casadi.vertsplit(gradient, np.cumsum([0, *(m.size for m in manifolds)]).tolist())
    hessian = bases.T @ hessian @ bases + casadi.diagcat(
        *map(_bend, manifolds, coordinates, slopes)
    )
    if loss is not None:
        squared = casadi.SX.sym("squared")
        weight = expression_of(loss_weight(Traced(squared), loss.scale, loss._form))
        fading = casadi.substitute(
            casadi.jacobian(weight, squared), squared, casadi.sumsqr(whitened)
        )
        pull = bases.T @ casadi.gradient(casadi.sumsqr(whitened) / 2, point)
        hessian += 2 * fading * pull @ pull.T
    lower = casadi.sparsify(casadi.tril(hessian))
    if not lower.nnz():
        return None
    entries = casadi.vertcat(*lower.nonzeros())
    is_compiled = residual.is_compiled and not (are_few and casadi.n_nodes(entries) > _LONG)
    kernel = Kernel([*residual.symbols, root, forces], [entries], is_compiled, independent=True)
    return _Triangle(kernel, *np.array(lower.sparsity().get_triplet(), dtype=np.intp))


def _bend(manifold: Manifold, coordinates: Any, slope: Any) -> Any:
    if is_flat(manifold):
        return casadi.SX(manifold.dimension, manifold.dimension)
    return _bend_function(manifold)(coordinates, slope)


@cache
def _bend_function(manifold: Manifold) -> Any:
    point, slope = casadi.SX.sym("x", manifold.size), casadi.SX.sym("slope", manifold.size)
    step = casadi.SX.sym("d", manifold.dimension)
    value = manifold.unflatten(as_traced(point))
    moved = as_column(manifold.flatten(manifold.nudge(value, as_traced(step))))
    bend = casadi.hessian(casadi.dot(slope, moved), step)[0]
    at_zero = casadi.substitute(bend, step, casadi.SX.zeros(step.shape))
    return casadi.Function("bend", [point, slope], [casadi.sparsify(at_zero)])
