"""Looks for a way down from where a descent without hard constraints has come to rest.

Gauss-Newton's model is convex, so it rests on a saddle or a maximum too. It crawls where the true
curvature is far below its own, and it jams in a crease. Differences of gradients show all three,
at the price of a few linearizations: there is no factorization and nothing to compile.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.tolerances import Tolerances, backtrack
from fg_control.records import Array

Finding = Literal["minimum", "moved", "jump"]

_ROUNDS = 25
# The length of a difference, as a share of the residuals'.
_NUDGE = 1e-5
_FLAT = 1e-6
# Conjugate gradients may leave this much of the random load on one direction. They cannot reduce
# it where the curvature is negative.
_LEFT = 1e-2
# Rounding can pass for a jump, unless the descent promised this share of the cost, and this much.
_TELLING_SHARE, _TELLING_DECREASE = 1e-3, 1e-8


@lru_cache(maxsize=4)
def random_loads(count: int) -> Array:
    """Always the same numbers of either sign, about one in size."""
    draws = np.random.default_rng(0).uniform(-1.0, 1.0, count)
    return np.asarray(draws + np.copysign(0.5, draws))


class Inspection:
    """The problem must be linearized, and its system factorized with little or no damping."""

    def __init__(self, problem: Problem, tolerances: Tolerances, weak_unknowns: list[int]) -> None:
        self._problem, self._system, self._tolerances = problem, problem.system, tolerances
        self._transposed, self._weak = problem.system.matrix.T, weak_unknowns
        self._start, self._cost = problem.values.copy(), problem.cost()
        self._residuals = problem.residuals.copy()
        self._gradient = self._present_gradient()
        self.step = np.zeros(self._system.size)

    def run(self, slight: float, is_stationary: bool) -> Finding:
        """Move by `step` if that lowers the cost by more than `slight`. It ends linearized."""
        if self._cost <= slight or not self._system.size:
            return "minimum"
        newton, promise, flat = self._conjugate_gradients(slight)
        self._go(0.0)
        if flat is not None and any(self._descend(sign * flat, slight) for sign in (1, -1)):
            return "moved"
        size = float(np.abs(newton).max())
        if is_stationary or self._tolerances.ending(self._cost, promise, slight, size):
            return "minimum"
        if self._descend(newton, slight):
            return "moved"
        self._tolerances.measure_rounding(self._system.weights * self._residuals)
        return self._follow_crease(max(slight, self._tolerances.noise))

    def _conjugate_gradients(self, slight: float) -> tuple[Array, float, Array | None]:
        """Newton's step, what it promises, and any direction without positive curvature.

        A slight random load joins the gradient, which is zero across a ridge.
        """
        system, loudness = self._system, math.sqrt(slight / self._system.size)
        draws = random_loads(len(self._residuals) + len(self._weak))
        noise = self._pulled(np.sqrt(system.weights) * draws[len(self._weak) :])
        if self._weak:
            noise[self._weak] += (
                np.sqrt(abs(system.pivots()[self._weak])) * draws[: len(self._weak)]
            )
        load = left = loudness * noise - self._gradient
        newton, direction, flat = np.zeros(system.size), np.zeros(system.size), None
        last_energy, squared_length = math.inf, 0.0
        for _ in range(_ROUNDS):
            correction = system.substitute(left)
            energy = float(left @ correction)
            if not (_LEFT * loudness) ** 2 < energy < math.inf:
                break
            share, last_energy = energy / last_energy, energy
            direction = correction + share * direction
            squared_length = energy + share * share * squared_length
            # Gauss-Newton's model would double the cost at this length.
            length = math.sqrt(2 * self._cost / squared_length)
            bent = self._bent(_NUDGE * length * direction) / (_NUDGE * length)
            curvature = float(direction @ bent)
            if not curvature > _FLAT * squared_length:
                flat = length * direction
                break
            newton, left = newton + energy / curvature * direction, left - energy / curvature * bent
        return newton, -float((self._gradient + load / 2) @ newton), flat

    def _bent(self, step: Array) -> Array:
        """The Hessian times a short step. The rows move as the Jacobian says, to keep digits."""
        self._go(step)
        rows = self._residuals + self._system.matrix @ self._system.solution
        return np.asarray(self._pulled(self._system.weights * rows) - self._gradient)

    def _follow_crease(self, slight: float) -> Finding:
        """Descend along the least slope that the gradients on all sides have in common."""
        from scipy.optimize import nnls

        gradients, steps = [self._gradient], [-self._system.substitute(self._gradient)]
        for _ in range(_ROUNDS):
            products = -np.array(gradients) @ np.array(steps).T
            if not (np.isfinite(products).all() and products[0, 0] > 0):
                break
            values, vectors = np.linalg.eigh(products / products[0, 0])
            roots = np.vstack(
                [np.sqrt(values.clip(min=0))[:, None] * vectors.T, np.ones(len(steps))]
            )
            shares = nnls(roots, np.eye(len(roots))[-1], maxiter=100 * len(steps))[0]
            shares /= shares.sum()
            step, promise = shares @ np.array(steps), float(shares @ products @ shares)
            if not promise > slight:
                break
            if self._descend(step, slight):
                return "moved"
            beyond = self._gradient_beyond(step, promise, slight)
            self._go(0.0)
            if beyond is None:
                is_telling = promise > _TELLING_SHARE * self._cost + _TELLING_DECREASE
                return "jump" if is_telling else "minimum"
            gradients.append(beyond)
            steps.append(-self._system.substitute(beyond))
        return "minimum"

    def _gradient_beyond(self, step: Array, promise: float, slight: float) -> Array | None:
        """The first gradient along a step with half its slope, unless the cost rises before."""
        fraction = slight / promise / 4
        while fraction < 2:
            self._go(fraction * step)
            gradient = self._present_gradient()
            if gradient @ step > -promise / 2:
                return gradient
            if not self._problem.cost() <= self._cost + slight:
                break
            fraction *= 2
        return None

    def _descend(self, step: Array, slight: float) -> bool:
        fraction = backtrack(self._problem, step, self._problem.cost, self._cost - slight)
        self.step = fraction * step
        return fraction > 0

    def _go(self, step: Array | float) -> None:
        problem = self._problem
        problem.values[:], self._system.solution[:-1] = self._start, step
        if isinstance(step, np.ndarray):
            problem.retract()
        problem.linearize()

    def _present_gradient(self) -> Array:
        residuals, soft = self._problem.residuals, self._problem.rows[Role.SOFT_INEQUALITY]
        self._system.weights[soft] = residuals[soft] < 0
        return self._pulled(self._system.weights * residuals)

    def _pulled(self, forces: Array) -> Array:
        return np.asarray(self._transposed @ forces)[:-1]
