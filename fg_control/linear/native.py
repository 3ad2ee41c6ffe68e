"""The linear system solved by frontal.c."""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np

from fg_control.codegen.library import load_library
from fg_control.linear.structure import Structure, ranges
from fg_control.linear.system import LinearSystem, Rows
from fg_control.records import Array

_CACHE_LINE_DOUBLES = 8
_SMALL_BLOCK = 40


@cache
def frontal_library() -> ctypes.CDLL | None:
    """The compiled elimination, or None where there is no compiler."""
    return load_library(Path(__file__).with_name("frontal.c").read_text(encoding="utf-8"))


class NativeSystem(LinearSystem):
    """Multifrontal elimination, which allocates nothing after construction."""

    def __init__(self, structure: Structure, rows: Rows, library: ctypes.CDLL) -> None:
        super().__init__(structure, rows)
        self._library = library
        layout = structure.layout(*_assembly_points(rows))
        longest = max(layout.widest, int(np.diff(rows.start).max(initial=0)))
        self._inverse_pivots = np.zeros(self.size)
        self._weak = np.zeros(self.size, dtype=np.intp)
        indices = [layout.fronts, structure.border, layout.front_rows, structure.children, *rows]
        # Kept, because C holds nothing but their addresses.
        self._arrays = [
            *(np.ascontiguousarray(array, dtype=np.intp) for array in indices),
            *(self.signs, self.jacobian, self.weights, self.damping, self.targets),
            *(self.solution, self.change, self._inverse_pivots),
            *map(_aligned, (layout.panel_size, layout.workspace_size, self.size, longest)),
            *(np.zeros(self.size, dtype=np.intp), np.zeros(longest, dtype=np.intp), self._weak),
        ]
        counts = [self.size, len(self.weights), len(layout.fronts)]
        self._table = np.array(counts + [a.ctypes.data for a in self._arrays], dtype=np.uintp)
        self._address = ctypes.c_void_p(self._table.ctypes.data)
        self._block_buffers: list[Array] = [np.zeros(0)]
        self._block_arguments: list[object] = []

    def factorize(self) -> list[int]:
        weak_count = self._library.factorize(self._address)
        return self._weak[:weak_count].tolist() if weak_count else []

    def solve(self) -> None:
        self._library.solve(self._address)

    def substitute(self, right_side: Array) -> Array:
        vector = np.array(right_side, dtype=float).reshape(self.size)
        self._library.substitute(self._address, ctypes.c_void_p(vector.ctypes.data))
        return vector

    def curvature(self) -> Array:
        diagonal = np.zeros(self.size + 1)
        self._library.add_curvature(self._address, ctypes.c_void_p(diagonal.ctypes.data))
        return diagonal[:-1]

    def inverse_block(self, unknowns: Array) -> Array:
        count = len(unknowns)
        if 0 < count <= _SMALL_BLOCK:
            return self._small_inverse_block(unknowns)
        vectors = np.zeros((count, self.size))
        vectors[np.arange(count), unknowns] = 1.0
        self._library.forward_each(self._address, ctypes.c_void_p(vectors.ctypes.data), count)
        first = unknowns.min()
        reached = vectors[:, first:]
        return np.asarray((reached * self._inverse_pivots[first:]) @ reached.T)

    def _small_inverse_block(self, unknowns: Array) -> Array:
        """For loops that ask for the same few again and again: its buffers are kept."""
        count = len(unknowns)
        if len(self._block_buffers[0]) != count:
            shapes = (count, self.size), (count, count)
            self._block_buffers = [np.zeros(count, dtype=np.intp), *map(np.empty, shapes)]
            chosen, *rest = (ctypes.c_void_p(array.ctypes.data) for array in self._block_buffers)
            self._block_arguments = [self._address, chosen, count, *rest]
        self._block_buffers[0][:] = unknowns
        if self._library.inverse_block(*self._block_arguments):
            raise IndexError(f"the system has {self.size} unknowns, not {unknowns}")
        return self._block_buffers[2].copy()


def _assembly_points(rows: Rows) -> tuple[Array, Array]:
    """Rows, each with an unknown at whose elimination it must be in the matrix.

    A weighted row couples all its unknowns, so it enters whole at the first. An equality couples
    each only to its multiplier, so every entry enters at the earlier of those two.
    """
    lengths = np.diff(rows.start)
    filled = np.flatnonzero(lengths)
    lowest = np.minimum.reduceat(rows.columns, rows.start[filled]) if len(filled) else filled
    is_weighted = rows.multiplier[filled] < 0
    equalities = filled[~is_weighted]
    owners = np.repeat(equalities, lengths[equalities])
    columns = rows.columns[ranges(rows.start[equalities], lengths[equalities])]
    return (
        np.concatenate([filled[is_weighted], owners]),
        np.concatenate([lowest[is_weighted], np.minimum(columns, rows.multiplier[owners])]),
    )


def _aligned(size: int) -> Array:
    padded = np.zeros(size + _CACHE_LINE_DOUBLES)
    skip = -(padded.ctypes.data // padded.itemsize) % _CACHE_LINE_DOUBLES
    return padded[skip : skip + size]
