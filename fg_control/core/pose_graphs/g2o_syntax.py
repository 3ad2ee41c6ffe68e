"""Splits a g2o file into checked lines, by tag."""

import logging
import os
from array import array
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fg_control.core.pose_graphs.g2o_tags import EQUIVALENCE, FIX, SPATIAL, TAGS, coordinates_from
from fg_control.core.text import FilePath, read_lines
from fg_control.errors import InputError
from fg_control.records import Array

MOST_BYTES = 1_000_000_000
MOST_LINES = 5_000_000
_ID_DIGITS = 20
# Far beyond any measurement, and still safe to multiply.
_LARGEST = 1e60
_COUNTS = {name: (tag.id_count, tag.field_count) for name, tag in TAGS.items()}
_COUNTS[EQUIVALENCE] = (2, 2)
_UNIT_INFORMATION = [str(entry) for entry in np.eye(6, dtype=int)[np.triu_indices(6)]]

_logger = logging.getLogger(__name__)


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
    """The lines of each tag that occurs. Blank lines and # comments are passed over."""
    _check_file(path)
    found: dict[str, Lines] = {}
    rows: dict[str, Any] = {}
    length = fixed_count = 0
    for number, text in read_lines(path):
        # A pipe shows its size only as it is read.
        length += len(text)
        _check_size(path, length, number + fixed_count)
        name, *fields = text.partition("#")[0].split() or [""]
        if not name:
            continue
        try:
            ids, values = _fields(name, fields)
        except InputError as error:
            raise line_error(path, number, str(error)) from None
        if name not in found:
            found[name], rows[name] = Lines(), array("d")
        found[name].numbers.append(number)
        found[name].ids.append(ids)
        rows[name].extend(values)
        fixed_count += len(ids) - 1 if name == FIX else 0
    if passed := found.pop(EQUIVALENCE, None):
        _logger.warning("%s: %d EQUIV lines are left out, as in GTSAM", path, len(passed.ids))
    for name in [name for name in found if name != FIX]:
        lines, tag = found[name], TAGS[name]
        table = np.frombuffer(rows[name]).reshape(len(lines.ids), -1)
        refuse(path, lines, ~(np.abs(table) < _LARGEST), "a number is NaN or too large")
        if tag.value is SPATIAL and not tag.has_rpy:
            is_zero = np.linalg.norm(table[:, 3:7], axis=1) < 1e-9
            refuse(path, lines, is_zero, "a quaternion of length zero is no rotation")
        lines.coordinates = coordinates_from(tag, table[:, : tag.value_count])
        lines.rest = table[:, tag.value_count :]
    return found


def _check_file(path: FilePath) -> None:
    """Counting lines takes a hundredth of the time of reading them."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return
    _check_size(path, os.path.getsize(path), 0)
    feeds = returns = 0
    with open(path, "rb") as stream:
        for chunk in iter(partial(stream.read, 1 << 20), b""):
            feeds += chunk.count(b"\n")
            returns += 0 if feeds else chunk.count(b"\r")
            _check_size(path, 0, max(feeds, returns))


def _check_size(path: FilePath, size: int, line_count: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MOST_BYTES / 1e9:g} GB")
    if line_count > MOST_LINES:
        raise InputError(f"{path}: is longer than the limit of {MOST_LINES:,} lines")


def _fields(name: str, fields: list[str]) -> tuple[tuple[int, ...], list[float]]:
    if name == FIX:
        if not fields:
            raise InputError("FIX needs the ids of one or more vertices")
        return tuple(map(_id, fields)), []
    if name not in _COUNTS:
        raise InputError(f"unknown tag {name[:40]!r}. Known are {', '.join([*_COUNTS, FIX])}")
    id_count, field_count = _COUNTS[name]
    if name == "EDGE3" and len(fields) == field_count - len(_UNIT_INFORMATION):
        fields += _UNIT_INFORMATION
    if len(fields) != field_count:
        raise InputError(f"{name} needs {field_count} numbers, not {len(fields)}")
    return tuple(map(_id, fields[:id_count])), _floats(fields[id_count:])


def _id(text: str) -> int:
    is_whole = text.isascii() and text.isdigit()
    if is_whole and len(text) <= _ID_DIGITS:
        return int(text)
    cause = "is too long" if is_whole else "is not an id, which is a whole number from 0 up"
    raise InputError(f"{text[:40]!r} {cause}. The largest id is {'9' * _ID_DIGITS}")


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


def refuse(path: FilePath, lines: Lines, is_bad: Array, cause: str) -> None:
    """Name the first line that has a mark in its row of `is_bad`."""
    if is_bad.any():
        raise line_error(path, lines.numbers[np.argwhere(is_bad)[0, 0]], cause)
