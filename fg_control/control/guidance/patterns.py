"""The shipped references, each with its take-off and entry."""

import math

import numpy as np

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


def plan_pattern(
    time_s: float, state: Array, parameters: ReferenceParameters, on_ground: bool = False
) -> tuple[Trajectory, tuple[float, float] | None]:
    """The configured reference from a state, and the start and end of the pattern proper."""
    limits = Limits.of(parameters)
    x, y, _, yaw = state[0]
    if parameters.kind == "none":
        return move(time_s, state, state[0], limits), None
    if parameters.kind == "hover":
        entry = move(time_s, state, np.array([x, y, parameters.height_m, yaw]), limits)
        return entry, (entry.end_s, entry.end_s + parameters.hover_time_s)
    if parameters.kind == "goal":
        entry = _entry(time_s, state, np.array([*parameters.goal_m, yaw]), parameters, on_ground)
        return entry, (time_s, entry.end_s + parameters.hover_time_s)
    if parameters.kind in ("circle", "figure_eight"):
        curve = Curve.of(parameters, yaw)
        entry = _entry(time_s, state, curve.first_pose, parameters, on_ground)
        laps, interval_s = fly_laps(entry.end_s, curve, parameters)
        return entry.then(laps), interval_s

    first, *others = _stops(parameters, yaw)
    pause_s = parameters.waypoint_pause_s if parameters.kind == "waypoints" else 0.0
    route = _entry(time_s, state, first, parameters, on_ground)
    start_s = route.end_s
    for stop in others:
        route = route.then(move(route.end_s + pause_s, at_rest(route.end_pose), stop, limits))
    end_s = route.end_s + (pause_s if others else parameters.hover_time_s)
    return route, (start_s, end_s)


def _stops(parameters: ReferenceParameters, yaw_rad: float) -> Array:
    if parameters.kind == "line":
        return np.array([[*parameters.line_start_m, yaw_rad], [*parameters.line_end_m, yaw_rad]])
    positions = np.reshape(parameters.waypoints_m, (-1, 3))
    return np.column_stack([positions, parameters.waypoint_yaws_rad or [yaw_rad] * len(positions)])


def _entry(
    time_s: float, state: Array, pose: Array, parameters: ReferenceParameters, on_ground: bool
) -> Trajectory:
    """To rest at the pattern's first pose, never sideways along the ground."""
    limits = Limits.of(parameters)
    x, y, z, yaw = state[0]
    is_overhead = math.hypot(pose[0] - x, pose[1] - y) < _OVERHEAD_M
    if on_ground:
        clear_m = z + min(parameters.take_off_height_m, max(pose[2] - z, _LEAST_CLIMB_M))
        is_clear = is_overhead and pose[2] >= clear_m
    else:
        clear_m = min(parameters.take_off_height_m, pose[2])
        is_moving = math.hypot(*state[1, :3]) > _AIRBORNE_SPEED_M_S
        is_clear = is_overhead or is_moving or z >= clear_m - _HEIGHT_SLACK_M
    if is_clear:
        return move(time_s, state, pose, limits)
    climb = move(time_s, state, np.array([x, y, clear_m, yaw]), limits)
    return climb.then(move(climb.end_s, at_rest(climb.end_pose), pose, limits))
