"""Every conversion between PX4's frames and ROS's.

PX4: world NED, body FRD, quaternions w, x, y, z. ROS: world ENU, body FLU, quaternions x, y, z, w.
Vectors, quaternions and variances may be stacked along leading axes. NaN stays NaN.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

from fg_control.records import Array, OdometrySample, VehicleState

_FLIP_Y_AND_Z = np.array([1.0, -1.0, -1.0])
_FLIP_Z = np.array([1.0, 1.0, -1.0])
_SWAP_X_AND_Y = [1, 0, 2]
_SQRT_HALF = 0.5**0.5


def enu_from_ned(vector_ned: ArrayLike) -> Array:
    """A world vector: north, east, down becomes east, north, up."""
    return _scaled(np.asarray(vector_ned)[..., _SWAP_X_AND_Y], _FLIP_Z)


def ned_from_enu(vector_enu: ArrayLike) -> Array:
    """A world vector: east, north, up becomes north, east, down."""
    return enu_from_ned(vector_enu)


def flu_from_frd(vector_frd: ArrayLike) -> Array:
    """A body vector: forward, right, down becomes forward, left, up."""
    return _scaled(vector_frd, _FLIP_Y_AND_Z)


def frd_from_flu(vector_flu: ArrayLike) -> Array:
    """A body vector: forward, left, up becomes forward, right, down."""
    return flu_from_frd(vector_flu)


def ros_orientation_from_px4(attitude_wxyz: ArrayLike) -> Array:
    """FRD-to-NED as w, x, y, z becomes FLU-to-ENU as x, y, z, w."""
    w, x, y, z = np.moveaxis(np.asarray(attitude_wxyz, dtype=float), -1, 0)
    return _scaled(np.stack([x + y, x - y, w - z, w + z], axis=-1), _SQRT_HALF)


def px4_attitude_from_ros(orientation_xyzw: ArrayLike) -> Array:
    """FLU-to-ENU as x, y, z, w becomes FRD-to-NED as w, x, y, z."""
    x, y, z, w = np.moveaxis(np.asarray(orientation_xyzw, dtype=float), -1, 0)
    return _scaled(np.stack([w + z, x + y, x - y, w - z], axis=-1), _SQRT_HALF)


def heading_only(orientation_xyzw: Array) -> Array:
    """The level orientation that is nearest to this one."""
    turn_rad = np.arctan2(orientation_xyzw[2], orientation_xyzw[3])
    return np.array([0.0, 0.0, np.sin(turn_rad), np.cos(turn_rad)])


def swap_world_variances(variances: ArrayLike) -> Array:
    """Variances along NED axes become those along ENU axes, and the reverse."""
    return np.asarray(variances, dtype=float)[..., _SWAP_X_AND_Y]


def rotation_matrix(orientation_xyzw: ArrayLike) -> Array:
    """The matrix that turns body into world, for a unit quaternion."""
    x, y, z, w = np.moveaxis(np.asarray(orientation_xyzw, dtype=float), -1, 0)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def rotated_covariance(rotation: Array, variances: ArrayLike) -> Array:
    """The 3 x 3 covariance, after `rotation`, of independent errors along the axes before it."""
    scaled = rotation * np.asarray(variances, dtype=float)[..., None, :]
    return np.asarray(scaled @ np.swapaxes(rotation, -1, -2))


class VelocityFrame(Enum):
    """The axes of a PX4 velocity. A world FRD frame counts as NED with another north."""

    WORLD = "world"
    BODY = "body"


@dataclass(frozen=True, slots=True)
class Px4Odometry:
    """The content of VehicleOdometry and of MAVLink's ODOMETRY. NaN marks what is absent."""

    position_ned_m: ArrayLike
    attitude_wxyz: ArrayLike
    velocity_m_s: ArrayLike
    velocity_frame: VelocityFrame
    angular_velocity_frd_rad_s: ArrayLike
    position_variance_m2: ArrayLike
    attitude_variance_body_rad2: ArrayLike
    velocity_variance_m2_s2: ArrayLike


def odometry_from_px4(stamp_ns: int, odometry: Px4Odometry) -> OdometrySample:
    """One PX4 sample in ROS's terms. An unknown variance becomes 0, as ROS drivers write it."""
    orientation = _unit_or_none(ros_orientation_from_px4(odometry.attitude_wxyz))
    rotation = None if orientation is None else rotation_matrix(orientation)

    pose_covariance = np.zeros((6, 6))
    pose_covariance[:3, :3] = np.diag(swap_world_variances(_known(odometry.position_variance_m2)))
    if rotation is not None:
        attitude_variance = _known(odometry.attitude_variance_body_rad2)
        pose_covariance[3:, 3:] = rotated_covariance(rotation, attitude_variance)

    velocity = None
    twist_covariance = np.zeros((6, 6))
    velocity_variance = _known(odometry.velocity_variance_m2_s2)
    if odometry.velocity_frame is VelocityFrame.BODY:
        velocity = _finite_or_none(flu_from_frd(odometry.velocity_m_s))
        twist_covariance[:3, :3] = np.diag(velocity_variance)
    elif rotation is not None:
        velocity = _finite_or_none(rotation.T @ enu_from_ned(odometry.velocity_m_s))
        world_variance = swap_world_variances(velocity_variance)
        twist_covariance[:3, :3] = rotated_covariance(rotation.T, world_variance)

    return OdometrySample(
        stamp_ns,
        _finite_or_none(enu_from_ned(odometry.position_ned_m)),
        orientation,
        velocity,
        _finite_or_none(flu_from_frd(odometry.angular_velocity_frd_rad_s)),
        pose_covariance,
        twist_covariance,
    )


def px4_odometry_from_state(state: VehicleState) -> Px4Odometry:
    """An estimate as PX4 takes it for external vision, with the velocity in body axes."""
    rotation = rotation_matrix(state.orientation_xyzw)
    pose, twist = _sendable(state.pose_covariance), _sendable(state.twist_covariance)
    return Px4Odometry(
        ned_from_enu(state.position_world_m),
        px4_attitude_from_ros(state.orientation_xyzw),
        frd_from_flu(rotation.T @ state.velocity_world_m_s),
        VelocityFrame.BODY,
        frd_from_flu(state.angular_velocity_body_rad_s),
        swap_world_variances(np.diag(pose)[:3]),
        np.diag(rotation.T @ pose[3:, 3:] @ rotation),
        np.diag(twist)[:3],
    )


def _scaled(values: ArrayLike, factors: ArrayLike) -> Array:
    return np.asarray(np.multiply(values, factors, dtype=float))


def _sendable(covariance: Array | None) -> Array:
    """NaN, which PX4 reads as unknown, for what is absent or beyond single precision."""
    if covariance is None:
        return np.full((6, 6), np.nan)
    return np.where(np.abs(covariance) < np.finfo(np.float32).max / 10, covariance, np.nan)


def _known(variances: ArrayLike) -> Array:
    values = np.asarray(variances, dtype=float)
    return np.where(np.isfinite(values), values, 0.0)


def _finite_or_none(vector: Array) -> Array | None:
    return vector if np.isfinite(vector).all() else None


def _unit_or_none(quaternion: Array) -> Array | None:
    length = float(np.linalg.norm(quaternion))
    return quaternion / length if 0.5 < length < 2.0 else None
