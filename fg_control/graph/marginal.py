"""Marginalization: what some factors still say once some of their variables are gone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack, null_space

from fg_control.geometry.manifold import local
from fg_control.graph.problem import Problem
from fg_control.linear.structure import ranges
from fg_control.records import Array

_BLOCK_ROWS = 6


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


def row_blocks(root_information: Array) -> Array:
    """Equal blocks of rows for `marginal`. A large prior in one piece takes minutes to compile."""
    height = min(len(root_information), _BLOCK_ROWS)
    padded = np.pad(root_information, ((0, -len(root_information) % height), (0, 0)))
    return padded.reshape(-1, height, padded.shape[1])


class Marginalizer:
    """Eliminates `removed` from the given cost factors by QR, leaving a prior on `kept`.

    Between them, `removed` and `kept` list the free variables of those factors.
    """

    def __init__(
        self, problem: Problem, factors: Sequence[int], removed: Sequence[int], kept: Sequence[int]
    ) -> None:
        self._problem = problem
        system = problem.system
        rows: list[int] = []
        for factor in factors:
            batch = problem.batch(factor)
            count = batch.kind.residual.rows
            first = batch.rows.start + batch.factor_ids.index(factor) * count
            rows += range(first, first + count)
        self._rows = np.array(rows, dtype=np.intp)
        unknowns = problem.unknowns([*removed, *kept])
        self._removed_size = len(problem.unknowns(removed))
        # Zero rows make the matrix tall, so that its triangle is complete.
        self._shape = (max(len(rows), len(unknowns) + 1), len(unknowns) + 1)

        place = np.full(system.size + 1, -1)
        place[unknowns] = np.arange(len(unknowns))
        lengths = np.diff(system.rows.start)[self._rows]
        entries = ranges(system.rows.start[self._rows], lengths)
        columns = place[system.rows.columns[entries]]
        self._entries = entries[columns >= 0]
        flat = columns * self._shape[0] + np.repeat(np.arange(len(rows)), lengths)
        self._places = flat[columns >= 0]
        self._upper = np.triu(np.ones((self._shape[1] - self._removed_size,) * 2))

    def root_information(self) -> Array:
        """The upper triangle [R b; 0 c] for `linear_prior`, at the last linearization.

        The prior's origins are the values that the kept variables had then.
        """
        system, count, removed = self._problem.system, len(self._rows), self._removed_size
        flat = np.zeros(self._shape[0] * self._shape[1])
        flat[self._places] = system.jacobian[self._entries]
        matrix = flat.reshape(self._shape, order="F")
        matrix[:count, -1] = self._problem.residuals[self._rows]
        matrix[:count] *= np.sqrt(system.weights[self._rows])[:, None]
        triangle = lapack.dgeqrf(matrix)[0]
        pivots = np.abs(triangle.diagonal()[:removed])
        if removed and pivots.min() <= 1e-11 * pivots.max():
            # A direction that nothing determines would swallow a row that belongs to the prior.
            unexplained = null_space(matrix[:, :removed].T).T @ matrix[:, removed:]
            triangle, removed = lapack.dgeqrf(unexplained)[0], 0
        return np.asarray(triangle[removed : removed + len(self._upper), removed:] * self._upper)
