"""Trace plain Python functions of manifold values into kernels."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import casadi

from fg_control.core.codegen.kernel import BoundKernel, Kernel, Operand, rows_of
from fg_control.core.geometry.manifold import Manifold, euclidean, manifold_of
from fg_control.core.geometry.traced import as_column, as_traced
from fg_control.errors import InputError
from fg_control.records import Array


def name_of(function: Callable[..., Any]) -> str:
    """What to call a user's function in a message."""
    return getattr(function, "__name__", None) or type(function).__name__


def symbols_for(manifolds: Sequence[Manifold]) -> list[Any]:
    """A column of fresh symbols for the coordinates of each manifold."""
    return [casadi.SX.sym(f"x{index}", manifold.size) for index, manifold in enumerate(manifolds)]


def trace(
    function: Callable[..., Any], manifolds: Sequence[Manifold], columns: Sequence[Any]
) -> Any:
    """Call `function` on values whose coordinates are the given CasADi columns."""
    values = [
        manifold.unflatten(as_traced(column))
        for manifold, column in zip(manifolds, columns, strict=True)
    ]
    try:
        return function(*values)
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        # NumPy hides an element's own complaint behind one about sequences.
        cause = error.__cause__ if isinstance(error.__cause__, InputError) else error
        arguments = ", ".join(manifold.name for manifold in manifolds)
        raise InputError(f"cannot trace {name_of(function)}({arguments}): {cause}") from error


@cache
def retraction(manifold: Manifold) -> Kernel:
    """The kernel from coordinates and a tangent step to the coordinates reached."""
    return _kernel_of(manifold.retract, (manifold, euclidean((manifold.dimension,))), True)


def tangent_basis(manifold: Manifold, coordinates: Any) -> Any:
    """How the coordinates change along each tangent direction: a size x dimension matrix."""
    return _tangent_basis_function(manifold)(coordinates)


@cache
def _tangent_basis_function(manifold: Manifold) -> Any:
    point, step = casadi.SX.sym("x", manifold.size), casadi.SX.sym("d", manifold.dimension)
    value = manifold.unflatten(as_traced(point))
    moved = as_column(manifold.flatten(manifold.nudge(value, as_traced(step))))
    basis = casadi.substitute(casadi.jacobian(moved, step), step, casadi.SX.zeros(step.shape))
    return casadi.Function("basis", [point], [casadi.sparsify(basis)])


@lru_cache(maxsize=256)
def _kernel_of(
    function: Callable[..., Any], manifolds: tuple[Manifold, ...], independent: bool
) -> Kernel:
    symbols = symbols_for(manifolds)
    result = trace(function, manifolds, symbols)
    return Kernel(
        symbols, [as_column(manifold_of(result).flatten(result))], independent=independent
    )


class CompiledFunction:
    """A plain function of manifold values, run as machine code on their coordinates.

    `examples` are values of the kinds that it takes. It returns one value, which may be a tuple.
    For `independent`, see `Kernel`.
    """

    def __init__(
        self, function: Callable[..., Any], *examples: Any, independent: bool = False
    ) -> None:
        self._kernel = _kernel_of(function, tuple(map(manifold_of, examples)), independent)
        (self.output_size,) = self._kernel.output_sizes

    def bind(self, *inputs: Array | Operand, out: Array | Operand) -> BoundKernel:
        """Tie the function to arrays of coordinates; calling the result fills `out`.

        A 2-D array gives one row to each evaluation, and a 1-D array is shared by all. So an
        `out` that is also a 1-D input folds over the rows, and `states[1:]` as `out` with
        `states[:-1]` as an input steps a state through them. An `Operand` places rows freely.
        """
        arrays = (*inputs, out)
        counts = [len(array.offsets) for array in arrays if isinstance(array, Operand)]
        for array, size in zip(arrays, [*self._kernel.input_sizes, self.output_size], strict=True):
            if not isinstance(array, Operand):
                if array.shape[-1] != size:
                    raise ValueError(f"expected rows of {size} numbers, not shape {array.shape}")
                counts += array.shape[:-1]
        count = min(counts, default=1)
        operands = [a if isinstance(a, Operand) else rows_of(a, count) for a in arrays]
        return BoundKernel(self._kernel, operands)
