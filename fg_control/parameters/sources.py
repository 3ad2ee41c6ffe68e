"""The forms that `params` takes: a path, a shipped name, a mapping, or a list of these."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.parameters import catalog
from fg_control.parameters.spelling import nearest
from fg_control.parameters.syntax import DEEPEST, MOST_KEYS, SECTION_KEY, Entry

Params: TypeAlias = FilePath | Mapping[str, Any] | Sequence[FilePath | Mapping[str, Any]] | None
# A parameter file, or the entries that a mapping stands for.
Layer: TypeAlias = Path | list[Entry]

# A link to config/, so that its files are installed inside the package as well.
_SHIPPED = Path(__file__).with_name("shipped")


def shipped_configurations() -> dict[str, Path]:
    """The file of each shipped configuration, by name."""
    return {path.stem: path.resolve() for path in sorted(_SHIPPED.glob("*.yaml"))}


def find_parameter_file(name_or_path: FilePath) -> Path:
    """A file of the user's wins over a shipped configuration of that name."""
    if "\0" in str(name_or_path):
        raise InputError(f"{str(name_or_path)!r}: a path cannot hold a zero byte")
    # The shell leaves a ~ after := as it is.
    path, shipped = Path(os.path.expanduser(name_or_path)), shipped_configurations()
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if str(path) in shipped:
        return shipped[str(path)]
    if path.stem in shipped and not os.path.exists(path):
        raise InputError(f"{path}: no such file; the shipped configuration is called {path.stem}")
    if path.suffix or len(path.parts) != 1 or os.path.exists(path):
        return path
    raise InputError(
        f"{path}: no such file or shipped configuration; the nearest is "
        f"{nearest(path.name, shipped)}, of {', '.join(shipped)}"
    )


def layers_of(params: Params, node: str = "") -> list[Layer]:
    """Weakest first. A mapping's key is for the node that it begins with, or else for `node`.

    Without a `node`, it is for every node that has such a parameter.
    """
    given = [] if params is None else params if isinstance(params, list | tuple) else [params]
    layers: list[Layer] = []
    for each in given:
        if isinstance(each, Mapping):
            layers.append(_entries(each, node))
        elif isinstance(each, str | os.PathLike):
            layers.append(find_parameter_file(each))
        else:
            raise InputError(
                "params is a YAML path, a shipped configuration's name, a mapping, or a list of "
                f"these, not {type(each).__name__}"
            )
    return layers


def _entries(mapping: Mapping[Any, Any], node: str) -> list[Entry]:
    entries: dict[tuple[str, str], Entry] = {}
    for count, (name, value) in enumerate(_flat(mapping, ())):
        if count == MOST_KEYS:
            raise InputError(f"params: is over the limit of {MOST_KEYS:,} keys")
        entry = _entry(name, value, node)
        is_repeated = (entry.section, entry.name) in entries
        entries[entry.section, entry.name] = entry._replace(fault="is set twice" * is_repeated)
    return list(entries.values())


def _flat(mapping: Mapping[Any, Any], parents: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    if len(parents) > DEEPEST:
        raise InputError(
            f"params: {parents[0]} is nested deeper than the limit of {DEEPEST} levels"
        )
    for key, value in mapping.items():
        if not isinstance(key, str):
            raise InputError(f"params: a key must be text, not {key!r}")
        if isinstance(value, Mapping):
            yield from _flat(value, (*parents, key))
        else:
            yield ".".join((*parents, key)), value


def _entry(name: str, value: Any, node: str) -> Entry:
    section, is_ros_layout, rest = name.partition(f".{SECTION_KEY}.")
    if is_ros_layout:
        return Entry(section.replace(".", "/"), rest, value, "params")
    first, _, rest = name.partition(".")
    if rest and first.startswith("/"):
        return Entry(first, rest, value, "params")
    if rest and first in (*catalog.node_parameters(), catalog.SCENARIO):
        node, name = first, rest
    return Entry(f"/**/{node}" if node else "/**", name, value, "params")
