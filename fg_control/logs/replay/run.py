"""Feeds a log to the estimator, and hands on and tallies what comes out as it comes."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from fg_control.core.geometry.geodetic import geodetic_to_enu
from fg_control.errors import InputError
from fg_control.estimation.hosted import HostedEstimator
from fg_control.estimation.reports import MeasurementReport, SmoothedState
from fg_control.logs.progress import progress_bar
from fg_control.logs.replay.inputs import Inputs
from fg_control.logs.replay.residuals import SourceTally
from fg_control.logs.replay.scoring import Score
from fg_control.logs.replay.trace import Trace
from fg_control.records import NS_PER_S, GnssFix, ImuSample, OdometrySample, VehicleState

_CHARTED_EVERY = 4
_HEALTH_EVERY = 20


class Replay:
    """One run. Its memory does not grow with the length of the log.

    `path` has position and its standard deviation, `biases` the gyro's and the accelerometer's,
    and `measured` the positions from each source that shares the estimate's frame. `unhealthy`
    counts the estimates that the estimator did not vouch for, by its reason.
    """

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        sources = inputs.parameters.enabled_sources()
        self.tallies = {name: SourceTally(name, source) for name, source in sources.items()}
        self.measured = {name: Trace(3) for name, source in sources.items() if not source.relative}
        self.path, self.biases, self.update_times_s = Trace(4), Trace(6), Trace(1)
        self.causal_score = Score(inputs.truth) if inputs.truth else None
        self.smoothed_score = Score(inputs.truth) if inputs.truth else None
        self.last_biases = [math.nan] * 6
        self.unhealthy: Counter[str] = Counter()
        self.imu_samples = 0
        self.estimates = 0
        self.estimator = HostedEstimator(
            inputs.parameters, self._take_report, self._take_smoothed, inputs.warn
        )
        self.on_estimate: list[Callable[[VehicleState], object]] = []
        self.on_smoothed: list[Callable[[VehicleState], object]] = []
        self._updates = 0
        self._first_stamps_ns: dict[str, int] = {}

    def run(self) -> None:
        inputs = self.inputs
        fed: dict[str, list[str]] = {inputs.imu_topic: []}
        for name in self.tallies:
            fed.setdefault(inputs.source_topics.get(name, inputs.imu_topic), []).append(name)
        with progress_bar("replaying", sum(inputs.log.topics[t].count for t in fed)) as progress:
            for topic, record in inputs.log.read(fed):
                for name in fed[topic]:
                    self.tallies[name].notice(record)
                    if not isinstance(record, ImuSample):
                        self._add_measurement(name, record)
                if isinstance(record, ImuSample):
                    self._add_imu(inputs.imu.in_si(record))
                if self.estimator.window.update_count != self._updates:
                    self._updates = self.estimator.window.update_count
                    self.update_times_s.add(0, self.estimator.window.update_time_s)
                progress.update()
        self.estimator.flush()
        for score in filter(None, (self.causal_score, self.smoothed_score)):
            score.finish(inputs.imu.span_ns[1])
        if not self.estimates:
            raise InputError(f"{inputs.log.name}: nothing was estimated; {self._why_nothing()}")

    def _add_imu(self, sample: ImuSample) -> None:
        self.imu_samples += 1
        state = self.estimator.add_imu(sample)
        if state is None:
            return
        for listener in self.on_estimate:
            listener(state)
        if self.causal_score:
            self.causal_score.add(state)
        if self.estimates % _CHARTED_EVERY == 0:
            covariance = state.pose_covariance
            sigma_m = math.nan if covariance is None else np.sqrt(np.trace(covariance[:3, :3]))
            self.path.add(state.stamp_ns, [*state.position_world_m, sigma_m])
        if self.estimates % _HEALTH_EVERY == 0 and (fault := self.estimator.fault()):
            self.unhealthy[fault] += _HEALTH_EVERY
        self.estimates += 1

    def _add_measurement(self, name: str, record: OdometrySample | GnssFix) -> None:
        self._first_stamps_ns.setdefault(name, record.stamp_ns)
        self.estimator.add_measurement(name, record)
        if name not in self.measured or "x" not in self.tallies[name].parameters.fused_axes():
            return
        if isinstance(record, OdometrySample):
            if record.position_world_m is not None:
                self.measured[name].add(record.stamp_ns, record.position_world_m)
        elif origin := self.estimator.gnss_origin:
            place = (record.latitude_deg, record.longitude_deg, record.altitude_m)
            if math.isfinite(sum(place)):
                self.measured[name].add(record.stamp_ns, geodetic_to_enu(place, origin))

    def _take_report(self, report: MeasurementReport) -> None:
        self.tallies[report.source].add(report)

    def _take_smoothed(self, smoothed: SmoothedState) -> None:
        for listener in self.on_smoothed:
            listener(smoothed.state)
        self.last_biases = [*smoothed.gyroscope_bias_rad_s, *smoothed.accelerometer_bias_m_s2]
        self.biases.add(smoothed.state.stamp_ns, self.last_biases)
        if self.smoothed_score:
            self.smoothed_score.add(smoothed.state)

    def _why_nothing(self) -> str:
        start_s, end_s = (stamp_ns / NS_PER_S for stamp_ns in self.inputs.imu.span_ns)
        facts = [f"the IMU's stamps run from {start_s:.3f} s to {end_s:.3f} s"]
        for name, stamp_ns in self._first_stamps_ns.items():
            outcomes = self.tallies[name].outcomes.most_common()
            counts = ", ".join(f"{count} {outcome.value}" for outcome, count in outcomes)
            facts.append(f"{name} starts at {stamp_ns / NS_PER_S:.3f} s ({counts})")
        return "; ".join(facts) + ". If the clocks differ, set the source's time_offset_s"
