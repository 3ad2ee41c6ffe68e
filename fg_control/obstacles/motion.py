"""An obstacle's velocity from its successive positions, by interacting multiple models.

One Kalman filter cannot serve both a tree and a ball: quick enough for the ball, it lets noise
shake the tree, and the vehicle with it. So three run side by side, for an obstacle that is still,
one that keeps its velocity and one that turns, and each counts by how well it has predicted.
"""

from typing import Any, NamedTuple

import numpy as np

from fg_control.geometry.traced import minimum, where
from fg_control.records import Array

_MOVES = (0.0, 1.0, 1.0)
# The random walk of position (m²/s) and of velocity (m²/s³) in each model.
_POSITION_WALKS = (1e-6, 0.0, 0.0)
_VELOCITY_WALKS = (0.0, 0.003, 3.0)
_FIRST_CHANCES = (0.6, 0.2, 0.2)
_FIRST_VELOCITY_VARIANCE_M2_S2 = 5.0**2
# How often an obstacle is expected to change from one model to a given other one.
_SWITCHES_PER_S = 0.01
# A sighting that no model expects within this many standard deviations is a new placement.
_JUMP_SIGMAS = 15.0


class Belief(NamedTuple):
    """A row or element for each model. The three axes share their covariance."""

    positions_m: Array
    velocities_m_s: Array
    # Position, cross and velocity terms.
    covariances: Array
    chances: Array


class Motion(NamedTuple):
    position_m: Array
    velocity_m_s: Array
    belief: Belief


def first_seen(position_m: Array, noise_m: Any) -> Motion:
    covariances = [[noise_m**2, 0.0, moves * _FIRST_VELOCITY_VARIANCE_M2_S2] for moves in _MOVES]
    positions_m = np.array([position_m] * len(_MOVES))
    belief = Belief(positions_m, np.zeros((3, 3)), np.array(covariances), np.array(_FIRST_CHANCES))
    return Motion(position_m, np.zeros(3), belief)


def seen_again(earlier: Motion, position_m: Array, step_s: Any, noise_m: Any) -> Motion:
    """The motion after a sighting `step_s` later. A negative step starts afresh."""
    elapsed_s = np.abs(step_s)
    switch = minimum(_SWITCHES_PER_S * elapsed_s, 0.3) + 1e-9
    models = [_update(earlier.belief, i, switch, position_m, elapsed_s, noise_m) for i in range(3)]
    positions_m, velocities_m_s, covariances, weights, surprises = map(
        np.array, zip(*models, strict=True)
    )
    least_surprise = minimum(minimum(surprises[0], surprises[1]), surprises[2])
    weights = weights * np.exp((least_surprise - surprises) / 2)
    is_new = np.logical_or(step_s < 0, least_surprise > _JUMP_SIGMAS**2)
    followed = (positions_m, velocities_m_s, covariances, weights / weights.sum())
    fresh = first_seen(position_m, noise_m).belief
    belief = Belief(*(where(is_new, *pair) for pair in zip(fresh, followed, strict=True)))
    return Motion(
        belief.chances @ belief.positions_m, belief.chances @ belief.velocities_m_s, belief
    )


def _update(
    belief: Belief, model: int, switch: Any, seen_m: Array, step_s: Any, noise_m: Any
) -> tuple[Array, Array, Array, Any, Any]:
    """One model's position, velocity and covariance, its weight but for the surprise, and that."""
    shares = belief.chances * np.array([1 - 2 * switch if i == model else switch for i in range(3)])
    chance = shares.sum()
    shares = shares / chance
    position_m, velocity_m_s = shares @ belief.positions_m, shares @ belief.velocities_m_s
    apart_m, apart_m_s = belief.positions_m - position_m, belief.velocities_m_s - velocity_m_s
    spreads = [[p @ p, p @ v, v @ v] for p, v in zip(apart_m, apart_m_s, strict=True)]
    of_position, cross, of_velocity = shares @ (belief.covariances + np.array(spreads) / 3)

    moves, walk = _MOVES[model], _VELOCITY_WALKS[model]
    velocity_m_s, cross, of_velocity = moves * velocity_m_s, moves * cross, moves * of_velocity
    of_position += step_s * (2 * cross + step_s * of_velocity + _POSITION_WALKS[model])
    of_position += walk * step_s**3 / 3
    cross += step_s * of_velocity + walk * step_s**2 / 2
    of_velocity += walk * step_s

    spread = of_position + noise_m**2
    miss_m, kept = seen_m - position_m - step_s * velocity_m_s, noise_m**2 / spread
    return (
        seen_m - kept * miss_m,
        velocity_m_s + cross / spread * miss_m,
        np.array([kept * of_position, kept * cross, of_velocity - cross**2 / spread]),
        chance / spread**1.5,
        miss_m @ miss_m / spread,
    )
