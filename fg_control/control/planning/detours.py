"""Watches the way to a goal from within the control loop, and has a detour planned when needed."""

import math
import time
from typing import NamedTuple

import numpy as np

from fg_control.control.guidance.guidance import Guidance
from fg_control.control.guidance.moves import Limits, move, stop
from fg_control.control.guidance.trajectory import Trajectory
from fg_control.control.obstacles.tracker import ObstacleTracker
from fg_control.control.parameters import MpcParameters
from fg_control.control.planning.collision_check import seconds_until_blocked
from fg_control.control.planning.space import Fence, Field, points_along, still_obstacles
from fg_control.control.planning.task import Plan, Task
from fg_control.control.planning.worker import Planner
from fg_control.records import Array

_LOOK_PERIOD_S = 0.2
_FIRST_RETRY_S, _SLOWEST_RETRY_S = 2.0, 8.0
# Beyond the time to stop, the vehicle flies on towards a blockage only while it has this long.
_SPARE_S = 1.5
_ASTRAY_M = 0.5
# A plan to where a moving goal was a moment ago is still a good start.
_SAME_GOAL_M = 3.0


class _Request(NamedTuple):
    start_s: float
    start: Array  # a state of a `Trajectory`
    goal: Array
    is_obsolete: bool = False

    @property
    def is_moving(self) -> bool:
        return bool(self.start[1:, :3].any())


