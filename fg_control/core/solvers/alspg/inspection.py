"""Looks for a way down from where the spectral steps have come to rest.

They slow to a halt in a narrow valley, and on a cost that is small only for its units, and they
rest on a saddle. Conjugate gradients, on differences of the gradient, find Newton's step or a
direction of negative curvature.
"""

import math
from collections.abc import Callable

import numpy as np

from fg_control.core.solvers.alspg.program import Program
from fg_control.core.solvers.inspection import Finding, random_loads
from fg_control.records import Array

_ROUNDS, _HALVINGS, _WALLS = 20, 40, 4
_NUDGE = 1e-7
# The random load beside the gradient, and what conjugate gradients may leave of both.
_LOUDNESS, _LEFT = 1e-4, 1e-7
# Newton's step must promise this many slight changes, and a jump must hold back that many.
_PROMISING, _TELLING = 100.0, 1e4


class Inspection:
    """`precondition` is about the inverse Hessian."""

    def __init__(self, program: Program, precondition: Callable[[Array], Array]) -> None:
        self._program, self._precondition = program, precondition
        self._start, self._value = program.unknowns.copy(), program.evaluate()
        # Whether Newton's step promised much, whatever came of it.
        self.has_doubts = False
        self._nudge = _NUDGE * max(float(np.abs(self._start).max(initial=0.0)), 1.0)

    def run(self, slight: float) -> Finding:
        """Move if that lowers the value by more than `slight`. The program ends evaluated."""
        finding = self._look(slight) if self._value > slight and len(self._start) else "minimum"
        if finding != "moved":
            self._program.unknowns[:] = self._start
        self._program.evaluate()
        return finding

    def _look(self, slight: float) -> Finding:
        for attempt in range(_WALLS):
            self._stand()
            newton, concave = self._conjugate_gradients()
            for step in () if concave is None else (concave, -concave):
                if self._descend(step, _PROMISING * slight, self._value):
                    return "moved"
            promise = -float(self._gradient @ newton) / 2
            if not promise > _PROMISING * slight:
                break
            self.has_doubts = True
            if self._descend(newton, slight, 2 * promise):
                return "moved"
            is_telling = attempt == 0 and promise > _TELLING * slight
            if is_telling and self._jumps(newton, _PROMISING * slight):
                return "jump"
            # A penalty or a set begins just ahead. From inside it, its curvature shows.
            if not self._value_at(4 * slight / promise * newton) < math.inf:
                break
        return "minimum"

    def _stand(self) -> None:
        """Look from the program's unknowns, at which it must be evaluated."""
        program = self._program
        program.differentiate()
        self._point, self._gradient = program.unknowns.copy(), program.gradient.copy()
        self._outside = self._point - self._scaled(self._gradient, 100 * self._nudge)
        self._foot = self._projected(self._outside)
        self._is_held = bool((self._foot != self._outside).any())

    def _conjugate_gradients(self) -> tuple[Array, Array | None]:
        program, size = self._program, len(self._point)
        downhill = self._along_sets(-self._gradient)
        loudness = _LOUDNESS * float(np.linalg.norm(downhill)) / math.sqrt(size) or 1e-100
        left = downhill + loudness * self._along_sets(random_loads(size))
        newton, direction, last_energy, first = (
            np.zeros(size),
            np.zeros(size),
            math.inf,
            left @ left,
        )
        for _ in range(min(_ROUNDS, 2 * size)):
            correction = self._along_sets(self._precondition(left))
            energy = float(left @ correction)
            if not (energy > 0 and left @ left > _LEFT**2 * first):
                break
            direction, last_energy = correction + energy / last_energy * direction, energy
            step = self._scaled(direction, self._nudge)
            np.add(self._point, step, out=program.unknowns)
            program.evaluate()
            program.differentiate()
            bent = self._along_sets(program.gradient - self._gradient)
            if (curvature := float(step @ bent)) <= 0:
                # At this length the curvature would take away the whole value.
                return newton, step * min(math.sqrt(self._value / (-curvature or 1e-300)), 1e9)
            if not curvature < math.inf:
                break
            share = float(left @ step) / curvature
            newton, left = newton + share * step, left - share * bent
        return newton, None

    def _descend(self, step: Array, slight: float, promise: float) -> bool:
        """Halve the step until it gains more than `slight`, or promises less."""
        for _ in range(_HALVINGS):
            if self._value_at(step) < self._value - slight:
                return True
            step, promise = step / 2, promise / 2
            if promise < slight:
                break
        return False

    def _jumps(self, step: Array, height: float) -> bool:
        """Whether the value rises by more than `height` at once, where it first does so."""
        low, high, below = 0.0, 1.0, self._value
        above = self._value_at(step)
        for _ in range(_HALVINGS):
            value = self._value_at((low + high) / 2 * step)
            if value <= self._value + height:
                low, below = (low + high) / 2, value
            else:
                high, above = (low + high) / 2, value
        return above > below + height

    def _value_at(self, step: Array) -> float:
        self._projected(self._point + step)
        return self._program.evaluate()

    def _projected(self, point: Array) -> Array:
        self._program.unknowns[:] = point
        self._program.project()
        return self._program.unknowns.copy()

    def _along_sets(self, vector: Array) -> Array:
        """Without what the sets hold back."""
        if not (self._is_held and (size := np.abs(vector).max())):
            return vector
        moved = self._projected(self._outside + self._scaled(vector, 1e-2 * self._nudge))
        return np.asarray((moved - self._foot) * (size / (1e-2 * self._nudge)))

    @staticmethod
    def _scaled(vector: Array, size: float) -> Array:
        return np.asarray(vector / (np.abs(vector).max(initial=0.0) or 1.0) * size)
