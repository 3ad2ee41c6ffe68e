"""A weighted least-squares step with equality rows, whose sparsity never changes."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fg_control.core.linear.refinement import is_solved, refined
from fg_control.core.linear.structure import Structure
from fg_control.records import Array

# No multiplier's pivot is then below this share of its usual size.
_GIVE = 1e-6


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
        # Whether a huge factor may be stored with fewer digits. It is read before the first use.
        self.may_round = False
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

    def optimality_error(self, vector: Array, targets: Array | float) -> Array:
        """What a step and its multipliers leave unmet of the optimality conditions."""
        is_equality = self.rows.multiplier >= 0
        multipliers = self.rows.multiplier[is_equality]
        values = self.matrix @ np.append(vector, 0.0) + targets
        forces = self.weights * values
        forces[is_equality] = vector[multipliers]
        error: Array = (self._transposed @ forces)[:-1] + self.damping * vector
        error[multipliers] = values[is_equality]
        return error

    @cached_property
    def _transposed(self) -> Any:
        return self.matrix.T

    def refine(self) -> None:
        """Remove from `solution` what replaced or badly scaled pivots put into it."""
        self.solution[:-1] = self.refined(self.solution[:-1], self.targets)
        self.change[:] = self.matrix @ self.solution

    def refined(self, guess: Array, targets: Array | float, load: Array | float = 0.0) -> Array:
        """The solution for these row targets, with `load` added to the right side.

        If the factorization is too spoiled to find it, one whose equalities give replaces it.
        """

        def error_of(vector: Array) -> Array:
            return self.optimality_error(vector, targets) - load

        vector = refined(guess, error_of, self.substitute)
        if is_solved(vector, error_of):
            return vector
        equalities, damping = self.rows.multiplier >= 0, self.damping.copy()
        curvature = self.curvature() + damping
        softness = np.append(1 / np.where(curvature > 0, curvature, curvature.max() or 1.0), 0.0)
        reach = self.matrix[equalities].power(2) @ softness
        self.damping[self.rows.multiplier[equalities]] -= _GIVE * reach
        self.factorize()
        self.damping[:] = damping
        second = refined(np.zeros(self.size), error_of, self.substitute)
        if is_solved(second, error_of):
            return second
        self.factorize()
        return vector
