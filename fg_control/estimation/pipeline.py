"""The one pass of a measurement: admit, gate, fuse, judge health."""

import heapq
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from fg_control.errors import SolveError
from fg_control.estimation.events import EventLog
from fg_control.estimation.health import isolation, status
from fg_control.estimation.health.isolation import Verdict
from fg_control.estimation.health.monitor import Monitor
from fg_control.estimation.health.observability import Observability
from fg_control.estimation.initialization.initializer import Initializer
from fg_control.estimation.initialization.prior import Prior, frame_that_explains
from fg_control.estimation.inputs.factor_source import FactorChannel
from fg_control.estimation.inputs.observations import Observation
from fg_control.estimation.inputs.source import Measurement, SensorSource, Source
from fg_control.estimation.parameters import AXES
from fg_control.estimation.reports import MeasurementReport, Outcome
from fg_control.estimation.window.layout import STATE
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S, Array

_LONGEST_WAIT_NS, _MOST_WAITING = NS_PER_S, 2000
_OTHER_CLOCK_NS = 30 * NS_PER_S
# Jitter must not cost a source at the nominal spacing its state.
_SPACING_SHARE = 0.9
# A controller takes a smaller correction in its stride; a larger one is a reset.
_JUMP_M, _JUMP_RAD = 0.5, 0.3
_REWEIGHTING_ITERATIONS = 3


