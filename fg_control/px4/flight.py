"""The flight state machine: who flies the vehicle, and what is sent to PX4."""

from dataclasses import replace

import numpy as np

from fg_control.px4.autopilot import Autopilot
from fg_control.px4.entry import Entry
from fg_control.px4.guard import Guard
from fg_control.px4.hand_over import LONGEST_ABSENCE_NS, Departure, HandOver, ModeRequest
from fg_control.px4.kill_switch import KillSwitchWatch
from fg_control.px4.link import Acknowledgement, AutopilotStatus, Link, Mode
from fg_control.px4.stalls import Stalls
from fg_control.px4.steering import Steering
from fg_control.records import NS_PER_S, Command, FlightPhase, ImuSample

_STEADY_NS = NS_PER_S
_LIFT_OFF_HEIGHT_M = 0.2
_TIME_TO_BRAKE_NS = 3 * NS_PER_S
_TOUCHDOWN_NS = NS_PER_S // 2
_BLOCKED_NS = 5 * NS_PER_S
_DESCENT_STEP_M = 0.05
_SUPPORTED_SHARE = 0.8
# A landing vehicle that moves sideways faster than this has not touched the ground.
_ALOFT_M_S = 0.5
_KILLED = "PX4's kill switch is thrown, or it has terminated the flight"
_LAND_NEEDS_POSITION = "before 1.16, PX4 cannot land without a position: take over with the sticks"

MPC_FLIES = (FlightPhase.TAKE_OFF, FlightPhase.FLYING, FlightPhase.LANDING)


