"""The linear system solved by SciPy, for machines without a C compiler."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from fg_control.core.linear.system import LinearSystem
from fg_control.records import Array

# A pivot this far below what was subtracted from it is rounding, as in factorization.c.
_WEAK = 1e-12
_REGULARIZATION = 1e-9


class PortableSystem(LinearSystem):
    """SuperLU in the same order and without pivoting, which makes it an LDLᵀ."""

    _factor: Any = None

    def factorize(self) -> list[int]:
        self._factor = None
        if not all(np.isfinite(each).all() for each in (self.jacobian, self.weights, self.damping)):
            return list(range(self.size))
        matrix = self._assemble()
        if self.size == 0 or (self._try(matrix) and not self._pivots_below(_WEAK, 0.0)):
            return []
        scale = np.abs(matrix.diagonal())
        shift = _REGULARIZATION * np.where(scale > 0, scale, 1.0)
        if not self._try(matrix + scipy.sparse.diags(self.signs * shift)):
            return list(range(self.size))
        # The pivot that the shift holds up best is the one that had vanished.
        suspects = self._pivots_below(_WEAK, 1e3 * shift)
        return suspects or [int(np.argmin(np.abs(self._factor.U.diagonal()) / shift))]

    def _assemble(self) -> Any:
        rows = self.matrix[:, : self.size]
        equalities = np.flatnonzero(self.rows.multiplier >= 0)
        placement = scipy.sparse.csr_matrix(
            (np.ones(len(equalities)), (self.rows.multiplier[equalities], equalities)),
            shape=(self.size, len(self.weights)),
        )
        coupling = placement @ rows
        hessian = rows.T @ scipy.sparse.diags(self.weights) @ rows
        diagonal = scipy.sparse.diags(self.damping - coupling.diagonal())
        return hessian + coupling + coupling.T + diagonal

    def _try(self, matrix: Any) -> bool:
        try:
            self._factor = scipy.sparse.linalg.splu(
                matrix.tocsc(),
                permc_spec="NATURAL",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            self._factor = None
            return False
        return bool((self._factor.perm_r == self._factor.perm_c).all())

    def _pivots_below(self, share: float, floor: Array | float) -> list[int]:
        pivots, lower = self._factor.U.diagonal(), self._factor.L
        magnitudes = lower.multiply(lower) @ np.abs(pivots)
        place = self._factor.perm_c
        signs = np.sign(pivots[place]) if self.is_indefinite[0] else self.signs
        is_sound = signs * pivots[place] > share * magnitudes[place] + floor
        return [int(unknown) for unknown in np.flatnonzero(~is_sound)]

    def pivots(self) -> Array:
        if self._factor is None:
            return np.full(self.size, np.nan)
        return np.asarray(self._factor.U.diagonal()[self._factor.perm_c])

    def solve(self) -> None:
        load = (self.matrix.T @ (self.weights * self.targets))[:-1]
        is_equality = self.rows.multiplier >= 0
        np.add.at(load, self.rows.multiplier[is_equality], self.targets[is_equality])
        self.solution[:-1], self.solution[-1] = -self.substitute(load), 0.0
        self.change[:] = self.matrix @ self.solution

    def substitute(self, right_side: Array) -> Array:
        if self._factor is None:
            return np.full(right_side.shape, np.nan)
        return np.asarray(self._factor.solve(right_side))

    def inverse_block(self, unknowns: Array) -> Array:
        units = np.zeros((self.size, len(unknowns)))
        units[unknowns, np.arange(len(unknowns))] = 1.0
        return np.array(self.substitute(units)[unknowns])
