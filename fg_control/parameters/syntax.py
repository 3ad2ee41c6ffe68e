"""Parses ROS parameter YAML into entries that remember their line.

Values are typed by the rules of ROS, not those of PyYAML, so that a file means the same to both:
`1e-3` is a number, `y` is true, and `12:30` is text.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from fg_control.core.text import FilePath, read_lines
from fg_control.errors import InputError
from fg_control.parameters.spelling import similarity

SECTION_KEY = "ros__parameters"

_BOOLEANS = {
    spelling: value
    for value, words in ((True, "y yes true on"), (False, "n no false off"))
    for word in words.split()
    for spelling in (word, word.title(), word.upper())
}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99}|0[xX][0-9a-fA-F]+)")
_FLOAT = re.compile(r"[-+]?(?!0\d+$)(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NOT_FINITE = re.compile(r"([-+]?)\.?(nan|inf|infinity)", re.IGNORECASE)
_QUOTED_OR_ODD_SPACE = re.compile(r"""((?<!\w)"(?:\\.|[^"\\])*"|(?<!\w)'[^']*')|[\t\xa0]""")
_COMMA_NUMBER = r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?"
_SEMICOLON_LIST = re.compile(rf"\[\s*{_COMMA_NUMBER}(\s*;\s*{_COMMA_NUMBER})+\s*\]")
_DOUBTFUL_LIST = re.compile(rf"\[\s*{_COMMA_NUMBER}(,\s+{_COMMA_NUMBER})+\s*\]")


@dataclass(frozen=True)
class Entry:
    """One key of a file. `fault` is reported only if the entry is used."""

    section: str
    name: str
    value: Any
    place: str
    fault: str = ""


class _Loader(yaml.BaseLoader):
    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            mark = self.get_mark()
            raise yaml.MarkedYAMLError(problem="ROS does not read aliases", problem_mark=mark)
        return super().compose_node(parent, index)


def parse(path: FilePath) -> list[Entry]:
    """The entries of a file, in its order."""
    text = _with_plain_spaces(path)
    try:
        documents = list(yaml.compose_all(text, _Loader))
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(path, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: holds a control character") from None
    parser = _Parser(path, text)
    return [entry for document in documents for entry in parser.sections(document, "", document)]


def _with_plain_spaces(path: FilePath) -> str:
    """Tabs and no-break spaces as spaces, unless the depth of a line depends on a tab's width."""
    lines = []
    indented_with: set[str] = set()
    for number, line in read_lines(path):
        content = line.lstrip(" \t\xa0")
        if re.match(r"[^#]*:(\s|$)", content):
            indented_with.update(line[: -len(content)].replace("\xa0", " "))
            if len(indented_with) > 1:
                raise InputError(
                    f"{path}, line {number}: the indentation mixes tabs and spaces; use spaces"
                )
        lines.append(_QUOTED_OR_ODD_SPACE.sub(lambda match: match[1] or " ", line))
    return "\n".join(lines) + "\n"


def _syntax_message(path: FilePath, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    message = f"{path}, line {line}: not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        return f"{message} ({error.context} from line {error.context_mark.line + 1})"
    if "mapping values" in str(error.problem):
        return f"{message} (check the colon and the indentation here and in the line above)"
    return message


class _Parser:
    def __init__(self, path: FilePath, text: str) -> None:
        self._path = path
        self._text = text
        self._first_lines: dict[tuple[str, str], int] = {}

    def sections(self, node: yaml.Node, section: str, origin: yaml.Node) -> Iterator[Entry]:
        """Descend through namespaces to each `ros__parameters`."""
        if _is_blank(node):
            return
        if not isinstance(node, yaml.MappingNode):
            raise InputError(
                f"{self._place(origin)}: a value outside any {SECTION_KEY}; a parameter file has "
                f"a node's name, under it '{SECTION_KEY}:', and under that the parameters"
            )
        for name, key, value in self._pairs(node):
            if name == SECTION_KEY:
                if not section:
                    raise InputError(f"{self._place(key)}: needs a node's name, or /**, above it")
                if not _is_blank(value):
                    yield from self._entries(value, section, "")
            elif similarity(name, SECTION_KEY) > 0.85:
                raise InputError(f"{self._place(key)}: {name} should be {SECTION_KEY}")
            else:
                inner = f"{section.rstrip('/')}/{name.lstrip('/')}" if section else name
                yield from self.sections(value, inner, key)

    def _entries(self, node: yaml.Node, section: str, prefix: str) -> Iterator[Entry]:
        for name, key, value in self._pairs(node):
            if isinstance(value, yaml.MappingNode):
                yield from self._entries(value, section, f"{prefix}{name}.")
                continue
            identity = (section.lstrip("/"), prefix + name)
            fault = self._comma_fault(value)
            if identity in self._first_lines:
                fault = f"is set twice, first in line {self._first_lines[identity]}"
            self._first_lines.setdefault(identity, key.start_mark.line + 1)
            yield Entry(section, prefix + name, self._value(value), self._place(key), fault)

    def _pairs(self, node: yaml.Node) -> Iterator[tuple[str, yaml.Node, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode):
            raise InputError(f"{self._place(node)}: expected 'name: value', with the space")
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{self._place(key)}: a key must be a plain name")
            yield key.value, key, value

    def _value(self, node: yaml.Node) -> Any:
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _typed(node.value)
        if isinstance(node, yaml.MappingNode):
            return {name: self._value(value) for name, _, value in self._pairs(node)}
        source = self._source(node)
        if _SEMICOLON_LIST.fullmatch(source):
            return [_typed(item.strip()) for item in source[1:-1].split(";")]
        return [self._value(item) for item in node.value]

    def _comma_fault(self, node: yaml.Node) -> str:
        source = self._source(node)
        if _DOUBTFUL_LIST.fullmatch(source) and re.search(r"\d,\d", source):
            return (
                f"{source} may hold decimal commas; use decimal points, "
                "and a space after every comma"
            )
        return ""

    def _source(self, node: yaml.Node) -> str:
        return self._text[node.start_mark.index : node.end_mark.index]

    def _place(self, node: yaml.Node) -> str:
        return f"{self._path}, line {node.start_mark.line + 1}"


def _is_blank(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.value


def _typed(text: str) -> Any:
    if not text:
        return None
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    if _INTEGER.fullmatch(text):
        return int(text, 0)
    if _FLOAT.fullmatch(text):
        return float(text)
    if match := _NOT_FINITE.fullmatch(text):
        return float(match[1] + match[2])
    return text
