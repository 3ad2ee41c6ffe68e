"""IMU samples and measurements in; the vehicle's state out, at the IMU's rate."""

import logging
import math
from collections.abc import Callable
from typing import Any

from fg_control.core.factors.inertial import AT_REST
from fg_control.errors import InputError, SolveError
from fg_control.estimation.events import EventLog
from fg_control.estimation.initialization.prior import given_pose
from fg_control.estimation.inputs.gnss import LocalPlane
from fg_control.estimation.inputs.imu_clock import ImuClock, Step
from fg_control.estimation.inputs.imu_history import ImuHistory
from fg_control.estimation.inputs.observations import Observation
from fg_control.estimation.inputs.source import Source
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.estimation.pipeline import Pipeline
from fg_control.estimation.reports import EstimatorStatus, MeasurementReport, SmoothedState
from fg_control.estimation.window.layout import STATE
from fg_control.estimation.window.propagation import Propagator
from fg_control.estimation.window.window import Window
from fg_control.parameters.values import flatten, leaves
from fg_control.records import Array, GnssFix, ImuSample, OdometrySample, VehicleState

_LOGGER = logging.getLogger(__name__)
# No IMU reads more than this; such a sample is corrupt.
_MOST_RATE_RAD_S, _MOST_FORCE_M_S2 = 200.0, 4000.0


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
        self._params, self._on_smoothed = params, on_smoothed
        self._events = events = EventLog(on_warning or _LOGGER.warning)
        self._clock, self._history = ImuClock(events), ImuHistory(params.imu)
        self.window = window = Window(params, self._history, self._on_leaving)
        self._propagator = Propagator(window)
        self.plane = LocalPlane(params.gnss_origin)
        self._sources = {n: Source(n, params, window, events) for n in params.enabled_sources()}
        self._imu_sources = [s for n, s in self._sources.items() if params.sources[n].type == "imu"]
        self._pipeline = Pipeline(window, list(self._sources.values()), events, on_measurement)
        self._monitor, self._initializer = self._pipeline.monitor, self._pipeline.initializer
        self._wants_reset = False
        self._wanted_pose: tuple[Observation, Array] | None = None

    @property
    def reset_count(self) -> int:
        return self._pipeline.reset_count

    def add_imu(self, sample: ImuSample) -> VehicleState | None:
        """The state at this sample; None if it was skipped, and while there is no estimate."""
        self._reset_if_wanted()
        if not self._record(sample):
            return None
        now_ns, pipeline = sample.stamp_ns, self._pipeline
        pipeline.catch_up(now_ns)
        for source in self._imu_sources:
            if (orientation := source.orientation_in(sample)) is not None:
                pipeline.add(source.read(orientation))
        try:
            if self._wanted_pose is not None:
                wanted, self._wanted_pose = self._wanted_pose, None
                pipeline.set_pose(now_ns, *wanted)
            if not self.window.stamps_ns:
                return None
            if cause := self._monitor.check_aiding(now_ns, self._params.lost_timeout_s):
                pipeline.give_up("times_lost", cause)
                return None
            self.window.coast(now_ns)
            if not self._monitor.has_estimate:
                return None
            state = self._propagator.newest(self._clock.period_ns)
        except SolveError as error:
            pipeline.give_up("failed_solves", str(error))
            return None
        if self._wants_reset or self._wanted_pose is not None:
            return None
        if (fit := self._initializer.heading_fit) is not None:
            fit.amend(state)
        pipeline.is_published = True
        return state

    def add_measurement(self, source_name: str, sample: OdometrySample | GnssFix) -> None:
        """Fuse a measurement at its own stamp, as soon as the IMU has got that far."""
        source = self._sources.get(source_name)
        if source is None:
            raise InputError(f"no source {source_name!r} is enabled, only {list(self._sources)}")
        self._reset_if_wanted()
        if isinstance(sample, GnssFix):
            sample = self.plane.position_of(sample)
        self._pipeline.add(source.read(sample))

    def set_parameters(self, params: EstimatorParameters) -> None:
        """New noise levels hold from the next sample on, and new losses for the whole window."""
        old, new = flatten(self._params), flatten(params)
        fixed = [leaf.name for leaf in leaves(self._params) if leaf.declaration.read_only]
        changed = [name for name in fixed if new.get(name) != old[name]] + list(new.keys() - old)
        if changed:
            raise InputError(f"{min(changed)}: cannot change while the estimator runs")
        self._params, self.window.params = params, params.window
        self._history.params = self.window.links.params = params.imu
        for source in self._sources.values():
            source.set_parameters(params)

    def reset(self) -> None:
        """Forget the estimate, and initialize again from the measurements to come."""
        self._wants_reset, self._wanted_pose, self._pipeline.is_published = True, None, False
        self._pipeline.reset_count += 1

    def set_pose(
        self, position_world_m: Any, orientation_xyzw: Any, covariance: Any = None
    ) -> None:
        """Put the body here. Of a 6 x 6 covariance the diagonal counts. It is a reset."""
        self._wanted_pose = given_pose(position_world_m, orientation_xyzw, covariance)
        self._pipeline.is_published = False
        self._pipeline.reset_count += 1

    def flush(self) -> None:
        """At the end of a log: report the states and the measurements that are still held."""
        self._pipeline.drop_waiting()
        self._pipeline.is_published = False
        self._pipeline.stop("", keep_place=True)

    def status(self) -> EstimatorStatus:
        monitor, window, warnings = self._monitor, self.window, self._events.recent()
        healthy, message = False, monitor.describe()
        if self._clock.now_ns is None:
            message = "waiting for the IMU"
        elif monitor.has_estimate and not self._pipeline.is_published:
            message = "initializing"
        elif monitor.has_estimate and self._initializer.heading_fit is not None:
            message = "the heading is unknown: move the vehicle, or set its pose"
        elif monitor.has_estimate:
            healthy, warnings = True, (*warnings, *monitor.warnings())
            if not window.is_determined:
                warnings += ("The sources leave part of the state undetermined.",)
        last = STATE.flatten(self._initializer.last_good or AT_REST)
        state = window.states[len(window.stamps_ns) - 1] if window.stamps_ns else last
        biases = self._propagator.biases(state)
        return EstimatorStatus(healthy, message, warnings, dict(self._events.counters), *biases)

    def _record(self, sample: ImuSample) -> bool:
        """Put a sample into the history, unless its values or its stamp are unusable."""
        rate, force = sample.angular_velocity_rad_s.tolist(), sample.specific_force_m_s2.tolist()
        if not (math.hypot(*rate) < _MOST_RATE_RAD_S and math.hypot(*force) < _MOST_FORCE_M_S2):
            self._events.fault("imu.invalid", "An IMU sample is not finite, or absurdly large.")
            return False
        step = self._clock.judge(sample.stamp_ns, self._params.imu.max_gap_s)
        if step is Step.SKIP:
            return False
        if step is not Step.NEXT and step is not Step.AFTER_GAP:
            self._pipeline.stop("the IMU's stamps jumped", keep_place=step is Step.AFTER_SILENCE)
            self._pipeline.drop_waiting()
            self._history.stamps_ns.clear()
        self._events.now_ns = sample.stamp_ns
        self._history.append(sample.stamp_ns, rate + force, step is Step.AFTER_GAP)
        return True

    def _reset_if_wanted(self) -> None:
        if self._wants_reset:
            self._wants_reset = False
            self._pipeline.stop("", keep_place=False)

    def _on_leaving(self, state: int) -> None:
        tell = self._on_smoothed
        if tell and self._monitor.has_estimate and math.isfinite(self.window.states[state].sum()):
            tell(self._propagator.smoothed(state))
