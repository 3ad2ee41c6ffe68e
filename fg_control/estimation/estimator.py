"""IMU samples and measurements in; the vehicle's state out, at the IMU's rate."""

import heapq
import logging
import math
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from fg_control.core.factors.inertial import AT_REST
from fg_control.errors import InputError, SolveError
from fg_control.estimation.events import EventLog
from fg_control.estimation.health import monitor as health
from fg_control.estimation.initialization.prior import given_pose
from fg_control.estimation.inputs.gnss import LocalPlane
from fg_control.estimation.inputs.imu_clock import ImuClock, Step
from fg_control.estimation.inputs.imu_history import ImuHistory
from fg_control.estimation.inputs.observations import Observation
from fg_control.estimation.inputs.source import Parts, Source
from fg_control.estimation.parameters import AXES, EstimatorParameters, MountingParameters
from fg_control.estimation.pipeline import Tracker
from fg_control.estimation.reports import (
    EstimatorStatus,
    MeasurementReport,
    Outcome,
    SmoothedState,
)
from fg_control.estimation.window.layout import STATE, STATE_BIASES
from fg_control.estimation.window.measurement_factors import mounting_rotation
from fg_control.estimation.window.propagation import Propagator
from fg_control.estimation.window.window import Window, rig_of
from fg_control.parameters.values import flatten, leaves
from fg_control.records import NS_PER_S, Array, GnssFix, ImuSample, OdometrySample, VehicleState

_LOGGER = logging.getLogger(__name__)
# No IMU reads more than this; such a sample is corrupt.
_MOST_RATE_RAD_S, _MOST_FORCE_M_S2 = 200.0, 4000.0
_LONGEST_WAIT_NS, _MOST_WAITING = NS_PER_S, 2000
_OTHER_CLOCK_NS = 30 * NS_PER_S


