"""How fast to move along a `Path`: on time wherever the vehicle can, and slower elsewhere."""

import math

import numpy as np

from fg_control.control.guidance.capability import Capability
from fg_control.control.guidance.path import Path
from fg_control.records import Array

# Lost time is made up at this multiple of the points' own speed, at most.
FASTEST_RATE = 1.25
_CATCH_UP_EASING_PER_S = 0.3
# A slow place is passed slowly for this long on either side, as the timing is smoothed later.
_DWELL_S = 0.25
_ARRIVAL_M_S = 0.03
_SLOWEST_RATE = 1e-3
# A change of rate gets this share of its acceleration even where the path itself uses all.
_LEAST_ROOM = 0.3


class Timing:
    """A *rate* is progress per second, so 1 is the speed of the points.

    `acceleration_m_s2` is what changes of the rate may add. With `must_stop`, the rate leads to
    rest at the path's end.
    """

    def __init__(
        self, path: Path, capability: Capability, acceleration_m_s2: float, must_stop: bool
    ) -> None:
        self._grid_s, self._step_s = path.grid_s, float(path.grid_s[1])
        velocities, accelerations, jerks = (
            path.derivative(path.grid_s, order)[:, :3] for order in (1, 2, 3)
        )
        rates = capability.fastest_rates(velocities, accelerations, jerks)
        self._allowed = np.clip(rates, _SLOWEST_RATE, FASTEST_RATE)
        rates = self._allowed.copy()
        for shift in range(1, min(int(_DWELL_S / self._step_s) + 1, len(rates))):
            near = np.maximum(self._allowed, shift * self._step_s / _DWELL_S)
            rates[shift:] = np.minimum(rates[shift:], near[:-shift])
            rates[:-shift] = np.minimum(rates[:-shift], near[shift:])

        speeds_m_s = np.maximum(np.linalg.norm(velocities, axis=1), 1e-6)
        # Progress ends with a path that ends in motion. One that comes to rest is left to do so.
        self._last_s = path.grid_s[-1] if must_stop and speeds_m_s[-1] > _ARRIVAL_M_S else math.inf
        if must_stop:
            rates[-1] = min(rates[-1], _ARRIVAL_M_S / speeds_m_s[-1])
        # The greatest change of the rate per second is agility (1 - rate² load).
        self._agilities = (acceleration_m_s2 / speeds_m_s).tolist()
        self._loads = capability.acceleration_load(accelerations).tolist()
        squares = (rates**2).tolist()
        for index in reversed(range(1, len(squares))):
            gain = 2 * self._step_s * self._room(index, squares[index])
            squares[index - 1] = min(squares[index - 1], squares[index] + gain)
        self._squares = squares

    def top_rate(self, first_s: float, last_s: float) -> float:
        """The fastest steady rate between two values of the progress."""
        first, last = (self._index(progress_s) for progress_s in (first_s, last_s))
        return math.sqrt(min(self._squares[first : last + 2]))

    def is_slowed(self, progress_s: Array) -> bool:
        """Whether the limits forbid the points' own speed at any of these."""
        return bool(np.interp(progress_s, self._grid_s, self._allowed).min() < 0.97)

    def continued(self, past_s: Array, due_s: Array | None, count: int, step_s: float) -> Array:
        """The progress so far, and at `count` more steps.

        `due_s` is the progress that would be on time at each step, the past ones included.
        Without it, no lost time is made up.
        """
        progress = past_s.tolist()
        dues = None if due_s is None else due_s.tolist()
        rate, at_s = (progress[-1] - progress[-2]) / step_s, progress[-1]
        for _ in range(count):
            wanted = 1.0
            if dues is not None:
                lag_s = dues[len(progress)] - step_s - at_s
                easing = math.sqrt(2 * _CATCH_UP_EASING_PER_S * abs(lag_s))
                wanted += max(min(lag_s / step_s, easing), -easing, 1.0 - FASTEST_RATE)
            middle_s = at_s + rate * step_s / 2
            index = self._index(middle_s)
            share = min(max(middle_s / self._step_s - index, 0.0), 1.0)
            square = (1 - share) * self._squares[index] + share * self._squares[index + 1]
            rate = min(wanted, math.sqrt(square), rate + step_s * self._room(index, rate * rate))
            at_s += rate * step_s
            progress.append(at_s)
        return np.asarray(np.minimum(progress, self._last_s))

    def _index(self, progress_s: float) -> int:
        return min(max(int(progress_s / self._step_s), 0), len(self._squares) - 2)

    def _room(self, index: int, square: float) -> float:
        spare = min(2 * (1 - square * self._loads[index]), 1.0)
        return float(self._agilities[index] * max(spare, _LEAST_ROOM))
