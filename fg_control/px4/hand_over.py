"""The way out of Offboard, and any other request for a mode that flies by itself."""

from dataclasses import dataclass

from fg_control.px4.autopilot import Autopilot
from fg_control.px4.link import SET_MODE, Acknowledgement, Link, Mode, request_arming, request_mode
from fg_control.px4.steering import Steering
from fg_control.records import NS_PER_S

# Longer than PX4's default COM_OF_LOSS_T, within which it may return to Offboard by itself.
_WATCH_NS = 3 * NS_PER_S // 2
_RETRY_NS = NS_PER_S // 5
_PATIENCE_NS = 3 * NS_PER_S // 10
# After a longer silence PX4 may have left Offboard unseen, and a setpoint would call it back.
_LAST_SETPOINT_NS = NS_PER_S // 2
# The same goes for a longer stall of the bridge, until PX4 has had a round trip's time to speak.
LONGEST_ABSENCE_NS = NS_PER_S // 4
_LISTENING_NS = 3 * NS_PER_S // 50


class ModeRequest:
    """Asks for `mode`, but only while PX4 is in the mode that it is to leave.

    So it never overrules a pilot or a failsafe that has taken the vehicle meanwhile.
    """

    def __init__(
        self, link: Link, autopilot: Autopilot, now_ns: int, leaving: Mode, mode: Mode
    ) -> None:
        self.mode = mode
        self.is_refused = False
        self._link = link
        self._autopilot = autopilot
        self._leaving = leaving
        self._started_ns = now_ns
        self._first_request_ns: int | None = None
        self._last_request_ns: int | None = None

    def is_over(self, now_ns: int) -> bool:
        return abs(now_ns - self._started_ns) > _WATCH_NS

    def land_instead(self) -> None:
        self.mode, self._first_request_ns, self._last_request_ns = Mode.LAND, None, None

    def on_acknowledgement(self, acknowledgement: Acknowledgement) -> None:
        refused = acknowledgement.command == SET_MODE and acknowledgement.refusal is not None
        if refused and self._first_request_ns is not None:
            self._on_refusal()

    def advance(self, now_ns: int) -> None:
        if self._autopilot.status.mode is not self._leaving:
            return
        first_ns = self._first_request_ns
        if first_ns is not None and self._autopilot.status_ns - first_ns > _PATIENCE_NS:
            self._on_refusal()
        if self._last_request_ns is None or now_ns - self._last_request_ns >= _RETRY_NS:
            self._ask(now_ns)
            self._last_request_ns = now_ns
            if self._first_request_ns is None:
                self._first_request_ns = now_ns

    def _ask(self, now_ns: int) -> None:
        request_mode(self._link, self.mode)

    def _on_refusal(self) -> None:
        """Hold needs a global position. Land needs a local one, and from PX4 1.16 on none."""
        self.is_refused = self.mode is Mode.LAND
        if not self.is_refused:
            self.land_instead()


@dataclass(frozen=True)
class Departure:
    """How to leave Offboard. Without a `thrust`, no more setpoints are sent."""

    mode: Mode
    thrust: float | None
    brakes: bool = False
    disarms: bool = False


class HandOver(ModeRequest):
    """Brakes the vehicle, or near the ground only stops its rotation, and then asks for a mode."""

    def __init__(
        self,
        link: Link,
        autopilot: Autopilot,
        steering: Steering,
        departure: Departure,
        last_tick_ns: int,
    ) -> None:
        super().__init__(link, autopilot, last_tick_ns, Mode.OFFBOARD, departure.mode)
        self.is_braking = departure.brakes
        self._steering = steering
        self._thrust = departure.thrust
        self._disarms = departure.disarms
        self._tick_ns = last_tick_ns
        self._woken_ns: int | None = None
        self._braked_ns: int | None = None

    def advance(self, now_ns: int) -> None:
        if abs(now_ns - self._tick_ns) > LONGEST_ABSENCE_NS:
            self._woken_ns = self._started_ns = now_ns
        self._tick_ns = now_ns
        if self._woken_ns is not None and now_ns - self._woken_ns < _LISTENING_NS:
            return
        if self.is_braking:
            self._started_ns = now_ns
            self.is_braking = self._brake(now_ns)
        if not self.is_braking:
            super().advance(now_ns)

    def _brake(self, now_ns: int) -> bool:
        """Whether to go on."""
        assert self._thrust is not None
        autopilot, status = self._autopilot, self._autopilot.status
        if status.is_killed:
            self.mode, self._thrust = Mode.LAND, None
            return False
        if status.mode is not Mode.OFFBOARD or not status.armed:
            return False
        if autopilot.is_heard or self._is_surely_in_offboard(now_ns):
            self._steering.brake(self._thrust, now_ns)
        if self._braked_ns is None and self._steering.has_braked(now_ns):
            self._braked_ns = now_ns
        # The request waits for a new status, which leaves the pilot the least time to be overruled.
        return autopilot.is_heard and (
            self._braked_ns is None
            or (self._steering.is_braking and autopilot.status_ns < self._braked_ns)
        )

    def _ask(self, now_ns: int) -> None:
        if self._thrust is not None and self._is_surely_in_offboard(now_ns):
            self._steering.stop_turning(self._thrust)
        self._thrust = None
        if self._disarms:
            request_arming(self._link, False)
        if self._autopilot.status.airborne and self._autopilot.status.has_position is False:
            self.mode = Mode.LAND
        super()._ask(now_ns)

    def _is_surely_in_offboard(self, now_ns: int) -> bool:
        return abs(now_ns - self._steering.sent_ns) < _LAST_SETPOINT_NS
