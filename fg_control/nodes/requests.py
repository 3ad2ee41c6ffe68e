"""Goals and trajectories, from serialized messages to something that a `ControlCycle` can take."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory

from fg_control.control.cycle import ControlCycle
from fg_control.control.guidance.points import TrajectoryPoint
from fg_control.errors import InputError
from fg_control.nodes.conversion import stamp_ns_of, unit_quaternion, xyz
from fg_control.records import NS_PER_S, Array

# Each thousand points keep the control loop waiting for about one cycle while they are planned.
_MOST_POINTS = 5000
_MOST_BYTES_PER_POINT = 400
_TOO_LONG = f"it has more than {_MOST_POINTS} points; space them further, or send it in parts"


class Request(NamedTuple):
    frame: str
    hand_to: Callable[[ControlCycle], None]


def decode_goal(data: bytes) -> Request:
    message: Any = deserialize_message(data, PoseStamped)
    position_m, yaw_rad = np.array(xyz(message.pose.position)), _yaw_rad(message.pose.orientation)
    return Request(message.header.frame_id, lambda cycle: cycle.set_goal(position_m, yaw_rad))


def decode_trajectory(data: bytes) -> Request:
    """A stamp of zero starts the trajectory when it is taken up."""
    if len(data) > _MOST_POINTS * _MOST_BYTES_PER_POINT:
        raise InputError(_TOO_LONG)
    message: Any = deserialize_message(data, MultiDOFJointTrajectory)
    if len(message.points) > _MOST_POINTS:
        raise InputError(_TOO_LONG)
    points = [_point(index, point) for index, point in enumerate(message.points)]
    start_ns = stamp_ns_of(message.header.stamp) or None
    return Request(message.header.frame_id, lambda cycle: cycle.set_trajectory(points, start_ns))


def check_frame(frame: str, world_frame: str) -> None:
    """An empty name means the world frame. Nothing is transformed, so no other will do."""
    if frame and world_frame and frame.lstrip("/") != world_frame.lstrip("/"):
        raise InputError(f"it is in the frame {frame!r}, but the state is in {world_frame!r}")


def _point(index: int, point: Any) -> TrajectoryPoint:
    try:
        if len(point.transforms) != 1:
            raise InputError(f"it needs one transform, not {len(point.transforms)}")
        transform = point.transforms[0]
        return TrajectoryPoint(
            stamp_ns_of(point.time_from_start) / NS_PER_S,
            np.array(xyz(transform.translation)),
            _linear_part(point.velocities),
            _linear_part(point.accelerations),
            _yaw_rad(transform.rotation),
        )
    except InputError as error:
        raise InputError(f"trajectory point {index}: {error}") from None


def _linear_part(twists: Any) -> Array | None:
    return np.array(xyz(twists[0].linear)) if twists else None


def _yaw_rad(quaternion: Any) -> float | None:
    """The turn about the thrust axis. All zeros say nothing about it."""
    if quaternion.x == quaternion.y == quaternion.z == quaternion.w == 0.0:
        return None
    _, _, z, w = unit_quaternion(quaternion)
    return math.remainder(2.0 * math.atan2(z, w), math.tau)
