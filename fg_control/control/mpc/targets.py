"""What the plan is pulled towards when the vehicle is far from its reference."""

from typing import Any

import numpy as np

from fg_control.control.vehicle.model import State
from fg_control.core.geometry.traced import maximum, minimum
from fg_control.records import Array

# The last of a gap is closed with this time constant.
_REJOIN_S = 0.5
# A vehicle that cannot keep up should give up its track before its height.
_VERTICAL_REACH = 3.0


def target(
    reference: State, planned: State, offset_s: Any, gap_m: Array, reach_m: Any, catch_up_m_s: Any
) -> State:
    """The reference itself while the vehicle and the plan are within `reach_m` of it.

    `gap_m` leads from the vehicle to the reference now. Its excess over the reach is closed at
    `catch_up_m_s`, so a vehicle that was held back does not sprint.

    A plan that a limit still keeps away pays a Huber cost, in Huber's modified-residual form.
    Reweighting has the same optimum, but flattens the curvature, and full steps then overshoot.
    """
    distance_m = np.sqrt(gap_m @ gap_m + 1e-12)
    excess_m = maximum(distance_m - reach_m, 0.0)
    rate_per_s = catch_up_m_s / maximum(excess_m, catch_up_m_s * _REJOIN_S)
    behind_m = gap_m * (excess_m / distance_m * np.exp(-rate_per_s * offset_s))
    x, y, z = reference.position_world_m - behind_m - planned.position_world_m
    across = minimum(1.0, reach_m / np.sqrt(x * x + y * y + 1e-12))
    up = minimum(1.0, _VERTICAL_REACH * reach_m / np.sqrt(z * z + 1e-12))
    return reference._replace(
        position_world_m=planned.position_world_m + np.array([across * x, across * y, up * z]),
        velocity_world_m_s=reference.velocity_world_m_s + rate_per_s * behind_m,
    )
