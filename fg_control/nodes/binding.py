"""A ROS node whose parameters are one of our dataclasses."""

import re
import sys
from collections.abc import Sequence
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
from fg_control.parameters.catalog import is_ros_parameter
from fg_control.parameters.values import Leaf, look_up

Parameters = TypeVar("Parameters")

_TYPES = {
    bool: (Parameter.Type.BOOL, Parameter.Type.BOOL_ARRAY),
    int: (Parameter.Type.INTEGER, Parameter.Type.INTEGER_ARRAY),
    float: (Parameter.Type.DOUBLE, Parameter.Type.DOUBLE_ARRAY),
    str: (Parameter.Type.STRING, Parameter.Type.STRING_ARRAY),
}
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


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
        overrides = self._parameter_overrides.values()
        try:
            self.parameters: Parameters = _changed(
                files.load(kind, self.full_name, *parameter_files),
                [each for each in overrides if not is_ros_parameter(each.name)],
            )
        except InputError:
            Node.destroy_node(self)
            raise
        self._declare_missing()

    def apply_parameters(self, parameters: Parameters) -> None:
        """Pass valid new values on. `InputError` refuses them; `self.parameters` is the old set."""

    def set_parameters(self, parameter_list: Sequence[Any]) -> list[SetParametersResult]:
        return [self.set_parameters_atomically([parameter]) for parameter in parameter_list]

    def set_parameters_atomically(self, parameter_list: Sequence[Any]) -> SetParametersResult:
        """Checks ahead of rclpy, which would refuse 50 for 50.0 and could not suggest a name."""
        # A loaded file mostly repeats what is set, and the control loop waits meanwhile.
        parameter_list = [each for each in parameter_list if not self._is_set_to(each)]
        if not parameter_list:
            return SetParametersResult(successful=True)
        names = {parameter.name for parameter in parameter_list}
        try:
            # Above all use_sim_time: switching clocks in flight would make every stamp jump.
            for name in filter(is_ros_parameter, names):
                raise InputError(f"{name}: is read-only; set it at start-up")
            changed = _changed(self.parameters, parameter_list)
            news = self._news(changed, names)
            if changed != self.parameters:
                self.apply_parameters(changed)
        except InputError as error:
            self.get_logger().warning(f"parameter refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self.parameters = changed
        self._declare_missing()
        if not news:
            return SetParametersResult(successful=True)
        return super().set_parameters_atomically([_as_parameter(leaf) for leaf in news])

    def _is_set_to(self, asked: Any) -> bool:
        present = self.get_parameter_or(asked.name)
        return self.has_parameter(asked.name) and bool(
            present.get_parameter_value() == asked.get_parameter_value()
        )

    def _news(self, changed: Parameters, names: set[str]) -> list[Leaf]:
        """The values that differ. Repeating a read-only value is fine, so that a dump loads."""
        before, news = values.flatten(self.parameters), []
        for leaf in values.leaves(changed):
            if leaf.name in names and leaf.value != before.get(leaf.name):
                if leaf.declaration.read_only:
                    raise InputError(f"{leaf.name}: is read-only; set it at start-up")
                news.append(leaf)
        return news

    def _declare_missing(self) -> None:
        for leaf in values.leaves(self.parameters):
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


def _changed(parameters: Parameters, changes: Sequence[Any]) -> Parameters:
    asked = {each.name: each.value for each in changes}
    for name, value in asked.items():
        if isinstance(value, str) and look_up(type(parameters), name)[0].element in (int, float):
            asked[name] = _numbers_in(value)
    return values.updated(parameters, asked)


def _numbers_in(text: str) -> Any:
    """`ros2 param set` sends `1e-3` and `[0, 0, 1.5]` as text."""
    if _NUMBER.fullmatch(text):
        return float(text)
    if text.startswith("[") and text.endswith("]"):
        items = text[1:-1].split(",") if text[1:-1].strip() else []
        if all(_NUMBER.fullmatch(item) for item in items):
            return [float(item) for item in items]
    return text


def _as_parameter(leaf: Leaf) -> Any:
    value = list(leaf.value) if leaf.kind.is_list else leaf.value
    return Parameter(leaf.name, _TYPES[leaf.kind.element][leaf.kind.is_list], value)


def _descriptor(leaf: Leaf) -> ParameterDescriptor:
    facts, kind = leaf.declaration, leaf.kind
    limits = {"above": facts.above, "at least": facts.minimum, "at most": facts.maximum}
    rules = [f"{word} {limit:g}" for word, limit in limits.items() if limit is not None]
    if facts.choices:
        rules.append(f"one of {', '.join(facts.choices)}")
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
