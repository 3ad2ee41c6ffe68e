"""Trajectories that follow each other: resent, as a sliding window, in parts or point by point."""

import math
from dataclasses import replace

import numpy as np

from fg_control.control.guidance.course import Course, Start
from fg_control.control.guidance.extrapolation import carried_on, is_predictable
from fg_control.control.guidance.points import LEAST_SPACING_S, MOST_POINTS, Points
from fg_control.records import Array

# Trajectories that arrive within this time of each other come from a running planner.
STREAM_GAP_S = 1.0
# The same points again within this time, and early in their course, are a copy and no new start.
_COPY_GAP_S = 1.5
# Points that lie this close to those before them, at the same time, continue the same path.
_SAME_PATH_M, _SAME_PLACE_M = 0.3, 0.1
# This close, they are cut from the same trajectory.
_EXACT_M = 0.002
# The longest pause in a stream of single points, or in the growth of a window.
_PAUSE_S = 0.25
# A reference this close to its points keeps their time. One further off keeps to their path.
_ON_TIME_M, _JOINED_M = 0.15, 0.5
_HISTORY_S = 1.5
# Points that end sooner than this, and keep coming, are carried on.
_SHORT_S = 1.0
# After a surprise, they are not for this long.
_DISTRUST_S = 3.0
# They have ended if none comes for this many of their intervals, and for this time.
_SILENT_INTERVALS, _SILENT_S = 2.5, 0.12


