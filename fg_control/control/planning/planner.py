"""From a task to a plan. It is bounded by counts and never by time, so it is repeatable."""

import math

import numpy as np

from fg_control.control.obstacles.shapes import box, separation
from fg_control.control.obstacles.tracker import OBSTACLE
from fg_control.control.planning.search import find_way
from fg_control.control.planning.smoothing import smoothed
from fg_control.control.planning.space import Fence, Field, points_along
from fg_control.control.planning.task import Answer, Task
from fg_control.records import Array

# Shares of the limits at which a way is timed, until one can be flown.
_PACES = (0.85, 0.65, 0.45)
_LONGEST_WAY_M = 80.0
_SPARE_M = 0.01


def plan(task: Task) -> Answer:
    """A trajectory to the goal or, if that is not free, to the boundary before it."""
    field, start_m = Field(task.obstacles), task.start[0]
    end_m = _end_of(task, field)
    if end_m is None:
        return "there is no room at the goal, nor on the straight way to it"
    floor_m = min(task.floor_m, max(start_m[2], end_m[2]), task.fence.highest_m[2])
    lowest_m = np.maximum(task.fence.lowest_m, [-math.inf, -math.inf, floor_m])
    fence, reason = task.fence._replace(lowest_m=lowest_m), ""
    for room_m in dict.fromkeys([task.wanted_room_m, task.least_room_m]):
        first_m, last_m = (_freed(point_m, field, fence, room_m) for point_m in (start_m, end_m))
        if first_m is None or last_m is None:
            place = "vehicle" if first_m is None else "goal"
            reason = f"there is less than {room_m:.2f} m of room around the {place}"
            continue
        corners_m = find_way(first_m, last_m, field, fence, room_m)
        if corners_m is None:
            reason = (
                f"no gap of {2 * room_m:.2f} m was found within the geofence and above the floor"
            )
            continue
        way_m = _shortened(np.vstack([start_m, corners_m, end_m]))
        for pace in _PACES:
            if (found := smoothed(task, way_m, field, fence, room_m, pace)) is not None:
                return found
        reason = "the way that was found cannot be flown within the limits"
    return reason


def warm_up() -> None:
    """Trace, compile and load all that `plan` needs."""
    fence = Fence(np.full(3, -9.0), np.full(3, 9.0), np.zeros(3), 9.0)
    post = OBSTACLE.flatten(box([1.0, 0.0, 0.0], [0.2, 0.2, 0.2]))
    limits = (3.0, 3.0, 3.0, 3.0, 0.25)
    plan(Task(np.zeros((4, 3)), np.array([2.0, 0, 0]), post[None], fence, 0.0, 0.3, 0.3, *limits))


def _end_of(task: Task, field: Field) -> Array | None:
    """The free point next to the goal; from within an obstacle, on the vehicle's side."""
    goal_m = task.goal_m
    for _ in range(20):
        goal_m = task.fence.nearer(goal_m)
    back_m = points_along(np.array([goal_m, task.start[0]]), 0.05)
    for point_m in back_m[field.clearances(back_m, task.least_room_m) > 0][:400:4]:
        if (freed_m := _freed(point_m, field, task.fence, task.least_room_m)) is not None:
            return freed_m
    return None


def _freed(point_m: Array, field: Field, fence: Fence, room_m: float) -> Array | None:
    """The point, pushed away from whatever is too close to it."""
    for _ in range(30):
        point_m = fence.nearer(point_m)
        _, near, clearances_m = field.pairs(point_m[None], room_m)
        if len(near):
            obstacle = OBSTACLE.unflatten(field.rows[near[clearances_m.argmin()]])
            away = obstacle.rotation @ separation(point_m, obstacle).normal
            point_m = point_m + (room_m + _SPARE_M - clearances_m.min()) * away
        elif fence.contains(point_m, 1e-6):
            return point_m
    return None


def _shortened(way_m: Array) -> Array:
    """As much of the way as is smoothed at once."""
    lengths_m = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(way_m, axis=0), axis=1)))
    if lengths_m[-2] <= _LONGEST_WAY_M:
        return way_m
    stop_m = [np.interp(_LONGEST_WAY_M, lengths_m, column) for column in way_m.T]
    return np.vstack([way_m[lengths_m < _LONGEST_WAY_M], stop_m, stop_m])
