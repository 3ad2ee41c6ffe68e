"""Says which variables or factors are to blame when a problem cannot be solved."""

from collections.abc import Sequence

import numpy as np

from fg_control.core.problem.problem import Problem
from fg_control.records import Array

_MOST_LISTED = 12


def listed(items: Sequence[object]) -> str:
    """The first few items, and how many more there are."""
    shown, hidden = ", ".join(map(str, items[:_MOST_LISTED])), len(items) - _MOST_LISTED
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def is_finite(problem: Problem) -> bool:
    """Whether the last linearization is free of NaN and infinity, and its squares will be."""
    residuals, jacobian = problem.residuals, problem.system.jacobian
    with np.errstate(all="ignore"):
        return bool(np.isfinite(residuals @ residuals + jacobian @ jacobian))


def factors_at(problem: Problem, marked_rows: Array) -> list[str]:
    """The id and function name of each factor that has a marked row."""
    found = [
        (batch.factor_ids[index], batch.kind.residual.name)
        for batch in problem.batches
        for index in np.flatnonzero(marked_rows[batch.rows].reshape(len(batch), -1).any(axis=1))
    ]
    return [f"{factor} ({name})" for factor, name in sorted(found)]


def not_finite_message(problem: Problem) -> str:
    system = problem.system
    with np.errstate(all="ignore"):
        squares = problem.residuals**2 + system.matrix.power(2) @ np.ones(system.size + 1)
    culprits = factors_at(problem, ~(squares < 1e300 / len(squares)))
    return (
        f"the residual or derivative of factors {listed(culprits)} is not finite at the present "
        "values. Start elsewhere, or keep divisions, roots, norms and logarithms away from zero, "
        "as in np.sqrt(x @ x + 1e-12)"
    )


def undetermined_message(variables: Sequence[int]) -> str:
    return (
        f"the factors do not determine variables {listed(variables)}. Fix one of them with "
        "graph.fix(id), or add a prior or the missing measurements"
    )


def contradiction(problem: Problem, strains: Array, misses: Array) -> str:
    """`strains` say how much each row is missed, in units that compare."""
    culprits = factors_at(problem, strains >= 1e-3 * strains.max())
    return (
        f"constraints {listed(culprits)} cannot all be met, and stay violated by up to "
        f"{misses.max():.3g}. They contradict each other or a fixed variable, unless another "
        "start or a larger constraint_tolerance helps"
    )
