"""Covariances from the sparse factorization."""

from collections.abc import Sequence

import numpy as np

from fg_control.core.problem.elements import Role
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.conditioning import Equations
from fg_control.core.solvers.diagnosis import is_finite, not_finite_message, undetermined_message
from fg_control.errors import SolveError
from fg_control.records import Array

# So few blocks are quicker one by one.
_FEW = 4


class Covariances:
    """The uncertainty at a problem's present values. Of hard constraints, equalities hold."""

    def __init__(self, problem: Problem) -> None:
        self._problem, system = problem, problem.system
        system.may_round = False
        problem.linearize()
        if not is_finite(problem):
            raise SolveError(not_finite_message(problem))
        soft = problem.rows[Role.SOFT_INEQUALITY]
        system.weights[problem.rows[Role.INEQUALITY]] = 0.0
        system.weights[problem.rows[Role.MEMBERSHIP]] = 0.0
        system.weights[soft] = problem.residuals[soft] < 0
        self._is_exact = not system.factorize()
        self._equations = Equations(system)
        self._undetermined = problem.variables_at(self._equations.free_unknowns())

    def joint(self, variables: Sequence[int]) -> Array:
        """The covariance of these free variables, in their tangent spaces."""
        self._check(variables)
        system, unknowns = self._problem.system, self._problem.unknowns(variables)
        if self._is_exact:
            block = system.inverse_block(unknowns)
        else:
            block = np.array([self._column(unknown)[unknowns] for unknown in unknowns])
        return np.asarray((block + block.T) / 2)

    def each(self, variables: Sequence[int]) -> list[Array]:
        """The covariance of each of these free variables."""
        if not self._is_exact or len(variables) <= _FEW:
            return [self.joint([variable]) for variable in variables]
        self._check(variables)
        return self._problem.system.inverse_blocks(*self._problem.spans(variables))

    def _check(self, variables: Sequence[int]) -> None:
        if self._undetermined and not set(variables).isdisjoint(self._undetermined):
            raise SolveError(undetermined_message(self._undetermined))

    def _column(self, unknown: int) -> Array:
        unit = np.zeros(self._problem.system.size)
        unit[unknown] = 1.0
        return self._equations.improve(self._problem.system.substitute(unit), 0.0, unit)
