"""Parameters of the `estimator` node. The defaults suit the built-in simulator."""

from dataclasses import dataclass
from typing import Any

from fg_control.errors import InputError
from fg_control.parameters.declaration import (
    Condition,
    Vector3,
    group,
    named_groups,
    parameter,
    when,
    when_positive,
)
from fg_control.parameters.factor_modules import declare_factor_modules
from fg_control.records import STANDARD_GRAVITY_M_S2

AXES = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "wx", "wy", "wz")
MOST_SOURCES = 16
MOST_RELATIVE_SOURCES = 3

_AXES_OF_TYPE = {
    "odometry": AXES,
    "pose": AXES[:6],
    "pose_with_covariance": AXES[:6],
    "twist": AXES[6:],
    "gnss": AXES[:3],
    "imu": AXES[3:6],
}


@dataclass(frozen=True)
class MountingParameters:
    """Where a sensor sits on the body."""

    position_m: Vector3 = parameter(
        (0.0, 0.0, 0.0),
        "The sensor's origin in the body frame.",
        unit="m",
        minimum=-100.0,
        maximum=100.0,
        read_only=True,
    )
    roll_pitch_yaw_rad: Vector3 = parameter(
        (0.0, 0.0, 0.0),
        "The sensor's axes in the body frame, as in URDF.",
        unit="rad",
        minimum=-6.2832,
        maximum=6.2832,
        read_only=True,
    )


def _noise(default: float, description: str, unit: str, **facts: Any) -> float:
    return parameter(default, description, unit=unit, minimum=1e-7, maximum=1e3, **facts)


def _fuses(axes: tuple[str, ...]) -> Condition:
    text = f"one of {' '.join(axes)} is fused"
    return Condition(text, lambda source: set(axes) & set(source.fused_axes()))


@dataclass(frozen=True)
class ImuParameters:
    """In flight, vibration makes the noise five to ten times that of the data sheet."""

    topic: str = parameter("imu", "The sensor_msgs/Imu topic.", read_only=True)
    mounting: MountingParameters = group(MountingParameters)
    gyroscope_noise_density: float = _noise(1e-3, "White noise of the rates.", "rad/s/√Hz")
    accelerometer_noise_density: float = _noise(2e-2, "White noise of the force.", "m/s²/√Hz")
    gyroscope_bias_walk: float = _noise(1e-4, "How fast the rate bias wanders.", "rad/s/√s")
    accelerometer_bias_walk: float = _noise(2e-3, "How fast the force bias wanders.", "m/s²/√s")
    gyroscope_bias_rad_s: float = _noise(0.02, "Standard deviation of the bias at start.", "rad/s")
    accelerometer_bias_m_s2: float = _noise(0.2, "Standard deviation of the bias at start.", "m/s²")
    max_gap_s: float = parameter(
        0.5,
        "A longer silence, or a longer step back in the stamps, restarts the estimator.",
        unit="s",
        minimum=0.05,
        maximum=10.0,
    )


