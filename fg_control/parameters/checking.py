"""Checks one value against its type and declaration."""

import array
import math
import numbers
import os
import re
import reprlib
from dataclasses import dataclass
from typing import Any, get_args, get_origin

import numpy as np

from fg_control.core.text import shortened
from fg_control.errors import InputError
from fg_control.parameters.declaration import Declaration
from fg_control.parameters.spelling import nearest

LONGEST_TEXT = 10_000

_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_THOUSANDS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class ParameterError(InputError):
    """One parameter is at fault. `name` lets a file reader add the line."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"{shortened(name, 300)}: {cause}")
        self.name = name


@dataclass(frozen=True)
class ValueType:
    """A scalar, or a list of scalars whose length is fixed or (None) open."""

    element: type
    is_list: bool = False
    length: int | None = None

    @staticmethod
    def of(annotation: Any) -> "ValueType":
        arguments = get_args(annotation)
        if get_origin(annotation) is tuple and arguments[0] in _NOUNS:
            return ValueType(arguments[0], True, None if ... in arguments else len(arguments))
        if annotation in _NOUNS:
            return ValueType(annotation)
        raise TypeError(f"{annotation} cannot be the type of a ROS parameter")


def checked(name: str, value: Any, kind: ValueType, declaration: Declaration) -> Any:
    """The value as plain Python of the declared type, or `ParameterError`."""
    if kind == ValueType(float, True) and (floats := _valid_floats(value, declaration)):
        return floats
    if hasattr(value, "tolist"):  # NumPy values, and the arrays that rclpy hands out
        value = value.tolist()
    if value is None and kind.is_list and kind.length is None:  # How rclpy passes on []
        value = ()
    if value is None:
        raise ParameterError(name, "has no value")
    try:
        if kind.is_list:
            items = _items(value, kind, declaration)
            return tuple(_scalar(item, kind.element, declaration) for item in items)
        return _scalar(value, kind.element, declaration)
    except InputError as error:
        raise ParameterError(name, str(error)) from None


def _valid_floats(value: Any, declaration: Declaration) -> tuple[float, ...]:
    """A long list, checked whole since the control loop may be waiting. Empty if in any doubt."""
    if isinstance(value, list | tuple):
        if not set(map(type, value)) <= {float, int}:
            return ()
    elif not isinstance(value, array.array | np.ndarray):
        return ()
    floats = np.asarray(value)
    if floats.dtype.kind not in "fi" or floats.ndim != 1:
        return ()
    if not 0 < len(floats) <= declaration.most_items:
        return ()
    try:
        for extreme in (floats.min(), floats.max()):
            _scalar(float(extreme), float, declaration)
    except InputError:
        return ()
    return tuple(floats.astype(float).tolist())


def _items(value: Any, kind: ValueType, declaration: Declaration) -> list[Any]:
    if not isinstance(value, list | tuple):
        size = "" if kind.length is None else f" of {kind.length} values"
        raise InputError(f"must be a list{size} in square brackets, not {_shown(value)}")
    if len(value) > declaration.most_items:
        raise InputError(f"has {len(value):,} values; the limit is {declaration.most_items:,}")
    items = [item.tolist() if hasattr(item, "tolist") else item for item in value]
    if items == [""]:  # The usual stand-in for [], which has no type in ROS.
        items = []
    if any(isinstance(item, list | tuple | dict) for item in items):
        raise InputError("must be one flat list: ROS parameters cannot nest inside a list")
    if kind.length not in (None, len(items)):
        raise InputError(f"must have {kind.length} values, not {len(items)}: {_shown(items)}")
    return items


def _scalar(value: Any, element: type, declaration: Declaration) -> Any:
    if isinstance(value, str) and len(value) > LONGEST_TEXT:
        raise InputError(f"has {len(value):,} characters; the limit is {LONGEST_TEXT:,}")
    if element is str and isinstance(value, os.PathLike):
        value = os.fspath(value)
    if element in (int, float):
        number = _number(value, element)
        _check_range(number, declaration)
        return number
    if not isinstance(value, element):
        quotable = element is str and isinstance(value, numbers.Real)
        hint = "; put it in quotes (ROS reads y, n, on and off as booleans)" if quotable else ""
        raise InputError(f"must be {_NOUNS[element]}, not {_shown(value)}{hint}")
    if declaration.choices and value not in declaration.choices:
        raise InputError(
            f"{_shown(value)} is not one of {', '.join(declaration.choices)}; "
            f"the nearest is {nearest(str(value), declaration.choices)}"
        )
    return value


def _number(value: Any, element: type) -> float:
    if isinstance(value, str):
        value = _number_in_text(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"must be {_NOUNS[element]}, not {_shown(value)}")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"must be finite, not {value}")
    if (element is int or isinstance(value, int)) and not -(2**63) <= value < 2**63:
        raise InputError("is too large for a 64-bit whole number")
    if element is float:
        return float(value)
    if value != int(value):
        raise InputError(f"must be a whole number, not {value}")
    return int(value)


def _number_in_text(text: str) -> float | str:
    """A number with a decimal comma, which ROS passes on as text."""
    if _THOUSANDS_COMMA.fullmatch(text):
        raise InputError(
            f"{text} is ambiguous; write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    if _DECIMAL_COMMA.fullmatch(text):
        return float(text.replace(",", "."))
    if re.fullmatch(r"[-+]?0\d+", text):
        raise InputError(f"{text} has a leading zero, which ROS reads as octal")
    if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", text):
        raise InputError(f"must be a number, not {_shown(text)}; leave out the quotes")
    return text


def _check_range(value: float, declaration: Declaration) -> None:
    unit = f" {declaration.unit}" if declaration.unit else ""
    if declaration.above is not None and value <= declaration.above:
        raise InputError(f"must be above {declaration.above:.12g}{unit}, not {value}")
    if declaration.minimum is not None and value < declaration.minimum:
        limit = f"must be at least {declaration.minimum:.12g}{unit}, not {value}"
        raise InputError(limit + _degrees_hint(value, declaration))
    if declaration.maximum is not None and value > declaration.maximum:
        limit = f"must be at most {declaration.maximum:.12g}{unit}, not {value}"
        raise InputError(limit + _degrees_hint(value, declaration))


def _degrees_hint(value: float, declaration: Declaration) -> str:
    radians = math.radians(value)
    fits = (declaration.minimum or 0.0) <= radians <= (declaration.maximum or 0.0)
    if fits and declaration.unit.startswith("rad"):
        return f"; if that is in degrees, write {radians:.4g}"
    return ""


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    return f"the text {shortened(value)!r}" if isinstance(value, str) else reprlib.repr(value)
