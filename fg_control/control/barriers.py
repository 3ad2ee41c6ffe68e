"""Velocity-extended control barrier functions, for obstacles and for the geofence.

With c the room to spare, h = c + γ ċ; γ = 0 is the distance barrier. Each barrier gives two rows
in metres, c and (ḣ + α h) / α, and neither may be negative. The second would imply the first if
it held exactly. But it acts on acceleration, so insisting on it lets noise shake the vehicle.

FactorMPC (Yang, Wen et al.) writes 1/d_safe − 1/d in place of c. That term is bounded, so it
caps the closing speed even towards an obstacle far away. c has the same zeros and no such cap.
"""

from typing import Any, NamedTuple

import numpy as np

from fg_control.control.model import Model, State, state_acceleration
from fg_control.geometry.traced import maximum, where
from fg_control.obstacles.shapes import Obstacle, separation
from fg_control.records import Array

# Closer to a core than this, the normal turns too fast for its rate to be of use.
_LEAST_TURNING_RADIUS_M = 0.2
# Further outside the fence counts as this far, so that the way back is flown at a calm speed.
_DEEPEST_BREACH_M = 0.4


class Gains(NamedTuple):
    alpha_per_s: Any
    gamma_s: Any
    keep_free_m: Any


class Fence(NamedTuple):
    """Without `underside` (1 or 0), the sphere's lower half is a cylinder, open to the ground."""

    lowest_world_m: Array
    highest_world_m: Array
    centre_world_m: Array
    radius_m: Any
    underside: Any


def _rows(spare_m: Any, rate_m_s: Any, acceleration_m_s2: Any, gains: Gains) -> Array:
    value_m = spare_m + gains.gamma_s * rate_m_s
    change_m_s = rate_m_s + gains.gamma_s * acceleration_m_s2
    return np.array([spare_m, value_m + change_m_s / gains.alpha_per_s]).ravel()


def obstacle_barrier(state: State, obstacle: Obstacle, gains: Gains, model: Model) -> Array:
    """The two rows for an obstacle as it is at the time of the state."""
    apart = separation(state.position_world_m, obstacle)
    to_obstacle_axes = obstacle.rotation.inverse()
    velocity = to_obstacle_axes @ (state.velocity_world_m_s - obstacle.velocity_world_m_s)
    acceleration = to_obstacle_axes @ state_acceleration(state, model)
    rate_m_s = apart.normal @ velocity
    # Passing sideways opens the distance, even with no acceleration.
    passing = maximum(apart.curved_axes @ (velocity * velocity) - rate_m_s**2, 0.0)
    opening_m_s2 = passing / maximum(apart.core_distance_m, _LEAST_TURNING_RADIUS_M)
    spare_m = apart.clearance_m - gains.keep_free_m
    return _rows(spare_m, rate_m_s, apart.normal @ acceleration + opening_m_s2, gains)


def _curved_axes(position_world_m: Array, fence: Fence) -> Array:
    is_low = position_world_m[2] < fence.centre_world_m[2]
    return np.array([1.0, 1.0, where(is_low, fence.underside, 1.0)])


def fence_clearances(position_world_m: Array, fence: Fence) -> Array:
    """The distances to the three lower walls, the three upper walls and the sphere."""
    outward = _curved_axes(position_world_m, fence) * (position_world_m - fence.centre_world_m)
    return np.concatenate(
        [
            position_world_m - fence.lowest_world_m,
            fence.highest_world_m - position_world_m,
            [fence.radius_m - np.sqrt(outward @ outward + 1e-4)],
        ]
    )


def fence_barrier(state: State, fence: Fence, gains: Gains, model: Model) -> Array:
    """The first row for each of `fence_clearances`, then the second for each."""
    position_m, velocity = state.position_world_m, state.velocity_world_m_s
    acceleration, curved = state_acceleration(state, model), _curved_axes(position_m, fence)
    clearances_m = fence_clearances(position_m, fence)
    distance_m = fence.radius_m - clearances_m[-1]
    inward = curved * (fence.centre_world_m - position_m) / distance_m
    inward_m_s = inward @ velocity
    passing = curved @ (velocity * velocity) - inward_m_s**2
    closing_m_s2 = passing / maximum(distance_m, fence.radius_m / 2)
    rates = np.concatenate([velocity, -velocity, [inward_m_s]])
    accelerations = [*acceleration, *-acceleration, inward @ acceleration - closing_m_s2]
    spare_m = maximum(clearances_m - gains.keep_free_m, -_DEEPEST_BREACH_M)
    return _rows(spare_m, rates, np.array(accelerations), gains)
