"""Spheres, vertical cylinders and boxes as one shape: a box-shaped core, grown by a radius."""

from typing import Any, NamedTuple

import numpy as np

from fg_control.core.geometry.rotation import SO3
from fg_control.core.geometry.traced import maximum, minimum, where
from fg_control.records import Array

# A cylinder has no ends, since flying over what a sensor saw only in part is no safe way round.
_ENDLESS_M = 1e6
_UPRIGHT_COSINE = 0.999
_UNTURNED = SO3()


class RoundedBox(NamedTuple):
    """All points within `radius_m` of a core, which is a point, a vertical line or a box."""

    centre_world_m: Array
    velocity_world_m_s: Array
    half_extents_m: Array
    rotation: SO3
    radius_m: Any

    def after(self, elapsed_s: Any) -> "RoundedBox":
        """Where it will be if it keeps its velocity."""
        return self._replace(
            centre_world_m=self.centre_world_m + elapsed_s * self.velocity_world_m_s
        )


def sphere(centre_world_m: Any, radius_m: float) -> RoundedBox:
    return RoundedBox(
        np.array(centre_world_m, float), np.zeros(3), np.zeros(3), _UNTURNED, radius_m
    )


def cylinder(axis_point_world_m: Any, radius_m: float) -> RoundedBox:
    upright = np.array([0.0, 0.0, _ENDLESS_M])
    return sphere(axis_point_world_m, radius_m)._replace(half_extents_m=upright)


def box(centre_world_m: Any, size_m: Any, rotation: SO3 = _UNTURNED) -> RoundedBox:
    half_extents_m = np.array(size_m, float) / 2
    return sphere(centre_world_m, 0.0)._replace(half_extents_m=half_extents_m, rotation=rotation)


def enclosing_ellipsoid(centre_world_m: Any, diameters_m: Any, rotation: SO3) -> RoundedBox:
    """A rounded box that holds the ellipsoid, and is the sphere itself for equal diameters."""
    radii_m = np.array(diameters_m, float) / 2
    radius_m = radii_m.min()
    round_one = sphere(centre_world_m, radius_m)
    return round_one._replace(half_extents_m=radii_m - radius_m, rotation=rotation)


def enclosing_cylinder(centre_world_m: Any, size_m: Any, rotation: SO3) -> RoundedBox:
    """For two diameters and a length. Upright it has no ends; else it is a capsule or a box."""
    radii_m = np.array(size_m, float) / 2
    radius_m = radii_m[:2].min()
    x, y, _, _ = rotation.quaternion_xyzw
    if abs(1 - 2 * (x * x + y * y)) > _UPRIGHT_COSINE:
        radii_m[2] = _ENDLESS_M
    elif radii_m[2] < radius_m:
        return box(centre_world_m, size_m, rotation)
    radii_m[:2] -= radius_m
    return sphere(centre_world_m, radius_m)._replace(half_extents_m=radii_m, rotation=rotation)


class Separation(NamedTuple):
    """How a point lies to an obstacle. Vectors are in the obstacle's own axes."""

    clearance_m: Any  # to the surface; negative inside
    normal: Array  # the direction in which the clearance grows


def separation(point_world_m: Array, obstacle: RoundedBox) -> Separation:
    """Works on plain and on traced numbers, and is finite everywhere."""
    point = obstacle.rotation.inverse() @ (point_world_m - obstacle.centre_world_m)
    sides = np.array([where(coordinate < 0, -1.0, 1.0) for coordinate in point])
    excess = sides * point - obstacle.half_extents_m
    beyond = maximum(excess, 0.0)
    core_distance_m = np.sqrt(beyond @ beyond + 1e-12)
    nearest_face = maximum(maximum(excess[0], excess[1]), excess[2])
    # Inside a box, the way out leads through the nearest face.
    way_out = np.array([where(gap >= nearest_face, 1.0, 0.0) for gap in excess])
    normal = sides * where(nearest_face > 1e-5, beyond / core_distance_m, way_out)
    return Separation(
        clearance_m=core_distance_m + minimum(nearest_face, 0.0) - obstacle.radius_m,
        normal=normal,
    )
