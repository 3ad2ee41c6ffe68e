"""Spectral projected gradient descent, with a non-monotone line search."""

import math
from collections import deque
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from fg_control.solvers.alspg.program import Program

# A step need only improve on the worst of this many values.
_MEMORY = 10
_SUFFICIENT_DECREASE = 1e-4
_SHORTEST, _LONGEST = 1e-16, 1e10
_PROBE = 1e-4
_MOST_TRIALS = 40
# Values rise and fall, so progress is judged over this many steps.
_WINDOW = 40

Stop = Literal["gradient", "function", "step", "budget", "interrupted", "not_finite"]


class Tolerances(NamedTuple):
    gradient: float
    function: float
    step: float


class Spg:
    """Minimizes a program's augmented Lagrangian, and leaves it evaluated at the point reached.

    `on_step` is called after each step, and interrupts by returning true.
    """

    def __init__(self, program: Program, on_step: Callable[["Spg"], bool]) -> None:
        self._program, self._on_step = program, on_step
        self._point, self._gradient, self._change, self.step = np.zeros((4, len(program.unknowns)))
        self.evaluations = self.gradient_evaluations = 0
        self.spectral_length: float | None = None

    def minimize(self, tolerances: Tolerances, budget: int) -> Stop:
        """Take at most `budget` steps from the program's unknowns, which must be projected."""
        program, point, gradient = self._program, self._point, self._gradient
        unknowns, new_gradient, step, change = (
            program.unknowns,
            program.gradient,
            self.step,
            self._change,
        )
        value = self.evaluate()
        self._differentiate()
        point[:], gradient[:] = unknowns, new_gradient
        if not math.isfinite(value + gradient.dot(gradient)):
            return "not_finite"
        if self._is_stationary(tolerances.gradient):
            return self._settle("gradient")
        length = self.spectral_length or self._probed_length()
        recent, best, best_before = deque([value], _MEMORY), value, value
        near_stationary = len(point) * tolerances.gradient**2
        for count in range(1, budget + 1):
            np.multiply(gradient, -length, out=unknowns)
            unknowns += point
            program.project()
            np.subtract(unknowns, point, out=step)
            value = self._search(value, max(recent))
            self._differentiate()
            np.subtract(new_gradient, gradient, out=change)
            ss, sy, yy = float(step.dot(step)), float(step.dot(change)), float(change.dot(change))
            if not math.isfinite(value + yy):
                return self._settle("step" if math.isfinite(yy) else "not_finite")
            point[:], gradient[:] = unknowns, new_gradient
            may_be_stationary = ss <= near_stationary * length * length
            self.spectral_length = length = _spectral_length(ss, sy, yy, length)
            recent.append(value)
            best = min(best, value)
            if self._on_step(self):
                return "interrupted"
            if may_be_stationary and self._is_stationary(tolerances.gradient):
                return self._settle("gradient")
            if count % _WINDOW == 0:
                if np.abs(step).max() <= tolerances.step * min(length, 1.0):
                    return "step"
                if best_before - best <= _WINDOW * tolerances.function * abs(best):
                    return self._descend_to(best, value)
                best_before = best
        return "budget"

    def evaluate(self) -> float:
        self.evaluations += 1
        return self._program.evaluate()

    def _differentiate(self) -> None:
        self.gradient_evaluations += 1
        self._program.differentiate()

    def _descend_to(self, best: float, value: float) -> Stop:
        return "function"

    def _search(self, value: float, ceiling: float) -> float:
        """Shorten `step` until it is good enough, and return the value there, or infinity."""
        slope = float(self._gradient.dot(self.step))
        for _ in range(_MOST_TRIALS):
            trial = self.evaluate()
            if trial <= ceiling + _SUFFICIENT_DECREASE * slope:
                return trial
            excess = trial - value - slope
            share = -0.5 * slope / excess if excess > 0 else 0.5
            share = min(max(share, 0.1), 0.9)
            self.step *= share
            slope *= share
            np.add(self._point, self.step, out=self._program.unknowns)
        self._program.unknowns[:] = self._point
        self.evaluate()
        return math.inf

    def _is_stationary(self, tolerance: float) -> bool:
        unknowns = self._program.unknowns
        np.subtract(self._point, self._gradient, out=unknowns)
        self._program.project()
        is_stationary = np.abs(unknowns - self._point).max(initial=0.0) <= tolerance
        unknowns[:] = self._point
        return bool(is_stationary)

    def _probed_length(self) -> float:
        """The first spectral length, from the gradient a tiny step away."""
        program, largest = self._program, float(np.abs(self._gradient).max())
        program.unknowns[:] = self._point - _PROBE / max(largest, 1.0) * self._gradient
        program.project()
        self.evaluate()
        self._differentiate()
        step, change = program.unknowns - self._point, program.gradient - self._gradient
        curved = _spectral_length(step @ step, step @ change, change @ change, 1 / largest)
        return float(curved) if math.isfinite(curved) else 1 / largest

    def _settle(self, stop: Stop) -> Stop:
        if stop == "not_finite":
            self._program.unknowns[:] = self._point
            self.evaluate()
        return stop


def _spectral_length(ss: float, sy: float, yy: float, last: float) -> float:
    """From the products of the step s and the change of gradient y."""
    if sy > 0 and yy > 0:
        long, short = ss / sy, sy / yy
        length = short if long < 2 * short else long - short / 2
    else:
        # With no positive curvature to go by, its mere size keeps the step in proportion.
        length = math.sqrt(ss / yy) if yy > 0 else 10 * last
    return min(max(length, _SHORTEST), _LONGEST)
