"""The poses or the twists of one source, and how they have fared at the gate."""

from collections.abc import Callable

import numpy as np

from fg_control.core.factors.inertial import NO_MOTION
from fg_control.core.problem.losses import Cauchy, GemanMcClure, Huber, Loss
from fg_control.estimation.events import EventLog
from fg_control.estimation.inputs.imu_history import Span
from fg_control.estimation.inputs.observations import HORIZONTAL, Observation, Reader
from fg_control.estimation.parameters import SourceParameters
from fg_control.estimation.window.layout import MOTION, VARIANCES
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S, Array

_LOSSES: dict[str, Callable[[float], Loss]] = {
    "huber": Huber,
    "cauchy": Cauchy,
    "geman_mcclure": GemanMcClure,
}
_NO_MOTION = MOTION.flatten(NO_MOTION)
_POSE_VARIANCES = VARIANCES[[0, 1, 2, 6, 7, 8]]
_TWIST_VARIANCES = VARIANCES[3:]
_LONG_AGO_NS = -(2**80)
_AGREEING_COSINE = 0.8
_GROWTH = 1.7


class Channel:
    """A run is a row of rejected measurements that all miss in the same direction."""

    def __init__(
        self, source: str, is_pose: bool, params: SourceParameters, window: Window, events: EventLog
    ) -> None:
        self.source, self.is_pose = source, is_pose
        self.reader = reader = Reader(source, params, is_pose, events)
        self.slots, self.rig = window.slots[source, is_pose], window.rigs[source]
        self.frame = frame = window.frames.get(source) if is_pose else None
        self.axes, self.is_absolute_pose = reader.axes, is_pose and frame is None
        self._last_rejected, self._first_size = np.zeros(6), 0.0
        self._last_values: list[float] = []
        self._is_repeated = self.is_underrated = self.is_growing = False
        self.set_parameters(params)
        self.forget()

    def set_parameters(self, params: SourceParameters) -> None:
        self.params = params
        self.reader.set_parameters(params)
        loss = _LOSSES.get(params.loss)
        self.slots.batch.loss = None if loss is None else loss(params.loss_scale)
        if self.frame is not None:
            self.frame.params = params

    @property
    def is_frozen(self) -> bool:
        """Whether the position just compared repeats the one before it to the last digit."""
        return self._is_repeated and self.is_pose and bool(self.axes & HORIZONTAL)

    def forget(self) -> None:
        self.fused_ns = self.anchored_ns = self.run_start_ns = _LONG_AGO_NS
        self.fused_axes = self.run_length = self.rejected_in_a_row = 0
        self.anchors_in_vain = self.fused_since_anchor = 0

    def load(self, seen: Observation, state: int, span: Span | None, rate: Array) -> None:
        """Prepare a measurement that was taken a span after a state, or with None at the state."""
        slots, frame, count = self.slots, self.frame, len(seen.values)
        slots.values[:count] = seen.values
        if not self.is_pose:
            slots.values[count:] = rate
        elif frame is not None:
            slots.values[count:] = frame.pivots[state]
        if span is None:
            slots.motion[:] = _NO_MOTION
            slots.root[:] = seen.weighting.root
            return
        slots.motion[:] = span.motion
        # What is uncertain about the span counts as noise of the measurement.
        extra = span.coordinates[_POSE_VARIANCES if self.is_pose else _TWIST_VARIANCES]
        if frame is not None:
            extra += frame.variances(span.duration_s)
        widening = np.sqrt(extra * seen.weighting.inverse_variances + 1.0)
        np.divide(seen.weighting.root, widening, out=slots.root)

    def passes_gate(
        self, seen: Observation, state: int, covariance: Array, residuals: Array | None
    ) -> bool:
        """Compare what was loaded with the prediction, and put its part into `residuals`."""
        slots, params = self.slots, self.params
        self._is_repeated, self._last_values = seen.values == self._last_values, seen.values
        distance_squared = slots.squared_distance(state, covariance)
        if residuals is not None:
            own = residuals[:6] if self.is_pose else residuals[6:]
            is_used = seen.weighting.inverse_variances > 0
            np.copyto(own, slots.normalized_innovation(), where=is_used)
        # The loss judges by the residual, which a vague prediction makes large at first.
        self.is_underrated = slots.residual.dot(slots.residual) > max(
            2 * distance_squared, params.loss_scale**2
        )
        return distance_squared <= params.gate * params.gate or not params.gate

    def miss_m(self) -> float:
        """About how far the position just compared is from its prediction."""
        weights = self.slots.root.diagonal()[:3]
        return float(np.linalg.norm(self.slots.residual[:3] / np.where(weights, weights, 1.0)))

    def insert(self, stamp_ns: int, state: int, seen: Observation) -> None:
        """Put what was loaded into the window."""
        self.slots.insert(state)
        self.fused_ns, self.fused_axes = max(stamp_ns, self.fused_ns), seen.weighting.axes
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
