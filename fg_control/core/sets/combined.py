"""Sets made of other sets."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from fg_control.core.sets.base import Set, Solid, nearest
from fg_control.errors import InputError
from fg_control.records import Array

_TOUCHING = 1e-10
_MOST_REFINEMENTS = 50


def _members(sets: Sequence[Set]) -> Iterator[Set]:
    for each in sets:
        if not isinstance(each, Set):
            raise InputError(f"expected sets, one to each argument, not {each!r}")
        yield from each._members if isinstance(each, Union) else [each]


def _common_dimension(sets: Sequence[Set], name: str) -> int | None:
    if not sets:
        raise InputError(f"{name} needs at least one set")
    dimensions = sorted({each.dimension for each in sets if each.dimension is not None})
    if len(dimensions) > 1:
        raise InputError(f"the sets of {name} differ in their dimensions: {dimensions}")
    return dimensions[0] if dimensions else None


class Union(Set):
    """The points that lie in any of the sets. Of equally near sets, the first is taken."""

    def __init__(self, *sets: Set) -> None:
        self._members: tuple[Set, ...] = tuple(_members(sets))
        self.dimension = _common_dimension(self._members, "a Union")

    def project(self, point: Any) -> Array:
        point = self._vector(point)
        return nearest(point, (np.asarray(member.project(point)) for member in self._members))

    def _is_traceable(self) -> bool:
        return all(member._is_traceable() for member in self._members)


class Outside(Set):
    """The points that lie within none of the obstacles; their surfaces are allowed.

    Several obstacles, or a `Union`, must be convex, and may overlap. Where curved ones do,
    `project` may give a point that is only nearer than all around it.
    """

    def __init__(self, *obstacles: Set) -> None:
        members = list(_members(obstacles))
        self.dimension = _common_dimension(members, "Outside")
        self._obstacles = tuple(each for each in members if isinstance(each, Solid))
        for each in members:
            name = type(each).__name__
            if not isinstance(each, Solid):
                raise InputError(
                    f"the outside of {name} has no known projection. Write it as a Set of its own"
                )
            if len(members) > 1 and not each.convex:
                raise InputError(f"{name} is not convex, so it needs an Outside of its own")
            if each.convex and not len(each._walls(np.zeros(self.dimension or 2))[1]):
                raise InputError(f"this {name} has no finite bound, so nothing is outside it")

    def project(self, point: Any) -> Array:
        point = self._vector(point)
        if len(self._obstacles) == 1:
            return self._obstacles[0]._leave(point)
        found = self._escape(point)
        # Curved obstacles were left through tangents, which are now moved to where they matter.
        for _ in range(_MOST_REFINEMENTS if found is not point else 0):
            better = _beyond(point, [_best_wall(obstacle, found) for obstacle in self._obstacles])
            if better is None or self._entered(better) is not None:
                break
            found, change = better, np.linalg.norm(better - found)
            if change < _TOUCHING:
                break
        return found

    def _escape(self, point: Array) -> Array:
        """Best-first search over which wall each obstacle in the way is left through."""
        order = count()
        queue: list[tuple[float, int, Array, list[Any], list[Solid]]] = [(0.0, -1, point, [], [])]
        while queue:
            _, _, reached, walls, held = heapq.heappop(queue)
            obstacle = self._entered(reached, held)
            if obstacle is None:
                return reached
            for wall in zip(*obstacle._walls(reached), strict=True):
                if (moved := _beyond(point, [*walls, wall])) is not None:
                    distance = float(np.linalg.norm(moved - point))
                    entry = (distance, next(order), moved, [*walls, wall], [*held, obstacle])
                    heapq.heappush(queue, entry)
        raise InputError("the obstacles of this Outside leave no point free")

    def _entered(self, point: Array, cleared: Sequence[Solid] = ()) -> Solid | None:
        for obstacle in self._obstacles:
            if obstacle not in cleared and np.abs(obstacle._leave(point) - point).max() > _TOUCHING:
                return obstacle
        return None

    def _project_rows(self, points: Array) -> Array:
        if len(self._obstacles) == 1:
            return self._obstacles[0]._leave_rows(points)
        return super()._project_rows(points)

    def _is_traceable(self) -> bool:
        return len(self._obstacles) == 1 and self._obstacles[0]._is_traceable()

    def _pieces(self) -> tuple[Set, ...]:
        return (self,) if len(self._obstacles) == 1 else tuple(map(Outside, self._obstacles))


def _best_wall(obstacle: Solid, point: Array) -> tuple[Array, float]:
    normals, offsets = obstacle._walls(point)
    best = np.argmax(normals @ point - offsets)
    return normals[best], offsets[best]


def _beyond(point: Array, walls: Sequence[tuple[Array, float]]) -> Array | None:
    """The nearest point on the upper side of all walls, by Lawson and Hanson's least distance."""
    from scipy.optimize import nnls  # Slow to load, and no node needs it.

    normals, offsets = map(np.array, zip(*walls, strict=True))
    depths = offsets - normals @ point
    scale = max(depths.max(), _TOUCHING)
    matrix, target = np.vstack([normals.T, depths / scale]), np.eye(len(point) + 1)[-1]
    residual = matrix @ nnls(matrix, target)[0] - target
    if residual[-1] > -1e-12:
        return None
    return np.asarray(point - scale * residual[:-1] / residual[-1])
