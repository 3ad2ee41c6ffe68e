"""Learn the delay and lag of each body rate from the commands and the gyroscope.

A node holds the rates and their response. Every interval adds the mean of the measured rates. Noise
is taken from the errors of prediction, so a poor gyroscope, or a rate loop that is no delay and
lag, teaches slowly.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fg_control.control.vehicle.predictor import Predictor
from fg_control.control.vehicle.response import (
    CELLS,
    LONGEST_GAP_S,
    SHARE_SIGMA,
    SHORTEST_INTERVAL_S,
    THRUST,
    Timing,
    bounded,
    lagged,
)
from fg_control.control.vehicle.window import Window
from fg_control.core.codegen.chain import Chain, Copy
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.manifold import product_of
from fg_control.core.geometry.traced import maximum, minimum
from fg_control.records import Array


class Node(NamedTuple):
    """An offset is what an imbalance or a gust adds to a command, until the rate loop trims it.

    A gain above 1 is that of a rate loop which overshoots, at the frequencies that are flown.
    """

    rates_rad_s: Array
    offsets_rad_s: Array
    log_gains: Array
    delay_shares: Array
    log_times: Array


class Interval(NamedTuple):
    """`cells` are the rate commands, as for `lagged`."""

    duration_s: Any
    turn_rad: Array
    cells: Array


class Preview(NamedTuple):
    """What the old node expects of an interval, and the weights that follow from its error."""

    node: Node
    error_powers: Array
    roots: Array


_NODE_EXAMPLE = Node._make([*np.zeros((4, 3)), np.full(3, -2.0)])
_INTERVAL_EXAMPLE = Interval(0.05, np.zeros(3), np.zeros((3, CELLS)))
_NODE, _INTERVAL = product_of(_NODE_EXAMPLE), product_of(_INTERVAL_EXAMPLE)
_PREVIEW = product_of(Preview(_NODE_EXAMPLE, np.zeros(3), np.zeros(_NODE.size + 3)))
_RATES, _GAINS, _SHARES, _LOG_TIMES = slice(0, 3), slice(6, 9), slice(9, 12), slice(12, 15)

_FIRST_RATE_RAD_S, _FIRST_ERROR_RAD_S, _LEAST_ERROR_RAD_S = 0.3, 0.05, 0.002
_FIRST_GAIN_SIGMA = 0.22
# Each interval's part in the running mean square of the errors.
_ERROR_MEMORY = 0.15
# No rate loop is a delay and a lag to better than this share of a change.
_MISFIT_SHARE = 0.1
# In each interval, rates and offsets wander by these shares of the error.
_RATE_WALK, _OFFSET_WALK = 0.3, 0.3
# The response wanders by this in each interval, but only while the commands move by more than the
# error. So nothing is forgotten that is not being learned again.
_TIMING_WALK = 0.004
# Errors above this are no noise but a wrong response, which is then let go of this much faster.
_WRONG_RAD_S, _WRONG_WALK = 0.15, 0.1


def _predicted(node: Node, interval: Interval) -> tuple[Node, Array]:
    """The node after an interval, and by how much the mean rates miss the measured ones."""
    axes = zip(*node, interval.cells, strict=True)
    ends, means = np.array(
        [
            lagged(rate, np.exp(log_gain) * cells + offset, interval.duration_s, share, log_time)
            for rate, offset, log_gain, share, log_time, cells in axes
        ]
    ).T
    return node._replace(rates_rad_s=ends), means - interval.turn_rad / interval.duration_s


def rate_step(old: Node, new: Node, interval: Interval) -> Array:
    """The rates follow the commands and fit the gyroscope, and the rest stays as it was."""
    expected, error = _predicted(old, interval)
    return np.concatenate([_NODE.local(expected, new), error])


def _preview(old: Node, interval: Interval, powers: Array, doubts: Array) -> Preview:
    expected, error = _predicted(old, interval)
    powers = powers + _ERROR_MEMORY * (minimum(error**2, 25 * powers + 1e-4) - powers)
    changes = (expected.rates_rad_s - old.rates_rad_s) ** 2
    # An error beyond two standard deviations, such as a bump, counts for less the larger it is.
    sigmas = np.sqrt(
        maximum(powers, error**2 / 4) + _MISFIT_SHARE**2 * changes + _LEAST_ERROR_RAD_S**2
    )
    walks = _TIMING_WALK * (0.1 + changes / (changes + sigmas**2)) + doubts
    walks = walks + _WRONG_WALK * minimum(maximum(np.sqrt(powers) / _WRONG_RAD_S - 1, 0.0), 1.0)
    steps = [_RATE_WALK * sigmas, _OFFSET_WALK * sigmas, walks / 3, walks / 3, walks, sigmas]
    return Preview(expected, powers, 1 / np.concatenate(steps))


class RateIdentification:
    """`read` gives the estimates. Feed it only what was measured in the air."""

    def __init__(self) -> None:
        self._window = window = Window(_NODE_EXAMPLE, (rate_step, [_INTERVAL_EXAMPLE]))
        (batch,) = window.batches
        self._interval, row = batch.data[0][0], np.zeros(_PREVIEW.size)
        self._cells = self._interval[4:]
        self._powers, self._doubts = _PREVIEW.views(row).error_powers, np.zeros(3)
        preview = CompiledFunction(_preview, _NODE_EXAMPLE, _INTERVAL_EXAMPLE, *np.zeros((2, 3)))
        last_powers = np.zeros(3)
        self._prepare = Chain(
            Copy(self._powers, last_powers),
            preview.bind(window.old, self._interval, last_powers, self._doubts, out=row),
            Copy(row[: _NODE.size], window.new),
            Copy(row[_NODE.size + 3 :], batch.root_information[0]),
        )

    def restart(self, timings: Sequence[Timing]) -> None:
        self.timings = self._first = list(timings[:THRUST])
        shares, log_times, sigmas = np.transpose(self.timings)
        self.gains, gain_sigmas = [1.0] * 3, np.full(3, _FIRST_GAIN_SIGMA)
        rate_sigmas = np.full(3, _FIRST_RATE_RAD_S)
        self._window.start(
            Node._make([*np.zeros((3, 3)), shares, log_times]),
            Node(rate_sigmas, rate_sigmas, gain_sigmas, SHARE_SIGMA * sigmas, sigmas),
        )
        self._powers[:], self._doubts[:] = _FIRST_ERROR_RAD_S**2, 0.0
        self.interrupt()

    def interrupt(self) -> None:
        """The next state does not follow from the last one."""
        self._last_s = -math.inf

    def doubt(self, axis: int, sigma: float) -> None:
        """The response may have changed by this share."""
        self._doubts[axis] = sigma

    def noises_rad_s(self) -> list[float]:
        """What is left unexplained of an interval's mean rates."""
        return list(map(math.sqrt, self._powers.tolist()))

    def observe(self, stamp_s: float, rates_rad_s: list[float], commands: Predictor) -> bool:
        """Add the rates of a state. True if that has completed an interval."""
        step_s, self._last_s = stamp_s - self._last_s, stamp_s
        if not 0 <= step_s <= LONGEST_GAP_S:
            self._window.move(_RATES, rates_rad_s)
            self._sums, self._rates = (0.0, 0.0, 0.0, 0.0), rates_rad_s
            return False
        (duration_s, x, y, z), (p0, q0, r0), (p, q, r) = self._sums, self._rates, rates_rad_s
        half_s, duration_s, self._rates = step_s / 2, duration_s + step_s, rates_rad_s
        self._sums = duration_s, x + half_s * (p0 + p), y + half_s * (q0 + q), z + half_s * (r0 + r)
        if duration_s < SHORTEST_INTERVAL_S:
            return False
        self._interval[:4], self._sums = self._sums, (0.0, 0.0, 0.0, 0.0)
        self._cells[:] = commands.cells(stamp_s, duration_s)[: THRUST * CELLS]
        self._prepare()
        self._doubts[:] = 0.0
        if math.isnan(self._window.advance()):
            self.restart(self._first)
        return True

    def read(self) -> None:
        """Bring `timings` and `gains` up to date."""
        window = self._window
        values, sigmas = window.old.tolist(), window.last_sigmas(3)
        found = list(zip(values[_SHARES], values[_LOG_TIMES], strict=True))
        kept = [bounded(axis, *found[axis], first) for axis, first in enumerate(self._first)]
        if kept != found:
            window.move(slice(_SHARES.start, None), np.transpose(kept).ravel())
        self.gains = [math.exp(min(log_gain, 3.0)) for log_gain in values[_GAINS]]
        self.timings = [Timing(*pair, sigma) for pair, sigma in zip(kept, sigmas, strict=True)]
