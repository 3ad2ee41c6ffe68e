"""Parameters of the simulator. The defaults are an x500 with the lags measured on PX4."""

from dataclasses import dataclass

from fg_control.errors import InputError
from fg_control.parameters.declaration import (
    Condition,
    Vector3,
    group,
    named_groups,
    parameter,
    when,
)
from fg_control.parameters.shapes import FARTHEST_M
from fg_control.simulation.plants.body_parameters import (
    BodyParameters,
    EventParameters,
    PidParameters,
    RandomParameters,
)
from fg_control.simulation.plants.obstacle_parameters import (
    ClutterParameters,
    SightingParameters,
    TrueObstacleParameters,
)

PLANTS = ("builtin", "rotorpy")
_NOT_DRAWN = when("model", "response", "rigid_body")


@dataclass(frozen=True)
class ThrustParameters:
    """Force = gain * maximum_n * (idle + (1 - idle) * command) ** exponent."""

    gain: float = parameter(1.0, "Factor on the force, on either plant.", above=0.0, maximum=10.0)
    maximum_n: float = parameter(
        34.194, "Force of all rotors at full thrust.", unit="N", above=0.0, maximum=1e6
    )
    idle: float = parameter(
        0.15, "Rotor speed at zero thrust, as a share of full speed.", minimum=0.0, maximum=0.9
    )
    exponent: float = parameter(
        2.0, "Power of rotor speed that gives the force.", minimum=1.0, maximum=3.0
    )
    delay_s: float = parameter(
        0.005, "Dead time of thrust, for `model: response`.", unit="s", minimum=0.0, maximum=1.0
    )
    time_constant_s: float = parameter(
        0.056, "Lag of the rotor speed.", unit="s", minimum=0.001, maximum=2.0
    )


@dataclass(frozen=True)
class RateLoopParameters:
    """For `model: response`, the rate loop's step response in roll, pitch and yaw."""

    delay_s: Vector3 = parameter(
        (0.030, 0.030, 0.135), "Dead time of each rate.", unit="s", minimum=0.0, maximum=1.0
    )
    time_constant_s: Vector3 = parameter(
        (0.059, 0.059, 0.275),
        "Time from the end of the dead time to 63 % of a step.",
        unit="s",
        minimum=0.001,
        maximum=2.0,
    )
    overshoot: Vector3 = parameter(
        (0.1, 0.1, 0.0),
        "Overshoot as a share of a step; 0 gives a first-order lag.",
        minimum=0.0,
        maximum=0.9,
    )
    gain: Vector3 = parameter(
        (1.0, 1.0, 0.92), "Settled rate per commanded rate.", above=0.0, maximum=2.0
    )


@dataclass(frozen=True)
class WindParameters:
    """A steady wind plus first-order Gauss-Markov gusts."""

    velocity_m_s: Vector3 = parameter(
        (0.0, 0.0, 0.0), "Mean wind in world axes.", unit="m/s", minimum=-50.0, maximum=50.0
    )
    gust_m_s: float = parameter(
        0.0, "Standard deviation of gusts on each axis.", unit="m/s", minimum=0.0, maximum=20.0
    )
    gust_time_s: float = parameter(2.0, "Correlation time of gusts.", unit="s", above=0.0)


@dataclass(frozen=True)
class ImuParameters:
    """Noise as in flight, where vibration outweighs the data sheet's figures."""

    rate_hz: float = parameter(
        250.0, "Sample rate.", unit="Hz", minimum=20.0, maximum=2000.0, read_only=True
    )
    gyroscope_noise_density: float = parameter(
        1e-3, "White noise of the gyroscope.", unit="rad/s/√Hz", minimum=0.0
    )
    accelerometer_noise_density: float = parameter(
        2e-2, "White noise of the accelerometer.", unit="m/s²/√Hz", minimum=0.0
    )
    gyroscope_bias_rad_s: float = parameter(
        0.005, "Standard deviation of the first bias.", unit="rad/s", minimum=0.0, read_only=True
    )
    accelerometer_bias_m_s2: float = parameter(
        0.1, "Standard deviation of the first bias.", unit="m/s²", minimum=0.0, read_only=True
    )
    gyroscope_bias_walk: float = parameter(
        1e-4, "Random walk of the gyroscope's bias.", unit="rad/s²/√Hz", minimum=0.0
    )
    accelerometer_bias_walk: float = parameter(
        2e-3, "Random walk of the accelerometer's bias.", unit="m/s³/√Hz", minimum=0.0
    )