class Stream:
    """Joins what arrives into one path, so that a reference that lags still flies all of it.

    Times are true ones, and not those of a slowed reference.
    """

    def __init__(self) -> None:
        self.course: Course | None = None
        self.is_streaming = False
        # The derivatives that have been found wrong.
        self.ignored = ""
        self._points: Points | None = None
        # The last points as they were given, with their start.
        self.given: tuple[Points, float | None] | None = None
        self._received_s = self._grew_s = self._surprised_s = self._silent_s = -math.inf
        self._newest: Points | None = None
        self._continues = self._is_exact = self._is_on_time = self._was_open = False
        self._behind_s = 0.0

    @property
    def newest(self) -> Points:
        assert self._newest is not None
        return self._newest

    def is_copy(self, now_s: float, points: Points, start_s: float | None) -> bool:
        """Whether these are the points that are being flown."""
        earlier = self.given
        if earlier is None or len(points) == 1 or not points.repeats(earlier[0]):
            return False
        is_soon = now_s - self._received_s <= min(_COPY_GAP_S, np.ptp(points.times_s) / 2)
        if is_copy := bool(is_soon or (start_s is not None and start_s == earlier[1])):
            self._received_s = now_s
        return is_copy

    def receive(self, now_s: float, points: Points, speed_m_s: float) -> None:
        """`speed_m_s` is how fast the points may have moved on since the last ones."""
        old, first_s = self._points, float(points.times_s[0])
        self.is_streaming = now_s - self._received_s < STREAM_GAP_S
        silence_s = max(_SILENT_INTERVALS * (now_s - self._received_s), _SILENT_S)
        self._received_s, self._silent_s = now_s, now_s + silence_s
        if old is not None:
            turns = np.round((old.pose_at(first_s)[3] - points.poses[0, 3]) / math.tau)
            points = replace(points, poses=points.poses + np.array([0, 0, 0, math.tau * turns]))
        is_later = self.is_streaming and first_s > now_s + STREAM_GAP_S
        self._points = self._newest = points
        miss_m, slack_m = (math.inf, 0.0) if old is None else _miss_m(old, points, now_s, speed_m_s)
        self._is_exact = len(points) > 1 and miss_m < _EXACT_M
        if old is None or not (is_later or miss_m <= slack_m):
            self._continues, self.ignored = False, points.ignored
            self._grew_s = -math.inf
            return

        if self.is_streaming and _has_grown(old, points):
            self._grew_s = now_s
        needed_s = now_s
        if self.course is not None and self.course.schedule is not None:
            needed_s = min(now_s, float(self.course.schedule.at(now_s - self._behind_s)))
        first, last = old.times_s.searchsorted([needed_s - _HISTORY_S, first_s - LEAST_SPACING_S])
        kept = old[max(first - 1, last - MOST_POINTS, 0) : last]
        self._points = kept.then(points)
        if len(points) == 1:
            self.ignored = self.ignored or self._points.since(now_s - _HISTORY_S).contradicted()
            self._points = self._points.without(self.ignored)
            self._newest = self._points[-1:]
        else:
            self.ignored = points.ignored
            # What was said of the motion there did not foresee the joint.
            if len(kept) and first_s - kept.times_s[-1] > _PAUSE_S:
                self._points.derivatives[len(kept) - 1 : len(kept) + 1] = np.nan

    def is_goal(self, now_s: float, reference_m: Array) -> bool:
        """A single point at rest is a goal, unless it is one of many that draw a path."""
        assert self._points is not None
        if len(self.newest) > 1 or _is_moving(self.newest):
            return False
        distance_m = math.dist(reference_m, self.newest.poses[0, :3])
        is_drawing = now_s - self._grew_s < _PAUSE_S
        if self.course is None:
            return not (is_drawing and distance_m < _JOINED_M)
        return len(self._points) == 1 or (not is_drawing and distance_m < _SAME_PLACE_M)

    def has_dried_up(self, now_s: float) -> bool:
        """Whether the course carries points on that have stopped coming."""
        is_stream = self.course is not None and self._points is not None and len(self._points) > 1
        return is_stream and self._was_open and now_s > self._silent_s

    def can_go_on(self, time_s: float) -> bool:
        """Whether the newest points continue a course that is under way at a reference's time."""
        schedule = self.course.schedule if self.course and self._continues else None
        return schedule is not None and schedule.times_s[0] < time_s < schedule.times_s[-1]

    def next_course(self, time_s: float, behind_s: float, state: Array, floor_m: float) -> Course:
        """The course for what has arrived, from a state of the reference at a time of its own."""
        assert self._points is not None
        now_s, points, newest = time_s + behind_s, self._points, self.newest
        rest_pose, is_steady = None, behind_s == self._behind_s
        if self._is_open(now_s):
            rest_pose, carried = points.poses[-1], carried_on(points)
            # The motion that was judged replaces the one that was given.
            points, newest = points[:-1].then(carried), newest[:-1].then(carried)
        # A schedule that was made for points that were carried on may have run past the true ones.
        has_overrun = self._was_open and rest_pose is None
        has_overrun &= math.dist(points.pose_at(now_s)[:3], state[0, :3]) < _JOINED_M
        self._was_open = rest_pose is not None

        can_go_on = self.can_go_on(time_s)
        # A planner that starts each plan from the vehicle must not be sent along its old starts.
        is_on_time = len(newest) > 1 and newest.times_s[0] < now_s + _PAUSE_S
        is_on_time &= math.dist(newest.pose_at(now_s)[:3], state[0, :3]) < _ON_TIME_M
        is_on_time &= self.is_streaming and is_steady and not (can_go_on and self._is_exact)
        course = Course(newest if is_on_time else points, behind_s, floor_m, rest_pose)
        if is_on_time:
            course.start = Start.ON_TIME
        elif can_go_on and (self._is_on_time or has_overrun) and is_steady:
            course.start = Start.TRAILING
        elif can_go_on and self.course is not None:
            course.schedule, course.catches_up = self.course.schedule, is_steady
            course.slowed_until_s = self.course.slowed_until_s
        self.course, self._behind_s = course, behind_s
        self._continues, self._is_on_time = True, bool(is_on_time)
        return course

    def _is_open(self, now_s: float) -> bool:
        """Whether the points end in a motion that more points are about to continue."""
        assert self._points is not None
        if len(self._points) == 1:
            return True
        is_growing = self._received_s - self._grew_s < _PAUSE_S and not self.has_dried_up(now_s)
        if not is_growing or self._points.times_s[-1] > now_s + _SHORT_S:
            return False
        if len(self.newest) == 1 and not _is_moving(self.newest):
            return False
        if not is_predictable(self._points):
            self._surprised_s = now_s
        return now_s > self._surprised_s + _DISTRUST_S


def _is_moving(point: Points) -> bool:
    return bool(np.nan_to_num(point.derivatives).any())


def _has_grown(old: Points, new: Points) -> bool:
    is_later = new.times_s[-1] > old.times_s[-1] + LEAST_SPACING_S
    return bool(is_later and (new.poses[-1, :3] != old.poses[-1, :3]).any())


def _miss_m(old: Points, new: Points, now_s: float, speed_m_s: float) -> tuple[float, float]:
    """How far the new points lie from the old ones, and how far they may to continue them."""
    time_s = min(max(now_s, new.times_s[0]), new.times_s[-1])
    pause_s = max(time_s - old.times_s[-1], 0.0)
    if pause_s > 0.0 and now_s - old.times_s[-1] > STREAM_GAP_S:
        return math.inf, 0.0
    own_m_s = float(np.linalg.norm(np.nan_to_num(new.derivatives[0, 0])))
    slack_m = _SAME_PATH_M if len(new) > 1 or own_m_s else _SAME_PLACE_M
    slack_m += 1.5 * max(speed_m_s, own_m_s) * min(pause_s, _PAUSE_S)
    return math.dist(old.pose_at(time_s)[:3], new.pose_at(time_s)[:3]), slack_m
