"""The way out of Offboard."""

import numpy as np

from fg_control.px4.link import (
    SET_MODE,
    Acknowledgement,
    AutopilotStatus,
    Link,
    Mode,
    request_arming,
    request_mode,
)
from fg_control.records import NS_PER_S

# Longer than PX4's default COM_OF_LOSS_T, within which it may return to Offboard by itself.
_WATCH_NS = 3 * NS_PER_S // 2
_RETRY_NS = NS_PER_S // 5
_PATIENCE_NS = 3 * NS_PER_S // 10
# After a longer silence PX4 may have left Offboard unseen, and a setpoint would call it back.
_LAST_SETPOINT_NS = NS_PER_S // 2


class HandOver:
    """Stops the rotation and asks for another mode, but only while PX4 reports Offboard.

    So it never overrules a pilot or a failsafe that has already taken the vehicle.
    """

    def __init__(
        self,
        link: Link,
        now_ns: int,
        mode: Mode,
        thrust: float,
        last_setpoint_ns: int,
        disarm: bool,
    ) -> None:
        self.mode = mode
        self._link = link
        self._thrust = thrust
        self._disarm = disarm
        self._started_ns = now_ns
        self._last_setpoint_ns = last_setpoint_ns
        self._first_request_ns: int | None = None
        self._last_request_ns: int | None = None

    def is_over(self, now_ns: int) -> bool:
        return abs(now_ns - self._started_ns) > _WATCH_NS

    def on_acknowledgement(self, acknowledgement: Acknowledgement) -> None:
        refused = acknowledgement.command == SET_MODE and acknowledgement.refusal is not None
        if refused and self._first_request_ns is not None:
            self._fall_back_to_land()

    def advance(self, status: AutopilotStatus, status_ns: int, now_ns: int) -> None:
        """Act on `status`, which was received at `status_ns`."""
        in_offboard = status.mode is Mode.OFFBOARD
        if self._first_request_ns is None:
            if in_offboard and abs(now_ns - self._last_setpoint_ns) < _LAST_SETPOINT_NS:
                for _ in range(2):  # Either link may lose a message.
                    self._link.send_setpoint(np.zeros(3), self._thrust)
        elif in_offboard and status_ns - self._first_request_ns > _PATIENCE_NS:
            self._fall_back_to_land()

        retry_due = self._last_request_ns is None or now_ns - self._last_request_ns >= _RETRY_NS
        if in_offboard and retry_due:
            if self._disarm:
                request_arming(self._link, False)
            request_mode(self._link, self.mode)
            self._last_request_ns = now_ns
            if self._first_request_ns is None:
                self._first_request_ns = now_ns

    def _fall_back_to_land(self) -> None:
        """Hold needs a position estimate; Land makes do without."""
        if self.mode is not Mode.LAND:
            self.mode, self._last_request_ns = Mode.LAND, None
