"""Hard constraints as costs: the augmented Lagrangian and the penalty method."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fg_control.core.problem.elements import Factor, Role, Variable
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.descent import Descent
from fg_control.core.solvers.diagnosis import contradiction
from fg_control.core.solvers.options import Options
from fg_control.core.solvers.progress import STALLED, Ending, Progress
from fg_control.records import Array

_RELAXED = {Role.EQUALITY: Role.COST, Role.INEQUALITY: Role.SOFT_INEQUALITY}
_PENALIZED = "penalized"

# Penalties count in units of the costs' own curvature, so one schedule serves every problem.
_FIRST_PENALTY, _GROWTH, _LAST_PENALTY = 10.0, 10.0, 1e14
_STEPS_PER_ROUND = 12
_ROUND_TOLERANCE = 1e-3


class PenalizedProblem(Problem):
    """Each hard row c becomes the cost ½ (√ρ c + shift)², one-sided for an inequality."""

    def __init__(self, variables: Mapping[int, Variable], factors: Mapping[int, Factor]) -> None:
        super().__init__(variables, {key: _relaxed(factor) for key, factor in factors.items()})
        self.hard_batches = [batch for batch in self.batches if batch.kind.group is _PENALIZED]
        self.is_hard = np.zeros(len(self.residuals), dtype=bool)
        for batch in self.hard_batches:
            self.is_hard[batch.rows] = True
        self.is_one_sided = np.arange(len(self.residuals)) >= self.rows[Role.SOFT_INEQUALITY].start
        self.roots, self.shifts = np.ones(len(self.residuals)), np.zeros(len(self.residuals))

    def linearize(self) -> None:
        for batch in self.hard_batches:
            batch.root_information[:] = self.roots[batch.rows].reshape(len(batch), -1)
        super().linearize()
        self.residuals += self.shifts

    def unsettled(self) -> Array:
        """Like `missed`, but it also counts a slack inequality that still pushes."""
        return np.abs(self._clipped(self.residuals) - self.shifts) / self.roots * self.is_hard

    def missed(self) -> Array:
        """By how much each hard row is violated; zero on the other rows."""
        return np.abs(self._clipped((self.residuals - self.shifts) / self.roots)) * self.is_hard

    def plain_cost(self) -> float:
        """The cost without the penalties."""
        penalties = self._clipped(self.residuals)[self.is_hard]
        return max(self.cost() - float(penalties @ penalties) / 2, 0.0)

    def _clipped(self, rows: Array) -> Array:
        return np.where(self.is_one_sided, np.minimum(rows, 0.0), rows)


def _relaxed(factor: Factor) -> Factor:
    if factor.kind.role not in _RELAXED:
        return factor
    return replace(
        factor, kind=factor.kind._replace(role=_RELAXED[factor.kind.role], group=_PENALIZED)
    )


class PenaltyMethod:
    """Solves ever stiffer penalized problems; `learns` also shifts them by the multipliers."""

    def __init__(
        self, problem: PenalizedProblem, options: Options, progress: Progress, learns: bool
    ) -> None:
        self._problem, self._options, self._progress = problem, options, progress
        self._learns = learns
        self.descent = Descent(problem, options, progress, problem.is_hard)
        self.forces = np.zeros(len(problem.residuals))

    def run(self) -> Ending:
        problem, tolerance = self._problem, self._options.constraint_tolerance
        unit, penalty, last_error = self._unit_penalties(), _FIRST_PENALTY, np.inf
        while True:
            problem.roots[problem.is_hard] = np.sqrt(penalty * unit[problem.is_hard])
            problem.shifts[:] = self._learns * self.forces / problem.roots
            problem.linearize()
            self.descent.restart()
            ending = self._minimize(_ROUND_TOLERANCE * _FIRST_PENALTY / penalty)
            self.forces = self.descent.forces * problem.roots * problem.is_hard
            if ending and ending.termination != "converged":
                return ending
            error = problem.unsettled().max()
            if ending and error <= tolerance:
                return ending
            # A violation that the linearized step did not foresee comes from that step's length,
            # and a stiffer penalty would only slow the steps that follow.
            foreseen = (np.abs(self.forces / problem.roots - problem.shifts) / problem.roots).max()
            is_too_slow = foreseen > max(tolerance, error / 2, self._learns * last_error / 10)
            if is_too_slow or (ending and error > max(tolerance, last_error / 2)):
                penalty *= _GROWTH
            if penalty > _LAST_PENALTY:
                missed = problem.missed()
                return Ending("failed", contradiction(problem, missed * problem.roots, missed))
            last_error = error

    def _minimize(self, flat_share: float) -> Ending | None:
        """Step until the cost falls by less than this share, or the round is over."""
        problem = self._problem
        for _ in range(_STEPS_PER_ROUND):
            if ending := self._progress.limit():
                return ending
            cost = problem.cost()
            ending, size, fraction = self.descent.step()
            violation = float(problem.missed().max())
            self._progress.record(problem.plain_cost(), violation, size, fraction > 0)
            # Newton's method may have stalled at a crease, which only an inspection follows.
            if ending and self._options.constraints == "kkt":
                ending = self.descent.inspect(ending)
            if ending:
                return None if ending is STALLED else ending
            is_flat = fraction == 1 and cost - problem.cost() <= flat_share * cost
            if is_flat and violation > self._options.constraint_tolerance:
                break
        return None

    def _unit_penalties(self) -> Array:
        """The penalty at which each row is as stiff as the costs on its variables."""
        problem, system = self._problem, self._problem.system
        system.weights[problem.is_hard] = 0.0
        curvature = system.curvature()
        system.weights[problem.is_hard] = 1.0
        typical = np.median(curvature[curvature > 0]) if curvature.any() else 1.0
        softness = np.append(1 / np.where(curvature > 0, curvature, typical), 0.0)
        reach = system.matrix.power(2) @ softness
        return np.asarray(1 / np.where(reach > 0, reach, 1 / typical))
