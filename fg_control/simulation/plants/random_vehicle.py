"""Draws a multirotor from the seed."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from fg_control.errors import InputError
from fg_control.parameters.values import updated
from fg_control.records import STANDARD_GRAVITY_M_S2
from fg_control.simulation.plants.body_parameters import PidParameters, RandomParameters, Range
from fg_control.simulation.plants.parameters import SimulatorParameters, ThrustParameters
from fg_control.simulation.plants.rate_loop import phase_margin_rad

_STREAM = 3
# Large vehicles tend to be slow, yet any mass can come with any lag and crossover.
_SIZE_CORRELATION = 0.7
# Derivative over proportional gain, as a share of the rotor lag.
_MOST_DERIVATIVE = 0.5


def with_drawn_vehicle(parameters: SimulatorParameters) -> SimulatorParameters:
    """For `model: random`, the rigid body that the seed stands for. Other models are kept."""
    if parameters.model != "random":
        return parameters
    values, wind = _drawn_values(parameters), parameters.wind
    values["wind.velocity_m_s"] = np.add(values["wind.velocity_m_s"], wind.velocity_m_s)
    values["wind.gust_m_s"] = math.hypot(values["wind.gust_m_s"], wind.gust_m_s)
    # Nothing of a vehicle that was given may mix with the one that is drawn.
    parameters = replace(parameters, thrust=ThrustParameters(), pid=PidParameters())
    return updated(parameters, values | {"model": "rigid_body"})


def _drawn_values(parameters: SimulatorParameters) -> dict[str, Any]:
    """By parameter name. Narrowing one range leaves the draws of the others as they were."""
    ranges, generator = parameters.random, np.random.default_rng([parameters.seed, _STREAM])
    size = generator.normal()

    def uniform(*limits: float) -> float:
        return float(limits[0] + (limits[1] - limits[0]) * generator.uniform())

    def by_size(limits: Range, correlation: float) -> float:
        own = math.sqrt(1.0 - correlation**2) * generator.normal()
        return float(limits[0] * (limits[1] / limits[0]) ** ndtr(correlation * size + own))

    mass_kg = by_size(ranges.mass_kg, 1.0)
    lag_s = by_size(ranges.rotor_lag_s, _SIZE_CORRELATION)
    crossover = by_size(ranges.crossover_rad_s, -_SIZE_CORRELATION)
    # PX4's stock gains have an integral of 1.3 /s, which a slow loop cannot bear.
    integral, derivative = uniform(0.04, 0.2), uniform(0.0, _MOST_DERIVATIVE)
    pid = _tuned(PidParameters(), ranges, lag_s, crossover, integral, derivative, uniform(0.2, 0.5))

    arm_m = 0.18 * mass_kg**0.45 * uniform(0.8, 1.25)
    roll_kg_m2 = mass_kg * (arm_m * uniform(0.35, 0.5)) ** 2
    pitch_kg_m2 = roll_kg_m2 * uniform(0.85, 1.3)
    yaw_kg_m2 = (roll_kg_m2 + pitch_kg_m2) * uniform(0.75, 0.95)
    offset_m = arm_m * uniform(*ranges.imbalance) * _direction(uniform(0.0, math.tau))
    offset_m[2] = -arm_m * uniform(0.0, 0.1)

    exponent, load_sag = uniform(*ranges.thrust_exponent), uniform(*ranges.battery_load_sag)
    share = uniform(*ranges.hover_thrust) ** exponent
    drag, wind_m_s = uniform(*ranges.drag_per_s), uniform(*ranges.wind_m_s)
    vibration_m_s2 = uniform(*ranges.vibration_m_s2)
    return {
        "mass_kg": mass_kg,
        "drag_per_s": (drag, drag, drag * uniform(0.2, 1.0)),
        "thrust.maximum_n": mass_kg * STANDARD_GRAVITY_M_S2 / (share * (1.0 - load_sag * share)),
        "thrust.idle": 0.0,
        "thrust.exponent": exponent,
        "thrust.time_constant_s": lag_s,
        "body.inertia_kg_m2": (roll_kg_m2, pitch_kg_m2, yaw_kg_m2),
        "body.arm_m": arm_m,
        "body.yaw_moment_m": arm_m * uniform(0.05, 0.1),
        "body.centre_of_mass_m": tuple(offset_m.tolist()),
        "body.quadratic_drag_per_m": drag * uniform(0.0, 0.06),
        "body.link_delay_s": uniform(*ranges.link_delay_s),
        "body.vibration_m_s2": vibration_m_s2,
        "body.vibration_rad_s": 0.03 * vibration_m_s2,
        "body.vibration_hz": 90.0 * mass_kg**-0.2 * uniform(0.8, 1.2),
        "body.battery_sag_per_min": uniform(*ranges.battery_sag_per_min),
        "body.battery_load_sag": load_sag,
        "pid.crossover_rad_s": pid.crossover_rad_s,
        "pid.integral_per_s": pid.integral_per_s,
        "pid.derivative_s": pid.derivative_s,
        "wind.velocity_m_s": tuple((wind_m_s * _direction(uniform(0.0, math.tau))).tolist()),
        "wind.gust_m_s": wind_m_s * uniform(*ranges.gust_share),
    }


def _direction(angle_rad: float) -> Any:
    return np.array([math.cos(angle_rad), math.sin(angle_rad), 0.0])


def _tuned(
    pid: PidParameters,
    ranges: RandomParameters,
    lag_s: float,
    crossover: float,
    integral: float,
    derivative: float,
    yaw_share: float,
) -> PidParameters:
    """Changed as a person would until it stops ringing, and no further."""
    yaw_crossover = yaw_share * crossover
    while True:
        crossovers = (crossover, crossover, yaw_crossover)
        x, y, z = (min(integral * each, 3.0) for each in crossovers)
        pid = replace(
            pid,
            crossover_rad_s=crossovers,
            integral_per_s=(x, y, z),
            derivative_s=(derivative * lag_s, derivative * lag_s, 0.0),
        )
        if phase_margin_rad(pid, 2, lag_s) < ranges.phase_margin_rad and yaw_crossover > 0.2:
            yaw_crossover *= 0.9
        elif phase_margin_rad(pid, 0, lag_s) >= ranges.phase_margin_rad:
            return pid
        elif derivative < _MOST_DERIVATIVE:
            derivative += 0.05
        elif crossover > ranges.crossover_rad_s[0]:
            crossover = max(0.95 * crossover, ranges.crossover_rad_s[0])
        else:
            raise InputError(
                f"random.crossover_rad_s: with a rotor lag of {lag_s:.3f} s, even {crossover:g} "
                "rad/s leaves less than random.phase_margin_rad; lower one of them"
            )
