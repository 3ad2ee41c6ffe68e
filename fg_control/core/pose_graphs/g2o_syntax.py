"""Splits a g2o file into checked lines, by tag."""

from dataclasses import dataclass, field

import numpy as np

from fg_control.core.pose_graphs.g2o_tags import FIX, SPATIAL, TAGS, coordinates_from
from fg_control.core.text import FilePath, read_lines
from fg_control.errors import InputError
from fg_control.records import Array

# Far beyond any measurement, and still safe to multiply.
_LARGEST = 1e60


@dataclass
class Lines:
    """All the lines of one tag. `rest` has the numbers that follow each line's value."""

    numbers: list[int] = field(default_factory=list)
    ids: list[tuple[int, ...]] = field(default_factory=list)
    coordinates: Array = field(default_factory=lambda: np.empty(0))
    rest: Array = field(default_factory=lambda: np.empty(0))


def line_error(path: FilePath, number: int, cause: str) -> InputError:
    return InputError(f"{path}, line {number}: {cause}")


def parse(path: FilePath) -> dict[str, Lines]:
    """The lines of each tag that occurs. Only blank lines and # comments are passed over."""
    found: dict[str, Lines] = {}
    rows: dict[str, list[float]] = {}
    for number, text in read_lines(path):
        name, *fields = text.partition("#")[0].split() or [""]
        if not name:
            continue
        try:
            ids, values = _fields(name, fields)
        except InputError as error:
            raise line_error(path, number, str(error)) from None
        if name not in found:
            found[name], rows[name] = Lines(), []
        found[name].numbers.append(number)
        found[name].ids.append(ids)
        rows[name] += values
    for name in [name for name in found if name != FIX]:
        lines, tag = found[name], TAGS[name]
        table = np.reshape(rows[name], (len(lines.ids), -1))
        _refuse(
            path, lines, ~(np.abs(table) < _LARGEST).all(axis=1), "a number is NaN or too large"
        )
        if tag.value is SPATIAL:
            is_zero = np.linalg.norm(table[:, 3:7], axis=1) < 1e-9
            _refuse(path, lines, is_zero, "a quaternion of length zero is no rotation")
        lines.coordinates = coordinates_from(tag.value, table[:, : tag.value_count])
        lines.rest = table[:, tag.value_count :]
    return found


def _fields(name: str, fields: list[str]) -> tuple[tuple[int, ...], list[float]]:
    if name == FIX:
        if not fields:
            raise InputError("FIX needs the ids of one or more vertices")
        return tuple(map(_id, fields)), []
    if name not in TAGS:
        raise InputError(f"unknown tag {name[:40]!r}. Known are {', '.join([*TAGS, FIX])}")
    tag = TAGS[name]
    if len(fields) != tag.field_count:
        raise InputError(f"{name} needs {tag.field_count} numbers, not {len(fields)}")
    return tuple(map(_id, fields[: tag.id_count])), _floats(fields[tag.id_count :])


def _id(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 20):
        raise InputError(f"{text[:40]!r} is not an id, which is a whole number from 0 up")
    return int(text)


def _floats(texts: list[str]) -> list[float]:
    try:
        # Python alone would read 1_0 as ten.
        if "_" not in "".join(texts):
            return list(map(float, texts))
    except ValueError:
        pass
    if len(texts) > 1:
        return [value for text in texts for value in _floats([text])]
    hint = ". Write a decimal point, not a comma" if "," in texts[0] else ""
    raise InputError(f"{texts[0][:40]!r} is not a number{hint}")


def _refuse(path: FilePath, lines: Lines, is_bad: Array, cause: str) -> None:
    if is_bad.any():
        raise line_error(path, lines.numbers[is_bad.argmax()], cause)
