"""Decides which entries of a parameter file are meant for a node."""

import logging
import re

from fg_control.errors import InputError
from fg_control.parameters import catalog
from fg_control.parameters.spelling import nearest, similarity
from fg_control.parameters.syntax import Entry
from fg_control.parameters.values import accepts, possible_names

_WILDCARDS = {"*": "/[^/]+", "**": "(/[^/]+)*"}

_logger = logging.getLogger(__name__)


def entries_for(kind: type, node_name: str, entries: list[Entry]) -> list[Entry]:
    """The entries that the node must accept, weakest first.

    A full name such as `/uav1/mpc` is matched as ROS does it. A bare name such as `mpc` takes
    the namespace that the file uses.
    """
    base_name = _base_name(node_name)
    entries = [entry for entry in entries if not catalog.is_ros_parameter(entry.name)]
    _refuse_misspelt_nodes(entries, {**catalog.node_parameters(), base_name: kind})
    if "/" not in node_name:
        node_name = f"{_namespace(kind, base_name, entries)}/{base_name}"
    addressed = [entry for entry in entries if _matches(entry.section, node_name)]
    if all(_base_name(entry.section) in _WILDCARDS for entry in addressed):
        _warn_of_ignored_section(kind, node_name, entries)
    sections = list(dict.fromkeys(entry.section for entry in addressed))
    addressed.sort(key=lambda entry: sections.index(entry.section))
    return [entry for entry in addressed if _must_accept(kind, entry)]


def _base_name(name: str) -> str:
    return name.rpartition("/")[2]


def _matches(section: str, node_name: str) -> bool:
    parts = section.strip("/").split("/")
    pattern = "".join(_WILDCARDS.get(part, f"/{re.escape(part)}") for part in parts)
    return re.fullmatch(pattern, "/" + node_name.strip("/")) is not None


def _must_accept(kind: type, entry: Entry) -> bool:
    if _base_name(entry.section) not in _WILDCARDS or accepts(kind, entry.name):
        return True
    if catalog.owners(entry.name):
        return False
    kinds = [kind, *catalog.node_parameters().values()]
    known = [name for other in kinds for name in possible_names(other, entry.name)]
    raise InputError(
        f"{entry.place}: {entry.name}: no node of fg_control has such a parameter; "
        f"the nearest is {nearest(entry.name, known)}"
    )


def _namespace(kind: type, base_name: str, entries: list[Entry]) -> str:
    found: dict[str, Entry] = {}
    for entry in entries:
        *parts, last = entry.section.strip("/").split("/")
        anywhere = [*parts, last][0] == "**"
        if not anywhere and (
            last == base_name or (last in _WILDCARDS and accepts(kind, entry.name))
        ):
            found.setdefault("".join(f"/{part}" for part in parts if part != "**"), entry)
    if not found or "" in found:
        return ""
    names = [space for space in found if "*" not in space] or list(found)
    if len(names) > 1:
        raise InputError(
            f"{found[names[1]].place}: {base_name} is set up in several namespaces "
            f"({', '.join(names)}); give a file with one of them"
        )
    return names[0]


def _refuse_misspelt_nodes(entries: list[Entry], kinds: dict[str, type]) -> None:
    for entry in entries:
        name = _base_name(entry.section)
        if name in kinds:
            continue
        node = nearest(name, kinds)
        if re.search(rf"(^|_){re.escape(node)}($|[_\d])", name):
            continue  # One of ours under another name, such as mpc_2.
        # A loose likeness alone proves nothing: `mpu` may well be an IMU driver.
        if similarity(name, node) > (0.6 if accepts(kinds[node], entry.name) else 0.85):
            raise InputError(f"{entry.place}: no node is called {name}; the nearest is {node}")


def _warn_of_ignored_section(kind: type, node_name: str, entries: list[Entry]) -> None:
    base_name = _base_name(node_name)
    others = {*catalog.node_parameters(), *_WILDCARDS} - {base_name}
    for entry in entries:
        if base_name in _base_name(entry.section) or (
            _base_name(entry.section) not in others
            and all(
                accepts(kind, other.name) for other in entries if other.section == entry.section
            )
        ):
            _logger.warning(
                "%s: section %s does not apply to the node %s; /**/%s would",
                *(entry.place, entry.section, node_name, base_name),
            )
            return
