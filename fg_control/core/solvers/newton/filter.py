"""A line search that takes less cost or less violation, after Wächter and Biegler (2006)."""

import math

from fg_control.core.solvers.newton.barrier import Barrier
from fg_control.core.solvers.newton.rows import Totals, error_of

_MARGIN, _ARMIJO, _ROUNDING = 1e-5, 1e-8, 1e-14
# Shares of a typical violation: below one the cost must fall, and above the other is no step.
_NEARLY_MET, _MOST = 1e-4, 1e4
_CORRECTIONS = 4
# The multipliers of a shifted step whose error is this many costs would only bend the next one.
_WILD = 1e3
_SHORTEST = 1e-6


class Filter:
    """Keeps the pairs of violation and cost that a later point must beat in one of the two.

    `scale` is a typical cost. No step raises the violation above `ceiling`.
    """

    def __init__(self, barrier: Barrier, scale: float, ceiling: float) -> None:
        self._barrier, self._scale, violation = barrier, scale, barrier.here.violation
        typical = max(violation, math.sqrt(scale))
        self._nearly_met = _NEARLY_MET * typical
        self._ceiling = min(_MOST * typical, max(ceiling, 2 * violation, self._nearly_met))
        self._pairs: list[tuple[float, float]] = []
        # The share of the longest possible step that the last search took.
        self.share = 1.0

    def clear(self) -> None:
        self._pairs.clear()

    def longest(self, rate: float) -> float:
        """The fraction of a step that keeps positive what falls at this rate."""
        boundary = 1 - min(max(self._barrier.count * self._barrier.mu / self._scale, 1e-8), 0.01)
        return boundary / max(rate, boundary)

    def search(self, totals: Totals, harmless: float) -> float:
        """Move along the barrier's step as far as allowed, and return that fraction.

        A step that worsens cost and squared violation by less than `harmless` is allowed too.
        """
        barrier, step = self._barrier, self._barrier.kkt.step
        fraction = longest = self.longest(totals.slack_rate)
        self.share = 1.0
        if self._try(totals, fraction, totals.slope, harmless):
            return fraction
        if self._violation >= barrier.here.violation:
            table, kept = barrier.table.copy(), step.copy()
            if corrected := self._correct(fraction, totals.slope):
                return corrected
            barrier.table[:], step[:] = table, kept
        while (fraction := fraction / 2) >= _SHORTEST:
            if self._try(totals, fraction, totals.slope, harmless):
                self.share = fraction / longest
                return fraction
        barrier.stay()
        return 0.0

    def _correct(self, fraction: float, slope: float) -> float:
        """Bend the step to follow the constraints that have just curved away from it."""
        barrier, row = self._barrier, self._barrier.row
        for _ in range(_CORRECTIONS):
            row.aim[:], violation = fraction * row.aim + row.new_miss, self._violation
            totals = barrier.solve()
            fraction = self.longest(totals.slack_rate)
            if self._try(totals, fraction, slope, 0.0):
                return fraction
            if not self._violation < 0.99 * violation:
                break
        return 0.0

    def _try(self, totals: Totals, fraction: float, slope: float, harmless: float) -> bool:
        barrier = self._barrier
        there = barrier.attempt(barrier.kkt.step, fraction)
        old, new = barrier.here.pair(barrier.mu), there.pair(barrier.mu)
        self._violation = there.violation
        is_harmless = new[1] < old[1] + harmless and new[0] ** 2 < old[0] ** 2 + harmless
        if not ((harmless and is_harmless) or self._accepts(old, new, slope, fraction)):
            return False
        # Equalities whose linearizations contradict each other have no multipliers worth keeping.
        is_unmet = totals.unmet > max(1e-4 * old[0] ** 2, 1e-12 * there.cost)
        kept = 0.0 if barrier.kkt.is_relaxed and is_unmet else fraction
        barrier.discount_shift()
        if barrier.kkt.shift and error_of(totals) > _WILD * max(self._scale, there.cost):
            barrier.drop_multipliers()
        barrier.accept(there, kept, self.longest(totals.force_rate))
        return True

    def _accepts(
        self, old: tuple[float, float], new: tuple[float, float], slope: float, fraction: float
    ) -> bool:
        (violation, cost), root = old, math.sqrt(self._scale)
        if not new[0] <= self._ceiling or any(new[0] > v and new[1] > c for v, c in self._pairs):
            return False
        rise = new[1] - cost - _ROUNDING * abs(cost)
        promise = fraction * min(max(-slope / self._scale, 0.0), 1e100) ** 2.3
        if promise > min(violation / root, 1e100) ** 1.1:
            if rise <= _ARMIJO * fraction * slope:
                return True
            if violation <= self._nearly_met:
                return False
        margin = _ARMIJO * violation * root
        if new[0] < (1 - _MARGIN) * violation or rise <= -margin:
            self._pairs.append(((1 - _MARGIN) * violation, cost - margin))
            return True
        return False
