"""Everything that the `px4_bridge` node does, free of ROS."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fg_control.px4.clock import ClockMap, SharedClock, Timeline
from fg_control.px4.flight import Flight
from fg_control.px4.frames import px4_odometry_from_state
from fg_control.px4.guard import Guard
from fg_control.px4.link import (
    Acknowledgement,
    AutopilotOdometry,
    AutopilotStatus,
    AutopilotWarning,
    Link,
    VisionStamps,
)
from fg_control.px4.odometry import OdometryConditioner
from fg_control.px4.parameters import BridgeParameters
from fg_control.records import NS_PER_S, FlightPhase, ImuSample, OdometrySample, VehicleState

_SILENCE_NS = {"status": 5 * NS_PER_S // 2, "imu": NS_PER_S // 2, "odometry": NS_PER_S}
_RATE_TOLERANCE = 0.03
_CLOCK_WARNING_NS = 10 * NS_PER_S
# After that PX4 is asked all the same: Offboard needs less than the mode that it boots in.
_CHECKS_PATIENCE_NS = 30 * NS_PER_S
_NO_POSITION = "PX4 has no position (no GNSS fix, or EKF2 fuses no source of one)"
_CLOCK_REMEDY = (
    "With a simulator, set use_sim_time on every node, UXRCE_DDS_SYNCT = 0 on PX4, and "
    "publish_clock if nothing else publishes /clock"
)


@dataclass
class Received:
    """What one poll brought, in ROS's frames and time."""

    imu: list[ImuSample] = field(default_factory=list)
    odometry: list[OdometrySample] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class BridgeStatus:
    """The bridge's diagnostics. `level` is "ok", "warn" or "error"."""

    level: str
    message: str
    values: dict[str, object]


