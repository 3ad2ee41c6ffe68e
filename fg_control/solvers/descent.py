"""Gauss-Newton and Levenberg-Marquardt, run to convergence."""

from dataclasses import dataclass

import numpy as np

from fg_control.errors import InputError, SolveError
from fg_control.graph.elements import Role
from fg_control.graph.problem import Problem
from fg_control.solvers.quadratic import QuadraticProgram

METHODS = ("levenberg_marquardt", "gauss_newton")
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-8, 1e-11, 1e12
_SHORTEST_FRACTION = 1e-6


@dataclass(frozen=True, kw_only=True)
class Options:
    """When a solve stops, and how it takes its steps."""

    method: str = "levenberg_marquardt"
    max_iterations: int = 200
    function_tolerance: float = 1e-6
    step_tolerance: float = 1e-8
    constraint_tolerance: float = 1e-8

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"the method is one of {', '.join(METHODS)}, not {self.method!r}")


@dataclass(frozen=True, kw_only=True)
class Result:
    """How a solve went. A cost is half the summed squared whitened residuals, after losses."""

    converged: bool
    iterations: int
    initial_cost: float
    final_cost: float
    violation: float


def minimize(problem: Problem, options: Options) -> Result:
    """Optimize `problem.values` in place."""
    return _Descent(problem, options).run()


class _Descent:
    """Each step solves the linearized problem, constraints included, and is judged by the cost
    plus a multiple of the constraint violation."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._system, self._options = problem, problem.system, options
        self._program = QuadraticProgram(problem, refine=True)
        self._is_variable = problem.system.signs > 0
        self._damping = _FIRST_DAMPING if options.method == "levenberg_marquardt" else 0.0
        self._violation_price = 0.0

    def run(self) -> Result:
        problem = self._problem
        problem.linearize()
        self._require_finite()
        self._program.match_scale()
        initial_cost, iterations, converged = problem.cost(), 0, False
        while not converged and iterations < self._options.max_iterations:
            iterations += 1
            cost = problem.cost()
            step_size = self._solve_linearization()
            moved = self._take_step(cost)
            is_small = step_size <= self._options.step_tolerance
            is_flat = abs(cost - problem.cost()) <= self._options.function_tolerance * cost
            if (is_small or (moved and is_flat)) and self._violation() <= self._tolerance():
                converged = True
            elif not moved and not self._raise_damping():
                break
        self._system.damping[:] = 0.0
        return Result(
            converged=converged,
            iterations=iterations,
            initial_cost=initial_cost,
            final_cost=problem.cost(),
            violation=self._violation(),
        )

    def _tolerance(self) -> float:
        return self._options.constraint_tolerance

    def _violation(self) -> float:
        return float(self._problem.violations().max(initial=0.0))

    def _is_finite(self) -> bool:
        return bool(
            np.isfinite(self._problem.residuals).all() and np.isfinite(self._system.jacobian).all()
        )

    def _require_finite(self) -> None:
        if self._is_finite():
            return
        row_sums = self._problem.residuals + self._system.matrix @ np.ones(self._system.size + 1)
        for batch in self._problem.batches:
            is_bad = ~np.isfinite(row_sums[batch.rows].reshape(len(batch), -1)).all(axis=1)
            if is_bad.any():
                raise SolveError(
                    f"factor {batch.factor_ids[is_bad.argmax()]} ({batch.kind.residual.name}) or "
                    "its derivative is not finite at the starting values"
                )

    def _solve_linearization(self) -> float:
        system = self._system
        if self._damping:
            system.weights[self._program.rows] = 0.0
            system.damping[:] = self._damping * system.curvature()
        self._program.solve()
        equality_multipliers = system.solution[:-1][~self._is_variable]
        if self._program.weak_unknowns and not (self._damping or len(equality_multipliers)):
            names = self._problem.variables_at(self._program.weak_unknowns)
            raise SolveError(f"the factors do not determine variables {names}")
        hard = self._problem.rows[Role.INEQUALITY]
        prices = np.append(
            equality_multipliers, self._program.multipliers[: hard.stop - hard.start]
        )
        needed = 1.5 * np.abs(prices).max(initial=0.0) + 1e-9
        self._violation_price = max(needed, (needed + self._violation_price) / 2)
        return float(np.abs(system.solution[:-1][self._is_variable]).max(initial=0.0))

    def _take_step(self, cost: float) -> bool:
        """Move along the step, shortened if need be. False leaves the values as they were."""
        problem, system = self._problem, self._system
        start, step = problem.values.copy(), system.solution.copy()
        violations = problem.violations()
        merit = cost + self._violation_price * violations.sum()
        # Damping shortens an unconstrained step, but not one that constraints demand.
        shortest = 1.0 if self._damping and not len(violations) else _SHORTEST_FRACTION
        fraction = 1.0
        while fraction >= shortest:
            system.solution[:] = fraction * step
            problem.retract()
            problem.linearize()
            reached = problem.cost() + self._violation_price * problem.violations().sum()
            if reached <= merit * (1 + 1e-14) and self._is_finite():
                if fraction < 1:
                    self._raise_damping()
                elif self._damping:
                    self._damping = max(self._damping / 10, _LEAST_DAMPING)
                return True
            problem.values[:] = start
            fraction /= 2
        problem.linearize()
        return False

    def _raise_damping(self) -> bool:
        self._damping *= 10
        return 0 < self._damping <= _MOST_DAMPING
