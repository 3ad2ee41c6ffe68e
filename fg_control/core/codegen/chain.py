"""Run several compiled steps in one call. A call from Python costs more than most of them."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from fg_control.core.codegen.kernel import BoundKernel
from fg_control.core.codegen.library import load_library
from fg_control.core.codegen.table import Table
from fg_control.records import Array

_SOURCE = """
#include <stdint.h>
#include <string.h>
typedef struct { void (*run)(const void *, int, int); const void *table; intptr_t count; } Link;
typedef struct { char *to; const char *from; intptr_t row_bytes, to_step, from_step; } Copy;

void run_links(const Link *link) {
  for (; link->run; link++) link->run(link->table, 0, (int)link->count);
}

void copy_rows(const Copy *copy, int start, int stop) {
  for (int row = start; row < stop; row++)
    memmove(copy->to + row * copy->to_step, copy->from + row * copy->from_step, copy->row_bytes);
}
"""


@cache
def _library() -> ctypes.CDLL | None:
    return load_library(_SOURCE)


class Copy:
    """`target[:] = source`, for arrays of one or two axes with contiguous rows.

    One row may go to many. Where the two overlap, the target must come first.
    """

    def __init__(self, source: Array, target: Array) -> None:
        self._source, self._target = source, target
        source = np.broadcast_to(source, target.shape)
        if source.flags.c_contiguous and target.flags.c_contiguous:
            source, target = source.reshape(1, -1), target.reshape(1, -1)
        are_rows = (
            target.ndim == 2 and target[0].flags.c_contiguous and source[0].flags.c_contiguous
        )
        if source.dtype != target.dtype or not are_rows:
            raise TypeError("a copy needs arrays of one type, with contiguous rows")
        self.count, library = len(target), _library()
        self.table = Table(target, source, target[0].nbytes, target.strides[0], source.strides[0])
        self.native = library and library.copy_rows

    def __call__(self) -> None:
        self._target[...] = self._source


def shifts(*arrays: Array, by: int = 1) -> list[Copy]:
    """Steps that drop the first rows of each array and move the others up."""
    return [Copy(array[by:], array[:-by]) for array in arrays if len(array) > by]


class Chain:
    """Calling it runs all rows of each step, in order; from Python, unless all are compiled."""

    def __init__(self, *steps: BoundKernel | Copy | Callable[[], None]) -> None:
        self._steps, library = steps, _library()
        self._run = None
        links = [
            (_address_of(step.native), step.table.words, step.count)
            for step in steps
            if isinstance(step, BoundKernel | Copy) and step.native is not None
        ]
        if library is not None and len(links) == len(steps):
            self._table = Table(*(field for link in links for field in link), 0)
            self._run = library.run_links

    def __call__(self) -> None:
        if self._run is not None:
            self._run(self._table.address)
        else:
            for step in self._steps:
                step()


def _address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0
