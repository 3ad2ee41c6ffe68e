"""Where the vehicle may be: among still obstacles, within a fence."""

import math
from typing import NamedTuple

import numpy as np

from fg_control.control.obstacles.tracker import OBSTACLE
from fg_control.records import Array

# Noise gives a sighted wall some speed.
_STILL_M_S = 0.3
_MOST_PAIRS = 500_000


def still_obstacles(table: Array, now_s: float) -> Array:
    """The rows of `ObstacleTracker.table` that do not move, placed where they are now."""
    velocities = OBSTACLE.views(table).velocity_world_m_s
    rows: Array = table[np.einsum("ij,ij->i", velocities, velocities) < _STILL_M_S**2]
    still = OBSTACLE.views(rows)
    still.centre_world_m[:] += now_s * still.velocity_world_m_s
    still.velocity_world_m_s[:] = 0.0
    return rows


class Fence(NamedTuple):
    """The part of a box that lies within a sphere. Any size may be infinite."""

    lowest_m: Array
    highest_m: Array
    centre_m: Array
    radius_m: float = math.inf

    def contains(self, points_m: Array, tolerance_m: float = 1e-9) -> Array:
        beyond_m = np.maximum(self.lowest_m - points_m, points_m - self.highest_m).max(axis=-1)
        outside_m = np.linalg.norm(points_m - self.centre_m, axis=-1) - self.radius_m
        return np.asarray(np.maximum(beyond_m, outside_m) <= tolerance_m)

    def nearer(self, point_m: Array) -> Array:
        """Into the sphere and then the box. Repeated, this reaches both."""
        distance_m = math.dist(point_m, self.centre_m)
        if distance_m > self.radius_m:
            point_m = self.centre_m + (point_m - self.centre_m) * (self.radius_m / distance_m)
        return np.asarray(np.clip(point_m, self.lowest_m, self.highest_m))


class Field:
    """Distances from many points to rows of `OBSTACLE` coordinates."""

    def __init__(self, rows: Array) -> None:
        self.rows, parts = rows, OBSTACLE.views(rows)
        self.centres_m, self.halves_m = parts.centre_world_m, parts.half_extents_m
        self.radii_m = parts.radius_m[:, 0]
        x, y, z, w = parts.rotation.T
        # The columns of each matrix are the obstacle's own axes.
        self.axes: Array = np.eye(3) + 2 * np.array(
            [
                [-y * y - z * z, x * y - z * w, x * z + y * w],
                [x * y + z * w, -x * x - z * z, y * z - x * w],
                [x * z - y * w, y * z + x * w, -x * x - y * y],
            ]
        ).transpose(2, 0, 1)
        spans_m = np.einsum("nij,nj->ni", np.abs(self.axes), self.halves_m) + parts.radius_m
        self.lowest_m, self.highest_m = self.centres_m - spans_m, self.centres_m + spans_m

    def within(self, lowest_m: Array, highest_m: Array) -> Array:
        """The indices of the obstacles that may reach into a box."""
        overlaps = (self.lowest_m <= highest_m) & (self.highest_m >= lowest_m)
        return np.flatnonzero(overlaps.all(axis=1))

    def pairs(self, points_m: Array, reach_m: float) -> tuple[Array, Array, Array]:
        """Point, obstacle and clearance, wherever that is less than `reach_m`."""
        near = self.within(points_m.min(axis=0) - reach_m, points_m.max(axis=0) + reach_m)
        is_near = np.ones((len(points_m), len(near)), dtype=bool)
        for axis, along_m in enumerate(points_m.T[:, :, None]):
            is_near &= along_m >= self.lowest_m[near, axis] - reach_m
            is_near &= along_m <= self.highest_m[near, axis] + reach_m
        points, obstacles = np.nonzero(is_near)
        obstacles = near[obstacles]
        offsets_m = points_m[points] - self.centres_m[obstacles]
        own_m = np.einsum("ni,nij->nj", offsets_m, self.axes[obstacles])
        excess_m = np.abs(own_m) - self.halves_m[obstacles]
        clearances_m = np.linalg.norm(np.maximum(excess_m, 0.0), axis=1)
        clearances_m += np.minimum(excess_m.max(axis=1), 0.0) - self.radii_m[obstacles]
        kept = clearances_m < reach_m
        return points[kept], obstacles[kept], clearances_m[kept]

    def clearances(self, points_m: Array, reach_m: float) -> Array:
        """From each point to the nearest surface, but no more than `reach_m`."""
        least_m = np.full(len(points_m), reach_m)
        stride = _MOST_PAIRS // max(len(self.rows), 1) + 1
        for start in range(0, len(points_m), stride):
            points, _, clearances_m = self.pairs(points_m[start : start + stride], reach_m)
            np.minimum.at(least_m, start + points, clearances_m)
        return least_m


def points_along(corners_m: Array, spacing_m: float, most: int = 4000) -> Array:
    """Evenly spaced points on a polyline, with both its ends."""
    lengths_m = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(corners_m, axis=0), axis=1)))
    along_m = np.linspace(0.0, lengths_m[-1], min(int(lengths_m[-1] / spacing_m) + 2, most))
    return np.column_stack([np.interp(along_m, lengths_m, column) for column in corners_m.T])
