"""A weighted least-squares step with equality rows, whose sparsity never changes."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fg_control.core.linear.structure import Structure
from fg_control.records import Array

_REFINEMENT_ROUNDS = 12
_REFINED_ERROR = 1e-13


class Rows(NamedTuple):
    """A sparse matrix by rows. Fixed variables share one column, after all the unknowns.

    An equality's entries stand in the matrix where its multiplier meets their columns. So a row
    that names a variable's unknown as its multiplier adds second derivatives to the factorization.
    """

    start: Array
    columns: Array
    multiplier: Array  # the unknown that is an equality row's multiplier; -1 for other rows


class LinearSystem(ABC):
    """Finds the step d that minimizes ½ Σ w (a·d + t)² + ½ Σ damping d², with a·d + t = 0 on
    the equality rows.

    Callers write `jacobian`, `weights` (zero on equality rows), `damping` and `targets` in place.
    `solution` holds the step and the multipliers, and `change` holds a·d for every row.
    Turning `is_live` off promises that a row's entries are all zero, so that it can be skipped.
    A pivot of the wrong sign counts as vanished, unless `is_indefinite[0]` is set.
    """

    def __init__(self, structure: Structure, rows: Rows) -> None:
        self.size, self.signs, self.rows = structure.size, structure.signs, rows
        self.jacobian = np.zeros(len(rows.columns))
        self.weights = np.where(rows.multiplier < 0, 1.0, 0.0)
        self.targets = np.zeros(len(rows.multiplier))
        self.damping = np.zeros(self.size)
        self.solution = np.zeros(self.size + 1)
        self.change = np.zeros(len(rows.multiplier))
        self.is_live = np.ones(len(rows.multiplier), dtype=bool)
        self.is_indefinite = np.zeros(1, dtype=bool)

    @abstractmethod
    def factorize(self) -> list[int]:
        """Factorize, and return the unknowns whose pivot vanished and was replaced."""

    @abstractmethod
    def pivots(self) -> Array:
        """D of the last factorization. It has as many negative entries as the matrix's spectrum."""

    @abstractmethod
    def solve(self) -> None:
        """Fill `solution` and `change` for the present targets, with the last factorization."""

    @abstractmethod
    def substitute(self, right_side: Array) -> Array:
        """The factorized matrix's inverse times a vector."""

    @abstractmethod
    def inverse_block(self, unknowns: Array) -> Array:
        """These rows and columns of the factorized matrix's inverse: their covariance."""

    def inverse_blocks(self, firsts: Array, sizes: Array) -> list[Array]:
        """`inverse_block` for the unknowns of each of these variables."""
        blocks = map(self.inverse_block, map(np.arange, firsts, firsts + sizes))
        return [(block + block.T) / 2 for block in blocks]

    @cached_property
    def matrix(self) -> Any:
        """The rows as a SciPy matrix that shares `jacobian`. Its last column is the fixed one."""
        matrix = scipy.sparse.csr_matrix(
            (self.jacobian, self.rows.columns, self.rows.start),
            shape=(len(self.weights), self.size + 1),
        )
        matrix.data = self.jacobian
        return matrix

    def curvature(self) -> Array:
        """The diagonal of AᵀWA."""
        squares = np.repeat(self.weights, np.diff(self.rows.start)) * self.jacobian**2
        return np.bincount(self.rows.columns, squares, minlength=self.size + 1)[:-1]

    def optimality_error(self) -> Array:
        """What `solution` leaves unmet of the optimality conditions, for each unknown."""
        is_equality = self.rows.multiplier >= 0
        multipliers = self.rows.multiplier[is_equality]
        values = self.change + self.targets
        forces = self.weights * values
        forces[is_equality] = self.solution[multipliers]
        error: Array = (self.matrix.T @ forces)[:-1] + self.damping * self.solution[:-1]
        error[multipliers] = values[is_equality]
        return error

    def refine(self) -> None:
        """Remove from `solution` what replaced or badly scaled pivots put into it."""
        previous_size = np.inf
        for _ in range(_REFINEMENT_ROUNDS):
            correction = self.substitute(self.optimality_error())
            size = np.abs(correction).max(initial=0.0)
            if not size < 0.9 * previous_size:
                return
            self.solution[:-1] -= correction
            self.change[:] = self.matrix @ self.solution
            if size <= _REFINED_ERROR * np.abs(self.solution).max():
                return
            previous_size = size
