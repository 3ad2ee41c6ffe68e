"""Run a CasADi function over many rows of arrays, in one call."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

from fg_control.core.codegen.lanes import side_by_side
from fg_control.core.codegen.library import load_library
from fg_control.core.codegen.loops import row_by_row, spans
from fg_control.core.codegen.table import Table
from fg_control.records import Array


class Operand(NamedTuple):
    """Row i of an operand starts at `buffer[offsets[i]]`."""

    buffer: Array
    offsets: Array


def rows_of(array: Array, count: int) -> Operand:
    """The rows of a 2-D array, or a 1-D array that all `count` rows share. Nothing is copied."""
    if array.dtype != np.float64 or (array.shape[-1] > 1 and array.strides[-1] != array.itemsize):
        raise TypeError("an operand needs float64 rows that are contiguous in memory")
    if array.ndim == 1:
        return Operand(array, np.zeros(count, dtype=np.intp))
    stride = array.strides[0] // array.itemsize
    if array.ndim != 2 or len(array) < count or stride < 0:
        raise TypeError(f"an operand needs {count} ascending rows, not shape {array.shape}")
    if array.flags.c_contiguous and len(array) == count:
        return Operand(array.reshape(-1), np.arange(count, dtype=np.intp) * stride)
    span = max(0, (count - 1) * stride + array.shape[1])
    flat = np.lib.stride_tricks.as_strided(array, (span,), (array.itemsize,))
    return Operand(flat, np.arange(count, dtype=np.intp) * stride)


class Kernel:
    """A function from columns of CasADi symbols to columns of expressions.

    `independent` promises that no row reads what another writes, so several may run at once.
    """

    def __init__(
        self,
        inputs: Sequence[Any],
        outputs: Sequence[Any],
        compiled: bool = True,
        independent: bool = False,
    ) -> None:
        self._is_compiled, self._is_independent = compiled, independent
        self.input_sizes = [column.numel() for column in inputs]
        self.output_sizes = [column.numel() for column in outputs]
        joined = casadi.cse(casadi.densify(casadi.vertcat(*outputs)))
        self.function = casadi.Function("kernel", [casadi.vertcat(*inputs)], [joined])

    @cached_property
    def native(self) -> Any:
        """The compiled loop, or None where there is no compiler or none is wanted."""
        library = load_library(self._source()) if self._is_compiled else None
        if library is None:
            return None
        library.run_rows.restype = None
        return library.run_rows

    def evaluate(self, inputs: Sequence[Array]) -> Array:
        """The outputs of one row, joined. It is interpreted: quicker, for once, than binding."""
        joined, outputs = np.concatenate(inputs, axis=None), np.empty(sum(self.output_sizes))
        buffers, run = self.function.buffer()
        buffers.set_arg(0, joined.data)
        buffers.set_res(0, outputs.data)
        run()
        return outputs

    def _source(self) -> str:
        shape = self.function, self.input_sizes, self.output_sizes
        return (self._is_independent and side_by_side(*shape)) or row_by_row(*shape)


class BoundKernel:
    """A kernel tied to the memory that it reads and writes: inputs first, then outputs.

    Rows run in order, and each reads all its inputs before it writes, so an output may overlap
    an input. A row whose `active` flag is off gets zeros. `is_live`, with any number of flags for
    each row, keeps `active` as it was at the last run; zeros are then written only once.
    """

    def __init__(
        self, kernel: Kernel, operands: Sequence[Operand], is_live: Array | None = None
    ) -> None:
        self._kernel = kernel
        self._operands = [
            Operand(buffer, np.array(offsets, dtype=np.intp)) for buffer, offsets in operands
        ]
        self.count = len(self._operands[0].offsets)
        self.active = np.ones(self.count, dtype=bool)
        sizes = kernel.input_sizes + kernel.output_sizes
        for (buffer, offsets), size in zip(self._operands, sizes, strict=True):
            is_outside = buffer.size < size or np.count_nonzero(
                offsets.view(np.uintp) > buffer.size - size  # A negative one is huge.
            )
            if len(offsets) != self.count or (self.count and is_outside):
                raise ValueError(f"rows of {size} numbers reach outside their buffer")
        flags = np.ones(1, dtype=bool) if is_live is None else is_live
        flags_per_row = 0 if is_live is None else len(is_live) // self.count
        self._flags = flags[: flags_per_row * self.count].reshape(self.count, flags_per_row)
        arrays = [array for operand in self._operands for array in operand]
        self.table = Table(self.active, flags, flags_per_row, *arrays)
        self.native = kernel.native

    def __call__(self, start: int = 0, stop: int | None = None) -> None:
        """Run the rows from `start` up to `stop`; all of them by default."""
        if stop is None:
            stop = self.count
        if start < 0 or stop > self.count:
            raise IndexError(f"rows {start} to {stop} of {self.count}")
        if self.native is None:
            self._interpret(start, stop)
        else:
            self.native(self.table.address, int(start), int(stop))

    def _interpret(self, start: int, stop: int) -> None:
        kernel = self._kernel
        inputs, outputs = np.zeros(sum(kernel.input_sizes)), np.zeros(sum(kernel.output_sizes))
        buffers, evaluate = kernel.function.buffer()
        buffers.set_arg(0, inputs.data)
        buffers.set_res(0, outputs.data)
        sources = list(zip(self._operands, spans(kernel.input_sizes), strict=False))
        targets = list(zip(self._operands[len(sources) :], spans(kernel.output_sizes), strict=True))
        self._flags[start:stop] = self.active[start:stop, None]
        for row in range(start, stop):
            if self.active[row]:
                for (buffer, offsets), (at, size) in sources:
                    inputs[at : at + size] = buffer[offsets[row] : offsets[row] + size]
                evaluate()
            else:
                outputs[:] = 0.0
            for (buffer, offsets), (at, size) in targets:
                buffer[offsets[row] : offsets[row] + size] = outputs[at : at + size]
