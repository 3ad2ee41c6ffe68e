"""Takes a user's trajectories in, and decides when and how the reference joins them."""

import math
from dataclasses import replace

import numpy as np

from fg_control.control.guidance import ground
from fg_control.control.guidance.capability import Capability
from fg_control.control.guidance.moves import Limits, move
from fg_control.control.guidance.points import Points
from fg_control.control.guidance.pursuit import KNOT_S
from fg_control.control.guidance.stream import STREAM_GAP_S, Stream
from fg_control.control.guidance.trajectory import Trajectory
from fg_control.errors import InputError
from fg_control.records import Array

# A trajectory counts as starting now if its first point is due within this time.
_ABOUT_NOW_S = 0.5
# How far from its first point a trajectory is joined on the wing, if it starts now or later.
_NEAR_NOW_M, _NEAR_LATER_M = 1.0, 0.05
_LONGEST_WAIT_S = 3600.0
# What concerns a whole stream is said once, for this long.
_SAID_ONCE_S = 4.0
_IGNORED = "the trajectory's {} contradict its positions, and are ignored"
_SLOWED = "the trajectory is too fast for the limits, and is slowed"
_TURNS_TOO_FAST = "the trajectory turns faster than limits.body_rates_rad_s, so the heading lags"
_RAISED = "the trajectory leads into the ground, and is raised; see reference.max_depth_m"


