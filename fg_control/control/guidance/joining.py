"""How the present reference passes over into a user's trajectory."""

import math
from dataclasses import replace

import numpy as np

from fg_control.control.guidance.moves import Limits, move
from fg_control.control.guidance.trajectory import Trajectory
from fg_control.records import Array

# A single moving point is a streamed setpoint. It is carried on for this long.
_SETPOINT_LIFE_S = 0.5
# The share of the speed limit left for catching up with a trajectory that uses all of it.
_LEAST_CATCH_UP_SHARE = 0.3


def curve_through(times_s: Array, states: Array, limits: Limits) -> Trajectory:
    """The curve through the states, which then brakes and comes to rest at the last pose."""
    last_pose = states[-1, 0]
    if len(times_s) == 1:
        life_s = _SETPOINT_LIFE_S
        carried = states[0].copy()
        carried[0] += life_s * states[0, 1] + life_s**2 / 2 * states[0, 2]
        carried[1] += life_s * states[0, 2]
        times_s, states = times_s + np.array([0.0, life_s]), np.stack([states[0], carried])
    stop = move(times_s[-1], states[-1], last_pose, limits)
    return Trajectory.through(times_s, states).then(stop)


def blended(
    time_s: float, state: Array, curve: Trajectory, curve_speed_m_s: float, limits: Limits
) -> Trajectory:
    """From a state onto the curve, keeping its timing: the gap between them is closed as a move."""
    gap = state - curve.state_at(time_s)
    spare_m_s = max(limits.speed - curve_speed_m_s, _LEAST_CATCH_UP_SHARE * limits.speed)
    # The move keeps whole turns of yaw in the gap, so that the sum does not unwind them.
    closing = move(time_s, gap, np.zeros(4), replace(limits, speed=spare_m_s))
    return curve.plus(closing)


def distance_m(state: Array, other: Array) -> float:
    return math.dist(state[0, :3], other[0, :3])
