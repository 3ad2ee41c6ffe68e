"""Follows ever lighter barriers to a point that meets the conditions of a local minimum."""

import math

import numpy as np

from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.conditioning import undetermined
from fg_control.core.solvers.diagnosis import contradiction
from fg_control.core.solvers.newton.barrier import Barrier, Measures
from fg_control.core.solvers.newton.filter import Filter
from fg_control.core.solvers.newton.restoration import Restoration
from fg_control.core.solvers.newton.rows import Totals, error_of
from fg_control.core.solvers.options import Options
from fg_control.core.solvers.progress import STALLED, Ending, Progress
from fg_control.core.solvers.tolerances import Tolerances
from fg_control.records import Array

# The barrier's gap is at first this share of the cost, and in the end this of a slight change.
_FIRST_GAP, _LAST_GAP = 0.1, 1e-3
# A barrier problem is solved once its error is this many gaps. Then the gap shrinks at least so.
_SOLVED, _SHRINK = 3.0, 0.2
# A gap this far below the error jams the steps against the inequalities. It is raised, so often.
_JAMMED, _RAISES = 100.0, 5
# A start is warm if an inequality is this near, and the error is this share of the cost.
_TOUCHING, _WARM = 1e-8, 1e-2
_RESCALED_AT = frozenset(2 * 4**power for power in range(10))
# Restoration leaves this share of the violation. It follows so many idle steps, or an error of so
# many costs.
_RESTORED, _PATIENCE, _HOPELESS = 0.1, 10, 1e6
# So many steps circle if they get no further than this share of their way.
_LAP, _DRIFT = 40, 0.04


