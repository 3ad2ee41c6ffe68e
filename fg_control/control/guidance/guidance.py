"""Decides what should be flown now. Every change of plan is smooth but `hold` and `lift`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fg_control.control.guidance.joining import blended, curve_through, distance_m
from fg_control.control.guidance.moves import Limits, move, stop
from fg_control.control.guidance.parameters import FARTHEST_M, ReferenceParameters
from fg_control.control.guidance.patterns import plan_pattern
from fg_control.control.guidance.points import TrajectoryPoint, states_of
from fg_control.control.guidance.trajectory import Trajectory, at_rest
from fg_control.errors import InputError
from fg_control.records import Array

# The ground's height is not known, so a landing aims far below it.
_LANDING_DEPTH_M = 1e4
# Trajectories that arrive within this time of each other come from a running planner.
_STREAM_GAP_S = 1.0
# A trajectory counts as starting now if its first point is due within this time.
_ABOUT_NOW_S = 0.5
# How far from its first point a trajectory is joined on the wing, if it starts now or later.
_NEAR_NOW_M, _NEAR_LATER_M = 1.0, 0.05
_LONGEST_WAIT_S = 3600.0
_TO_GOAL = ("goal", "detour")
_LIMIT_NAMES = ("max_", "landing_", "take_off_")


class Guidance:
    """Times are seconds on any one clock. `start` or `hold` must come before anything else.

    A request that raises `InputError` leaves the reference as it was.
    """

    def __init__(self, parameters: ReferenceParameters) -> None:
        self._parameters = parameters
        self._limits = Limits.of(parameters)
        self._trajectory: Trajectory | None = None
        # Start and end of the laps, line, waypoints or hover. Endless laps end at infinity.
        self.pattern_interval_s: tuple[float, float] | None = None
        self._activity = "hold"
        self._stale = self._is_reshaped = False
        self._goal = np.zeros(4)
        self._first_knot_s = 0.0
        self._followed_s = self._sampled_s = -math.inf
        self._awaiting_rest: ReferenceParameters | None = None

    @property
    def trajectory(self) -> Trajectory:
        if self._trajectory is None:
            raise RuntimeError("there is no reference before start() or hold()")
        return self._trajectory

    @property
    def limits(self) -> Limits:
        return self._limits

    @property
    def goal(self) -> Array | None:
        """The pose being flown to, if any. It is a new array whenever a straight move begins."""
        return self._goal if self._activity in _TO_GOAL else None

    @property
    def is_braked(self) -> bool:
        return self._activity == "brake"

    @property
    def destination(self) -> Array | None:
        """The pose at which what was asked for ends. None while holding or landing."""
        if self._activity in ("hold", "brake", "land"):
            return None
        return self.trajectory.end_pose if self.goal is None else self.goal

    def sample(self, times_s: Array) -> Array:
        """`Trajectory.sample` of the reference from the first of these times on."""
        return self.trajectory_from(float(times_s[0])).sample(times_s)

    def trajectory_from(self, time_s: float) -> Trajectory:
        """The reference to fly now. New parameters take effect here, from this time on."""
        self._sampled_s = time_s
        if self._awaiting_rest is not None and self.trajectory.has_ended(time_s):
            self.set_parameters(self._awaiting_rest)
        if self._stale:
            self._replan(time_s)
        return self.trajectory

    def set_parameters(self, parameters: ReferenceParameters) -> None:
        """A changed pattern starts afresh. A new `kind` also replaces a goal or a trajectory."""
        self._awaiting_rest, jerk_m_s3 = None, self._parameters.max_jerk_m_s3
        is_moving = self._trajectory is not None and not self._trajectory.has_ended(self._sampled_s)
        if is_moving and parameters.max_jerk_m_s3 < jerk_m_s3:
            # Unwinding the present acceleration more gently would carry it far past its goal.
            self._awaiting_rest = parameters
            parameters = replace(parameters, max_jerk_m_s3=jerk_m_s3)
        if parameters == self._parameters:
            return
        is_moved = parameters.kind == "goal" and parameters.goal_m != self._parameters.goal_m
        is_replaced = is_moved or parameters.kind != self._parameters.kind
        if is_replaced and self._activity in (*_TO_GOAL, "follow", "brake"):
            self._activity = "pattern"
        self._is_reshaped |= _shape_of(parameters) != _shape_of(self._parameters)
        self._parameters, self._limits = parameters, Limits.of(parameters)
        self._stale = self._activity in ("pattern", "goal", "land")

    def hold(self, time_s: float, position: Array, yaw: float) -> None:
        """Put the reference at rest at a pose, at once."""
        self._adopt("hold", Trajectory.still(time_s, _pose("held pose", position, yaw)))

    def brake(
        self, time_s: float, position: Array, velocity: Array, yaw: float, limits: Limits
    ) -> None:
        """Come to rest in a straight line from this motion, and stay."""
        state = at_rest(_pose("pose", position, yaw))
        state[1, :3] = velocity
        any_m_s = max(limits.speed, math.hypot(*velocity))
        limits = replace(limits, speed=any_m_s, climb=any_m_s, descent=any_m_s)
        self._adopt("brake", stop(time_s, state, limits))

    def start(
        self, time_s: float, position: Array, velocity: Array, yaw: float, on_ground: bool = False
    ) -> None:
        """Take off unless in the air, enter the configured reference and fly it.

        Unless the start is known to be `on_ground`, the ground is taken to be at z = 0.
        """
        state = at_rest(_pose("starting pose", position, yaw))
        state[1] = _pose("starting velocity", velocity, 0.0)
        self._begin_pattern(time_s, state, on_ground)

    def go_to(self, time_s: float, position: Array, yaw: float | None = None) -> None:
        """Move to a goal within the limits. Without a yaw, the heading is kept."""
        under_way = self._activity == "goal" and time_s < self.trajectory.end_s
        if yaw is None:
            is_turning = under_way or self._activity == "detour"
            yaw = self._goal[3] if is_turning else self.trajectory.state_at(time_s)[0, 3]
        goal = _pose("goal", position, yaw)
        if self._activity in _TO_GOAL and not self._stale and np.array_equal(goal, self._goal):
            return
        knot_s = time_s
        if under_way and not self._stale:
            # Staying on the knots of the present move keeps the limits, however often goals come.
            spacing_s = self._limits.knot_spacing_s
            knot_s += (self._first_knot_s - time_s) % spacing_s
        onward = move(knot_s, self.trajectory.state_at(knot_s), goal, self._limits)
        self._goal, self._first_knot_s = goal, knot_s
        self._adopt("goal", self.trajectory.then(onward, since_s=time_s))

    def divert(self, trajectory: Trajectory) -> None:
        """Keep the goal, but fly this instead of the straight move to it."""
        interval_s = self.pattern_interval_s
        if interval_s is not None:
            interval_s = interval_s[0], trajectory.end_s + self._parameters.hover_time_s
        self._adopt("detour", trajectory, interval_s)

    def resume(self, time_s: float) -> None:
        """After `divert`, head straight for the goal again."""
        if self._activity == "detour":
            interval_s, self._stale = self.pattern_interval_s, True
            self.go_to(time_s, self._goal[:3], self._goal[3])
            self.pattern_interval_s = interval_s

    def follow(
        self, time_s: float, points: Sequence[TrajectoryPoint], start_s: float | None = None
    ) -> None:
        """Fly timed points, whose times count from `start_s` (by default, now).

        One that has yet to begin and starts elsewhere is approached first, and put off if need be.
        One that is under way keeps its timing, and the reference catches up with it.
        """
        present, limits = self.trajectory, self._limits
        times_s, states = states_of(points, present.state_at(time_s)[0, 3])
        start_s = time_s if start_s is None else start_s
        lead_s = start_s + times_s[0] - time_s
        _check_clock(lead_s, start_s + times_s[-1] - time_s)
        if len(points) == 1 and not states[0, 1:].any():
            self.go_to(time_s, states[0, 0, :3], points[0].yaw_rad)
            return

        curve = curve_through(times_s, states, limits).delayed(start_s)
        join_s = max(time_s, curve.start_s)
        streaming = self._activity == "follow" and time_s - self._followed_s < _STREAM_GAP_S
        near_m = _NEAR_LATER_M if lead_s > _ABOUT_NOW_S else _NEAR_NOW_M
        far = distance_m(present.state_at(join_s), curve.state_at(join_s)) > near_m
        if far and lead_s > -_ABOUT_NOW_S and not streaming:
            present = move(time_s, present.state_at(time_s), states[0, 0], limits)
            curve = curve.delayed(max(0.0, present.end_s - curve.start_s))
            join_s = curve.start_s
        speed_m_s = float(np.linalg.norm(states[:, 1, :3], axis=1).max())
        onward = blended(join_s, present.state_at(join_s), curve, speed_m_s, limits)
        self._followed_s = time_s
        self._adopt("follow", present.then(onward, since_s=time_s))

    def land(self, time_s: float) -> None:
        """Stop, and descend at the landing speed until told otherwise."""
        state = self.trajectory.state_at(time_s)
        limits = replace(self._limits, descent=self._parameters.landing_speed_m_s)
        below = state[0] - [0.0, 0.0, _LANDING_DEPTH_M, 0.0]
        self._adopt("land", move(time_s, state, below, limits))

    def lift(self, height_m: float) -> None:
        """Move the whole reference up, at once."""
        self._trajectory = self.trajectory.lifted(height_m)

    def _adopt(
        self, activity: str, trajectory: Trajectory, interval_s: tuple[float, float] | None = None
    ) -> None:
        self._activity, self._trajectory, self._stale = activity, trajectory, False
        self.pattern_interval_s, self._is_reshaped = interval_s, False

    def _replan(self, time_s: float) -> None:
        is_new_pattern = self._is_reshaped and self._activity == "pattern"
        if self._activity == "land":
            self.land(time_s)
        elif self.trajectory.has_ended(time_s) and not is_new_pattern:
            self._stale = False  # A new limit is no reason to fly again what is finished.
        elif self._activity == "goal":
            self.go_to(time_s, self._goal[:3], self._goal[3])
        else:
            self._begin_pattern(time_s, self.trajectory.state_at(time_s))

    def _begin_pattern(self, time_s: float, state: Array, on_ground: bool = False) -> None:
        self._adopt("pattern", *plan_pattern(time_s, state, self._parameters, on_ground))
        if self._parameters.kind == "goal":
            self._activity, self._goal = "goal", self.trajectory.end_pose.copy()


def _shape_of(parameters: ReferenceParameters) -> list[object]:
    """What is flown, as against the limits within which it is."""
    return [value for name, value in vars(parameters).items() if not name.startswith(_LIMIT_NAMES)]


def _pose(name: str, position: Array, yaw: float) -> Array:
    pose = np.array([*position, yaw], float)
    if len(pose) != 4 or not np.isfinite(pose).all():
        raise InputError(f"the {name} needs finite x, y, z and yaw, but is {pose.tolist()}")
    if np.abs(pose[:3]).max() > FARTHEST_M:
        raise InputError(f"the {name} {pose[:3].tolist()} has a coordinate beyond ±{FARTHEST_M:g}")
    return pose


def _check_clock(to_first_s: float, to_last_s: float) -> None:
    advice = "is it stamped by the same clock as this node (see use_sim_time)?"
    if not to_first_s <= _LONGEST_WAIT_S:
        raise InputError(f"the trajectory starts in {to_first_s:.0f} s; {advice}")
    if to_last_s < -_STREAM_GAP_S:
        raise InputError(f"the trajectory ended {-to_last_s:.1f} s ago; {advice}")
