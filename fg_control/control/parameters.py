"""Parameters of the `mpc` node. The defaults suit an x500 with PX4's stock rate loop."""

from dataclasses import dataclass

from fg_control.control.guidance.parameters import ReferenceParameters
from fg_control.control.monitor.parameters import MonitorParameters
from fg_control.control.planning.parameters import PlannerParameters
from fg_control.errors import InputError
from fg_control.parameters.declaration import Vector3, group, named_groups, parameter, when
from fg_control.parameters.factor_modules import declare_factor_modules
from fg_control.parameters.shapes import GeofenceParameters, ShapeParameters

CONTROLLERS = ("mpc", "flatness")
_WEIGHT = {"minimum": 0.0, "maximum": 1e6}
_POSITIVE_WEIGHT = {"minimum": 1e-6, "maximum": 1e6}
LONGEST_DELAY_S = 0.3
_DELAY = {"unit": "s", "minimum": 0.0, "maximum": LONGEST_DELAY_S}
_LAG = {"unit": "s", "minimum": 0.0, "maximum": 2.0}


@dataclass(frozen=True)
class VehicleParameters:
    """Thrust gives the acceleration g (thrust / hover_thrust) ** thrust_exponent.

    A delay and lag at their defaults count as unknown. Any others are a confident start.
    """

    hover_thrust: float = parameter(
        0.728, "Thrust command that hovers. A rough value will do.", minimum=0.05, maximum=0.95
    )
    thrust_exponent: float = parameter(
        1.6, "1 where force is linear in the command, up to 2.", minimum=0.7, maximum=2.5
    )
    drag_per_s: tuple[float, float] = parameter(
        (0.0, 0.0),
        "Deceleration per speed, across and along the thrust axis.",
        unit="1/s",
        minimum=0.0,
        maximum=3.0,
    )
    rate_delay_s: Vector3 = parameter(
        (0.030, 0.030, 0.135), "Dead time of the roll, pitch and yaw rate, link included.", **_DELAY
    )
    rate_lag_s: Vector3 = parameter((0.045, 0.045, 0.275), "Time constant of each rate.", **_LAG)
    thrust_delay_s: float = parameter(0.005, "Dead time of thrust.", **_DELAY)
    thrust_lag_s: float = parameter(0.056, "Time constant of thrust.", **_LAG)


@dataclass(frozen=True)
class HorizonParameters:
    """Stages grow evenly in length, from the first to whatever fills the duration."""

    steps: int = parameter(20, "Number of stages.", minimum=3, maximum=200, read_only=True)
    duration_s: float = parameter(1.2, "How far it looks.", unit="s", minimum=0.2, maximum=10.0)
    first_step_s: float = parameter(
        0.02, "Length of the first stage, at most.", unit="s", minimum=0.002, maximum=0.5
    )
    max_iterations: int = parameter(
        3, "Most iterations in a cycle. A settled flight takes one.", minimum=1, maximum=50
    )


@dataclass(frozen=True)
class WeightParameters:
    """Cost per second of each squared difference from the reference."""

    position: Vector3 = parameter((400.0, 400.0, 400.0), "World x, y, z.", unit="1/m²", **_WEIGHT)
    velocity: Vector3 = parameter((20.0, 20.0, 20.0), "World x, y, z.", unit="s²/m²", **_WEIGHT)
    tilt: float = parameter(20.0, "Direction of thrust.", unit="1/rad²", **_POSITIVE_WEIGHT)
    yaw: float = parameter(20.0, "Heading.", unit="1/rad²", **_POSITIVE_WEIGHT)
    body_rates: Vector3 = parameter(
        (1.0, 1.0, 2.0), "Commanded roll, pitch and yaw rate.", unit="s²/rad²", **_POSITIVE_WEIGHT
    )
    thrust: float = parameter(0.3, "Commanded acceleration.", unit="s⁴/m²", **_POSITIVE_WEIGHT)
    smoothing_s: float = parameter(
        0.02,
        "A command's rate of change, times this, costs as much as the command.",
        unit="s",
        minimum=0.0,
        maximum=1.0,
    )
    terminal_s: float = parameter(
        0.3, "The last state counts as if held this long.", unit="s", minimum=0.0, maximum=100.0
    )
    huber_m: float = parameter(
        0.6,
        "Beyond this, a position error costs linearly, so its pull stays bounded.",
        unit="m",
        minimum=0.05,
        maximum=100.0,
    )


@dataclass(frozen=True)
class LimitParameters:
    """Commands never exceed their limits. The others yield where nothing else is possible."""

    body_rates_rad_s: Vector3 = parameter(
        (3.5, 3.5, 1.5), "Top roll, pitch and yaw rate.", unit="rad/s", minimum=0.1, maximum=30.0
    )
    min_thrust: float = parameter(
        0.12, "Least thrust, which keeps attitude control.", minimum=0.01, maximum=0.9
    )
    max_thrust: float = parameter(1.0, "Greatest thrust.", minimum=0.1, maximum=1.0)
    speed_m_s: float = parameter(10.0, "Top speed.", unit="m/s", minimum=0.2, maximum=50.0)
    climb_m_s: float = parameter(5.0, "Top rate of climb.", unit="m/s", minimum=0.2, maximum=50.0)
    descent_m_s: float = parameter(4.0, "Top rate of descent.", unit="m/s", minimum=0.2, maximum=50)
    catch_up_m_s: float = parameter(
        1.5,
        "How fast a large gap to the reference is closed.",
        unit="m/s",
        minimum=0.05,
        maximum=50,
    )
    tilt_rad: float = parameter(1.2, "Greatest tilt.", unit="rad", minimum=0.05, maximum=1.5)


