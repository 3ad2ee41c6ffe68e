"""Velocity-extended control barrier functions, for obstacles and for the geofence.

With c the room to spare, h = c + γ ċ; γ = 0 is the distance barrier. A plan keeps c ≥ 0, and
ḣ + α h ≥ 0 in its integrated form, h(t) ≥ h(0) exp(−α t). The rate form acts on acceleration, so
it must yield in the first stages, or the rate loop rings; and a plan that may break it there
does so in every cycle. In the integrated form, what one stage gives away the later ones pay for.

FactorMPC (Yang, Wen et al.) writes 1/d_safe − 1/d in place of c. That term is bounded, so it
caps the closing speed even towards an obstacle far away. c has the same zeros and no such cap.
"""

from typing import Any, NamedTuple

import numpy as np

from fg_control.control.obstacles.shapes import RoundedBox, separation
from fg_control.control.vehicle.model import State
from fg_control.core.geometry.traced import where
from fg_control.records import Array

# The three lower walls, the three upper walls and the sphere.
FENCE_FACES = 7


class Gains(NamedTuple):
    gamma_s: Any
    keep_free_m: Any


class Fence(NamedTuple):
    """Without `underside` (1 or 0), the sphere's lower half is a cylinder, open to the ground."""

    lowest_world_m: Array
    highest_world_m: Array
    centre_world_m: Array
    radius_m: Any
    underside: Any


def obstacle_barrier(state: State, obstacle: RoundedBox, gains: Gains, least_h_m: Any) -> Array:
    """c, and h less its bound, for an obstacle as it is at the time of the state."""
    apart = separation(state.position_world_m, obstacle)
    velocity_m_s = state.velocity_world_m_s - obstacle.velocity_world_m_s
    rate_m_s = (obstacle.rotation @ apart.normal) @ velocity_m_s
    spare_m = apart.clearance_m - gains.keep_free_m
    return np.array([spare_m, spare_m + gains.gamma_s * rate_m_s - least_h_m])


def _outward_m(position_world_m: Array, fence: Fence) -> Array:
    x, y, z = position_world_m - fence.centre_world_m
    return np.array([x, y, z * where(z < 0, fence.underside, 1.0)])


def fence_clearances(position_world_m: Array, fence: Fence) -> Array:
    """The distance to each face, positive inside."""
    outward_m = _outward_m(position_world_m, fence)
    return np.concatenate(
        [
            position_world_m - fence.lowest_world_m,
            fence.highest_world_m - position_world_m,
            [fence.radius_m - np.sqrt(outward_m @ outward_m + 1e-4)],
        ]
    )


def fence_barrier(state: State, fence: Fence, gains: Gains, least_m: Array) -> Array:
    """c for each face and then h for each, less their bounds."""
    position_m, velocity_m_s = state.position_world_m, state.velocity_world_m_s
    clearances_m = fence_clearances(position_m, fence)
    leaving_m_s = _outward_m(position_m, fence) @ velocity_m_s / (fence.radius_m - clearances_m[-1])
    rates_m_s = np.concatenate([velocity_m_s, -velocity_m_s, [-leaving_m_s]])
    spare_m = clearances_m - gains.keep_free_m
    return np.array(np.concatenate([spare_m, spare_m + gains.gamma_s * rates_m_s]) - least_m)
