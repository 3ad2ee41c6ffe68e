"""The outer loop: minimize, move the multipliers, and stiffen the constraints that lag."""

import math
from collections.abc import Mapping

import numpy as np

from fg_control.core.solvers.alspg.inspection import Inspection
from fg_control.core.solvers.alspg.program import Program
from fg_control.core.solvers.alspg.spg import Spg, Tolerances
from fg_control.core.solvers.alspg.steepness import suitable_weights
from fg_control.core.solvers.alspg.terms import Constraints, Costs
from fg_control.core.solvers.diagnosis import listed
from fg_control.core.solvers.options import Options
from fg_control.core.solvers.progress import STALLED, Ending, Progress
from fg_control.errors import InputError
from fg_control.records import Array

# The first penalty weighs a constraint's term this many times the cost. The paper's fixed 0.1
# lets the first round pull a path through the obstacles that its guess went round.
_FIRST = 10.0
# A penalty grows by the first unless its constraint's error fell to the second, as a share.
_GROWTH, _SHARE = 4.0, 0.25
_STIFFEST = 1e10
# Penalties and multipliers soar while constraints cannot be met. Inherited by a problem in which
# they can, they would hide its cost, and any feasible point would pass for the optimum.
_STIFFEST_INHERITED = 1e3
# A weight that is this many times too large is mended, at the price of the multipliers.
_OUTGROWN = 1e4
# A path can wedge itself between obstacles, where stiffer penalties only hold it tighter. After
# this many rounds that do not halve the error, the solve begins again with the first penalties
# times each of these, unless it is nearly done. They lead it another way.
_WEDGED_ROUNDS, _RETRIES, _NEARLY_MET = 5, (0.01, 10.0), 1e-3
_STEPS_PER_ROUND = 200
# While constraints are far from met, a round may end this many times less precisely.
_LOOSE = 100.0
# An inspection takes no notice of these shares of the cost, and of the first cost or of one.
_ROUNDING, _NO_COST = 1e-12, 1e-10
# Each one that fails tightens the tolerances, down to the first. A cost below the second is small.
_STRICTEST, _SMALL = 1e-6, 0.1

_CONVERGED = {
    "gradient": "the projected gradient is within gradient_tolerance",
    "function": "the cost changes by less than function_tolerance",
    "step": "the step is within step_tolerance",
    "rounding": "no step, however short, lowers the cost",
}
_AT_EDGE = (
    "the descent is stuck at an edge beyond which a value is not finite. Keep the variables away "
    "from it with a set, such as a Box that starts a little above zero for a root"
)


