"""A residual function, traced for one set of argument kinds, with its tangent Jacobian."""

import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import casadi
import numpy as np

from fg_control.core.codegen.kernel import Kernel
from fg_control.core.codegen.tracing import name_of, symbols_for, tangent_basis, trace
from fg_control.core.geometry.group import LieGroup
from fg_control.core.geometry.manifold import Manifold, manifold_of
from fg_control.core.geometry.traced import as_column
from fg_control.core.problem.captures import fingerprint
from fg_control.errors import InputError
from fg_control.records import Array

_MOST_REMEMBERED = 1024
_SUSPICIOUS_TRACES = 20
_CONDITIONS = {getattr(casadi, f"OP_{name}") for name in ("LT", "LE", "EQ", "NE", "AND", "OR")}


class Linearization(NamedTuple):
    """A kernel from variables, data and root information to a whitened residual and Jacobian.

    The Jacobian comes as its structural non-zeros, row by row. `columns` count through the
    tangent directions of all the variables.
    """

    kernel: Kernel
    row_lengths: Array
    columns: Array


class Residual:
    """The expression of `function(*variables, *data)`."""

    is_compiled = True
    # Of a switchable factor or a mixture: that word, the plain residual, and how many of those.
    wraps: "tuple[str, Residual, int] | None" = None

    def __init__(
        self,
        function: Callable[..., Any],
        variables: tuple[Manifold, ...],
        data: tuple[Manifold, ...],
    ) -> None:
        self.function, self.name = function, name_of(function)
        self.variables, self.data = variables, data
        self.symbols = symbols_for(variables + data)
        self.expression = self._trace()
        self.rows: int = self.expression.numel()
        self._linearizations: dict[bool, Linearization] = {}

    def _trace(self) -> Any:
        """The residual as a column of expressions in `symbols`."""
        result = trace(self.function, self.variables + self.data, self.symbols)
        if isinstance(result, LieGroup):
            raise InputError(
                f"{self.name} returns an {type(result).__name__}, but a residual is a vector: "
                "return its .log(), or fg_control.local(expected, actual)"
            )
        if isinstance(result, np.ndarray) and sum(length > 1 for length in result.shape) > 1:
            raise InputError(
                f"{self.name} returns an array of shape {result.shape}, but a residual is a "
                "vector. Check that the shapes of its arguments agree; if it is meant, add .ravel()"
            )
        try:
            column = as_column(manifold_of(result).flatten(result))
        except InputError:
            raise InputError(
                f"{self.name} must return a number or a vector of numbers, not "
                f"{type(result).__name__}. Join several parts with np.concatenate or np.hstack"
            ) from None
        if any(row.op() in _CONDITIONS for row in column.nonzeros()):
            raise InputError(
                f"{self.name} returns a comparison, but a residual is a difference: for a == b or "
                "a >= b return a - b, and for a <= b return b - a"
            )
        return column

    def comes_from(self, function: Callable[..., Any]) -> bool:
        """Whether this was traced from `function`, or from another closure of the same code."""
        return bool(_code_of(self.function) == _code_of(function))

    def tangent_jacobian(self) -> Any:
        """The exact derivative along the tangent directions of all variables, as an expression."""
        coordinates = self.symbols[: len(self.variables)]
        bases = casadi.diagcat(*map(tangent_basis, self.variables, coordinates))
        point, step = casadi.vertcat(*coordinates), casadi.SX.sym("step", bases.size2())
        moved = casadi.substitute(self.expression, point, point + bases @ step)
        at_zero = casadi.substitute(casadi.jacobian(moved, step), step, casadi.SX.zeros(step.shape))
        return casadi.sparsify(at_zero)

    def linearization(self, correlated: bool) -> Linearization:
        """For noise given as a diagonal or, if `correlated`, a square whose upper half counts."""
        if correlated not in self._linearizations:
            root = casadi.SX.sym("root", self.rows**2 if correlated else self.rows)
            if correlated:
                whiten = casadi.triu(casadi.reshape(root, self.rows, self.rows).T)
            else:
                whiten = casadi.diag(root)
            # CasADi stores by columns, so the transpose lists the entries by rows.
            transposed = (whiten @ self.tangent_jacobian()).T
            entries = casadi.SX(casadi.vertcat(*transposed.nonzeros()))
            outputs = [whiten @ self.expression, entries]
            self._linearizations[correlated] = Linearization(
                Kernel([*self.symbols, root], outputs, self.is_compiled, independent=True),
                np.diff(np.array(transposed.colind(), dtype=np.intp)),
                np.array(transposed.row(), dtype=np.intp),
            )
        return self._linearizations[correlated]


def _code_of(function: Callable[..., Any]) -> Any:
    return getattr(function, "__code__", function)


_remembered: OrderedDict[Hashable, Residual] = OrderedDict()


def traced_residual(
    function: Callable[..., Any], variables: tuple[Manifold, ...], data: tuple[Manifold, ...]
) -> Residual:
    """The residual of a function, which is traced again only if something that it reads changed."""
    key = (fingerprint(function), variables, data)
    if (residual := _remembered.get(key)) is not None:
        return residual
    if not callable(function):
        raise InputError(f"a factor is a function that returns a residual, not {function!r}")
    residual = Residual(function, variables, data)
    repeats = sum(
        other.comes_from(function) and (other.variables, other.data) == (variables, data)
        for other in _remembered.values()
    )
    if repeats == _SUSPICIOUS_TRACES:
        warnings.warn(
            f"{residual.name} is compiled anew for each value that it captures, which is slow. "
            "Make that value an argument: graph.add_factor(function, variables, value)",
            RuntimeWarning,
            stacklevel=4,
        )
    _remembered[key] = residual
    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.popitem(last=False)
    return residual
