"""Records from ROS messages. Any object with the message's fields will do, so no ROS is needed."""

from typing import Any

import numpy as np

from fg_control.logs.recording import Kind, Record
from fg_control.records import NS_PER_S, Array, GnssFix, ImuSample, OdometrySample

_NO_FIX = -1
_COVARIANCE_UNKNOWN = 0


def record_from_message(kind: Kind, message: Any) -> Record | None:
    """None where the message itself says that it holds no measurement."""
    stamp_ns = message.header.stamp.sec * NS_PER_S + message.header.stamp.nanosec
    if kind is Kind.IMU:
        return _imu(stamp_ns, message)
    if kind is Kind.GNSS:
        return _fix(stamp_ns, message)
    if kind is Kind.POSE:
        return OdometrySample(stamp_ns, **_pose(message.pose))
    fields: dict[str, Array] = {}
    if kind is not Kind.TWIST_WITH_COVARIANCE:
        fields |= _pose(message.pose.pose)
        fields["pose_covariance"] = _matrix(message.pose.covariance, 6)
    if kind is not Kind.POSE_WITH_COVARIANCE:
        fields["velocity_body_m_s"] = _vector(message.twist.twist.linear)
        fields["angular_velocity_body_rad_s"] = _vector(message.twist.twist.angular)
        fields["twist_covariance"] = _matrix(message.twist.covariance, 6)
    return OdometrySample(stamp_ns, **fields)


def _imu(stamp_ns: int, message: Any) -> ImuSample | None:
    # A first covariance element of -1 marks a quantity that the sensor does not give.
    if -1 in (message.angular_velocity_covariance[0], message.linear_acceleration_covariance[0]):
        return None
    has_orientation = message.orientation_covariance[0] != -1
    return ImuSample(
        stamp_ns,
        _vector(message.angular_velocity),
        _vector(message.linear_acceleration),
        _quaternion(message.orientation) if has_orientation else None,
        _matrix(message.orientation_covariance, 3) if has_orientation else None,
    )


def _fix(stamp_ns: int, message: Any) -> GnssFix | None:
    # From Jazzy on, a driver that sets no status sends -2 where it used to send 0.
    if message.status.status == _NO_FIX:
        return None
    known = message.position_covariance_type != _COVARIANCE_UNKNOWN
    covariance = _matrix(message.position_covariance, 3) if known else None
    return GnssFix(stamp_ns, message.latitude, message.longitude, message.altitude, covariance)


def _pose(pose: Any) -> dict[str, Array]:
    return {
        "position_world_m": _vector(pose.position),
        "orientation_xyzw": _quaternion(pose.orientation),
    }


def _vector(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z])


def _quaternion(quaternion: Any) -> Array:
    return np.array([quaternion.x, quaternion.y, quaternion.z, quaternion.w])


def _matrix(values: Any, size: int) -> Array:
    return np.array(values, dtype=float).reshape(size, size)
