"""Draws obstacles, geofence and clearance into a flight's report."""

import math
from typing import Any

import numpy as np

from fg_control.logs.charts import GREY, INK, ORANGE
from fg_control.parameters.shapes import GeofenceParameters, ShapeParameters
from fg_control.records import Array
from fg_control.simulation.flight.clearance import Surroundings

_FENCE_LINE = {"color": INK, "lw": 1.0, "ls": "--"}
# A moving obstacle's path is shown only this near the vehicle, or it would set the scale.
_SHOWN_WITHIN_M = 7.0


def draw_obstacles(axes: Any, around: Surroundings) -> None:
    """From above. A moving one is shown where it came closest, tied to the vehicle's place then."""
    points_m = around.flown.positions_m
    for obstacle in around.obstacles:
        distances_m = obstacle.distances_m(around.times_s, points_m)
        if not np.isfinite(distances_m).any():
            continue
        row, centres_m = np.nanargmin(distances_m), obstacle.centres_m(around.times_s)
        colour = GREY if obstacle.is_still else ORANGE
        # The vehicle can pass over or under all but a cylinder, so those are paler.
        alpha = 0.65 if obstacle.parameters.shape == "cylinder" else 0.3
        outline_m = centres_m[row, :2] + _outline_m(obstacle.parameters)
        axes.fill(*outline_m.T, color=colour, alpha=alpha, lw=0.8, zorder=0.9)
        if not obstacle.is_still:
            axes.plot(*np.array([centres_m[row], points_m[row]]).T[:2], ".-", color=INK, lw=0.6)
            centres_m[distances_m > _SHOWN_WITHIN_M] = np.nan
            axes.plot(*centres_m.T[:2], color=ORANGE, lw=0.8, zorder=0.9)


def draw_fence(axes: Any, fence: GeofenceParameters) -> None:
    """From above, where a sphere shows its greatest circle."""
    # A lone floor or ceiling comes with walls that are too far away to draw.
    if fence.shape != "none" and max(fence.size_m) < 1e5:
        shape = ShapeParameters(fence.shape, radius_m=fence.radius_m, size_m=(*fence.size_m, 1.0))
        axes.plot(*(fence.centre_m[:2] + _outline_m(shape)).T, label="geofence", **_FENCE_LINE)


def draw_floor_and_ceiling(axes: Any, fence: GeofenceParameters) -> None:
    """On a chart of height, if they are near enough to matter."""
    low_m, high_m = axes.get_ylim()
    for height_m in (fence.floor_m, fence.ceiling_m) if fence.shape != "none" else ():
        if low_m - 2.0 < height_m < high_m + 2.0:
            axes.axhline(height_m, **_FENCE_LINE)


def _outline_m(shape: ShapeParameters) -> Array:
    if shape.shape == "box":
        corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j]) / 2
        points = corners.real * shape.size_m[0] + 1j * corners.imag * shape.size_m[1]
        points = points * np.exp(1j * shape.yaw_rad)
    else:
        points = shape.radius_m * np.exp(1j * np.linspace(0.0, math.tau, 73))
    return np.column_stack([points.real, points.imag])
