"""Reads and changes a parameter dataclass by dotted names."""

import dataclasses
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar, cast, get_type_hints

from fg_control.errors import InputError
from fg_control.parameters.checking import ParameterError, ValueType, checked
from fg_control.parameters.declaration import Declaration
from fg_control.parameters.spelling import nearest

Parameters = TypeVar("Parameters")

LONGEST_KEY = 256

_GROUP_NAME = re.compile(r"[A-Za-z0-9_-]+")


class UnknownParameterError(ParameterError):
    """The dataclass has no parameter of that name. That of another node may."""


class Leaf(NamedTuple):
    """One parameter: its dotted name, present value, type and declaration."""

    name: str
    value: Any
    kind: ValueType
    declaration: Declaration


class Field(NamedTuple):
    """A field of a parameter dataclass: a value of some `kind`, or else one or many `group`s."""

    declaration: Declaration
    kind: ValueType | None = None
    group: Any = None
    is_named: bool = False


@functools.cache
def fields_of(kind: type) -> dict[str, Field]:
    annotations, found = get_type_hints(kind), {}
    for field in dataclasses.fields(kind):
        facts = field.metadata
        group = facts.get("group") or facts.get("named_groups")
        value_type = None if group else ValueType.of(annotations[field.name])
        found[field.name] = Field(facts["declaration"], value_type, group, "named_groups" in facts)
    return found


def leaves(params: Any, prefix: str = "") -> Iterator[Leaf]:
    """Every parameter, in the order of declaration."""
    for name, field in fields_of(params.__class__).items():
        value = getattr(params, name)
        if field.kind:
            yield Leaf(prefix + name, value, field.kind, field.declaration)
        elif field.is_named:
            for member_name, member in value.items():
                yield from leaves(member, f"{prefix}{name}.{member_name}.")
        else:
            yield from leaves(value, f"{prefix}{name}.")


def path_to(params: Any, name: str) -> list[tuple[Any, str]]:
    """Each dataclass on the way to a parameter, with its field that leads on.

    A named group that does not exist stands there with its defaults.
    """
    parts, path = iter(name.split(".")), []
    for part in parts:
        path.append((params, part))
        field, params = fields_of(params.__class__)[part], getattr(params, part)
        if field.is_named:
            params = params.get(next(parts)) or _defaults(field.group)
    return path


def named_group_of(params: Any, name: str) -> Iterator[Leaf]:
    """Every parameter of the outermost named group in which this one stands."""
    path = path_to(params, name)
    depth = next(i for i, (own, key) in enumerate(path) if fields_of(own.__class__)[key].is_named)
    return leaves(path[depth + 1][0], ".".join(name.split(".")[: depth + 2]) + ".")


def leaf_of(params: Any, name: str) -> Leaf:
    return Leaf(name, getattr(*path_to(params, name)[-1]), *look_up(params.__class__, name))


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
    """Whether a parameter dataclass has such a parameter, under whatever names of groups."""
    return _find(kind, name) is not None


def possible_names(kind: type, asked: str, prefix: str = "") -> Iterator[str]:
    """All valid names, with each named group called what `asked` calls it."""
    for own_name, field in fields_of(kind).items():
        name = prefix + own_name
        if field.is_named:
            rest = asked.split(".")[name.count(".") + 1 :]
            name += f".{rest[0]}" if len(rest) > 1 else ".<name>"
        yield from possible_names(field.group, asked, f"{name}.") if field.group else [name]


def look_up(kind: type, name: str) -> tuple[ValueType, Declaration]:
    """The type and declaration of a parameter, or `InputError` with the nearest name."""
    if len(name) > LONGEST_KEY:
        raise ParameterError(name, f"a key has at most {LONGEST_KEY} characters")
    if found := _find(kind, name):
        value_type, declaration, members = found
        for member in members:
            if not _GROUP_NAME.fullmatch(member):
                raise ParameterError(
                    name, f"replace {member} with a name made of a to z, A to Z, 0 to 9, _ and -"
                )
        return value_type, declaration
    possible = list(possible_names(kind, f"{name}."))
    for other in possible:
        if other.startswith(f"{name}.") and not accepts(kind, _with_any_member(name)):
            raise ParameterError(name, f"is a group and takes no value; set a key such as {other}")
    meant = nearest(name, possible_names(kind, name))
    raise UnknownParameterError(name, f"no such parameter; the nearest is {meant}")


def _with_any_member(name: str) -> str:
    """`sources.gate` is more likely a key without its group's name than a source called gate."""
    parent, _, last = name.rpartition(".")
    return f"{parent}.any.{last}"


def _find(kind: type, name: str) -> tuple[ValueType, Declaration, list[str]] | None:
    """A parameter's type and declaration, and the names that it gives to named groups."""
    parts = iter(name.split("."))
    members: list[str] = []
    for part in parts:
        if (field := fields_of(kind).get(part)) is None:
            break
        if field.kind:
            return (field.kind, field.declaration, members) if next(parts, None) is None else None
        if field.is_named:
            members.append(next(parts, ""))
        kind = field.group
    return None


def _replaced(kind: type[Parameters], old: Any, changes: dict[str, Any], prefix: str) -> Parameters:
    """`old` with the changes made, where None stands for the defaults of `kind`."""
    fields = fields_of(cast(type, kind))
    values = {} if old is None else {name: getattr(old, name) for name in fields}
    for name, inner in _by_first_part(changes).items():
        field, path = fields[name], f"{prefix}{name}."
        if field.is_named:
            members, changed = dict(values.get(name, {})), _by_first_part(inner)
            count, most = len(members.keys() | changed.keys()), field.declaration.most_items
            if count > most:
                raise ParameterError(path[:-1], f"there are {count:,}; the limit is {most:,}")
            for member, own in changed.items():
                old_member = members.get(member)
                members[member] = _replaced(field.group, old_member, own, f"{path}{member}.")
            values[name] = members
        elif field.group:
            values[name] = _replaced(field.group, values.get(name), inner, path)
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
def _defaults(kind: type) -> Any:
    return kind()
