"""Parses ROS parameter YAML into entries that remember their line.

Values are typed by the rules of ROS, not those of PyYAML, so that a file means the same to both:
`1e-3` is a number, `y` is true, and `12:30` is text.
"""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, cast

import yaml

from fg_control.core.text import FilePath, read_lines, shortened
from fg_control.errors import InputError
from fg_control.parameters.spelling import similarity
from fg_control.parameters.values import LONGEST_KEY

SECTION_KEY = "ros__parameters"
MOST_CHARACTERS = 16_000_000
MOST_LINES = 500_000
MOST_VALUES = 500_000
MOST_KEYS = 50_000
MOST_SECTIONS = 1000
DEEPEST = 32

# libyaml is twenty times as fast. PyYAML's own parser is more lenient, and explains better.
_FAST_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_SMALL_FILE = 100_000
# Enough for the greatest float, written out.
_LONGEST_NUMBER = 400
_DEPTH_RULE = f"is nested deeper than the limit of {DEEPEST} levels"
_KEY_RULE = f"a key is over the limit of {LONGEST_KEY} characters"
_BOOLEANS = {
    spelling: value
    for value, words in ((True, "y yes true on"), (False, "n no false off"))
    for word in words.split()
    for spelling in (word, word.title(), word.upper())
}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99}|0[xX][0-9a-fA-F]+)")
_FLOAT = re.compile(r"[-+]?(?!0\d+$)(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_NOT_FINITE = re.compile(r"([-+]?)\.?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
# A quotation that is left open runs to the end of the line, so that no text is scanned twice.
_QUOTED = re.compile(r"""((?<!\w)"[^"\\]*(?:\\.[^"\\]*)*"?|(?<!\w)'[^']*'?)""")
_PLAIN_SPACES = str.maketrans("\t\xa0", "  ")
_COMMA_NUMBER = re.compile(r"\s*[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?\s*")


class Entry(NamedTuple):
    """One key of a file. `fault` is reported only if the entry is used."""

    section: str
    name: str
    value: Any
    place: str
    fault: str = ""
    # From an unedited file whose writer has given all the warnings that are due.
    is_reviewed: bool = False


def review_mark(text: str) -> str:
    """The first line of a reviewed file. Any edit of the `text` below it makes it void."""
    return f"# Checked by fg_control: {zlib.crc32(text.encode()):08x}\n"


def parse(path: FilePath) -> list[Entry]:
    """The entries of a file, in its order."""
    text = _with_plain_spaces(path)
    try:
        try:
            return _Parser(path, text, _FAST_LOADER).entries()
        except yaml.YAMLError:
            if len(text) > _SMALL_FILE:
                raise
            return _Parser(path, text, yaml.BaseLoader).entries()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(path, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(max(int(error.character), 0)))) + 1
        raise InputError(f"{path}, line {line}: holds a control character") from None


def _with_plain_spaces(path: FilePath) -> str:
    """Tabs and no-break spaces as spaces, unless the depth of a line depends on a tab's width."""
    lines, size = [], 0
    indented_with: set[str] = set()
    for number, line in read_lines(path, MOST_CHARACTERS):
        size += len(line) + 1
        if size > MOST_CHARACTERS or number > MOST_LINES:
            raise InputError(
                f"{path}, line {number}: a parameter file is limited to {MOST_CHARACTERS:,} "
                f"characters in {MOST_LINES:,} lines"
            )
        content = line.lstrip(" \t\xa0")
        if ":" in content and re.match(r"[^#]*:(\s|$)", content):
            indented_with.update(line[: -len(content)].replace("\xa0", " "))
            if len(indented_with) > 1:
                raise InputError(
                    f"{path}, line {number}: the indentation mixes tabs and spaces; use spaces"
                )
        if "\t" in line or "\xa0" in line:
            parts = _QUOTED.split(line, MOST_VALUES)
            parts[::2] = [part.translate(_PLAIN_SPACES) for part in parts[::2]]
            line = "".join(parts)
        lines.append(line)
    return "\n".join(lines) + "\n"