class AugmentedLagrangian:
    """One solve of a program whose values are loaded. It ends evaluated at the values reached."""

    def __init__(self, program: Program, options: Options, progress: Progress) -> None:
        self._program, self._options, self._progress = program, options, progress
        self._constraints = program.constraints
        self._spg = Spg(program, self._on_step)
        self._start, self._retries = program.unknowns.copy(), list(_RETRIES)
        self.initial_cost = self.violation = 0.0
        self._unit = self._strictness = 1.0

    def run(self) -> Ending:
        with np.errstate(all="ignore"):
            ending = self._begin()
            while ending is None:
                ending = self._iterate() or self._progress.limit()
            self.violation = max((float(m.max()) for m in self._misses()), default=0.0)
        return ending

    def multipliers(self) -> dict[int, Array]:
        """By factor, with the pieces of one set after each other."""
        found: dict[int, Array] = {}
        later: list[tuple[int, int, Array]] = []
        for each in self._constraints:
            rows = each.sign * each.penalty * each.weights * each.shifts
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
            each.shifts[:], each.penalty[0], each.weights[:] = 0.0, 1.0, 1.0
        program.project()
        self._start[:] = program.unknowns
        value = program.evaluate()
        self.initial_cost = program.cost()
        if not (math.isfinite(value) and program.are_states_finite()):
            return self._not_finite()
        if self._constraints:
            self._start_penalties(suitable_weights(program))
        if warm is not None and warm.usable:
            for each in self._constraints:
                penalty = warm._penalties.get(each.factor_ids[0], each.penalty[0])
                if penalty <= _STIFFEST_INHERITED * _FIRST * max(self.initial_cost, 1.0):
                    each.penalty[0] = penalty
                elif warm.termination != "converged":
                    continue
                _load_multipliers(each, warm.multipliers)
        return self._progress.limit()

    def _start_penalties(self, weights: list[Array], share: float = 1.0) -> None:
        """Forget the multipliers and the curvature, and begin at the present unknowns."""
        for each, own in zip(self._constraints, weights, strict=True):
            each.shifts[:], each.penalty[0], each.weights[:] = 0.0, 1.0, own
        self._program.evaluate()
        cost = self._program.cost()
        for each in self._constraints:
            each.penalty[0] = share * _FIRST * max(cost, self._unit) / max(each.total[0], 1.0)
        self._spg = Spg(self._program, self._on_step)

    def _soften(self) -> bool:
        """Begin again here, if a constraint has grown far steeper than it was weighted for."""
        if not self._constraints:
            return False
        pairs = list(zip(self._constraints, suitable_weights(self._program), strict=True))
        if not any((_OUTGROWN * new < each.weights).any() for each, new in pairs):
            return False
        self._start_penalties([np.minimum(each.weights, new) for each, new in pairs])
        return True

    def _retry(self) -> bool:
        """Begin again at the start with other penalties, if any are left to try."""
        if not self._retries:
            return False
        self._program.unknowns[:] = self._start
        self._start_penalties([each.weights for each in self._constraints], self._retries.pop(0))
        return True

    def _iterate(self) -> Ending | None:
        """Run rounds to the end, or return None once they have been set up to begin again."""
        options, tolerance = self._options, self._options.constraint_tolerance
        final = (options.gradient_tolerance, options.function_tolerance, options.step_tolerance)
        first_penalties = [float(each.penalty[0]) for each in self._constraints]
        last_errors = [math.inf] * len(self._constraints)
        slack = _LOOSE if self._constraints else 1.0
        budget, least_error, idle_rounds = _STEPS_PER_ROUND, math.inf, 0
        while True:
            tolerances = Tolerances(*(slack * self._strictness * each for each in final))
            stop = self._spg.minimize(tolerances, budget)
            if stop == "not_finite" or not self._program.are_states_finite():
                return self._not_finite()
            shifts = [each.shifts.copy() for each in self._constraints]
            errors, error = self._move_multipliers()
            if max(errors, default=0.0) <= tolerance and slack == 1 and stop in _CONVERGED:
                if stop != "gradient" and self._spg.is_at_edge:
                    return Ending("failed", _AT_EDGE)
                if stop != "gradient" and self._soften():
                    return None
                return self._inspect(Ending("converged", _CONVERGED[stop]), shifts)
            if ending := self._progress.limit():
                return ending
            slack = min(max(error / max(10 * tolerance, 1e-300), 1.0), slack)
            if stop == "budget":
                if self._soften():
                    return None
                # An unfinished round says nothing about the penalties, and stiffer ones are slower.
                budget *= 2
                continue
            idle_rounds += 1
            if error < max(least_error / 2, 10 * tolerance, _NEARLY_MET):
                least_error, idle_rounds = error, 0
            if idle_rounds >= _WEDGED_ROUNDS and self._retry():
                return None
            for index, each in enumerate(self._constraints):
                if errors[index] > max(_SHARE * last_errors[index], tolerance):
                    if each.penalty[0] > _STIFFEST * first_penalties[index]:
                        return self._infeasible()
                    each.set_penalty(_GROWTH * each.penalty[0])
            last_errors = errors

    def _inspect(self, ending: Ending, shifts: list[Array]) -> Ending | None:
        """The ending that the last round, with these shifts, deserves. Or go on, more strictly."""
        program, options = self._program, self._options
        if not options.is_inspected:
            return ending
        cost, start = program.cost(), program.unknowns.copy()
        moved = [each.shifts.copy() for each in self._constraints]
        for each, own in zip(self._constraints, shifts, strict=True):
            each.shifts[:] = own
        unit = min(max(self.initial_cost, cost), 1.0) or 1.0
        slight = max(options.function_tolerance, _ROUNDING) * cost + _NO_COST * unit
        inspection = Inspection(program, self._spg.precondition)
        finding = inspection.run(slight)
        if finding == "moved":
            if limit := self._progress.limit():
                return limit
            self._on_step(program.unknowns - start)
            self._strictness = min(max(self._strictness / 10, _STRICTEST), self._strictness)
        if inspection.has_doubts and unit < _SMALL * self._unit:
            # The penalties and the gradient's tolerance were made for a cost of one.
            self._unit, self._strictness = unit, max(min(self._strictness, unit), 1e-100)
            self._start_penalties([each.weights for each in self._constraints])
            return None
        if finding == "moved":
            return None
        for each, own in zip(self._constraints, moved, strict=True):
            each.shifts[:] = own
        return STALLED if finding == "jump" else ending

    def _move_multipliers(self) -> tuple[list[float], float]:
        """End a round. Returns each kind's error, and the largest with steep constraints eased."""
        errors, eased = [], 0.0
        for each in self._constraints:
            # V of the paper. It also counts a constraint that is slack but still pushes.
            moves = np.abs(each.excess - each.shifts)
            errors.append(float(moves.max()))
            eased = max(eased, float((moves * np.sqrt(each.weights)).max()))
            each.shifts[:] = each.excess
        if max(errors, default=0.0) <= self._options.constraint_tolerance:
            errors = [max(e, m.max()) for e, m in zip(errors, self._misses(), strict=True)]
        return errors, eased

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
            is_state = np.isfinite(program.unknowns).all()
            what = "a state that the dynamics give" if is_state else "the projection of a variable"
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
    constraints.shifts *= constraints.sign / (constraints.penalty * constraints.weights)
