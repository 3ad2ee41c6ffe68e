"""The compiled residuals and retractions, laid out as tree.h wants them."""

import ctypes
from collections.abc import Callable
from itertools import accumulate

import numpy as np

from fg_control.core.codegen.kernel import Kernel
from fg_control.core.codegen.loops import spans
from fg_control.core.codegen.table import Table
from fg_control.core.codegen.tracing import retraction
from fg_control.core.geometry.manifold import Manifold
from fg_control.core.problem.elements import FactorKind, Role
from fg_control.records import Array

_BATCH = 64
_NO_LOSS, _ONE_SIDED = 0, 4
_RunRows = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int, ctypes.c_int)


class KernelTable:
    """A struct that begins with a `Kernel`. C writes the addresses that its rows work on."""

    def __init__(self, kernel: Kernel, *fields: int | Array) -> None:
        addresses = np.zeros((len(kernel.input_sizes + kernel.output_sizes), _BATCH), dtype=np.intp)
        active = np.ones(_BATCH, dtype=bool)
        self._binding = Table(active, active, 0, *(word for row in addresses for word in (0, row)))
        self._run = kernel.native or _RunRows(_interpreted(kernel, addresses))
        run = ctypes.cast(self._run, ctypes.c_void_p).value or 0
        self._table = Table(run, self._binding.words, addresses, 0, 0, 0, *fields)
        self.address: int = self._table.words.ctypes.data


def space_table(manifold: Manifold) -> KernelTable:
    return KernelTable(retraction(manifold), manifold.size, manifold.dimension)


def kind_table(kind: FactorKind, cost: Array) -> KernelTable:
    """The cost of these factors is added to the two numbers of `cost`."""
    kernel, row_lengths, columns = kind.residual.linearization(kind.correlated)
    data_sizes = kernel.input_sizes[len(kind.residual.variables) :]
    loss = _NO_LOSS if kind.loss is None else kind.loss._form + 1
    return KernelTable(
        kernel,
        *(len(kind.residual.variables), len(data_sizes), kind.residual.rows),
        sum(manifold.dimension for manifold in kind.residual.variables),
        _ONE_SIDED if kind.role is Role.SOFT_INEQUALITY else loss,
        np.array([0, *accumulate(data_sizes)], dtype=np.intp),
        np.array([0, *accumulate(row_lengths)], dtype=np.intp),
        columns,
        np.array([1.0 if kind.loss is None else kind.loss.scale], dtype=float),
        np.zeros(_BATCH * sum(kernel.output_sizes)),
        cost,
    )


def _interpreted(kernel: Kernel, addresses: Array) -> Callable[[int, int, int], None]:
    """For a kernel that is not worth compiling, such as a wide marginal's."""
    inputs, outputs = np.zeros(sum(kernel.input_sizes)), np.zeros(sum(kernel.output_sizes))
    buffers, evaluate = kernel.function.buffer()
    item, count = inputs.itemsize, len(kernel.input_sizes)
    sources, targets = (
        [(array.ctypes.data + item * at, item * size) for at, size in spans(sizes)]
        for array, sizes in ((inputs, kernel.input_sizes), (outputs, kernel.output_sizes))
    )

    def run_rows(_: int, start: int, stop: int) -> None:
        buffers.set_arg(0, inputs.data)
        buffers.set_res(0, outputs.data)
        for row in (item * addresses[:, start:stop].T).tolist():
            for (own, length), address in zip(sources, row, strict=False):
                ctypes.memmove(own, address, length)
            evaluate()
            # The residual last: it tells C that the row is complete.
            for (own, length), address in reversed([*zip(targets, row[count:], strict=True)]):
                ctypes.memmove(address, own, length)

    return run_rows