class Bridge:
    """Joins a link, the clocks and the flight state machine. One thread at a time may call it."""

    def __init__(self, parameters: BridgeParameters, link: Link, on_sim_time: bool = False) -> None:
        self.guard = Guard(parameters.safety)
        self.flight = Flight(link, self.guard)
        self._parameters = parameters
        self._link = link
        self._timeline = Timeline()
        self._clock_map = ClockMap()
        self._shared_clock = SharedClock()
        self._on_sim_time = on_sim_time
        self._first_status_ns = 0
        self._odometry = OdometryConditioner()
        self._heard_ns: dict[str, int] = {}
        self._has_polled = False
        self._imu_stamp_ns = 0
        self._jumps = (0, 0)
        self._jump_ns: int | None = None
        self._estimator_resets: int | None = None
        self._vision_ns = 0
        self._landing_cause: str | None = None
        self._may_auto_start = parameters.auto_start

    def set_parameters(self, parameters: BridgeParameters) -> None:
        self._parameters, self.guard.safety = parameters, parameters.safety

    def now_ns(self, ros_now_ns: int) -> int:
        """The time that all other methods take: PX4's own, if this bridge is what publishes it."""
        return self._timeline.now_ns if self._parameters.publish_clock else ros_now_ns

    def poll(self, ros_now_ns: int) -> Received:
        """Read the link and let the flight advance. Call it every few milliseconds."""
        received = Received()
        arrival_ns = time.monotonic_ns() if self._parameters.publish_clock else ros_now_ns
        for report in self._link.receive(self.now_ns(ros_now_ns)):
            now_ns = self.now_ns(ros_now_ns)
            if isinstance(report, ImuSample):
                # What queued up during start-up would give the clocks a bad first offset.
                for sample in self._take_imu(report, arrival_ns) if self._has_polled else ():
                    received.imu.append(sample)
                    self.flight.on_imu(sample, self.now_ns(ros_now_ns))
            elif isinstance(report, AutopilotOdometry):
                received.odometry += self._take_odometry(report, now_ns)
            elif isinstance(report, AutopilotStatus):
                self._heard_ns["status"] = now_ns
                self._first_status_ns = self._first_status_ns or now_ns
                self.flight.on_status(report, now_ns)
            elif isinstance(report, Acknowledgement):
                self.flight.on_acknowledgement(report)
            elif isinstance(report, AutopilotWarning):
                received.warnings.append(report.text)

        self._has_polled = True
        now_ns = self.now_ns(ros_now_ns)
        if self._has_lost_position:
            self.flight.hand_over(now_ns, _NO_POSITION)
        if not self.flight.failed:
            self._landing_cause = None
        silence = self._silence("status", now_ns) or self._silence("imu", now_ns)
        self.flight.tick(now_ns, silence, self._objection(now_ns))
        if self._may_auto_start and self.flight.phase is not FlightPhase.WAITING:
            self._may_auto_start = self.flight.phase is FlightPhase.READY
            if self._may_auto_start:
                self.flight.start(now_ns)
        return received

    def on_state(self, state: VehicleState, now_ns: int) -> None:
        """Take the estimator's output, and pass it on as external vision if so configured."""
        vision = self._parameters.external_vision
        usable = self.guard.accept_state(state, now_ns)
        due = abs(state.stamp_ns - self._vision_ns) * vision.rate_hz >= 0.95 * NS_PER_S
        if usable and vision.send and due and "imu" in self._heard_ns:
            self._vision_ns = state.stamp_ns
            px4_ns = self._timeline.px4_stamp_ns(self._imu_stamp_ns - state.stamp_ns)
            self._link.send_vision(
                px4_odometry_from_state(state),
                VisionStamps(state.stamp_ns, px4_ns),
                vision.north_aligned,
                (self._estimator_resets or 0) % 256,
            )

    def on_estimator_resets(self, count: int, now_ns: int) -> None:
        """After a reset the state may lie anywhere, so the MPC must not go on flying by it."""
        # A first count of 0 is no news. Any later message is: a restarted node counts from 0 again.
        if count or self._estimator_resets is not None:
            self.flight.hand_over(now_ns, "the estimator was reset")
        self._estimator_resets = count

    def on_failsafe(self, text: str, now_ns: int) -> None:
        """The mpc's verdict: nothing, `land: <cause>` or `hand_over: <cause>`.

        It ends a flight of ours, and leaves alone a vehicle that PX4 or the pilot has.
        """
        action, _, cause = (part.strip() for part in text.partition(":"))
        self.guard.failsafe = text.strip() or None
        if self.guard.failsafe is None or not self.flight.in_control:
            return
        if action == "land":
            self.flight.land(now_ns)
            self.flight.failed, self._landing_cause = True, f"The mpc asked to land: {cause}"
        else:
            cause = cause if action == "hand_over" else text
            self.flight.hand_over(now_ns, f"the mpc asked for a hand-over: {cause}")

    def status(self, now_ns: int) -> BridgeStatus:
        flight = self.flight
        errors = list(filter(None, [self._landing_cause, flight.land_refusal]))
        warnings = list(filter(None, self._warnings(now_ns)))
        message = ". ".join([f"{flight.phase.value}: {flight.message}", *errors, *warnings])
        level = "warn" if warnings or flight.phase is FlightPhase.WAITING else "ok"
        rate = 1.0 if self._shared_clock.is_shared else self._clock_map.rate
        values: dict[str, object] = {
            "phase": flight.phase.value,
            "failed": flight.failed,
            "armed": flight.status.armed,
            "px4_mode": flight.status.mode.name.lower(),
            "px4_has_position": flight.status.has_position,
            "failsafe": self.guard.failsafe or "",
            "stalls": flight.stalls.count,
            "hover_thrust": self.guard.hover_thrust,
            "rejected_commands": self.guard.rejected_count,
            "clipped_commands": self.guard.clipped_count,
            "px4_clock_rate": round(rate, 3),
            "px4_clock_steps": self._timeline.step_count,
            "px4_odometry_jumps": self._odometry.absorbed_count,
        }
        return BridgeStatus("error" if flight.failed or errors else level, message, values)

    def clock_warning(self, now_ns: int) -> str | None:
        """What is wrong between the two clocks, if anything."""
        if self._shared_clock.is_shared:
            return None
        if abs(self._clock_map.rate - 1.0) > _RATE_TOLERANCE:
            return f"PX4's clock and ROS time run at different rates. {_CLOCK_REMEDY}"
        if self._jump_ns is not None and abs(now_ns - self._jump_ns) < _CLOCK_WARNING_NS:
            return f"PX4's clock stepped against ROS time. {_CLOCK_REMEDY}"
        return None

    @property
    def _has_lost_position(self) -> bool:
        """Only a flight on PX4's odometry depends on it."""
        return self._parameters.odometry.publish and self.flight.status.has_position is False

    def _warnings(self, now_ns: int) -> Iterator[str | None]:
        yield self.clock_warning(now_ns)
        if self.flight.phase is FlightPhase.READY or self.flight.in_control:
            yield self.flight.stalls.warning(now_ns)
            yield self._link.shortcoming()
            if self.flight.status.has_position is False:
                yield f"{_NO_POSITION}, so a hand-over cannot brake or hold"

    def _take_imu(self, sample: ImuSample, arrival_ns: int) -> list[ImuSample]:
        # Simulated time is 0 until the first message on /clock.
        if arrival_ns == 0 or not self._timeline.advance(sample.stamp_ns, arrival_ns):
            return []
        if self._parameters.publish_clock:
            self._imu_stamp_ns = self._timeline.now_ns
        elif self._on_sim_time and self._shared_clock.observe(sample.stamp_ns, arrival_ns):
            self._imu_stamp_ns = sample.stamp_ns
        else:
            self._imu_stamp_ns = self._clock_map.to_ros(self._timeline.now_ns, arrival_ns)
        now_ns = self._heard_ns["imu"] = self.now_ns(arrival_ns)
        jumps = (self._timeline.step_count, self._clock_map.jump_count)
        if jumps != self._jumps:
            self._jumps, self._jump_ns = jumps, now_ns
        finite = np.isfinite(sample.angular_velocity_rad_s + sample.specific_force_m_s2).all()
        return [replace(sample, stamp_ns=self._imu_stamp_ns)] if finite else []

    def _take_odometry(self, report: AutopilotOdometry, now_ns: int) -> list[OdometrySample]:
        self.flight.autopilot.odometry, self.flight.autopilot.odometry_ns = report, now_ns
        age_ns = self._timeline.age_ns(report.sample.stamp_ns)
        if age_ns is None or not self._parameters.odometry.publish:
            return []
        self._heard_ns["odometry"] = now_ns
        sample = self._odometry.condition(
            replace(report.sample, stamp_ns=self._imu_stamp_ns - age_ns),
            report.reset_count,
            self.flight.status.armed or self.flight.in_control,
            self._parameters.odometry.max_position_std_m,
        )
        return [] if sample is None or self._has_lost_position else [sample]

    def _silence(self, stream: str, now_ns: int) -> str | None:
        heard_ns = self._heard_ns.get(stream)
        if heard_ns is not None and abs(now_ns - heard_ns) <= _SILENCE_NS[stream]:
            return None
        return self._link.explain_silence(stream)

    def _objection(self, now_ns: int) -> str | None:
        objection = self._link.problem()
        is_early = now_ns - self._first_status_ns < _CHECKS_PATIENCE_NS
        if self._has_lost_position:
            return objection or _NO_POSITION
        if self._may_auto_start and is_early and self.flight.status.fails_checks:
            return objection or "PX4's pre-flight checks do not pass yet"
        if objection is None and self._parameters.odometry.publish:
            return self._silence("odometry", now_ns) or self._odometry.withheld_because
        return objection
