"""Running differences between the state and what was commanded. Traced, and run on each state."""

from typing import Any, NamedTuple

import numpy as np

from fg_control.control.vehicle.model import State
from fg_control.core.geometry.traced import minimum, where
from fg_control.records import STANDARD_GRAVITY_M_S2, Array

# Why a velocity may not fit the change of the position, after the case that it does.
VELOCITY_MISTAKES = (
    "it is in body axes (for an Odometry: its twist was turned into them twice)",
    "it was turned into world axes twice (for an Odometry: its twist must be in the child frame)",
    "its axes are north, east and down",
)
# A swing of the thrust by the weight counts like one of a rate by 1 rad/s.
_SWING_SCALES = np.array([1.0, 1.0, 1.0, 1 / STANDARD_GRAVITY_M_S2])
# The pass band of swings. Vibration lies above it, and manoeuvres below.
_FAST_S, _SLOW_S = 0.012, 0.5
_LONGEST_HALF_PERIOD_S = 0.9
# Rates are compared over this time, which hides most of an error in the delays and lags.
_RATE_S = 0.12
_DRIFT_S, _POWER_S = 0.25, 0.35
# A position that moves faster than this beside its velocity has jumped, as on a correction.
_JUMP_M_S = 4.0


class Residuals(NamedTuple):
    """A `power` is a running mean square. Fours are roll, pitch and yaw rate, and thrust."""

    position_world_m: Array
    # The change of position less the velocity: as it is, and then under each of the mistakes.
    drifts_m_s: Array
    drift_powers: Array
    speed_power: Any
    delayed_rad_s: Array
    expected_rad_s: Array
    smooth_expected_rad_s: Array
    rate_error_rad_s: Array
    expected_powers: Array
    rate_error_powers: Array
    fast_swings: Array
    slow_swings: Array
    swing_powers: Array
    swing_sides: Array
    since_reversal_s: Array
    reversals: Array
    half_periods_s: Array


def at_start(position_world_m: Array) -> Residuals:
    three, four, drifts = np.zeros(3), np.zeros(4), np.zeros(1 + len(VELOCITY_MISTAKES))
    return Residuals(
        *(position_world_m, np.zeros((len(drifts), 3)), drifts, 0.0),
        *[three] * 6,
        *(four, four, four, four + 1, four, four, four + _LONGEST_HALF_PERIOD_S),
    )


def updated(
    old: Residuals,
    measured: State,
    reference: State,
    commanded_rad_s: Array,
    step_s: Any,
    delays_s: Array,
    lags_s: Array,
    least_swing: Any,
) -> Residuals:
    """`measured.actuation` holds the measured rates and the commanded thrust."""

    def follow(value: Any, target: Any, time_s: Any) -> Any:
        return value + (target - value) * (step_s / (time_s + step_s))

    (x, y, z), rotation = (velocity := measured.velocity_world_m_s), measured.rotation
    meant = [velocity, rotation @ velocity, rotation.inverse() @ velocity, np.array([y, x, -z])]
    moved = (measured.position_world_m - old.position_world_m) / step_s
    most_m_s = _JUMP_M_S + 2 * np.sqrt(velocity @ velocity + 1e-12)
    moved = moved * minimum(1.0, most_m_s / np.sqrt(moved @ moved + 1e-12))
    drifts = follow(old.drifts_m_s, moved - np.array(meant), _DRIFT_S)

    delayed = follow(old.delayed_rad_s, commanded_rad_s, delays_s)
    expected = follow(old.expected_rad_s, delayed, lags_s)
    smooth_expected = follow(old.smooth_expected_rad_s, expected, _RATE_S)
    rate_error = follow(old.rate_error_rad_s, measured.actuation[:3] - expected, _RATE_S)

    beyond = _SWING_SCALES * (measured.actuation - reference.actuation)
    fast = follow(old.fast_swings, beyond, _FAST_S)
    slow = follow(old.slow_swings, fast, _SLOW_S)
    swings, since_s = fast - slow, old.since_reversal_s + step_s
    reverses = np.array([where(s < -least_swing, 1.0, 0.0) for s in swings * old.swing_sides])
    goes_on = np.array([where(s < _LONGEST_HALF_PERIOD_S, 1.0, 0.0) for s in since_s])
    half_periods_s = minimum(since_s, _LONGEST_HALF_PERIOD_S)
    return Residuals(
        measured.position_world_m,
        drifts,
        follow(old.drift_powers, np.array([drift @ drift for drift in drifts]), _POWER_S),
        follow(old.speed_power, velocity @ velocity, _POWER_S),
        delayed,
        expected,
        smooth_expected,
        rate_error,
        follow(old.expected_powers, smooth_expected**2, _POWER_S),
        follow(old.rate_error_powers, rate_error**2, _POWER_S),
        fast,
        slow,
        follow(old.swing_powers, swings**2, _POWER_S),
        old.swing_sides * (1 - 2 * reverses),
        since_s * (1 - reverses),
        old.reversals * goes_on + reverses,
        old.half_periods_s + 0.5 * reverses * (half_periods_s - old.half_periods_s),
    )
