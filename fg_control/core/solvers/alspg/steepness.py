"""Weights that take a steep constraint's units out of its penalty.

Unweighted, such a constraint makes a valley so narrow that steps along it gain next to nothing,
and the descent would take that for convergence.
"""

from functools import lru_cache

import numpy as np

from fg_control.core.solvers.alspg.program import Program
from fg_control.records import Array

# A constraint whose gradient is longer than the first is penalized as if that were the second.
# Gentler ones keep their units, in which the user has weighed them against each other.
_STEEPEST, _EASED = 300.0, 10.0
_NUDGE = 1e-7


def suitable_weights(program: Program) -> list[Array]:
    """For the `weights` of each kind of constraint, from differences along random directions.

    The program must be evaluated. It keeps its unknowns, but must then be evaluated again.
    """
    unknowns, constraints = program.unknowns, program.constraints
    point, values = unknowns.copy(), [each.values.copy() for each in constraints]
    changes = [np.zeros_like(each) for each in values]
    for nudge in _nudges(len(point)):
        np.add(point, nudge, out=unknowns)
        program.project()
        program.evaluate()
        for each, before, largest in zip(constraints, values, changes, strict=True):
            np.fmax(largest, np.abs(each.values - before), out=largest)
    unknowns[:] = point
    weights = []
    for each, change in zip(constraints, changes, strict=True):
        if each.weights.shape != change.shape:
            change = change.max(axis=1, keepdims=True)
        slopes = np.minimum(change / _NUDGE, 1e100)
        weights.append(np.where(slopes > _STEEPEST, _EASED / slopes, 1.0) ** 2)
    return weights


@lru_cache(maxsize=16)
def _nudges(size: int) -> Array:
    """They add up to zero, so that no bound on a variable stops them all."""
    draws = np.random.default_rng(0).normal(size=(max(size, 2), 2))
    first, second = _NUDGE * np.sqrt(len(draws)) * np.linalg.qr(draws)[0][:size].T
    return np.array([first, second, -first - second])