@dataclass(frozen=True)
class OdometryParameters:
    """A pose source such as motion capture. Its covariance states the noise set here."""

    rate_hz: float = parameter(
        50.0, "Sample rate; 0 turns it off.", unit="Hz", minimum=0.0, enables_group=True
    )
    latency_s: float = parameter(
        0.02, "Time from measurement to arrival.", unit="s", minimum=0.0, maximum=10.0
    )
    position_noise_m: float = parameter(
        0.01, "Standard deviation on each axis.", unit="m", minimum=0.0
    )
    orientation_noise_rad: float = parameter(
        0.01, "Standard deviation about each axis.", unit="rad", minimum=0.0, maximum=1.0
    )
    measures_twist: bool = parameter(False, "Also report velocity and body rates.")
    velocity_noise_m_s: float = parameter(
        0.05,
        "Standard deviation of the velocity, if reported.",
        unit="m/s",
        minimum=0.0,
        only_if=when("measures_twist"),
    )
    rate_noise_rad_s: float = parameter(
        0.02,
        "Standard deviation of the body rates, if reported.",
        unit="rad/s",
        minimum=0.0,
        only_if=when("measures_twist"),
    )


@dataclass(frozen=True)
class PacingParameters:
    """How the node runs `/clock` under `use_sim_time`. Otherwise it keeps to the system clock."""

    real_time_factor: float = parameter(
        1.0, "Simulated seconds per real second, at most; 0 pauses.", minimum=0.0, maximum=100.0
    )
    max_lag_s: float = parameter(
        0.0,
        "The clock waits while `state` or `command` is this far behind it. Keep it above the "
        "control period. 0 never waits; `fly --ros` and the launch file then choose a value.",
        unit="s",
        minimum=0.0,
        maximum=10.0,
    )


@dataclass(frozen=True)
class SimulatorParameters:
    """Everything that the `simulator` node reads."""

    seed: int = parameter(0, "Seed of all that is random.", minimum=0, read_only=True)
    model: str = parameter(
        "response",
        "The built-in vehicle: a point mass with the response in `rate_loop`, the rigid body in "
        "`body` and `pid`, or a rigid body drawn from the ranges in `random`.",
        choices=("response", "rigid_body", "random"),
        read_only=True,
    )
    initial_position_m: Vector3 = parameter(
        (0.0, 0.0, 0.0),
        "Where the vehicle starts. Above the ground (z = 0) it is held until the first command.",
        unit="m",
        minimum=-FARTHEST_M,
        maximum=FARTHEST_M,
        read_only=True,
    )
    initial_yaw_rad: float = parameter(
        0.0, "Heading at the start; 0 is east.", unit="rad", read_only=True
    )
    mass_kg: float = parameter(
        2.064, "Take-off mass.", unit="kg", minimum=0.01, maximum=1e3, only_if=_NOT_DRAWN
    )
    drag_per_s: Vector3 = parameter(
        (0.12, 0.12, 0.12),
        "Deceleration per airspeed, in body axes.",
        unit="1/s",
        minimum=0.0,
        maximum=10.0,
        only_if=_NOT_DRAWN,
    )
    thrust: ThrustParameters = group(ThrustParameters, _NOT_DRAWN)
    rate_loop: RateLoopParameters = group(RateLoopParameters, when("model", "response"))
    body: BodyParameters = group(BodyParameters, when("model", "rigid_body"))
    pid: PidParameters = group(PidParameters, when("model", "rigid_body"))
    random: RandomParameters = group(RandomParameters, when("model", "random"))
    events: dict[str, EventParameters] = named_groups(
        EventParameters, "Payloads and faults.", most_items=100
    )
    wind: WindParameters = group(WindParameters)
    imu: ImuParameters = group(ImuParameters)
    odometry: OdometryParameters = group(OdometryParameters)
    pacing: PacingParameters = group(PacingParameters)
    sightings: SightingParameters = group(
        SightingParameters,
        only_if=Condition(
            "there are obstacles or clutter", lambda own: own.obstacles or own.clutter.count
        ),
    )
    clutter: ClutterParameters = group(ClutterParameters)
    obstacles: dict[str, TrueObstacleParameters] = named_groups(
        TrueObstacleParameters, "True obstacles."
    )

    def __post_init__(self) -> None:
        if self.initial_position_m[2] < 0.0:
            raise InputError("initial_position_m lies below the ground, which is at z = 0")
        if self.model != "response" and self.thrust.delay_s != ThrustParameters.delay_s:
            raise InputError("thrust.delay_s is for model: response; set body.link_delay_s")
        if self.events and self.model == "response":
            raise InputError("events need model: rigid_body or random")
        if sum(min(event.payload_share, 0.0) for event in self.events.values()) < -0.9:
            raise InputError("events: each payload_share dropped adds up to over 0.9 of the mass")
        if self.odometry.rate_hz > self.imu.rate_hz:
            raise InputError(
                f"odometry.rate_hz ({self.odometry.rate_hz:g}) may not exceed "
                f"imu.rate_hz ({self.imu.rate_hz:g})"
            )