@dataclass(frozen=True)
class SourceParameters:
    """One stream of measurements."""

    enabled: bool = parameter(
        True, "False leaves the source out.", read_only=True, enables_group=True
    )
    type: str = parameter(
        "odometry",
        "The message: Odometry, PoseStamped, PoseWithCovarianceStamped, "
        "TwistWithCovarianceStamped, NavSatFix, or the orientation in the IMU's own messages.",
        choices=tuple(_AXES_OF_TYPE),
        read_only=True,
    )
    topic: str = parameter(
        "",
        "The topic; if empty, the source's name.",
        read_only=True,
        only_if=Condition("type is other than imu", lambda source: source.type != "imu"),
    )
    axes: str = parameter(
        "",
        f"What to fuse, as words out of `{' '.join(AXES)}`. If empty, all that the type has "
        "but the three rates.",
        read_only=True,
    )
    relative: bool = parameter(
        False,
        "The poses are in a frame of their own that drifts, so only their changes count.",
        read_only=True,
    )
    mounting: MountingParameters = group(MountingParameters)
    time_offset_s: float = parameter(
        0.0,
        "Added to each stamp to put it on the IMU's clock.",
        unit="s",
        minimum=-4e9,
        maximum=4e9,
    )
    use_covariance: bool = parameter(
        True,
        "Trust the variances in the messages. The noise below stands in for those that are 0.",
        only_if=Condition("type is other than pose", lambda source: source.type != "pose"),
    )
    position_noise_m: float = parameter(
        0.0,
        "Standard deviation on each axis. 0 means 2 m for `gnss` and 0.02 m for the others.",
        unit="m",
        minimum=0.0,
        maximum=100.0,
        only_if=_fuses(AXES[:3]),
    )
    orientation_noise_rad: float = _noise(
        0.02,
        "Standard deviation about each axis.",
        "rad",
        only_if=_fuses(AXES[3:6]),
        degrees_above=0.9,
    )
    velocity_noise_m_s: float = _noise(
        0.1, "Standard deviation on each axis.", "m/s", only_if=_fuses(AXES[6:9])
    )
    rate_noise_rad_s: float = _noise(
        0.05, "Standard deviation about each axis.", "rad/s", only_if=_fuses(AXES[9:12])
    )
    position_drift: float = _noise(
        0.01, "How fast a relative source's position drifts.", "m/√s", only_if=when("relative")
    )
    orientation_drift: float = _noise(
        0.001, "How fast its orientation drifts.", "rad/√s", only_if=when("relative")
    )
    loss: str = parameter(
        "huber", "The robust loss.", choices=("none", "huber", "cauchy", "geman_mcclure")
    )
    loss_scale: float = parameter(
        4.0, "Length of the whitened residual at which the loss sets in.", minimum=0.01, maximum=1e6
    )
    gate: float = parameter(
        6.0, "Reject an innovation beyond this Mahalanobis distance; 0 rejects none.", minimum=0.0
    )
    gate_timeout_s: float = parameter(
        0.5,
        "Believe a rejected source again once it has agreed with itself for this long, unless "
        "another source contradicts it.",
        unit="s",
        minimum=0.0,
        maximum=3600.0,
        only_if=when_positive("gate"),
    )

    def __post_init__(self) -> None:
        possible = _AXES_OF_TYPE[self.type]
        for axis in self.fused_axes():
            if axis not in possible:
                raise InputError(
                    f"axes names {axis!r}, but type {self.type} has only: {' '.join(possible)}"
                )
        if self.relative and not set(self.fused_axes()) & set(AXES[:6]):
            raise InputError("relative applies to poses, and this source fuses no axis of a pose")
        if self.type == "imu" and self.mounting != MountingParameters():
            raise InputError("a source of type imu is mounted as the IMU is: set imu.mounting")

    def fused_axes(self) -> tuple[str, ...]:
        """The axes that `axes` stands for."""
        named = tuple(self.axes.replace(",", " ").split())
        return named or tuple(axis for axis in _AXES_OF_TYPE[self.type] if axis not in AXES[9:])


@dataclass(frozen=True)
class WindowParameters:
    """A measurement is fused only if it is younger than the window's oldest state."""

    states: int = parameter(20, "States in the window.", minimum=3, maximum=500, read_only=True)
    min_spacing_s: float = parameter(
        0.04,
        "A measurement sooner than this after the last state makes no state of its own.",
        unit="s",
        minimum=0.005,
        maximum=0.5,
    )
    max_spacing_s: float = parameter(
        0.2, "Spacing of the states while nothing is measured.", unit="s", minimum=0.01, maximum=0.5
    )
    measurements_per_state: int = parameter(
        2,
        "How many measurements of each source a state holds. Faster sources are thinned.",
        minimum=1,
        maximum=16,
        read_only=True,
    )
    data_per_state: int = parameter(
        16,
        "How many measurements of each of your own factors a state holds. More are thinned.",
        minimum=1,
        maximum=256,
        read_only=True,
    )
    max_iterations: int = parameter(
        4, "Gauss-Newton steps after a large correction. One is the rule.", minimum=1, maximum=50
    )

    def __post_init__(self) -> None:
        if self.min_spacing_s > self.max_spacing_s:
            raise InputError("min_spacing_s must not be above max_spacing_s")


