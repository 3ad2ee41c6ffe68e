import itertools

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from ros_harness import BEST_EFFORT, RELIABLE, values_of
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray, UInt32

from fg_control.nodes import conversion, silence
from fg_control.nodes.base import LATCHED
from fg_control.nodes.estimator import EstimatorNode
from fg_control.records import ImuSample
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.simulator import Simulator

PLACE_M = (1.0, -2.0, 0.0)


class Sensors:
    """Publishes what a vehicle at rest senses, one IMU sample for each call."""

    def __init__(self, ros, qos=RELIABLE):
        self._imus = ros.publisher(Imu, "imu", qos)
        self._odometries = ros.publisher(Odometry, "odometry", qos)
        self.rewind()

    def rewind(self):
        self._simulator = Simulator(SimulatorParameters(initial_position_m=PLACE_M))

    def __call__(self):
        output, imu, odometry = self._simulator.step(), Imu(), Odometry()
        for sample in output.odometry:
            conversion.fill_odometry(odometry, sample)
            self._odometries.publish(odometry)
        conversion.fill_imu(imu, output.imu)
        self._imus.publish(imu)


@pytest.mark.parametrize("qos", [BEST_EFFORT, RELIABLE])
def test_state_and_pose_come_at_imu_rate_with_a_covariance(ros, qos):
    states, poses = ros.record(Odometry, "state"), ros.record(PoseWithCovarianceStamped, "pose")
    ros.add(EstimatorNode, {"frames.world": "map"})
    ros.wait_for(lambda: len(states) > 50 and len(poses) > 50, Sensors(ros, qos))
    state = states[50]
    stamps_ns = [conversion.stamp_ns_of(each.header.stamp) for each in states]
    assert set(np.diff(stamps_ns)) == {4_000_000}
    assert (state.header.frame_id, state.child_frame_id) == ("map", "base_link")
    assert conversion.xyz(state.pose.pose.position) == pytest.approx(PLACE_M, abs=0.05)
    assert np.linalg.eigvalsh(state.pose.covariance.reshape(6, 6)).min() > 0.0
    assert (poses[50].header, poses[50].pose) == (state.header, state.pose)


def test_noise_changes_in_flight_and_a_reset_is_announced(ros):
    states, resets = ros.record(Odometry, "state"), ros.record(UInt32, "estimator_resets", LATCHED)
    ros.add(EstimatorNode)
    sensors = Sensors(ros)
    ros.wait_for(lambda: len(states) > 200, sensors)
    status = ros.status("estimator")
    assert int(values_of(status)["updates"]) > 0

    variance = states[-1].pose.covariance[0]
    assert ros.set("estimator", "imu.accelerometer_noise_density", 50).successful
    ros.wait_for(lambda: states[-1].pose.covariance[0] > 20 * variance, sensors)
    refusal = ros.set("estimator", "sources.odometyr.gate", 3.0)
    assert "the nearest is sources.odometry" in refusal.reason

    assert [message.data for message in resets] == [0]
    sensors.rewind()
    ros.wait_for(lambda: resets[-1].data == 1, sensors)


def test_without_sensors_it_names_both_topics(ros, monkeypatch):
    monkeypatch.setattr(silence, "_FIRST_MESSAGE_S", 0.0)
    monkeypatch.setattr("fg_control.nodes.estimator._SOURCE_SILENCE_S", 0.0)
    ros.add(EstimatorNode, {"sources.odometry.topic": "/mocap"})
    ros.wait_for_warning("no message yet on /mocap")
    ros.wait_for_warning(f"no message yet on {ros.namespace}/imu")
    assert ros.status("estimator").level == DiagnosticStatus.ERROR


def test_the_beacon_example_is_the_only_source_and_bad_messages_are_named(ros, checkout):
    module = str(checkout / "examples" / "beacon_ranges.py")
    states = ros.record(Odometry, "state")
    ros.add(EstimatorNode, {"sources.odometry.enabled": False, "factor_modules": [module]})
    imus, ranges = ros.publisher(Imu, "imu"), ros.publisher(Float64MultiArray, "factors/range")
    beacons_m = np.array([[-5, -5, -2], [5, -5, 3], [5, 5, -2], [-5, 5, 3]])
    pace, steps, imu = np.array([1.0, 2.0, 0.5]), itertools.count(100), Imu()

    def sense():
        step = next(steps)
        true_m, beacon_m = np.sin(pace * step / 50), beacons_m[step % 4]
        force = ([0, 0, 9.81] - pace**2 * true_m) * [-1, -1, 1]  # heading backwards
        conversion.fill_imu(imu, ImuSample(step * 20_000_000, np.zeros(3), force))
        imus.publish(imu)
        ros.spin()
        numbers = [step / 50 * (step % 2), *beacon_m, np.linalg.norm(true_m - beacon_m)]
        ranges.publish(Float64MultiArray(data=list(map(float, numbers))))

    ros.wait_for(lambda: len(states) > 350, sense)
    pose, time_s = states[-1].pose.pose, conversion.stamp_ns_of(states[-1].header.stamp) / 1e9
    assert conversion.xyz(pose.position) == pytest.approx(np.sin(pace * time_s), abs=0.05)
    assert abs(pose.orientation.z) > 0.99
    assert ros.status("estimator").level == DiagnosticStatus.OK
    for numbers in ([], [np.nan, 0.0, 0.0, 0.0, 1.0], [0.0, 1.0]):
        ranges.publish(Float64MultiArray(data=numbers))
    ros.wait_for(lambda: values_of(ros.status("estimator")).get("range.invalid") == "3")
    assert "takes 4 numbers, not 1" in ros.status("estimator").message
