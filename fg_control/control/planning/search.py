"""The planner's first guess: a short polyline, by A* over points beside the obstacles' edges.

A local solver cannot find a gap that is off to one side. Unlike a grid, these points need no
resolution: they lie in a gap however narrow, and round a wall however long.
"""

import math
from itertools import pairwise, product
from typing import Any

import numpy as np

from fg_control.control.planning.space import Fence, Field, points_along
from fg_control.core.codegen.kernel import Operand
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.traced import maximum, minimum, where
from fg_control.records import Array

_SLACK_M = 0.005
# An octagon round each edge, whose sides just clear it.
_SIDE = math.tan(math.pi / 8)
_CORNERS = np.array(
    [(a * u, b * v) for a, b in product((-1, 1), repeat=2) for u, v in ((1, _SIDE), (_SIDE, 1))]
)
_FINEST_M, _MOST_PER_EDGE = 0.08, 300
_NODE_SPACING_M, _MOST_PER_RUN = 1.0, 7
# How far from start and goal a way is looked for, besides their own distance.
_FARTHEST_M = 60.0
_HIGHEST_M = 15.0
_MOST_NODES, _MOST_OBSTACLES = 2500, 150


def _least_room(least_m: Any, ends_m: Array, other_m: Array, shape: Array) -> Any:
    """`least_m`, or the clearance of the segment between two points, if that is less."""
    centre, axes, half, radius = shape[:3], shape[3:12].reshape(3, 3), shape[12:15], shape[15]
    start, along = (ends_m - centre) @ axes, (other_m - ends_m) @ axes
    share = 0.5
    # The distance to a box is convex along a line, so its slope can be bisected.
    for depth in range(2, 17):
        point = start + share * along
        beyond = point - minimum(maximum(point, -half), half)
        share = share + where(beyond @ along > 0, -1.0, 1.0) * 0.5**depth
    return minimum(least_m, np.sqrt(beyond @ beyond) - radius)


class _Sight:
    """Which nodes can be flown to in a straight line."""

    def __init__(self, field: Field, most_nodes: int) -> None:
        columns = [field.centres_m, field.axes.reshape(-1, 9), field.halves_m, field.radii_m]
        shapes, self._count = np.column_stack(columns), len(field.rows)
        self._origin, self._ends_m = np.zeros(3), np.zeros((most_nodes, 3))
        self._least_m = np.zeros(most_nodes)
        node, shape = np.divmod(np.arange(most_nodes * self._count), self._count)
        least = Operand(self._least_m, node)
        function = CompiledFunction(_least_room, 0.0, np.zeros(3), np.zeros(3), np.zeros(16))
        self._run = function.bind(
            least,
            self._origin,
            Operand(self._ends_m.ravel(), 3 * node),
            Operand(shapes.ravel(), 16 * shape),
            out=least,
        )

    def room(self, origin_m: Array, ends_m: Array) -> Array:
        count = len(ends_m)
        self._origin[:], self._ends_m[:count], self._least_m[:count] = origin_m, ends_m, math.inf
        self._run(0, count * self._count)
        return self._least_m[:count]


def find_way(
    start_m: Array, goal_m: Array, field: Field, fence: Fence, room_m: float
) -> Array | None:
    """Corners from start to goal that keep `room_m` from all surfaces, or None.

    Obstacles join the search only once they have been in its way, with those that they touch.
    """
    reach_m = np.array([_FARTHEST_M, _FARTHEST_M, _HIGHEST_M])
    fence = fence._replace(
        lowest_m=np.maximum(fence.lowest_m, np.minimum(start_m, goal_m) - reach_m),
        highest_m=np.minimum(fence.highest_m, np.maximum(start_m, goal_m) + reach_m),
    )
    way_m: Array | None = np.array([start_m, goal_m])
    is_known, beside = np.zeros(len(field.rows), dtype=bool), [np.array([start_m, goal_m])]
    while way_m is not None:
        legs = (
            points_along(np.array(leg), max(room_m / 4, 0.02), 40_000) for leg in pairwise(way_m)
        )
        hits = np.concatenate([field.pairs(leg_m, room_m - _SLACK_M)[1] for leg_m in legs])
        hits = np.unique(hits[~is_known[hits]])
        if not len(hits):
            return way_m
        touched = [
            field.within(field.lowest_m[h] - room_m, field.highest_m[h] + room_m) for h in hits
        ]
        added = np.unique(np.concatenate(touched))
        added = hits if len(added) > _MOST_OBSTACLES / 4 else added[~is_known[added]]
        is_known[added] = True
        if is_known.sum() > _MOST_OBSTACLES:
            return None
        beside += [_nodes_beside(index, field, fence, room_m) for index in added]
        way_m = _shortest(_thinned(np.concatenate(beside)), Field(field.rows[is_known]), room_m)
    return None


