"""The outer loop: minimize, move the multipliers, and stiffen the constraints that lag."""

import math
from collections.abc import Mapping

import numpy as np

from fg_control.errors import InputError
from fg_control.records import Array
from fg_control.solvers.alspg.program import Program
from fg_control.solvers.alspg.spg import Spg, Tolerances
from fg_control.solvers.alspg.terms import Constraints, Costs
from fg_control.solvers.diagnosis import listed
from fg_control.solvers.options import Options
from fg_control.solvers.progress import Ending, Progress

# The first penalty weighs a constraint's term this many times the cost. The paper's fixed 0.1
# lets the first round pull a path through the obstacles that its guess went round.
_FIRST = 10.0
# A penalty grows by the first unless its constraint's error fell to the second, as a share.
_GROWTH, _SHARE = 4.0, 0.5
_STIFFEST = 1e10
# Penalties and multipliers soar while constraints cannot be met. Inherited by a problem in which
# they can, they would hide its cost, and any feasible point would pass for the optimum.
_STIFFEST_INHERITED = 1e3
_STEPS_PER_ROUND = 200
# While constraints are far from met, a round may end this many times less precisely.
_LOOSE = 100.0

_CONVERGED = {
    "gradient": "the projected gradient is within gradient_tolerance",
    "function": "the cost changes by less than function_tolerance",
    "step": "the step is within step_tolerance",
    "rounding": "no step, however short, lowers the cost",
}


