"""The iterate of the interior-point method, and Newton's step on its barrier problem."""

import math
from typing import NamedTuple

import numpy as np

from fg_control.core.codegen.kernel import BoundKernel, Operand
from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.newton import rows
from fg_control.core.solvers.newton.kkt import KktSystem
from fg_control.core.solvers.newton.rows import Row, Totals
from fg_control.records import Array


class Measures(NamedTuple):
    cost: float
    violation: float  # in units of the root of a cost
    extra_cost: float
    log_slacks: float

    def pair(self, mu: float) -> tuple[float, float]:
        """The violation, and the barrier problem's cost."""
        return self.violation, self.cost + self.extra_cost - mu * self.log_slacks


class Barrier:
    """`row` has an array for each field of `Row`. `here` measures the point last accepted."""

    here: Measures

    def __init__(self, problem: Problem) -> None:
        self._problem, self.kkt = problem, KktSystem(problem)
        hard, soft = problem.rows[Role.INEQUALITY], problem.rows[Role.SOFT_INEQUALITY]
        self._costs, self._equalities = problem.rows[Role.COST], problem.rows[Role.EQUALITY]
        self.sided, self.count = slice(hard.start, soft.stop), soft.stop - hard.start
        self.table = np.zeros((soft.stop, len(Row._fields)))
        self.row = row = Row(*self.table.T)
        row.is_equality[self._equalities] = row.is_sided[self.sided] = row.is_soft[soft] = 1.0
        row.slack[:] = 1.0
        self._totals, indices = np.zeros(len(Totals._fields)), np.arange(soft.stop)
        operands = [
            Operand(self.table.ravel(), len(Row._fields) * indices),
            Operand(self._totals, 0 * indices),
        ]
        self._aim, self._follow, self._attempt, self._accept = (
            BoundKernel(rows.kernel_of(function), 2 * operands)
            for function in (rows.aim, rows.follow, rows.attempt, rows.accept)
        )
        self._is_robust = any(batch.loss for batch in problem.batches)
        self.mu, self._values = 0.0, problem.values.copy()
        self.rescale()

    def rescale(self) -> None:
        """Measure everything by the present linearization. Call `settle` or `centre` next."""
        self.kkt.equilibrate()
        self.row.firmness[self._costs.stop :] = 1 / self.kkt.softness[self._costs.stop :]

    def centre(self, gap: float, forces: Array | None = None) -> None:
        """Begin a barrier problem at the problem's values, with slacks that suit the forces.

        `gap` is μ times the number of inequalities, which is about what the barrier costs.
        """
        row, sided = self.row, self.sided
        row.force[:] = 0.0 if forces is None else forces
        if self.count:
            self.mu = mu = max(gap / self.count, 1e-300)
            pushes, values = -row.force[sided], self._problem.residuals[sided]
            softness = self.kkt.softness[sided] + row.is_soft[sided]
            least = mu / np.maximum(pushes, np.sqrt(mu / softness))
            gives = row.give[sided] = row.is_soft[sided] * np.maximum(least - values, 0.0)
            slacks = row.slack[sided] = np.maximum(np.abs(values + gives), least)
            row.force[sided] = -np.maximum(np.maximum(pushes, gives), mu / slacks)
        self.settle()

    def estimate_multipliers(self) -> None:
        """Give the equalities the forces that best balance all others, as if they were met."""
        kkt, row = self.kkt, self.row
        if not (kkt.is_curved and len(kkt.multipliers)):
            return
        kkt.forces[:], kkt.weights[:] = 0.0, row.weight
        kkt.load()
        if kkt.factorize(1.0) and not kkt.is_relaxed:
            kkt.solve(np.where(row.weight > 0, row.force / row.weight, 0.0), 0.0)
            row.force[self._equalities] += kkt.step[kkt.multipliers]

    def settle(self) -> None:
        """Take the problem's values as the point, and keep the slacks and forces."""
        self.row.force_step[:] = self.row.slack_step[:] = self.row.give_step[:] = 0.0
        self.accept(self._measure(0.0), 0.0, 0.0)

    def load(self, is_exact: bool = True) -> None:
        """Set up the linear system. Unless `is_exact`, the costs' curvature is Gauss-Newton's."""
        kkt = self.kkt
        kkt.forces[:], kkt.weights[:] = self.row.force, self.row.weight
        if not is_exact:
            kkt.forces[self._costs] = 0.0
        kkt.load()

    def solve(self) -> Totals:
        """Find the step that cancels `row.aim`, with the last factorization."""
        kkt, row = self.kkt, self.row
        self._totals[:] = 0.0
        self._totals[0], row.weight[:] = self.mu, kkt.weights
        self._aim()
        kkt.solve(row.target, row.aim[self._equalities])
        row.change[:], row.pull[self._equalities] = kkt.change, kkt.step[kkt.multipliers]
        self._follow()
        return Totals(*self._totals.tolist())

    def attempt(self, step: Array, fraction: float) -> Measures:
        """Put the problem this far along a step. The violation is NaN if anything is not finite."""
        problem = self._problem
        problem.values[:] = self._values
        np.multiply(step, fraction, out=problem.system.solution[:-1])
        problem.retract()
        problem.linearize()
        return self._measure(fraction)

    def stay(self) -> Measures:
        """Put the problem back at the point last accepted."""
        self._problem.values[:] = self._values
        self._problem.linearize()
        return self._measure(0.0)

    def discount_shift(self) -> None:
        """Take out of the multipliers' step what only holds against the shift.

        It would swell the Hessian, which would call for a larger shift, and so on.
        """
        if self.kkt.shift:
            self.row.force_step[self._equalities] -= self.kkt.strain_of_shift()

    def drop_multipliers(self) -> None:
        self.row.force[self._equalities] = self.row.force_step[self._equalities] = 0.0

    def accept(self, measures: Measures, fraction: float, sided_fraction: float) -> None:
        """Stay at the last attempt. The equalities' and inequalities' forces go these fractions."""
        self._totals[:3] = self.mu, fraction, sided_fraction
        self._accept()
        self.here, self._values[:] = measures, self._problem.values

    def is_active(self) -> Array:
        """Which inequalities push more than they are slack."""
        row, sided = self.row, self.sided
        return np.asarray(-row.force[sided] * self.kkt.softness[sided] > row.slack[sided])

    def _measure(self, fraction: float) -> Measures:
        problem, totals = self._problem, self._totals
        self.row.residual[:], self.row.loss_weight[:] = problem.residuals, problem.system.weights
        totals[1], totals[-4:] = fraction, 0.0
        self._attempt()
        squares, squared_misses, extra_cost, log_slacks = totals[-4:].tolist()
        cost, jacobian = problem.cost() if self._is_robust else squares, problem.system.jacobian
        is_finite = math.isfinite(cost + squared_misses + log_slacks + jacobian.dot(jacobian))
        violation = math.sqrt(squared_misses) if is_finite else math.nan
        return Measures(cost, violation, extra_cost, log_slacks)
