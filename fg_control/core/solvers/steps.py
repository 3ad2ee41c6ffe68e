"""How far to trust a linearization: Gauss-Newton, Levenberg-Marquardt and dogleg steps."""

import math

import numpy as np

from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.conditioning import Equations
from fg_control.core.solvers.quadratic import QuadraticProgram
from fg_control.records import Array

_MOST_DAMPING = 1e30


class GaussNewton:
    """Proposes the optimum of the linearized problem, in `system.solution` and `system.change`."""

    # Whether the last proposal was cut noticeably short of that optimum.
    is_restricted = False

    def __init__(self, problem: Problem) -> None:
        self._problem, self._system = problem, problem.system
        self.program = QuadraticProgram(problem)
        self._transposed = problem.system.matrix.T
        self._scale = np.zeros(self._system.size)
        self._has_only_costs = problem.rows[Role.COST].stop == len(problem.residuals)

    def propose(self, curvature: Array) -> None:
        """`curvature` is added to the diagonal of the Hessian."""
        self._system.damping[:] = curvature
        self.solve()

    def adapt(self, gain: float) -> bool:
        """Learn what share of the predicted decrease came about; zero for a refused step.

        False means that the next proposal for the same linearization would be no different.
        """
        return False

    def solve(self) -> None:
        """Solve the linearized problem with the present damping."""
        system = self._system
        self.program.solve()
        if self.program.weak_unknowns and self._has_only_costs:
            system.solution[:-1] = Equations(system).improve(system.solution[:-1], system.targets)
            system.change[:] = system.matrix @ system.solution

    def _cost_weights(self) -> Array:
        """The weight that each row has in the cost, before any step."""
        weights, soft = self._system.weights.copy(), self._problem.rows[Role.SOFT_INEQUALITY]
        weights[self.program.rows] = 0.0
        weights[soft] = self._problem.residuals[soft] < 0
        return weights

    def gradient(self) -> Array:
        return np.asarray(self._transposed @ (self._cost_weights() * self._problem.residuals))[:-1]

    def _update_scale(self) -> None:
        """Each unknown is measured by its largest curvature so far, so units do not matter."""
        self._system.weights[:] = self._cost_weights()
        np.maximum(self._scale, self._system.curvature(), out=self._scale)


class LevenbergMarquardt(GaussNewton):
    """Damps only once a step has disappointed, and then by as much as that step calls for."""

    def __init__(self, problem: Problem, trust_radius: float) -> None:
        super().__init__(problem)
        self._damping, self._shrink = 1 / trust_radius, 2.0
        self._step = np.zeros(self._system.size)
        self._curvature_along_step = 0.0

    def propose(self, curvature: Array) -> None:
        system = self._system
        if self._damping:
            self._update_scale()
        system.damping[:] = curvature + self._damping * self._scale
        self.solve()
        self._step[:] = system.solution[:-1]
        costs = self._problem.rows[Role.COST]
        soft = self._problem.rows[Role.SOFT_INEQUALITY]
        self._curvature_along_step = float(curvature @ self._step**2) + sum(
            float(system.weights[rows] @ system.change[rows] ** 2) for rows in (costs, soft)
        )
        self.is_restricted = bool(
            self._damping * self._scale @ self._step**2 > 0.1 * self._curvature_along_step
        )

    def adapt(self, gain: float) -> bool:
        if gain > 0:
            shrink, self._shrink = max(1 / 3, 1 - (2 * min(gain, 1.0) - 1) ** 3), 2.0
        else:
            shrink, self._shrink = self._shrink, 2 * self._shrink
        if not self._damping:
            if shrink <= 1:
                return True
            self._update_scale()
        length_squared = float(self._scale @ self._step**2)
        if not 0 < length_squared < math.inf:
            return False
        # Along the step, its length goes as 1 / (own + damping).
        own = self._curvature_along_step / length_squared
        self._damping = max(shrink * (own + self._damping) - own, self._damping / 10)
        return self._damping < _MOST_DAMPING


class Dogleg(GaussNewton):
    """Bends from steepest descent to the Gauss-Newton step. A refusal costs no factorization."""

    def __init__(self, problem: Problem, trust_radius: float) -> None:
        super().__init__(problem)
        self._radius, self._length = trust_radius, 0.0
        self._newton: Array | None = None

    def propose(self, curvature: Array) -> None:
        system = self._system
        if self._newton is None or (curvature != system.damping).any():
            self._update_scale()
            system.damping[:] = curvature
            self.solve()
            self._newton = system.solution[:-1].copy()
        self._length = math.sqrt(self._scale @ self._newton**2)
        self.is_restricted = self._length > self._radius
        system.solution[:-1] = self._bent(self._newton) if self.is_restricted else self._newton
        system.change[:] = system.matrix @ system.solution
        self._length = min(self._length, self._radius)

    def _bent(self, newton: Array) -> Array:
        scale, radius = self._scale, self._radius
        downhill = -self.gradient() / np.where(scale > 0, scale, 1.0)
        slope = float(scale @ downhill**2)
        curvature = self._cost_weights() @ (self._system.matrix @ np.append(downhill, 0.0)) ** 2
        curvature += self._system.damping @ downhill**2
        if not slope * math.sqrt(slope) < radius * curvature:
            return downhill * (radius / math.sqrt(slope) if slope else 0.0)
        corner = slope / curvature * downhill
        leg = newton - corner
        along, spare = scale @ (corner * leg), max(radius * radius - scale @ corner**2, 0.0)
        return np.asarray(
            corner + spare / (along + math.sqrt(along**2 + scale @ leg**2 * spare)) * leg
        )

    def adapt(self, gain: float) -> bool:
        if gain > 0:
            self._newton = None
        if gain < 0.25:
            self._radius = self._length / 2
        elif gain > 0.75:
            self._radius = max(self._radius, 3 * self._length)
        return self._radius > 0
