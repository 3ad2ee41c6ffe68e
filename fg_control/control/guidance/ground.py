"""Keeps references out of the ground, which is taken to be level."""

import math
from dataclasses import replace

import numpy as np

from fg_control.control.guidance.points import Points
from fg_control.records import Array

# What is raised out of the ground is flown this high above it.
CLEARANCE_M = 0.3
# The ground's height is no better known than this.
_DOUBT_M = 0.1
# A touchdown is straight down and slow, when judged over this time.
_SLIDE_M_S, _SINK_M_S, _BASELINE_S = 0.3, 1.0, 0.25
_OVERHEAD_M = 0.25


def is_underground(height_m: float, ground_m: float) -> bool:
    return height_m < ground_m - _DOUBT_M


def raised_height_m(height_m: float, ground_m: float) -> float:
    return ground_m + CLEARANCE_M if is_underground(height_m, ground_m) else height_m


def is_on_ground(goal_m: Array, reference_m: Array, ground_m: float) -> bool:
    """Whether a goal is on or in the ground, and no part of a take-off or touchdown under way."""
    is_there = reference_m[2] < ground_m + CLEARANCE_M - _DOUBT_M
    is_there = is_there and math.dist(goal_m[:2], reference_m[:2]) < _OVERHEAD_M
    is_low = goal_m[2] < ground_m + _DOUBT_M / 2
    return is_underground(goal_m[2], ground_m) or bool(is_low and not is_there)


def hits_ground(points: Points, ground_m: float) -> bool:
    """A take-off and a gentle touchdown do not count."""
    lowest_m = float(points.poses[:, 2].min())
    if lowest_m > ground_m + _DOUBT_M or is_underground(lowest_m, ground_m):
        return is_underground(lowest_m, ground_m)
    is_new = np.diff(points.times_s // _BASELINE_S, prepend=-np.inf) > 0
    is_new[-1] = True
    sparse = points[is_new]
    gaps_s = np.maximum(np.diff(sparse.times_s), _BASELINE_S / 2)
    x, y, z, _ = np.diff(sparse.poses, axis=0).T / gaps_s
    is_rough = (z < -_SINK_M_S) | ((np.hypot(x, y) > _SLIDE_M_S) & (z < 0.1 * np.hypot(x, y)))
    return bool((is_rough & (sparse.poses[1:, 2] < ground_m + _DOUBT_M)).any())


def raised(points: Points, height_m: float) -> Points:
    """No lower than a height."""
    poses, derivatives = points.poses.copy(), points.derivatives.copy()
    derivatives[poses[:, 2] < height_m, :, 2] *= 0.0
    poses[:, 2] = np.maximum(poses[:, 2], height_m)
    return replace(points, poses=poses, derivatives=derivatives)
