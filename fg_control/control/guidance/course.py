"""A user's trajectory, made flyable one stretch at a time.

Each stretch is smoothed (`Path`), timed (`Timing`) and joined within the limits (`pursue`). Its
work depends on its length in seconds, and not on the number of points.
"""

import math
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fg_control.control.guidance.capability import Capability
from fg_control.control.guidance.moves import Limits, move, nearest_yaw
from fg_control.control.guidance.path import Path
from fg_control.control.guidance.points import Points
from fg_control.control.guidance.pursuit import FIRST_POINT_S, FIXED_POINTS, KNOT_S, pursue
from fg_control.control.guidance.timing import FASTEST_RATE, Timing
from fg_control.control.guidance.trajectory import Trajectory, at_rest
from fg_control.records import Array

_KNOTS = 32
# The timing is smoothed with these weights, which leave a steady rate as it is.
_WINDOW = np.array([1, 3, 6, 9, 11, 12, 11, 9, 6, 3, 1]) / 72
# The steps of the timing before the first control point, and those that the start depends on.
_LEAD_STEPS = len(_WINDOW) // 2 + 1
_PAST_STEPS = FIXED_POINTS + 2 * _LEAD_STEPS
# A vehicle that needs longer than this to stop flies more slowly.
_FURTHEST_AHEAD_S = 12.0
_REMEMBERED_STEPS = 400
# Progress is stretched from this multiple of the speed limit on, which noise does not reach.
_STRETCHED_SHARE = 1.5
_LEAST_PUSH_M_S2, _PUSH_SHARE = 2.0, 0.6
# Further than this from its path, the reference needs some of the speed limit to get there.
_OFF_PATH_M, _CLOSING_SHARE = 0.5, 0.3
# Slower than this, a path is at rest, and no speed needs to be gathered to join it.
_RESTING_M_S = 0.1
# After the path's end, the reference settles for so long. Whatever is left of its position and
# the three derivatives, if no more than this, is then taken out in the given time.
_SETTLING_KNOTS = 6
_NEARLY_AT_REST, _LAST_S = np.array([[0.01], [0.04], [0.3], [3.0]]), 0.4
_LATE_S = 0.1


class Start(Enum):
    """How a schedule begins that does not continue an earlier one."""

    GATHERING = auto()  # on time, at the reference's speed
    ON_TIME = auto()  # on time, at the points' speed
    TRAILING = auto()  # where the reference has got to on the path, at its speed


class Schedule(NamedTuple):
    """The points' time that the reference has reached, at times of the reference."""

    times_s: Array
    reached_s: Array

    def at(self, times_s: Array | float) -> Array:
        return np.asarray(np.interp(times_s, self.times_s, self.reached_s))


