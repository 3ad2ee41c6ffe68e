"""What PX4 has last said of itself."""

from dataclasses import dataclass

from fg_control.px4.link import AutopilotOdometry, AutopilotStatus, Mode
from fg_control.records import NS_PER_S

_ODOMETRY_VALID_NS = NS_PER_S // 2
_UNKNOWN = AutopilotStatus(armed=False, mode=Mode.OTHER, landed=None)


@dataclass
class Autopilot:
    """The stamps are the times of arrival. The odometry is in PX4's own frame, jumps included."""

    status: AutopilotStatus = _UNKNOWN
    status_ns: int = 0
    odometry: AutopilotOdometry | None = None
    odometry_ns: int = 0
    is_heard: bool = True

    def recent_odometry(self, now_ns: int) -> AutopilotOdometry | None:
        return self.odometry if abs(now_ns - self.odometry_ns) <= _ODOMETRY_VALID_NS else None
