"""A stretch of a user's points as a smooth curve, whatever their noise."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solveh_banded

from fg_control.control.guidance.interpolation import curve_through
from fg_control.control.guidance.points import Points, noise_of
from fg_control.records import Array

_GRID_S = 0.025
# So much more is smoothed on either side of what is used.
_MARGIN_S = 0.75
# Of denser points, one in each such interval is used.
_THINNED_S = 0.01
_CLEAN_M, _DENSE_S = 5e-4, 0.15
# Points beyond the stretch that still shape it.
_NEIGHBOURS = 6
# The bandwidth of the smoothing. At the widest, a motion of 1 Hz changes by a ten-thousandth.
_NARROWEST_RAD_S, _WIDEST_RAD_S = 4.0, 20.0
# Points that the widest moves by more than this have corners, which are rounded with the second.
_SMOOTH_M, _ROUGH_RAD_S = 0.002, 9.0
# It is narrowed until noise adds about this jerk, and this third derivative of the yaw.
_JERK_NOISE_M_S3, _YAW_JERK_NOISE_RAD_S3 = 0.7, 2.0
# Smoothing moves no point further than this and 2.5 times the noise, nor further than the second.
_ROUNDING_M, _MOST_ROUNDING_M = 0.1, 0.2
_WIDENING, _MOST_ROUNDED_SHARE = 1.4, 0.02
_FOURTH_DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
# A shorter path tells too little of how it bends.
_SHORTEST_BEND_S = 0.3
_CELL = np.linspace(-0.4, 0.4, 5)[:, None]


class Path:
    """Poses by *progress*: the points' own time, but stretched where they are far too fast.

    It reaches `ahead_s` of progress beyond the points' time `at_s`, or ends with the points.
    """

    def __init__(
        self, points: Points, at_s: float, ahead_s: float, top_m_s: float, floor_m: float
    ) -> None:
        end_s = float(points.times_s[-1])
        first_s, last_s = at_s - _MARGIN_S, at_s + ahead_s + _MARGIN_S
        points = _around(points, first_s, last_s)
        noise_m = noise_of(points.times_s, points.poses[:, :3])
        spacing_s = max(float(np.median(np.diff(points.times_s))), _GRID_S)
        if noise_m > _CLEAN_M and spacing_s < _DENSE_S:
            # They add nothing to such points, and are wild if they are differences of them.
            points = points.without("velocities")
        curve = curve_through(points)
        first_s, last_s = max(first_s, points.times_s[0]), min(last_s, end_s)
        inner_s = points.times_s[(points.times_s > first_s) & (points.times_s < last_s)]
        times_s = np.concatenate([[first_s], inner_s, [last_s]])
        poses = curve(times_s)
        # The second pass sees the speed between the points.
        for _ in range(2):
            strides_m = np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1) - 2 * noise_m
            spent_s = np.append(0.0, np.cumsum(np.maximum(np.diff(times_s), strides_m / top_m_s)))
            here_s = float(np.interp(at_s, times_s, spent_s))
            start_s = max(here_s - _MARGIN_S, 0.0)
            length_s = min(spent_s[-1], here_s + ahead_s + _MARGIN_S) - start_s
            self.grid_s = np.linspace(0.0, length_s, max(round(length_s / _GRID_S), 4) + 1)
            times_s = np.interp(start_s + self.grid_s, spent_s, times_s)
            poses = curve(times_s)
        self._times_s = times_s
        self.is_last = bool(times_s[-1] > end_s - 1e-9)
        if noise_m > _CLEAN_M:
            # Means over the grid's cells use all the points, wherever the grid happens to lie.
            within_s = _mapped(self.grid_s[1:-1] + self.grid_s[1] * _CELL, self.grid_s, times_s)
            poses[1:-1] = curve(within_s).mean(axis=0)
        poses[:, 2] = np.maximum(poses[:, 2], min(floor_m, points.poses[:, 2].min()))
        poses[:, :3] -= self._noise_and_corners_m(poses[:, :3], noise_m, spacing_s)
        if np.ptp(poses[:, 3]) > 1e-9:
            noise_rad = noise_of(points.times_s, points.poses[:, 3:])
            bandwidth = _bandwidth_rad_s(noise_rad, spacing_s, _YAW_JERK_NOISE_RAD_S3)
            poses[:, 3:] -= self._roughness(poses[:, 3:], bandwidth)
        # Counted from its start, so that it is as exact far from the origin.
        self._origin = poses[0]
        self._spline = CubicSpline(self.grid_s, poses - self._origin)

    def poses(self, progress_s: Array) -> Array:
        """It rests after its end. Before its start, it is under way as at the start."""
        poses = self._origin + self._spline(np.clip(progress_s, 0.0, self.grid_s[-1]))
        early_s = np.minimum(progress_s, 0.0)[:, None]
        third, second, first, _ = self._spline.c[:, 0]
        if self.grid_s[-1] < _SHORTEST_BEND_S:
            third = second = np.zeros(4)
        return np.asarray(poses + early_s * (first + early_s * (second + early_s * third)))

    def derivative(self, progress_s: Array | float, order: int) -> Array:
        return np.asarray(self._spline(progress_s, order))

    def progress_at(self, times_s: Array) -> Array:
        return _mapped(times_s, self._times_s, self.grid_s)

    def times_at(self, progress_s: Array) -> Array:
        return _mapped(progress_s, self.grid_s, self._times_s)

    def _noise_and_corners_m(self, positions_m: Array, noise_m: float, spacing_s: float) -> Array:
        bandwidth = _bandwidth_rad_s(noise_m, spacing_s, _JERK_NOISE_M_S3)
        if bandwidth > _ROUGH_RAD_S:
            rough_m = self._roughness(positions_m, bandwidth)
            if np.abs(rough_m).max() < _SMOOTH_M:
                return rough_m
            bandwidth = _ROUGH_RAD_S
        rounding_m = min(_ROUNDING_M + 2.5 * noise_m, _MOST_ROUNDING_M)
        while True:
            rough_m = self._roughness(positions_m, bandwidth)
            sizes_m = np.linalg.norm(rough_m, axis=1, keepdims=True)
            # Taking away much more than the noise means taking away some of the motion.
            too_much = sizes_m > min(_ROUNDING_M / 2 + 2 * noise_m, rounding_m)
            if bandwidth >= _WIDEST_RAD_S or too_much.mean() < _MOST_ROUNDED_SHARE:
                return np.asarray(rough_m * (rounding_m / np.maximum(sizes_m, rounding_m)))
            bandwidth = min(_WIDENING * bandwidth, _WIDEST_RAD_S)

    def _roughness(self, values: Array, bandwidth_rad_s: float) -> Array:
        """What Whittaker's smoother takes away, with a penalty on the fourth derivative."""
        weight, count = min((bandwidth_rad_s * self.grid_s[1]) ** -8, 1e9), len(values)
        differences = weight * np.diff(values, 4, axis=0)
        bands, forces = np.zeros((5, count)), np.zeros_like(values)
        for row, factor in enumerate(_FOURTH_DIFFERENCE):
            forces[row : count - 4 + row] += factor * differences
            bands[: 5 - row, row : count - 4 + row] += (
                weight * factor * _FOURTH_DIFFERENCE[row:, None]
            )
        bands[0] += 1.0
        return np.asarray(solveh_banded(bands, forces, lower=True, check_finite=False))