@dataclass(frozen=True)
class FrameParameters:
    """Names on tf, after REP 105."""

    world: str = parameter("odom", "The frame of the estimate.", read_only=True)
    body: str = parameter("base_link", "The frame whose pose is estimated.", read_only=True)
    odom: str = parameter(
        "",
        "If another node publishes this frame to `body` on tf, publish `world` to this frame "
        "instead of `world` to `body`.",
        read_only=True,
        only_if=when("publish_tf"),
    )
    publish_tf: bool = parameter(True, "Publish the transform where tf2_ros is installed.")
    tf_rate_hz: float = parameter(
        50.0, "The most transforms a second.", unit="Hz", minimum=0.1, only_if=when("publish_tf")
    )

    def __post_init__(self) -> None:
        if not self.world or not self.body or len({self.world, self.body, self.odom}) < 3:
            raise InputError("world and body need names, and world, body and odom must differ")


@dataclass(frozen=True)
class EstimatorParameters:
    """Everything that the estimator can be told."""

    imu: ImuParameters = group(ImuParameters)
    sources: dict[str, SourceParameters] = named_groups(
        SourceParameters,
        f"Up to {MOST_SOURCES} measurement streams, {MOST_RELATIVE_SOURCES} of them relative, by "
        "names of your choice. `odometry` exists unless `sources.odometry.enabled` is false.",
        odometry=SourceParameters(),
    )
    factor_modules: tuple[str, ...] = declare_factor_modules("setup_estimator(estimator)")
    window: WindowParameters = group(WindowParameters)
    frames: FrameParameters = group(FrameParameters)
    lost_timeout_s: float = parameter(
        3.0,
        "Coast this long without a position or a velocity, then stop publishing.",
        unit="s",
        minimum=0.1,
        maximum=3600.0,
    )
    gnss_origin: tuple[float, ...] = parameter(
        (),
        "Latitude and longitude in degrees and altitude in metres of the world's origin. If "
        "empty, the first fix.",
        read_only=True,
        only_if=Condition(
            "a source has the type gnss",
            lambda own: any(source.type == "gnss" for source in own.enabled_sources().values()),
        ),
    )
    gravity_m_s2: float = parameter(
        STANDARD_GRAVITY_M_S2,
        "Local gravity.",
        unit="m/s²",
        minimum=0.1,
        maximum=30.0,
        read_only=True,
    )

    def __post_init__(self) -> None:
        sources = self.enabled_sources().values()
        if len(sources) > MOST_SOURCES:
            raise InputError(f"sources: at most {MOST_SOURCES} can be enabled, not {len(sources)}")
        if sum(source.relative for source in sources) > MOST_RELATIVE_SOURCES:
            raise InputError(f"sources: at most {MOST_RELATIVE_SOURCES} can be relative")
        origin = self.gnss_origin
        if origin and (len(origin) != 3 or abs(origin[0]) > 90 or abs(origin[1]) > 360):
            raise InputError(
                f"gnss_origin: must be empty or [latitude, longitude, altitude], not {list(origin)}"
            )

    def enabled_sources(self) -> dict[str, SourceParameters]:
        """The sources in use, by name."""
        return {name: source for name, source in self.sources.items() if source.enabled}

    def topic_of(self, source_name: str) -> str:
        """Where a source's messages come from."""
        source = self.sources[source_name]
        return self.imu.topic if source.type == "imu" else source.topic or source_name
