"""Reads and changes a parameter dataclass by dotted names."""

import dataclasses
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar, get_type_hints

from fg_control.errors import InputError
from fg_control.parameters.checking import ParameterError, ValueType, checked
from fg_control.parameters.declaration import Declaration
from fg_control.parameters.spelling import nearest

Parameters = TypeVar("Parameters")

_GROUP_NAME = re.compile(r"[A-Za-z0-9_-]+")


class Leaf(NamedTuple):
    """One parameter: its dotted name, present value, type and declaration."""

    name: str
    value: Any
    kind: ValueType
    declaration: Declaration


def leaves(params: Any, prefix: str = "") -> Iterator[Leaf]:
    """Every parameter, in the order of declaration."""
    for field in dataclasses.fields(params):
        name, value = prefix + field.name, getattr(params, field.name)
        if "group" in field.metadata:
            yield from leaves(value, f"{name}.")
        elif "named_groups" in field.metadata:
            for member_name, member in value.items():
                yield from leaves(member, f"{name}.{member_name}.")
        else:
            kind = ValueType.of(_annotations(params.__class__)[field.name])
            yield Leaf(name, value, kind, field.metadata["declaration"])


def flatten(params: Any) -> dict[str, Any]:
    """Each value by its dotted name. Lists are tuples."""
    return {leaf.name: leaf.value for leaf in leaves(params)}


@functools.cache
def file_parameters(kind: type) -> set[str]:
    """The parameters whose values may be paths."""
    return {leaf.name for leaf in leaves(kind()) if leaf.declaration.names_files}


def updated(params: Parameters, changes: Mapping[str, Any]) -> Parameters:
    """A copy with all the changes made at once, or `InputError`.

    A key in a named group that does not exist yet creates it. `read_only` is left to the caller,
    which knows whether the node is running.
    """
    accepted = {}
    for name, value in changes.items():
        kind, declaration = look_up(params.__class__, name)
        accepted[name] = checked(name, value, kind, declaration)
    return _replaced(params.__class__, params, accepted, "")


def accepts(kind: type, name: str) -> bool:
    """Whether a parameter dataclass has, or can have, a parameter of this name."""
    return name in _possible(kind, name)


def possible_names(kind: type, name: str) -> list[str]:
    """The valid names that `name` could be a misspelling of."""
    return list(_possible(kind, name))


def look_up(kind: type, name: str) -> tuple[ValueType, Declaration]:
    """The type and declaration of a parameter, or `InputError` with the nearest name."""
    possible = _possible(kind, name)
    if name in possible:
        if "<name>" in name:
            raise ParameterError(name, "replace <name> with letters, digits and underscores")
        return possible[name]
    members = [other for other in possible if other.startswith(f"{name}.")]
    if members:
        raise ParameterError(name, f"is a group and takes no value; set a key such as {members[0]}")
    raise ParameterError(name, f"no such parameter; the nearest is {nearest(name, possible)}")


def _possible(kind: type, asked: str, prefix: str = "") -> dict[str, tuple[ValueType, Declaration]]:
    """All valid names, with each named group called what `asked` calls it."""
    found: dict[str, tuple[ValueType, Declaration]] = {}
    for field in dataclasses.fields(kind):
        name = prefix + field.name
        if "group" in field.metadata:
            found |= _possible(field.metadata["group"], asked, f"{name}.")
        elif "named_groups" in field.metadata:
            rest = asked.split(".")[name.count(".") + 1 :]
            member = rest[0] if len(rest) > 1 and _GROUP_NAME.fullmatch(rest[0]) else "<name>"
            found |= _possible(field.metadata["named_groups"], asked, f"{name}.{member}.")
        else:
            value_type = ValueType.of(_annotations(kind)[field.name])
            found[name] = (value_type, field.metadata["declaration"])
    return found


def _replaced(kind: type[Parameters], old: Any, changes: dict[str, Any], prefix: str) -> Parameters:
    """`old` with the changes made, where None stands for the defaults of `kind`."""
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    values = {} if old is None else {name: getattr(old, name) for name in fields}
    for name, inner in _by_first_part(changes).items():
        metadata, path = fields[name].metadata, f"{prefix}{name}."
        if "group" in metadata:
            values[name] = _replaced(metadata["group"], values.get(name), inner, path)
        elif "named_groups" in metadata:
            members = dict(values.get(name, {}))
            for member, member_changes in _by_first_part(inner).items():
                members[member] = _replaced(
                    metadata["named_groups"],
                    members.get(member),
                    member_changes,
                    f"{path}{member}.",
                )
            values[name] = members
        else:
            values[name] = inner[""]
    try:
        return kind(**values)
    except InputError as error:
        if not prefix or prefix in str(error):
            raise
        raise ParameterError(prefix[:-1], str(error)) from None


def _by_first_part(changes: dict[str, Any]) -> dict[str, dict[str, Any]]:
    grouped: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        first, _, rest = name.partition(".")
        grouped.setdefault(first, {})[rest] = value
    return grouped


@functools.cache
def _annotations(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)
