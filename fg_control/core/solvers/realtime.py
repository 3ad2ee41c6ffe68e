"""Gauss-Newton for loops that cannot wait: full steps, and a fixed bound on the work."""

import math

from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.quadratic import QuadraticProgram


class RealTimeSolver:
    """Improves a warm-started problem in place, with no line search and no allocation to speak of.

    Afterwards the residuals, the Jacobian and the factorization are those from before the last
    step. After a failure the values are unchanged by that step, and the warm start is dropped.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.program = QuadraticProgram(problem)

    def forget(self) -> None:
        """Drop the multipliers and the active set."""
        self.program.forget()
        self._problem.system.solution[:] = 0.0

    def iterate(self, max_iterations: int = 1, step_tolerance: float = 0.0) -> float:
        """Step until a step is within the tolerance. Returns its length, or NaN on failure."""
        problem, length = self._problem, math.nan
        for _ in range(max_iterations):
            problem.linearize()
            length = self.program.solve_quickly()
            if not math.isfinite(length):
                self.forget()
                return math.nan
            problem.retract()
            if length <= step_tolerance:
                break
        return length
