"""Reads and writes ROS parameter files."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import yaml

from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.parameters import catalog
from fg_control.parameters.checking import ParameterError
from fg_control.parameters.effects import Warn, applied, log_warning, worded
from fg_control.parameters.sections import entries_for
from fg_control.parameters.sources import Layer, Params, find_parameter_file, layers_of
from fg_control.parameters.syntax import MOST_SECTIONS, SECTION_KEY, Entry, parse, review_mark
from fg_control.parameters.values import Parameters, UnknownParameterError, file_parameters


def load(
    kind: type[Parameters], node_name: str, *layers: FilePath | Layer, warn: Warn | None = None
) -> Parameters:
    """The defaults of `kind` under the layers' values for one node. Later layers win.

    `node_name` is a full name (`/uav1/mpc`), or a bare one (`mpc`) for any namespace. What has
    no effect is told to `warn`, or else logged.
    """
    changes: list[dict[str, Any]] = []
    last: dict[str, Entry] = {}
    for layer in layers:
        path = None if isinstance(layer, list) else find_parameter_file(layer)
        entries, unread = entries_for(
            kind, node_name, layer if isinstance(layer, list) else parse(path or layer)
        )
        for text in unread:
            if warn or path is None:
                (warn or log_warning)(text)
            else:
                _log_once(text, path.stat().st_mtime_ns)
        changes.append({entry.name: _value(kind, entry, path) for entry in entries})
        last |= {entry.name: entry for entry in entries}
    places = {name: entry.place for name, entry in last.items()}
    try:
        params, remarks = applied(kind(), changes)
    except UnknownParameterError as error:
        raise InputError(f"{places[error.name]}: {catalog.with_owner(error)}") from None
    except InputError as error:
        names = ("params" if isinstance(layer, list) else str(layer) for layer in layers)
        raise InputError(f"{_place_of(error, places) or ', '.join(names)}: {error}") from None
    for text in worded([each for each in remarks if not last[each.name].is_reviewed], places):
        (warn or log_warning)(text)
    return params


@functools.lru_cache(MOST_SECTIONS)
def _log_once(text: str, file_version: int) -> None:
    """A file is loaded for one node after the other, and each finds the same unread sections."""
    log_warning(text)


def parameters_of(
    kind: type[Parameters], node: str, params: Params | Parameters, warn: Warn | None = None
) -> Parameters:
    """What a public `params` argument means for one node."""
    if isinstance(params, kind):
        return params
    return load(kind, node, *layers_of(cast(Params, params), node), warn=warn)


def write_parameter_file(
    path: FilePath, sections: Mapping[str, Mapping[str, Any]], *, is_reviewed: bool = False
) -> None:
    """Write `{node: {dotted name: value}}` so that both ROS and `load` read it back.

    `is_reviewed` is for passing on values that came from `load`: nodes do not warn of them again.
    """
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
        width=2**30,
    )
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        partial.write_text(review_mark(text) + text if is_reviewed else text, encoding="utf-8")
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    finally:
        if partial.exists():
            partial.unlink()


def _value(kind: type, entry: Entry, file: Path | None) -> Any:
    if entry.fault:
        raise InputError(f"{entry.place}: {entry.name}: {entry.fault}")
    if entry.name not in file_parameters(kind) or not isinstance(entry.value, list | tuple):
        return entry.value
    # The nodes are started elsewhere, and from a file of their own.
    folder = (Path() if file is None else file.parent).absolute()
    return [
        str(folder / os.path.expanduser(item)) if _is_python_file(item) else item
        for item in entry.value
    ]


def _is_python_file(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) and str(item).endswith(".py")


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


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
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
