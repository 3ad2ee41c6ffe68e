"""The kinds of line in g2o's, TORO's and GTSAM's files, and what their numbers mean."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.core.factors.generic import between, prior
from fg_control.core.factors.landmarks import bearing_range, landmark
from fg_control.core.geometry.manifold import Manifold, euclidean, manifold_of
from fg_control.core.geometry.pose import SE2, SE3
from fg_control.core.problem.elements import Factor
from fg_control.records import Array

PLANAR, SPATIAL = manifold_of(SE2()), manifold_of(SE3())
POINT_2D, POINT_3D = euclidean((2,)), euclidean((3,))

FIX, OFFSET, EQUIVALENCE = "FIX", "PARAMS_SE3OFFSET", "EQUIV"
# Where poses and landmarks share ids, a landmark's is raised by this, to GTSAM's key L(id).
LANDMARK_BASE = ord("l") << 56


class Spread(Enum):
    """How an edge states its noise."""

    INFORMATION = auto()  # the upper triangle, row by row
    TORO = auto()  # information in the order xx, xy, yy, θθ, xθ, yθ
    COVARIANCE = auto()  # the upper triangle, row by row
    SIGMAS = auto()
    SIGHTING = auto()  # the covariance of x and y, which GTSAM takes for a bearing and a range


class Tag(NamedTuple):
    """A line holds ids, then perhaps the id of a sensor offset, a value, and an edge's noise."""

    vertices: tuple[Manifold, ...]
    value: Manifold
    function: Callable[..., Any] | None = None
    has_offset: bool = False
    spread: Spread = Spread.INFORMATION
    has_rpy: bool = False

    @property
    def id_count(self) -> int:
        return len(self.vertices) + self.has_offset

    @property
    def value_count(self) -> int:
        return self.value.dimension if self.value is PLANAR or self.has_rpy else self.value.size

    @property
    def field_count(self) -> int:
        side = self.value.dimension if self.function else 0
        noise_count = side if self.spread is Spread.SIGMAS else side * (side + 1) // 2
        return self.id_count + self.value_count + noise_count


# The first name for a kind of line is the one that is written.
TAGS = {
    **dict.fromkeys(("VERTEX_SE2", "VERTEX2", "VERTEX"), Tag((PLANAR,), PLANAR)),
    "VERTEX_XY": Tag((POINT_2D,), POINT_2D),
    "VERTEX_SE3:QUAT": Tag((SPATIAL,), SPATIAL),
    "VERTEX3": Tag((SPATIAL,), SPATIAL, has_rpy=True),
    "VERTEX_TRACKXYZ": Tag((POINT_3D,), POINT_3D),
    "EDGE_SE2": Tag((PLANAR, PLANAR), PLANAR, between),
    **dict.fromkeys(("EDGE2", "EDGE"), Tag((PLANAR, PLANAR), PLANAR, between, spread=Spread.TORO)),
    "ODOMETRY": Tag((PLANAR, PLANAR), PLANAR, between, spread=Spread.COVARIANCE),
    **dict.fromkeys(("EDGE_SE2_XY", "LANDMARK2"), Tag((PLANAR, POINT_2D), POINT_2D, landmark)),
    "BR": Tag((PLANAR, POINT_2D), POINT_2D, bearing_range, spread=Spread.SIGMAS),
    "LANDMARK": Tag((PLANAR, POINT_2D), POINT_2D, bearing_range, spread=Spread.SIGHTING),
    "EDGE_PRIOR_SE2": Tag((PLANAR,), PLANAR, prior),
    "EDGE_SE3:QUAT": Tag((SPATIAL, SPATIAL), SPATIAL, between),
    "EDGE3": Tag((SPATIAL, SPATIAL), SPATIAL, between, has_rpy=True),
    "EDGE_SE3_TRACKXYZ": Tag((SPATIAL, POINT_3D), POINT_3D, landmark, has_offset=True),
    "EDGE_SE3_PRIOR": Tag((SPATIAL,), SPATIAL, prior, has_offset=True),
    OFFSET: Tag((), SPATIAL, has_offset=True),
}


def is_point(manifold: Manifold) -> bool:
    return manifold is POINT_2D or manifold is POINT_3D


def coordinates_from(tag: Tag, rows: Array) -> Array:
    """Rows of a file's numbers as rows of coordinates."""
    if tag.has_rpy:
        angles = np.arctan2(np.sin(rows[:, 3:]), np.cos(rows[:, 3:]))
        return np.hstack([rows[:, :3], Rotation.from_euler("xyz", angles).as_quat()])
    if tag.spread is Spread.SIGHTING:
        return np.column_stack([np.arctan2(rows[:, 1], rows[:, 0]), np.hypot(*rows.T)])
    if is_point(tag.value):
        return rows.copy()
    return (SE2 if tag.value is PLANAR else SE3)._coordinates_of_rows(rows)


def numbers_from(manifold: Manifold, coordinates: Array) -> list[float]:
    """One value's coordinates as a file's numbers."""
    numbers: list[float] = coordinates.tolist()
    if manifold is PLANAR:
        return [*numbers[:2], float(np.arctan2(numbers[3], numbers[2]))]
    return numbers


def seen_point(factor: Factor) -> Array | None:
    """Where a factor puts its landmark in the frame of its pose, if it is of such a kind."""
    if factor.kind.residual.function is bearing_range:
        angle, distance = factor.data[0]
        return np.array([distance * np.cos(angle), distance * np.sin(angle)])
    return factor.data[0] if factor.kind.residual.function is landmark else None