class Following:
    """One lasts while nothing but trajectories arrives. Times are on the reference's clock.

    However fast they arrive, the newest is taken up only once for each knot of the plan.
    """

    def __init__(self) -> None:
        self._stream = Stream()
        self.is_waiting = False
        self.received_s = self._taken_up_s = self._join_s = -math.inf
        self._behind_s, self._floor_m = 0.0, -math.inf
        self._lowest_m: float | None = None
        self._yaw_rad: float | None = None
        self._ignored, self._ignored_s = "", -math.inf

    def receive(
        self,
        time_s: float,
        behind_s: float,
        points: Points,
        start_s: float | None,
        pose: Array,
        ground_m: float,
        speed_m_s: float,
    ) -> bool:
        """False for a copy of what is being flown. `pose` is that of the reference."""
        now_s, stream = time_s + behind_s, self._stream
        times_s = points.times_s + (now_s if start_s is None else start_s)
        if stream.is_copy(now_s, points, start_s):
            return False
        _check_clock(times_s[0] - now_s, times_s[-1] - now_s)
        stream.given = points, start_s
        if time_s - self.received_s >= STREAM_GAP_S:
            self._lowest_m = self._yaw_rad = None
        points = self._out_of_ground(self._with_yaws(points, pose[3]), pose[2], ground_m)
        stream.receive(now_s, replace(points, times_s=times_s), speed_m_s)
        if stream.ignored not in ("", self._ignored) or not stream.is_streaming:
            self._ignored, self._ignored_s = stream.ignored, time_s
        self.is_waiting, self.received_s, self._behind_s = True, time_s, behind_s
        return True

    def is_goal(self, time_s: float, pose: Array) -> bool:
        """Whether what was just received is left to be flown as a goal."""
        if is_goal := self._stream.is_goal(time_s + self._behind_s, pose[:3]):
            self.is_waiting, self._stream.course = False, None
        return is_goal

    def is_due(self, time_s: float) -> bool:
        if not self.is_waiting and self._stream.has_dried_up(time_s + self._behind_s):
            self.is_waiting, self.received_s = True, time_s
        return self.is_waiting and time_s >= self._taken_up_s + KNOT_S - 1e-6

    def is_under_way(self, time_s: float) -> bool:
        return self._stream.course is not None and time_s >= self._join_s

    def join_s(self, time_s: float, soon_only: bool = False) -> float:
        """When the newest points begin, or now if they have. `soon_only` bounds the wait."""
        first_s = max(time_s, float(self._stream.newest.times_s[0]) - self._behind_s)
        return min(first_s, time_s + STREAM_GAP_S) if soon_only else first_s

    def take_up(
        self, time_s: float, present: Trajectory, planned_until_s: float, limits: Limits
    ) -> tuple[Trajectory, float]:
        """What to fly until the newest points are joined, and when that is.

        Points that have yet to begin and start elsewhere are approached first, and put off if
        need be. Those under way keep their timing, and the reference catches up with them.
        """
        stream, join_s, wait_s = self._stream, self.join_s(time_s), 0.0
        first_s, first_pose = stream.newest.times_s[0] - self._behind_s, stream.newest.poses[0]
        is_known = join_s < planned_until_s
        if stream.can_go_on(time_s) and (join_s > time_s + _ABOUT_NOW_S or len(stream.newest) == 1):
            join_s = time_s
        elif first_s > time_s - _ABOUT_NOW_S and not (stream.is_streaming and is_known):
            near_m = _NEAR_LATER_M if first_s > time_s + _ABOUT_NOW_S else _NEAR_NOW_M
            wanted_m = stream.newest.pose_at(join_s + self._behind_s)[:3]
            if not is_known or math.dist(present.state_at(join_s)[0, :3], wanted_m) > near_m:
                present = move(time_s, present.state_at(time_s), first_pose, limits)
                join_s = max(present.end_s, first_s)
                wait_s = join_s - first_s
        state = present.state_at(join_s)
        stream.next_course(join_s, self._behind_s - wait_s, state, self._floor_m)
        self.is_waiting, self._taken_up_s, self._join_s = False, time_s, join_s
        return present, join_s

    def plan(
        self, time_s: float, state: Array, capability: Capability, limits: Limits
    ) -> tuple[Trajectory, bool]:
        """As `Course.plan`, for what was last taken up."""
        assert self._stream.course is not None
        return self._stream.course.plan(time_s, state, capability, limits)

    def delay_s(self, time_s: float) -> float:
        return 0.0 if self._stream.course is None else self._stream.course.delay_s(time_s)

    def warnings(self, time_s: float, has_ended: bool) -> list[str]:
        course = None if has_ended else self._stream.course
        holds = {
            _IGNORED.format(self._ignored): self._ignored
            and time_s < self._ignored_s + _SAID_ONCE_S,
            _RAISED: self._lowest_m is not None,
            _SLOWED: course is not None and time_s < course.slowed_until_s,
            _TURNS_TOO_FAST: course is not None and course.turns_too_fast,
        }
        return [warning for warning, does_hold in holds.items() if does_hold]

    def _with_yaws(self, points: Points, present_rad: float) -> Points:
        """Without yaws, the heading is kept."""
        if not np.isnan(points.poses[0, 3]):
            self._yaw_rad = None
            return points
        self._yaw_rad = present_rad if self._yaw_rad is None else self._yaw_rad
        poses = points.poses.copy()
        poses[:, 3] = self._yaw_rad
        return replace(points, poses=poses)

    def _out_of_ground(self, points: Points, height_m: float, ground_m: float) -> Points:
        """A path from a flat map keeps the height. A stream stays raised while it is low."""
        self._floor_m, heights_m = ground_m + ground.CLEARANCE_M, points.poses[:, 2]
        if heights_m.min() >= self._floor_m:
            self._lowest_m = None
        elif self._lowest_m is None and len(points) > 1 and ground.hits_ground(points, ground_m):
            self._lowest_m = self._floor_m if heights_m.any() else max(height_m, self._floor_m)
        return points if self._lowest_m is None else ground.raised(points, self._lowest_m)


def _check_clock(to_first_s: float, to_last_s: float) -> None:
    advice = "is it stamped by the same clock as this node (see use_sim_time)?"
    if not to_first_s <= _LONGEST_WAIT_S:
        raise InputError(f"the trajectory starts in {to_first_s:.0f} s; {advice}")
    if to_last_s < -STREAM_GAP_S:
        raise InputError(f"the trajectory ended {-to_last_s:.1f} s ago; {advice}")