class Detours:
    """Call `update` in each cycle. While `guidance` flies anything but a goal, it does nothing."""

    def __init__(self, guidance: Guidance, obstacles: ObstacleTracker, planner: Planner) -> None:
        self._guidance, self._obstacles, self._planner = guidance, obstacles, planner
        self._goal: Array | None = None
        # The reference as of the last cycle, and what it is: "straight", "stop" or "plan".
        self._flown: Trajectory | None = None
        self._kind = "straight"
        self._request: _Request | None = None
        self._needs_plan = self._was_blocked = False
        self._look_s, self._resume_s, self._true_s = 0.0, math.inf, 0.0
        self._retry_s = _FIRST_RETRY_S
        self.failure: str | None = None
        self.plan_count = 0

    def configure(self, parameters: MpcParameters) -> None:
        barrier, planner = parameters.barrier, parameters.planner
        self._parameters, self._is_enabled = planner, planner.enabled and barrier.enabled
        self._room_m = barrier.body_radius_m + barrier.margin_m
        # Less than a plan keeps, or the noise of sightings would block every plan.
        self._alarm_m = max(barrier.body_radius_m + barrier.margin_m / 2, 0.15)
        self._fence = _fence_of(parameters)
        settings = (self._guidance.limits, self._room_m, parameters.geofence, planner)
        if self._kind != "straight" and settings != self._settings:
            self._disown_request()
            self._needs_plan = True
        self._settings: object = settings

    @property
    def activity(self) -> str:
        """What the diagnostics show."""
        if self.failure is not None:
            return "no way"
        return {"straight": "idle", "stop": "planning", "plan": "detour"}[self._kind]

    def update(self, now_s: float, vehicle_m: Array, true_s: float) -> float:
        """Returns the seconds spent waiting for a plan, which only a simulation does.

        `now_s` is on the reference's clock, which may be slowed. Obstacles move by `true_s`.
        """
        guidance, waited_s, self._true_s = self._guidance, 0.0, true_s
        is_watching = guidance.goal is not None and self._is_enabled
        if is_watching:
            self._watch(now_s, vehicle_m)
        elif self._goal is not None:
            self._stand_down(now_s)
        if self._request is not None:
            began_s = time.perf_counter()
            answer = self._planner.answer(now_s >= self._request.start_s - 1e-9)
            waited_s = time.perf_counter() - began_s
            request = self._request
            if answer is not None:
                self._request = None
                self._take(answer, request, now_s, vehicle_m)
            elif self._kind == "plan" and request.is_moving and now_s > request.start_s:
                # The answer can no longer be joined, and may never come.
                self._stop(now_s, vehicle_m)
        if is_watching:
            if self._needs_plan and self._request is None:
                self._ask(now_s)
            self._flown = guidance.trajectory
        return waited_s

    def _watch(self, now_s: float, vehicle_m: Array) -> None:
        if now_s >= self._resume_s and self._request is None:
            self._guidance.resume(now_s)
        if self._guidance.goal is not self._goal:
            self._meet_goal(now_s, vehicle_m)
        if now_s >= self._look_s and self._kind != "stop":
            self._look(now_s, vehicle_m)

    def _stand_down(self, now_s: float) -> None:
        if self._kind != "straight":
            self._guidance.resume(now_s)
        self._disown_request()
        self._goal = self._flown = self.failure = None
        self._look_s = -math.inf
        self._kind, self._needs_plan, self._resume_s = "straight", False, math.inf

    def _disown_request(self) -> None:
        """The planner takes one task at a time, so its answer is still awaited, but not used."""
        if self._request is not None:
            self._request = self._request._replace(is_obsolete=True)

    def _meet_goal(self, now_s: float, vehicle_m: Array) -> None:
        """The guidance has just set off straight for a new goal."""
        self._goal, self._resume_s = self._guidance.goal, math.inf
        straight = self._guidance.trajectory
        if math.isinf(self._blocked_in_s(straight, now_s, vehicle_m, is_planned=False)):
            self._kind, self._needs_plan, self.failure = "straight", False, None
            self._was_blocked, self._look_s = False, now_s + _LOOK_PERIOD_S
            return
        self._needs_plan = True
        if self._kind == "straight" or self._flown is None or not _branches(straight, self._flown):
            self._stop(now_s, vehicle_m)
        else:
            # Goals may come faster than plans, so what was under way goes on until the next.
            self._guidance.divert(self._flown)

    def _look(self, now_s: float, vehicle_m: Array) -> None:
        self._look_s = now_s + _LOOK_PERIOD_S
        trajectory, limits = self._guidance.trajectory, self._guidance.limits
        time_s = self._blocked_in_s(trajectory, now_s, vehicle_m, self._kind == "plan")
        # What has just come into sight seems still, so it must be in the way twice.
        was_blocked, self._was_blocked = self._was_blocked, math.isfinite(time_s)
        if not (was_blocked and self._was_blocked):
            return
        if time_s < self._parameters.lead_time_s + limits.speed / limits.acceleration + _SPARE_S:
            self._stop(now_s, vehicle_m)
        else:
            self._guidance.divert(trajectory)
            self._kind = "plan"
        self._needs_plan = self._needs_plan or self._request is None

    def _blocked_in_s(
        self, trajectory: Trajectory, now_s: float, vehicle_m: Array, is_planned: bool
    ) -> float:
        if not len(self._obstacles.table(self._true_s)):
            return math.inf
        field, speed_m_s = Field(self._still_obstacles()), self._guidance.limits.speed
        return seconds_until_blocked(
            trajectory, now_s, vehicle_m, field, self._alarm_m, speed_m_s, is_planned
        )

    def _still_obstacles(self) -> Array:
        return still_obstacles(self._obstacles.table(self._true_s), self._true_s)

    def _stop(self, now_s: float, vehicle_m: Array) -> None:
        """Brake along the reference; or at the vehicle, if barriers keep or would keep it away."""
        state = self._guidance.trajectory.state_at(now_s)
        braking = stop(now_s, state, self._guidance.limits)
        field = Field(self._still_obstacles())
        way_m = points_along(np.array([vehicle_m, braking.end_pose[:3]]), 0.1, 200)
        clearances_m = field.clearances(way_m, self._alarm_m)
        is_astray = math.dist(state[0, :3], vehicle_m) > _ASTRAY_M
        if is_astray or clearances_m.min() < min(clearances_m[0], self._alarm_m) - 0.05:
            braking = Trajectory.still(now_s, np.append(vehicle_m, state[0, 3]))
        self._guidance.divert(braking)
        self._kind, self._was_blocked = "stop", False

    def _ask(self, now_s: float) -> None:
        guidance, start_s = self._guidance, now_s + self._parameters.lead_time_s
        assert self._goal is not None
        start, limits = guidance.trajectory.state_at(start_s), guidance.limits
        self._request, self._needs_plan = _Request(start_s, start, self._goal), False
        task = Task(
            start=start[:, :3],
            goal_m=self._goal[:3],
            obstacles=self._still_obstacles(),
            fence=self._fence,
            floor_m=self._parameters.floor_m,
            least_room_m=max(self._room_m, self._alarm_m + 0.05),
            wanted_room_m=max(self._room_m, self._alarm_m + 0.05) + self._parameters.margin_m,
            speed_m_s=limits.speed,
            climb_m_s=limits.climb,
            descent_m_s=limits.descent,
            acceleration_m_s2=limits.acceleration,
            knot_spacing_s=limits.knot_spacing_s,
        )
        self._planner.submit(task)

    def _take(self, answer: Plan | str, request: _Request, now_s: float, vehicle_m: Array) -> None:
        if self._goal is None or self._kind == "straight":
            return
        if request.is_obsolete or math.dist(request.goal[:3], self._goal[:3]) > _SAME_GOAL_M:
            self._needs_plan = True
            return
        present, start_s = self._guidance.trajectory, max(request.start_s, now_s)
        if isinstance(answer, str) or not np.allclose(
            present.state_at(start_s), request.start, rtol=0, atol=1e-6
        ):
            # A plan from rest cannot come too late, and may exist where one on the wing does not.
            if self._kind != "stop":
                self._stop(now_s, vehicle_m)
            self._needs_plan = False
            if isinstance(answer, str) and not request.is_moving:
                longer_s = min(1.5 * self._retry_s, _SLOWEST_RETRY_S)
                self._retry_s = _FIRST_RETRY_S if self.failure is None else longer_s
                self.failure, self._resume_s = answer, now_s + self._retry_s
            else:
                self._resume_s = self._guidance.trajectory.end_s - self._parameters.lead_time_s
            return
        onward = _trajectory_of(answer, start_s, request, self._guidance.limits)
        self._guidance.divert(present.then(onward, since_s=now_s))
        self._kind, self.failure, self._was_blocked = "plan", None, False
        # From short of the goal it heads on straight, for the next plan or a barrier to stop it.
        is_short = math.dist(onward.end_pose[:3], request.goal[:3]) > 1e-6
        self._resume_s = onward.end_s if is_short else math.inf
        self.plan_count += 1


