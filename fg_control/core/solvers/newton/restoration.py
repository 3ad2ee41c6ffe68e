"""Where no step helps, reduce the violation alone. That ends in a new start, or a contradiction."""

import math
from collections import deque

import numpy as np

from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.newton.kkt import KktSystem
from fg_control.core.solvers.progress import Progress
from fg_control.core.solvers.tolerances import backtrack
from fg_control.records import Array

# How much the corners may add to the squared violation, at first and in the end.
_ROUNDEST, _SHARPEST = 1e-2, 1e-6
_FLAT = 1e-6
# A violation that falls by less than this share in so many steps is as good as at its minimum.
_CRAWL, _WINDOW = 0.02, 30


class Restoration:
    """Damped Newton steps on the squared violations, from the problem's last linearization.

    Each inequality's corner is rounded off, so that a step sees it coming.
    """

    def __init__(self, problem: Problem, kkt: KktSystem, progress: Progress) -> None:
        self._problem, self._kkt, self._progress = problem, kkt, progress
        self._sided = problem.rows[Role.INEQUALITY]
        self._hard = hard = slice(problem.rows[Role.EQUALITY].start, self._sided.stop)
        self._roots = np.zeros(len(problem.residuals))
        self._roots[hard] = kkt.softness[hard] ** -0.5
        self._corner = math.inf

    def strains(self) -> Array:
        """Each row's violation, in units that compare."""
        strains = self._roots.copy()
        strains[self._hard] *= self._problem.violations()
        return strains

    def violation(self) -> float:
        return float(np.linalg.norm(self.strains()))

    def run(self, goal: float) -> bool:
        """Step until the violation is within `goal`. False at its minimum, or at a limit."""
        problem, kkt, shift = self._problem, self._kkt, 1e-4
        count = self._sided.stop - self._sided.start
        recent: deque[float] = deque(maxlen=_WINDOW)
        while (violation := self.violation()) > goal:
            recent.append(violation)
            if len(recent) == _WINDOW and violation > (1 - _CRAWL) * recent[0]:
                return False
            self._corner = min(self._corner, _ROUNDEST * violation**2 / max(count, 1))
            if self._progress.limit() or not self._factorize(shift):
                return False
            step, cost = kkt.step * kkt.is_variable, self._cost()
            promise = -float(kkt.forces.dot(kkt.change)) / 2
            fraction = backtrack(problem, step, self._cost, cost, 1e-4 * promise)
            is_slight = not fraction or promise <= _FLAT * cost
            is_flat = is_slight and (not fraction or kkt.shift <= 1e-8)
            if is_slight and kkt.shift > shift:  # This may be a saddle.
                aside, bar = violation * kkt.least_curved()[0], (1 - _FLAT) * self._cost()
                if any(backtrack(problem, sign * aside, self._cost, bar) for sign in (1, -1)):
                    is_flat, fraction = False, 1.0
            shift = max(
                min(kkt.shift, max(shift, 1.0)) / (10 if fraction == 1 else max(fraction, 0.01)),
                1e-12,
            )
            size = fraction * float(np.abs(step).max(initial=0.0))
            worst = float(problem.violations().max())
            self._progress.record(problem.cost(), worst, size, fraction > 0)
            if is_flat:
                if count * self._corner <= _SHARPEST * violation**2:
                    return False
                self._corner /= 100
        return True

    def _factorize(self, shift: float) -> bool:
        """And solve for the step."""
        kkt, sided, misses = self._kkt, self._sided, self._misses()
        slopes, curvatures = np.ones((2, len(misses)))
        slopes[sided] = misses[sided] ** 2 / (misses[sided] ** 2 + self._corner)
        curvatures[sided] = slopes[sided] ** 2 * (3 - 2 * slopes[sided])
        kkt.forces[:], kkt.weights[:] = self._roots * misses * slopes, self._roots**2 * curvatures
        kkt.load(holds_equalities=False)
        if not kkt.convexify(shift):
            return False
        kkt.solve(np.where(kkt.weights > 0, kkt.forces / kkt.weights, 0.0), 0.0)
        return True

    def _misses(self) -> Array:
        misses = self._roots * self._problem.residuals
        rows = misses[self._sided]
        larger = (np.abs(rows) + np.sqrt(rows**2 + 4 * self._corner)) / 2
        misses[self._sided] = -np.where(rows > 0, self._corner / larger, larger)
        return np.asarray(misses)

    def _cost(self) -> float:
        return float((self._misses() ** 2).sum()) / 2
