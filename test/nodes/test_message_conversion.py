import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu

from fg_control.errors import InputError
from fg_control.nodes import conversion
from fg_control.records import Command, ImuSample, OdometrySample, VehicleState

STAMP_NS = 1_700_000_000_123_456_789
FACING_NORTH = np.array([0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5)])


def sent(message):
    return deserialize_message(serialize_message(message), type(message))


def test_the_twist_of_a_state_is_in_the_child_frame():
    message, covariance = Odometry(), np.arange(36.0).reshape(6, 6)
    north = np.array([0.0, 2.0, 0.0])
    state = VehicleState(STAMP_NS, np.array([1, 2, 3]), FACING_NORTH, north, north, covariance.T)
    conversion.fill_state(message, state)
    message = sent(message)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (1_700_000_000, 123_456_789)
    assert conversion.xyz(message.twist.twist.linear) == pytest.approx((2.0, 0.0, 0.0))
    assert conversion.xyz(message.twist.twist.angular) == (0.0, 2.0, 0.0)
    assert message.pose.covariance[1] == 6.0  # row-major, however the array is laid out
    assert conversion.stamp_ns_of_serialized(serialize_message(message)) == STAMP_NS


def test_a_received_velocity_is_turned_into_the_world_as_scipy_does():
    for rotation in Rotation.random(20, random_state=0):
        message = Odometry()
        conversion.fill_pose(message.pose.pose, np.zeros(3), 3.0 * rotation.as_quat())
        linear = message.twist.twist.linear
        linear.x, linear.y, linear.z = 1.0, -2.0, 0.5
        state = conversion.state_from_message(message)
        assert state.velocity_world_m_s == pytest.approx(rotation.apply([1.0, -2.0, 0.5]))
        assert state.orientation_xyzw == pytest.approx(rotation.as_quat())
        assert state.pose_covariance is None


def test_an_unusable_state_is_refused():
    message = Odometry()
    message.twist.twist.angular.y = math.inf
    with pytest.raises(InputError, match="not finite"):
        conversion.state_from_message(message)
    message.pose.pose.orientation.w = 0.0
    with pytest.raises(InputError, match="no rotation"):
        conversion.state_from_message(message)


def test_absent_parts_are_marked_and_leave_no_trace_in_a_reused_message():
    message, ones = Odometry(), np.ones(3)
    conversion.fill_odometry(message, OdometrySample(1, ones, None, None, ones, np.eye(6)))
    assert list(message.pose.covariance[::7]) == [1, 1, 1, -1, -1, -1]
    assert list(message.twist.covariance[::7]) == [-1, -1, -1, 0, 0, 0]
    conversion.fill_odometry(message, OdometrySample(2, None, FACING_NORTH, ones))
    assert list(message.pose.covariance[::7]) == [-1, -1, -1, 0, 0, 0]
    assert conversion.xyz(message.pose.pose.position) == (0.0, 0.0, 0.0)

    imu = Imu()
    conversion.fill_imu(imu, ImuSample(1, ones, 2 * ones))
    assert (imu.orientation_covariance[0], imu.linear_acceleration.z) == (-1.0, 2.0)
    conversion.fill_imu(imu, ImuSample(2, ones, ones, FACING_NORTH))
    assert (imu.orientation_covariance[0], imu.orientation.z) == (0.0, FACING_NORTH[2])


def test_a_command_has_rates_in_angular_and_thrust_in_linear_z():
    message = TwistStamped()
    conversion.fill_command(message, Command(STAMP_NS, np.array([1.0, 2.0, 3.0]), 1))
    twist = sent(message).twist
    assert (conversion.xyz(twist.angular), conversion.xyz(twist.linear)) == ((1, 2, 3), (0, 0, 1))
    assert conversion.command_from_message(message).stamp_ns == STAMP_NS
