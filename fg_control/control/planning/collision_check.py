"""Whether a reference runs into a still obstacle. Cheap enough for the control loop."""

import math

import numpy as np

from fg_control.control.guidance.trajectory import POSITION, Trajectory
from fg_control.control.planning.space import Field, points_along
from fg_control.records import Array

_SPACING_M = 0.25
_MOST_SAMPLES = 160
_LEEWAY_M = 0.05


def seconds_until_blocked(
    trajectory: Trajectory,
    now_s: float,
    vehicle_m: Array,
    field: Field,
    room_m: float,
    speed_m_s: float,
    is_planned: bool,
) -> float:
    """From the vehicle to the reference and on along it, for up to 40 m; infinite if it is clear.

    An obstacle that the trajectory ends in does not count, as a barrier stops the vehicle there.
    """
    step_s = _SPACING_M / speed_m_s
    count = min(max(math.ceil((trajectory.end_s - now_s) / step_s), 0), _MOST_SAMPLES)
    ahead_m = trajectory.sample(now_s + step_s * np.arange(count + 1))[:, POSITION]
    joining_m = points_along(np.array([vehicle_m, ahead_m[0]]), _SPACING_M, _MOST_SAMPLES)
    points_m = np.vstack([joining_m, ahead_m, trajectory.end_pose[:3]])
    clearances_m = field.clearances(points_m, room_m)
    if clearances_m.min() >= room_m:
        return math.inf
    needed_m = np.full(len(points_m), room_m)
    for end in (0, -1):
        # An end may be close to a surface. A straight way must then lead right away from it.
        away_m = 0.0 if is_planned else 0.9 * np.linalg.norm(points_m - points_m[end], axis=1)
        if clearances_m[end] > 0:
            needed_m = np.minimum(
                needed_m, clearances_m[end] + away_m - _LEEWAY_M * (clearances_m[end] < room_m)
            )
    is_blocked = clearances_m < needed_m
    if clearances_m[-1] <= 0:
        is_blocked &= ~np.logical_and.accumulate(clearances_m[::-1] < room_m)[::-1]
    if not is_blocked.any():
        return math.inf
    return max(int(is_blocked.argmax()) - len(joining_m), 0) * step_s