class Estimator:
    """Everything is compiled in the constructor. Bad data is counted, and never raises.

    `on_measurement` hears of every measurement once, `on_smoothed` of every state as it leaves
    the window, and `on_warning` of each kind of trouble once. `reset` and `set_pose` take effect
    at the next sample, so they may be called from those or from another thread.
    """

    def __init__(
        self,
        params: EstimatorParameters,
        on_measurement: Callable[[MeasurementReport], None] | None = None,
        on_smoothed: Callable[[SmoothedState], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
    ) -> None:
        self._params, self._on_measurement = params, on_measurement
        self._events = events = EventLog(on_warning or _LOGGER.warning)
        self._clock, self._history = ImuClock(events), ImuHistory(params.imu)
        self._window = window = Window(params)
        self._body = rig_of(MountingParameters(), params)
        self._propagator = Propagator(self._history, self._body)
        self._imu_axes = mounting_rotation(params.imu.mounting).matrix()
        self._plane = LocalPlane(params.gnss_origin)
        self._sources = {
            name: Source(name, params, window, events) for name in params.enabled_sources()
        }
        self._imu_sources = [
            source for name, source in self._sources.items() if params.sources[name].type == "imu"
        ]
        self._channels = [c for source in self._sources.values() for c in source.channels]
        on_leaving = None if on_smoothed is None else lambda k: on_smoothed(self._smoothed(k))
        self._tracker = Tracker(params, window, self._history, self._channels, events, on_leaving)
        self._waiting: list[tuple[int, int, Source, Parts]] = []
        self._arrivals = count()
        self._propagated_update = -1
        self._is_publishing = self._wants_reset = False
        self._wanted_pose: tuple[Observation, Array] | None = None
        self._why_stopped = ""
        self.reset_count = 0

    @property
    def update_count(self) -> int:
        return self._tracker.update_count

    @property
    def update_time_s(self) -> float:
        """How long the last update of the window took."""
        return self._tracker.update_time_s

    @property
    def gnss_origin(self) -> tuple[float, ...] | None:
        """Latitude, longitude and altitude of the world's origin, once there is one."""
        return self._plane.origin

    def add_imu(self, sample: ImuSample) -> VehicleState | None:
        """The state at this sample; None if it was skipped, and while there is no estimate."""
        if self._wants_reset:
            self._reset_now()
        stamp_ns = int(sample.stamp_ns)
        if not self._record(stamp_ns, sample):
            return None
        while self._waiting and self._waiting[0][0] <= stamp_ns:
            measured_ns, _, source, parts = heapq.heappop(self._waiting)
            self._fuse(measured_ns, source, parts)
        for source in self._imu_sources:
            if (orientation := source.orientation_in(sample)) is not None:
                self.add_measurement(source.name, orientation)
        tracker = self._tracker
        try:
            if self._wanted_pose is not None:
                wanted, self._wanted_pose = self._wanted_pose, None
                tracker.set_pose(stamp_ns, *wanted, self._body)
            if not self._window.stamps_ns:
                return None
            since_ns = tracker.footing.unaided_since_ns()
            if stamp_ns - since_ns > self._params.lost_timeout_s * NS_PER_S:
                # The height's source may have spoken a moment before the others fell silent too.
                is_height = stamp_ns - tracker.footing.aided_ns < (stamp_ns - since_ns) / 2
                missing = "height" if is_height else "position or velocity"
                self._give_up("times_lost", f"no {missing} was fused for too long")
                return None
            tracker.coast(stamp_ns)
            return self._propagate() if tracker.footing.is_settled else None
        except SolveError as error:
            self._give_up("failed_solves", str(error))
            return None

    def add_measurement(self, source_name: str, sample: OdometrySample | GnssFix) -> None:
        """Fuse a measurement at its own stamp, as soon as the IMU has got that far."""
        source = self._sources.get(source_name)
        if source is None:
            raise InputError(f"no source {source_name!r} is enabled, only {list(self._sources)}")
        if self._wants_reset:
            self._reset_now()
        stamp_ns, now_ns = int(sample.stamp_ns) + source.time_offset_ns, self._clock.now_ns
        parts = source.read(
            self._plane.position_of(sample) if isinstance(sample, GnssFix) else sample
        )
        if not parts:
            self._refuse(source, stamp_ns, Outcome.INVALID, "holds nothing usable")
        elif now_ns is None:
            self._report(source, stamp_ns, Outcome.INITIALIZING)
        elif abs(stamp_ns - now_ns) > _OTHER_CLOCK_NS:
            cause = (
                f"is stamped {(stamp_ns - now_ns) / NS_PER_S:+.3f} s from the IMU, so their clocks "
                "differ: check use_sim_time, or set time_offset_s"
            )
            self._refuse(source, stamp_ns, Outcome.WRONG_CLOCK, cause)
        elif stamp_ns <= now_ns:
            self._fuse(stamp_ns, source, parts)
        elif stamp_ns - now_ns <= _LONGEST_WAIT_NS and len(self._waiting) < _MOST_WAITING:
            heapq.heappush(self._waiting, (stamp_ns, next(self._arrivals), source, parts))
        else:
            cause = f"is {(stamp_ns - now_ns) / NS_PER_S:.3f} s ahead of the IMU's last sample"
            self._refuse(source, stamp_ns, Outcome.AHEAD, cause)

    def set_parameters(self, params: EstimatorParameters) -> None:
        """New noise levels hold from the next sample on, and new losses for the whole window."""
        old, new = flatten(self._params), flatten(params)
        fixed = [leaf.name for leaf in leaves(self._params) if leaf.declaration.read_only]
        changed = [name for name in fixed if new.get(name) != old[name]] + list(new.keys() - old)
        if changed:
            raise InputError(f"{min(changed)}: cannot change while the estimator runs")
        self._params = self._tracker.params = params
        self._history.params = self._window.links.params = params.imu
        for source in self._sources.values():
            source.set_parameters(params)

    def reset(self) -> None:
        """Forget the estimate, and initialize again from the measurements to come."""
        self._wants_reset, self._wanted_pose, self._is_publishing = True, None, False
        self.reset_count += 1

    def set_pose(
        self, position_world_m: Any, orientation_xyzw: Any, covariance: Any = None
    ) -> None:
        """Put the body here. Of a 6 x 6 covariance the diagonal counts. It is a reset."""
        self._wanted_pose = given_pose(position_world_m, orientation_xyzw, covariance)
        self._is_publishing = False
        self.reset_count += 1

    def window_states(self) -> list[SmoothedState]:
        """The states now in the window, oldest first."""
        size = len(self._window.stamps_ns) if self._tracker.footing.is_settled else 0
        return [self._smoothed(state) for state in range(size)]

    def flush(self) -> None:
        """At the end of a log: report the states and the measurements that are still held."""
        self._drop_waiting()
        self._tracker.stop(keep_place=True)

    def status(self) -> EstimatorStatus:
        tracker, window, now_ns = self._tracker, self._window, self._clock.now_ns
        if now_ns is not None and self._is_publishing and tracker.footing.is_settled:
            timeout_s = self._params.lost_timeout_s
            healthy, message, warnings = health.while_publishing(
                tracker.footing, self._channels, now_ns, timeout_s, window.is_determined
            )
        else:
            healthy, message, warnings = health.while_silent(
                now_ns is not None, bool(window.stamps_ns), list(self._sources), self._why_stopped
            )
        state = STATE.flatten(tracker.last_good or AT_REST)
        biases = self._biases(
            window.states[len(window.stamps_ns) - 1] if window.stamps_ns else state
        )
        return EstimatorStatus(
            healthy,
            message,
            self._events.recent() + warnings,
            dict(self._events.counters),
            biases[0],
            biases[1],
            self.update_time_s,
            self.update_count,
        )

    def _record(self, stamp_ns: int, sample: ImuSample) -> bool:
        """Put a sample into the history, unless its values or its stamp are unusable."""
        try:
            p, q, r = np.asarray(sample.angular_velocity_rad_s, dtype=float).tolist()
            x, y, z = np.asarray(sample.specific_force_m_s2, dtype=float).tolist()
            is_sane = (
                math.hypot(p, q, r) < _MOST_RATE_RAD_S and math.hypot(x, y, z) < _MOST_FORCE_M_S2
            )
        except (TypeError, ValueError):
            raise InputError(f"an IMU sample needs two vectors of 3 numbers: {sample!r}") from None
        if not is_sane:
            self._events.fault("imu.invalid", "An IMU sample is not finite, or absurdly large.")
            return False
        step = self._clock.judge(stamp_ns, self._params.imu.max_gap_s)
        if step is not Step.NEXT and step is not Step.AFTER_GAP:
            if step is Step.SKIP:
                return False
            self._stop("the IMU's stamps jumped", keep_place=step is Step.AFTER_SILENCE)
            self._drop_waiting()
            self._history.clear()
        self._events.now_ns = stamp_ns
        self._history.append(stamp_ns, [p, q, r, x, y, z], step is Step.AFTER_GAP)
        return True

    def _fuse(self, stamp_ns: int, source: Source, parts: Parts) -> None:
        outcome = source.crowding(stamp_ns)
        if outcome is not None:
            self._report(source, stamp_ns, outcome)
            return
        residuals = None if self._on_measurement is None else np.full(len(AXES), math.nan)
        try:
            outcome = self._tracker.fuse(stamp_ns, parts, residuals)
        except SolveError as error:
            self._give_up("failed_solves", str(error))
            outcome = Outcome.INVALID
        if self._tracker.has_jumped:
            self._tracker.has_jumped = False
            self._count_reset()
        if outcome is Outcome.TOO_OLD:
            age_s = (self._history.stamps_ns[-1] - stamp_ns) / NS_PER_S
            cause = f"is {age_s:.3f} s old, from before the window"
            self._refuse(source, stamp_ns, outcome, cause)
            return
        if outcome is not Outcome.THINNED:
            source.take(stamp_ns)
        self._report(source, stamp_ns, outcome, residuals)

    def _propagate(self) -> VehicleState | None:
        window = self._window
        if self._propagated_update != self._tracker.update_count:
            self._propagated_update = self._tracker.update_count
            newest = window.states[len(window.stamps_ns) - 1]
            self._propagator.set_start(window.stamps_ns[-1], newest, window.newest_covariance)
        state = self._propagator.newest(self._clock.period_ns)
        if state is None:
            raise SolveError("the propagated state was not finite")
        if self._wants_reset or self._wanted_pose is not None:
            return None
        if (fit := self._tracker.footing.heading_fit) is not None:
            fit.amend(state)
        self._is_publishing, self._why_stopped = True, ""
        return state

    def _refuse(self, source: Source, stamp_ns: int, outcome: Outcome, cause: str) -> None:
        self._events.show(source.counter_names[outcome], f"{source.name}: a message {cause}.")
        self._report(source, stamp_ns, outcome)

    def _report(
        self, source: Source, stamp_ns: int, outcome: Outcome, residuals: Array | None = None
    ) -> None:
        self._events.counters[source.counter_names[outcome]] += 1
        if self._on_measurement is not None:
            compared = None if residuals is None or np.isnan(residuals).all() else residuals
            self._on_measurement(MeasurementReport(source.name, stamp_ns, outcome, compared))

    def _drop_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        for stamp_ns, _, source, _ in sorted(waiting):
            self._report(source, stamp_ns, Outcome.AHEAD)

    def _give_up(self, counter: str, cause: str) -> None:
        if self._tracker.footing.is_settled or counter == "failed_solves":
            self._events.fault(counter, f"The estimate is lost: {cause}.")
        self._stop(cause, keep_place=True)

    def _reset_now(self) -> None:
        self._wants_reset = False
        self._stop("", keep_place=False)
        self._why_stopped = ""

    def _stop(self, cause: str, keep_place: bool) -> None:
        if self._tracker.footing.is_settled:
            self._why_stopped = cause
        self._count_reset()
        self._tracker.stop(keep_place)
        self._propagator.forget()
        for source in self._sources.values():
            source.forget()

    def _count_reset(self) -> None:
        """Only those who were given an estimate need to hear that it no longer holds."""
        self.reset_count += self._is_publishing
        self._is_publishing = False

    def _biases(self, state: Array) -> Array:
        return np.asarray(state[STATE_BIASES].reshape(2, 3) @ self._imu_axes)

    def _smoothed(self, index: int) -> SmoothedState:
        state = self._window.states[index]
        body = self._propagator.of_state(self._window.stamps_ns[index], state)
        return SmoothedState(body, *self._biases(state))
