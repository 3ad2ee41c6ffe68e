"""Spectral projected gradient descent, with a non-monotone line search."""

import math
from collections import deque
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from fg_control.core.solvers.alspg.program import Program
from fg_control.core.solvers.alspg.secants import Secants
from fg_control.records import Array

# A step need only improve on the worst of this many values.
_MEMORY = 5
_SUFFICIENT_DECREASE = 1e-4
_SHORTEST, _LONGEST = 1e-20, 1e20
_PROBE = 1e-4
_MOST_TRIALS = 40
# Values rise and fall, so progress is judged over this many steps.
_WINDOW = 8

Stop = Literal["gradient", "function", "step", "rounding", "budget", "interrupted", "not_finite"]


class Tolerances(NamedTuple):
    gradient: float
    function: float
    step: float


class Spg:
    """Minimizes a program's augmented Lagrangian, and leaves it evaluated at the point reached.

    `on_step` gets each step taken, and interrupts by returning true.
    """

    def __init__(self, program: Program, on_step: Callable[[Array], bool]) -> None:
        self._program, self._on_step = program, on_step
        self._point, self._gradient, self._step = np.zeros((3, len(program.unknowns)))
        self._held: Array = np.empty(0, dtype=np.intp)
        # Whether the last line search met a value that is not finite.
        self.is_at_edge = False
        self.secants = Secants(len(program.unknowns))
        # The spectral length, and the shorter one that suits a corrected step.
        self._length = self._short_length = 0.0

    def minimize(self, tolerances: Tolerances, budget: int) -> Stop:
        """Take at most `budget` steps from the program's unknowns, which must be projected."""
        program, point, gradient, step = self._program, self._point, self._gradient, self._step
        value = program.evaluate()
        program.differentiate()
        point[:], gradient[:] = program.unknowns, program.gradient
        if not math.isfinite(value + gradient.dot(gradient)):
            return "not_finite"
        if self._is_stationary(tolerances.gradient):
            return "gradient"
        if not self._length:
            self._probe()
        recent, bests = deque([value], _MEMORY), deque([value], _WINDOW + 1)
        for count in range(1, budget + 1):
            was_corrected = not self.secants.is_empty
            reached = self._search(value, max(recent), self._aim())
            program.differentiate()
            if reached is None:
                if not was_corrected:
                    return "rounding"
                self.secants.clear()
                continue
            value = reached
            if not self._learn(program.gradient - gradient):
                return "not_finite"
            point[:], gradient[:] = program.unknowns, program.gradient
            recent.append(value)
            bests.append(best := min(bests[-1], value))
            if self._on_step(step):
                return "interrupted"
            if count % 3 == 0 and self._is_stationary(tolerances.gradient):
                return "gradient"
            # A value that has just risen is no place to stop.
            spread = max(bests[0], value) - best
            if len(bests) > _WINDOW and spread <= _WINDOW * tolerances.function * abs(best):
                return "function"
            shortest = tolerances.step * min(self._short_length, 1.0)
            if count % _WINDOW == 0 and np.abs(step).max() <= shortest:
                return "step"
        return "budget"

    def precondition(self, gradient: Array) -> Array:
        """About the inverse Hessian times a gradient, up to a factor."""
        if self.secants.is_empty:
            return gradient
        return self.secants.applied(gradient, self._short_length)

    def _aim(self) -> float:
        """Put the unknowns at the end of a feasible step downhill, and return its slope."""
        program, point, gradient, step = self._program, self._point, self._gradient, self._step
        unknowns = program.unknowns
        if not self.secants.is_empty:
            held = self._go_downhill(self._short_length)
            if len(held):
                # What a set holds back takes the plain step, which slides along that set.
                slid = unknowns[held]
                corrected = self.secants.applied(_without(gradient, held), self._short_length)
                np.subtract(point, corrected, unknowns)
                unknowns[held] = slid
            else:
                np.subtract(point, self.secants.applied(gradient, self._short_length), unknowns)
            program.project()
            slope = float(gradient.dot(np.subtract(unknowns, point, step)))
            if slope < 0:
                return slope
            self.secants.clear()
        self._go_downhill(self._length)
        return float(gradient.dot(np.subtract(unknowns, point, step)))

    def _go_downhill(self, length: float) -> Array:
        """Put the unknowns at the end of a projected gradient step, and return those held back."""
        unknowns = self._program.unknowns
        unknowns[:] = downhill = self._point - length * self._gradient
        self._program.project()
        held: Array = (unknowns != downhill).nonzero()[0]
        self._held = held
        return held

    def _search(self, value: float, ceiling: float, slope: float) -> float | None:
        """Shorten the step until it is good enough, and return the value there. Or stay put."""
        self.is_at_edge = False
        for _ in range(_MOST_TRIALS):
            trial = self._program.evaluate()
            if trial <= ceiling + _SUFFICIENT_DECREASE * slope:
                return trial
            self.is_at_edge |= not math.isfinite(trial)
            excess = trial - value - slope
            share = min(max(-0.5 * slope / excess, 0.1), 0.9) if excess > 0 else 0.5
            self._step *= share
            slope *= share
            np.add(self._point, self._step, out=self._program.unknowns)
        self._program.unknowns[:] = self._point
        self._program.evaluate()
        return None

    def _learn(self, change: Array) -> bool:
        """Take in the last step s and its change of gradient y. False if that is not finite."""
        step = self._step
        if len(self._held) and step.dot(free_change := _without(change, self._held)) > 0:
            change, step = free_change, _without(step, self._held)
        ss, sy, yy = float(step.dot(step)), float(step.dot(change)), float(change.dot(change))
        if sy > 1e-10 * math.sqrt(ss * yy) and yy > 0:
            long, short = ss / sy, sy / yy
            length = short if long < 2 * short else long - short / 2
            self.secants.add(step, change, sy)
        else:
            # With no positive curvature to go by, its mere size keeps the step in proportion.
            length = short = math.sqrt(ss / yy) if yy > 0 else 10 * self._length
            self.secants.clear()
        self._length = min(max(length, _SHORTEST), _LONGEST)
        self._short_length = min(max(short, _SHORTEST), _LONGEST)
        return math.isfinite(yy)

    def _is_stationary(self, tolerance: float) -> bool:
        unknowns, point = self._program.unknowns, self._point
        np.subtract(point, self._gradient, unknowns)
        self._program.project()
        is_stationary = not np.count_nonzero(np.abs(unknowns - point) > tolerance)
        unknowns[:] = point
        return is_stationary

    def _probe(self) -> None:
        """Find the first spectral length from the gradient a tiny step away."""
        program = self._program
        self._length = cautious = _PROBE / max(float(np.abs(self._gradient).max()), 1.0)
        self._aim()
        program.evaluate()
        program.differentiate()
        if not self._learn(program.gradient - self._gradient):
            self._length = self._short_length = cautious
        self.secants.clear()


def _without(vector: Array, indices: Array) -> Array:
    rest: Array = vector.copy()
    rest[indices] = 0.0
    return rest
