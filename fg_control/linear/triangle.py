"""The R of a QR factorization of some rows of a linear system, again and again."""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np
from scipy.linalg import lapack

from fg_control.codegen.library import load_library
from fg_control.codegen.table import Table
from fg_control.linear.structure import ranges
from fg_control.linear.system import LinearSystem
from fg_control.records import Array

_LANES = 4
# Up to this width, calling LAPACK costs more than the arithmetic.
_WIDEST_NATIVE = 100


@cache
def _library() -> ctypes.CDLL | None:
    return load_library(Path(__file__).with_name("triangle.c").read_text(encoding="utf-8"))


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
        self._matrix = np.zeros((max(len(rows), width), -(-width // _LANES) * _LANES))
        self._triangle = self._matrix[:width, :width]

        self._native = _library() if width <= _WIDEST_NATIVE else None
        entry_start = np.searchsorted(self._owners, np.arange(len(rows) + 1))
        indices = (rows, entry_start, self._entries, self._columns)
        self._table = Table(
            *(len(rows), len(self._matrix), width, self._matrix.shape[1]),
            *(np.ascontiguousarray(array, np.intp) for array in indices),
            *(system.jacobian, residuals, system.weights, self._matrix, self._matrix[0].copy()),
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