class Newton:
    """One solve of a problem that is linearized, and is so again afterwards."""

    def __init__(self, problem: Problem, options: Options, progress: Progress) -> None:
        self._problem, self._options, self._progress = problem, options, progress
        self._barrier = Barrier(problem)
        self._kkt = self._barrier.kkt
        violation = Restoration(problem, self._kkt, progress).violation()
        self._scale = problem.cost() + violation * violation / 2 or 1.0
        self._tolerances = Tolerances(problem, options, self._scale)
        self._least_shift = 1 / options.initial_trust_radius
        self._ceiling = self._last_error = math.inf
        self._count, self._idle_steps, self._raises = 0, 0, _RAISES
        self._track: list[Array] = []
        # Why the constraints cannot be met, if that is why the solve stalled.
        self.contradiction: str | None = None

    def run(self, forces: Array | None = None) -> Ending:
        """With the `forces` of another method's answer, it takes no step if that is an optimum."""
        if not (self._problem.cost() or self._problem.violations().any()):
            forces = np.zeros(len(self._problem.residuals))
        self._is_checking = forces is not None
        if forces is not None:
            self._restart(_LAST_GAP * self._tolerances.slight(self._problem.cost()) / 2, forces)
        elif not self._start_warm():
            self._restart(_FIRST_GAP * self._scale)
        while not (ending := self._progress.limit() or self._iterate()):
            self._is_checking = False
        return ending

    def forces(self) -> Array:
        """The force on each row. That of an inequality with room to spare is zero."""
        forces = self._barrier.row.force.copy()
        forces[self._barrier.sided] *= self._barrier.is_active()
        return np.asarray(forces)

    def undetermined(self) -> list[int]:
        """The variables that could move freely at the present values."""
        if self._is_strict(is_exact=False):
            return []
        free = undetermined(self._problem, self._kkt.weights[self._barrier.sided])
        return [] if free and self._is_strict(is_exact=True) else free

    def _is_strict(self, is_exact: bool) -> bool:
        """Whether the cost clearly rises in every direction that the active constraints allow."""
        barrier, kkt = self._barrier, self._kkt
        kkt.forces[:], kkt.weights[:] = is_exact * self.forces(), barrier.row.weight
        kkt.weights[barrier.sided] = barrier.is_active() / kkt.softness[barrier.sided]
        kkt.load()
        return kkt.factorize(-1e-6 if is_exact else -1e-10)

    def _restart(self, gap: float, forces: Array | None = None) -> None:
        self._barrier.centre(gap, forces)
        if forces is None:
            self._barrier.estimate_multipliers()
        self._filter = Filter(self._barrier, self._scale, self._ceiling)

    def _start_warm(self) -> bool:
        """Begin with a light barrier, if the inequalities that the start touches stay active."""
        barrier, kkt, sided = self._barrier, self._kkt, self._barrier.sided
        softness, scale = kkt.softness[sided], self._scale
        touches = self._problem.residuals[sided] ** 2 < _TOUCHING * scale * softness
        if not touches.any():
            return False
        forces = np.zeros(len(kkt.forces))
        forces[sided] = touches * -np.sqrt(scale / softness)
        barrier.centre(_TOUCHING * scale, forces)
        barrier.load(is_exact=False)
        if not kkt.factorize(0.0):
            return False
        totals, cost = barrier.solve(), barrier.here.cost
        if not (
            error_of(totals) < _WARM * cost and max(totals.slack_rate, totals.force_rate) < 1.01
        ):
            return False
        gap = max(_FIRST_GAP * error_of(totals), _LAST_GAP * self._tolerances.slight(cost) / 2)
        self._restart(gap, barrier.row.force + barrier.row.force_step)
        return True

    def _iterate(self) -> Ending | None:
        barrier, kkt, tolerances = self._barrier, self._kkt, self._tolerances
        # At the start, the costs' second derivatives mislead more than they help.
        barrier.load(is_exact=self._count > 0)
        self._count += 1
        if not kkt.convexify(self._least_shift):
            return STALLED
        totals, before = barrier.solve(), barrier.here
        slight = tolerances.slight(before.cost, kkt.change)
        totals = self._adapt_barrier(totals, slight)
        ending = self._ending(totals, slight)
        # Neither a shift nor outdated multipliers may pass for a minimum.
        if ending and (kkt.shift or self._count == 1 or self._have_forces_jumped()):
            barrier.discount_shift()
            barrier.accept(barrier.stay(), 1.0, self._filter.longest(totals.force_rate))
            barrier.load()
            if not kkt.convexify_barely():
                return STALLED
            if kkt.shift and self._leave_saddle(slight):
                return None
            totals = barrier.solve()
            ending = self._ending(totals, slight)
        if ending:
            return self._finish(totals, slight, ending)
        fraction = self._filter.search(totals, 0.0)
        self._record(fraction)
        is_damped = fraction < 0.1 or self._least_shift > 0
        return self._go_on(error_of(totals), fraction, is_damped and self._is_near(before, slight))

    def _finish(self, totals: Totals, slight: float, ending: Ending) -> Ending | None:
        """Take a step that should be the last, and see whether it was."""
        barrier, problem, tolerances = self._barrier, self._problem, self._tolerances
        was_met, before, start = (
            tolerances.are_constraints_met(),
            barrier.here,
            problem.values.copy(),
        )
        if was_met and self._is_checking:
            return ending
        fraction = self._filter.search(totals, slight)
        is_met = tolerances.are_constraints_met()
        # At the edge of a plateau the cost falls by far more than was promised.
        promise = max(error_of(totals) + totals.gap, _LAST_GAP * slight, tolerances.noise)
        is_surprise = before.cost - barrier.here.cost > 10 * promise
        if was_met and not (is_met or is_surprise):
            problem.values[:] = start
            problem.linearize()
        self._record(fraction)
        if (was_met or is_met) and not is_surprise:
            return ending
        return self._go_on(error_of(totals), fraction, self._is_near(before, slight))

    def _is_near(self, before: Measures, slight: float) -> bool:
        here = self._barrier.here
        is_as_violated = here.violation >= 0.999 * before.violation - 1e-3 * math.sqrt(slight)
        return is_as_violated and abs(here.cost - before.cost) <= 10 * slight

    def _go_on(self, error: float, fraction: float, is_idle: bool) -> Ending | None:
        """Set up the next iteration, or give up."""
        tolerances, is_slow = self._tolerances, self._last_error / 2 < error <= 1e-6 * self._scale
        self._last_error, self._idle_steps = error, (self._idle_steps + 1) * is_idle
        if is_slow or is_idle or not fraction:
            is_first = not tolerances.noise
            tolerances.measure_rounding(self._barrier.row.force)
            if is_first and error <= tolerances.noise:
                return None
        else:
            tolerances.forget_rounding()
        if self._is_circling():
            return STALLED
        is_hopeless = self._kkt.shift and error > _HOPELESS * max(
            self._scale, self._barrier.here.cost
        )
        if not fraction or is_hopeless or self._idle_steps >= _PATIENCE:
            return self._recover()
        if self._filter.share < 0.3:
            self._least_shift = (
                max(min(self._kkt.shift, max(self._least_shift, 1.0)), 1e-6) / self._filter.share
            )
        else:
            self._least_shift = self._least_shift / 10 if self._least_shift > 1e-8 else 0.0
        if self._count in _RESCALED_AT:
            self._barrier.rescale()
            self._barrier.settle()
            self._filter = Filter(self._barrier, self._scale, self._ceiling)
        return None

    def _is_circling(self) -> bool:
        """Whether many steps have led nowhere, as they do from side to side of a crease."""
        self._track.append(self._problem.values.copy())
        if len(self._track) < _LAP:
            return False
        track, self._track = np.array(self._track), []
        return bool(
            np.abs(track[-1] - track[0]).sum() < _DRIFT * np.abs(np.diff(track, axis=0)).sum()
        )

    def _adapt_barrier(self, totals: Totals, slight: float) -> Totals:
        """Move μ if its problem is solved or out of reach, and find the step anew."""
        barrier, count, cost = self._barrier, self._barrier.count, self._barrier.here.cost
        if count and self._raises and min(cost, error_of(totals)) > _JAMMED * count * barrier.mu:
            self._raises, self._scale = self._raises - 1, max(self._scale, cost)
            barrier.mu = _FIRST_GAP * min(cost, error_of(totals)) / count
            self._filter.clear()
            return barrier.solve()
        while (gap := count * barrier.mu) > _LAST_GAP * slight:
            if not error_of(totals) <= max(_SOLVED * gap, self._tolerances.noise):
                break
            share = min(max(gap / (cost if cost > 10 * gap else self._scale), 1e-6) ** 0.5, _SHRINK)
            barrier.mu = max(share * gap, _LAST_GAP * slight / 2) / count
            self._filter.clear()
            totals = barrier.solve()
        return totals

    def _ending(self, totals: Totals, slight: float) -> Ending | None:
        barrier = self._barrier
        if barrier.count * barrier.mu > _LAST_GAP * slight:
            return None
        change = error_of(totals) + totals.gap
        return self._tolerances.ending(barrier.here.cost, change, slight, self._size())

    def _have_forces_jumped(self) -> bool:
        row = self._barrier.row
        softness = self._kkt.softness * (row.firmness > 0)
        return bool(softness.dot(row.force_step**2) > 1e-4 * softness.dot(row.force**2))

    def _leave_saddle(self, slight: float) -> bool:
        """Follow the least curvature, and begin again there if that lowers the Lagrangian."""
        barrier, row, problem = self._barrier, self._barrier.row, self._problem
        step, curvature = self._kkt.least_curved()
        if not curvature < 0:
            return False
        forces, residuals = (
            row.force * (row.firmness > 0) * (1 - row.is_soft),
            problem.residuals.copy(),
        )
        rooms = ~barrier.is_active() & (row.is_soft[barrier.sided] == 0)
        cost, length = barrier.here.cost, math.sqrt(barrier.here.cost / -curvature)
        row.slack_step[:] = row.give_step[:] = 0.0
        while 1e-4 * slight < (promise := -curvature * length * length / 2) < math.inf:
            for signed in (length, -length):
                there = barrier.attempt(step, signed)
                fall = cost - there.cost - forces.dot(problem.residuals - residuals)
                is_inside = (problem.residuals[barrier.sided][rooms] >= 0).all()
                is_real = max(promise / 2, slight) < fall < cost and there.violation >= 0
                if is_inside and is_real:
                    self._restart(_FIRST_GAP * fall, row.force.copy())
                    self._kkt.step[:] = step
                    self._record(length)
                    return True
            length /= 2
        barrier.stay()
        return False

    def _recover(self) -> Ending | None:
        """Begin again, with more damping if the constraints are met, or else nearer to them."""
        barrier, problem, is_idle = self._barrier, self._problem, self._idle_steps >= _PATIENCE
        barrier.rescale()
        gap, self._idle_steps = barrier.count * barrier.mu, 0
        if self._tolerances.are_constraints_met():
            if is_idle or self._kkt.shift > 1e6:
                return STALLED
            self._least_shift = max(1e3 * self._kkt.shift, 1e-3)
            self._restart(gap, barrier.row.force.copy())
            return None
        self._tolerances.forget_rounding()
        restoration = Restoration(problem, self._kkt, self._progress)
        # Never coming back this far keeps the solve from going round in circles.
        self._ceiling = min(self._ceiling / 2, restoration.violation())
        is_restored = restoration.run(_RESTORED * restoration.violation())
        if not (is_restored or self._tolerances.are_constraints_met()):
            self.contradiction = contradiction(problem, restoration.strains(), problem.violations())
            return self._progress.limit() or STALLED
        barrier.rescale()
        self._scale, self._least_shift = max(problem.cost(), 1e-3 * self._scale), 0.0
        self._restart(max(gap, 1e-2 * problem.cost()))
        return None

    def _size(self) -> float:
        return float(np.abs(self._kkt.step[self._kkt.is_variable]).max(initial=0.0))

    def _record(self, fraction: float) -> None:
        if self._options.callback is None:
            self._progress.record(0.0, 0.0, 0.0, fraction > 0)
        else:
            violation = float(self._problem.violations().max(initial=0.0))
            size = (fraction or 1.0) * self._size()
            self._progress.record(self._problem.cost(), violation, size, fraction > 0)
