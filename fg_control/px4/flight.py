"""The flight state machine: who flies the vehicle, and what is sent to PX4."""

import numpy as np

from fg_control.px4.entry import Entry
from fg_control.px4.guard import Guard
from fg_control.px4.hand_over import HandOver
from fg_control.px4.link import Acknowledgement, AutopilotStatus, Link, Mode, request_mode
from fg_control.records import NS_PER_S, Command, FlightPhase

_STEADY_NS = NS_PER_S
_LIFT_OFF_HEIGHT_M = 0.2
_TIME_TO_BRAKE_NS = 3 * NS_PER_S
_TOUCHDOWN_NS = NS_PER_S // 2
_BLOCKED_NS = 5 * NS_PER_S
_DESCENT_STEP_M = 0.05
_SUPPORTED_SHARE = 0.8

MPC_FLIES = (FlightPhase.TAKE_OFF, FlightPhase.FLYING, FlightPhase.LANDING)


class Flight:
    """Setpoints go out only between `start` and the hand-over, each for one fresh command.

    `message` explains the phase, and `failed` says whether a fault ended the last flight.
    """

    def __init__(self, link: Link, guard: Guard) -> None:
        self.phase = FlightPhase.WAITING
        self.message = "starting"
        self.failed = False
        self.status = AutopilotStatus(armed=False, mode=Mode.OTHER, landed=None)
        self._link = link
        self._guard = guard
        self._status_ns = 0
        self._objection: str | None = "starting"
        self._objection_ns = 0
        self._entry: Entry | None = None
        self._hand_over: HandOver | None = None
        self._awaits_offboard = False
        self._setpoint_ns = self._tick_ns = 0
        self._deadline_ns = self._touchdown_ns = 0
        self._mark_height_m = 0.0

    @property
    def in_control(self) -> bool:
        return self.phase is FlightPhase.OFFBOARD or self.phase in MPC_FLIES

    @property
    def is_handing_over(self) -> bool:
        """PX4 has not confirmed that it has the vehicle, or may yet enter Offboard as asked."""
        in_offboard = self.status.mode is Mode.OFFBOARD
        return self._hand_over is not None and (in_offboard or self._awaits_offboard)

    def start(self, now_ns: int) -> str | None:
        """Begin a flight, from the ground or from the air. Returns why not, if it cannot."""
        if self.in_control:
            return f"a flight is under way ({self.phase.value})"
        if self._hand_over is not None:
            return "the last flight is still being handed over"
        objection = self._objection or self._guard.objection_to_start(now_ns)
        if objection is not None:
            return objection
        self.failed = False
        self._entry = Entry(self._link, self.status, now_ns)
        self._setpoint_ns = now_ns
        self._enter(FlightPhase.OFFBOARD, "asking PX4 for Offboard")
        return None

    def land(self, now_ns: int) -> str | None:
        """Land under the MPC, or under PX4 if it has the vehicle. Returns why not, if it cannot."""
        if self.phase is FlightPhase.FLYING:
            self._mark_height_m = self._height_m()
            self._touchdown_ns = now_ns + _TIME_TO_BRAKE_NS
            self._deadline_ns = self._touchdown_ns + _BLOCKED_NS
            self._enter(FlightPhase.LANDING, "descending")
        elif self.phase in (FlightPhase.OFFBOARD, FlightPhase.TAKE_OFF):
            self.hand_over(now_ns, "the start was called off", failed=False, mode=Mode.LAND)
            if self.status.airborne and self.status.mode is not Mode.OFFBOARD:
                request_mode(self._link, Mode.LAND)
        elif self.phase is not FlightPhase.LANDING:
            if not self.status.armed:
                return "the vehicle is not armed"
            if self._hand_over is not None:
                self._hand_over.mode = Mode.LAND
            request_mode(self._link, Mode.LAND)
        return None

    def hand_over(
        self, now_ns: int, reason: str, failed: bool = True, mode: Mode | None = None
    ) -> None:
        """End the flight, if there is one, and leave the vehicle to PX4."""
        if not self.in_control:
            return
        assert self._entry and self._guard.command and self._guard.hover_thrust
        thrust = self._guard.hover_thrust
        if self._idles:
            # Hold would lift a vehicle that PX4 takes to be in the air.
            mode = Mode.LAND if self.status.airborne else Mode.HOLD
            thrust = self._guard.safety.idle_thrust
        elif self.phase in (FlightPhase.TAKE_OFF, FlightPhase.LANDING):
            # It may be touching the ground, where hover thrust and Hold would make it hop or skid.
            # After a fault it may as well be high up, where the last thrust could let it fall.
            least = _SUPPORTED_SHARE * thrust if failed else 0.0
            thrust, mode = min(thrust, max(self._guard.command.thrust, least)), mode or Mode.LAND
        elif mode is None:
            mode = Mode[self._guard.safety.fallback.upper()]
        disarm = self._idles and self._entry.asked_to_arm
        self._hand_over = HandOver(self._link, now_ns, mode, thrust, self._setpoint_ns, disarm)
        self._hand_over.advance(self.status, self._status_ns, now_ns)
        self._awaits_offboard = self._entry.awaits_offboard
        self._entry, self.failed = None, failed
        self._enter(FlightPhase.HANDED_BACK, reason)

    def on_status(self, status: AutopilotStatus, now_ns: int) -> None:
        self.status, self._status_ns = status, now_ns
        self._awaits_offboard &= status.mode is not Mode.OFFBOARD
        if self.phase is FlightPhase.LANDING and status.landed:
            self.hand_over(now_ns, "landed", failed=False)
        elif self._entry is not None and (reason := self._entry.on_status(status)):
            self.hand_over(now_ns, reason)

    def on_acknowledgement(self, acknowledgement: Acknowledgement) -> None:
        for sequence in (self._entry, self._hand_over):
            if sequence is not None:
                sequence.on_acknowledgement(acknowledgement)

    def on_command(self, command: Command, now_ns: int) -> None:
        """Pass one command of the MPC on. Nothing else feeds the keep-alive."""
        if not self._guard.accept_command(command, now_ns) or not self.in_control:
            return
        # The hand-over is left to `tick`, which first learns who has the vehicle after a stall.
        if self._staleness(now_ns) is not None:
            return
        assert self._guard.command is not None
        rates_rad_s, thrust = self._guard.command.body_rates_rad_s, self._guard.command.thrust
        if self._idles:
            rates_rad_s, thrust = np.zeros(3), self._guard.safety.idle_thrust
        if self.status.mode is Mode.OFFBOARD:
            self._link.send_setpoint(rates_rad_s, thrust)
        else:
            self._link.keep_alive(rates_rad_s, thrust)
        self._setpoint_ns = now_ns

    def tick(self, now_ns: int, silence: str | None, objection: str | None = None) -> None:
        """Let time pass. The link's `silence` ends a flight; an `objection` only prevents one."""
        self._judge_readiness(now_ns, silence or objection)
        if self.in_control and (fault := silence or self._staleness(now_ns)):
            self.hand_over(now_ns, fault)
        self._tick_ns = now_ns
        if self.phase is FlightPhase.OFFBOARD:
            self._tick_entry(now_ns)
        elif self.phase is FlightPhase.TAKE_OFF:
            self._tick_take_off(now_ns)
        elif self.phase is FlightPhase.LANDING:
            self._tick_landing(now_ns)
        elif self._hand_over is not None:
            self._hand_over.advance(self.status, self._status_ns, now_ns)
            if self._hand_over.is_over(now_ns):
                self._hand_over = None

    @property
    def _idles(self) -> bool:
        """Only a vehicle that was on the ground all through the start gets idle thrust."""
        is_starting = self.phase is FlightPhase.OFFBOARD
        return is_starting and self._entry is not None and not self._entry.was_airborne

    def _judge_readiness(self, now_ns: int, objection: str | None) -> None:
        objection = objection or self._guard.objection_to_start(now_ns)
        if objection is None and self.status.landed is None:
            objection = "PX4 does not say whether it is in the air (EXTENDED_SYS_STATE)"
        if objection is not None:
            self._objection_ns = now_ns
        elif abs(now_ns - self._objection_ns) < _STEADY_NS:
            objection = "checking that state and command are steady"
        self._objection = objection
        if self.phase in (FlightPhase.WAITING, FlightPhase.READY):
            phase = FlightPhase.READY if objection is None else FlightPhase.WAITING
            self._enter(phase, objection or "call the service px4_bridge/start to fly")

    def _staleness(self, now_ns: int) -> str | None:
        if abs(now_ns - self._tick_ns) > self._guard.timeout_ns:
            return "the bridge lost more than safety.timeout_s: it stalled, or its clock jumped"
        staleness = self._guard.staleness(now_ns)
        if staleness is None and abs(now_ns - self._setpoint_ns) > self._guard.timeout_ns:
            return "`command` paused for longer than safety.timeout_s"
        return staleness

    def _tick_entry(self, now_ns: int) -> None:
        assert self._entry is not None
        # Up to the take-off, a node that reports an error is reason enough to stop.
        failure = self._guard.objection_to_start(now_ns) or self._entry.advance(now_ns)
        if failure is not None:
            self.hand_over(now_ns, failure)
        elif self._entry.complete and self._entry.was_airborne:
            self._enter(FlightPhase.FLYING, "took over in the air")
        elif self._entry.complete:
            self._mark_height_m = self._height_m()
            self._deadline_ns = now_ns + round(self._guard.safety.take_off_timeout_s * NS_PER_S)
            self._enter(FlightPhase.TAKE_OFF, "armed in Offboard")

    def _tick_take_off(self, now_ns: int) -> None:
        if self._height_m() - self._mark_height_m > _LIFT_OFF_HEIGHT_M:
            self._enter(FlightPhase.FLYING, "in the air")
        elif now_ns > self._deadline_ns:
            self.hand_over(
                now_ns,
                "no lift-off within safety.take_off_timeout_s: check the propellers, the mpc's "
                f"hover thrust, and that the reference climbs more than {_LIFT_OFF_HEIGHT_M} m",
            )

    def _tick_landing(self, now_ns: int) -> None:
        """Touchdown is judged by thrust: on the ground, an estimated height may go on sinking."""
        assert self._guard.command and self._guard.hover_thrust
        if self._guard.command.thrust > _SUPPORTED_SHARE * self._guard.hover_thrust:
            self._touchdown_ns = max(self._touchdown_ns, now_ns + _TOUCHDOWN_NS)
        if self._height_m() < self._mark_height_m - _DESCENT_STEP_M:
            self._mark_height_m, self._deadline_ns = self._height_m(), now_ns + _BLOCKED_NS
        if now_ns > self._touchdown_ns:
            self.hand_over(now_ns, "touched down; PX4 finishes the landing", failed=False)
        elif now_ns > self._deadline_ns:
            reason = "the descent has stopped in the air: is there an obstacle below?"
            self.hand_over(now_ns, reason, mode=Mode.HOLD)

    def _height_m(self) -> float:
        assert self._guard.state is not None
        return float(self._guard.state.position_world_m[2])

    def _enter(self, phase: FlightPhase, message: str) -> None:
        self.phase, self.message = phase, message
