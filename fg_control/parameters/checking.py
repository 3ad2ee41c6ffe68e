"""Checks one value against its type and declaration."""

import math
import numbers
import re
from dataclasses import dataclass
from typing import Any, get_args, get_origin

from fg_control.errors import InputError
from fg_control.parameters.declaration import Declaration
from fg_control.parameters.spelling import nearest

_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_THOUSANDS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class ParameterError(InputError):
    """One parameter is at fault. `name` lets a file reader add the line."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"{name}: {cause}")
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
    if hasattr(value, "tolist"):  # NumPy values, and the arrays that rclpy hands out
        value = value.tolist()
    if value is None and kind.is_list and kind.length is None:  # How rclpy passes on []
        value = ()
    if value is None:
        raise ParameterError(name, "has no value")
    try:
        if kind.is_list:
            return tuple(_scalar(item, kind.element, declaration) for item in _items(value, kind))
        return _scalar(value, kind.element, declaration)
    except InputError as error:
        raise ParameterError(name, str(error)) from None


def _items(value: Any, kind: ValueType) -> list[Any]:
    if not isinstance(value, list | tuple):
        size = "" if kind.length is None else f" of {kind.length} values"
        raise InputError(f"must be a list{size} in square brackets, not {_shown(value)}")
    items = [item.tolist() if hasattr(item, "tolist") else item for item in value]
    if items == [""]:  # The usual stand-in for [], which has no type in ROS.
        items = []
    if any(isinstance(item, list | tuple | dict) for item in items):
        raise InputError("must be one flat list: ROS parameters cannot nest inside a list")
    if kind.length not in (None, len(items)):
        raise InputError(f"must have {kind.length} values, not {len(items)}: {_shown(items)}")
    return items


def _scalar(value: Any, element: type, declaration: Declaration) -> Any:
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
    if re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", text):
        raise InputError(f"must be a number, not {_shown(text)}; leave out the quotes")
    return text


def _check_range(value: float, declaration: Declaration) -> None:
    unit = f" {declaration.unit}" if declaration.unit else ""
    if declaration.above is not None and value <= declaration.above:
        raise InputError(f"must be above {declaration.above:.12g}{unit}, not {value}")
    if declaration.minimum is not None and value < declaration.minimum:
        raise InputError(f"must be at least {declaration.minimum:.12g}{unit}, not {value}")
    if declaration.maximum is not None and value > declaration.maximum:
        raise InputError(f"must be at most {declaration.maximum:.12g}{unit}, not {value}")


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"the text {value!r}" if isinstance(value, str) else str(value)
