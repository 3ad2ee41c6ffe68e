"""The kinds of line in a g2o file, and how their numbers map to coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fg_control.core.factors.generic import between, prior
from fg_control.core.factors.landmarks import landmark
from fg_control.core.geometry.manifold import Manifold, euclidean, manifold_of
from fg_control.core.geometry.pose import SE2, SE3
from fg_control.records import Array

PLANAR, SPATIAL = manifold_of(SE2()), manifold_of(SE3())
POINT_2D, POINT_3D = euclidean((2,)), euclidean((3,))

FIX, OFFSET = "FIX", "PARAMS_SE3OFFSET"


class Tag(NamedTuple):
    """A line holds ids, then perhaps the id of a sensor offset, a value, and for an edge the
    upper triangle of its information matrix."""

    vertices: tuple[Manifold, ...]
    value: Manifold
    function: Callable[..., Any] | None = None
    has_offset: bool = False

    @property
    def id_count(self) -> int:
        return len(self.vertices) + self.has_offset

    @property
    def value_count(self) -> int:
        return 3 if self.value is PLANAR else self.value.size

    @property
    def field_count(self) -> int:
        side = self.value.dimension if self.function else 0
        return self.id_count + self.value_count + side * (side + 1) // 2


TAGS = {
    "VERTEX_SE2": Tag((PLANAR,), PLANAR),
    "VERTEX_XY": Tag((POINT_2D,), POINT_2D),
    "VERTEX_SE3:QUAT": Tag((SPATIAL,), SPATIAL),
    "VERTEX_TRACKXYZ": Tag((POINT_3D,), POINT_3D),
    "EDGE_SE2": Tag((PLANAR, PLANAR), PLANAR, between),
    "EDGE_SE2_XY": Tag((PLANAR, POINT_2D), POINT_2D, landmark),
    "EDGE_PRIOR_SE2": Tag((PLANAR,), PLANAR, prior),
    "EDGE_SE3:QUAT": Tag((SPATIAL, SPATIAL), SPATIAL, between),
    "EDGE_SE3_TRACKXYZ": Tag((SPATIAL, POINT_3D), POINT_3D, landmark, has_offset=True),
    "EDGE_SE3_PRIOR": Tag((SPATIAL,), SPATIAL, prior, has_offset=True),
    OFFSET: Tag((), SPATIAL, has_offset=True),
}


def coordinates_from(manifold: Manifold, rows: Array) -> Array:
    """Rows of a file's numbers as rows of coordinates."""
    if manifold is PLANAR:
        return np.column_stack([rows[:, :2], np.cos(rows[:, 2]), np.sin(rows[:, 2])])
    coordinates = rows.copy()
    if manifold is SPATIAL:
        coordinates[:, 3:] /= np.linalg.norm(rows[:, 3:], axis=1, keepdims=True)
    return coordinates


def numbers_from(manifold: Manifold, coordinates: Array) -> list[float]:
    """One value's coordinates as a file's numbers."""
    numbers: list[float] = coordinates.tolist()
    if manifold is PLANAR:
        return [*numbers[:2], float(np.arctan2(numbers[3], numbers[2]))]
    return numbers