class AugmentedLagrangian:
    """One solve of a program whose values are loaded. It ends evaluated at the values reached."""

    def __init__(self, program: Program, options: Options, progress: Progress) -> None:
        self._program, self._options, self._progress = program, options, progress
        self._constraints = program.constraints
        self.spg = Spg(program, self._on_step)
        self.initial_cost = self.violation = 0.0

    def run(self) -> Ending:
        with np.errstate(all="ignore"):
            ending = self._begin() or self._iterate()
            self.violation = max((float(m.max()) for m in self._misses()), default=0.0)
        return ending

    def multipliers(self) -> dict[int, Array]:
        """By factor, with the pieces of one set after each other."""
        found: dict[int, Array] = {}
        later: list[tuple[int, int, Array]] = []
        for each in self._constraints:
            rows = each.sign * each.penalty * each.shifts
            if any(each.piece_indices):
                later += zip(each.piece_indices, each.factor_ids, rows, strict=True)
            else:
                found.update(zip(each.factor_ids, rows, strict=True))
        for _, key, row in sorted(later, key=lambda entry: entry[:2]):
            found[key] = np.append(found.get(key, ()), row)
        return found

    def _begin(self) -> Ending | None:
        program, warm = self._program, self._options.warm_start
        for each in self._constraints:
            each.shifts[:], each.penalty[0] = 0.0, 1.0
        program.project()
        value = self.spg.evaluate()
        self.initial_cost = program.cost()
        if not (math.isfinite(value) and program.are_states_finite()):
            return self._not_finite()
        for each in self._constraints:
            each.penalty[0] = _FIRST * max(self.initial_cost, 1.0) / max(each.total[0], 1.0)
            if warm is not None and warm.usable:
                penalty = warm._penalties.get(each.factor_ids[0], each.penalty[0])
                if penalty <= _STIFFEST_INHERITED * _FIRST * max(self.initial_cost, 1.0):
                    each.penalty[0] = penalty
                elif warm.termination != "converged":
                    continue
                _load_multipliers(each, warm.multipliers)
        return self._progress.limit()

    def _iterate(self) -> Ending:
        options, spg = self._options, self.spg
        final = Tolerances(
            options.gradient_tolerance, options.function_tolerance, options.step_tolerance
        )
        first_penalties = [float(each.penalty[0]) for each in self._constraints]
        last_errors = [math.inf] * len(self._constraints)
        slack = _LOOSE if self._constraints else 1.0
        budget = _STEPS_PER_ROUND
        while True:
            stop = spg.minimize(Tolerances(*(slack * each for each in final)), budget)
            if stop == "not_finite" or not self._program.are_states_finite():
                return self._not_finite()
            # V of the paper. It also counts a constraint that is slack but still pushes.
            errors = [float(np.abs(each.excess - each.shifts).max()) for each in self._constraints]
            for each in self._constraints:
                each.shifts[:] = each.excess
            if max(errors, default=0.0) <= options.constraint_tolerance:
                errors = [max(e, m.max()) for e, m in zip(errors, self._misses(), strict=True)]
            error = max(errors, default=0.0)
            is_met = error <= options.constraint_tolerance
            if is_met and slack == 1 and stop in _CONVERGED:
                return Ending("converged", _CONVERGED[stop])
            if ending := self._progress.limit():
                return ending
            slack = min(max(error / max(10 * options.constraint_tolerance, 1e-300), 1.0), slack)
            if stop == "budget":
                # An unfinished round says nothing about the penalties, and stiffer ones are slower.
                budget *= 2
                continue
            for index, each in enumerate(self._constraints):
                if errors[index] > max(_SHARE * last_errors[index], options.constraint_tolerance):
                    if each.penalty[0] > _STIFFEST * first_penalties[index]:
                        return self._infeasible()
                    each.set_penalty(_GROWTH * each.penalty[0])
            last_errors = errors

    def _on_step(self, step: Array) -> bool:
        if self._options.callback is None:
            self._progress.record(0.0, 0.0, 0.0, True)
        else:
            violation = max((float(m.max()) for m in self._misses()), default=0.0)
            self._progress.record(self._program.cost(), violation, float(np.abs(step).max()), True)
        return self._progress.limit() is not None

    def _misses(self) -> list[Array]:
        """By how much each row of each kind of constraint misses its set."""
        if not self._constraints:
            return []
        kept = [(each.shifts.copy(), each.excess.copy()) for each in self._constraints]
        for each in self._constraints:
            each.shifts[:] = 0.0
        self._program.evaluate()
        misses = [np.abs(each.excess).max(axis=1) for each in self._constraints]
        for each, (shifts, excess) in zip(self._constraints, kept, strict=True):
            each.shifts[:], each.excess[:] = shifts, excess
        return misses

    def _infeasible(self) -> Ending:
        misses = self._misses()
        worst = max(float(missed.max()) for missed in misses)
        culprits = {
            (each.factor_ids[row], each.name)
            for each, missed in zip(self._constraints, misses, strict=True)
            for row in np.flatnonzero(missed >= worst / 100)
        }
        return Ending(
            "failed",
            f"constraints {listed([f'{key} ({name})' for key, name in sorted(culprits)])} stay "
            f"violated by up to {worst:.3g}. They cannot be met from this start: they contradict "
            "each other, a bound or a fixed variable, unless another start helps",
        )

    def _not_finite(self) -> Ending:
        program = self._program
        terms: list[Costs | Constraints] = [*program.costs, *program.constraints]
        names = sorted({each.name for each in terms if not math.isfinite(each.total[0])})
        if not program.are_states_finite():
            what = "a state that the dynamics give"
        else:
            what = f"the value of {listed(names)}" if names else "the gradient"
        return Ending(
            "failed",
            f"{what} is not finite. Start elsewhere, or keep divisions, roots, norms and "
            "logarithms away from zero, as in np.sqrt(x @ x + 1e-12)",
        )


def _load_multipliers(constraints: Constraints, multipliers: Mapping[int, Array]) -> None:
    size = constraints.shifts.shape[1]
    pairs = zip(constraints.factor_ids, constraints.piece_indices, strict=True)
    for row, (key, piece) in enumerate(pairs):
        if (given := multipliers.get(key)) is not None:
            if len(given) < (piece + 1) * size:
                raise InputError(f"warm_start is from another graph: its factor {key} is smaller")
            constraints.shifts[row] = given[piece * size : (piece + 1) * size]
    constraints.shifts *= constraints.sign / constraints.penalty
