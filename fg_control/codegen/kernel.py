"""Run a CasADi function over many rows of arrays, in one call."""

import ctypes
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import casadi
import numpy as np

from fg_control.codegen.library import load_library
from fg_control.records import Array

_LOOP = """
#include <stdint.h>
#include <string.h>
typedef struct {{ double *base; const intptr_t *offsets; }} Operand;
typedef struct {{ const uint8_t *active; Operand operands[]; }} Binding;
#define AT(i) (binding->operands[i].base + binding->operands[i].offsets[row])

__attribute__((flatten)) void run_rows(const Binding *binding, int start, int stop) {{
  for (int row = start; row < stop; row++) {{
    double in[{input_size} + 1], out[{output_size} + 1], work[{work_size} + 1];
    const double *inputs[] = {{in}};
    double *outputs[] = {{out}};
    if (binding->active[row]) {{
{gather}
      kernel(inputs, outputs, 0, work, 0);
    }} else {{
      memset(out, 0, sizeof out);
    }}
{scatter}
  }}
}}
"""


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
    span = max(0, (count - 1) * stride + array.shape[1])
    flat = np.lib.stride_tricks.as_strided(array, (span,), (array.itemsize,))
    return Operand(flat, np.arange(count, dtype=np.intp) * stride)


class Kernel:
    """A function from columns of CasADi symbols to columns of expressions."""

    def __init__(
        self, inputs: Sequence[Any], outputs: Sequence[Any], compiled: bool = True
    ) -> None:
        self._is_compiled = compiled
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

    def _source(self) -> str:
        generator = casadi.CodeGenerator("kernel")
        generator.add(self.function)
        first_output = len(self.input_sizes)
        gather = [
            f"      memcpy(in + {start}, AT({index}), {size} * sizeof(double));"
            for index, (start, size) in enumerate(_spans(self.input_sizes))
        ]
        scatter = [
            f"    memcpy(AT({first_output + index}), out + {start}, {size} * sizeof(double));"
            for index, (start, size) in enumerate(_spans(self.output_sizes))
        ]
        loop = _LOOP.format(
            input_size=sum(self.input_sizes),
            output_size=sum(self.output_sizes),
            work_size=self.function.sz_w(),
            gather="\n".join(gather),
            scatter="\n".join(scatter),
        )
        # Inlined into the loop, the generated code loses its null checks and its aliasing.
        return f"#define CASADI_SYMBOL_EXPORT static inline\n{generator.dump()}{loop}"


def _spans(sizes: Sequence[int]) -> list[tuple[int, int]]:
    return list(zip(accumulate(sizes, initial=0), sizes, strict=False))


class BoundKernel:
    """A kernel tied to the memory that it reads and writes: inputs first, then outputs.

    Rows run in order, and each reads all its inputs before it writes, so an output may overlap
    an input. A row whose `active` flag is off gets zeros.
    """

    def __init__(self, kernel: Kernel, operands: Sequence[Operand]) -> None:
        self._kernel = kernel
        self._operands = [
            Operand(buffer, np.array(offsets, dtype=np.intp)) for buffer, offsets in operands
        ]
        self.count = len(self._operands[0].offsets)
        self.active = np.ones(self.count, dtype=bool)
        sizes = kernel.input_sizes + kernel.output_sizes
        for (buffer, offsets), size in zip(self._operands, sizes, strict=True):
            if len(offsets) != self.count or np.any((offsets < 0) | (offsets + size > buffer.size)):
                raise ValueError(f"rows of {size} numbers reach outside their buffer")
        addresses = [array.ctypes.data for operand in self._operands for array in operand]
        self._binding = np.array([self.active.ctypes.data, *addresses], dtype=np.uintp)
        self._address = ctypes.c_void_p(self._binding.ctypes.data)
        self._native = kernel.native

    def __call__(self, start: int = 0, stop: int | None = None) -> None:
        """Run the rows from `start` up to `stop`; all of them by default."""
        if stop is None:
            stop = self.count
        if start < 0 or stop > self.count:
            raise IndexError(f"rows {start} to {stop} of {self.count}")
        if self._native is None:
            self._interpret(start, stop)
        else:
            self._native(self._address, int(start), int(stop))

    def _interpret(self, start: int, stop: int) -> None:
        kernel = self._kernel
        inputs, outputs = np.zeros(sum(kernel.input_sizes)), np.zeros(sum(kernel.output_sizes))
        buffers, evaluate = kernel.function.buffer()
        buffers.set_arg(0, inputs.data)
        buffers.set_res(0, outputs.data)
        sources = list(zip(self._operands, _spans(kernel.input_sizes), strict=False))
        targets = list(
            zip(self._operands[len(sources) :], _spans(kernel.output_sizes), strict=True)
        )
        for row in range(start, stop):
            if self.active[row]:
                for (buffer, offsets), (at, size) in sources:
                    inputs[at : at + size] = buffer[offsets[row] : offsets[row] + size]
                evaluate()
            else:
                outputs[:] = 0.0
            for (buffer, offsets), (at, size) in targets:
                buffer[offsets[row] : offsets[row] + size] = outputs[at : at + size]
