import time

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from ros_harness import BEST_EFFORT
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from fg_control.nodes.conversion import stamp_ns_of
from fg_control.nodes.pacing import Pacer
from fg_control.nodes.simulator import SimulatorNode
from fg_control.simulation.plants.parameters import PacingParameters

STEP_NS = 4_000_000


def test_without_sim_time_it_stamps_with_the_system_clock_and_obeys_commands(ros):
    before_ns = time.time_ns()
    imus, truths = ros.record(Imu, "imu"), ros.record(Odometry, "truth")
    odometries, clocks = ros.record(Odometry, "odometry"), ros.record(Clock, "/clock")
    ros.add(SimulatorNode)
    ros.wait_for(lambda: imus and odometries)
    assert before_ns < stamp_ns_of(imus[0].header.stamp) < time.time_ns()
    assert imus[0].linear_acceleration.z == pytest.approx(9.8, abs=2.0)
    assert (odometries[0].header.frame_id, odometries[0].child_frame_id) == ("odom", "base_link")
    assert odometries[0].pose.covariance[0] == pytest.approx(0.01**2)

    full_thrust = TwistStamped()
    full_thrust.twist.linear.z = 1.0
    ros.publisher(TwistStamped, "command", BEST_EFFORT).publish(full_thrust)
    ros.wait_for(lambda: truths and truths[-1].pose.pose.position.z > 0.1)
    assert not clocks


def test_the_motors_of_a_rigid_body_can_be_weakened_in_flight(ros):
    truths = ros.record(Odometry, "truth")
    ros.add(SimulatorNode, {"model": "rigid_body", "initial_position_m": [0.0, 0.0, 50.0]})
    ros.wait_for(lambda: truths)
    climb = TwistStamped()
    climb.twist.linear.z = 0.8
    ros.publisher(TwistStamped, "command", BEST_EFFORT).publish(climb)
    ros.wait_for(lambda: truths[-1].twist.twist.linear.z > 0.1)
    assert ros.set("simulator", "events.worn.motor_gain", 0.2).successful
    ros.wait_for(lambda: truths[-1].twist.twist.linear.z < -0.1)


def test_with_sim_time_it_drives_the_clock_and_can_be_paused(ros):
    imus, clocks = ros.record(Imu, "imu"), ros.record(Clock, "/clock")
    ros.add(SimulatorNode, {"use_sim_time": True, "pacing.real_time_factor": 0})
    ros.wait_for(lambda: len(clocks) > 2)
    assert not imus
    assert stamp_ns_of(clocks[-1].clock) == 0
    assert ros.set("simulator", "pacing.real_time_factor", 2).successful
    ros.wait_for(lambda: len(imus) >= 3 and stamp_ns_of(clocks[-1].clock) > 0)
    assert [stamp_ns_of(imu.header.stamp) // STEP_NS for imu in imus[:3]] == [1, 2, 3]

    ros.set_clock(0)
    ros.wait_for_warning("clock has another publisher")


def steps_allowed(pacer, now_ns, start_s, end_s):
    asked_s = (ms / 1000 for ms in range(round(start_s * 1000), round(end_s * 1000)))
    steps = 0
    for wall_s in asked_s:
        steps += pacer.allows_step(now_ns + steps * STEP_NS, wall_s)
    return steps


@pytest.mark.parametrize("factor", [0.0, 0.5, 1.0, 2.0])
def test_the_clock_keeps_to_the_real_time_factor(factor):
    pacer = Pacer(PacingParameters(factor), STEP_NS, 0.0)
    pacer.hear("command", 1)
    assert steps_allowed(pacer, 0, 0.0, 1.0) == pytest.approx(250 * factor, abs=1)


def test_the_clock_waits_for_a_slow_follower_but_not_for_a_dead_one():
    pacer = Pacer(PacingParameters(1.0, max_lag_s=0.02), STEP_NS, 0.0)
    pacer.hear("command", STEP_NS)
    assert steps_allowed(pacer, STEP_NS, 0.0, 1.0) == 5
    pacer.hear("command", 3 * STEP_NS)
    assert steps_allowed(pacer, 6 * STEP_NS, 1.0, 5.9) == 2
    assert steps_allowed(pacer, 8 * STEP_NS, 5.9, 7.0) > 200
