"""When a change is too slight to matter, whatever the problem's units."""

from collections.abc import Callable

import numpy as np

from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.diagnosis import is_finite
from fg_control.core.solvers.options import Options
from fg_control.core.solvers.progress import Ending
from fg_control.records import Array

# No cost is negative, so one this far below one, and below the start's, is as good as the least.
_NO_COST = 1e-16
_HALVINGS = 30


class Tolerances:
    """`scale` is a cost that is typical of the start. `noise` is the rounding in the cost."""

    def __init__(self, problem: Problem, options: Options, scale: float) -> None:
        self._problem, self._options, self._unit = problem, options, min(scale, 1.0)
        self._costs = problem.rows[Role.COST]
        self.forget_rounding()

    def forget_rounding(self) -> None:
        """It holds only for the values and forces at which it was measured."""
        self._allowed: Array | float = self._options.constraint_tolerance
        self.noise = 0.0

    def slight(self, cost: float, change: Array | None = None) -> float:
        """The change of cost that does not count, for a step that changes the rows by `change`."""
        if change is not None and cost > 100:
            # Large residuals that the step leaves alone must not hide the ones that it moves.
            weights = self._problem.system.weights[self._costs]
            moves = weights * change[self._costs] ** 2
            if total := moves.sum():
                felt = (moves * weights).dot(self._problem.residuals[self._costs] ** 2) / total
                cost = min(cost, max(50 * len(moves) * float(felt), 1e-9 * cost, 1.0))
        return max(self._options.function_tolerance * cost + _NO_COST * self._unit, self.noise)

    def ending(self, cost: float, change: float, slight: float, size: float) -> Ending | None:
        """Whether a step of this size, which changes the cost so much, is the last."""
        tolerance = self._options.step_tolerance
        # A step may be short only for its units.
        if size <= tolerance and change <= tolerance * max(cost, self._unit):
            return Ending("converged", "the step is within step_tolerance")
        if change <= slight:
            return Ending("converged", "the change of cost is within function_tolerance")
        return None

    def are_constraints_met(self) -> bool:
        return bool((self._problem.violations() <= self._allowed).all())

    def measure_rounding(self, forces: Array) -> None:
        """Ask for no more digits than the values have. The problem is and stays linearized."""
        problem = self._problem
        values, rows = problem.values.copy(), problem.residuals.copy()
        moves = np.zeros((3, len(rows)))
        for move, draws in zip(
            moves, np.random.default_rng(0).normal(size=(3, len(values))), strict=True
        ):
            moves_both_ways = []
            for sign in (1, -1):
                problem.values[:] = values * (1 + sign * 1e-13 * draws)
                problem.linearize()
                moves_both_ways.append(np.abs(problem.residuals - rows))
            # A jump shows on one side alone.
            move[:] = np.minimum(*moves_both_ways)
        problem.values[:] = values
        problem.linearize()
        blur = 1e-2 * np.nan_to_num(moves, posinf=0.0).max(axis=0)
        hard = slice(problem.rows[Role.EQUALITY].start, problem.rows[Role.INEQUALITY].stop)
        self._allowed = np.maximum(blur[hard], self._options.constraint_tolerance)
        self.noise = float(np.abs(forces).dot(blur) + (blur[self._costs] ** 2).sum())


def backtrack(
    problem: Problem, step: Array, cost_of: Callable[[], float], bar: float, slope: float = 0.0
) -> float:
    """Halve a step until it costs less than `bar` - `slope` × its fraction, which is returned.

    If it never does, the problem stays where it was. Either way it ends linearized.
    """
    start = problem.values.copy()
    for halvings in range(_HALVINGS):
        fraction = 0.5**halvings
        problem.system.solution[:-1] = fraction * step
        problem.retract()
        problem.linearize()
        if is_finite(problem) and cost_of() < bar - slope * fraction:
            return fraction
        problem.values[:] = start
    problem.linearize()
    return 0.0
