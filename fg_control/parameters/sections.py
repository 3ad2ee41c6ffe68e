"""Decides which entries of a parameter file are meant for a node."""

import re
from collections.abc import Iterator
from itertools import groupby

from fg_control.errors import InputError
from fg_control.parameters import catalog
from fg_control.parameters.spelling import nearest, similarity
from fg_control.parameters.syntax import Entry
from fg_control.parameters.values import accepts, possible_names

Sections = dict[str, list[Entry]]

_WILDCARDS = {"*": "/[^/]+", "**": "(/[^/]+)*"}


def entries_for(kind: type, node_name: str, entries: list[Entry]) -> tuple[list[Entry], list[str]]:
    """The entries that the node must accept, weakest first, and warnings of unread sections.

    A full name such as `/uav1/mpc` is matched as ROS does it. A bare name such as `mpc` takes
    the namespace that the file uses.
    """
    base_name, is_bare = _base_name(node_name), "/" not in node_name
    sections: Sections = {}
    for entry in entries:
        if not catalog.is_ros_parameter(entry.name):
            sections.setdefault(entry.section, []).append(entry)
    _refuse_misspelt_nodes(sections, {**catalog.node_parameters(), base_name: kind})
    if is_bare:
        node_name = f"{_namespace(kind, base_name, sections)}/{base_name}"
    addressed = [name for name in sections if _matches(name, node_name)]
    others = {name: own for name, own in sections.items() if name not in addressed}
    # Where the node has a section of its very own, the others are those of other vehicles.
    is_one_of_many = not is_bare and any("*" not in name for name in addressed)
    warnings = [
        *([] if is_one_of_many else _missed_sections(kind, node_name, others)),
        *_unread_sections(others, is_bare),
    ]
    taken = [entry for name in addressed for entry in sections[name] if _must_accept(kind, entry)]
    return taken, warnings


def _base_name(name: str) -> str:
    return name.rpartition("/")[2]


def _matches(section: str, node_name: str) -> bool:
    # A run of ** means no more than one, and would make the pattern backtrack.
    runs = groupby(section.strip("/").split("/"))
    parts = [each for part, run in runs for each in ([part] if part == "**" else run)]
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


def _namespace(kind: type, base_name: str, sections: Sections) -> str:
    found: dict[str, Entry] = {}
    for name, entries in sections.items():
        *parts, last = name.strip("/").split("/")
        if [*parts, last][0] != "**" and _is_for(kind, base_name, entries):
            found.setdefault("".join(f"/{part}" for part in parts if part != "**"), entries[0])
    if not found or "" in found:
        return ""
    names = [space for space in found if "*" not in space] or list(found)
    if len(names) > 1:
        raise InputError(
            f"{found[names[1]].place}: {base_name} is set up in several namespaces "
            f"({', '.join(names)}); give a file with one of them"
        )
    return names[0]


def _is_for(kind: type, base_name: str, entries: list[Entry]) -> bool:
    """Whether a section is for such a node, in some namespace."""
    last = _base_name(entries[0].section.rstrip("/"))
    return last == base_name or (
        last in _WILDCARDS and any(accepts(kind, entry.name) for entry in entries)
    )


def _refuse_misspelt_nodes(sections: Sections, kinds: dict[str, type]) -> None:
    for section, entries in sections.items():
        name = _base_name(section)
        if name in kinds:
            continue
        node = nearest(name, kinds)
        if re.search(rf"(^|_){re.escape(node)}($|[_\d])", name):
            continue  # One of ours under another name, such as mpc_2.
        # A loose likeness alone proves nothing: `mpu` may well be an IMU driver.
        likeness = similarity(name, node)
        for entry in entries:
            if likeness > 0.85 or (likeness > 0.6 and accepts(kinds[node], entry.name)):
                raise InputError(f"{entry.place}: no node is called {name}; the nearest is {node}")


def _missed_sections(kind: type, node_name: str, sections: Sections) -> Iterator[str]:
    """Those that are for such a node, but not in its namespace or under its present name."""
    base_name = _base_name(node_name)
    usual_names = [name for name, own in catalog.node_parameters().items() if own is kind]
    for name, entries in sections.items():
        if any(_is_for(kind, each, entries) for each in (base_name, *usual_names)):
            yield (
                f"{entries[0].place}: section {name} does not apply to the node {node_name}; "
                f"/**/{base_name} would"
            )


def _unread_sections(sections: Sections, runs_alone: bool) -> Iterator[str]:
    """Those of none of our nodes. Under ROS, one with foreign keys is another program's."""
    ours = {*catalog.node_parameters(), catalog.SCENARIO}
    for name, entries in sections.items():
        keys = [entry.name for entry in entries]
        owners = sorted({node for key in keys for node in catalog.owners(key)})
        if _base_name(name) in ours or (_base_name(name) in _WILDCARDS and owners):
            continue
        if owners:
            advice = f"put its keys under {' and '.join(owners)}"
        elif runs_alone or "fg_control" in name or any(k.partition(".")[0] in ours for k in keys):
            advice = f"the nodes are {', '.join(catalog.node_parameters())}"
        else:
            continue
        yield (
            f"{entries[0].place}: section {name} has no effect unless a node has that name; "
            f"{advice}"
        )
