"""A ROS node whose parameters are one of our dataclasses."""

import array
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from fg_control.errors import InputError
from fg_control.parameters import files, values
from fg_control.parameters.catalog import is_ros_parameter, with_owner
from fg_control.parameters.effects import revised
from fg_control.parameters.syntax import Entry
from fg_control.parameters.values import Leaf, look_up

Parameters = TypeVar("Parameters")

_TYPES = {
    bool: (Parameter.Type.BOOL, Parameter.Type.BOOL_ARRAY),
    int: (Parameter.Type.INTEGER, Parameter.Type.INTEGER_ARRAY),
    float: (Parameter.Type.DOUBLE, Parameter.Type.DOUBLE_ARRAY),
    str: (Parameter.Type.STRING, Parameter.Type.STRING_ARRAY),
}
_NUMBER = re.compile(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*")


class ParameterNode(Node, Generic[Parameters]):  # type: ignore[misc]
    """`self.parameters` is always whole and valid, and changes only between callbacks."""

    def __init__(
        self,
        name: str,
        kind: type[Parameters],
        parameter_files: Sequence[Path] = (),
        **options: Any,
    ) -> None:
        """Values come from the defaults, then the files, then the overrides of `-p`."""
        super().__init__(name, **options)
        self.full_name = f"{self.get_namespace().rstrip('/')}/{self.get_name()}"
        # rclpy has no public way to list overrides that nobody has declared: the misspelt ones.
        given = [
            each for each in self._parameter_overrides.values() if not is_ros_parameter(each.name)
        ]
        try:
            asked = _values(kind, given).items()
            overrides = [Entry(self.full_name, key, value, "-p") for key, value in asked]
            self.parameters: Parameters = files.load(
                kind, self.full_name, *parameter_files, overrides, warn=self._warn
            )
        except InputError:
            Node.destroy_node(self)
            raise
        # No value is implied for these: all at the start, and of later groups those that were set.
        self._decided = set(values.flatten(self.parameters))
        self._declare_missing(values.leaves(self.parameters))

    def apply_parameters(self, parameters: Parameters) -> None:
        """Pass valid new values on. `InputError` refuses them; `self.parameters` is the old set."""

    def set_parameters(self, parameter_list: Sequence[Any]) -> list[SetParametersResult]:
        return [self.set_parameters_atomically([parameter]) for parameter in parameter_list]

    def set_parameters_atomically(self, parameter_list: Sequence[Any]) -> SetParametersResult:
        """Checks ahead of rclpy, which would refuse 50 for 50.0 and could not suggest a name."""
        names = [parameter.name for parameter in parameter_list]
        # A loaded file mostly repeats what is set, and the control loop waits meanwhile.
        asked = {each.name: each for each in parameter_list if not self._is_set_to(each)}
        self._decided.update(name for name in names if name not in asked)
        if not asked:
            return SetParametersResult(successful=True)
        warnings: list[str] = []
        try:
            # Above all use_sim_time: switching clocks in flight would make every stamp jump.
            for name in filter(is_ros_parameter, asked):
                raise InputError(f"{name}: is read-only; set it at start-up")
            changes = _values(type(self.parameters), list(asked.values()))
            changed = revised(self.parameters, changes, warnings.append, self._decided)
            news = self._news(changed, list(asked))
            if news:
                self.apply_parameters(changed)
        except InputError as error:
            self._warn(f"parameter refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self.parameters = changed
        self._decided.update(names)
        for text in warnings:
            self._warn(text)
        for leaf in news:
            if not self.has_parameter(leaf.name):
                self._declare_missing(values.named_group_of(changed, leaf.name))
        if not news:
            return SetParametersResult(successful=True)
        stored = [_as_parameter(leaf, asked.get(leaf.name)) for leaf in news]
        result = super().set_parameters_atomically(stored)
        result.reason = result.reason or "; ".join(warnings)  # `ros2 param set` prints it.
        return result

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text)

    def _is_set_to(self, asked: Any) -> bool:
        present = self.get_parameter_or(asked.name)
        return self.has_parameter(asked.name) and bool(
            present.type_ == asked.type_ and _plain(present.value) == _plain(asked.value)
        )

    def _news(self, changed: Parameters, names: Sequence[str]) -> list[Leaf]:
        """The values that differ. Repeating a read-only value is fine, so that a dump loads."""
        news = []
        # The neighbours too, of which a change may imply one.
        for prefix, name in {name[: name.rfind(".") + 1]: name for name in names}.items():
            group, _ = values.path_to(changed, name)[-1]
            before, _ = values.path_to(self.parameters, name)[-1]
            for key, field in values.fields_of(group.__class__).items():
                old, new = getattr(before, key), getattr(group, key)
                is_new = prefix + key in names and not self.has_parameter(prefix + key)
                if field.kind and (is_new or (old is not new and old != new)):
                    if field.declaration.read_only:
                        raise InputError(f"{prefix}{key}: is read-only; set it at start-up")
                    news.append(Leaf(prefix + key, new, field.kind, field.declaration))
        return news

    def _declare_missing(self, leaves: Iterable[Leaf]) -> None:
        for leaf in leaves:
            if self.has_parameter(leaf.name):
                continue
            parameter, descriptor = _as_parameter(leaf), _descriptor(leaf)
            if leaf.value != ():
                self.declare_parameter(leaf.name, parameter.value, descriptor, ignore_override=True)
                continue
            # rclpy takes an empty list for bytes, unless it is told the type first.
            self.declare_parameter(leaf.name, parameter.type_, ignore_override=True)
            super().set_parameters_atomically([parameter])
            self.set_descriptor(leaf.name, descriptor)


def _values(kind: type, parameters: Sequence[Any]) -> dict[str, Any]:
    asked = {}
    for each in parameters:
        try:
            is_number = look_up(kind, each.name)[0].element in (int, float)
        except values.UnknownParameterError as error:
            raise InputError(with_owner(error)) from None
        is_text = isinstance(each.value, str)
        asked[each.name] = _numbers_in(each.value) if is_number and is_text else each.value
    return asked


def _plain(value: Any) -> Any:
    """In a form that compares quickly, however rclpy holds it."""
    is_numbers = isinstance(value, list | tuple) and value and isinstance(value[0], int | float)
    value = array.array("d", value) if is_numbers else value
    return value.tobytes() if isinstance(value, array.array) else value


def _numbers_in(text: str) -> Any:
    """`ros2 param set` sends `1e-3` and `[0, 0, 1.5]` as text."""
    if _NUMBER.fullmatch(text):
        return float(text)
    if text.startswith("[") and text.endswith("]"):
        items = text[1:-1].split(",") if text[1:-1].strip() else []
        if all(_NUMBER.fullmatch(item) for item in items):
            return [float(item) for item in items]
    return text


def _as_parameter(leaf: Leaf, asked: Any = None) -> Any:
    if (
        asked is not None
        and asked.type_ == Parameter.Type.DOUBLE_ARRAY
        and leaf.kind.element is float
    ):
        return asked  # rclpy would check the type of each element once more.
    value = list(leaf.value) if leaf.kind.is_list else leaf.value
    return Parameter(leaf.name, _TYPES[leaf.kind.element][leaf.kind.is_list], value)


def _descriptor(leaf: Leaf) -> ParameterDescriptor:
    facts, kind = leaf.declaration, leaf.kind
    limits = {"above": facts.above, "at least": facts.minimum, "at most": facts.maximum}
    rules = [f"{word} {limit:g}" for word, limit in limits.items() if limit is not None]
    if facts.choices:
        rules.append(f"one of {', '.join(facts.choices)}")
    if facts.only_if:
        rules.append(f"has an effect only if {facts.only_if.text}")
    if kind.length is not None:
        rules.insert(0, f"{kind.length} values")
    descriptor = ParameterDescriptor(
        name=leaf.name,
        type=_TYPES[kind.element][kind.is_list].value,
        description=f"{facts.description} [{facts.unit}]" if facts.unit else facts.description,
        additional_constraints="; ".join(rules),
        read_only=facts.read_only,
    )
    lowest = facts.above if facts.minimum is None else facts.minimum
    if lowest is not None and not kind.is_list:
        if kind.element is int:
            highest = 2**63 - 1 if facts.maximum is None else int(facts.maximum)
            descriptor.integer_range = [IntegerRange(from_value=int(lowest), to_value=highest)]
        else:
            top = sys.float_info.max if facts.maximum is None else float(facts.maximum)
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(lowest), to_value=top)
            ]
    return descriptor