def _syntax_message(path: FilePath, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    # YAML itself gives up on a key of over 1024 characters, and blames the colon.
    is_far = error.problem_mark and error.problem_mark.column > 1024
    if is_far and re.search("mapping values|expected ':'", str(error.problem)):
        return f"{path}, line {line}: {_KEY_RULE}"
    if "nesting depth" in str(error.problem):
        return f"{path}, line {line}: {_DEPTH_RULE}"
    message = f"{path}, line {line}: not valid YAML: {shortened(str(error.problem), 200)}"
    if error.context and error.context_mark:
        return f"{message} ({error.context} from line {error.context_mark.line + 1})"
    if "mapping values" in str(error.problem):
        return f"{message} (check the colon and the indentation here and in the line above)"
    return message


@dataclass(slots=True)
class _Node:
    """A scalar, or a list or a mapping with its `children`: a mapping's keys and values in turn."""

    line: int
    text: str = ""
    # A scalar without quotes, or a list in brackets.
    is_plain: bool = False
    # No space parts it from the comma before it.
    is_tight: bool = False
    children: list["_Node"] | None = None
    is_mapping: bool = False

    @property
    def is_blank(self) -> bool:
        return self.children is None and not self.text


class _Parser:
    def __init__(self, path: FilePath, text: str, loader: Any) -> None:
        self._path = path
        first_line, _, rest = text.partition("\n")
        self._is_reviewed = f"{first_line}\n" == review_mark(rest)
        self._first_lines: dict[tuple[str, str], int] = {}
        self._section_count = self._key_count = 0
        self._documents = self._compose(yaml.parse(text, loader))

    def entries(self) -> list[Entry]:
        return [entry for each in self._documents for entry in self._sections(each, "", each)]

    def _compose(self, events: Iterator[Any]) -> list[_Node]:
        """Not left to PyYAML, which would follow any depth and any size."""
        open_lists: list[list[_Node]] = [[]]
        end = 0
        try:
            for count, event in enumerate(events):
                mark: Any = event.start_mark
                node = _Node(mark.line + 1)
                if isinstance(event, yaml.ScalarEvent):
                    node.text, node.is_plain = event.value, not event.style
                    node.is_tight, end = mark.index == end + 1, cast(Any, event.end_mark).index
                    open_lists[-1].append(node)
                elif isinstance(event, yaml.CollectionStartEvent):
                    node.children, node.is_plain = [], bool(event.flow_style)
                    node.is_mapping = isinstance(event, yaml.MappingStartEvent)
                    open_lists[-1].append(node)
                    open_lists.append(node.children)
                    if len(open_lists) > DEEPEST + 1:
                        self._refuse(node, _DEPTH_RULE)
                elif isinstance(event, yaml.CollectionEndEvent):
                    open_lists.pop()
                elif isinstance(event, yaml.AliasEvent):
                    self._refuse(node, "not valid YAML: ROS does not read aliases")
                if count > MOST_VALUES:
                    self._refuse(node, f"the file is over the limit of {MOST_VALUES:,} values")
        except InputError:
            raise
        except (ValueError, OverflowError):  # An escape such as "\UFFFFFFFF"
            raise InputError(f"{self._path}: not valid YAML: a number is too large") from None
        return open_lists[0]

    def _sections(self, node: _Node, section: str, origin: _Node) -> Iterator[Entry]:
        """Descend through namespaces to each `ros__parameters`."""
        if node.is_blank:
            return
        if not node.is_mapping:
            self._refuse(
                origin,
                f"a value outside any {SECTION_KEY}; a parameter file has a node's name, under it "
                f"'{SECTION_KEY}:', and under that the parameters",
            )
        for name, key, value in self._pairs(node, section):
            if name == SECTION_KEY:
                if not section:
                    self._refuse(key, "needs a node's name, or /**, above it")
                if not value.is_blank:
                    yield from self._entries(value, section, "")
                continue
            self._section_count += 1
            if self._section_count > MOST_SECTIONS:
                self._refuse(key, f"the file is over the limit of {MOST_SECTIONS:,} sections")
            if similarity(name, SECTION_KEY) > 0.85:
                self._refuse(key, f"{name} should be {SECTION_KEY}")
            inner = f"{section.rstrip('/')}/{name.lstrip('/')}" if section else name
            yield from self._sections(value, inner, key)

    def _entries(self, node: _Node, section: str, prefix: str) -> Iterator[Entry]:
        for name, key, inner in self._pairs(node, prefix):
            if inner.is_mapping:
                yield from self._entries(inner, section, f"{prefix}{name}.")
                continue
            identity, line = (section.lstrip("/"), prefix + name), key.line
            value, fault = _value(inner)
            if identity in self._first_lines:
                fault = f"is set twice, first in line {self._first_lines[identity]}"
            self._first_lines.setdefault(identity, line)
            place = f"{self._path}, line {line}"
            yield Entry(section, prefix + name, value, place, fault, self._is_reviewed)

    def _pairs(self, node: _Node, prefix: str) -> Iterator[tuple[str, _Node, _Node]]:
        if node.children is None or not node.is_mapping:
            self._refuse(node, "expected 'name: value', with the space")
        for key, value in zip(node.children[::2], node.children[1::2], strict=True):
            self._key_count += 1
            if self._key_count > MOST_KEYS:
                self._refuse(key, f"the file is over the limit of {MOST_KEYS:,} keys")
            if key.children is not None:
                self._refuse(key, "a key must be a plain name")
            if len(prefix) + len(key.text) > LONGEST_KEY:
                self._refuse(key, _KEY_RULE)
            yield key.text, key, value

    def _refuse(self, node: _Node, cause: str) -> NoReturn:
        raise InputError(f"{self._path}, line {node.line}: {cause}")


def _value(node: _Node) -> tuple[Any, str]:
    """A scalar or a list, and what is wrong with it."""
    if node.children is None:
        return (_typed(node.text) if node.is_plain else node.text), ""
    if node.is_mapping:
        return {}, ""  # In a list, where it is refused.
    source = _flow_source(node.children) if node.is_plain else ""
    if ";" in source and all(map(_COMMA_NUMBER.fullmatch, items := source.split(";", MOST_VALUES))):
        return [_typed(item.strip()) for item in items], ""
    values = [_value(child)[0] for child in node.children]
    is_uneven = ", " in source and re.search(r"\d,\d", source)
    if is_uneven and all(map(_COMMA_NUMBER.fullmatch, source.split(", "))):
        advice = "use decimal points, and a space after every comma"
        return values, f"[{shortened(source)}] may hold decimal commas; {advice}"
    return values, ""


def _flow_source(items: list[_Node]) -> str:
    """How a list of plain scalars was written between its brackets, or else nothing."""
    if not all(item.is_plain and item.children is None for item in items):
        return ""
    return "".join(("," if item.is_tight else ", ") + item.text for item in items).lstrip(", ")


def _typed(text: str) -> Any:
    if not text:
        return None
    if len(text) > _LONGEST_NUMBER:
        return text
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    if _INTEGER.fullmatch(text):
        return int(text, 0)
    if _FLOAT.fullmatch(text):
        return float(text)
    if match := _NOT_FINITE.fullmatch(text):
        return float(match[1] + match[2])
    return text
