"""The kill switch on a link that does not report it."""

from fg_control.px4.link import AutopilotStatus
from fg_control.records import NS_PER_S, STANDARD_GRAVITY_M_S2, ImuSample

_FALLING_M_S2 = 0.5 * STANDARD_GRAVITY_M_S2
_FALLING_NS = NS_PER_S // 10


class KillSwitchWatch:
    """PX4's DDS topics show it only as failing pre-flight checks, as they show a low battery.

    In the air, the accelerometer tells the two apart: it finds none of the commanded thrust.
    """

    def __init__(self) -> None:
        self._falling_ns: int | None = None
        self._is_falling = False

    def on_imu(self, sample: ImuSample, should_be_supported: bool) -> None:
        if not should_be_supported or sample.specific_force_m_s2[2] > _FALLING_M_S2:
            self._falling_ns, self._is_falling = None, False
        elif self._falling_ns is None:
            self._falling_ns = sample.stamp_ns
        else:
            self._is_falling = sample.stamp_ns - self._falling_ns >= _FALLING_NS

    def is_thrown(self, status: AutopilotStatus) -> bool:
        return status.is_killed or (status.armed and status.fails_checks and self._is_falling)
