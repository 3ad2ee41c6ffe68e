"""The shipped references, each with its take-off and entry."""

import math

import numpy as np

from fg_control.records import Array
from fg_control.references.laps import Curve, fly_laps
from fg_control.references.moves import Limits, move
from fg_control.references.parameters import ReferenceParameters
from fg_control.references.trajectory import Trajectory, at_rest

# A start at more than this speed is in the air, however low.
_AIRBORNE_SPEED_M_S = 0.5
# A climb to a point this close to the vertical is a take-off already.
_OVERHEAD_M = 0.25
# So that noise does not decide whether a start at the take-off height climbs first.
_HEIGHT_SLACK_M = 0.07


def plan_pattern(
    time_s: float, state: Array, parameters: ReferenceParameters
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
        entry = _entry(time_s, state, np.array([*parameters.goal_m, yaw]), parameters)
        return entry, (time_s, entry.end_s + parameters.hover_time_s)
    if parameters.kind in ("circle", "figure_eight"):
        curve = Curve.of(parameters, yaw)
        entry = _entry(time_s, state, curve.first_pose, parameters)
        laps, interval_s = fly_laps(entry.end_s, curve, parameters)
        return entry.then(laps), interval_s

    first, *others = _stops(parameters, yaw)
    pause_s = parameters.waypoint_pause_s if parameters.kind == "waypoints" else 0.0
    route = _entry(time_s, state, first, parameters)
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


def _entry(time_s: float, state: Array, pose: Array, parameters: ReferenceParameters) -> Trajectory:
    """To rest at the pattern's first pose, never sideways along the ground."""
    limits = Limits.of(parameters)
    x, y, z, yaw = state[0]
    clear_m = min(parameters.take_off_height_m, pose[2])
    airborne = z >= clear_m - _HEIGHT_SLACK_M or math.hypot(*state[1, :3]) > _AIRBORNE_SPEED_M_S
    if airborne or math.hypot(pose[0] - x, pose[1] - y) < _OVERHEAD_M:
        return move(time_s, state, pose, limits)
    climb = move(time_s, state, np.array([x, y, clear_m, yaw]), limits)
    return climb.then(move(climb.end_s, at_rest(climb.end_pose), pose, limits))
