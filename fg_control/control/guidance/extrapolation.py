"""Where streamed points lead, for the time until more arrive."""

import math

import numpy as np

from fg_control.control.guidance.points import Points, noise_of

_CARRY_S = 0.5
# The motion at the end of the points is judged from this time before it.
_RECENT_S = 0.4
# Above these, a velocity in m/s or an acceleration in m/s² is noisy.
_CALM = (0.02, 0.1)
# Points can be carried on if that, done this long ago, would have missed by no more than this.
_TRIAL_S, _MOST_MISS_M = 0.3, 0.08


def is_predictable(points: Points) -> bool:
    """Whether the last point lies where earlier ones led. Without such, it is taken to."""
    last_s = float(points.times_s[-1])
    earlier = points[: len(points) - len(points.since(last_s - _TRIAL_S))]
    if not len(earlier) or last_s - earlier.times_s[-1] > _CARRY_S:
        return True
    foreseen = carried_on(earlier).pose_at(last_s)
    return math.dist(foreseen[:3], points.poses[-1, :3]) <= _MOST_MISS_M


def carried_on(points: Points) -> Points:
    """The last point, and where its motion leads."""
    recent = points[-max(len(points.since(points.times_s[-1] - _RECENT_S)), 2) :]
    before_s = recent.times_s - recent.times_s[-1]
    degree = min(len(recent) - 1, 2 if before_s[0] < -_RECENT_S / 2 else 1)
    # Rows of pose, velocity and acceleration: from the positions, unless better is known.
    motion = np.zeros((3, 4))
    if degree:
        fit = np.polyfit(before_s, recent.poses - recent.poses[-1], degree)[::-1]
        motion[: degree + 1] = fit * np.array([[0.0], [1.0], [2.0]])[: degree + 1]
    velocities = recent.derivatives[:, 0]
    if degree == 2 and not np.isnan(velocities).any():
        motion[2, :3] = np.polyfit(before_s, velocities, 1)[0]
    for order, calm in enumerate(_CALM):
        given = recent.derivatives[:, order]
        if not np.isnan(given[-1, 0]) and noise_of(recent.times_s, given) < calm:
            motion[order + 1, :3] = given[-1]
    motion[2, 3] = 0.0
    after_s = np.linspace(0.0, _CARRY_S, 6)[:, None]
    poses = recent.poses[-1] + after_s * (motion[1] + after_s / 2 * motion[2])
    rates = motion[1] + after_s * motion[2]
    derivatives = np.stack([rates, np.broadcast_to(motion[2], rates.shape)], axis=1)[..., :3]
    return Points(recent.times_s[-1] + after_s[:, 0], poses, derivatives)
