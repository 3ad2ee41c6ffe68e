"""Settings without effect, through the real services and /rosout."""

import array
import time

import pytest

pytest.importorskip("rclpy")

from rclpy.parameter import Parameter

from fg_control.control.parameters import MpcParameters
from fg_control.nodes.base import BaseNode


class Bare(BaseNode):
    """The parameters of the mpc, without its work."""

    NAME = "mpc"

    def __init__(self, **options):
        super().__init__(MpcParameters, **options)


def test_files_and_overrides_are_judged_together_at_the_start(ros, tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text("/**:\n  ros__parameters:\n    reference: {laps: 5, goal_m: [1, 2, 3]}\n")
    given = {"reference.kind": "circle", "geofence.size_m": [8.0, 6.0]}
    ros.add(Bare, given, parameter_files=[path])
    ros.wait_for_warning("line 3: reference.goal_m: has no effect unless kind is goal")
    ros.wait_for_warning("geofence.size_m: shape is not set")
    assert len(ros.warnings()) == 2
    assert ros.get("mpc", "geofence.shape") == "box"


def test_a_key_set_in_flight_is_taken_and_warned_of(ros):
    node = ros.add(Bare)
    result = ros.set("mpc", "geofence.radius_m", 2.0)
    assert result.successful
    assert result.reason == ros.wait_for_warning("geofence.radius_m: has no effect")
    assert (node.parameters.geofence.shape, node.parameters.geofence.radius_m) == ("none", 2.0)
    assert "belongs to simulator" in ros.set("mpc", "wind.gust_m_s", 1.0).reason


def test_a_wall_that_is_set_key_by_key_becomes_a_box_unless_its_shape_was_set(ros):
    ros.add(Bare)
    for name in ("wall", "ball"):
        ros.set("mpc", f"obstacles.{name}.position_m", [5.0, 0.0, 2.0])
    ros.set("mpc", "obstacles.ball.shape", "sphere")
    for name, shape in (("wall", "box"), ("ball", "sphere")):
        assert "size_m" in ros.set("mpc", f"obstacles.{name}.size_m", [0.5, 6.0, 4.0]).reason
        assert ros.get("mpc", f"obstacles.{name}.shape") == shape


def test_ten_thousand_waypoints_are_checked_within_a_cycle(ros):
    node, times_s = ros.add(Bare, {"reference.kind": "waypoints"}), []
    for height_m in (1.0, 2.0, 3.0, 4.0, 5.0):
        points = array.array("d", [0.0] * 29_999 + [height_m])
        asked = Parameter("reference.waypoints_m", Parameter.Type.DOUBLE_ARRAY, points)
        start_s = time.thread_time()
        assert node.set_parameters([asked])[0].successful
        times_s.append(time.thread_time() - start_s)
    print(times_s)
    assert min(times_s) < 0.01
    assert node.parameters.reference.waypoints_m == tuple(ros.get("mpc", asked.name))
    assert node.parameters.reference.waypoints_m[-1] == 5.0
