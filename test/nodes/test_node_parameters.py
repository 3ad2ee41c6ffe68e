"""Parameters through the real services, on a node that has every kind of them."""

from dataclasses import dataclass

import pytest

pytest.importorskip("rclpy")

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter

from fg_control.errors import InputError
from fg_control.nodes.base import BaseNode
from fg_control.parameters.declaration import Vector3, group, named_groups, parameter


@dataclass(frozen=True)
class Range:
    low: float = parameter(1.0, "Lower end.", unit="m", minimum=0.0, maximum=100.0)
    high: float = parameter(2.0, "Upper end.")

    def __post_init__(self):
        if self.low >= self.high:
            raise InputError("low must be below high")


@dataclass(frozen=True)
class Settings:
    weight: float = parameter(1.0, "A weight.", above=0.0)
    position: Vector3 = parameter((0.0, 0.0, 1.0), "A place.")
    steps: int = parameter(20, "A size.", minimum=3, read_only=True)
    label: str = parameter("", "A name.")
    times: tuple[float, ...] = parameter((), "Some times.")
    origin: tuple[float, ...] = parameter((), "An origin.", read_only=True)
    range: Range = group(Range)
    zones: dict[str, Range] = named_groups(Range, "Zones.")


class Tunable(BaseNode):
    NAME = "tunable"

    def __init__(self, **options):
        super().__init__(Settings, **options)
        self.applied = []

    def apply_parameters(self, parameters):
        if parameters.label == "unwelcome":
            raise InputError("label: not now")
        self.applied.append(parameters)


def test_values_are_applied_and_read_back_in_their_declared_type(ros):
    node = ros.add(Tunable)
    # `ros2 param set` sends the last three as text.
    for name, sent, kept in [
        ("weight", 50, 50.0),
        ("position", [1, 2, 3], (1.0, 2.0, 3.0)),
        ("times", [4.0], (4.0,)),
        ("times", [], ()),
        ("weight", "1e-3", 0.001),
        ("position", "[0, 0, 1.5]", (0.0, 0.0, 1.5)),
        ("label", "1e-3", "1e-3"),
    ]:
        assert ros.set("tunable", name, sent).successful
        assert getattr(node.applied[-1], name) == kept
        read = ros.get("tunable", name)
        assert repr(tuple(read) if isinstance(kept, tuple) else read) == repr(kept)


def test_a_refusal_names_the_key_and_changes_nothing(ros):
    node = ros.add(Tunable)
    for name, value, words in [
        ("weight", -1.0, "weight: must be above 0"),
        ("weight", float("nan"), "weight: must be finite"),
        ("weight", "heavy", "weight: must be a number"),
        ("weight", None, "weight: has no value"),
        ("position", [1.0, 2.0], "position: must have 3 values"),
        ("wieght", 2.0, "wieght: no such parameter; the nearest is weight"),
        ("range.hihg", 2.0, "the nearest is range.high"),
        ("range.low", 5.0, "low must be below high"),
        ("steps", 30, "steps: is read-only"),
        ("origin", [1.0], "origin: is read-only"),
        ("use_sim_time", True, "use_sim_time: is read-only"),
        ("label", "unwelcome", "label: not now"),
    ]:
        result = ros.set("tunable", name, value)
        assert not result.successful
        assert words in result.reason
    assert (node.parameters, node.applied) == (Settings(), [])
    assert ros.get("tunable", "label") == ""
    ros.wait_for_warning("the nearest is weight")


def test_repeating_a_fixed_value_is_fine_so_that_a_dump_loads(ros):
    ros.add(Tunable)
    assert ros.set("tunable", "steps", 20).successful
    assert ros.set("tunable", "use_sim_time", False).successful


def test_an_atomic_change_is_all_or_nothing(ros):
    node = ros.add(Tunable)

    def change(low, high):
        values = {"weight": 7.0, "range.low": low, "range.high": high}
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        service = "tunable/set_parameters_atomically"
        return ros.call(SetParametersAtomically, service, parameters=parameters).result.successful

    assert not change(10, 5)
    assert ros.get("tunable", "weight") == 1.0
    assert change(10, 20)
    assert node.applied == [Settings(weight=7.0, range=Range(10.0, 20.0))]


def test_named_groups_come_from_overrides_and_in_flight(ros):
    node = ros.add(Tunable, {"zones.door.high": 9})
    assert ros.get("tunable", "zones.door.low") == 1.0
    assert ros.set("tunable", "zones.roof.high", 4).successful
    assert node.parameters.zones == {"door": Range(1.0, 9.0), "roof": Range(1.0, 4.0)}
    assert ros.get("tunable", "zones.roof.high") == 4.0


def test_descriptors_carry_the_declaration(ros):
    ros.add(Tunable)
    low = ros.describe("tunable", "range.low")
    assert (low.description, low.type) == ("Lower end. [m]", ParameterType.PARAMETER_DOUBLE)
    assert [(r.from_value, r.to_value) for r in low.floating_point_range] == [(0.0, 100.0)]
    assert ros.describe("tunable", "steps").read_only
    origin = ros.describe("tunable", "origin")
    assert (origin.type, origin.read_only) == (ParameterType.PARAMETER_DOUBLE_ARRAY, True)


def test_overrides_lie_over_files_and_both_are_checked(ros, tmp_path):
    path = tmp_path / "p.yaml"
    path.write_text("/**/tunable:\n  ros__parameters:\n    weight: 3\n    steps: 5\n")
    node = ros.add(Tunable, {"weight": 4}, parameter_files=[path])
    assert node.parameters == Settings(weight=4.0, steps=5)
    with pytest.raises(InputError, match="stepz: no such parameter; the nearest is steps"):
        ros.add(Tunable, {"stepz": 4})
    path.write_text("/**/tunable:\n  ros__parameters:\n    position: [1, 2]\n")
    with pytest.raises(InputError, match=r"p\.yaml.*3.*position: must have 3 values"):
        ros.add(Tunable, parameter_files=[path])