class Flight:
    """Setpoints go out only from `start` to the end of the hand-over; rates, once per command.

    `message` explains the phase, and `failed` says whether a fault ended the last flight.
    """

    def __init__(self, link: Link, guard: Guard) -> None:
        self.phase = FlightPhase.WAITING
        self.message = "starting"
        self.failed = False
        self.land_refusal: str | None = None
        self.autopilot = Autopilot()
        self.stalls = Stalls()
        self._link = link
        self._guard = guard
        self._steering = Steering(link, self.autopilot, 0)
        self._kill_switch = KillSwitchWatch()
        self._objection: str | None = "starting"
        self._objection_ns = 0
        self._entry: Entry | None = None
        self._request: ModeRequest | None = None
        self._awaits_offboard = False
        self._tick_ns = 0
        self._deadline_ns = self._touchdown_ns = 0
        self._mark_height_m = 0.0

    @property
    def status(self) -> AutopilotStatus:
        return self.autopilot.status

    @property
    def in_control(self) -> bool:
        return self.phase is FlightPhase.OFFBOARD or self.phase in MPC_FLIES

    @property
    def is_handing_over(self) -> bool:
        """PX4 has not confirmed that it has the vehicle, or may yet enter Offboard as asked."""
        in_offboard = self.status.mode is Mode.OFFBOARD
        return self._request is not None and (in_offboard or self._awaits_offboard)

    def start(self, now_ns: int) -> str | None:
        """Begin a flight, from the ground or from the air. Returns why not, if it cannot."""
        if self.in_control:
            return f"a flight is under way ({self.phase.value})"
        if self._request is not None:
            return "the last flight is still being handed over"
        objection = self._objection or self._guard.objection_to_start(now_ns)
        if objection is not None:
            return objection
        self.failed, self.land_refusal = False, None
        self._entry = Entry(self._link, self.status, now_ns)
        self._steering = Steering(self._link, self.autopilot, now_ns)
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
            return self._ask_px4_to_land(now_ns) if self.status.airborne else None
        elif self.phase is not FlightPhase.LANDING:
            return (
                self._ask_px4_to_land(now_ns) if self.status.armed else "the vehicle is not armed"
            )
        return None

    def hand_over(
        self, now_ns: int, reason: str, failed: bool = True, mode: Mode | None = None
    ) -> None:
        """End the flight, if there is one, and leave the vehicle to PX4."""
        if not self.in_control:
            return
        assert self._entry is not None
        departure = self._departure(failed, mode)
        self._request = HandOver(
            self._link, self.autopilot, self._steering, departure, self._tick_ns
        )
        self._request.advance(now_ns)
        self._awaits_offboard = self._entry.awaits_offboard
        self._entry = None
        self.failed |= failed
        self.stalls.end()
        self._enter(FlightPhase.HANDED_BACK, reason)

    def on_status(self, status: AutopilotStatus, now_ns: int) -> None:
        self.autopilot.status, self.autopilot.status_ns = status, now_ns
        self._awaits_offboard &= status.mode is not Mode.OFFBOARD
        if status.mode is Mode.LAND or not status.armed:
            self.land_refusal = None
        if self._entry is None:
            return
        if status.is_killed:
            self.hand_over(now_ns, _KILLED)
        elif self.phase is FlightPhase.LANDING and status.landed:
            self.hand_over(now_ns, "landed", failed=False)
        elif reason := self._entry.on_status(status):
            self.hand_over(now_ns, reason)
        elif status.armed and status.fails_checks and self._has_yet_to_lift_off:
            self.hand_over(now_ns, "PX4's pre-flight checks fail again: is the kill switch thrown?")

    def on_imu(self, sample: ImuSample, now_ns: int) -> None:
        is_flown = self.phase in MPC_FLIES or self._steering.is_braking
        self._kill_switch.on_imu(sample, is_flown and self._commands_support())
        if self._kill_switch.is_thrown(self.status) and not self.status.is_killed:
            self.on_status(replace(self.status, is_killed=True), now_ns)

    def on_acknowledgement(self, acknowledgement: Acknowledgement) -> None:
        for sequence in (self._entry, self._request):
            if sequence is not None:
                sequence.on_acknowledgement(acknowledgement)

    def on_command(self, command: Command, now_ns: int) -> None:
        """Pass one command of the MPC on."""
        if not self._guard.accept_command(command, now_ns) or not self.in_control:
            return
        # A stall is left to `tick`, which first learns who has the vehicle.
        if not self.stalls.is_under_way and self._staleness(now_ns) is None:
            self._send_command(now_ns)

    def tick(self, now_ns: int, silence: str | None, objection: str | None = None) -> None:
        """Let time pass. The link's `silence` ends a flight; an `objection` only prevents one."""
        self.autopilot.is_heard = silence is None
        self._judge_readiness(now_ns, silence or objection)
        if self.in_control and (fault := silence or self._watch_for_stalls(now_ns)):
            self.hand_over(now_ns, fault)
        self._tick_ns = now_ns
        if self.phase is FlightPhase.OFFBOARD:
            self._tick_entry(now_ns)
        elif self.phase is FlightPhase.TAKE_OFF:
            self._tick_take_off(now_ns)
        elif self.phase is FlightPhase.LANDING:
            self._tick_landing(now_ns)
        elif self._request is not None:
            self._tick_request(self._request, now_ns)

    @property
    def _idles(self) -> bool:
        """Only a vehicle that was on the ground all through the start gets idle thrust."""
        is_starting = self.phase is FlightPhase.OFFBOARD
        return is_starting and self._entry is not None and not self._entry.was_airborne

    @property
    def _has_yet_to_lift_off(self) -> bool:
        return self._idles or self.phase is FlightPhase.TAKE_OFF

    def _commands_support(self) -> bool:
        assert self._guard.command and self._guard.hover_thrust
        return self._guard.command.thrust > _SUPPORTED_SHARE * self._guard.hover_thrust

    def _send_command(self, now_ns: int) -> None:
        assert self._guard.command is not None
        rates_rad_s, thrust = self._guard.command.body_rates_rad_s, self._guard.command.thrust
        if self._idles:
            rates_rad_s, thrust = np.zeros(3), self._guard.safety.idle_thrust
        if self.status.mode is Mode.OFFBOARD:
            self._steering.follow(rates_rad_s, thrust, now_ns)
        else:
            self._steering.keep_alive(rates_rad_s, thrust, now_ns)

    def _departure(self, failed: bool, mode: Mode | None) -> Departure:
        guard = self._guard
        assert self._entry and guard.state and guard.command and guard.hover_thrust
        if self._idles:
            # Hold would lift a vehicle that PX4 takes to be in the air.
            mode = Mode.LAND if self.status.airborne else Mode.HOLD
            return Departure(mode, guard.safety.idle_thrust, disarms=self._entry.asked_to_arm)
        if self.status.is_killed:
            # When the switch is released, Hold would lift a fallen vehicle back to its height.
            return Departure(Mode.LAND, None)
        is_landing = self.phase is FlightPhase.LANDING
        is_moving = failed and np.hypot(*guard.state.velocity_world_m_s[:2]) > _ALOFT_M_S
        if self.phase is FlightPhase.TAKE_OFF or (is_landing and not is_moving):
            # It may be touching the ground, where hover thrust and Hold would make it hop or skid.
            # After a fault it may as well be high up, where the last thrust could let it fall.
            least = _SUPPORTED_SHARE * guard.hover_thrust if failed else 0.0
            thrust = min(guard.hover_thrust, max(guard.command.thrust, least))
            return Departure(mode or Mode.LAND, thrust)
        usual = Mode.LAND if is_landing else Mode[guard.safety.fallback.upper()]
        return Departure(mode or usual, guard.hover_thrust, brakes=True)

    def _ask_px4_to_land(self, now_ns: int) -> str | None:
        mode = self.status.mode
        if self._request is not None:
            self._request.land_instead()
        if mode is not Mode.LAND and (self._request is None or mode is not Mode.OFFBOARD):
            self._request = ModeRequest(self._link, self.autopilot, now_ns, mode, Mode.LAND)
            self._request.advance(now_ns)
        return _LAND_NEEDS_POSITION if self._cannot_land else None

    @property
    def _cannot_land(self) -> bool:
        return self.status.land_needs_position and self.status.has_position is False

    def _judge_readiness(self, now_ns: int, objection: str | None) -> None:
        objection = objection or self._guard.objection_to_start(now_ns)
        if objection is None and self.status.is_killed:
            objection = _KILLED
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
        if staleness is None and abs(now_ns - self._steering.sent_ns) > self._guard.timeout_ns:
            return "`command` paused for longer than safety.timeout_s"
        return staleness

    def _watch_for_stalls(self, now_ns: int) -> str | None:
        """Let PX4 brake while the commands stall. Returns the reason if the flight must end."""
        cause, guard = self._staleness(now_ns), self._guard
        if not self.stalls.is_under_way:
            if cause is None or self.phase is not FlightPhase.FLYING:
                return cause
            self.stalls.begin(cause, self._steering.sent_ns)
        if cause and not 0 <= now_ns - self._tick_ns <= LONGEST_ABSENCE_NS:
            return cause
        if objection := self.stalls.objection(cause, guard.safety.max_stall_s, now_ns):
            return objection
        if guard.staleness(now_ns) is None:
            self.stalls.end()
            self._send_command(now_ns)
        else:
            assert guard.hover_thrust is not None
            self._steering.brake(guard.hover_thrust, now_ns)
        return None

    def _tick_request(self, request: ModeRequest, now_ns: int) -> None:
        request.advance(now_ns)
        if request.is_refused and self.status.armed and self.status.mode is not Mode.LAND:
            cause = f" ({_LAND_NEEDS_POSITION})" if self._cannot_land else ""
            self.land_refusal = f"PX4 refuses Land{cause}"
        if request.is_over(now_ns):
            self._request = None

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
        if self._commands_support():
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
