"""Finds the line of a table that names its columns."""

from typing import NamedTuple

from fg_control.logs import px4_topics
from fg_control.logs.column_names import as_px4_field, by_topic, role_of
from fg_control.logs.table import Table

Names = dict[int, str]
Roles = dict[str, list[tuple[int, str]]]


class Header(NamedTuple):
    line: int
    topics: dict[str, Names]


def find_header(table: Table) -> Header | None:
    misfit = None
    for line, names in table.headings():
        if not _is_header(table, names):
            continue
        misfit = misfit or (line, len(names))
        # A comment may have other words round the names, as in "# format: time x y z".
        for choice in (names, *(list(filter(f, names)) for f in (_means_something, _is_no_prose))):
            topics, beyond = by_topic(choice), choice[table.width :]
            is_sparse, is_short = len(topics) > 1, any(map(_is_no_prose, beyond))
            is_widened = (is_sparse or is_short) and table.widen_to(len(choice), is_sparse)
            if is_widened or (len(choice) >= table.width and not is_short):
                return Header(line, by_topic(choice[: table.width]))
    if misfit:
        cause = f"{table.width} columns under a header of {misfit[1]} (line {misfit[0]})"
        if table.width > misfit[1]:
            cause += "; numbers with decimal commas need semicolons or tabs between them"
        raise table.error(table.first_line, cause)
    return None


def _means_something(name: str) -> bool:
    return bool((role := role_of(name)) and role.name != "unneeded")


def _is_no_prose(name: str) -> bool:
    return bool((role := role_of(name)) and not role.name.startswith(("unneeded", "compass")))


def _is_header(table: Table, names: list[str]) -> bool:
    topics = by_topic(names)
    shared = roles_in(topics[""]).keys()
    return any(
        len((shared | roles_in(own).keys()) - {"unneeded"}) >= 3
        or len({as_px4_field(name) for name in own.values()} & px4_topics.ARRAY_FIELDS) >= 3
        for own in topics.values()
    )


def roles_in(names: Names) -> Roles:
    """For each role that the names mention, its columns with their units."""
    roles: Roles = {}
    for index, name in names.items():
        if role := role_of(name):
            roles.setdefault(role.name, []).append((index, role.unit))
    return roles
