"""`Graph.optimize(method="alspg")`."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

from fg_control.core.problem.elements import Factor, Variable
from fg_control.core.solvers.alspg.lagrangian import AugmentedLagrangian
from fg_control.core.solvers.alspg.program import Program
from fg_control.core.solvers.options import Options
from fg_control.core.solvers.progress import Progress
from fg_control.core.solvers.result import Result
from fg_control.errors import SolveError

_USUAL_STEPS = 20_000
# A graph that is solved again with other values, as in MPC, is analysed only once.
_last_programs: WeakKeyDictionary[object, Program] = WeakKeyDictionary()


def solve_by_projections(
    graph: object,
    variables: Mapping[int, Variable],
    factors: Mapping[int, Factor],
    options: Options,
) -> Result:
    """Write the optimum into `variables`, or raise `SolveError` and leave them alone."""
    program = _last_programs.get(graph)
    progress = Progress(options)
    progress.begin_part(_USUAL_STEPS)
    if program is None or not program.fits(variables, factors):
        program = _last_programs[graph] = Program(variables, factors)
    program.load(variables)
    method = AugmentedLagrangian(program, options, progress)
    ending = method.run()
    cost_by_kind: dict[str, float] = {}
    for costs in program.costs:
        cost_by_kind[costs.name] = cost_by_kind.get(costs.name, 0.0) + float(costs.total[0])
    result = Result(
        termination=ending.termination,
        message=ending.message,
        initial_cost=method.initial_cost,
        final_cost=program.cost(),
        cost_by_kind=cost_by_kind,
        violation=method.violation,
        successful_steps=progress.successful_steps,
        unsuccessful_steps=progress.unsuccessful_steps,
        evaluations=program.evaluations,
        gradient_evaluations=program.gradient_evaluations,
        multipliers=method.multipliers(),
        optimized_ids=sorted(key for key, variable in variables.items() if not variable.fixed),
        fixed_ids=sorted(key for key, variable in variables.items() if variable.fixed),
        undetermined_ids=[],
        total_time_s=progress.elapsed_s(),
        _penalties={each.factor_ids[0]: float(each.penalty[0]) for each in program.constraints},
    )
    if not result.usable:
        error = SolveError(result.message)
        error.result = result
        raise error
    for variable, coordinates in program.free_coordinates(variables):
        variable.coordinates = coordinates
    return result
