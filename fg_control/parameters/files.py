"""Reads and writes ROS parameter files."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.parameters.checking import ParameterError
from fg_control.parameters.sections import entries_for
from fg_control.parameters.syntax import SECTION_KEY, Entry, parse
from fg_control.parameters.values import Parameters, updated


def load(kind: type[Parameters], node_name: str, *paths: FilePath) -> Parameters:
    """The defaults of `kind` under the files' values for one node. Later files win.

    `node_name` is a full name (`/uav1/mpc`), or a bare one (`mpc`) for any namespace.
    """
    changes: dict[str, Any] = {}
    places: dict[str, str] = {}
    for path in paths:
        for entry in entries_for(kind, node_name, parse(path)):
            changes[entry.name], places[entry.name] = _value(entry), entry.place
    try:
        return updated(kind(), changes)
    except InputError as error:
        place = _place_of(error, places) or ", ".join(map(str, paths))
        raise InputError(f"{place}: {error}") from None


def write_parameter_file(path: FilePath, sections: Mapping[str, Mapping[str, Any]]) -> None:
    """Write `{node: {dotted name: value}}` so that both ROS and `load` read it back."""
    document = {
        node: {SECTION_KEY: {name: _writable(value) for name, value in values.items()}}
        for node, values in sections.items()
        if values
    }
    text = yaml.dump(
        # ROS refuses a file that has no section.
        document or {"/**": {SECTION_KEY: {}}},
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        width=sys.maxsize,
    )
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    finally:
        if partial.exists():
            partial.unlink()


def _value(entry: Entry) -> Any:
    if entry.fault:
        raise InputError(f"{entry.place}: {entry.name}: {entry.fault}")
    return entry.value


def _place_of(error: InputError, places: dict[str, str]) -> str | None:
    """The line at fault. For a rule that spans keys, that of a key which the message names."""
    scope = error.name if isinstance(error, ParameterError) else ""
    if scope in places:
        return places[scope]
    inside = [name for name in places if name.startswith(scope)]
    named = [name for name in inside if name.rpartition(".")[2] in str(error)]
    candidates = named or (inside if scope else [])
    return places[candidates[-1]] if candidates else None


class _Text(str):
    """A value to be quoted, or ROS would read `y` as a boolean and `1e3` as a number."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(
    _Text, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)
_Dumper.add_representer(
    list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True)
)


def _writable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        # ROS wants one type in a list, and has no empty one.
        items = [_writable(item) for item in value] or [_Text("")]
        if any(isinstance(item, float) for item in items):
            return [float(item) if type(item) is int else item for item in items]
        return items
    return _Text(value) if isinstance(value, str) else value
