"""Parameters of the rigid-body model, of what befalls it, and of how one is drawn at random."""

from dataclasses import dataclass, fields
from typing import Any

from fg_control.errors import InputError
from fg_control.parameters.declaration import Vector3, parameter

Range = tuple[float, float]


@dataclass(frozen=True)
class BodyParameters:
    """A quadrotor in X, for `model: rigid_body`. The defaults are near an x500's."""

    inertia_kg_m2: Vector3 = parameter(
        (0.024, 0.024, 0.044), "About x, y and z.", unit="kg m²", minimum=1e-7, maximum=1e4
    )
    arm_m: float = parameter(
        0.246, "From the centre to each rotor.", unit="m", minimum=0.01, maximum=10.0
    )
    yaw_moment_m: float = parameter(
        0.016, "A rotor's torque per force.", unit="m", minimum=1e-4, maximum=1.0
    )
    centre_of_mass_m: Vector3 = parameter(
        (0.0, 0.0, 0.0),
        "From the middle of the rotors, where `drag_per_s` acts, in body axes.",
        unit="m",
        minimum=-1.0,
        maximum=1.0,
    )
    quadratic_drag_per_m: float = parameter(
        0.0, "Deceleration per squared airspeed.", unit="1/m", minimum=0.0, maximum=0.5
    )
    link_delay_s: float = parameter(
        0.008, "From a command to the rate loop.", unit="s", minimum=0.0, maximum=1.0
    )
    vibration_m_s2: float = parameter(
        0.0, "Amplitude on the accelerometer in a hover.", unit="m/s²", minimum=0.0, maximum=100.0
    )
    vibration_rad_s: float = parameter(
        0.0, "Amplitude on the gyroscope in a hover.", unit="rad/s", minimum=0.0, maximum=10.0
    )
    vibration_hz: float = parameter(
        80.0, "Its frequency in a hover.", unit="Hz", minimum=1.0, maximum=1000.0
    )
    battery_sag_per_min: float = parameter(
        0.0, "Share of the force lost in a minute's hover.", unit="1/min", minimum=0.0, maximum=10.0
    )
    battery_load_sag: float = parameter(
        0.0, "Share of the force lost at full thrust, less in proportion.", minimum=0.0, maximum=0.4
    )


@dataclass(frozen=True)
class PidParameters:
    """The rigid body's rate loop, for roll, pitch and yaw."""

    crossover_rad_s: Vector3 = parameter(
        (16.0, 16.0, 4.0),
        "Where the loop's gain is 1 in a hover. It sets the proportional gain.",
        unit="rad/s",
        minimum=0.1,
        maximum=100.0,
    )
    integral_per_s: Vector3 = parameter(
        (1.3, 1.3, 0.5), "Integral over proportional gain.", unit="1/s", minimum=0.0, maximum=50.0
    )
    derivative_s: Vector3 = parameter(
        (0.02, 0.02, 0.0), "Derivative over proportional gain.", unit="s", minimum=0.0, maximum=2.0
    )
    integral_limit: float = parameter(
        0.2, "Most that an integrator adds to a motor's command.", minimum=0.0, maximum=1.0
    )
    gyroscope_cutoff_hz: float = parameter(
        40.0, "Second-order filter on the rates.", unit="Hz", minimum=1.0, maximum=110.0
    )
    derivative_cutoff_hz: float = parameter(
        30.0, "First-order filter on their derivative.", unit="Hz", minimum=1.0, maximum=1000.0
    )


@dataclass(frozen=True)
class EventParameters:
    """A lasting change to the rigid body. Payloads add up, and gains multiply."""

    time_s: float = parameter(
        0.0, "When it begins, from the first command; at once if past.", unit="s", minimum=0.0
    )
    ramp_s: float = parameter(0.0, "How long it takes to come about.", unit="s", minimum=0.0)
    payload_share: float = parameter(
        0.0, "Mass picked up, as a share of `mass_kg`; negative drops.", minimum=-0.9, maximum=10.0
    )
    payload_position_m: Vector3 = parameter(
        (0.0, 0.0, 0.0), "From the centre of mass.", unit="m", minimum=-2.0, maximum=2.0
    )
    motor_gain: float = parameter(1.0, "Factor on a motor's force.", minimum=0.0, maximum=10.0)
    motor: int = parameter(
        0,
        "0 all, 1 front right, 2 rear left, 3 front left, 4 rear right.",
        minimum=0,
        maximum=4,
    )
    rate_gain: float = parameter(
        1.0, "Factor on the roll and pitch gains of the rate loop.", minimum=0.0, maximum=100.0
    )


def _limits(least: float, most: float, unit: str = "") -> dict[str, Any]:
    return {"minimum": least, "maximum": most, "unit": unit, "read_only": True}


@dataclass(frozen=True)
class RandomParameters:
    """The least and the greatest of what `model: random` draws from the seed."""

    mass_kg: Range = parameter((0.25, 15.0), "Take-off mass.", **_limits(0.02, 200.0, "kg"))
    crossover_rad_s: Range = parameter(
        (5.0, 35.0), "Of the roll and pitch loop.", **_limits(1.0, 80.0, "rad/s")
    )
    rotor_lag_s: Range = parameter(
        (0.015, 0.13), "Lag of the rotor speed.", **_limits(0.001, 1.0, "s")
    )
    link_delay_s: Range = parameter(
        (0.004, 0.025), "From a command to the rate loop.", **_limits(0.0, 0.25, "s")
    )
    hover_thrust: Range = parameter((0.2, 0.7), "Thrust command that hovers.", **_limits(0.1, 0.95))
    thrust_exponent: Range = parameter(
        (1.0, 2.0), "Power of it that gives the force.", **_limits(1.0, 2.5)
    )
    drag_per_s: Range = parameter(
        (0.05, 0.5), "Drag across the thrust axis.", **_limits(0.0, 3.0, "1/s")
    )
    imbalance: Range = parameter(
        (0.0, 0.03),
        "Sideways offset of the centre of mass, as a share of the arm.",
        **_limits(0.0, 0.3),
    )
    vibration_m_s2: Range = parameter(
        (0.2, 2.0),
        "On the accelerometer; the gyroscope gets 0.03 rad/s for each.",
        **_limits(0.0, 100.0, "m/s²"),
    )
    battery_sag_per_min: Range = parameter(
        (0.005, 0.04), "Force lost in a minute.", **_limits(0.0, 10.0, "1/min")
    )
    battery_load_sag: Range = parameter(
        (0.0, 0.12), "Force lost at full thrust.", **_limits(0.0, 0.4)
    )
    wind_m_s: Range = parameter(
        (0.0, 4.0), "Level wind from any side, added to `wind`.", **_limits(0.0, 20.0, "m/s")
    )
    gust_share: Range = parameter(
        (0.1, 0.3), "Gusts, as a share of that wind.", **_limits(0.0, 0.5)
    )
    phase_margin_rad: float = parameter(
        0.52,
        "Least phase margin. A loop with less gets more derivative gain, then a lower crossover.",
        unit="rad",
        minimum=0.05,
        maximum=1.2,
        read_only=True,
    )

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, tuple) and value[0] > value[1]:
                raise InputError(f"{field.name} is [least, greatest], not {list(value)}")
