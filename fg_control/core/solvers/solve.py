"""Solves a set of variables and factors: each connected part alone, by the chosen method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import get_args

import numpy as np

from fg_control.core.problem.batch import Batch
from fg_control.core.problem.connectivity import connected_parts, is_one_part
from fg_control.core.problem.elements import Factor, Role, Variable
from fg_control.core.problem.problem import Problem, batch_cost
from fg_control.core.solvers.descent import Descent
from fg_control.core.solvers.diagnosis import is_finite, not_finite_message, undetermined_message
from fg_control.core.solvers.newton.method import Newton
from fg_control.core.solvers.options import Options
from fg_control.core.solvers.penalty import PenalizedProblem, PenaltyMethod
from fg_control.core.solvers.progress import STALLED, Ending, Progress
from fg_control.core.solvers.result import Result, Termination
from fg_control.errors import InputError, SolveError
from fg_control.records import Array

_HARD_ROLES = (Role.EQUALITY, Role.INEQUALITY)
_STEPS, _STEPS_WITH_CONSTRAINTS = 200, 1000


@dataclass
class _Outcome:
    """What became of one part. `problem` is linearized at the values reached."""

    problem: Problem
    initial_cost: float
    ending: Ending
    multipliers: dict[int, Array] = field(default_factory=dict)
    undetermined: list[int] = field(default_factory=list)


def solve(
    variables: Mapping[int, Variable], factors: Mapping[int, Factor], options: Options
) -> Result:
    """Write the optimum into `variables`, or raise `SolveError` and leave them alone."""
    progress = Progress(options)
    whole = Problem(variables, factors, by_group=False, curved=True)
    for batch in whole.batches:
        if batch.kind.role is Role.MEMBERSHIP:
            raise InputError(
                f"factor {batch.factor_ids[0]} is a membership of a set, which {options.method} "
                'cannot handle. Solve with method="alspg"'
            )
    # A trial step may overflow or leave a function's domain. Each method looks for that itself.
    with np.errstate(all="ignore"):
        if is_one_part(whole):
            outcomes = [_solve_part(whole, variables, factors, options, progress)]
        else:
            outcomes = [
                _solve_part(Problem(*part, by_group=False, curved=True), *part, options, progress)
                for part in connected_parts(variables, factors)
            ]
        result = _report(outcomes, whole, options, progress)
    if not result.usable:
        error = SolveError(result.message)
        error.result = result
        raise error
    for outcome in outcomes:
        for variable, coordinates in outcome.problem.free_coordinates():
            variables[variable].coordinates = coordinates
    return result


def _solve_part(
    problem: Problem,
    variables: Mapping[int, Variable],
    factors: Mapping[int, Factor],
    options: Options,
    progress: Progress,
) -> _Outcome:
    is_constrained = any(batch.kind.role in _HARD_ROLES for batch in problem.batches)
    progress.begin_part(_STEPS_WITH_CONSTRAINTS if is_constrained else _STEPS)
    problem.linearize()
    outcome = _Outcome(problem, problem.cost(), STALLED)
    if not is_finite(problem):
        outcome.ending = Ending("failed", not_finite_message(problem))
        return outcome
    method: Descent | Newton
    if not is_constrained:
        method = Descent(problem, options, progress)
        outcome.ending = method.run()
    elif options.constraints != "kkt":
        method = _solve_penalized(outcome, PenalizedProblem(variables, factors), options, progress)
    else:
        method = newton = _solve_by_newton(outcome, options, progress)
        # Penalties take another way from the same start, which may miss what stopped this one.
        if outcome.ending is STALLED:
            if newton.contradiction:
                progress.allow_only(_STEPS)
            penalized = PenalizedProblem(variables, factors)
            method = _solve_penalized(outcome, penalized, options, progress)
            if outcome.ending.termination == "iteration_limit" and newton.contradiction:
                outcome.ending = Ending("failed", newton.contradiction)
    if outcome.ending.termination != "failed":
        outcome.undetermined = method.undetermined()
    return outcome


def _solve_by_newton(
    outcome: _Outcome, options: Options, progress: Progress, forces: Array | None = None
) -> Newton:
    newton = Newton(outcome.problem, options, progress)
    outcome.ending = newton.run(forces)
    hard_batches = [batch for batch in outcome.problem.batches if batch.kind.role in _HARD_ROLES]
    outcome.multipliers = _multipliers(hard_batches, newton.forces())
    return newton


def _solve_penalized(
    outcome: _Outcome, penalized: PenalizedProblem, options: Options, progress: Progress
) -> Descent | Newton:
    """Newton's method then checks the answer, and goes on from it unless it is an optimum."""
    problem = outcome.problem
    penalized.linearize()
    method = PenaltyMethod(penalized, options, progress, learns=options.constraints != "penalty")
    ending, multipliers = method.run(), _multipliers(penalized.hard_batches, method.forces)
    problem.values[:] = penalized.values
    problem.linearize()
    if ending.termination == "converged":
        newton = _solve_by_newton(outcome, options, progress, _forces(problem, multipliers))
        if outcome.ending is not STALLED:
            return newton
        # Second derivatives say nothing at a crease.
        problem.values[:] = penalized.values
        problem.linearize()
        ending = method.descent.inspect(ending) or STALLED
    outcome.ending, outcome.multipliers = ending, multipliers
    return method.descent