class Course:
    """A point is due when the reference's clock shows its time less `behind_s`.

    With `rest_pose`, the points end in motion and more are expected: the reference does not slow
    for their end, and only then returns to that pose.
    """

    def __init__(
        self, points: Points, behind_s: float, floor_m: float, rest_pose: Array | None = None
    ) -> None:
        self.points, self.behind_s = points, behind_s
        self._floor_m, self._rest_pose = floor_m, rest_pose
        self.schedule: Schedule | None = None
        self.start = Start.GATHERING
        self.catches_up = True
        # Until when the reference is late, as far as it is planned, because of the limits.
        self.slowed_until_s = -math.inf
        self.turns_too_fast = False

    def delay_s(self, time_s: float) -> float:
        """How far the reference is behind the points."""
        if self.schedule is None or time_s < self.schedule.times_s[0]:
            return 0.0
        due_s = min(time_s + self.behind_s, float(self.points.times_s[-1]))
        return max(due_s - float(self.schedule.at(time_s)), 0.0)

    def plan(
        self, time_s: float, state: Array, capability: Capability, limits: Limits
    ) -> tuple[Trajectory, bool]:
        """The next stretch from a state, and whether it is the last, which ends at rest."""
        steps = np.arange(_KNOTS + _PAST_STEPS) - _LEAD_STEPS
        times_s = time_s + FIRST_POINT_S + KNOT_S * steps
        push_m_s2 = min(
            max(limits.acceleration, _LEAST_PUSH_M_S2), _PUSH_SHARE * capability.any_way
        )
        at_s = time_s + self.behind_s if self.schedule is None else float(self.schedule.at(time_s))
        at_s = min(at_s, float(self.points.times_s[-1]))
        ahead_s = FASTEST_RATE * (times_s[-1] - time_s) + capability.speed / push_m_s2 / 2
        top_m_s = _STRETCHED_SHARE * capability.speed
        path = Path(self.points, at_s, min(ahead_s, _FURTHEST_AHEAD_S), top_m_s, self._floor_m)

        here_s = path.progress_at(np.array([at_s]))
        gap_m = path.poses(here_s)[0, :3] - state[0, :3]
        on_path = capability
        if math.hypot(*gap_m) > _OFF_PATH_M:
            on_path = replace(capability, speed=(1 - _CLOSING_SHARE) * capability.speed)
        is_open = path.is_last and self._rest_pose is not None
        timing = Timing(path, on_path, push_m_s2, must_stop=not is_open)
        if self.schedule is None:
            past_s = self._first_steps(path, timing, float(here_s[0]), gap_m, state[1, :3])
        else:
            past_s = path.progress_at(self.schedule.at(times_s[:_PAST_STEPS]))
        due_s = path.progress_at(times_s + self.behind_s) if self.catches_up else None
        progress_s = timing.continued(past_s, due_s, len(times_s) - len(past_s), KNOT_S)
        self._note(times_s, progress_s, path, timing)

        progress_s = np.convolve(progress_s, _WINDOW, "valid")
        poses, rest_pose = path.poses(progress_s), self._rest_pose
        ending = int(progress_s.searchsorted(path.grid_s[-1] - 1e-9))
        ending += 0 if is_open else _SETTLING_KNOTS
        if is_last := path.is_last and ending < len(poses):
            poses = poses[: max(ending, FIXED_POINTS + 3)]
        strides = np.diff(poses, axis=0) / KNOT_S
        self.turns_too_fast = bool(np.abs(strides[:, 3]).max() > 1.1 * capability.yaw_rate)
        spare_m_s = limits.speed - float(np.linalg.norm(strides[:, :3], axis=1).max())
        closing_m_s = max(spare_m_s, _CLOSING_SHARE * limits.speed)
        stretch = pursue(time_s, state, poses, capability, closing_m_s, push_m_s2)
        if not is_last:
            return stretch, False
        rest_pose = self.points.poses[-1] if rest_pose is None else rest_pose
        return stretch.then(_to_rest(stretch.end_s, stretch.end_state, rest_pose, limits)), True

    def _first_steps(
        self, path: Path, timing: Timing, here_s: float, gap_m: Array, velocity_m_s: Array
    ) -> Array:
        tangent = path.derivative(max(here_s, 0.0), 1)[:3]
        square, rate = tangent @ tangent + _RESTING_M_S**2, 1.0
        if self.start is Start.TRAILING and math.hypot(*gap_m) < _OFF_PATH_M:
            here_s -= min(max(gap_m @ tangent / square, 0.0), max(here_s, 0.0))
        if self.start is not Start.ON_TIME:
            rate = min(max((velocity_m_s @ tangent + _RESTING_M_S**2) / square, 0.0), 1.0)
        offsets_s = FIRST_POINT_S + KNOT_S * (np.arange(_PAST_STEPS - 4) - _LEAD_STEPS)
        rate = min(rate, timing.top_rate(here_s, here_s + rate * offsets_s[-1]))
        return np.asarray(here_s + rate * offsets_s)

    def _note(self, times_s: Array, progress_s: Array, path: Path, timing: Timing) -> None:
        reached_s = np.minimum(path.times_at(progress_s), self.points.times_s[-1])
        due_s = np.minimum(times_s + self.behind_s, self.points.times_s[-1])
        late_s = times_s[due_s - reached_s > _LATE_S]
        if len(late_s) and (self.slowed_until_s > times_s[0] or timing.is_slowed(progress_s)):
            self.slowed_until_s = float(late_s[-1])
        if self.schedule is not None:
            earlier = np.flatnonzero(self.schedule.times_s < times_s[0] - KNOT_S / 2)
            earlier = earlier[-_REMEMBERED_STEPS:]
            times_s = np.append(self.schedule.times_s[earlier], times_s)
            reached_s = np.append(self.schedule.reached_s[earlier], reached_s)
        self.schedule = Schedule(times_s, reached_s)


def _to_rest(time_s: float, state: Array, pose: Array, limits: Limits) -> Trajectory:
    rest = at_rest(np.append(pose[:3], nearest_yaw(pose[3], state[0, 3])))
    if (np.abs(state - rest) > _NEARLY_AT_REST).any():
        return move(time_s, state, pose, limits)
    return Trajectory.through(np.array([time_s, time_s + _LAST_S]), np.array([state, rest]))
