"""The curve through timed points, which does not swing wide of them."""

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from fg_control.control.guidance.points import Points
from fg_control.records import Array

# Points further apart than this are waypoints, which start and end at rest unless they say
# otherwise. Closer ones are samples of a motion that may be under way.
_SPARSE_S = 0.5
# A tangent that misses the next point by this makes the curve bulge by at most a quarter of it.
_WIDEST_MISS = 0.8
# Points on a circle count as samples of a curve if they are up to 58° apart.
_MOST_UNEVEN_BEND = 0.95
# From the change, the two tangents and the two bends of a piece to its terms in u⁵ to u.
_QUINTIC = np.array(
    [
        [6, -3, -3, -0.5, 0.5],
        [-15, 8, 7, 1.5, -1],
        [10, -6, -4, -1.5, 0.5],
        [0, 0, 0, 0.5, 0],
        [0, 1, 0, 0, 0],
    ]
)


def curve_through(points: Points) -> PPoly:
    """Poses by time. It is the cubic spline, but for given derivatives and for corners."""
    times_s, poses = points.times_s, points.poses
    gaps_s, changes = np.diff(times_s)[:, None], np.diff(poses, axis=0)
    rests = gaps_s[[0, -1], 0] > _SPARSE_S
    ends = tuple("clamped" if is_at_rest else "not-a-knot" for is_at_rest in rests)
    velocities = CubicSpline(times_s, poses - poses[0], bc_type=ends)(times_s, 1)
    for part in (slice(0, 3), slice(3, 4)):
        velocities[:, part] *= _tangent_shares(gaps_s, changes[:, part], velocities[:, part])
    given = points.derivatives
    np.copyto(velocities[:, :3], given[:, 0], where=~np.isnan(given[:, 0]))

    # The mean of what the cubics on either side have. The longer one is the more sensitive.
    leaving, arriving = velocities[:-1] * gaps_s, velocities[1:] * gaps_s
    accelerations, weights = np.zeros_like(poses), np.zeros((len(poses), 1))
    accelerations[:-1] += 6 * changes - 4 * leaving - 2 * arriving
    accelerations[1:] += 2 * leaving + 4 * arriving - 6 * changes
    weights[:-1] += gaps_s**2
    weights[1:] += gaps_s**2
    accelerations /= weights
    accelerations[np.array([0, -1])[rests]] = 0.0
    np.copyto(accelerations[:, :3], given[:, 1], where=~np.isnan(given[:, 1]))

    bends = accelerations[:-1] * gaps_s**2, accelerations[1:] * gaps_s**2
    terms = np.tensordot(_QUINTIC, np.array([changes, leaving, arriving, *bends]), 1)
    terms /= gaps_s ** np.arange(5, 0, -1)[:, None, None]
    return PPoly.construct_fast(np.concatenate([terms, poses[None, :-1]]), times_s)


def _tangent_shares(gaps_s: Array, changes: Array, velocities: Array) -> Array:
    """How much of each velocity keeps the curve near the straight lines between the points."""
    lengths = np.linalg.norm(changes, axis=1)
    directions = changes / np.maximum(lengths, 1e-12)[:, None]
    widest = np.minimum(lengths / 2 + np.minimum(10 * gaps_s[:, 0] ** 2, 0.2), _WIDEST_MISS)
    widest = np.where(_is_curve(gaps_s, changes), np.maximum(widest, lengths), widest)
    excess = np.ones(len(velocities))
    for end in (slice(0, -1), slice(1, None)):
        tangents = velocities[end] * gaps_s
        along = np.sum(tangents * directions, axis=1)
        missing = np.linalg.norm(tangents - np.maximum(along, 0.0)[:, None] * directions, axis=1)
        excess[end] = np.max(
            [excess[end], missing / widest, along / (2 * lengths + widest)], axis=0
        )
    return np.asarray(1.0 / excess[:, None])


def _is_curve(gaps_s: Array, changes: Array) -> Array:
    """For each piece, whether the points around it bend so evenly that they have no corner."""
    if len(changes) < 4:
        return np.zeros(len(changes), bool)
    bends = np.diff(changes / gaps_s, axis=0) / (gaps_s[1:] + gaps_s[:-1])
    sizes = np.linalg.norm(bends, axis=1)
    largest = np.max([sizes[:-2], sizes[1:-1], sizes[2:]], axis=0)
    is_even = np.linalg.norm(np.diff(bends, 2, axis=0), axis=1) <= _MOST_UNEVEN_BEND * largest
    is_even = is_even[np.clip(np.arange(-2, len(is_even) + 2), 0, len(is_even) - 1)]
    return np.asarray(is_even[1:] & is_even[:-1])
