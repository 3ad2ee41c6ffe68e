"""Sources of every message type, the services, and tf."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovarianceStamped,
    TransformStamped,
    TwistWithCovarianceStamped,
)
from nav_msgs.msg import OccupancyGrid, Odometry
from nav_msgs.srv import SetMap
from rclpy.qos import qos_profile_sensor_data
from ros_harness import values_of
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus
from std_msgs.msg import UInt32
from std_srvs.srv import Trigger

from fg_control.nodes import conversion
from fg_control.nodes.base import LATCHED
from fg_control.nodes.estimator import EstimatorNode

TWIST_ONLY = {"sources.odometry.type": "twist"}


class AtRest:
    """Each call publishes the next IMU sample, and each fifth the given messages too."""

    def __init__(self, ros, **messages):
        self.imu = Imu()
        self.imu.linear_acceleration.z = 9.80665
        self._imus = ros.publisher(Imu, "imu")
        self._others = [(ros.publisher(type(m), topic), m) for topic, m in messages.items()]
        self._count = 0

    def __call__(self):
        self._count += 1
        for publisher, message in [(self._imus, self.imu), *self._others * (self._count % 5 == 0)]:
            conversion.fill_stamp(message.header.stamp, 10**10 + self._count * 10**7)
            publisher.publish(message)


def pose_at(position, yaw_rad=0.0):
    message = PoseWithCovarianceStamped()
    quaternion = Rotation.from_euler("z", yaw_rad).as_quat()
    conversion.fill_pose(message.pose.pose, np.array(position), quaternion)
    return message


def is_at(states, position):
    return states and np.allclose(
        conversion.xyz(states[-1].pose.pose.position), position, atol=0.02
    )


@pytest.fixture
def tf2_ros(monkeypatch):
    """The real package where it is installed. Otherwise a stand-in with bare transforms on /tf."""
    try:
        import tf2_ros
    except ImportError:
        monkeypatch.setitem(sys.modules, "tf2_ros", STAND_IN)
        return STAND_IN
    return tf2_ros


class StandInBuffer(dict):
    def lookup_transform(self, parent, child, time):
        return self[parent, child]


def stand_in_listener(buffer, node):
    def keep(message):
        buffer[message.header.frame_id, message.child_frame_id] = message

    return node.create_subscription(TransformStamped, "/tf", keep, 100)


STAND_IN = SimpleNamespace(
    Buffer=StandInBuffer,
    TransformListener=stand_in_listener,
    TransformException=KeyError,
    TransformBroadcaster=lambda node: SimpleNamespace(
        sendTransform=node.create_publisher(TransformStamped, "/tf", 100).publish
    ),
)


def transform_on_tf(ros, tf2_ros, parent, child, repeating):
    from rclpy.time import Time

    buffer = tf2_ros.Buffer()
    ros.listener = tf2_ros.TransformListener(buffer, ros.probe)

    def look_up():
        try:
            return buffer.lookup_transform(parent, child, Time()).transform
        except tf2_ros.TransformException:
            return None

    found = ros.wait_for(look_up, repeating)
    yaw_rad = Rotation.from_quat(conversion.unit_quaternion(found.rotation)).as_rotvec()[2]
    return [*conversion.xyz(found.translation), yaw_rad]


def test_every_kind_of_message_is_fused(ros):
    states = ros.record(Odometry, "state")
    types = {"mocap": "pose", "map": "pose_with_covariance", "wheels": "twist", "fix": "gnss"}
    values = {f"sources.{name}.type": kind for name, kind in types.items()}
    ros.add(EstimatorNode, values | {"sources.odometry.enabled": False})
    sensors = AtRest(
        ros,
        mocap=PoseStamped(),
        map=PoseWithCovarianceStamped(),
        wheels=TwistWithCovarianceStamped(),
        fix=NavSatFix(latitude=47.0, longitude=8.0, altitude=400.0, status=NavSatStatus(status=0)),
    )
    ros.wait_for(lambda: len(states) > 50, sensors)
    status = values_of(ros.status("estimator"))
    assert all(int(status[f"{name}.fused"]) > 5 for name in types)
    assert status["gnss_origin"] == "[47.000000000, 8.000000000, 400.000]"


def test_set_pose_and_reset(ros):
    states, resets = ros.record(Odometry, "state"), ros.record(UInt32, "estimator_resets", LATCHED)
    ros.add(EstimatorNode, TWIST_ONLY)
    sensors = AtRest(ros, odometry=TwistWithCovarianceStamped())
    ros.wait_for(lambda: is_at(states, [0, 0, 0]), sensors)
    assert ros.call(SetMap, "estimator/set_pose", initial_pose=pose_at([4.0, 5.0, 6.0])).success
    ros.wait_for(lambda: is_at(states, [4, 5, 6]), sensors)
    ros.publisher(PoseWithCovarianceStamped, "set_pose").publish(pose_at([7.0, 0.0, 0.0]))
    ros.wait_for(lambda: is_at(states, [7, 0, 0]), sensors)

    elsewhere = pose_at([1.0, 1.0, 1.0])
    elsewhere.header.frame_id = "moon"
    for refused in (elsewhere, pose_at([np.nan, 0.0, 0.0])):
        assert not ros.call(SetMap, "estimator/set_pose", initial_pose=refused).success
    ros.wait_for_warning("it is in frame 'moon', not 'odom'")
    with_map = {"initial_pose": pose_at([1.0, 1.0, 1.0]), "map": OccupancyGrid(data=[0])}
    assert not ros.call(SetMap, "estimator/set_pose", **with_map).success

    assert ros.call(Trigger, "estimator/reset").success
    ros.wait_for(lambda: is_at(states, [0, 0, 0]), sensors)
    ros.wait_for(lambda: resets and resets[-1].data == 3)


def test_set_pose_hears_a_best_effort_publisher(ros):
    states = ros.record(Odometry, "state")
    ros.add(EstimatorNode, TWIST_ONLY)
    sensors = AtRest(ros, odometry=TwistWithCovarianceStamped())
    poses = ros.probe.create_publisher(
        PoseWithCovarianceStamped, "set_pose", qos_profile_sensor_data
    )
    ros.wait_for(lambda: states and poses.get_subscription_count(), sensors)
    poses.publish(pose_at([7.0, 0.0, 0.0]))
    ros.wait_for(lambda: is_at(states, [7, 0, 0]), sensors)


def test_no_fix_is_counted_and_a_status_that_was_never_set_is_fused(ros):
    types = {"sources.odometry.type": "gnss", "sources.indoors.type": "gnss"}
    node = ros.add(EstimatorNode, types)
    fixes = {
        topic: NavSatFix(latitude=47.0, longitude=8.0, status=NavSatStatus(status=status))
        for topic, status in (("odometry", -2), ("indoors", -1))
    }
    counted = {"odometry.fused", "indoors.invalid"}
    ros.wait_for(lambda: counted <= node.health().values.keys(), AtRest(ros, **fixes))
    assert "indoors.fused" not in node.health().values


def test_world_to_body_goes_to_tf(ros, tf2_ros):
    ros.add(EstimatorNode, {"sources.odometry.type": "pose_with_covariance"})
    sensors = AtRest(ros, odometry=pose_at([1.0, 2.0, 3.0], 0.5))
    found = transform_on_tf(ros, tf2_ros, "odom", "base_link", sensors)
    assert found == pytest.approx([1.0, 2.0, 3.0, 0.5], abs=1e-3)


def test_map_to_odom_leaves_the_body_one_parent(ros, tf2_ros):
    frames = {"frames.world": "map", "frames.odom": "odom"}
    node = ros.add(EstimatorNode, frames | {"sources.odometry.type": "pose_with_covariance"})
    sensors = AtRest(ros, odometry=pose_at([1.0, 2.0, 3.0], np.pi / 2))
    ros.wait_for(lambda: "tf has no odom to base_link" in node.health().message, sensors)

    wheels = tf2_ros.TransformBroadcaster(ros.probe)
    in_odom = TransformStamped(header=sensors.imu.header, child_frame_id="base_link")
    in_odom.header.frame_id, in_odom.transform.translation.x = "odom", 5.0

    def publish():
        wheels.sendTransform(in_odom)
        sensors()

    found = transform_on_tf(ros, tf2_ros, "map", "odom", publish)
    assert found == pytest.approx([1.0, -3.0, 3.0, np.pi / 2], abs=1e-3)
    assert node.health().level == "ok"