def _branches(new: Trajectory, old: Trajectory) -> bool:
    """False if the reference was restarted in between, as after a reset or a hand-back."""
    return bool(np.abs(new.state_at(new.start_s) - old.state_at(new.start_s))[:2].max() < 1e-6)


def _trajectory_of(plan: Plan, start_s: float, request: _Request, limits: Limits) -> Trajectory:
    """The plan's positions, with a turn to the goal's heading."""
    poses = np.pad(plan.control_points_m, ((0, 0), (0, 1)))
    only_yaw = np.array([0.0, 0.0, 0.0, 1.0])
    turn = move(start_s, request.start * only_yaw, request.goal * only_yaw, limits)
    return Trajectory.of_b_spline(start_s, poses, plan.knot_spacing_s).plus(turn)


def _fence_of(parameters: MpcParameters) -> Fence:
    """The geofence, less the margin that its barrier keeps."""
    fence, margin_m = parameters.geofence, parameters.barrier.margin_m
    centre_m = np.array(fence.centre_m)
    if fence.shape == "none":
        return Fence(np.full(3, -math.inf), np.full(3, math.inf), centre_m)
    half_m = np.array(fence.size_m) / 2 if fence.shape == "box" else math.inf
    lowest_m = np.append(centre_m[:2] - half_m, fence.floor_m)
    highest_m = np.append(centre_m[:2] + half_m, fence.ceiling_m)
    inset_m = np.minimum(margin_m, (highest_m - lowest_m) / 2.5)
    radius_m = max(fence.radius_m - margin_m, 0.1) if fence.shape == "sphere" else math.inf
    return Fence(lowest_m + inset_m, highest_m - inset_m, centre_m, radius_m)
