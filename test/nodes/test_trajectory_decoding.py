"""The node's own reader of trajectory messages, against what rclpy serializes."""

import math
import struct
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Transform, Twist
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from fg_control.errors import InputError
from fg_control.nodes.requests import decode_trajectory


def twist(x):
    message = Twist()
    message.linear.x, message.angular.z = x, 9.0
    return message


def message_of(frame, joints, twist_counts):
    message = MultiDOFJointTrajectory(joint_names=joints)
    message.header.frame_id, message.header.stamp.sec, message.header.stamp.nanosec = frame, 7, 5
    for index, (velocities, accelerations) in enumerate(twist_counts):
        transform = Transform()
        transform.translation.x, transform.translation.z = 2.0 * index, 3.0
        transform.rotation.z, transform.rotation.w = math.sin(index), math.cos(index)
        point = MultiDOFJointTrajectoryPoint(
            transforms=[transform],
            velocities=[twist(1.0)] * velocities,
            accelerations=[twist(0.25)] * accelerations,
        )
        point.time_from_start.sec, point.time_from_start.nanosec = 2 * index, 500_000_000
        message.points.append(point)
    return message


def decoded(data):
    request, taken = decode_trajectory(data), []
    request.hand_to(SimpleNamespace(set_trajectory=lambda *arguments: taken.extend(arguments)))
    return request.frame, *taken


NAMES = st.text("abü/", max_size=9)


@given(
    NAMES,
    st.lists(NAMES, max_size=2),
    st.lists(st.tuples(*[st.integers(0, 2)] * 2), min_size=1, max_size=5),
)
def test_every_layout_is_read(frame, joints, twist_counts):
    found, points, start_ns = decoded(serialize_message(message_of(frame, joints, twist_counts)))
    steps = 2.0 * np.arange(len(twist_counts))
    assert (found, start_ns) == (frame, 7_000_000_005)
    assert points.times_s == pytest.approx(steps + 0.5)
    assert points.poses == pytest.approx(np.outer(steps, [1, 0, 0, 1]) + np.array([0, 0, 3, 0]))
    expected = np.where(twist_counts, [1.0, 0.25], np.nan)
    np.testing.assert_array_equal(points.derivatives[:, :, 0], expected)


@given(st.integers(0, 420), st.binary(max_size=8), st.booleans())
def test_damaged_bytes_give_points_or_a_refusal(at, junk, is_cut):
    data = serialize_message(message_of("odom", ["base"], [(1, 1), (0, 0), (1, 0)]))
    try:
        _, points, _ = decoded(data[:at] + junk + (b"" if is_cut else data[at + len(junk) :]))
    except InputError:
        return
    assert np.isfinite(points.poses[:, :3]).all()


def test_too_many_points_are_refused_by_their_count_alone():
    data = serialize_message(MultiDOFJointTrajectory())
    with pytest.raises(InputError, match="needs 1 to 100000 points, not 100001"):
        decode_trajectory(data[:-4] + struct.pack("<I", 100_001))
