"""One stream of measurements: reads its messages, and thins them out."""

from abc import ABC, abstractmethod
from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fg_control.estimation.events import EventLog
from fg_control.estimation.inputs.channel import Channel, SensorChannel
from fg_control.estimation.inputs.observations import Observation
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.estimation.reports import Outcome
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S, Array, ImuSample, OdometrySample

Part = tuple[Channel, Observation]

_REMEMBERED_STAMPS = 1024
# Leaves room for jitter, so that a source at just the rate that fits loses nothing.
_INTERVAL_SHARE = 0.75


@dataclass(slots=True)
class Measurement:
    """A message on its way through the pipeline, whose steps fill in the rest."""

    source: "Source"
    stamp_ns: int
    parts: list[Part]
    opens_state: bool = False
    accepted: list[Part] = field(default_factory=list)
    new_origin: Part | None = None  # a relative pose whose frame must be anchored
    residuals: Array | None = None
    outcome: Outcome = Outcome.FUSED
    cause: str = ""

    def refuse(self, outcome: Outcome, cause: str = "") -> bool:
        self.outcome, self.cause = outcome, cause
        return False


class Source(ABC):
    def __init__(self, name: str, channels: Sequence[Channel]) -> None:
        self.name, self.channels = name, channels
        self.counter_names = {outcome: f"{name}.{outcome.value}" for outcome in Outcome}

    @abstractmethod
    def crowding(self, measurement: Measurement) -> Outcome | None:
        """Why a measurement is too close to one that was taken, if it is."""

    @abstractmethod
    def take(self, measurement: Measurement) -> None:
        """Remember a measurement for `crowding`."""

    def forget(self) -> None:
        for channel in self.channels:
            channel.forget()


class SensorSource(Source):
    def __init__(
        self, name: str, params: EstimatorParameters, window: Window, events: EventLog
    ) -> None:
        self._events, self.type = events, params.sources[name].type
        self._parts = [
            SensorChannel(name, is_pose, params.sources[name], window, events)
            for is_pose in (True, False)
            if (name, is_pose) in window.slots
        ]
        super().__init__(name, self._parts)
        self._stamps_ns: list[int] = []
        self.set_parameters(params)

    def set_parameters(self, params: EstimatorParameters) -> None:
        own, window = params.sources[self.name], params.window
        self.time_offset_ns = round(own.time_offset_s * NS_PER_S)
        interval_s = _INTERVAL_SHARE * window.min_spacing_s / window.measurements_per_state
        self._interval_ns = interval_s * NS_PER_S
        for channel in self._parts:
            channel.set_parameters(own)

    def forget(self) -> None:
        super().forget()
        self._stamps_ns.clear()

    def crowding(self, measurement: Measurement) -> Outcome | None:
        return self._crowding_at(measurement.stamp_ns)

    def _crowding_at(self, stamp_ns: int) -> Outcome | None:
        stamps = self._stamps_ns
        place = bisect_left(stamps, stamp_ns)
        for taken_ns in stamps[max(place - 1, 0) : place + 1][::-1]:
            if abs(taken_ns - stamp_ns) < self._interval_ns:
                return Outcome.DUPLICATE if taken_ns == stamp_ns else Outcome.THINNED
        return None

    def take(self, measurement: Measurement) -> None:
        stamps = self._stamps_ns
        insort(stamps, measurement.stamp_ns)
        if len(stamps) > _REMEMBERED_STAMPS:
            del stamps[: _REMEMBERED_STAMPS // 2]

    def orientation_in(self, sample: ImuSample) -> OdometrySample | None:
        """The IMU's own orientation as a pose, unless it has none or the last was too recent."""
        if sample.orientation_xyzw is None or self._crowding_at(
            sample.stamp_ns + self.time_offset_ns
        ):
            return None
        covariance = None
        if sample.orientation_covariance is not None:
            covariance = np.zeros((6, 6))
            covariance[3:, 3:] = sample.orientation_covariance
            if covariance[3, 3] == -1:
                text = f"{self.name}: the IMU marks its orientation as absent."
                self._events.tell(f"{self.name}.absent", text)
                return None
        return OdometrySample(
            sample.stamp_ns, orientation_xyzw=sample.orientation_xyzw, pose_covariance=covariance
        )

    def read(self, sample: OdometrySample) -> Measurement:
        """What can be fused of a sample. Nothing in the result shares the sample's memory."""
        parts: list[Part] = []
        for channel in self._parts:
            if channel.is_pose:
                fields = sample.position_world_m, sample.orientation_xyzw, sample.pose_covariance
            else:
                fields = (
                    sample.velocity_body_m_s,
                    sample.angular_velocity_body_rad_s,
                    sample.twist_covariance,
                )
                if parts and all(each is None or not np.count_nonzero(each) for each in fields):
                    continue  # beside a pose, a twist that nobody filled in
            if (seen := channel.reader.read(*fields)) is not None:
                parts.append((channel, seen))
        return Measurement(self, sample.stamp_ns + self.time_offset_ns, parts)
