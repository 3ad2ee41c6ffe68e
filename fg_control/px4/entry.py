"""The way into Offboard: keep-alive, mode, arming, and time for the motors to spin up."""

from collections.abc import Callable
from dataclasses import dataclass

from fg_control.px4.link import (
    ARM_OR_DISARM,
    SET_MODE,
    Acknowledgement,
    AutopilotStatus,
    Link,
    Mode,
    request_arming,
    request_mode,
)
from fg_control.records import NS_PER_S

ATTEMPTS = 4
_KEEP_ALIVE_FIRST_NS = NS_PER_S
_RETRY_NS = NS_PER_S
_SPOOL_UP_NS = NS_PER_S

_MODE_CAUSES = (
    "PX4 may not be getting the setpoints (MAV_FWDEXTSP over MAVLink, a px4_msgs that does not "
    "match the firmware over DDS), or a failsafe is active"
)
_ARMING_CAUSES = (
    "A pre-flight check fails, which a ground station or `commander check` names. Common ones: "
    "safety switch, no compass, no ground station (NAV_DLL_ACT), no radio (COM_RC_IN_MODE)"
)
_SILENCE_CAUSES = (
    "Check system_id against MAV_SYS_ID, the line towards PX4, and that px4_msgs matches the "
    "firmware (DDS on PX4 1.14 passes on no refusals, so it may also be one)"
)


@dataclass
class _Request:
    """A command that is repeated a few times, until a status shows its effect."""

    wish: str
    send: Callable[[], None]
    causes: str
    attempts: int = 0
    sent_ns: int = 0
    answered: bool = False
    refusal: str | None = None

    def pursue(self, now_ns: int) -> str | None:
        if self.attempts and now_ns - self.sent_ns < _RETRY_NS:
            return None
        if self.attempts < ATTEMPTS:
            self.attempts, self.sent_ns = self.attempts + 1, now_ns
            self.send()
            return None
        if not self.answered:
            return f"PX4 did not answer {ATTEMPTS} requests to {self.wish}. {_SILENCE_CAUSES}"
        result = self.refusal or "accepted, but not done"
        return f"PX4 refused {ATTEMPTS} requests to {self.wish} ({result}). {self.causes}"


class Entry:
    """One attempt to get the vehicle armed and in Offboard. Only statuses count as proof."""

    def __init__(self, link: Link, status: AutopilotStatus, now_ns: int) -> None:
        self.complete = False
        self.was_in_offboard = status.mode is Mode.OFFBOARD
        self.was_armed = status.armed
        self.was_airborne = status.airborne
        self._first_mode = status.mode
        self._started_ns = now_ns
        self._armed_ns: int | None = None
        self._requests = {
            SET_MODE: _Request(
                "enter Offboard", lambda: request_mode(link, Mode.OFFBOARD), _MODE_CAUSES
            ),
            ARM_OR_DISARM: _Request("arm", lambda: request_arming(link, True), _ARMING_CAUSES),
        }

    @property
    def asked_to_arm(self) -> bool:
        return self._requests[ARM_OR_DISARM].attempts > 0

    @property
    def awaits_offboard(self) -> bool:
        """PX4 has been asked for Offboard, and may be in it without having said so yet."""
        return self._requests[SET_MODE].attempts > 0 and not self.was_in_offboard

    def on_acknowledgement(self, acknowledgement: Acknowledgement) -> None:
        request = self._requests.get(acknowledgement.command)
        if request is not None:
            request.answered = True
            request.refusal = acknowledgement.refusal or request.refusal

    def on_status(self, status: AutopilotStatus) -> str | None:
        """Returns the reason if PX4 or the pilot has taken the vehicle."""
        self.was_in_offboard |= status.mode is Mode.OFFBOARD
        self.was_armed |= status.armed
        # What we armed stands on the ground, though idle thrust may fool PX4's land detector.
        self.was_airborne |= status.airborne and not self.asked_to_arm
        cause = "a failsafe" if status.failsafe else "the pilot or a ground station"
        if self.was_in_offboard and status.mode is not Mode.OFFBOARD:
            return f"PX4 left Offboard for {status.mode}, by {cause}"
        if self.was_armed and not status.armed:
            return "PX4 disarmed"
        # Over DDS, the way into Offboard can lead through a moment of OTHER.
        if status.armed and status.mode not in (self._first_mode, Mode.OFFBOARD, Mode.OTHER):
            return f"PX4 was put in {status.mode} during the start, by {cause}"
        if not self.complete and self.was_airborne and not status.airborne:
            return "PX4 stopped reporting that it is in the air during the start"
        return None

    def advance(self, now_ns: int) -> str | None:
        """Take the next step. Returns the reason if the attempt has failed."""
        if now_ns - self._started_ns < _KEEP_ALIVE_FIRST_NS:
            return None
        if not self.was_in_offboard:
            return self._requests[SET_MODE].pursue(now_ns)
        if not self.was_armed:
            return self._requests[ARM_OR_DISARM].pursue(now_ns)
        if self._armed_ns is None:
            self._armed_ns = now_ns
        self.complete = self.was_airborne or now_ns - self._armed_ns >= _SPOOL_UP_NS
        return None
