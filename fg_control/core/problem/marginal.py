"""Marginalization: what some factors still say once some of their variables are gone."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.linalg import lapack, null_space

from fg_control.core.geometry.manifold import local
from fg_control.core.linear.triangle import Triangle
from fg_control.core.problem.elements import Factor, Variable
from fg_control.core.problem.losses import loss_weight
from fg_control.core.problem.problem import Problem
from fg_control.core.problem.residual import Residual
from fg_control.records import Array

_BLOCK_ROWS = 6
# Beyond this, a sum of squares may overflow.
_LARGEST = 1e150
# A wider prior takes seconds to minutes to compile, and its shape seldom comes again.
WIDEST_COMPILED = 24


def linear_prior(*values_then_origins: Any) -> Array:
    """The residual that carries a marginal: each variable's step from its origin, and a one.

    Whitened by `Marginalizer.root_information()`, whose last column is the constant term, it is
    the linear factor R δ + b. No inverse of R is needed, so R may be singular.
    """
    count = len(values_then_origins) // 2
    values, origins = values_then_origins[:count], values_then_origins[count:]
    return np.concatenate([*map(local, origins, values), [1.0]])


def marginal(*values_origins_and_rows: Any) -> Array:
    """Some rows of a whitened `linear_prior`."""
    *values_then_origins, rows = values_origins_and_rows
    return np.asarray(rows @ linear_prior(*values_then_origins))


def choose_compilation(residual: Residual) -> None:
    """For a trace of `marginal`."""
    residual.is_compiled = sum(space.dimension for space in residual.variables) <= WIDEST_COMPILED


def row_blocks(root_information: Array) -> Array:
    """Equal blocks of rows for `marginal`. A prior in one piece is slow to differentiate."""
    height = min(len(root_information), _BLOCK_ROWS)
    padding = np.zeros((-len(root_information) % height, root_information.shape[1]))
    padded = np.concatenate([root_information, padding])
    return padded.reshape(-1, height, padded.shape[1])


class Marginalizer:
    """Eliminates `removed` from the given cost factors by QR, leaving a prior on `kept`.

    Between them, `removed` and `kept` list the free variables of those factors.
    """

    def __init__(
        self, problem: Problem, factors: Sequence[int], removed: Sequence[int], kept: Sequence[int]
    ) -> None:
        rows: list[int] = []
        for factor in factors:
            batch = problem.batch(factor)
            count = batch.kind.residual.rows
            first = batch.rows.start + batch.factor_ids.index(factor) * count
            rows += range(first, first + count)
        unknowns = problem.unknowns([*removed, *kept])
        self._triangle = Triangle(
            problem.system, problem.residuals, np.array(rows, np.intp), unknowns
        )
        self._removed_size = len(problem.unknowns(removed))

    def root_information(self) -> Array:
        """The upper triangle [R b; 0 c] for `linear_prior`, at the last linearization.

        The prior's origins are the values that the kept variables had then.
        """
        return _remainder(self._triangle.compute(), self._removed_size)


def marginal_root(
    factors: Sequence[Factor],
    variables: Mapping[int, Variable],
    removed: Sequence[int],
    kept: Sequence[int],
) -> Array | None:
    """`Marginalizer.root_information` for use only once, without the set-up of a `Problem`.

    None if a factor is not finite.
    """
    sizes = [variables[key].manifold.dimension for key in (*removed, *kept)]
    first, width = (
        dict(zip((*removed, *kept), accumulate([0, *sizes]), strict=False)),
        sum(sizes) + 1,
    )
    height = sum(factor.kind.residual.rows for factor in factors)
    # The entries of fixed variables go into a last column, which is dropped.
    matrix, top = np.zeros((max(height, width), width + 1), order="F"), 0
    for factor in factors:
        kind, entries = factor.kind, [variables[key] for key in factor.variables]
        kernel, row_lengths, columns = kind.residual.linearization(kind.correlated)
        inputs = [*(entry.coordinates for entry in entries), *factor.data, factor.root_information]
        outputs, count = kernel.evaluate(inputs), len(row_lengths)
        places = [
            width if entry.fixed else first[key] + direction
            for key, entry in zip(factor.variables, entries, strict=True)
            for direction in range(entry.manifold.dimension)
        ]
        rows, residual, top = matrix[top : top + count], outputs[:count], top + count
        rows[np.arange(count).repeat(row_lengths), np.array(places)[columns]] = outputs[count:]
        rows[:, width - 1] = residual
        if not np.abs(outputs).max() < _LARGEST:
            return None
        if kind.loss is not None:
            rows *= np.sqrt(loss_weight(residual @ residual, kind.loss.scale, kind.loss._form))
    triangle = np.triu(lapack.dgeqrf(matrix[:, :width])[0][:width])
    return _remainder(triangle, sum(sizes[: len(removed)]))


def _remainder(triangle: Array, removed: int) -> Array:
    """What is left of a square triangle once its first unknowns have been eliminated."""
    pivots = list(map(abs, triangle.diagonal()[:removed].tolist()))
    if removed and min(pivots) <= 1e-11 * max(pivots):
        # A direction that nothing determines would swallow a row that belongs to the prior.
        lengths = np.linalg.norm(triangle[:, :removed], axis=0)
        directions = triangle[:, :removed] / np.where(lengths > 0, lengths, 1.0)
        unexplained = null_space(directions.T).T @ triangle[:, removed:]
        return np.asarray(np.triu(lapack.dgeqrf(unexplained)[0][: len(triangle) - removed]))
    return triangle[removed:, removed:].copy()