def _nodes_beside(index: int, field: Field, fence: Fence, room_m: float) -> Array:
    """Along each edge: the ends and some inner points of every stretch that is free."""
    centre_m, axes, half_m = field.centres_m[index], field.axes[index], field.halves_m[index]
    grown_m = field.radii_m[index] + room_m + _SLACK_M
    middle_m = ((fence.lowest_m + fence.highest_m) / 2 - centre_m) @ axes
    span_m = (fence.highest_m - fence.lowest_m) / 2 @ np.abs(axes)
    nodes = [np.empty((0, 3))]
    for axis in range(3):
        first_m = max(-half_m[axis], middle_m[axis] - span_m[axis])
        last_m = min(half_m[axis], middle_m[axis] + span_m[axis])
        if first_m > last_m:
            continue
        count = min(int((last_m - first_m) / _FINEST_M) + 1, _MOST_PER_EDGE)
        across = [other for other in range(3) if other != axis]
        own_m = np.zeros((len(_CORNERS), count, 3))
        own_m[:, :, axis] = np.linspace(first_m, last_m, count)
        own_m[:, :, across] = (np.sign(_CORNERS) * half_m[across] + _CORNERS * grown_m)[:, None]
        points_m = (centre_m + own_m @ axes.T).reshape(-1, 3)
        is_free = fence.contains(points_m)
        is_free[is_free] = field.clearances(points_m[is_free], room_m) >= room_m
        padded = np.pad(is_free.reshape(len(_CORNERS), count), ((0, 0), (1, 1)))
        lines, bounds = np.nonzero(np.diff(padded, axis=1))
        for line, begin, end in zip(lines[::2], bounds[::2], bounds[1::2], strict=True):
            length_m = (last_m - first_m) * (end - begin) / count
            picks = np.linspace(
                begin, end - 1, min(int(length_m / _NODE_SPACING_M) + 3, _MOST_PER_RUN)
            )
            nodes.append(points_m[line * count + np.unique(picks.round().astype(int))])
    return np.concatenate(nodes)


def _thinned(nodes_m: Array) -> Array:
    """Start and goal, and of too many others those that are least out of the way."""
    if len(nodes_m) <= _MOST_NODES:
        return nodes_m
    detours_m = np.linalg.norm(nodes_m[2:, None] - nodes_m[:2], axis=2).sum(axis=1)
    return np.concatenate([nodes_m[:2], nodes_m[2:][np.argsort(detours_m)[: _MOST_NODES - 2]]])


def _shortest(nodes_m: Array, field: Field, room_m: float) -> Array | None:
    """From node 0 to node 1."""
    sight, count = _Sight(field, len(nodes_m)), len(nodes_m)
    remaining_m = np.linalg.norm(nodes_m - nodes_m[1], axis=1)
    flown_m, parents, node = np.full(count, math.inf), np.zeros(count, dtype=int), 0
    flown_m[0] = 0.0
    while node != 1:
        remaining_m[node] = math.inf
        # A price on each corner keeps the way from following a row of nodes.
        through_m = flown_m[node] + np.linalg.norm(nodes_m - nodes_m[node], axis=1) + 0.02
        better = np.flatnonzero((through_m < flown_m) & np.isfinite(remaining_m))
        better = better[sight.room(nodes_m[node], nodes_m[better]) >= room_m - _SLACK_M]
        flown_m[better], parents[better] = through_m[better], node
        node = int(np.argmin(flown_m + remaining_m))
        if math.isinf(flown_m[node] + remaining_m[node]):
            return None
    way = [1]
    while way[-1]:
        way.append(parents[way[-1]])
    return np.asarray(nodes_m[way[::-1]])
