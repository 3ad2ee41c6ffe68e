"""Tells a singular linear system from a badly conditioned one, and solves the latter.

Forming AᵀWA squares the condition number, so a pivot can drown in rounding although the rows
determine it: a prior of 1000 km beside a process noise of 10 cm does that. Products with A itself
keep the lost digits, and the factorization is still a good preconditioner.
"""

import numpy as np

from fg_control.core.linear.system import LinearSystem
from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.records import Array

_ROUNDS = 25
# A direction is free if its curvature is this far below that of its components.
_NO_CURVATURE = 1e-22
_NO_CURVATURE_ON_CONSTRAINTS = 1e-17
_VANISHED = 1e-4


class Equations:
    """The matrix that `system` last factorized, applied row by row."""

    def __init__(self, system: LinearSystem) -> None:
        self._system = system
        self._equalities = np.flatnonzero(system.rows.multiplier >= 0)
        curvature = system.curvature()
        self._scale = np.where(curvature > 0, curvature, 1.0)

    def _change(self, vector: Array) -> Array:
        return np.asarray(self._system.matrix @ np.append(vector, 0.0))

    def _error(self, vector: Array, targets: Array | float, load: Array | float) -> Array:
        return self._system.optimality_error(vector, targets) - load

    def improve(self, guess: Array, targets: Array | float, load: Array | float = 0.0) -> Array:
        """The solution for these row targets, with `load` added to the right side."""
        if len(self._equalities):
            return self._system.refined(guess, targets, load)
        return self._conjugate_gradients(guess, targets, load)

    def _conjugate_gradients(
        self, vector: Array, targets: Array | float, load: Array | float
    ) -> Array:
        system = self._system
        direction, last_correction = np.zeros(system.size), np.zeros(system.size)
        last_energy, gained = np.inf, 0.0
        for _ in range(_ROUNDS):
            error = self._error(vector, targets, load)
            correction = system.substitute(error)
            energy = float(error @ correction)
            if not energy > 1e-22 * gained:
                break
            share = max(energy - float(error @ last_correction), 0.0) / last_energy
            direction, last_correction, last_energy = (
                share * direction - correction,
                correction,
                energy,
            )
            curvature = system.weights @ self._change(direction) ** 2
            curvature += system.damping @ direction**2
            if not curvature > _NO_CURVATURE * (self._scale @ direction**2):
                break
            slope = float(error @ direction)
            vector = vector - slope / curvature * direction
            gained += slope**2 / curvature
        return vector

    def free_unknowns(self) -> list[int]:
        """The unknowns that can move without changing any row. The damping must be zero.

        Solving for zero from a random start leaves nothing but the start's free part.
        """
        system = self._system
        is_variable, sizes = system.signs > 0, np.sqrt(self._scale)
        draws = np.random.default_rng(0).uniform(-1.0, 1.0, system.size)
        start = is_variable * (draws + np.copysign(0.5, draws)) / sizes
        left = start - system.substitute(self._error(start, 0.0, 0.0))
        if not np.abs(left * sizes)[is_variable].max(initial=0.0) > _VANISHED:
            return []
        left = self.improve(left, 0.0) * is_variable
        scaled = np.abs(left * sizes)
        if not scaled.max() > _VANISHED:
            return []
        weights, limit = system.weights.copy(), 100 * _NO_CURVATURE
        if len(self._equalities):
            reach = system.matrix[self._equalities].power(2) @ np.append(1 / self._scale, 0.0)
            weights[self._equalities] = 1 / np.where(reach > 0, reach, 1.0)
            limit = _NO_CURVATURE_ON_CONSTRAINTS
        if weights @ self._change(left) ** 2 > limit * (scaled @ scaled):
            return []
        return [int(unknown) for unknown in np.flatnonzero(scaled > 1e-6 * scaled.max())]


def undetermined(problem: Problem, inequality_weights: Array) -> list[int]:
    """The variables that can move without changing any row of the last linearization."""
    system = problem.system
    system.damping[:] = 0.0
    system.weights[problem.rows[Role.INEQUALITY].start :] = inequality_weights
    system.factorize()
    return problem.variables_at(Equations(system).free_unknowns())
