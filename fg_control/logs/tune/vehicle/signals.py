"""The terms from which the measured rates and forces are modelled."""

import math

import numpy as np

from fg_control.logs.tune.vehicle.flight import Flight
from fg_control.logs.tune.vehicle.response import first_order_step, step_terms
from fg_control.logs.tune.vehicle.series import CELL_S, Mask, Series, runs
from fg_control.records import STANDARD_GRAVITY_M_S2, Array

RATES = ("roll", "pitch", "yaw")
COMMANDS = (*RATES, "thrust")
_USUAL_BIAS_M_S2 = 0.15


class Signals:
    """By cell. All fits and predictions share them."""

    def __init__(self, flight: Flight, used: Mask) -> None:
        self.flight = flight
        times_s, commands = flight.times_s, flight.commands
        self.step_terms = {
            name: step_terms(Series(commands.times_s, commands.values[:, [axis]]), times_s)
            for axis, name in enumerate(COMMANDS)
        }
        self.take_off_s = float(times_s[np.argmax(used)])
        bias_m_s2, self.bias_sigma_m_s2 = _lift_bias(flight, used)
        self.lift_m_s2 = -flight.force_m_s2[:, 2] - bias_m_s2
        velocity, rotation = flight.velocity_world_m_s, flight.body_to_world
        self.has_velocity = np.isfinite(velocity).all(axis=1) & (rotation is not None)
        if rotation is None:
            rotation = np.broadcast_to(np.eye(3), (len(times_s), 3, 3))
        self.velocity_body_m_s = np.einsum("nij,ni->nj", rotation, np.nan_to_num(velocity))
        # By cell, by body axis: its share of north and of east, along which the wind blows.
        self.wind_terms = rotation[:, :2].transpose(0, 2, 1)

    def lagged(self, command: str, delay_s: float, lag_s: float) -> Array:
        return np.array(self.step_terms[command] @ first_order_step(delay_s, max(lag_s, 1e-3)))

    def drag_table(self) -> Array:
        """Forward and rightward force, from velocity, wind and the two biases."""
        biases = np.broadcast_to(np.eye(2), self.wind_terms[:, :2].shape)
        velocity, force = self.velocity_body_m_s[:, :2, None], self.flight.force_m_s2[:, :2, None]
        return np.concatenate([-velocity, self.wind_terms[:, :2], biases, force], axis=2)


def _lift_bias(flight: Flight, used: Mask) -> tuple[float, float]:
    """The accelerometer's error along thrust and its deviation, from the change of the climb."""
    climb_m_s = -flight.velocity_world_m_s[:, 2]
    climbing_m_s2 = np.gradient(climb_m_s, CELL_S)
    known = used & np.isfinite(climbing_m_s2)
    if flight.body_to_world is None or not known.any():
        return 0.0, _USUAL_BIAS_M_S2
    down = flight.body_to_world[known, 2]
    excess_m_s2 = (
        -np.sum(down * flight.force_m_s2[known], axis=1)
        - STANDARD_GRAVITY_M_S2
        - climbing_m_s2[known]
    )
    # The climb is off by about 0.1 m/s at both ends of each stretch.
    sigma_m_s2 = math.hypot(0.1 * math.sqrt(2 * len(runs(known))) / (known.sum() * CELL_S), 0.02)
    if sigma_m_s2 > _USUAL_BIAS_M_S2:
        return 0.0, _USUAL_BIAS_M_S2
    return float(excess_m_s2.mean() / max(down[:, 2].mean(), 0.5)), sigma_m_s2
