"""Which cells show the vehicle in free flight, and why the others do not."""

from dataclasses import dataclass

import numpy as np

from fg_control.logs.tune.vehicle.flight import Flight
from fg_control.logs.tune.vehicle.series import CELL_S, Mask, runs, smoothed, widened
from fg_control.records import STANDARD_GRAVITY_M_S2, Array

_SHORTEST_STRETCH_S = 1.0
_IDLE_THRUST, _FULL_THRUST = 0.03, 0.99
_STILL_M_S, _UNDER_WAY_M_S, _CLEAR_OF_GROUND_M = 0.3, 1.0, 0.2


@dataclass(frozen=True, eq=False)
class Selection:
    """Each cell is in `used` or in one of `left_out`, whose keys are the reasons."""

    used: Mask
    left_out: dict[str, Mask]


def select(flight: Flight) -> Selection:
    commands = flight.commands.at(flight.times_s)
    thrust = commands[:, 3]
    gaps = flight.imu_gaps | flight.command_gaps
    impact = _impacts(flight) & ~gaps
    contact = flight.landed | (_carried(flight, thrust) | _held(flight, commands[:, :3])) & ~gaps
    no_lift = smoothed(-flight.force_m_s2[:, 2], 0.2) < 0.1 * STANDARD_GRAVITY_M_S2
    at_limit = flight.saturated | (thrust < _IDLE_THRUST) | (thrust > _FULL_THRUST)
    reasons = {
        "impact": widened(impact, 0.5, 1.0) & ~flight.landed,
        "ground": widened(_until_airborne(flight, contact | widened(impact, 0.0, 1.0)), 1.0, 0.3),
        "dropout": widened(flight.imu_gaps, 0.04, 0.04) | widened(flight.command_gaps, 0.04, 0.6),
        "saturation": widened(at_limit, 0.04, 0.4),
        "no lift": widened(no_lift, 0.3, 1.0),
    }
    used = np.ones(len(thrust), dtype=bool)
    for mask in reasons.values():
        mask &= used
        used &= ~mask
    reasons["too short"] = np.zeros_like(used)
    for start, stop in runs(used):
        reasons["too short"][start:stop] = (stop - start) * CELL_S < _SHORTEST_STRETCH_S
    left_out = {reason: mask for reason, mask in reasons.items() if mask.any()}
    return Selection(used & ~reasons["too short"], left_out)


def _impacts(flight: Flight) -> Mask:
    """Neither rotors nor drag change the force this quickly."""
    jolts = np.linalg.norm(flight.force_m_s2 - smoothed(flight.force_m_s2, 0.1), axis=1)
    return np.array(jolts > max(0.8 * STANDARD_GRAVITY_M_S2, 6 * np.median(jolts)))


def _carried(flight: Flight, thrust: Array) -> Mask:
    """The weight is borne, but not by the thrust. PX4 notices this seconds late."""
    speed_m_s = np.linalg.norm(np.nan_to_num(flight.velocity_world_m_s), axis=1)
    is_moving = speed_m_s > _STILL_M_S
    lift = smoothed(-flight.force_m_s2[:, 2], 0.3) / STANDARD_GRAVITY_M_S2
    thrust = smoothed(thrust, 0.3)
    aloft = ~flight.landed & (lift > 0.5) & (thrust > 0.4 * np.percentile(thrust, 98))
    if np.count_nonzero(aloft & is_moving) * CELL_S > 2.0:
        aloft &= is_moving
    if not aloft.any():
        return np.ones(len(thrust), dtype=bool)
    hover_thrust = np.median(thrust[aloft] / lift[aloft] ** 0.7)
    weight = np.linalg.norm(smoothed(flight.force_m_s2, 0.3), axis=1) / STANDARD_GRAVITY_M_S2
    borne = (np.abs(weight - 1.0) < 0.05) & (thrust < 0.85 * hover_thrust)
    # Drag also bears weight in a descent; but after a touchdown, PX4's velocity can be wrong.
    return np.array(borne & (~is_moving | widened(flight.landed, 2.0, 0.0)))


def _held(flight: Flight, wanted_rad_s: Array) -> Mask:
    """Told to turn, it does not: it lies on its side, or hangs in a net."""
    wanted, made = (
        smoothed(np.linalg.norm(smoothed(rates[:, :2], 0.1), axis=1), 1.0)
        for rates in (wanted_rad_s, flight.rates_rad_s)
    )
    return np.array((wanted > 0.3) & (made < 0.1 * wanted))


def _until_airborne(flight: Flight, contact: Mask) -> Mask:
    """PX4 reports a take-off as the motors spin up, so contact lasts until the vehicle leaves."""
    velocity, grounded = flight.velocity_world_m_s, contact.copy()
    for start, stop in runs(~contact):
        if start == 0:
            continue
        climb_m_s = -velocity[start:stop, 2]
        has_left = np.cumsum(np.nan_to_num(climb_m_s)) * CELL_S > _CLEAR_OF_GROUND_M
        has_left |= np.hypot(*velocity[start:stop, :2].T) > _UNDER_WAY_M_S
        has_left |= np.cumsum(np.isnan(climb_m_s)) * CELL_S > 3.0
        grounded[start:stop] = np.cumsum(has_left) == 0
    return grounded
