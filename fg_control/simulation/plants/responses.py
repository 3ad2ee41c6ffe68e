"""Dead time and lag between a command and what the vehicle does."""

import math
from collections import deque

from scipy.optimize import brentq

from fg_control.records import NS_PER_S

_RISE = 1.0 - math.exp(-1.0)


class DelayLine:
    """A held signal that takes effect late, also in the middle of a step."""

    def __init__(self) -> None:
        self.value = 0.0
        self._pending: deque[tuple[int, float]] = deque()

    def push(self, now_ns: int, delay_s: float, value: float) -> None:
        due_ns = now_ns + round(delay_s * NS_PER_S)
        # Only after the delay was shortened can a newer value overtake older ones.
        while self._pending and self._pending[-1][0] >= due_ns:
            self._pending.pop()
        self._pending.append((due_ns, value))

    def mean(self, start_ns: int, end_ns: int) -> float:
        """The mean over a step. Steps must be asked for in order."""
        mean, pending = self.value, self._pending
        while pending and pending[0][0] < end_ns:
            due_ns, value = pending.popleft()
            mean += (value - self.value) * min(1.0, (end_ns - due_ns) / (end_ns - start_ns))
            self.value = value
        return mean


def lag_transition(
    time_constant_s: float, overshoot: float, step_s: float
) -> tuple[float, float, float, float]:
    """The exact 2 x 2 map of (error, its derivative) over one step, row by row.

    The response reaches 63 % of a step after the time constant. It is of second order if it
    overshoots, else of first order.
    """
    if overshoot == 0.0:
        return (math.exp(-step_s / time_constant_s), 0.0, 0.0, 0.0)
    # Decay per radian of the damped oscillation, whose first peak comes at a phase of π.
    decay = -math.log(overshoot) / math.pi

    def error_at(phase: float) -> float:
        return math.exp(-decay * phase) * (math.cos(phase) + decay * math.sin(phase))

    frequency = brentq(lambda phase: 1.0 - error_at(phase) - _RISE, 0.0, math.pi) / time_constant_s
    phase = frequency * step_s
    swing = math.exp(-decay * phase) * math.sin(phase)
    return (
        error_at(phase),
        swing / frequency,
        -swing * frequency * (1.0 + decay**2),
        error_at(phase) - 2.0 * decay * swing,
    )
