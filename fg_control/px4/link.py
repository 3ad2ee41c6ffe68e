"""What the bridge needs from a link to PX4, and the numbers that both links share."""

from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from fg_control.px4.frames import Px4Odometry
from fg_control.records import NS_PER_S, Array, ImuSample, OdometrySample

SET_MODE = 176
ARM_OR_DISARM = 400
RUN_PREARM_CHECKS = 401
AUTOPILOT_COMPONENT = 1
COMPANION_COMPONENT = 191
# The land detector reports at least once a second. An old "landed" would idle the motors aloft.
LANDED_VALID_NS = 5 * NS_PER_S // 2

_REFUSALS = {1: "temporarily rejected", 2: "denied", 3: "unsupported", 4: "failed", 6: "cancelled"}
_ACCEPTED, _IN_PROGRESS = 0, 5


class Mode(Enum):
    """PX4's flight modes, as the main and sub mode of command 176."""

    MANUAL = (1, 0)
    ALTITUDE = (2, 0)
    POSITION = (3, 0)
    TAKEOFF = (4, 2)
    HOLD = (4, 3)
    MISSION = (4, 4)
    RETURN = (4, 5)
    LAND = (4, 6)
    ACRO = (5, 0)
    OFFBOARD = (6, 0)
    STABILIZED = (7, 0)
    OTHER = (0, 0)

    def __str__(self) -> str:
        return "another mode" if self is Mode.OTHER else self.name.capitalize()


@dataclass(frozen=True, slots=True)
class AutopilotStatus:
    """What PX4 says of itself. `landed` is None unless its land detector was heard lately.

    Its odometry is finite even without any aiding, so only `has_position` says whether to believe
    it; that is None if PX4 does not tell. `is_killed` covers flight termination too.
    """

    armed: bool
    mode: Mode
    landed: bool | None
    failsafe: bool = False
    fails_checks: bool = False
    has_position: bool | None = None
    is_killed: bool = False
    land_needs_position: bool = False

    @property
    def airborne(self) -> bool:
        return self.armed and self.landed is False


@dataclass(frozen=True, slots=True)
class Acknowledgement:
    """PX4's answer to a command. Only a refusal means anything: it may follow an acceptance."""

    command: int
    result: int

    @property
    def refusal(self) -> str | None:
        if self.result in (_ACCEPTED, _IN_PROGRESS):
            return None
        return _REFUSALS.get(self.result, f"result {self.result}")


@dataclass(frozen=True, slots=True)
class AutopilotOdometry:
    """PX4's estimate, and the counter that it raises when the estimate jumps."""

    sample: OdometrySample
    reset_count: int


@dataclass(frozen=True, slots=True)
class AutopilotWarning:
    """A line that PX4 would show on a ground station."""

    text: str


# Samples are in ROS's frames, but still carry PX4's stamps.
Report = ImuSample | AutopilotOdometry | AutopilotStatus | Acknowledgement | AutopilotWarning


class Link(Protocol):
    """One autopilot. Nothing blocks, and a broken connection raises nothing."""

    def receive(self, now_ns: int) -> list[Report]:
        """What has arrived, oldest first. Also does the link's housekeeping."""

    def keep_alive(self, body_rates_flu_rad_s: Array, thrust: float) -> None:
        """Show PX4 that Offboard has a source, without disturbing the mode that is flying."""

    def send_setpoint(self, body_rates_flu_rad_s: Array, thrust: float) -> None:
        """Command rates and thrust, with one keep-alive. Only while PX4 is in Offboard."""

    def send_stop(self, height_m: float) -> bool:
        """Command no speed, at this height of PX4's own unless it is NaN. False if it cannot."""

    def send_attitude(self, orientation_xyzw: Array, thrust: float) -> bool:
        """Command an orientation in PX4's own world, and thrust. False if the link cannot."""

    def send_command(self, command: int, *parameters: float) -> None:
        """Send one MAVLink command, once."""

    def send_vision(
        self, odometry: Px4Odometry, stamps: "VisionStamps", north_aligned: bool, reset_count: int
    ) -> None:
        """Give PX4's estimator one sample of external vision."""

    def explain_silence(self, stream: str) -> str:
        """Name what is awaited for "status", "imu" or "odometry", and the likely cause."""

    def problem(self) -> str | None:
        """Why no flight should start on this link, although PX4 is heard."""

    def shortcoming(self) -> str | None:
        """Which safeguard this link lacks. It flies all the same."""


@dataclass(frozen=True, slots=True)
class VisionStamps:
    """One instant on both clocks."""

    ros_ns: int
    px4_ns: int


def request_mode(link: Link, mode: Mode) -> None:
    """Ask once. Only a later status tells whether PX4 obeyed."""
    custom_mode_enabled = 1
    link.send_command(SET_MODE, custom_mode_enabled, *mode.value)


def request_arming(link: Link, armed: bool) -> None:
    """Ask once, and never by force: PX4 refuses to disarm in the air."""
    link.send_command(ARM_OR_DISARM, float(armed))
