"""The poses, the twists or the data of one source, and how they have fared at the gate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from fg_control.core.problem.losses import Cauchy, GemanMcClure, Huber, Loss
from fg_control.estimation.events import EventLog
from fg_control.estimation.inputs.imu_history import Span
from fg_control.estimation.inputs.observations import HORIZONTAL, Observation, Reader
from fg_control.estimation.parameters import SourceParameters
from fg_control.estimation.window.drifting_frame import DriftingFrame
from fg_control.estimation.window.layout import VARIANCES
from fg_control.estimation.window.measurement_factors import Rig
from fg_control.estimation.window.slots import Slots
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S, Array

_LOSSES: dict[str, Callable[[float], Loss]] = {
    "huber": Huber,
    "cauchy": Cauchy,
    "geman_mcclure": GemanMcClure,
}
_POSE_VARIANCES = VARIANCES[[0, 1, 2, 6, 7, 8]]
_TWIST_VARIANCES = VARIANCES[3:]
_LONG_AGO_NS = -(2**80)
_AGREEING_COSINE = 0.8
_GROWTH = 1.7


class Channel(ABC):
    """A run is a row of rejected measurements that all miss in the same direction.

    An absolute channel ties position or heading to the world. The others tell of motion.
    """

    def __init__(self, source: str, slots: Slots, rig: Rig, axes: int) -> None:
        self.source, self.slots, self.rig, self.axes = source, slots, rig, axes
        self.frame: DriftingFrame | None = None
        self.is_pose = self.is_absolute = False
        self.gate = self.gate_timeout_s = self.loss_scale = 0.0
        self._last_rejected, self._first_size = np.zeros_like(slots.residual), 0.0
        self._last_values: list[float] = []
        self._is_repeated = self.is_underrated = self.is_growing = False
        self.forget()

    @property
    def is_frozen(self) -> bool:
        """Whether the position just compared repeats the one before it to the last digit."""
        return self._is_repeated and self.is_pose and bool(self.axes & HORIZONTAL)

    def forget(self) -> None:
        self.fused_ns = self.anchored_ns = self.run_start_ns = _LONG_AGO_NS
        self.fused_axes = self.run_length = self.rejected_in_a_row = 0
        self.anchors_in_vain = self.fused_since_anchor = 0

    @abstractmethod
    def load(self, seen: Observation, state: int, span: Span | None, rate: Array) -> None:
        """Prepare a measurement that was taken a span after a state, or with None at the state."""

    def passes_gate(
        self, seen: Observation, state: int, covariance: Array, residuals: Array | None
    ) -> bool:
        """Compare what was loaded with the prediction, and put its part into `residuals`."""
        slots, gate = self.slots, self.gate
        self._is_repeated, self._last_values = seen.values == self._last_values, seen.values
        distance_squared = slots.squared_distance(state, covariance)
        if residuals is not None:
            own = residuals[:6] if self.is_pose else residuals[6:]
            is_used = seen.weighting.inverse_variances > 0
            np.copyto(own, slots.normalized_innovation(), where=is_used)
        # The loss judges by the residual, which a vague prediction makes large at first.
        self.is_underrated = slots.residual.dot(slots.residual) > max(
            2 * distance_squared, self.loss_scale**2
        )
        return distance_squared <= (gate * gate or math.inf)

    def miss_m(self) -> float:
        """About how far the position just compared is from its prediction."""
        weights = self.slots.root.diagonal()[:3]
        return float(np.linalg.norm(self.slots.residual[:3] / np.where(weights, weights, 1.0)))

    def insert(self, stamp_ns: int, state: int, seen: Observation) -> None:
        """Put what was loaded into the window."""
        self.slots.insert(state)
        self.fused_ns = max(stamp_ns, self.fused_ns)
        self.run_length = self.rejected_in_a_row = 0
        self.fused_since_anchor += 1

    def note_rejected(self, stamp_ns: int) -> None:
        """Extend the run with the innovation just compared, or begin another."""
        residual, last = self.slots.residual, self._last_rejected
        size = float(np.linalg.norm(residual))
        agrees = residual.dot(last) > _AGREEING_COSINE * size * np.linalg.norm(last)
        if not (self.run_length and agrees):
            self.run_length, self.run_start_ns, self._first_size = 0, stamp_ns, size
        self.run_length += 1
        self.rejected_in_a_row += 1
        self.is_growing = self.run_length > 2 and size > _GROWTH * self._first_size
        last[:] = residual

    def run_s(self, stamp_ns: int) -> float:
        return (stamp_ns - self.run_start_ns) / NS_PER_S


class SensorChannel(Channel):
    def __init__(
        self, source: str, is_pose: bool, params: SourceParameters, window: Window, events: EventLog
    ) -> None:
        self.reader = Reader(source, params, is_pose, events)
        super().__init__(
            source, window.slots[source, is_pose], window.rigs[source], self.reader.axes
        )
        self.frame = window.frames.get(source) if is_pose else None
        self.is_pose, self.is_absolute = is_pose, is_pose and self.frame is None

    def set_parameters(self, params: SourceParameters) -> None:
        self.gate, self.gate_timeout_s = params.gate, params.gate_timeout_s
        self.loss_scale = params.loss_scale
        self.reader.set_parameters(params)
        loss = _LOSSES.get(params.loss)
        self.slots.batch.loss = None if loss is None else loss(params.loss_scale)
        if self.frame is not None:
            self.frame.params = params

    def load(self, seen: Observation, state: int, span: Span | None, rate: Array) -> None:
        slots, frame, count = self.slots, self.frame, len(seen.values)
        slots.values[:count] = seen.values
        if not self.is_pose:
            slots.values[count:] = rate
        elif frame is not None:
            slots.values[count:] = frame.pivots[state]
        if span is None:
            slots.motion[:] = slots.no_motion
            slots.root[:] = seen.weighting.root
            return
        slots.motion[:] = span.motion
        # What is uncertain about the span counts as noise of the measurement.
        extra = span.coordinates[_POSE_VARIANCES if self.is_pose else _TWIST_VARIANCES]
        if frame is not None:
            extra += frame.variances(span.duration_s)
        widening = np.sqrt(extra * seen.weighting.inverse_variances + 1.0)
        np.divide(seen.weighting.root, widening, out=slots.root)

    def insert(self, stamp_ns: int, state: int, seen: Observation) -> None:
        super().insert(stamp_ns, state, seen)
        self.fused_axes = seen.weighting.axes
