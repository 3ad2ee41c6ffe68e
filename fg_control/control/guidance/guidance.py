"""Decides what should be flown now. Every change of plan is smooth but `hold` and `lift`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fg_control.control.guidance import ground
from fg_control.control.guidance.capability import Capability
from fg_control.control.guidance.following import Following
from fg_control.control.guidance.moves import Limits, move, stop
from fg_control.control.guidance.parameters import ReferenceParameters
from fg_control.control.guidance.patterns import Pattern, flyable_speed_factor
from fg_control.control.guidance.points import Points
from fg_control.control.guidance.trajectory import Trajectory, at_rest
from fg_control.errors import InputError
from fg_control.parameters.shapes import FARTHEST_M
from fg_control.records import Array

# The ground's height is not known, so a landing aims far below it.
_LANDING_DEPTH_M = 1e4
# So many parts of a pattern are planned at its start, which is all of a short one.
_FIRST_PARTS = 6
_TO_GOAL = ("goal", "detour")
_LIMIT_NAMES = ("max_", "landing_", "take_off_")
_GOAL_ON_GROUND = (
    "the goal is on or below the ground, so it is flown to at the present height, and at least "
    f"{ground.CLEARANCE_M} m up; see reference.max_depth_m"
)
_PATTERN_IN_GROUND = (
    "the pattern leads below the place of take-off, and is raised; see reference.max_depth_m"
)
_LAPS_SLOWED = "the laps are too fast for the limits, and are flown at a speed_factor of {:.2f}"


class Guidance:
    """Times are seconds on the reference's clock. `start` or `hold` must come first.

    A request only notes what is to be flown. That is planned in parts, as `trajectory_from` comes
    to need them. A request that raises `InputError` leaves the reference as it was.
    """

    def __init__(self, parameters: ReferenceParameters, capability: Capability) -> None:
        self._parameters, self.capability = parameters, capability
        self._limits = Limits.of(parameters)
        # The height at which the vehicle took off.
        self.take_off_m = -math.inf
        self._trajectory: Trajectory | None = None
        # The parts that are still to be planned, and the time from which they are needed.
        self._parts: Iterator[Trajectory] = iter(())
        self.planned_until_s = math.inf
        self._pattern: Pattern | None = None
        self._following: Following | None = None
        self._activity = "hold"
        self._stale = self._is_reshaped = self._is_goal_raised = False
        self._goal = np.zeros(4)
        self._first_knot_s = 0.0
        self._sampled_s = -math.inf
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

    @property
    def pattern_interval_s(self) -> tuple[float, float] | None:
        """As in `Pattern`, while one is flown."""
        return None if self._pattern is None else self._pattern.interval_s

    @property
    def is_planning(self) -> bool:
        """Whether `trajectory` is not yet all of what was asked for."""
        is_waiting = self._following is not None and self._following.is_waiting
        return is_waiting or self.planned_until_s < math.inf

    def has_ended(self, time_s: float) -> bool:
        return self.trajectory.has_ended(time_s) and not self.is_planning

    def delay_s(self, time_s: float) -> float:
        """How far the reference is behind the times of a user's trajectory."""
        return 0.0 if self._following is None else self._following.delay_s(time_s)

    def warnings(self, time_s: float) -> list[str]:
        """Where the reference differs from what was asked for."""
        found = [_GOAL_ON_GROUND] if self._is_goal_raised else []
        if self._following is not None:
            found += self._following.warnings(time_s, self.has_ended(time_s))
        if (pattern := self._pattern) is not None:
            found += [_PATTERN_IN_GROUND] if pattern.is_raised else []
            if pattern.speed_factor < self._parameters.speed_factor and not self.has_ended(time_s):
                found.append(_LAPS_SLOWED.format(pattern.speed_factor))
        return found

    def sample(self, times_s: Array) -> Array:
        """`Trajectory.sample` of the reference at rising times."""
        return self.trajectory_from(float(times_s[0]), float(times_s[-1])).sample(times_s)

    def trajectory_from(self, time_s: float, until_s: float) -> Trajectory:
        """The reference to fly now, planned up to a time. Requests and parameters take effect."""
        if self._awaiting_rest is not None and self.has_ended(time_s):
            self.set_parameters(self._awaiting_rest, self.capability)
        if self._following is not None and self._following.is_due(time_s):
            self._take_up(self._following, time_s)
        if self._stale:
            self._replan(time_s)
        self._sampled_s = time_s
        self._plan_until(time_s, until_s)
        return self.trajectory

    def set_parameters(self, parameters: ReferenceParameters, capability: Capability) -> None:
        """A changed pattern starts afresh. A new `kind` also replaces a goal or a trajectory."""
        self._awaiting_rest, jerk_m_s3 = None, self._parameters.max_jerk_m_s3
        is_moving = self._trajectory is not None and not self.has_ended(self._sampled_s)
        if is_moving and parameters.max_jerk_m_s3 < jerk_m_s3:
            # Unwinding the present acceleration more gently would carry it far past its goal.
            self._awaiting_rest = parameters
            parameters = replace(parameters, max_jerk_m_s3=jerk_m_s3)
        if capability != self.capability and self._activity == "follow":
            self._stale = True
        elif capability != self.capability and self._pattern is not None:
            factor = flyable_speed_factor(parameters, capability)
            self._stale |= not math.isclose(factor, self._pattern.speed_factor, rel_tol=0.05)
        self.capability = capability
        if parameters == self._parameters:
            return
        is_moved = parameters.kind == "goal" and parameters.goal_m != self._parameters.goal_m
        is_replaced = is_moved or parameters.kind != self._parameters.kind
        if is_replaced and self._activity in (*_TO_GOAL, "follow", "brake"):
            self._activity, self._following = "pattern", None
        self._is_reshaped |= _shape_of(parameters) != _shape_of(self._parameters)
        self._parameters, self._limits = parameters, Limits.of(parameters)
        self._stale = self._activity in ("pattern", "goal", "land", "follow")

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
        self._following, height_m = None, self._height_instead_m(time_s, goal)
        goal[2] = goal[2] if height_m is None else height_m
        self._is_goal_raised = height_m is not None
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
        self._is_goal_raised = height_m is not None

    def divert(self, trajectory: Trajectory) -> None:
        """Keep the goal, but fly this instead of the straight move to it."""
        if self._pattern is not None and (interval_s := self._pattern.interval_s) is not None:
            end_s = trajectory.end_s + self._parameters.hover_time_s
            self._pattern.interval_s = interval_s[0], end_s
        self._activity, self._trajectory, self._stale = "detour", trajectory, False

    def resume(self, time_s: float) -> None:
        """After `divert`, head straight for the goal again."""
        if self._activity == "detour":
            self._head_for_goal(time_s)

    def follow(
        self, time_s: float, points: Points, start_s: float | None = None, behind_s: float = 0.0
    ) -> None:
        """Fly timed points, whose times count from `start_s` (by default, now).

        `start_s` is a true time, which is `behind_s` ahead of the reference's clock.
        """
        following = self._following or Following()
        pose = self.trajectory.state_at(time_s)[0]
        if len(given := points) == 1:
            height_m = self._height_instead_m(time_s, points.poses[0])
            points = points if height_m is None else ground.raised(points, height_m)
        is_new = following.receive(
            time_s, behind_s, points, start_s, pose, self._ground_m, self._limits.speed
        )
        if is_new and following.is_goal(time_s, pose):
            yaw_rad = float(points.poses[0, 3])
            self.go_to(time_s, points.poses[0, :3], None if math.isnan(yaw_rad) else yaw_rad)
        elif is_new:
            self._activity, self._pattern = "follow", None
        self._following, self._is_goal_raised = following, points is not given

    def land(self, time_s: float) -> None:
        """Stop, and descend at the landing speed until told otherwise."""
        state = self.trajectory.state_at(time_s)
        limits = replace(self._limits, descent=self._parameters.landing_speed_m_s)
        below = state[0] - [0.0, 0.0, _LANDING_DEPTH_M, 0.0]
        self._adopt("land", move(time_s, state, below, limits))

    def lift(self, height_m: float) -> None:
        """Move the whole reference up, at once."""
        self._trajectory = self.trajectory.shifted(np.array([0.0, 0.0, height_m, 0.0]))

    @property
    def _ground_m(self) -> float:
        return self.take_off_m - self._parameters.max_depth_m

    def _height_instead_m(self, time_s: float, goal: Array) -> float | None:
        """For a goal on the ground, as a tool for flat maps sends: the height to keep."""
        pose = self.trajectory.state_at(time_s)[0]
        if not ground.is_on_ground(goal, pose, self._ground_m):
            return None
        height_m = self._goal[2] if self._activity in _TO_GOAL else pose[2]
        return max(float(height_m), self._ground_m + ground.CLEARANCE_M)

    def _adopt(self, activity: str, trajectory: Trajectory) -> None:
        self._activity, self._trajectory, self.planned_until_s = activity, trajectory, math.inf
        self._pattern = self._following = None
        self._stale = self._is_reshaped = self._is_goal_raised = False

    def _plan_until(self, time_s: float, until_s: float) -> None:
        while self.planned_until_s <= until_s:
            self._add(next(self._parts, None), time_s)

    def _add(self, part: Trajectory | None, time_s: float) -> None:
        self.planned_until_s = math.inf if part is None else part.end_s
        if part is not None:
            self._trajectory = self.trajectory.then(part, since_s=time_s)

    def _take_up(self, following: Following, time_s: float) -> None:
        # From the request's own time, unless the reference has been flown beyond that.
        time_s = time_s if self._sampled_s > following.received_s else following.received_s
        self._plan_until(time_s, following.join_s(time_s, soon_only=True))
        self._trajectory, self.planned_until_s = following.take_up(
            time_s, self.trajectory, self.planned_until_s, self._limits
        )
        self._parts, self._stale = self._stretches(following), False

    def _stretches(self, following: Following) -> Iterator[Trajectory]:
        state, is_last = self.trajectory.state_at(self.planned_until_s), False
        while not is_last:
            part, is_last = following.plan(
                self.planned_until_s, state, self.capability, self._limits
            )
            state = part.end_state
            yield part

    def _replan(self, time_s: float) -> None:
        is_new_pattern = self._is_reshaped and self._activity == "pattern"
        if self._activity == "land":
            self.land(time_s)
        elif self.has_ended(time_s) and not is_new_pattern:
            self._stale = False  # A new limit is no reason to fly again what is finished.
        elif self._activity == "goal":
            self._head_for_goal(time_s)
        elif self._activity == "follow" and self._following is not None:
            self._stale = False
            if self._following.is_under_way(time_s):
                self._parts, self.planned_until_s = self._stretches(self._following), time_s
        else:
            self._begin_pattern(time_s, self.trajectory.state_at(time_s))

    def _head_for_goal(self, time_s: float) -> None:
        """A new move to the same goal, for the same reason."""
        reasons, self._stale = (self._pattern, self._is_goal_raised), True
        self.go_to(time_s, self._goal[:3], self._goal[3])
        self._pattern, self._is_goal_raised = reasons

    def _begin_pattern(self, time_s: float, state: Array, on_ground: bool = False) -> None:
        pattern = Pattern(
            time_s, state, self._parameters, self.capability, self._ground_m, on_ground
        )
        self._adopt("pattern", next(pattern.parts))
        self._pattern, self._parts = pattern, pattern.parts
        parts = list(islice(pattern.parts, _FIRST_PARTS))
        for part in parts if len(parts) == _FIRST_PARTS else [*parts, None]:
            self._add(part, time_s)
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