@dataclass(frozen=True)
class BarrierParameters:
    """With h = clearance + gamma_s * its rate of change, each plan keeps dh/dt >= -alpha h."""

    enabled: bool = parameter(True, "Avoid obstacles and keep to the geofence.")
    alpha_per_s: float = parameter(
        3.0,
        "Smaller keeps more distance.",
        unit="1/s",
        minimum=0.05,
        maximum=50.0,
        only_if=when("enabled"),
    )
    gamma_s: float = parameter(
        0.4,
        "Larger keeps more distance; 0 gives the plain distance barrier.",
        unit="s",
        minimum=0.0,
        maximum=5.0,
        only_if=when("enabled"),
    )
    body_radius_m: float = parameter(
        0.25, "Radius of the vehicle.", unit="m", minimum=0.0, maximum=10.0
    )
    margin_m: float = parameter(
        0.2,
        "Kept free for errors of estimate and model.",
        unit="m",
        minimum=0.0,
        maximum=10.0,
        only_if=when("enabled"),
    )
    sighting_noise_m: float = parameter(
        0.03,
        "Noise of the positions on `obstacles`. Too low a value takes noise for motion.",
        unit="m",
        minimum=0.001,
        maximum=2.0,
    )
    capacity: int = parameter(
        24,
        "Most obstacles in a plan. Of more, the most threatening are kept.",
        minimum=1,
        maximum=100,
        read_only=True,
    )


@dataclass(frozen=True)
class CalibrationParameters:
    """The vehicle and a disturbance are learned in flight, starting from `vehicle`."""

    enabled: bool = parameter(
        True, "Learn. Turning it off returns to the `vehicle` values.", enables_group=True
    )
    response: bool = parameter(
        True, "Learn the delays and lags too. Off, they and the weights are taken as they are."
    )
    excitation: float = parameter(
        1.0,
        "Scales the small wobble that reveals an unknown response; 0 waits for manoeuvres.",
        minimum=0.0,
        maximum=3.0,
        only_if=when("response"),
    )
    velocity_noise_m_s: float = parameter(
        0.03, "Noise of the state's velocity.", unit="m/s", minimum=1e-3, maximum=5.0
    )
    disturbance_walk: float = parameter(
        0.1, "How fast the disturbance changes.", unit="m/s²/√s", minimum=1e-4, maximum=10.0
    )
    max_disturbance_m_s2: float = parameter(
        5.0, "Bound on the disturbance along each axis.", unit="m/s²", minimum=0.0, maximum=10.0
    )


@dataclass(frozen=True)
class MpcParameters:
    """Everything that the `mpc` node reads."""

    rate_hz: float = parameter(
        100.0, "Control rate.", unit="Hz", minimum=20.0, maximum=500.0, read_only=True
    )
    state_timeout_s: float = parameter(
        0.1, "No command is made from an older state.", unit="s", minimum=0.01, maximum=1.0
    )
    reach_tolerance_m: float = parameter(
        0.15, "A goal counts as reached within this.", unit="m", minimum=0.005, maximum=100.0
    )
    calibration_file: str = parameter(
        "~/.ros/fg_control/calibration.yaml", "Where the service `save_calibration` writes."
    )
    factor_modules: tuple[str, ...] = declare_factor_modules("setup_controller(controller)")
    vehicle: VehicleParameters = group(VehicleParameters)
    horizon: HorizonParameters = group(HorizonParameters)
    weights: WeightParameters = group(WeightParameters)
    limits: LimitParameters = group(LimitParameters)
    calibration: CalibrationParameters = group(CalibrationParameters)
    monitor: MonitorParameters = group(MonitorParameters)
    reference: ReferenceParameters = group(ReferenceParameters)
    barrier: BarrierParameters = group(BarrierParameters)
    planner: PlannerParameters = group(PlannerParameters, only_if=when("barrier.enabled"))
    geofence: GeofenceParameters = group(GeofenceParameters, only_if=when("barrier.enabled"))
    obstacles: dict[str, ShapeParameters] = named_groups(
        ShapeParameters, "Known obstacles.", only_if=when("barrier.enabled")
    )

    def __post_init__(self) -> None:
        if not self.limits.min_thrust < self.vehicle.hover_thrust < self.limits.max_thrust:
            raise InputError(
                f"vehicle.hover_thrust ({self.vehicle.hover_thrust:g}) must lie between "
                f"limits.min_thrust ({self.limits.min_thrust:g}) and "
                f"limits.max_thrust ({self.limits.max_thrust:g})"
            )
