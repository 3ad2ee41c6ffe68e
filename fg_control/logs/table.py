"""Tables of numbers as loggers, people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from itertools import islice
from pathlib import Path

from fg_control.core.text import read_lines
from fg_control.errors import InputError
from fg_control.logs.recording import Warn
from fg_control.logs.recovery import written_size

LONGEST_FIELD = 100_000
MOST_COLUMNS = 20_000

_WHITESPACE = " "
# The comma comes after those that go with decimal commas, and spaces may pad any of the others.
_DELIMITERS = (";", "\t", "|", ",", _WHITESPACE)
# A spreadsheet's #N/A and #DIV/0! are no comments.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|```")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'’\xa0\u202f]\d{3})+([.,]\d+)?")
_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d{1,4})?|nan|inf)", re.IGNORECASE | re.ASCII
)
_HAS_CONTENT = re.compile(r"[^\s,;|\"]")
_MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none"})
_FEWEST_NUMBERS = 3
_HEAD_LINES = 300
_HEAD_CHARACTERS = 1_000_000
_MOST_STAMP_DIGITS = 19


class Table:
    """A file's layout, found from its first lines, and its rows as a stream."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.path = path
        self._warn = warn
        self._decimal_mark = ""
        head = self._head()
        index, delimiter = _start_of_data(path, head)
        self._delimiter, self.first_line, self._preamble = delimiter, head[index][0], head[:index]
        rows = [_split(line, delimiter) for _, line in head[index:]]
        self.width = len(rows[0])
        self._padded_width = self.width
        # Each row holds one topic, and leaves the columns of the others empty.
        self._is_sparse = False
        filled = (index for row in rows for index, text in enumerate(row[: self.width]) if text)
        self.width = max(filled, default=0) + 1
        self._shortest_ending = min((_ending(row[-1]) for row in rows[:-1]), default=0)
        self.estimated_rows = path.stat().st_size // (len(head[index][1]) + 1)

    def headings(self) -> Iterator[tuple[int, list[str]]]:
        """The lines above the data, nearest first, each split in every way."""
        for number, line in reversed(self._preamble):
            for delimiter in dict.fromkeys((self._delimiter, *_DELIMITERS)):
                yield number, _names(line, delimiter)

    def widen_to(self, width: int, is_sparse: bool) -> bool:
        """Take in last columns that are empty in the first rows, if the rows reach that far."""
        if fits := self.width <= width <= self._padded_width:
            self.width, self._is_sparse = width, is_sparse
        return fits

    def rows(
        self, exact: Sequence[int], columns: Sequence[int], keeps_holes: bool = False
    ) -> Iterator[tuple[int, list[Decimal], list[float]]]:
        """Each row's line number, its `exact` columns with every digit, and its other `columns`."""
        titles = {line for _, line in self._preamble}
        skipped, first_skipped = 0, 0
        for number, line, is_last in self._data_lines():
            if line in titles:
                continue
            may_be_cut = is_last and not _ends_with_newline(self.path)
            try:
                fields = self._fields(number, line)
                if self._is_sparse and not any(fields[index] for index in columns):
                    continue
                if may_be_cut and _ending(fields[-1]) < self._shortest_ending:
                    raise InputError("the last number is shorter than any above it")
                stamps, values = self._numbers(number, fields, exact, columns)
            except InputError:
                if not may_be_cut:
                    raise
                self._warn(
                    f"{self.path}, line {number}: cut off within this row, which is left out"
                )
                break
            if (keeps_holes or math.isfinite(sum(values))) and all(
                stamp.is_finite() for stamp in stamps
            ):
                if any(stamp.adjusted() > _MOST_STAMP_DIGITS for stamp in stamps if stamp):
                    raise self.error(number, f"the stamp {stamps[0]:.6g} is out of range")
                yield number, stamps, values
            else:
                skipped, first_skipped = skipped + 1, first_skipped or number
        if skipped:
            self._warn(
                f"{self.path}, line {first_skipped}: a value is missing or not finite; "
                f"{skipped} such rows are left out"
            )

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def _head(self) -> list[tuple[int, str]]:
        head, size = [], 0
        for number, line in islice(self._lines(), _HEAD_LINES):
            if max(map(line.count, _DELIMITERS[:-1])) >= MOST_COLUMNS or (
                len(line.split(None, MOST_COLUMNS)) > MOST_COLUMNS
            ):
                raise self.error(number, f"is over the limit of {MOST_COLUMNS:,} columns")
            head.append((number, line))
            if (size := size + len(line)) > _HEAD_CHARACTERS:
                break
        return head

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, line in read_lines(self.path):
            if _HAS_CONTENT.search(line):
                yield number, line.strip(" ")

    def _data_lines(self) -> Iterator[tuple[int, str, bool]]:
        held = None
        for number, line in self._lines():
            if number >= self.first_line:
                if held:
                    yield *held, False
                held = None if _COMMENT.match(line) else (number, line)
        if held:
            yield *held, True

    def _fields(self, number: int, line: str) -> list[str]:
        fields = _split(line, self._delimiter)
        if len(line) > LONGEST_FIELD and max(map(len, fields)) > LONGEST_FIELD:
            raise self.error(number, f"a field is over the limit of {LONGEST_FIELD:,} characters")
        if len(fields) < self.width or any(fields[self._padded_width :]):
            raise self.error(
                number, f"{len(fields)} columns, where line {self.first_line} has {self.width}"
            )
        return fields

    def _numbers(
        self, number: int, fields: list[str], exact: Sequence[int], columns: Sequence[int]
    ) -> tuple[list[Decimal], list[float]]:
        if self._decimal_mark == ".":
            try:
                return [Decimal(fields[i]) for i in exact], [float(fields[i]) for i in columns]
            except (ValueError, InvalidOperation):
                pass
        texts = [self._plain_number(number, i, fields[i]) for i in (*exact, *columns)]
        return [Decimal(t) for t in texts[: len(exact)]], [float(t) for t in texts[len(exact) :]]

    def _plain_number(self, number: int, column: int, field: str) -> str:
        text = _plain_signs(field)
        if text.lower() in _MISSING:
            return "nan"
        if not _NUMBER.fullmatch(text):
            hint = "; save it without digit grouping" if _GROUPED.fullmatch(text) else ""
            raise self.error(number, f"{field[:40]!r} in column {column + 1} is not a number{hint}")
        mark = "," if "," in text else "." if "." in text else self._decimal_mark
        if self._decimal_mark not in ("", mark):
            raise self.error(
                number,
                f"{field[:40]!r} in column {column + 1} is ambiguous, since those before it have "
                f"{self._decimal_mark!r} as decimal mark; save it without digit grouping",
            )
        self._decimal_mark = mark
        return text.replace(",", ".")