class Pipeline:
    """`is_published` says that somebody holds a state of this estimate, and must hear it end."""

    def __init__(
        self,
        window: Window,
        sources: Sequence[Source],
        lost_timeout_s: float,
        events: EventLog,
        on_measurement: Callable[[MeasurementReport], None] | None,
    ) -> None:
        self._window, self._history, self._sources = window, window.history, sources
        self._events, self._on_measurement = events, on_measurement
        self._channels = [channel for source in sources for channel in source.channels]
        self.monitor = Monitor(self._channels, lost_timeout_s)
        self.initializer = Initializer(window, self._channels, self.monitor.rejections, events)
        self._observability = Observability(window, self._channels)
        self._waiting: list[tuple[int, int, Measurement]] = []
        self._arrivals = count()
        self.reset_count, self.is_published = 0, False

    def add(self, measurement: Measurement) -> None:
        """Process a measurement now or, if it is a little ahead, once the IMU has got that far."""
        stamp_ns, imu_ns = measurement.stamp_ns, self._history.stamps_ns
        is_ahead = imu_ns and 0 < stamp_ns - imu_ns[-1] <= _LONGEST_WAIT_NS
        if is_ahead and measurement.parts and len(self._waiting) < _MOST_WAITING:
            heapq.heappush(self._waiting, (stamp_ns, next(self._arrivals), measurement))
        else:
            self._process(measurement)

    def catch_up(self, now_ns: int) -> None:
        while self._waiting and self._waiting[0][0] <= now_ns:
            self._process(heapq.heappop(self._waiting)[2])

    def drop_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        for _, _, measurement in sorted(waiting):
            measurement.outcome = Outcome.AHEAD
            self._report(measurement)

    def _process(self, measurement: Measurement) -> None:
        self._window.begin_update()
        try:
            if self._admit(measurement):
                prior = self.initializer.prior_for(measurement, self.monitor.has_estimate)
                if (prior := prior or self._gate(measurement)) is None:
                    self._fuse(measurement)
                else:
                    self._restart(measurement, prior)
                self._judge_health(measurement)
        except SolveError as error:
            self.give_up("failed_solves", str(error))
            measurement.outcome = Outcome.INVALID
        self._report(measurement)

    def _admit(self, measurement: Measurement) -> bool:
        """Check validity and time, and find the state that the measurement follows."""
        source, stamp_ns, window = measurement.source, measurement.stamp_ns, self._window
        stamps, imu_ns = window.stamps_ns, self._history.stamps_ns
        if not measurement.parts:
            return measurement.refuse(Outcome.INVALID, "holds nothing usable")
        if not imu_ns:
            return measurement.refuse(Outcome.INITIALIZING)
        ahead_s = (stamp_ns - imu_ns[-1]) / NS_PER_S
        if abs(stamp_ns - imu_ns[-1]) > _OTHER_CLOCK_NS:
            return measurement.refuse(
                Outcome.WRONG_CLOCK,
                f"is stamped {ahead_s:+.3f} s from the IMU, so their clocks differ: check "
                "use_sim_time, or set time_offset_s",
            )
        if ahead_s > 0:
            cause = f"is {ahead_s:.3f} s ahead of the IMU's last sample"
            return measurement.refuse(Outcome.AHEAD, cause)
        if crowding := source.crowding(measurement):
            return measurement.refuse(crowding)
        state = bisect_right(stamps, stamp_ns) - 1
        if (stamps and state < 0) or (stamps[state] if stamps else stamp_ns) < imu_ns[0]:
            if self.monitor.has_estimate:
                cause = f"is {-ahead_s:.3f} s old, from before the window"
                return measurement.refuse(Outcome.TOO_OLD, cause)
            source.take(measurement)
            return measurement.refuse(Outcome.INITIALIZING)
        if stamps:
            spacing_ns = _SPACING_SHARE * window.params.min_spacing_s * NS_PER_S
            measurement.opens_state = stamp_ns - stamps[-1] >= spacing_ns
            parts = measurement.parts
            if not measurement.opens_state and any(c.slots.is_full(state) for c, _ in parts):
                return measurement.refuse(Outcome.THINNED)
            window.seek(state, stamp_ns)
        source.take(measurement)
        return True

    def _gate(self, measurement: Measurement) -> Prior | None:
        """Sort out the parts to fuse. Returns a prior if the estimate must give way to them."""
        stamp_ns, window = measurement.stamp_ns, self._window
        rate, covariance = self._history.rate_at(stamp_ns), window.covariance()
        if self._on_measurement is not None and isinstance(measurement.source, SensorSource):
            measurement.residuals = np.full(len(AXES), math.nan)
        for part in measurement.parts:
            channel, seen = part
            if channel.frame is not None and not channel.frame.is_anchored:
                measurement.new_origin = part
                continue
            if stamp_ns < channel.anchored_ns or self.initializer.withholds(stamp_ns, *part):
                measurement.outcome = Outcome.INITIALIZING
                continue
            channel.load(seen, window.cursor, window.span, rate)
            if channel.passes_gate(seen, window.cursor, covariance, measurement.residuals):
                measurement.accepted.append(part)
                continue
            verdict = isolation.judge(channel, self._channels, stamp_ns, self.monitor.has_estimate)
            isolation.announce(verdict, channel, self._events)
            if verdict is Verdict.FOLLOW:
                if channel.is_frozen:
                    # The step may be small, but a controller would fly away on what follows it.
                    self._count_reset()
                return self.initializer.carried_over(isolation.speed_sigma(channel, stamp_ns))
            if verdict is Verdict.ANCHOR_AGAIN:
                measurement.new_origin = part
                continue
            measurement.outcome = Outcome.GATED
            if verdict is Verdict.START_OVER:
                self.stop("a false start", keep_place=True)
                break
        return None

    def _fuse(self, measurement: Measurement) -> None:
        stamp_ns, window, origin = measurement.stamp_ns, self._window, measurement.new_origin
        # A frame can only jump between two states.
        if origin is not None and window.cursor == 0 and not measurement.opens_state:
            measurement.outcome, origin = Outcome.INITIALIZING, None
        if not measurement.accepted and origin is None:
            return
        then = None if origin is None else window.predicted()
        state, rate = window.cursor, self._history.rate_at(stamp_ns)
        if measurement.opens_state:
            state = window.append(stamp_ns)
        for channel, seen in measurement.accepted:
            if measurement.opens_state:
                channel.load(seen, state, None, rate)
            channel.insert(stamp_ns, state, seen)
        if origin is not None and then is not None:
            channel, seen = origin
            assert channel.frame is not None
            value = frame_that_explains(seen, then, channel.rig, channel.frame.pivots[state])
            channel.frame.anchor(state, len(window.stamps_ns), value, seen.weighting.axes)
            channel.slots.clear(state)
            channel.anchored_ns, channel.fused_since_anchor = stamp_ns, 0
            channel.load(seen, state, None if measurement.opens_state else window.span, rate)
            channel.insert(stamp_ns, state, seen)
        is_underrated = any(channel.is_underrated for channel, _ in measurement.accepted)
        window.solve(_REWEIGHTING_ITERATIONS if is_underrated else 1)

    def _restart(self, measurement: Measurement, prior: Prior) -> None:
        """Fuse into a new window."""
        stamp_ns, prior = measurement.stamp_ns, self.initializer.anchor(prior, measurement)
        if self._window.stamps_ns:
            before, after = self._window.predicted(), prior.state
            turn_rad = np.linalg.norm((before.orientation.inverse() @ after.orientation).log())
            if np.linalg.norm(after.position - before.position) > _JUMP_M or turn_rad > _JUMP_RAD:
                self._count_reset()
        self._open(stamp_ns, prior)
        # A search has used its datum already, and may have found it an outlier.
        measurement.accepted = [
            (channel, seen)
            for channel, seen in measurement.parts
            if channel.frame is None and (channel.is_pose or not channel.is_absolute)
        ]
        measurement.outcome = Outcome.FUSED if measurement.accepted else Outcome.INITIALIZING
        for channel, seen in measurement.accepted:
            channel.load(seen, 0, None, self._history.rate_at(stamp_ns))
            channel.insert(stamp_ns, 0, seen)
        self._window.solve()

    def _judge_health(self, measurement: Measurement) -> None:
        stamp_ns, monitor, first = measurement.stamp_ns, self.monitor, measurement.parts[0][0]
        observed = [seen.weighting.axes for _, seen in measurement.accepted]
        if isinstance(first, FactorChannel) and measurement.outcome is not Outcome.INITIALIZING:
            monitor.rejections.note(first, not observed)
            checked = self._observability.add(first, stamp_ns, monitor) if observed else None
            if checked is None:
                return
            observed = [checked]
            self.initializer.check_heading(stamp_ns, self._observability.has_heading)
        for axes in observed:
            monitor.note_fused(stamp_ns, axes, self.initializer.awaits_source)

    def _report(self, measurement: Measurement) -> None:
        source, outcome, residuals = measurement.source, measurement.outcome, measurement.residuals
        counter = source.counter_names[outcome]
        self._events.counters[counter] += 1
        if measurement.cause:
            self._events.show(counter, f"{source.name}: a message {measurement.cause}.")
        if self._on_measurement is not None:
            compared = None if residuals is None or np.isnan(residuals).all() else residuals
            report = MeasurementReport(source.name, measurement.stamp_ns, outcome, compared)
            self._on_measurement(report)

    def fault(self) -> str:
        """Why the output is not fit to fly on. Empty if it is."""
        return status.fault(self.monitor, self.initializer, self._window, self.is_published)

    def set_pose(self, stamp_ns: int, pose: Observation, sigmas: Array) -> None:
        """Start again from a pose of the body that is known this well."""
        window, initializer = self._window, self.initializer
        window.begin_update()
        if window.stamps_ns:
            window.seek(len(window.stamps_ns) - 1, stamp_ns)
        prior = initializer.carried_over() if window.stamps_ns else initializer.levelled(stamp_ns)
        initializer.set_anchored(True)
        self._open(stamp_ns, replace(prior.at_pose(pose, window.body), pose_sigmas=sigmas))
        window.solve()

    def give_up(self, counter: str, cause: str) -> None:
        if self.monitor.has_estimate or counter == "failed_solves":
            self._events.fault(counter, f"The estimate is lost: {cause}.")
        self.stop(cause, keep_place=True)

    def stop(self, cause: str, keep_place: bool) -> None:
        """End the estimate. With `keep_place`, what no source measures resumes where it was."""
        window = self._window
        self._count_reset()
        if not keep_place:
            self.initializer.last_good = None
        elif self.monitor.has_estimate:
            aided = window.states[max(bisect_right(window.stamps_ns, self.monitor.aided_ns) - 1, 0)]
            if np.isfinite(aided).all():
                self.initializer.last_good = STATE.unflatten(aided.copy())
        window.clear()
        self.monitor.stop(cause)
        self.initializer.set_anchored(False)
        self._observability.forget()
        for source in self._sources:
            source.forget()

    def _open(self, stamp_ns: int, prior: Prior) -> None:
        if not self._window.stamps_ns:
            self.monitor.start(stamp_ns)
        root = prior.root_information(self._history.params)
        self._window.start(stamp_ns, STATE.flatten(prior.state), root)
        for channel in self._channels:
            channel.run_length = 0

    def _count_reset(self) -> None:
        self.reset_count += self.is_published
        self.is_published = False
