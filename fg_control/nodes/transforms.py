"""The estimate on tf, after REP 105."""

from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.time import Time

from fg_control.core.geometry.rotation import SO3
from fg_control.estimation.parameters import FrameParameters
from fg_control.nodes.conversion import fill_stamp, stamp_ns_of, unit_quaternion, xyz
from fg_control.records import NS_PER_S, Array, VehicleState

_REMEMBERED_NS = 2 * NS_PER_S


class Transforms:
    """A frame has one parent. So where another node owns odom to body, ours is world to odom."""

    def __init__(self, node: Any, frames: FrameParameters) -> None:
        self.frames = frames
        self._recent: deque[VehicleState] = deque()
        self._sent_ns: int | None = None
        self._complaint = ""
        self._message = TransformStamped(child_frame_id=frames.odom or frames.body)
        self._message.header.frame_id = frames.world
        try:
            import tf2_ros
        except ImportError:
            self._broadcaster = None
            if frames.publish_tf:
                node.get_logger().info(
                    "no tf without tf2_ros (sudo apt install ros-$ROS_DISTRO-tf2-ros-py)"
                )
            return
        self._broadcaster = tf2_ros.TransformBroadcaster(node)
        self._lookup_errors = (tf2_ros.TransformException, ValueError)
        if frames.odom:
            self._buffer = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._buffer, node)

    def complaints(self) -> list[str]:
        return [self._complaint] if self._complaint and self.frames.publish_tf else []

    def forget(self) -> None:
        """After a reset, earlier estimates are in another frame."""
        self._recent.clear()

    def publish(self, state: VehicleState) -> None:
        """Call with every state."""
        if self._broadcaster is None or not self.frames.publish_tf:
            return
        if self._sent_ns is not None and state.stamp_ns < self._sent_ns:
            self._sent_ns = None
            if self.frames.odom:
                self._buffer.clear()  # or it would refuse all that is stamped before the jump
        if self.frames.odom:
            self._recent.append(state)
            while state.stamp_ns - self._recent[0].stamp_ns > _REMEMBERED_NS:
                self._recent.popleft()
        period_ns = NS_PER_S / self.frames.tf_rate_hz
        if self._sent_ns is not None and state.stamp_ns - self._sent_ns < 0.99 * period_ns:
            return
        self._sent_ns = state.stamp_ns
        pose = state.position_world_m, state.orientation_xyzw
        found = self._odom_in_world() if self.frames.odom else pose
        if found is not None:
            fill_stamp(self._message.header.stamp, state.stamp_ns)
            shift, turn = self._message.transform.translation, self._message.transform.rotation
            shift.x, shift.y, shift.z = found[0].tolist()
            turn.x, turn.y, turn.z, turn.w = found[1].tolist()
            self._broadcaster.sendTransform(self._message)

    def _odom_in_world(self) -> tuple[Array, Array] | None:
        """Both poses must be of one instant, or the body's motion would leak into the result."""
        frames, state = self.frames, self._recent[-1]
        try:
            found = self._buffer.lookup_transform(frames.odom, frames.body, Time())
            stamp_ns = stamp_ns_of(found.header.stamp)
            if stamp_ns > state.stamp_ns:
                then = Time(nanoseconds=state.stamp_ns)
                found = self._buffer.lookup_transform(frames.odom, frames.body, then)
            elif stamp_ns:  # a static transform has none
                state = self._nearest_state(stamp_ns)
            in_odom = SO3(unit_quaternion(found.transform.rotation))
            turn = SO3(state.orientation_xyzw) @ in_odom.inverse()
            shift = state.position_world_m - turn @ np.array(xyz(found.transform.translation))
        except self._lookup_errors as error:
            self._complaint = f"tf has no {frames.odom} to {frames.body}: {error}"
            return None
        self._complaint = ""
        return shift, turn.quaternion_xyzw

    def _nearest_state(self, stamp_ns: int) -> VehicleState:
        later = self._recent[-1]
        for state in reversed(self._recent):
            if state.stamp_ns <= stamp_ns:
                return min(state, later, key=lambda each: abs(each.stamp_ns - stamp_ns))
            later = state
        age_s = (self._recent[-1].stamp_ns - stamp_ns) / NS_PER_S
        raise ValueError(f"the latest is {age_s:.2f} s old")
