"""The linear system of a Newton step, shifted until that step leads to a minimum."""

import math

import numpy as np

from fg_control.core.linear.system import Rows
from fg_control.core.problem.elements import Role
from fg_control.core.problem.hessian import Hessian
from fg_control.core.problem.problem import Problem, linear_system
from fg_control.records import Array

_SWEEPS = 4
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-13, 1e20
# Beyond this shift, an unknown gets only as much as its own second derivatives call for.
_EVEN_SHIFT = 10.0
# Where pivots vanish, no constraint is more than this many times stiffer than the costs.
_STIFFEST = 1e9
_INVERSE_ITERATIONS = 20


class KktSystem:
    """[JᵀWJ + H + shift · stiffness, Eᵀ; E, 0], where E are the equalities' rows of J.

    Callers write `forces`, by which H weighs each row's second derivatives, and `weights`.
    Equalities have weights too. Those leave the step as it is, but give a pivot to a variable that
    has no cost, so that the fixed order of elimination holds.

    `stiffness` says what a step of each unknown costs, and `softness` how far each row moves for
    that cost, both squared. All else is measured by them, which takes the user's units out.
    """

    def __init__(self, problem: Problem) -> None:
        self._plain, hessian, rows = problem.system, Hessian(problem), problem.system.rows
        self._equalities = equalities = problem.rows[Role.EQUALITY]
        self.multipliers, self.is_variable = rows.multiplier[equalities], problem.system.signs > 0
        count, bends = len(rows.multiplier), len(hessian.firsts)
        self._row_of = np.repeat(np.arange(count), np.diff(rows.start))
        self._own = own = slice(rows.start[equalities.start], rows.start[equalities.stop])
        # A row for each entry of H, then all rows with weights, and then the equalities as such.
        end = bends + len(rows.columns)
        starts = rows.start[equalities.start : equalities.stop + 1] + (end - own.start)
        extended = Rows(
            np.concatenate([np.arange(bends), bends + rows.start[:-1], starts]),
            np.concatenate([hessian.seconds, rows.columns, rows.columns[own]]),
            np.concatenate([hessian.firsts, np.full(count, -1), self.multipliers]),
        )
        self._system = system = linear_system(problem.structure, extended)
        system.is_indefinite[0] = True
        system.is_live[:bends] = system.is_live[bends + count :] = (
            False  # Their change is not read.
        )
        entries, weighted = system.jacobian, slice(bends, bends + count)
        self._hessian, self._jacobian = entries[:bends], entries[bends:end]
        self._coupling, self._misses = entries[end:], system.targets[weighted.stop :]
        self.weights, self._targets = system.weights[weighted], system.targets[weighted]
        self.step, self.change = system.solution[:-1], system.change[weighted]
        self.forces, self.softness = np.zeros(count), np.ones(count)
        self._differentiate = hessian.bind(self.forces, self._hessian)
        self.is_curved, self._pairs = bends > 0, (hessian.firsts, hessian.seconds)
        self.shift = self._last_shift = 0.0
        # Whether the equalities give a little, because they depend on each other.
        self.is_relaxed = False

    def equilibrate(self) -> None:
        """Balance the rows and columns of the costs and equalities, as last linearized."""
        plain, own, size = self._plain, self._own, self._plain.size
        squares, columns = plain.jacobian**2, plain.rows.columns
        weighted = squares[: own.start] * plain.weights[self._row_of[: own.start]]
        of_costs = np.bincount(columns[: own.start], weighted, size + 1)[:-1]
        known = np.log(of_costs[of_costs > 0])
        padded = np.full(size + 1, math.exp(known.sum() / max(len(known), 1)))
        stiffness, padded[-1] = padded[:-1], math.inf
        rows, touched, entries = self._row_of[own], columns[own], squares[own]
        for _ in range(_SWEEPS if len(rows) else 1):
            reach = np.bincount(rows, entries / padded[touched])[rows] + 1e-300
            found = of_costs + np.bincount(touched, entries / reach, size + 1)[:-1]
            np.copyto(stiffness, found, where=found > 1e-12 * stiffness)
        softness = np.bincount(self._row_of, squares / padded[columns], len(self.forces))
        np.copyto(self.softness, softness, where=softness > 1e-200)
        self.stiffness = stiffness * self.is_variable

    def load(self, holds_equalities: bool = True) -> None:
        """Take the problem's last linearization, and the second derivatives at its values."""
        self._jacobian[:] = self._plain.jacobian
        self._coupling[:] = self._jacobian[self._own] if holds_equalities else 0.0
        self.is_relaxed = not holds_equalities
        self._differentiate()
        if not math.isfinite(self._hessian.dot(self._hessian)):
            self._hessian[~(np.abs(self._hessian) < 1e150)] = 0.0

    def convexify(self, least_shift: float = 0.0) -> bool:
        """Factorize with a shift that suffices, sought near the last one. False if none does."""
        if self.factorize(least_shift):
            return True
        is_first = not self._last_shift
        shift = _FIRST_SHIFT if is_first else max(self._last_shift / 3, _LEAST_SHIFT)
        is_found = self._raise_shift(
            max(shift, 8 * least_shift), 100 if is_first else 8, least_shift
        )
        self._last_shift = self.shift
        return is_found

    def convexify_barely(self) -> bool:
        """Like `convexify`, with the least shift to within a small factor."""
        return self.factorize(0.0) or self._raise_shift(_LEAST_SHIFT, 4, math.inf)

    def _raise_shift(self, shift: float, growth: float, least_shift: float) -> bool:
        caps = None
        while shift <= _MOST_SHIFT:
            # One soft unknown that needs a large shift must not freeze all the others.
            if caps is None and shift > max(least_shift, _EVEN_SHIFT):
                caps = (
                    max(least_shift, _EVEN_SHIFT) * self.stiffness + 2 * self._absolute_row_sums()
                )
            if self.factorize(shift, caps):
                return True
            if caps is not None and (self._damping >= caps).all():
                caps = np.full(len(caps), math.inf)
            shift *= growth
        return False

    def _absolute_row_sums(self) -> Array:
        """Of H, scaled. With them on its diagonal it would be convex."""
        roots, size = np.sqrt(np.append(self.stiffness, math.inf)), len(self.stiffness)
        firsts, seconds = self._pairs
        entries = np.where(
            seconds < size, np.abs(self._hessian) / (roots[firsts] * roots[seconds]), 0.0
        )
        sums = np.bincount(firsts, entries, size + 1) + np.bincount(
            seconds, entries * (firsts != seconds), size + 1
        )
        return np.asarray(sums[:-1] * self.stiffness)

    def factorize(self, shift: float, caps: Array | None = None) -> bool:
        """Whether the matrix is positive along the equalities, which the pivots' signs tell."""
        system, self.shift = self._system, shift
        self._damping = shift * self.stiffness
        if caps is not None:
            np.minimum(self._damping, caps, out=self._damping)
        system.damping[:] = self._damping
        if self.is_relaxed:
            system.damping[self.multipliers] = -self.softness[self._equalities] / _STIFFEST
        weak = system.factorize()
        excess = np.count_nonzero(system.pivots() < 0) - len(self.multipliers)
        if not weak and excess >= 0:
            return bool(excess == 0)
        is_weak_variable = self.is_variable[weak]
        if not self.is_relaxed and (excess < 0 or not is_weak_variable.all()):
            self.is_relaxed = True
            return self.factorize(shift, caps)
        sided = slice(self._equalities.stop, None)
        limits = _STIFFEST / self.softness[sided]
        if (self.weights[sided] > limits).any():
            np.minimum(self.weights[sided], limits, out=self.weights[sided])
            return self.factorize(shift, caps)
        return bool(excess == 0 and not is_weak_variable.any())

    def solve(self, targets: Array, misses: Array | float) -> None:
        """Fill `change` and `step`, in which the multipliers' steps stand among the variables'."""
        self._targets[:], self._misses[:] = targets, misses
        self._system.solve()

    def strain_of_shift(self) -> Array:
        """The part of the multipliers' step that only holds against the shift."""
        load = -self._damping * self.step
        return np.asarray(self._system.substitute(load)[self.multipliers])

    def least_curved(self) -> tuple[Array, float]:
        """The step along the equalities with the least unshifted curvature, and that curvature.

        Its length is one by `stiffness`.
        """
        stiffness = self.stiffness
        load = np.random.default_rng(0).normal(size=len(stiffness)) * np.sqrt(stiffness)
        for _ in range(_INVERSE_ITERATIONS):
            step = self._system.substitute(load) * self.is_variable
            length = math.sqrt(stiffness.dot(step**2)) or math.nan
            curvature = float(load.dot(step)) / length**2 - self.shift
            load = stiffness * step / length
        return step / length, curvature
