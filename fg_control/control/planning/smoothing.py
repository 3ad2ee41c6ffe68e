"""From a polyline to a smooth trajectory within the limits, by ALSPG.

The unknowns are the control points of a B-spline. The curve and its derivatives stay within the
hulls of their control points, so fence and limits hold everywhere if they hold for those.
"""

import math
from typing import Any

import numpy as np

from fg_control.control.guidance.trajectory import BASIS
from fg_control.control.obstacles.shapes import RoundedBox, separation
from fg_control.control.obstacles.tracker import OBSTACLE
from fg_control.control.planning.space import Fence, Field, points_along
from fg_control.control.planning.task import Plan, Task
from fg_control.core.factors.generic import prior
from fg_control.core.geometry.traced import maximum
from fg_control.core.graph.graph import DraftGraph, Graph
from fg_control.core.sets.base import Set
from fg_control.core.sets.flat import Box
from fg_control.core.sets.round import Ball
from fg_control.errors import SolveError
from fg_control.records import Array

_MOST_KNOTS = 120
_SAMPLE_SPACING_M = 0.25
# Obstacles further than this from the guess are left out, and only checked afterwards.
_NEAR_M = 2.0
_TOLERANCE, _MOST_ITERATIONS = 0.01, 2500
# What the solver's tolerance and a corner between two samples may take from the room.
_CUT_M = 0.04
_LEAD_IN_M = np.array([0.1, 0.1, 1.0])
_JERK_WEIGHT_S = 0.3
# A metre off the guess costs as much as this acceleration, so the plan keeps to its surroundings.
_TETHER_M_S2 = 0.7
# Makes a metre within an obstacle count for more than a limit's excess.
_OBSTACLE_WEIGHT = 3.0


class _Clear(Set):
    """The points that keep a distance from an obstacle, in units of 1 / `_OBSTACLE_WEIGHT` m."""

    def __init__(self, obstacle: RoundedBox, room_m: float) -> None:
        self._obstacle, self._room_m = obstacle, float(room_m)

    def project(self, point: Any) -> Array:
        apart = separation(point / _OBSTACLE_WEIGHT, self._obstacle)
        push = _OBSTACLE_WEIGHT * maximum(self._room_m - apart.clearance_m, 0.0)
        return np.asarray(point + push * (self._obstacle.rotation @ apart.normal))


def _blend(*arguments: Array) -> Array:
    """Control points, and then a weight for each. It gives a position or any derivative."""
    *points, weights = arguments
    return np.asarray(weights @ np.array(points))


def smoothed(
    task: Task, way_m: Array, field: Field, fence: Fence, room_m: float, pace: float
) -> Plan | None:
    """A plan along the way, timed for `pace` times the limits, or None if it breaks any."""
    points_m, step_s = _first_guess(task, way_m, pace)
    graph = DraftGraph()
    ids = [
        graph.add_variable(point_m, fixed=not 4 <= index < len(points_m) - 4)
        for index, point_m in enumerate(points_m)
    ]
    ends = _Ends(way_m, fence, room_m)
    _add_motion(graph, ids, task, step_s)
    for variable in ids[4:-4]:
        graph.add_factor(prior, variable, graph[variable], noise=1 / (_TETHER_M_S2 * step_s**0.5))
        own = ends.fence_at(graph[variable])
        graph.add_membership(None, variable, region=Box(own.lowest_m, own.highest_m))
        if math.isfinite(own.radius_m):
            graph.add_membership(None, variable, region=Ball(own.centre_m, own.radius_m))

    weights = _sample_weights(points_m, _SAMPLE_SPACING_M)
    samples_m = _samples(points_m, weights)
    for sample, index, _ in zip(*field.pairs(samples_m, room_m + _NEAR_M), strict=True):
        piece, within = divmod(sample, len(weights))
        obstacle = OBSTACLE.unflatten(field.rows[index])
        region = _Clear(obstacle, ends.room_at(samples_m[sample], field))
        graph.add_membership(
            _blend, ids[piece : piece + 5], _OBSTACLE_WEIGHT * weights[within], region=region
        )
    try:
        result = graph.optimize(
            method="alspg",
            max_iterations=_MOST_ITERATIONS,
            constraint_tolerance=_TOLERANCE,
            function_tolerance=1e-4,
        )
    except SolveError:
        return None
    points_m = np.array([graph[variable] for variable in ids])
    samples_m = _samples(points_m, _sample_weights(points_m, 0.05))
    clearances_m = field.clearances(samples_m, room_m)
    is_clear = all(
        clearances_m[sample] >= ends.room_at(samples_m[sample], field) - _CUT_M
        for sample in np.flatnonzero(clearances_m < room_m - _CUT_M)
    )
    return Plan(points_m, step_s) if is_clear and result.violation <= 2 * _TOLERANCE else None


