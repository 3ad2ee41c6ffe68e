"""The mpc node on simulated time, with a vehicle that stays where the test puts it."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Transform, TwistStamped
from nav_msgs.msg import Odometry, Path
from ros_harness import BEST_EFFORT, values_of
from std_msgs.msg import Bool, Float64MultiArray, String, UInt32
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from fg_control.nodes import base
from fg_control.nodes.base import LATCHED
from fg_control.nodes.conversion import fill_pose, fill_stamp, stamp_ns_of, xyz
from fg_control.nodes.mpc import MpcNode

START_M = (0.0, 0.0, 2.0)
LEVEL = np.array([0.0, 0.0, 0.0, 1.0])
PERIOD_NS = 50_000_000


class Vehicle:
    def __init__(self, ros, values=None, **options):
        self.ros, self.position_m, self.now_ns = ros, START_M, 100 * PERIOD_NS
        self.commands = ros.record(TwistStamped, "command")
        self.references = ros.record(Odometry, "reference")
        settings = {"use_sim_time": True, "rate_hz": 20, "calibration.enabled": False}
        self.node = ros.add(MpcNode, settings | (values or {}), **options)
        self._states = ros.publisher(Odometry, "state", BEST_EFFORT)

    def advance_clock(self):
        self.now_ns += PERIOD_NS
        self.ros.set_clock(self.now_ns)
        self.ros.wait_for(lambda: self.node.now_ns() == self.now_ns)

    def tick(self):
        state = Odometry(child_frame_id="base_link")
        state.header.frame_id = "odom"
        fill_stamp(state.header.stamp, self.now_ns + PERIOD_NS)
        fill_pose(state.pose.pose, np.array(self.position_m), LEVEL)
        self._states.publish(state)
        self.advance_clock()

    def until(self, condition):
        return self.ros.wait_for(condition, self.tick)

    def next_command(self):
        after_ns = self.now_ns
        self.until(lambda: self.commands and stamp_ns_of(self.commands[-1].header.stamp) > after_ns)
        return self.commands[-1]

    def aims_at(self, position_m):
        aims = (xyz(message.pose.pose.position) for message in self.references[-1:])
        return any(math.dist(aim, position_m) < 1e-6 for aim in aims)


def goal(position_m, frame="odom", orientation=LEVEL):
    message = PoseStamped()
    message.header.frame_id = frame
    fill_pose(message.pose, np.array(position_m), orientation)
    return message


def trajectory(*points, frame=""):
    message = MultiDOFJointTrajectory()
    message.header.frame_id = frame
    for seconds, x in points:
        transform = Transform()
        transform.translation.x, transform.translation.z = x, 2.0
        message.points.append(MultiDOFJointTrajectoryPoint(transforms=[transform]))
        message.points[-1].time_from_start.sec = seconds
    return message


def test_it_commands_a_hover_on_simulated_time_and_stops_when_the_state_does(ros):
    vehicle = Vehicle(ros)
    paths = ros.record(Path, "predicted_path")
    command = vehicle.next_command()
    assert stamp_ns_of(command.header.stamp) % PERIOD_NS == 0
    assert command.header.frame_id == "base_link"
    assert command.twist.linear.z == pytest.approx(0.728, abs=0.01)
    assert xyz(command.twist.angular) == pytest.approx((0.0, 0.0, 0.0), abs=0.01)

    path = vehicle.until(lambda: paths)[0]
    assert path.header.frame_id == path.poses[-1].header.frame_id == "odom"
    assert xyz(path.poses[-1].pose.position) == pytest.approx(START_M, abs=0.01)

    last_state_ns = vehicle.now_ns
    for _ in range(6):
        vehicle.advance_clock()
    ros.wait_for_warning("no command: the state is stale")
    assert "stale" in ros.status("mpc").message
    assert stamp_ns_of(vehicle.commands[-1].header.stamp) <= last_state_ns + 2 * PERIOD_NS


def test_a_limit_set_in_flight_holds_from_the_next_command(ros):
    vehicle = Vehicle(ros)
    vehicle.next_command()
    vehicle.position_m = (0.0, 0.0, 1.0)
    assert vehicle.next_command().twist.linear.z > 0.8
    assert ros.set("mpc", "limits.max_thrust", 0.78).successful
    assert ros.set("mpc", "weights.tilt", 50).successful
    assert vehicle.next_command().twist.linear.z == pytest.approx(0.78, abs=0.005)
    assert "the nearest is weights.tilt" in ros.set("mpc", "weights.tlit", 5.0).reason


def test_it_follows_an_early_goal_and_then_a_trajectory(ros):
    vehicle = Vehicle(ros)
    facing_north = np.array([0.0, 0.0, 1.0, 1.0])
    ros.publisher(PoseStamped, "goal", BEST_EFFORT).publish(goal((0.2, 0, 2), "odom", facing_north))
    vehicle.until(lambda: vehicle.aims_at((0.2, 0, 2)))
    vehicle.until(lambda: math.isclose(vehicle.references[-1].pose.pose.orientation.z, 0.5**0.5))
    ros.publisher(MultiDOFJointTrajectory, "trajectory").publish(trajectory((0, 0.2), (1, -0.3)))
    vehicle.until(lambda: vehicle.aims_at((-0.3, 0, 2)))


def test_bad_requests_are_refused_with_a_warning_and_change_nothing(ros, monkeypatch):
    monkeypatch.setattr(base, "_REPEAT_WARNING_S", 0.0)
    vehicle = Vehicle(ros)
    goals = ros.publisher(PoseStamped, "goal")
    trajectories = ros.publisher(MultiDOFJointTrajectory, "trajectory", listeners=2)
    no_transform = MultiDOFJointTrajectory(points=[MultiDOFJointTrajectoryPoint()])
    cases = [
        (goals, goal((1, 1, 1), "map"), "goal refused: it is in the frame 'map', but the state"),
        (goals, goal((1, math.nan, 1)), "finite"),
        (goals, goal((1, 1, 1), orientation=LEVEL * math.nan), "no rotation"),
        (trajectories, trajectory((1, 1.0), frame="gps"), "trajectory refused: it is in the frame"),
        (trajectories, trajectory((2, 0.0), (1, 1.0)), "trajectory point 1 has a time"),
        (trajectories, trajectory((1, math.inf)), "trajectory point 0 has a position"),
        (trajectories, trajectory(), "a trajectory needs"),
        (trajectories, no_transform, "it needs one transform"),
    ]
    for publisher, message, words in cases:
        publisher.publish(message)
        ros.wait_for_warning(words, vehicle.tick)
    vehicle.next_command()
    assert vehicle.aims_at(START_M)
    assert values_of(ros.status("mpc"))["refused_requests"] == str(len(cases))


def test_it_stands_by_until_the_phase_says_fly_and_holds_after_a_reset(ros):
    vehicle = Vehicle(ros, {"reference.kind": "hover", "reference.height_m": 2.3})
    phases = ros.publisher(String, "flight_phase", LATCHED)
    resets = ros.publisher(UInt32, "estimator_resets", LATCHED)
    phases.publish(String(data="ready"))
    resets.publish(UInt32(data=3))
    ros.wait_for(lambda: values_of(ros.status("mpc"))["phase"] == "ready")
    for _ in range(10):
        vehicle.next_command()
    assert vehicle.aims_at(START_M)

    phases.publish(String(data="fly"))
    ros.wait_for_warning("'fly' is not one of waiting")
    phases.publish(String(data="flying"))
    vehicle.until(lambda: vehicle.aims_at((0, 0, 2.3)))

    vehicle.position_m = (5.0, 5.0, 2.0)
    resets.publish(UInt32(data=4))
    vehicle.until(lambda: vehicle.aims_at((5, 5, 2)))


def test_it_publishes_when_a_goal_has_been_reached(ros):
    vehicle = Vehicle(ros, {"monitor.last_step": "warn"})
    arrivals, goals = ros.record(Bool, "reached", LATCHED), ros.publisher(PoseStamped, "goal")
    vehicle.until(lambda: arrivals and arrivals[-1].data)
    goals.publish(goal((0.5, 0.0, 2.0)))
    vehicle.until(lambda: vehicle.aims_at((0.5, 0.0, 2.0)))
    assert not arrivals[-1].data and values_of(ros.status("mpc"))["reached"] == "False"
    vehicle.position_m = (0.5, 0.0, 2.0)
    vehicle.until(lambda: arrivals[-1].data)


def test_a_users_factor_is_loaded_from_yaml_and_takes_data_from_its_topic(ros, checkout, tmp_path):
    (tmp_path / "view.py").write_text(
        (checkout / "examples" / "point_in_view.py").read_text("utf-8")
    )
    (tmp_path / "mpc.yaml").write_text("/**/mpc: {ros__parameters: {factor_modules: [view.py]}}")
    settings = {"monitor.last_step": "warn"}
    vehicle = Vehicle(ros, settings, parameter_files=[tmp_path / "mpc.yaml"])
    vehicle.until(lambda: vehicle.commands and vehicle.commands[-1].twist.angular.z > 0.5)
    data = ros.publisher(Float64MultiArray, "factors/in_view")
    data.publish(Float64MultiArray(data=[0.0, -7.0, 2.0]))
    vehicle.until(lambda: vehicle.commands[-1].twist.angular.z < -0.5)
    data.publish(Float64MultiArray(data=[1.0]))
    ros.wait_for_warning("factor in_view takes 3 numbers, not 1", vehicle.tick)
    assert "read-only" in ros.set("mpc", "factor_modules", ["os"]).reason


def test_a_vehicle_that_runs_away_is_handed_over_until_the_flight_has_ended(ros):
    vehicle = Vehicle(ros)
    failsafes = ros.record(String, "failsafe", LATCHED)
    vehicle.next_command()

    def run_away():
        vehicle.position_m = (vehicle.position_m[0] + 0.2, 0.0, 2.0)
        vehicle.tick()

    ros.wait_for(lambda: failsafes and failsafes[-1].data.startswith("hand_over: "), run_away)
    assert "velocity does not fit" in failsafes[-1].data
    assert ros.status("mpc").level == DiagnosticStatus.ERROR
    ros.publisher(String, "flight_phase", LATCHED).publish(String(data="handed_back"))
    vehicle.until(lambda: failsafes[-1].data == "")


def test_a_service_saves_what_was_learned(ros, tmp_path):
    path = tmp_path / "learned" / "calibration.yaml"
    vehicle = Vehicle(ros, {"calibration.enabled": True, "calibration_file": str(path)})
    refusal = ros.call(Trigger, "mpc/save_calibration")
    assert not refusal.success and "nothing has been learned" in refusal.message
    vehicle.until(lambda: vehicle.node.health().values["calibrated_s"] > 0)
    answer = ros.call(Trigger, "mpc/save_calibration")
    assert (answer.success, answer.message) == (True, str(path))
    assert "vehicle.hover_thrust" in path.read_text()