def _forces(problem: Problem, multipliers: Mapping[int, Array]) -> Array:
    """The inverse of `_multipliers`, with the soft inequalities' own forces."""
    forces = np.minimum(problem.residuals, 0.0)
    for batch in problem.batches:
        if batch.kind.role in _HARD_ROLES:
            sign = -1.0 if batch.kind.role is Role.INEQUALITY else 1.0
            forces[batch.rows] = sign * np.ravel([multipliers[key] for key in batch.factor_ids])
    return np.asarray(forces)


def _multipliers(batches: list[Batch], forces: Array) -> dict[int, Array]:
    multipliers: dict[int, Array] = {}
    for batch in batches:
        rows = forces[batch.rows].reshape(len(batch), -1)
        is_one_sided = batch.kind.role in (Role.INEQUALITY, Role.SOFT_INEQUALITY)
        multipliers.update(zip(batch.factor_ids, abs(rows) if is_one_sided else rows, strict=True))
    return multipliers


def _report(
    outcomes: list[_Outcome],
    whole: Problem,
    options: Options,
    progress: Progress,
) -> Result:
    severity = get_args(Termination).index
    ending = max(
        (outcome.ending for outcome in outcomes), key=lambda end: severity(end.termination)
    )
    undetermined = sorted(variable for outcome in outcomes for variable in outcome.undetermined)
    if undetermined and not options.allow_undetermined and ending.termination != "failed":
        advice = "To accept any one of the solutions, pass allow_undetermined=True"
        ending = Ending("failed", f"{undetermined_message(undetermined)}. {advice}")
    cost_by_kind: dict[str, float] = {}
    for batch in (batch for outcome in outcomes for batch in outcome.problem.batches):
        if batch.kind.role not in _HARD_ROLES:
            name = batch.kind.residual.name
            cost_by_kind[name] = cost_by_kind.get(name, 0.0) + batch_cost(batch)
    return Result(
        termination=ending.termination,
        message=ending.message,
        initial_cost=sum(outcome.initial_cost for outcome in outcomes),
        final_cost=sum(cost_by_kind.values(), 0.0),
        cost_by_kind=cost_by_kind,
        violation=max(float(each.problem.violations().max(initial=0.0)) for each in outcomes),
        successful_steps=progress.successful_steps,
        unsuccessful_steps=progress.unsuccessful_steps,
        multipliers={key: rows for each in outcomes for key, rows in each.multipliers.items()},
        optimized_ids=sorted(compress(whole.variable_ids, whole.is_free.tolist())),
        fixed_ids=sorted(compress(whole.variable_ids, (~whole.is_free).tolist())),
        undetermined_ids=undetermined,
        total_time_s=progress.elapsed_s(),
    )
