"""Goals and trajectories, from serialized messages to something that a `ControlCycle` can take."""

import math
import struct
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.serialization import deserialize_message

from fg_control.control.cycle import ControlCycle
from fg_control.control.guidance.points import Points, check_count
from fg_control.errors import InputError
from fg_control.nodes.conversion import unit_quaternion, xyz
from fg_control.records import NS_PER_S, Array

# CDR: the bytes before the fields, and the size of a Transform and of a Twist.
_HEADER_BYTES, _TRANSFORM_BYTES, _TWIST_BYTES = 4, 56, 48
# The control loop gives up Python's lock many times in a cycle, and a busy thread would take it
# each time. So the decoding thread pauses after so many points.
_POINTS_AT_ONCE, _PAUSE_S = 200, 0.002


class Request(NamedTuple):
    frame: str
    hand_to: Callable[[ControlCycle], None]


def decode_goal(data: bytes) -> Request:
    message: Any = deserialize_message(data, PoseStamped)
    position_m, yaw_rad = np.array(xyz(message.pose.position)), _yaw_rad(message.pose.orientation)
    return Request(message.header.frame_id, lambda cycle: cycle.set_goal(position_m, yaw_rad))


def decode_trajectory(data: bytes) -> Request:
    """A MultiDOFJointTrajectory. A stamp of zero starts it when it is taken up.

    rclpy would hold Python's lock until it had made a dozen objects for each point, which takes
    seconds for a long trajectory. So this finds where the numbers lie, and NumPy gathers them.
    """
    try:
        reader = _Reader(data)
        start_ns, frame = reader.time_ns() or None, reader.text()
        for _ in range(reader.count()):
            reader.text()
        times_ns, places = _find_points(reader)
    except struct.error:
        raise InputError("it is cut short, or is no MultiDOFJointTrajectory") from None
    positions_m, rotations = np.hsplit(reader.rows(places[:, 0], 7), [3])
    velocities, accelerations = (reader.rows(places[:, column], 3) for column in (1, 2))
    motion = (positions_m, velocities, accelerations, _yaws_rad(rotations))
    points = Points.of(times_ns / NS_PER_S, *motion, has_gaps=True)
    return Request(frame, lambda cycle: cycle.set_trajectory(points, start_ns))


def check_frame(frame: str, world_frame: str) -> None:
    """An empty name means the world frame. Nothing is transformed, so no other will do."""
    if frame and world_frame and frame.lstrip("/") != world_frame.lstrip("/"):
        raise InputError(f"it is in the frame {frame!r}, but the state is in {world_frame!r}")


class _Reader:
    """Plain CDR, as ROS 2 sends it: each number lies at a multiple of its own size."""

    def __init__(self, data: bytes) -> None:
        if data[:2] not in (b"\0\0", b"\0\1"):
            raise InputError("it is not serialized as plain CDR")
        self._order = "<" if data[1] else ">"
        self._data, self._at = memoryview(data)[_HEADER_BYTES:], 0
        self._count = struct.Struct(self._order + "I").unpack_from
        self._time = struct.Struct(self._order + "iI").unpack_from

    def count(self) -> int:
        self._at += 4
        return int(self._count(self._data, self._at - 4)[0])

    def time_ns(self) -> int:
        seconds, nanoseconds = self._time(self._data, self._at)
        self._at += 8
        return int(seconds * NS_PER_S + nanoseconds)

    def text(self) -> str:
        length = self.count()
        text = bytes(self._data[self._at : self._at + length])
        self._at += length + -length % 4
        return text.rstrip(b"\0").decode(errors="replace")

    def sequence(self, item_bytes: int) -> tuple[int, int]:
        """Pass over items of doubles. Returns their count, and the first one's index or -1."""
        if not (count := self.count()):
            return 0, -1
        first = -(-self._at // 8)
        self._at = 8 * first + count * item_bytes
        return count, first

    def rows(self, firsts: Array, length: int) -> Array:
        """Doubles from each index on. NaN stands for those left out, and infinity for bad ones."""
        doubles = np.frombuffer(self._data, self._order + "f8", len(self._data) // 8)
        rows = doubles[firsts[:, None] + np.arange(length)].astype(float)
        rows[np.isnan(rows)] = np.inf
        rows[firsts < 0] = np.nan
        return np.asarray(rows)


def _find_points(reader: _Reader) -> tuple[Array, Array]:
    """For each point its time, and where its transform, velocity and acceleration begin."""
    check_count(count := reader.count())
    table = np.empty((count, 4), np.int64)
    for index in range(count):
        transforms, transform = reader.sequence(_TRANSFORM_BYTES)
        if transforms != 1:
            raise InputError(f"trajectory point {index}: it needs one transform, not {transforms}")
        velocity, acceleration = reader.sequence(_TWIST_BYTES)[1], reader.sequence(_TWIST_BYTES)[1]
        table[index] = reader.time_ns(), transform, velocity, acceleration
        if index % _POINTS_AT_ONCE == _POINTS_AT_ONCE - 1:
            time.sleep(_PAUSE_S)
    return table[:, 0], table[:, 1:]


def _yaw_rad(quaternion: Any) -> float | None:
    """The turn about the thrust axis. All zeros say nothing about it."""
    if quaternion.x == quaternion.y == quaternion.z == quaternion.w == 0.0:
        return None
    _, _, z, w = unit_quaternion(quaternion)
    return math.remainder(2.0 * math.atan2(z, w), math.tau)


def _yaws_rad(quaternions: Array) -> Array:
    """Like `_yaw_rad`, with NaN for None."""
    yaws_rad = 2.0 * np.arctan2(quaternions[:, 2], quaternions[:, 3])
    yaws_rad[~quaternions.any(axis=1)] = np.nan
    yaws_rad[np.isinf(quaternions).any(axis=1)] = np.inf
    return np.asarray(yaws_rad)