def _around(points: Points, first_s: float, last_s: float) -> Points:
    """A bounded number of points that cover these times."""
    marks_s = _THINNED_S * np.arange(math.floor(first_s / _THINNED_S), last_s / _THINNED_S + 1)
    rows = points.times_s.searchsorted(marks_s - 1e-9)
    beyond = np.arange(1, _NEIGHBOURS + 1)
    rows = np.clip(np.concatenate([rows[0] - beyond, rows, rows[-1] + beyond]), 0, len(points) - 1)
    # A gap among dense points keeps both its ends.
    after_gaps = rows[points.times_s[rows] - points.times_s[rows - 1] > _THINNED_S]
    return points[np.union1d(rows, after_gaps - 1)]


def _bandwidth_rad_s(noise: float, spacing_s: float, jerk_noise: float) -> float:
    """White noise of this density leaves a jerk that grows with the bandwidth to the power 3.5."""
    density = max(noise * math.sqrt(spacing_s), 1e-12)
    return float(np.clip((4 * jerk_noise / density) ** (1 / 3.5), _NARROWEST_RAD_S, _WIDEST_RAD_S))


def _mapped(values: Array, known: Array, images: Array) -> Array:
    """Linear interpolation, with a slope of 1 outside."""
    return np.asarray(np.interp(values, known, images - known) + values)
