"""The R of a QR factorization of some rows of a linear system, again and again."""

import numpy as np
from scipy.linalg import lapack

from fg_control.core.codegen.table import Table
from fg_control.core.linear.native import aligned, frontal_library
from fg_control.core.linear.structure import ranges
from fg_control.core.linear.system import LinearSystem
from fg_control.records import Array

_LANES = 8
# Up to this width, calling LAPACK costs more than the arithmetic.
_WIDEST_NATIVE = 100


class Triangle:
    """Of the weighted rows, over the given unknowns and then the residual. Others are left out."""

    def __init__(
        self, system: LinearSystem, residuals: Array, rows: Array, unknowns: Array
    ) -> None:
        self._system, self._residuals, self._rows = system, residuals, rows
        self._width = width = len(unknowns) + 1
        place = np.full(system.size + 1, -1, dtype=np.intp)
        place[unknowns] = np.arange(len(unknowns))
        lengths = np.diff(system.rows.start)[rows]
        entries = ranges(system.rows.start[rows], lengths)
        columns = place[system.rows.columns[entries]]
        self._entries, self._columns = entries[columns >= 0], columns[columns >= 0]
        self._owners = np.repeat(np.arange(len(rows)), lengths)[columns >= 0]
        # Zero rows make the matrix tall, so that its triangle is complete.
        height, stride = max(len(rows), width), -(-width // _LANES) * _LANES
        self._matrix = aligned(height * stride).reshape(height, stride)
        self._triangle = self._matrix[:width, :width]

        self._native = frontal_library() if width <= _WIDEST_NATIVE else None
        entry_start = np.searchsorted(self._owners, np.arange(len(rows) + 1))
        indices = (rows, entry_start, self._entries, self._columns)
        self._table = Table(
            *(len(rows), height, width, stride),
            *(np.ascontiguousarray(array, np.intp) for array in indices),
            *(system.jacobian, residuals, system.weights, self._matrix),
            *(np.zeros(height, dtype=np.uintp), np.zeros(height)),
        )

    def compute(self) -> Array:
        """The square upper triangle, which the next call overwrites."""
        if self._native is not None:
            self._native.triangularize(self._table.address)
            return self._triangle
        matrix, count = np.zeros((len(self._matrix), self._width), order="F"), len(self._rows)
        matrix[self._owners, self._columns] = self._system.jacobian[self._entries]
        matrix[:count, -1] = self._residuals[self._rows]
        matrix[:count] *= np.sqrt(self._system.weights[self._rows])[:, None]
        return np.asarray(np.triu(lapack.dgeqrf(matrix)[0][: self._width]))
