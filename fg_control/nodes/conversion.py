"""Between records and ROS messages. The `fill_` functions overwrite a message, to be reused.

Sensor messages become records in `logs.messages`, which log replay shares.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from fg_control.errors import InputError
from fg_control.records import NS_PER_S, Array, Command, ImuSample, OdometrySample, VehicleState

# In an Imu's first covariance element, and on the diagonal of an Odometry's: not measured.
_ABSENT = -1.0
_ZERO = np.zeros(3)
_IDENTITY_XYZW = np.array([0.0, 0.0, 0.0, 1.0])


def stamp_ns_of(stamp: Any) -> int:
    """Nanoseconds of a builtin_interfaces Time or Duration."""
    return int(stamp.sec * NS_PER_S + stamp.nanosec)


def stamp_ns_of_serialized(data: bytes) -> int:
    """The stamp of a serialized message that starts with a header, without decoding the rest."""
    seconds, nanoseconds = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return int(seconds * NS_PER_S + nanoseconds)


def status_values(status: Any) -> dict[str, str]:
    """The values of a DiagnosticStatus, by key."""
    return {pair.key: pair.value for pair in status.values}


def fill_stamp(stamp: Any, stamp_ns: int) -> None:
    stamp.sec, stamp.nanosec = divmod(int(stamp_ns), NS_PER_S)


def fill_pose(pose: Any, position_m: Array, orientation_xyzw: Array) -> None:
    _fill_vector(pose.position, position_m)
    _fill_quaternion(pose.orientation, orientation_xyzw)


def fill_imu(message: Any, sample: ImuSample) -> None:
    """Leaves the covariances of rate and force alone: all zeros mean unknown."""
    fill_stamp(message.header.stamp, sample.stamp_ns)
    _fill_vector(message.angular_velocity, sample.angular_velocity_rad_s)
    _fill_vector(message.linear_acceleration, sample.specific_force_m_s2)
    _fill_quaternion(message.orientation, _or(sample.orientation_xyzw, _IDENTITY_XYZW))
    _fill_covariance(message.orientation_covariance, sample.orientation_covariance)
    if sample.orientation_xyzw is None:
        message.orientation_covariance[0] = _ABSENT


def fill_odometry(message: Any, sample: OdometrySample) -> None:
    """A part that was not measured is zero, with variances of -1."""
    fill_stamp(message.header.stamp, sample.stamp_ns)
    pose, twist = message.pose, message.twist
    position, orientation = sample.position_world_m, sample.orientation_xyzw
    velocity, rates = sample.velocity_body_m_s, sample.angular_velocity_body_rad_s
    fill_pose(pose.pose, _or(position, _ZERO), _or(orientation, _IDENTITY_XYZW))
    _fill_vector(twist.twist.linear, _or(velocity, _ZERO))
    _fill_vector(twist.twist.angular, _or(rates, _ZERO))
    for covariance, matrix, linear, angular in (
        (pose.covariance, sample.pose_covariance, position, orientation),
        (twist.covariance, sample.twist_covariance, velocity, rates),
    ):
        _fill_covariance(covariance, matrix)
        if linear is None:
            covariance[:21:7] = _ABSENT
        if angular is None:
            covariance[21::7] = _ABSENT


def fill_state(message: Any, state: VehicleState) -> None:
    """An Odometry's twist is in the child frame, so the velocity is turned into body axes."""
    fill_stamp(message.header.stamp, state.stamp_ns)
    pose, twist = message.pose, message.twist
    fill_pose(pose.pose, state.position_world_m, state.orientation_xyzw)
    x, y, z, w = state.orientation_xyzw.tolist()
    linear = twist.twist.linear
    linear.x, linear.y, linear.z = _rotated((-x, -y, -z, w), state.velocity_world_m_s.tolist())
    _fill_vector(twist.twist.angular, state.angular_velocity_body_rad_s)
    _fill_covariance(pose.covariance, state.pose_covariance)
    _fill_covariance(twist.covariance, state.twist_covariance)


def state_from_message(message: Any) -> VehicleState:
    """The state in an Odometry, or `InputError` if it holds no usable one."""
    pose, twist = message.pose.pose, message.twist.twist
    orientation = unit_quaternion(pose.orientation)
    position, rates = xyz(pose.position), xyz(twist.angular)
    velocity = _rotated(orientation, xyz(twist.linear))
    if not math.isfinite(sum(position) + sum(velocity) + sum(rates)):
        raise InputError("its position or twist is not finite")
    return VehicleState(
        stamp_ns_of(message.header.stamp),
        np.array(position),
        np.array(orientation),
        np.array(velocity),
        np.array(rates),
        _known_covariance(message.pose.covariance),
        _known_covariance(message.twist.covariance),
    )


def fill_command(message: Any, command: Command) -> None:
    fill_stamp(message.header.stamp, command.stamp_ns)
    _fill_vector(message.twist.angular, command.body_rates_rad_s)
    message.twist.linear.z = float(command.thrust)


def command_from_message(message: Any) -> Command:
    """The numbers as they came, finite or not."""
    twist = message.twist
    return Command(stamp_ns_of(message.header.stamp), np.array(xyz(twist.angular)), twist.linear.z)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def unit_quaternion(quaternion: Any) -> tuple[float, float, float, float]:
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    norm = math.hypot(x, y, z, w)
    if not 1e-6 < norm < math.inf:
        raise InputError(f"its orientation ({x:g}, {y:g}, {z:g}, {w:g}) is no rotation")
    return x / norm, y / norm, z / norm, w / norm


def _rotated(xyzw: Sequence[float], vector: Sequence[float]) -> tuple[float, float, float]:
    """On plain floats, which at this size is several times as fast as NumPy."""
    (x, y, z, w), (a, b, c) = xyzw, vector
    tx, ty, tz = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return a + w * tx + y * tz - z * ty, b + w * ty + z * tx - x * tz, c + w * tz + x * ty - y * tx


def _or(value: Array | None, fallback: Array) -> Array:
    return fallback if value is None else value


def _fill_vector(vector: Any, values: Array) -> None:
    # Floats, because the native side of a message aborts the process on an int.
    vector.x, vector.y, vector.z = map(float, values.tolist())


def _fill_quaternion(quaternion: Any, xyzw: Array) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = map(float, xyzw.tolist())


def _fill_covariance(field: Array, matrix: Array | None) -> None:
    field[:] = 0.0 if matrix is None else matrix.ravel()


def _known_covariance(field: Array) -> Array | None:
    return field.reshape(6, 6) if field.any() else None
