"""The references that parameters describe, each with its take-off and entry."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fg_control.control.guidance.capability import Capability
from fg_control.control.guidance.ground import raised_height_m
from fg_control.control.guidance.laps import Curve, fly_laps
from fg_control.control.guidance.moves import Limits, move
from fg_control.control.guidance.parameters import ReferenceParameters
from fg_control.control.guidance.trajectory import Trajectory, at_rest
from fg_control.records import Array

# A start at more than this speed is in the air, however low.
_AIRBORNE_SPEED_M_S = 0.5
# A climb to a point this close to the vertical is a take-off already.
_OVERHEAD_M = 0.25
# So that noise does not decide whether a start at the take-off height climbs first.
_HEIGHT_SLACK_M = 0.07
# From known ground, even the way to a lower pattern begins with this climb.
_LEAST_CLIMB_M = 0.5


class Pattern:
    """The configured reference from a state. Each of its `parts` is planned when it is asked for.

    `interval_s` holds the start and the end of the pattern proper. An end that has not been
    planned yet, or never comes, is infinite.
    """

    def __init__(
        self,
        time_s: float,
        state: Array,
        parameters: ReferenceParameters,
        capability: Capability,
        ground_m: float = -math.inf,
        on_ground: bool = False,
    ) -> None:
        self._parameters, self._limits = parameters, Limits.of(parameters)
        self._ground_m, self._on_ground = ground_m, on_ground
        self.interval_s: tuple[float, float] | None = None
        self.speed_factor = flyable_speed_factor(parameters, capability)
        self.is_raised = False
        self.parts = self._plan(time_s, state)

    def _plan(self, time_s: float, state: Array) -> Iterator[Trajectory]:
        parameters, (x, y, _, yaw) = self._parameters, state[0]
        if parameters.kind == "none":
            yield move(time_s, state, state[0], self._limits)
        elif parameters.kind == "hover":
            entry = move(time_s, state, self._pose(x, y, parameters.height_m, yaw), self._limits)
            self.interval_s = entry.end_s, entry.end_s + parameters.hover_time_s
            yield entry
        elif parameters.kind == "goal":
            entry = self._entry(time_s, state, self._pose(*parameters.goal_m, yaw))
            self.interval_s = time_s, entry.end_s + parameters.hover_time_s
            yield entry
        elif parameters.kind in ("circle", "figure_eight"):
            height_m = self._pose(x, y, parameters.height_m, yaw)[2]
            parameters = replace(parameters, height_m=height_m, speed_factor=self.speed_factor)
            curve = Curve.of(parameters, yaw)
            entry = self._entry(time_s, state, curve.first_pose)
            laps, self.interval_s = fly_laps(entry.end_s, curve, parameters)
            yield entry
            yield from laps
        else:
            yield from self._route(time_s, state)

    def _route(self, time_s: float, state: Array) -> Iterator[Trajectory]:
        parameters, yaw_rad = self._parameters, state[0, 3]
        places_m, pause_s = parameters.waypoints_m, parameters.waypoint_pause_s
        yaws_rad = parameters.waypoint_yaws_rad
        if parameters.kind == "line":
            places_m, pause_s, yaws_rad = parameters.line_start_m + parameters.line_end_m, 0.0, ()
        stops = (
            self._pose(*places_m[at : at + 3], yaws_rad[at // 3] if yaws_rad else yaw_rad)
            for at in range(0, len(places_m), 3)
        )
        leg = self._entry(time_s, state, next(stops))
        start_s = leg.end_s
        self.interval_s = start_s, math.inf
        for stop in stops:
            yield leg
            leg = move(leg.end_s + pause_s, at_rest(leg.end_pose), stop, self._limits)
        wait_s = pause_s if len(places_m) > 3 else parameters.hover_time_s
        self.interval_s = start_s, leg.end_s + wait_s
        yield leg

    def _pose(self, *pose: float) -> Array:
        x, y, z, yaw = pose
        height_m = raised_height_m(z, self._ground_m)
        self.is_raised |= height_m != z
        return np.array([x, y, height_m, yaw])

    def _entry(self, time_s: float, state: Array, pose: Array) -> Trajectory:
        """To rest at the pattern's first pose, never sideways along the ground."""
        limits, take_off_m = self._limits, self._parameters.take_off_height_m
        x, y, z, yaw = state[0]
        is_overhead = math.hypot(pose[0] - x, pose[1] - y) < _OVERHEAD_M
        if self._on_ground:
            clear_m = z + min(take_off_m, max(pose[2] - z, _LEAST_CLIMB_M))
            is_clear = is_overhead and pose[2] >= clear_m
        else:
            clear_m = min(take_off_m, pose[2])
            is_moving = math.hypot(*state[1, :3]) > _AIRBORNE_SPEED_M_S
            is_clear = is_overhead or is_moving or z >= clear_m - _HEIGHT_SLACK_M
        if is_clear:
            return move(time_s, state, pose, limits)
        climb = move(time_s, state, np.array([x, y, clear_m, yaw]), limits)
        return climb.then(move(climb.end_s, at_rest(climb.end_pose), pose, limits))


def flyable_speed_factor(parameters: ReferenceParameters, capability: Capability) -> float:
    """The configured one, unless that makes laps too fast for the vehicle."""
    factor = parameters.speed_factor
    if parameters.kind not in ("circle", "figure_eight"):
        return factor
    phases = np.zeros((64, 4))
    phases[:, 0], phases[:, 1] = np.linspace(0.0, math.tau, 64, endpoint=False), factor
    _, *motion = Curve.of(parameters, 0.0).states(phases)[..., :3].transpose(1, 0, 2)
    return factor * min(float(capability.fastest_rates(*motion).min()), 1.0)
