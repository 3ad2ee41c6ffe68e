"""Parameters of the `px4_bridge` node."""

from dataclasses import dataclass

from fg_control.errors import InputError
from fg_control.parameters.declaration import Vector3, group, parameter, when
from fg_control.px4.address import parse_address


@dataclass(frozen=True)
class MavlinkParameters:
    """The link that needs no agent and no message build."""

    address: str = parameter(
        "udpin://127.0.0.1:14540",
        "udpin://HOST:PORT listens, udpout://HOST:PORT calls, serial://DEVICE:BAUD opens a port.",
        read_only=True,
    )
    imu_rate_hz: float = parameter(
        250.0, "IMU rate asked of PX4.", unit="Hz", minimum=50.0, maximum=1000.0, read_only=True
    )
    odometry_rate_hz: float = parameter(
        50.0, "Odometry rate asked of PX4.", unit="Hz", minimum=5.0, maximum=250.0, read_only=True
    )

    def __post_init__(self) -> None:
        parse_address(self.address)


@dataclass(frozen=True)
class DdsParameters:
    """The link through a Micro XRCE-DDS agent."""

    namespace: str = parameter(
        "", "Namespace of PX4's fmu/ topics, such as /px4_1. Empty: the node's own.", read_only=True
    )


@dataclass(frozen=True)
class SafetyParameters:
    """What may reach PX4, and when PX4 gets the vehicle back."""

    timeout_s: float = parameter(
        0.1,
        "Age at which a state or a command is stale and PX4 brakes.",
        unit="s",
        minimum=0.02,
        maximum=0.9,
    )
    max_stall_s: float = parameter(
        0.5,
        "If commands are back within this time, the flight goes on. PX4 brakes meanwhile.",
        unit="s",
        minimum=0.0,
        maximum=1.0,
    )
    fallback: str = parameter(
        "hold", "PX4's mode after a fault. A refused hold becomes land.", choices=("hold", "land")
    )
    max_rates_rad_s: Vector3 = parameter(
        (4.0, 4.0, 3.0), "Body rates are clipped to this.", unit="rad/s", above=0.0, maximum=30.0
    )
    idle_thrust: float = parameter(
        0.05, "Thrust on the ground, and the least sent in flight.", minimum=0.0, maximum=0.3
    )
    take_off_timeout_s: float = parameter(
        8.0, "Time allowed to leave the ground.", unit="s", minimum=1.0, maximum=60.0
    )


@dataclass(frozen=True)
class OdometryParameters:
    """PX4's own estimate, as an input of our estimator."""

    publish: bool = parameter(True, "Publish PX4's estimate on `odometry`.", read_only=True)
    max_position_std_m: float = parameter(
        3.0,
        "A less certain estimate has not converged and is withheld.",
        unit="m",
        above=0.0,
        only_if=when("publish"),
    )


@dataclass(frozen=True)
class ExternalVisionParameters:
    """Our estimate, as an input of PX4's estimator."""

    send: bool = parameter(
        False, "Send `state` to PX4 as external vision.", read_only=True, enables_group=True
    )
    rate_hz: float = parameter(40.0, "Rate of sending.", unit="Hz", minimum=5.0, maximum=200.0)
    north_aligned: bool = parameter(False, "The world's y axis points to true north.")


@dataclass(frozen=True)
class FrameParameters:
    """Named as the estimator's are, so that a `/**` section sets both."""

    world: str = parameter("odom", "frame_id of `odometry`.", read_only=True)
    body: str = parameter(
        "base_link", "child_frame_id of `odometry`, and frame_id of `imu`.", read_only=True
    )


@dataclass(frozen=True)
class BridgeParameters:
    """Everything that the `px4_bridge` node reads."""

    link: str = parameter(
        "mavlink", "How PX4 is reached.", choices=("mavlink", "dds"), read_only=True
    )
    system_id: int = parameter(
        0,
        "PX4's MAV_SYS_ID. 0 takes it from the autopilot on the link.",
        minimum=0,
        maximum=255,
        read_only=True,
    )
    publish_clock: bool = parameter(
        False,
        "Publish a simulated PX4's time on /clock, for a simulator that does not (SIH).",
        read_only=True,
    )
    auto_start: bool = parameter(
        False, "Arm and take off once, when ready. Only on simulation time.", read_only=True
    )
    frames: FrameParameters = group(FrameParameters)
    mavlink: MavlinkParameters = group(MavlinkParameters, only_if=when("link", "mavlink"))
    dds: DdsParameters = group(DdsParameters, only_if=when("link", "dds"))
    safety: SafetyParameters = group(SafetyParameters)
    odometry: OdometryParameters = group(OdometryParameters)
    external_vision: ExternalVisionParameters = group(ExternalVisionParameters)

    def __post_init__(self) -> None:
        if self.external_vision.send and self.odometry.publish:
            raise InputError(
                "external_vision.send and odometry.publish form a loop, in which each estimator "
                "takes its own output for a measurement. Set odometry.publish to false and give "
                "the estimator another source"
            )
