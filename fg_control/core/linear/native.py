"""The linear system solved in C; see frontal.h."""

import ctypes
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from fg_control.core.codegen.library import load_library
from fg_control.core.codegen.table import Table
from fg_control.core.linear.structure import Structure, ranges
from fg_control.core.linear.system import LinearSystem, Rows
from fg_control.records import Array

_CACHE_LINE_DOUBLES = 8
_SMALL_BLOCK = 40
_GATHERED_ROWS, _WIDE, _DEEP, _BAND = 16, 384, 144, 192  # as in frontal.h
_PANEL = 7  # the column of Layout.fronts
# A larger factor is stored in single precision. It is still computed in double, and L has only the
# square root of the matrix's condition number, so each refinement gains three digits or more.
_MOST_DOUBLES, _REFINEMENTS = 2**25, 2
_SOURCES = (
    "frontal.h",
    "placing.c",
    "factorization.c",
    "substitution.c",
    "inversion.c",
    "active_set.c",
    "triangle.c",
)


def frontal_source() -> str:
    return "".join(Path(__file__).with_name(name).read_text("utf-8") for name in _SOURCES)


@cache
def frontal_library() -> ctypes.CDLL | None:
    """The compiled elimination, or None where there is no compiler."""
    return load_library(frontal_source())


class NativeSystem(LinearSystem):
    """Multifrontal elimination, which allocates nothing after its first use."""

    def __init__(self, structure: Structure, rows: Rows, library: ctypes.CDLL) -> None:
        super().__init__(structure, rows)
        self._structure, self._library = structure, library
        self._inverse_pivots = np.zeros(self.size)
        self._weak, self._refinements = _indices(self.size), 0
        self._block_buffers: list[Array] = [np.zeros(0)]
        self._block_arguments: list[object] = []

    @cached_property
    def table(self) -> Table:
        """Made at its first use, since many a system only holds a Jacobian."""
        structure, rows, layout = self._structure, self.rows, self._structure.layout()
        equality_entries = np.diff(rows.start)[rows.multiplier >= 0].sum()
        packed = _DEEP * (_BAND + layout.widest) if layout.widest > _WIDE else 0
        panel_size = layout.panel_size
        rounded: list[int | Array] = [0, 0]
        if self.may_round and panel_size > _MOST_DOUBLES:
            starts, self._refinements = layout.fronts[:, _PANEL].copy(), _REFINEMENTS
            rounded = [np.zeros(panel_size, dtype=np.float32), starts]
            panel_size, layout.fronts[:, _PANEL] = np.diff(starts, append=panel_size).max(), 0
        indices = [layout.fronts, structure.border, structure.children, *rows]
        table = Table(
            *(self.size, len(self.weights), len(layout.fronts)),
            *(np.ascontiguousarray(array, dtype=np.intp) for array in indices),
            *(self.is_live, self.signs, self.jacobian, self.damping, self.weights, self.targets),
            *(self.solution, self.change, self._inverse_pivots),
            *map(aligned, (panel_size, layout.workspace_size, self.size, layout.widest)),
            aligned(max((2 * _GATHERED_ROWS + 1) * layout.widest, packed)),
            *map(_indices, (2 * len(layout.fronts) + 2, len(self.weights) + equality_entries)),
            *map(_indices, (len(rows.columns), len(structure.border), len(layout.fronts))),
            self._weak,
            self.is_indefinite,
            *rounded,
        )
        spare = _indices(self.size + 1)
        self._library.place_rows(table.address, ctypes.c_void_p(spare.ctypes.data))
        return table

    @cached_property
    def _address(self) -> ctypes.c_void_p:
        return self.table.address

    def factorize(self) -> list[int]:
        weak_count = self._library.factorize(self._address)
        return self._weak[:weak_count].tolist() if weak_count else []

    def pivots(self) -> Array:
        return np.asarray(1 / self._inverse_pivots)

    def solve(self) -> None:
        self._library.solve(self._address)
        for _ in range(self._refinements):
            step = self.solution[:-1]
            step -= self.substitute(self.optimality_error(step, self.targets))
            self.change[:] = self.matrix @ self.solution

    def bind_active_set(self, rows: slice, *arrays: Array) -> Callable[[int], float]:
        """`correct_active_set` in active_set.c, for these rows and the arrays of its table."""
        table = Table(self.table.words, rows.start, rows.stop - rows.start, *arrays)
        correct = self._library.correct_active_set
        correct.restype = ctypes.c_double
        return lambda rounds: correct(table.address, rounds)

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

    def inverse_blocks(self, firsts: Array, sizes: Array) -> list[Array]:
        unknowns = ranges(firsts, sizes)
        first, start = _indices(self.size), _indices(self.size + 1)
        first[unknowns], start[unknowns + 1] = firsts.repeat(sizes), sizes.repeat(sizes)
        np.cumsum(start, out=start)
        entries = np.empty(start[-1])
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (first, start, entries))
        self._library.inverse_blocks(self._address, *pointers)
        spans = zip(start[firsts].tolist(), sizes.tolist(), strict=True)
        return [entries[at : at + size * size].reshape(size, size) for at, size in spans]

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


def _indices(count: int) -> Array:
    return np.zeros(count, dtype=np.intp)


def aligned(size: int) -> Array:
    """Zeros that start on a cache line."""
    padded = np.zeros(size + _CACHE_LINE_DOUBLES)
    skip = -(padded.ctypes.data // padded.itemsize) % _CACHE_LINE_DOUBLES
    return padded[skip : skip + size]
