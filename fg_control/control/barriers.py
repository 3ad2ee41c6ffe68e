"""Velocity-extended control barrier functions, for obstacles and for the geofence.

With c the clearance, h = c + γ ċ and the condition is ḣ + α h ≥ 0; γ = 0 is the distance barrier.
FactorMPC (Yang, Wen et al.) writes 1/d_safe − 1/d in place of c. That term is bounded, so it
caps the closing speed even towards an obstacle far away. c has the same zeros and no such cap.
"""

from typing import Any, NamedTuple

import numpy as np

from fg_control.control.model import Model, State, state_acceleration
from fg_control.geometry.traced import maximum
from fg_control.obstacles.shapes import Obstacle, separation
from fg_control.records import Array

# Closer to a core than this, the normal turns too fast for its rate to be of use.
_LEAST_TURNING_RADIUS_M = 0.2


class Gains(NamedTuple):
    alpha_per_s: Any
    gamma_s: Any
    keep_free_m: Any


class Fence(NamedTuple):
    lowest_world_m: Array
    highest_world_m: Array
    centre_world_m: Array
    radius_m: Any


def _condition(clearance_m: Any, rate_m_s: Any, acceleration_m_s2: Any, gains: Gains) -> Any:
    """(ḣ + α h) / α, which is in metres whatever the gains."""
    value_m = clearance_m - gains.keep_free_m + gains.gamma_s * rate_m_s
    return value_m + (rate_m_s + gains.gamma_s * acceleration_m_s2) / gains.alpha_per_s


def obstacle_barrier(
    state: State, obstacle: Obstacle, time_s: Any, gains: Gains, model: Model
) -> Any:
    """Not negative where the state is safe from an obstacle that has moved on for `time_s`."""
    apart = separation(state.position_world_m, obstacle.after(time_s))
    to_obstacle_axes = obstacle.rotation.inverse()
    velocity = to_obstacle_axes @ (state.velocity_world_m_s - obstacle.velocity_world_m_s)
    acceleration = to_obstacle_axes @ state_acceleration(state, model)
    rate_m_s = apart.normal @ velocity
    # Passing sideways opens the distance, even with no acceleration.
    passing = maximum(apart.curved_axes @ (velocity * velocity) - rate_m_s**2, 0.0)
    opening_m_s2 = passing / maximum(apart.core_distance_m, _LEAST_TURNING_RADIUS_M)
    return _condition(
        apart.clearance_m, rate_m_s, apart.normal @ acceleration + opening_m_s2, gains
    )


def fence_clearances(position_world_m: Array, fence: Fence) -> Array:
    """The distances to the three lower walls, the three upper walls and the sphere."""
    outward = position_world_m - fence.centre_world_m
    return np.concatenate(
        [
            position_world_m - fence.lowest_world_m,
            fence.highest_world_m - position_world_m,
            [fence.radius_m - np.sqrt(outward @ outward + 1e-4)],
        ]
    )


def fence_barrier(state: State, fence: Fence, gains: Gains, model: Model) -> Array:
    """A row for each of `fence_clearances`, not negative where the state is safe from it."""
    velocity, acceleration = state.velocity_world_m_s, state_acceleration(state, model)
    clearances_m = fence_clearances(state.position_world_m, fence)
    distance_m = fence.radius_m - clearances_m[-1]
    inward = (fence.centre_world_m - state.position_world_m) / distance_m
    inward_m_s = inward @ velocity
    closing_m_s2 = (velocity @ velocity - inward_m_s**2) / maximum(distance_m, fence.radius_m / 2)
    rates = np.concatenate([velocity, -velocity, [inward_m_s]])
    accelerations = [*acceleration, *-acceleration, inward @ acceleration - closing_m_s2]
    return np.array(_condition(clearances_m, rates, np.array(accelerations), gains))