class _Ends:
    """A way may begin or end where it could not pass: on the ground, or close to a wall."""

    def __init__(self, way_m: Array, fence: Fence, room_m: float) -> None:
        self._fence, self._room_m = fence, room_m
        self._ends_m = way_m[[0, -1]]
        # The second and the last but one corner are the first and the last that are free.
        self._reaches_m = 2 * np.linalg.norm(self._ends_m - way_m[[1, -2]], axis=1)
        self._reaches_m += 0.3 * (self._reaches_m > 0)

    def _near(self, point_m: Array) -> Array:
        return np.asarray(
            self._ends_m[np.linalg.norm(self._ends_m - point_m, axis=1) < self._reaches_m]
        )

    def fence_at(self, point_m: Array) -> Fence:
        """Where the guess leads into or out of the fence, it is kept to: no skimming the ground."""
        if self._fence.contains(point_m, 1e-5):
            return self._fence
        lowest_m = np.min([self._fence.lowest_m, point_m, *self._ends_m], axis=0)
        highest_m = np.max([self._fence.highest_m, point_m, *self._ends_m], axis=0)
        return Fence(
            np.maximum(point_m - _LEAD_IN_M, lowest_m),
            np.minimum(point_m + _LEAD_IN_M, highest_m),
            self._fence.centre_m,
        )

    def room_at(self, point_m: Array, field: Field) -> float:
        return float(field.clearances(self._near(point_m), self._room_m).min(initial=self._room_m))


def _add_motion(graph: Graph, ids: list[int], task: Task, step_s: float) -> None:
    """Limits count as shares of themselves, less what the solver may exceed them by."""
    first, second, third = (np.diff(np.eye(n + 1), n)[:, 0] / step_s**n for n in (1, 2, 3))
    share = 1 - 4 * _TOLERANCE
    within_limit = Ball(np.zeros(3), share)
    slowest_m_s = min(task.climb_m_s, task.descent_m_s)
    vertical = share * np.array([[0, 0, -task.descent_m_s], [0, 0, task.climb_m_s]]) / slowest_m_s
    vertical[:, :2] = [[-math.inf], [math.inf]]
    for last in range(4, len(ids) - 1):
        graph.add_factor(
            _blend, ids[last - 3 : last + 1], third * _JERK_WEIGHT_S * math.sqrt(step_s)
        )
        if last < len(ids) - 2:
            three = ids[last - 2 : last + 1]
            graph.add_factor(_blend, three, second * math.sqrt(step_s))
            graph.add_membership(
                _blend, three, second / task.acceleration_m_s2, region=within_limit
            )
        if last < len(ids) - 3:
            two = ids[last - 1 : last + 1]
            graph.add_membership(_blend, two, first / task.speed_m_s, region=within_limit)
            graph.add_membership(_blend, two, first / slowest_m_s, region=Box(*vertical))


def _sample_weights(points_m: Array, spacing_m: float) -> Array:
    """The weights of five control points at each of some even places along a piece."""
    count = int(np.linalg.norm(np.diff(points_m, axis=0), axis=1).max() / spacing_m) + 1
    return np.asarray((np.arange(count)[:, None] / count) ** np.arange(5) @ BASIS)


def _samples(points_m: Array, weights: Array) -> Array:
    pieces = np.arange(len(points_m) - 4)[:, None] + np.arange(5)
    return np.asarray((weights @ points_m[pieces]).reshape(-1, 3))


def _first_guess(task: Task, way_m: Array, pace: float) -> tuple[Array, float]:
    """Control points on the way, at speeds that its slopes and bends allow, and their spacing."""
    path_m = points_along(way_m, 0.1, 1000)
    moves_m = np.diff(path_m, axis=0)
    lengths_m = np.maximum(np.linalg.norm(moves_m, axis=1), 1e-9)
    headings = moves_m / lengths_m[:, None]
    acceleration_m_s2 = pace**2 * task.acceleration_m_s2
    slopes = np.maximum(headings[:, 2] / task.climb_m_s, -headings[:, 2] / task.descent_m_s)
    speeds_m_s = pace / np.maximum(slopes, 1 / task.speed_m_s)
    # A bend is taken as spread over about a metre.
    index = np.arange(len(headings))
    before, after = (headings[np.clip(index + shift, 0, index[-1])] for shift in (-5, 5))
    curvatures = np.linalg.norm(after - before, axis=1) + 1e-9
    squares = np.append(np.minimum(speeds_m_s**2, acceleration_m_s2 / curvatures), 0.0)
    velocity = task.start[1]
    onward_m_s = max(float(velocity @ headings[min(3, index[-1])]), 0.0)
    squares[0] = min(squares[0], onward_m_s**2)
    gains = 2 * acceleration_m_s2 * np.append(0.0, np.cumsum(lengths_m))
    squares = np.minimum(
        gains + np.minimum.accumulate(squares - gains),
        np.minimum.accumulate((squares + gains)[::-1])[::-1] - gains,
    )
    speeds_m_s = np.sqrt(np.maximum(squares, 1e-4))
    times_s = np.append(0.0, np.cumsum(2 * lengths_m / (speeds_m_s[1:] + speeds_m_s[:-1])))
    # Speed that leads elsewhere must first be lost, and the distance flown back.
    times_s += 2 * (np.linalg.norm(velocity) - onward_m_s) / acceleration_m_s2

    step_s = max(task.knot_spacing_s, 0.25, times_s[-1] / _MOST_KNOTS)
    knots_s = step_s * np.arange(1, max(math.ceil(times_s[-1] / step_s), 4) + 1)
    inner_m = np.column_stack([np.interp(knots_s, times_s, column) for column in path_m.T])
    taylor = task.start * np.array([[1.0], [step_s], [step_s**2 / 2], [step_s**3 / 6]])
    return np.vstack([np.linalg.solve(BASIS[:4, :4], taylor), inner_m, [way_m[-1]] * 4]), step_s
