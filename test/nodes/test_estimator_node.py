import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from ros_harness import BEST_EFFORT, RELIABLE, values_of
from sensor_msgs.msg import Imu
from std_msgs.msg import UInt32

from fg_control.nodes import conversion, silence
from fg_control.nodes.base import LATCHED
from fg_control.nodes.estimator import EstimatorNode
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