def _split(line: str, delimiter: str) -> list[str]:
    fields = line.split(None if delimiter == _WHITESPACE else delimiter)
    if '"' in line:
        with suppress(csv.Error):  # A field over its limit, which is above ours.
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [field.strip() for field in fields] or [""]


def _names(line: str, delimiter: str) -> list[str]:
    """What stands in brackets belongs to the name before it: `time [s]`, `covariance[0,1]`."""
    text = line.lstrip("/ ") if line.startswith("//") else line.lstrip("#% ")
    if delimiter == _WHITESPACE and '"' not in text:
        return re.findall(r"[^\s\[(]+(?:\s?\s?[\[(][^\])\[(]*[\])])?", text)
    return _split(re.sub(r"(\[\d+)[,;](\d+\])", r"\1 \2", text), delimiter)


def _plain_signs(field: str) -> str:
    """Without typeset minus signs, and the marks that keep a spreadsheet from rounding."""
    return field.replace("\u2212", "-").lstrip("='").strip('"')


def _start_of_data(path: Path, head: list[tuple[int, str]]) -> tuple[int, str]:
    """Which of the lines is the first row, and its delimiter."""
    for index, (_, line) in enumerate(head):
        if delimiter := _delimiter_of_data(line):
            # A broken first row must be reported, and not pass for a title.
            width = len(_split(line, delimiter))
            while index and not _COMMENT.match(head[index - 1][1]):
                above = _split(head[index - 1][1], delimiter)
                if len(above) != width or not any(map(_NUMBER.fullmatch, above)):
                    break
                index -= 1
            return index, delimiter
    where = f"{path}, line {head[-1][0]}" if head else str(path)
    raise InputError(f"{where}: no row of numbers up to here; expected a CSV or TUM table")


def _delimiter_of_data(line: str) -> str | None:
    """The delimiter that leaves the fewest words among numbers, or None for a line of words."""
    words_left = {}
    for delimiter in () if _COMMENT.match(line) else _DELIMITERS:
        fields = [_plain_signs(field) for field in _split(line, delimiter) if field]
        numbers = sum(
            bool(_NUMBER.fullmatch(field) or _GROUPED.fullmatch(field)) for field in fields
        )
        if numbers >= _FEWEST_NUMBERS and numbers > len(fields) / 2:
            words_left[delimiter] = len(fields) - numbers
    return min(words_left, key=words_left.__getitem__, default=None)


def _ending(field: str) -> int:
    """How many characters follow the decimal mark. A cut number has fewer than its column."""
    return len(field.replace(",", ".").partition(".")[2])


def _ends_with_newline(path: Path) -> bool:
    with open(path, "rb") as file:
        file.seek(max(written_size(path) - 16, 0))
        return file.read(16).rstrip(b"\0\x1a ").endswith((b"\n", b"\r"))
