"""Iterates to a local optimum. Hard constraints enter each step through its KKT system."""

from typing import NamedTuple

import numpy as np

from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.conditioning import Equations
from fg_control.core.solvers.curvature import ConstraintCurvature
from fg_control.core.solvers.diagnosis import is_finite
from fg_control.core.solvers.options import Options
from fg_control.core.solvers.progress import Ending, Progress
from fg_control.core.solvers.steps import Dogleg, GaussNewton, LevenbergMarquardt
from fg_control.records import Array

_LEAST_GAIN, _GOOD_GAIN = 1e-4, 0.75
_SHORTEST_FRACTION = 1e-6
_ROUNDING = 1e-14
# Steps in a row that neither reduce a violation nor get anywhere, before giving up.
_PATIENCE = 6
# A step that promises this share of the cost, and this much, is short only in the user's units.
_TELLING_SHARE, _TELLING_DECREASE = 1e-2, 1e-8

STALLED = Ending(
    "failed",
    "no step lowers the cost. Check that the residuals are continuous, "
    "or try another method or start",
)


class _Attempt(NamedTuple):
    fraction: float  # of the proposal that was taken; zero if none was
    predicted: float  # the decrease that the linearization promised for all of it
    gain: float  # the share of the promise that came about


class Descent:
    """Judges each proposed step by the cost plus a price on every violated constraint row.

    The problem must be linearized, and is so again whenever a method returns. `penalized` marks
    cost rows that stand for constraints. `forces` estimates each row's multiplier.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        progress: Progress,
        penalized: Array | bool = False,
    ) -> None:
        self._problem, self._system = problem, problem.system
        self._options, self._progress = options, progress
        self._hard = slice(problem.rows[Role.EQUALITY].start, problem.rows[Role.INEQUALITY].stop)
        self._prices = np.zeros(self._hard.stop - self._hard.start)
        self.forces = np.zeros(len(problem.residuals))
        is_constraint = (np.arange(len(self.forces)) >= self._hard.start) | penalized
        self._constraint_rows = np.flatnonzero(is_constraint)
        self._curvature = ConstraintCurvature(problem.system, self._constraint_rows)
        self._added = np.zeros(problem.system.size)
        self._is_variable = problem.system.signs > 0
        self._is_determined: bool | None = None
        self.restart()
        self._steps.program.match_scale()

    def restart(self) -> None:
        """Forget what earlier steps have taught, because the cost has been redefined."""
        method, radius = self._options.method, self._options.initial_trust_radius
        self._system.damping[:] = 0.0
        if method == "gauss_newton":
            self._steps = GaussNewton(self._problem)
        elif method == "dogleg" and not len(self._prices):
            self._steps = Dogleg(self._problem, radius)
        else:
            self._steps = LevenbergMarquardt(self._problem, radius)

    def run(self) -> Ending:
        """Step until a tolerance or a limit is reached, or nothing helps."""
        problem, tolerance = self._problem, self._options.constraint_tolerance
        idle_steps, least_violation = 0, np.inf
        while not (ending := self._progress.limit()):
            cost = problem.cost()
            ending, size, fraction = self.step()
            violation = float(problem.violations().max(initial=0.0))
            self._progress.record(problem.cost(), violation, size, fraction > 0)
            if ending and (violation <= tolerance or ending is STALLED):
                break
            is_idle = fraction < 0.1 or abs(problem.cost() - cost) <= 1e-4 * cost
            is_stuck = violation > max(tolerance, 0.9 * least_violation)
            idle_steps = idle_steps + 1 if is_idle and is_stuck else 0
            if violation > tolerance:
                least_violation = min(least_violation, violation)
            if idle_steps >= _PATIENCE:
                return STALLED
        return ending

    def step(self) -> tuple[Ending | None, float, float]:
        """Try one step. Returns any reason to stop, its size, and the fraction of it taken."""
        problem, options, steps = self._problem, self._options, self._steps
        cost = problem.cost()
        steps.propose(self._added)
        self._check_determined_once()
        self._update_forces()
        size = float(np.abs(self._system.solution[:-1][self._is_variable]).max(initial=0.0))
        attempt = self._attempt(cost)
        if len(self._constraint_rows):
            self._added = self._curvature.diagonal(self.forces)
        is_whole = attempt.fraction == 1
        # A promise within rounding says nothing about how far the linearization holds.
        is_noise = abs(attempt.predicted) <= 100 * _ROUNDING * cost
        can_retry = steps.adapt((1.0 if is_noise else attempt.gain) if is_whole else 0.0)
        # A short step that went well is short for lack of trust, not for being near the end.
        is_cautious = (
            steps.is_restricted and is_whole and attempt.gain > _GOOD_GAIN and not is_noise
        )
        change = max(abs(attempt.predicted), abs(problem.cost() - cost))
        can_go_on = bool(attempt.fraction or can_retry)
        is_telling = can_go_on and attempt.predicted > max(_TELLING_SHARE * cost, _TELLING_DECREASE)
        ending = None
        if size <= options.step_tolerance and not (is_cautious or is_telling):
            ending = Ending("converged", "the step is within step_tolerance")
        elif change <= options.function_tolerance * cost and not is_cautious:
            ending = Ending("converged", "the change of cost is within function_tolerance")
        elif self._is_stationary():
            ending = Ending("converged", "the gradient is within gradient_tolerance")
        elif not can_go_on:
            ending = STALLED
        return ending, size, attempt.fraction

    def undetermined(self) -> list[int]:
        """The variables that could move freely at the present values."""
        if self._is_determined:
            return []
        system, program = self._system, self._steps.program
        system.damping[:] = 0.0
        system.weights[program.rows] = program.active
        system.factorize()
        return self._problem.variables_at(Equations(system).free_unknowns())

    def _check_determined_once(self) -> None:
        """The first factorization usually settles the matter, which saves one at the end."""
        if self._is_determined is None:
            is_plain = not (self._steps.program.active.size or self._system.damping.any())
            self._is_determined = is_plain and not Equations(self._system).free_unknowns()

    def _is_stationary(self) -> bool:
        if len(self._prices):
            return False
        slopes, tolerance = np.abs(self._steps.gradient()), self._options.gradient_tolerance
        if slopes.max(initial=0.0) > tolerance:
            return False
        # In large units every slope is slight, so it must be so per standard deviation too.
        return bool((slopes <= tolerance * np.sqrt(self._system.curvature())).all())

    def _update_forces(self) -> None:
        if not len(self._constraint_rows):
            return
        system, program = self._system, self._steps.program
        equalities = self._problem.rows[Role.EQUALITY]
        self.forces = system.weights * (self._problem.residuals + system.change)
        self.forces[equalities] = system.solution[system.rows.multiplier[equalities]]
        self.forces[program.rows] = -program.multipliers
        # A price above its multiplier makes the step a descent direction.
        needed = 1.5 * np.abs(self.forces[self._hard])
        needed = np.maximum(needed, 1e-3 * needed.max(initial=0.0) + 1e-12)
        self._prices = np.maximum(needed, (needed + self._prices) / 2)

    def _predicted_decrease(self) -> float:
        problem, change = self._problem, self._system.change
        before, after = problem.residuals, problem.residuals + change
        costs, equalities = problem.rows[Role.COST], problem.rows[Role.EQUALITY]
        hard, soft = problem.rows[Role.INEQUALITY], problem.rows[Role.SOFT_INEQUALITY]
        decrease = -(self._system.weights[costs] * change[costs]) @ (before + after)[costs] / 2
        if costs.stop < len(before):
            decrease += (before[soft].clip(max=0) ** 2 - after[soft].clip(max=0) ** 2).sum() / 2
            left = np.concatenate([np.abs(after[equalities]), -after[hard].clip(max=0)])
            decrease += self._prices @ (problem.violations() - left)
        return float(decrease - self._added @ self._system.solution[:-1] ** 2 / 2)

    def _merit(self, cost: float) -> float:
        return cost + float(self._prices @ self._problem.violations())

    def _attempt(self, cost: float) -> _Attempt:
        """Move along the proposal, shortened if need be, or stay."""
        problem, system = self._problem, self._system
        start, step = problem.values.copy(), system.solution.copy()
        merit, predicted = self._merit(cost), self._predicted_decrease()

        def gain_of(move: Array, fraction: float) -> float:
            problem.values[:], system.solution[:] = start, move
            problem.retract()
            with np.errstate(all="ignore"):
                problem.linearize()
            if not is_finite(problem):
                return -np.inf
            decrease = merit - self._merit(problem.cost()) + _ROUNDING * merit
            return decrease / (fraction * predicted) if predicted > 0 else float(decrease >= 0)

        gradients, change = self._curvature.gradients(), system.change[self._constraint_rows]
        gain = gain_of(step, 1.0)
        if len(self._constraint_rows) and gain > -np.inf:
            self._curvature.learn(gradients, step)
            if gain < _GOOD_GAIN:
                corrected_gain = gain_of(self._corrected_step(start, step, change), 1.0)
                gain = corrected_gain if corrected_gain >= gain else gain_of(step, 1.0)
        # Damping shortens an unconstrained step, but not one that constraints demand.
        may_shorten = len(self._prices) or self._options.method == "gauss_newton"
        fraction = 1.0
        while not gain >= _LEAST_GAIN:
            fraction /= 2
            if not may_shorten or fraction < _SHORTEST_FRACTION:
                problem.values[:] = start
                problem.linearize()
                return _Attempt(0.0, predicted, 0.0)
            gain = gain_of(fraction * step, fraction)
        return _Attempt(fraction, predicted, gain)

    def _corrected_step(self, start: Array, step: Array, change: Array) -> Array:
        """`step`, bent to follow the constraints that have just curved away from it."""
        problem, system, rows = self._problem, self._system, self._constraint_rows
        reached = problem.residuals[rows]
        problem.values[:] = start
        problem.linearize()
        system.targets[:] = 0.0
        system.targets[rows] = reached - problem.residuals[rows] - change
        system.solve()
        return np.asarray(step + system.solution)
