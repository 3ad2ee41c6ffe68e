"""A number that records what is done to it, so that NumPy code can be differentiated."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import casadi
import numpy as np

from fg_control.errors import InputError
from fg_control.records import Array

_OPERATIONS: dict[str, Callable[..., Any]] = {
    # CasADi's operators take ten times as long as these, in finding the overload.
    "add": partial(casadi.SX.binary, casadi.OP_ADD),
    "subtract": partial(casadi.SX.binary, casadi.OP_SUB),
    "multiply": partial(casadi.SX.binary, casadi.OP_MUL),
    **dict.fromkeys(("divide", "true_divide"), partial(casadi.SX.binary, casadi.OP_DIV)),
    "negative": partial(casadi.SX.unary, casadi.OP_NEG),
    "power": operator.pow,
    "positive": lambda value: value,
    "conjugate": lambda value: value,
    "square": lambda value: value * value,
    "reciprocal": lambda value: 1 / value,
    "remainder": lambda value, period: value - period * casadi.floor(value / period),
    "floor_divide": lambda value, period: casadi.floor(value / period),
    "float_power": operator.pow,
    "exp2": lambda value: 2**value,
    "log2": lambda value: casadi.log(value) / math.log(2),
    "cbrt": lambda value: casadi.sign(value) * casadi.fabs(value) ** (1 / 3),
    **dict.fromkeys(("deg2rad", "radians"), lambda value: value * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda value: value * (180 / math.pi)),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "logical_and": casadi.logic_and,
    "logical_or": casadi.logic_or,
    "logical_not": casadi.logic_not,
    "absolute": casadi.fabs,
    "maximum": casadi.fmax,
    "minimum": casadi.fmin,
    **{f"arc{name}": getattr(casadi, f"a{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{f"arc{name}": getattr(casadi, f"a{name}") for name in ("sinh", "cosh", "tanh")},
    **{name: getattr(casadi, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(casadi, name) for name in ("exp", "expm1", "log", "log10", "log1p", "sqrt")},
    **{name: getattr(casadi, name) for name in ("fabs", "sign", "floor", "ceil", "hypot")},
}


def expression_of(number: Any) -> Any:
    """The CasADi expression of a traced number, or a plain number as a float."""
    return number.expression if isinstance(number, Traced) else float(number)


def _elementwise(operation: Callable[..., Any], *operands: Any) -> Any:
    def apply(*numbers: Any) -> "Traced":
        result = operation(*map(expression_of, numbers))
        return Traced(result if isinstance(result, casadi.SX) else casadi.SX(result))

    if not any(isinstance(operand, np.ndarray | list | tuple) for operand in operands):
        return apply(*operands)
    boxed = [np.asarray(operand, dtype=object) for operand in operands]
    return np.frompyfunc(apply, len(operands), 1)(*boxed)


def _method(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return _elementwise(_OPERATIONS[name], *(operands[::-1] if reflected else operands))

    return method


class Traced:
    """A scalar in a residual that is being traced. Arrays of them have dtype `object`."""

    __slots__ = ("expression",)

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    __add__, __radd__ = _method("add"), _method("add", reflected=True)
    __sub__, __rsub__ = _method("subtract"), _method("subtract", reflected=True)
    __mul__, __rmul__ = _method("multiply"), _method("multiply", reflected=True)
    __truediv__, __rtruediv__ = _method("divide"), _method("divide", reflected=True)
    __pow__, __rpow__ = _method("power"), _method("power", reflected=True)
    __mod__, __rmod__ = _method("remainder"), _method("remainder", reflected=True)
    __floordiv__, __rfloordiv__ = _method("floor_divide"), _method("floor_divide", reflected=True)
    __floor__, __ceil__ = _method("floor"), _method("ceil")
    __neg__, __pos__, __abs__ = _method("negative"), _method("positive"), _method("absolute")
    __lt__, __le__ = _method("less"), _method("less_equal")
    __gt__, __ge__ = _method("greater"), _method("greater_equal")
    __eq__, __ne__ = _method("equal"), _method("not_equal")
    __and__, __or__ = _method("logical_and"), _method("logical_or")
    __invert__ = _method("logical_not")

    def __bool__(self) -> NoReturn:
        raise InputError(
            "it branches in Python on a traced value (if, and, or, min, max, or a comparison of "
            "arrays). Write fg_control.where(condition, if_true, if_false), fg_control.minimum "
            "or fg_control.maximum instead, and compare one element at a time"
        )

    def __float__(self) -> NoReturn:
        raise InputError(
            "it turns a traced value into a float. Use NumPy's functions instead of the math "
            "module's, and build vectors with np.array([...]) instead of filling np.zeros"
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method == "reduce" and ufunc.__name__ in ("add", "multiply"):
            return self
        if method != "__call__" or ufunc.__name__ not in _OPERATIONS:
            raise InputError(f"np.{ufunc.__name__} cannot be traced. Write it with arithmetic")
        result = _elementwise(_OPERATIONS[ufunc.__name__], *operands)
        for target in options.get("out", ()):
            target[...] = result
            return target
        return result


# On an array of objects, np.sin(array) calls each element's own sin().
for _name in _OPERATIONS:
    setattr(Traced, _name, _method(_name))


def is_traced(*values: Any) -> bool:
    """Whether any of the numbers or arrays is being traced."""
    return any(np.asarray(value).dtype == object for value in values)


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`np.where` for residuals. Both branches are evaluated, so both must stay finite."""
    if is_traced(condition, if_true, if_false):
        return _elementwise(casadi.if_else, condition, if_true, if_false)
    return np.where(condition, if_true, if_false)[()]


def maximum(first: Any, second: Any) -> Any:
    """`np.maximum` for residuals."""
    if is_traced(first, second):
        return _elementwise(casadi.fmax, first, second)
    return np.maximum(first, second)


def minimum(first: Any, second: Any) -> Any:
    """`np.minimum` for residuals."""
    if is_traced(first, second):
        return _elementwise(casadi.fmin, first, second)
    return np.minimum(first, second)


def as_traced(column: Any) -> Array:
    """The elements of a CasADi column as an array of traced numbers."""
    return np.array([Traced(element) for element in casadi.vertsplit(column)], dtype=object)


def as_column(numbers: Array) -> Any:
    """A dense CasADi column from a flat array of traced or plain numbers."""
    return casadi.densify(casadi.SX(casadi.vertcat(*map(expression_of, numbers))))
