"""The simulated vehicle in the terms that a controller is told, and that a summary shows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fg_control.records import NS_PER_S
from fg_control.simulation.plants.motion import ZERO, at_rest
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.random_vehicle import with_drawn_vehicle
from fg_control.simulation.plants.rate_loop import gain_margin, phase_margin_rad
from fg_control.simulation.plants.rigid_body import RigidBody, hover_share

_STEP_NS = 4_000_000
_LONGEST_RISE_STEPS = 1000
_SMALL_RATE_RAD_S = 1e-3
# What a first-order lag reaches after a third of its time constant, and after all of it.
_LEVELS = (-math.expm1(-1 / 3), -math.expm1(-1.0))


def true_vehicle(parameters: SimulatorParameters) -> dict[str, Any]:
    """The `vehicle.*` parameters of the mpc that come nearest, about a hover before any event."""
    parameters = with_drawn_vehicle(parameters)
    thrust, share = parameters.thrust, hover_share(parameters)
    speed, sag = share ** (1.0 / thrust.exponent), parameters.body.battery_load_sag * share
    if parameters.model == "response":
        delays_s, lags_s = parameters.rate_loop.delay_s, parameters.rate_loop.time_constant_s
        thrust_delay_s = thrust.delay_s
    else:
        delays_s, lags_s = _rate_response(parameters)
        thrust_delay_s = parameters.body.link_delay_s
    drag = parameters.drag_per_s
    return {
        "hover_thrust": (speed - thrust.idle) / (1.0 - thrust.idle),
        "thrust_exponent": thrust.exponent * (1 - thrust.idle / speed) * (1 - sag / (1 - sag)),
        "drag_per_s": ((drag[0] + drag[1]) / 2, drag[2]),
        "rate_delay_s": delays_s,
        "rate_lag_s": lags_s,
        "thrust_delay_s": thrust_delay_s,
        "thrust_lag_s": thrust.time_constant_s,
    }


def vehicle_figures(parameters: SimulatorParameters) -> dict[str, float]:
    """What sets a rigid body apart from the next. The rate loop's figures are those of roll."""
    parameters = with_drawn_vehicle(parameters)
    truth, body, lag_s = (
        true_vehicle(parameters),
        parameters.body,
        parameters.thrust.time_constant_s,
    )
    return {
        "mass_kg": parameters.mass_kg,
        "hover_thrust": truth["hover_thrust"],
        "thrust_exponent": parameters.thrust.exponent,
        "crossover_rad_s": parameters.pid.crossover_rad_s[0],
        "phase_margin_rad": phase_margin_rad(parameters.pid, 0, lag_s),
        "gain_margin": gain_margin(parameters.pid, 0, lag_s),
        "rotor_lag_s": lag_s,
        "link_delay_s": body.link_delay_s,
        "rate_delay_s": truth["rate_delay_s"][0],
        "rate_lag_s": truth["rate_lag_s"][0],
        "drag_per_s": truth["drag_per_s"][0],
        "imbalance": math.hypot(*body.centre_of_mass_m[:2]) / body.arm_m,
        "vibration_m_s2": body.vibration_m_s2,
        "wind_m_s": math.hypot(*parameters.wind.velocity_m_s),
        "gust_m_s": parameters.wind.gust_m_s,
    }


def _rate_response(parameters: SimulatorParameters) -> tuple[Any, Any]:
    """The delays and lags that pass through two points of the response to a small step."""
    body = replace(parameters.body, centre_of_mass_m=ZERO, vibration_rad_s=0.0)
    plant = RigidBody(replace(parameters, body=body, events={}), _STEP_NS)
    plant.spin_up()
    thrust = parameters.thrust
    speed = hover_share(parameters) ** (1.0 / thrust.exponent)
    wanted = (_SMALL_RATE_RAD_S,) * 3
    plant.command(0, wanted, max(0.0, (speed - thrust.idle) / (1.0 - thrust.idle)))
    motion, peaks = at_rest((0.0, 0.0, 1e3), 0.0), [ZERO]
    while min(peaks[-1]) < _LEVELS[1] * _SMALL_RATE_RAD_S and len(peaks) < _LONGEST_RISE_STEPS:
        motion = plant.advance(motion, (len(peaks) - 1) * _STEP_NS, ZERO)
        x, y, z = map(max, peaks[-1], motion.rates)
        peaks.append((x, y, z))
    times_s = np.arange(len(peaks)) * _STEP_NS / NS_PER_S
    responses = np.transpose(peaks) / _SMALL_RATE_RAD_S
    early_s, late_s = np.transpose([np.interp(_LEVELS, each, times_s) for each in responses])
    lags_s = np.minimum(1.5 * (late_s - early_s), late_s)
    return tuple((late_s - lags_s).tolist()), tuple(lags_s.tolist())
