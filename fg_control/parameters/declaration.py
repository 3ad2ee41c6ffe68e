"""How a field of a frozen dataclass becomes a parameter.

The field's annotation gives the type: bool, int, float, str, or a tuple of one of them.
`tuple[float, float, float]` fixes the length and `tuple[float, ...]` leaves it open. A rule that
spans several fields goes in `__post_init__`, which raises `InputError`.
"""

from dataclasses import dataclass, field
from typing import Any, TypeVar

Value = TypeVar("Value")
Vector3 = tuple[float, float, float]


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


def parameter(default: Value, description: str, **facts: Any) -> Value:
    """Declare a value. `facts` are fields of `Declaration`; a range holds for each element."""
    return field(default=default, metadata={"declaration": Declaration(description, **facts)})


def group(kind: type[Value]) -> Value:
    """Declare nested parameters, named `<field>.<parameter>`."""
    return field(default_factory=kind, metadata={"group": kind})


def named_groups(kind: type[Value], description: str, **defaults: Value) -> dict[str, Value]:
    """Declare any number of groups that the user names: `<field>.<name>.<parameter>`."""
    return field(
        default_factory=lambda: dict(defaults),
        metadata={"named_groups": kind, "declaration": Declaration(description)},
    )
