"""How a field of a frozen dataclass becomes a parameter.

The field's annotation gives the type: bool, int, float, str, or a tuple of one of them.
`tuple[float, float, float]` fixes the length and `tuple[float, ...]` leaves it open. A rule that
spans several fields goes in `__post_init__`, which raises `InputError`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

Value = TypeVar("Value")
Vector3 = tuple[float, float, float]

MOST_LIST_ITEMS = 300_000
MOST_GROUPS = 1000


class Condition(NamedTuple):
    """`text` follows "only if". `holds` is given the dataclass in which the field stands."""

    text: str
    holds: Callable[[Any], object]


def when(name: str, *values: str) -> Condition:
    """That another parameter has one of these values or, with none given, is true."""
    read = attrgetter(name)
    if not values:
        return Condition(f"{name} is on", read)
    listed = " or ".join(filter(None, [", ".join(values[:-1]), values[-1]]))
    return Condition(f"{name} is {listed}", lambda group: read(group) in values)


def when_positive(name: str) -> Condition:
    return Condition(f"{name} is above 0", attrgetter(name))


@dataclass(frozen=True)
class Declaration:
    """What is known about a parameter beside its name, type and default."""

    description: str
    unit: str = ""
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    choices: tuple[str, ...] = ()
    read_only: bool = False
    names_files: bool = False
    # Of a list of open length, or of named groups.
    most_items: int = MOST_LIST_ITEMS
    # Setting it otherwise has no effect, and brings a warning.
    only_if: Condition | None = None
    # While it is false or 0, nothing else in its group has an effect.
    enables_group: bool = False
    # While nobody sets it, the first of these neighbours that is set decides the values shown.
    implied_by: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # For the unit rad: a larger value is taken as it is, but was probably meant in degrees.
    degrees_above: float = 6.3


def parameter(default: Value, description: str, **facts: Any) -> Value:
    """Declare a value. `facts` are fields of `Declaration`; a range holds for each element."""
    return field(default=default, metadata={"declaration": Declaration(description, **facts)})


def group(kind: type[Value], only_if: Condition | None = None) -> Value:
    """Declare nested parameters, named `<field>.<parameter>`."""
    declaration = Declaration("", only_if=only_if)
    return field(default_factory=kind, metadata={"group": kind, "declaration": declaration})


def named_groups(
    kind: type[Value],
    description: str,
    *,
    most_items: int = MOST_GROUPS,
    only_if: Condition | None = None,
    **defaults: Value,
) -> dict[str, Value]:
    """Declare groups that the user names: `<field>.<name>.<parameter>`."""
    declaration = Declaration(description, most_items=most_items, only_if=only_if)
    return field(
        default_factory=lambda: dict(defaults),
        metadata={"named_groups": kind, "declaration": declaration},
    )
