"""Iterates to a local optimum of costs and soft inequalities."""

from typing import NamedTuple

import numpy as np

from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.conditioning import Equations, undetermined
from fg_control.core.solvers.curvature import ConstraintCurvature
from fg_control.core.solvers.diagnosis import is_finite
from fg_control.core.solvers.inspection import Inspection
from fg_control.core.solvers.options import Options
from fg_control.core.solvers.progress import STALLED, Ending, Progress
from fg_control.core.solvers.steps import Dogleg, GaussNewton, LevenbergMarquardt
from fg_control.core.solvers.tolerances import Tolerances
from fg_control.records import Array

_LEAST_GAIN, _GOOD_GAIN = 1e-4, 0.75
_SHORTEST_FRACTION = 1e-6
_ROUNDING = 1e-14
# An inspection sends the descent on if it finds this many slight changes of cost.
_WORTH_GOING_ON = 3.0

_STATIONARY = Ending("converged", "the gradient is within gradient_tolerance")


class _Attempt(NamedTuple):
    fraction: float  # of the proposal that was taken; zero if none was
    predicted: float  # the decrease that the linearization promised for all of it
    gain: float  # the share of the promise that came about


class Descent:
    """Judges each proposed step by the cost.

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
        self._soft = problem.rows[Role.SOFT_INEQUALITY]
        self.forces = np.zeros(len(problem.residuals))
        is_constraint = (np.arange(len(self.forces)) >= self._soft.start) | penalized
        self._constraint_rows = np.flatnonzero(is_constraint)
        self._curvature = ConstraintCurvature(problem.system, self._constraint_rows)
        self._added = np.zeros(problem.system.size)
        self._tolerances = Tolerances(problem, options, problem.cost())
        self._slight = 0.0
        self._is_determined: bool | None = None
        self.restart()

    def restart(self) -> None:
        """Forget what earlier steps have taught, because the cost has been redefined."""
        method, radius = self._options.method, self._options.initial_trust_radius
        self._system.damping[:] = 0.0
        if method == "gauss_newton":
            self._steps = GaussNewton(self._problem)
        elif method == "dogleg":
            self._steps = Dogleg(self._problem, radius)
        else:
            self._steps = LevenbergMarquardt(self._problem, radius)

    def run(self) -> Ending:
        """Step until a tolerance or a limit is reached, or nothing helps."""
        while not (ending := self._progress.limit()):
            ending, size, fraction = self.step()
            self._progress.record(self._problem.cost(), 0.0, size, fraction > 0)
            if ending and (ending := self.inspect(ending)):
                break
        return ending

    def inspect(self, ending: Ending) -> Ending | None:
        """The ending that the point deserves, or None after a step on from it."""
        system, program = self._system, self._steps.program
        weak = program.weak_unknowns
        if system.damping.any() or program.active.size:
            system.damping[:], system.weights[self._soft] = (
                0.0,
                self._problem.residuals[self._soft] < 0,
            )
            weak = system.factorize()
        inspection, start = (
            Inspection(self._problem, self._tolerances, weak),
            self._problem.values.copy(),
        )
        finding = inspection.run(_WORTH_GOING_ON * self._slight, ending is _STATIONARY)
        if finding != "moved":
            return STALLED if finding == "jump" else ending
        if limit := self._progress.limit():
            self._problem.values[:] = start
            self._problem.linearize()
            return limit
        self._progress.record(self._problem.cost(), 0.0, float(np.abs(inspection.step).max()), True)
        self._tolerances.forget_rounding()
        self.restart()
        return None

    def step(self) -> tuple[Ending | None, float, float]:
        """Try one step. Returns any reason to stop, its size, and the fraction of it taken."""
        problem, steps = self._problem, self._steps
        cost = problem.cost()
        steps.propose(self._added)
        self._check_determined_once()
        self._update_forces()
        size = float(np.abs(self._system.solution[:-1]).max(initial=0.0))
        self._slight = self._tolerances.slight(cost, self._system.change)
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
        ending = None if is_cautious else self._tolerances.ending(cost, change, self._slight, size)
        if not ending and self._is_stationary():
            ending = _STATIONARY
        if not (ending or attempt.fraction or can_retry):
            ending = STALLED
        return ending, size, attempt.fraction

    def undetermined(self) -> list[int]:
        """The variables that could move freely at the present values."""
        if self._is_determined:
            return []
        return undetermined(self._problem, self._problem.residuals[self._soft] < 0)

    def _check_determined_once(self) -> None:
        """The first factorization usually settles the matter, which saves one at the end."""
        if self._is_determined is None:
            is_plain = not (self._steps.program.active.size or self._system.damping.any())
            self._is_determined = is_plain and not Equations(self._system).free_unknowns()

    def _is_stationary(self) -> bool:
        slopes, tolerance = np.abs(self._steps.gradient()), self._options.gradient_tolerance
        if slopes.max(initial=0.0) > tolerance:
            return False
        # In large units every slope is slight, so it must be so per standard deviation too.
        return bool((slopes <= tolerance * np.sqrt(self._system.curvature())).all())

    def _update_forces(self) -> None:
        if not len(self._constraint_rows):
            return
        system, program = self._system, self._steps.program
        self.forces = system.weights * (self._problem.residuals + system.change)
        self.forces[program.rows] = -program.multipliers

    def _predicted_decrease(self) -> float:
        problem, change, soft = self._problem, self._system.change, self._soft
        before, after = problem.residuals, problem.residuals + change
        costs = problem.rows[Role.COST]
        decrease = -(self._system.weights[costs] * change[costs]) @ (before + after)[costs] / 2
        if costs.stop < len(before):
            decrease += (before[soft].clip(max=0) ** 2 - after[soft].clip(max=0) ** 2).sum() / 2
        return float(decrease - self._added @ self._system.solution[:-1] ** 2 / 2)

    def _attempt(self, cost: float) -> _Attempt:
        """Move along the proposal, shortened if need be, or stay."""
        problem, system = self._problem, self._system
        start, step = problem.values.copy(), system.solution.copy()
        predicted = self._predicted_decrease()

        def gain_of(move: Array, fraction: float) -> float:
            problem.values[:], system.solution[:] = start, move
            problem.retract()
            problem.linearize()
            if not is_finite(problem):
                return -np.inf
            decrease = cost - problem.cost() + _ROUNDING * cost
            return decrease / fraction / predicted if predicted > 0 else float(decrease >= 0)

        gradients, change = self._curvature.gradients(), system.change[self._constraint_rows]
        gain = gain_of(step, 1.0)
        if len(self._constraint_rows) and gain > -np.inf:
            self._curvature.learn(gradients, step)
            if gain < _GOOD_GAIN:
                corrected_gain = gain_of(self._corrected_step(start, step, change), 1.0)
                gain = corrected_gain if corrected_gain >= gain else gain_of(step, 1.0)
        may_shorten = self._options.method == "gauss_newton"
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
