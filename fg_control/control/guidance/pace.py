"""The clock by which a reference is read. Slowing it slows any reference along its own path."""

import math

import numpy as np

from fg_control.control.guidance.trajectory import ACCELERATION, JERK, VELOCITY, YAW_RATE
from fg_control.records import Array

_SHORTEST_LAG_S = 0.3
# The steepest slope of a step through three equal lags, times their time constant.
_PEAK_SLOPE = 2 * math.exp(-2)
_SETTLED = 1e-6


class Pace:
    """The clock's rate follows `share` through three equal lags, so it never overshoots.

    Until it is first slowed, the clock shows the time that it is given.
    """

    def __init__(self) -> None:
        self.share = 1.0
        self._time_s = self.behind_s = 0.0
        self._lag_s = _SHORTEST_LAG_S
        # The output of each lag. The last is the rate.
        self._stages = (1.0, 1.0, 1.0)

    @property
    def is_normal(self) -> bool:
        return self.share == 1.0 and self._stages == (1.0, 1.0, 1.0)

    @property
    def is_steady(self) -> bool:
        return self._stages == (self.share,) * 3

    def set_stopping_time(self, stopping_s: float) -> None:
        """How long the reference needs to stop. While the rate changes, this would be a jolt."""
        if self.is_steady:
            self._lag_s = max(_SHORTEST_LAG_S, _PEAK_SLOPE * stopping_s)

    def restart(self) -> None:
        """Run at the normal rate, for a reference that begins with the vehicle's true velocity."""
        self._stages = (1.0, 1.0, 1.0)

    def advance(self, time_s: float, latest_s: float = math.inf) -> float:
        """The clock's reading at a new time. It waits at `latest_s`."""
        elapsed_s, self._time_s = max(time_s - self._time_s, 0.0), time_s
        if not self.is_normal:
            passed_s, *stages = (float(each[0]) for each in self._after(np.array([elapsed_s])))
            self.behind_s += elapsed_s - passed_s
            is_settled = max(abs(stage - self.share) for stage in stages) < _SETTLED
            first, second, third = [self.share] * 3 if is_settled else stages
            self._stages = first, second, third
        self.behind_s = max(self.behind_s, time_s - latest_s)
        return time_s - self.behind_s

    def ahead_s(self, offsets_s: Array) -> Array:
        """How far the clock will have moved after these times."""
        return offsets_s if self.is_normal else self._after(offsets_s)[0]

    def scale(self, samples: Array, offsets_s: Array) -> None:
        """Turn the derivatives in samples taken `ahead_s` into those by true time, in place."""
        if self.is_normal:
            return
        _, first, second, rate = self._after(offsets_s[:, None])
        slope, bend = (second - rate) / self._lag_s, (first - 2 * second + rate) / self._lag_s**2
        velocity, acceleration = samples[:, VELOCITY], samples[:, ACCELERATION]
        samples[:, JERK] *= rate**3
        samples[:, JERK] += 3 * rate * slope * acceleration + bend * velocity
        acceleration[:] = rate**2 * acceleration + slope * velocity
        velocity *= rate
        samples[:, YAW_RATE] *= rate[:, 0]

    def _after(self, offsets_s: Array) -> tuple[Array, Array, Array, Array]:
        """The time that passes on the clock, and the three stages."""
        a, b, c = (stage - self.share for stage in self._stages)
        lags = offsets_s / self._lag_s
        left = np.exp(-lags)
        first, second, third = (
            a * left,
            (b + a * lags) * left,
            (c + lags * (b + a * lags / 2)) * left,
        )
        passed_s = self.share * offsets_s + self._lag_s * (a + b + c - first - second - third)
        return passed_s, first + self.share, second + self.share, third + self.share
