"""Running differences between the state and what was commanded. Traced, and run on each state."""

from typing import Any, NamedTuple

import numpy as np

from fg_control.control.vehicle.model import Model, State, acceleration, thrust_axis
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
# Of the threshold. A swing that was not commanded is fast, so even a small one takes much of the
# motors' range.
SWING_SHARES = np.array([1.0, 1.0, 1.0, 0.6, 0.25, 0.25, 0.25])
# The pass band of swings. Vibration lies above it, and manoeuvres below.
_FAST_S, _SLOW_S = 0.012, 0.5
_BEAT_LEEWAY = 0.4
# Rates are compared over this time, which hides most of an error in the delays and lags.
_RATE_S = 0.12
_DRIFT_S, _THRUST_S, _POWER_S = 0.25, 0.4, 0.35
# A position that moves faster than this beside its velocity has jumped, as on a correction.
_JUMP_M_S = 4.0


class Residuals(NamedTuple):
    """A `power` is a running mean square.

    The swings are those of the three rates and the thrust about the reference's, and then those of
    the three rates about what their commands should have made them.
    """

    position_world_m: Array
    velocity_world_m_s: Array
    # The thrust command, and the acceleration along the thrust axis that it has given.
    thrust: Any
    delivered_m_s2: Any
    # The change of position less the velocity: as it is, and then under each of the mistakes.
    drifts_m_s: Array
    drift_powers: Array
    speed_power: Any
    expected_rad_s: Array
    smooth_expected_rad_s: Array
    rate_error_rad_s: Array
    command_powers: Array
    expected_powers: Array
    rate_error_powers: Array
    fast_swings: Array
    slow_swings: Array
    swing_powers: Array
    swing_sides: Array
    since_reversal_s: Array
    reversals: Array
    half_periods_s: Array


def at_start() -> Residuals:
    """The fields before `drifts_m_s` are still to be set."""
    rates, swings, drifts = [np.zeros(3)] * 6, np.zeros(7), np.zeros(1 + len(VELOCITY_MISTAKES))
    counts = [swings + 1, swings, swings, swings]
    fields: list[Any] = [np.zeros((len(drifts), 3)), drifts, 0.0, *rates, *[swings] * 3, *counts]
    return Residuals(np.zeros(3), np.zeros(3), 0.0, 0.0, *fields)


def updated(
    old: Residuals,
    measured: State,
    reference: State,
    commanded_rad_s: Array,
    model: Model,
    step_s: Any,
    lags_s: Array,
    threshold_rad_s: Any,
) -> Residuals:
    """`measured.actuation` holds the measured rates, and the thrust command that then acted.

    `commanded_rad_s` has passed its dead time, but not its lags.
    """

    def follow(value: Any, target: Any, time_s: Any) -> Any:
        return value + (target - value) * (step_s / (time_s + step_s))

    (x, y, z), rotation = (velocity := measured.velocity_world_m_s), measured.rotation
    meant = [velocity, rotation @ velocity, rotation.inverse() @ velocity, np.array([y, x, -z])]
    moved = (measured.position_world_m - old.position_world_m) / step_s
    most_m_s = _JUMP_M_S + 2 * np.sqrt(velocity @ velocity + 1e-12)
    moved = moved * minimum(1.0, most_m_s / np.sqrt(moved @ moved + 1e-12))
    drifts = follow(old.drifts_m_s, moved - np.array(meant), _DRIFT_S)

    axis, thrust = thrust_axis(rotation), measured.actuation[3]
    level = model._replace(disturbance_world_m_s2=model.disturbance_world_m_s2 * [1.0, 1.0, 0.0])
    change = (velocity - old.velocity_world_m_s) / step_s
    delivered = axis @ (change - acceleration(axis, 0.0, velocity, level))

    expected = commanded_rad_s + (old.expected_rad_s - commanded_rad_s) * np.exp(-step_s / lags_s)
    smooth_expected = follow(old.smooth_expected_rad_s, expected, _RATE_S)
    rate_error = follow(old.rate_error_rad_s, measured.actuation[:3] - expected, _RATE_S)

    beyond = _SWING_SCALES * (
        np.append(measured.actuation[:3], model.acceleration_of(thrust)) - reference.actuation
    )
    unexplained = measured.actuation[:3] - expected
    fast = follow(old.fast_swings, np.concatenate([beyond, unexplained]), _FAST_S)
    slow = follow(old.slow_swings, fast, _SLOW_S)
    swings, since_s = fast - slow, old.since_reversal_s + step_s
    relative = swings * old.swing_sides / (SWING_SHARES * threshold_rad_s)
    reverses = np.array([where(each < -0.7, 1.0, 0.0) for each in relative])
    # Noise, gusts and dodges swing too, but only an oscillation keeps its beat.
    off_beat_s = since_s - old.half_periods_s
    leeway_s = _BEAT_LEEWAY * old.half_periods_s + step_s / 2
    is_late = np.array([where(each > 0, 1.0, 0.0) for each in off_beat_s - leeway_s])
    is_early = reverses * np.array([where(each < 0, 1.0, 0.0) for each in off_beat_s + leeway_s])
    in_beat = (1 - is_late) * (1 - is_early)
    return Residuals(
        measured.position_world_m,
        velocity,
        follow(old.thrust, thrust, _THRUST_S),
        follow(old.delivered_m_s2, delivered, _THRUST_S),
        drifts,
        follow(old.drift_powers, np.array([drift @ drift for drift in drifts]), _POWER_S),
        follow(old.speed_power, velocity @ velocity, _POWER_S),
        expected,
        smooth_expected,
        rate_error,
        follow(old.command_powers, commanded_rad_s**2, _POWER_S),
        follow(old.expected_powers, smooth_expected**2, _POWER_S),
        follow(old.rate_error_powers, rate_error**2, _POWER_S),
        fast,
        slow,
        follow(old.swing_powers, swings**2, _POWER_S),
        old.swing_sides * (1 - 2 * reverses),
        since_s * (1 - reverses),
        old.reversals * in_beat + reverses,
        old.half_periods_s + reverses * (1 - in_beat / 2) * off_beat_s,
    )
