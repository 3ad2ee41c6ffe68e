"""An obstacle's motion from its successive positions, by interacting multiple models.

One Kalman filter cannot serve both a tree and a ball: quick enough for the ball, it lets noise
shake the tree, and the vehicle with it. So three run side by side, for an obstacle that is still,
one that keeps its velocity and one that accelerates. Each counts by how well it has predicted.
"""

from typing import Any, NamedTuple

import numpy as np

from fg_control.core.geometry.traced import minimum, where
from fg_control.records import Array

# Model i has position and its first i derivatives, of which the last walks at random.
_MODELS = range(3)
_WALKS = (1e-6, 0.003, 40.0)  # m²/s, m²/s³, m²/s⁵
_FIRST_CHANCES = (0.6, 0.2, 0.2)
# Of velocity (m/s) and acceleration (m/s²), before anything is known.
_FIRST_DEVIATIONS = (5.0, 4.0)
# How often an obstacle is expected to change from one model to a given other one.
_SWITCHES_PER_S = 0.01
# A sighting that no model expects within this many standard deviations is a new placement.
_JUMP_SIGMAS = 15.0
# The doubt is this many standard deviations of the velocity, but at most this share of the speed.
_DOUBT_SIGMAS, _MOST_DOUBT_SHARE = 2.0, 0.4


class Belief(NamedTuple):
    """For each model, flat: position, velocity and acceleration, and their 3 x 3 covariance.

    The three axes share that covariance.
    """

    means: Array
    covariances: Array
    chances: Array


class Motion(NamedTuple):
    position_m: Array
    velocity_m_s: Array
    acceleration_m_s2: Array
    # How fast the obstacle may stray from this prediction.
    doubt_m_s: Any
    belief: Belief


def first_seen(position_m: Array, noise_m: Any) -> Motion:
    variances = np.array([noise_m, *_FIRST_DEVIATIONS]) ** 2
    covariances = np.array([(_orders(model) * variances).ravel() for model in _MODELS])
    means = np.array([[*position_m, *np.zeros(6)]] * len(_MODELS))
    belief = Belief(means, covariances, np.array(_FIRST_CHANCES))
    return Motion(position_m, np.zeros(3), np.zeros(3), 0.0, belief)


def seen_again(earlier: Motion, position_m: Array, step_s: Any, noise_m: Any) -> Motion:
    """The motion after a sighting `step_s` later. A negative step starts afresh."""
    models = [_update(earlier.belief, i, position_m, np.abs(step_s), noise_m) for i in _MODELS]
    means, covariances, weights, surprises = map(np.array, zip(*models, strict=True))
    least_surprise = minimum(minimum(surprises[0], surprises[1]), surprises[2])
    weights = weights * np.exp((least_surprise - surprises) / 2)
    is_new = np.logical_or(step_s < 0, least_surprise > _JUMP_SIGMAS**2)
    followed = (means, covariances, weights / weights.sum())
    fresh = first_seen(position_m, noise_m).belief
    belief = Belief(*(where(is_new, *pair) for pair in zip(fresh, followed, strict=True)))

    (position_m, velocity_m_s, acceleration_m_s2), covariance = _blend(belief, belief.chances)
    doubt_m_s = minimum(
        _DOUBT_SIGMAS * np.sqrt(covariance[1, 1]),
        _MOST_DOUBT_SHARE * np.sqrt(velocity_m_s @ velocity_m_s),
    )
    return Motion(position_m, velocity_m_s, acceleration_m_s2, doubt_m_s, belief)


def _orders(model: int) -> Array:
    """The matrix that keeps the derivatives that a model has."""
    return np.diag([float(order <= model) for order in range(3)])


def _blend(belief: Belief, shares: Array) -> tuple[Array, Array]:
    mean = shares @ belief.means
    apart = (belief.means - mean).reshape(-1, 3, 3)
    spreads = np.array([(each @ each.T).ravel() / 3 for each in apart])
    return mean.reshape(3, 3), (shares @ (belief.covariances + spreads)).reshape(3, 3)


def _update(
    belief: Belief, model: int, seen_m: Array, step_s: Any, noise_m: Any
) -> tuple[Array, Array, Any, Any]:
    """One model's mean and covariance, its weight but for the surprise, and that surprise."""
    switch = minimum(_SWITCHES_PER_S * step_s, 0.3) + 1e-9
    shares = belief.chances * np.array([1 - 2 * switch if i == model else switch for i in _MODELS])
    mean, covariance = _blend(belief, shares / shares.sum())

    step = np.array([[1.0, step_s, step_s**2 / 2], [0.0, 1.0, step_s], [0.0, 0.0, 1.0]])
    step = step @ _orders(model)
    # The walk is taken to happen halfway through the step.
    push = np.array([*[step_s**2 / 8, step_s / 2, 1.0][2 - model :], *[0.0] * (2 - model)])
    mean = step @ mean
    covariance = step @ covariance @ step.T + _WALKS[model] * step_s * np.outer(push, push)

    spread, miss_m = covariance[0, 0] + noise_m**2, seen_m - mean[0]
    gain = covariance[0] / spread
    return (
        (mean + np.outer(gain, miss_m)).ravel(),
        (covariance - np.outer(gain, covariance[0])).ravel(),
        shares.sum() / spread**1.5,
        miss_m @ miss_m / spread,
    )
