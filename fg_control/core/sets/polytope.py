"""Convex polygons and polyhedra."""

from itertools import combinations
from typing import Any

import numpy as np

from fg_control.core.geometry.traced import maximum, minimum, where
from fg_control.core.sets.base import Solid, least, nearest, numbers
from fg_control.errors import InputError
from fg_control.records import Array

# With more, compiling the projection would take longer than most solves.
_MOST_COMPILED_EDGES = 120


def _points(value: Any, meaning: str) -> Array:
    points = numbers(value, meaning, ranks=(2,))
    if points.shape[1] not in (2, 3):
        raise InputError(f"{meaning} are rows of 2 or 3 numbers, not of {points.shape[1]}")
    return points


class Polytope(Solid):
    """The convex hull of points in the plane or in space."""

    convex = True

    def __init__(self, points: Any) -> None:
        from scipy.spatial import ConvexHull, QhullError  # Slow to load, and no node needs it.

        given = _points(points, "the points of a Polytope")
        self.dimension = given.shape[1]
        try:
            hull = ConvexHull(given)
        except QhullError:
            missing = (
                "area: they lie on one line" if self.dimension == 2 else "volume: they are flat"
            )
            raise InputError(f"the points of a Polytope enclose no {missing}") from None
        # Qhull cuts a face into triangles, which all carry the very same plane.
        planes, face_of = np.unique(hull.equations, axis=0, return_inverse=True)
        self._normals, self._offsets = planes[:, :-1], -planes[:, -1]
        faces_at: dict[tuple[int, ...], list[int]] = {}
        for face, corners in zip(face_of.ravel().tolist(), hull.simplices, strict=True):
            for edge in combinations(sorted(corners), 2):
                faces_at.setdefault(edge, []).append(face)
        edges = [edge for edge, faces in faces_at.items() if len(set(faces)) == len(faces)]
        self._edges: Array = given[np.array(edges)]
        self._vertices: Array = given[hull.vertices]

    @property
    def vertices(self) -> Array:
        """Its corners, which in the plane run anticlockwise."""
        return self._vertices.copy()

    def project(self, point: Any) -> Array:
        point = self._vector(point)
        depth, normal = self._nearest_face(point)
        # The nearest point is on the face that is missed the most, or else on an edge.
        on_face = point + minimum(depth, 0.0) * normal
        rounding = 1e-13 * (1.0 + np.sqrt(point @ point))
        is_within = self._nearest_face(on_face)[0] >= -rounding
        on_edge = nearest(point, (_onto_edge(point, start, end) for start, end in self._edges))
        return np.asarray(where(is_within, on_face, on_edge))

    def _leave(self, point: Array) -> Array:
        depth, normal = self._nearest_face(point)
        return np.asarray(point + maximum(depth, 0.0) * normal)

    def _nearest_face(self, point: Array) -> tuple[Any, Array]:
        return least(zip(self._offsets - self._normals @ point, self._normals, strict=True))

    def _walls(self, point: Array) -> tuple[Array, Array]:
        return self._normals, self._offsets

    def _is_traceable(self) -> bool:
        return len(self._edges) <= _MOST_COMPILED_EDGES


def _onto_edge(point: Array, start: Array, end: Array) -> Array:
    along = end - start
    share = (point - start) @ along / (along @ along)
    return np.asarray(start + minimum(maximum(share, 0.0), 1.0) * along)


class MinkowskiObstacle(Polytope):
    """The positions at which a robot that does not turn overlaps an obstacle.

    Each is a `Polytope` or its points; the robot's are relative to its position.
    """

    def __init__(self, obstacle: Any, robot: Any) -> None:
        fixed, moved = (
            _points(each.vertices if isinstance(each, Polytope) else each, f"the {name}'s points")
            for each, name in ((obstacle, "obstacle"), (robot, "robot"))
        )
        if fixed.shape[1] != moved.shape[1]:
            raise InputError(
                f"the obstacle has {fixed.shape[1]} dimensions, but the robot {moved.shape[1]}"
            )
        super().__init__((fixed[:, None] - moved).reshape(-1, fixed.shape[1]))
