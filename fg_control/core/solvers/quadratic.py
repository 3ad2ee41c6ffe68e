"""The quadratic program of one Gauss-Newton iteration, with its inequalities.

An inequality row asks for t + a·d + κ μ ≥ 0, with a multiplier μ ≥ 0 that is zero where the row
is slack. For a soft row κ is 1, which is a one-sided quadratic cost. For a hard row κ is tiny and
t is shifted by the last multiplier, so that the give vanishes as the iterations converge while
every program stays solvable.

The active set of the last solve is tried first: in a control loop it is nearly always right, and
costs one factorization. When correcting it does not settle, an interior-point method takes over,
whose iteration count hardly depends on how much has changed.
"""

import math

import numpy as np

from fg_control.core.linear.native import NativeSystem
from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.records import Array

_HARD_COMPLIANCE = 1e-8
_ACTIVE_SET_ROUNDS = 6
_POLISH_ROUNDS = 2
_INTERIOR_ROUNDS = 30
_INTERIOR_TOLERANCE = 1e-8
_BOUNDARY_FRACTION = 0.995
_UNSETTLED = -1.0  # as in active_set.c


class QuadraticProgram:
    """Solves a problem's last linearization into `problem.system.solution`.

    `multipliers` and `active` run over the hard and then the soft inequality rows.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._system = problem, problem.system
        hard, soft = problem.rows[Role.INEQUALITY], problem.rows[Role.SOFT_INEQUALITY]
        self.rows = slice(hard.start, soft.stop)
        count = soft.stop - hard.start
        self._has_equalities = bool((self._system.signs < 0).any())
        is_hard = np.arange(count) < hard.stop - hard.start
        self._compliance = np.where(is_hard, _HARD_COMPLIANCE, 1.0)
        self._stiffness, self._shift = 1 / self._compliance, self._compliance * is_hard
        self._weights, self._targets = (
            self._system.weights[self.rows],
            self._system.targets[self.rows],
        )
        self._change = self._system.change[self.rows]
        self._weights[:] = 0.0
        self.multipliers = np.zeros(count)
        self.active = np.zeros(count, dtype=bool)
        self.weak_unknowns: list[int] = []
        self._factorizations = np.zeros(1, dtype=np.intp)
        self._correct_natively = None
        if isinstance(self._system, NativeSystem):
            self._correct_natively = self._system.bind_active_set(
                self.rows,
                *(problem.residuals, self._stiffness, self._shift),
                *(self.multipliers, self.active, self._factorizations),
            )

    @property
    def factorizations(self) -> int:
        """How many the last solve took."""
        return int(self._factorizations[0])

    def forget(self) -> None:
        """Drop the warm start."""
        self.multipliers[:] = 0.0
        self.active[:] = False

    def solve(self) -> bool:
        """Find the step. False means that the iterations ran out and it is approximate."""
        self._system.targets[:] = self._problem.residuals
        self._factorizations[0] = 0
        if not self.active.size:
            self._factorize_and_solve()
            return True
        self._targets -= self._shift * self.multipliers
        return self._correct_active_set(_ACTIVE_SET_ROUNDS) or self._solve_from_interior()

    def solve_quickly(self) -> float:
        """Like `solve`, but it returns the step's length, and may leave `system.change` stale."""
        length = (
            None if self._correct_natively is None else self._correct_natively(_ACTIVE_SET_ROUNDS)
        )
        if length is not None and not length < 0:
            self.weak_unknowns = []
            return length
        if length == _UNSETTLED and self.active.size:
            self._solve_from_interior()
        else:
            self.solve()
        solution = self._system.solution[:-1]
        return math.sqrt((solution * (self._system.signs > 0)).dot(solution))

    def _factorize_and_solve(self) -> None:
        self.weak_unknowns = self._system.factorize()
        self._factorizations += 1
        self._substitute()

    def _substitute(self) -> None:
        self._system.solve()
        if self.weak_unknowns and self._has_equalities:
            self._system.refine()

    def _correct_active_set(self, rounds: int) -> bool:
        for _ in range(rounds):
            np.multiply(self._stiffness, self.active, out=self._weights)
            self._factorize_and_solve()
            values = self._targets + self._change
            violated = values < 0
            if violated.tobytes() == self.active.tobytes():
                np.multiply(self._weights, -values, out=self.multipliers)
                return True
            self.active[:] = violated
        return False

    def _solve_from_interior(self) -> bool:
        targets = self._targets.copy()
        system = self._system
        with np.errstate(all="ignore"):
            converged, solution, multipliers, slacks = self._follow_central_path(targets)
        self._targets[:] = targets
        self.active[:] = guess = multipliers > slacks
        if self._correct_active_set(_POLISH_ROUNDS):
            return True
        self.active[:], self.multipliers[:] = guess, multipliers * guess
        system.solution[:] = solution
        system.change[:] = system.matrix @ solution
        return converged

    def _follow_central_path(self, targets: Array) -> tuple[bool, Array, Array, Array]:
        """Mehrotra's predictor and corrector, each solved for the new point and not its change."""
        system = self._system
        # Rows of inactive factors are 0 ≥ 0, which has no interior.
        targets = np.where((targets == 0) & (self._change == 0), 1.0, targets)
        slacks = np.maximum(np.abs(targets), 1.0)
        multipliers = 10.0 / slacks
        solution = np.zeros_like(system.solution)
        infeasibility = 1.0

        def direction(centring: Array | float) -> tuple[Array, Array, float]:
            self._targets[:] = targets - slacks - centring / multipliers
            self._substitute()
            new_multipliers = -self._weights * (self._targets + self._change)
            new_slacks = targets + self._change + self._compliance * new_multipliers
            shrink = 1 - min((new_slacks / slacks).min(), (new_multipliers / multipliers).min())
            return new_slacks - slacks, new_multipliers - multipliers, 1 / max(shrink, 1e-9)

        for _ in range(_INTERIOR_ROUNDS):
            gap = float(slacks @ multipliers) / len(slacks)
            if not np.isfinite(gap):
                break
            if max(gap / max(multipliers.max(), 1.0), infeasibility) < _INTERIOR_TOLERANCE:
                return True, solution, multipliers, slacks
            self._weights[:] = 1 / (self._compliance + slacks / multipliers)
            self.weak_unknowns = system.factorize()
            self._factorizations += 1
            slack_step, multiplier_step, room = direction(0.0)
            length = min(room, 1.0)
            reached = (slacks + length * slack_step) @ (multipliers + length * multiplier_step)
            centring = gap * min(float(reached) / len(slacks) / gap, 1.0) ** 3
            slack_step, multiplier_step, room = direction(
                centring - length * slack_step * multiplier_step
            )
            length = min(_BOUNDARY_FRACTION * room, 1.0)
            slacks = slacks + length * slack_step
            multipliers = multipliers + length * multiplier_step
            solution += length * (system.solution - solution)
            infeasibility *= 1 - length
        return False, solution, multipliers, slacks
