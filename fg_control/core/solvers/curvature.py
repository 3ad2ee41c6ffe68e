"""The curvature of constraints, which Gauss-Newton leaves out.

A cost's own second derivative fades with its residual, but a constraint's is weighted by its
multiplier. Without it, steps along a tight curved constraint overshoot many times over.
"""

import numpy as np

from fg_control.core.linear.structure import ranges
from fg_control.core.linear.system import LinearSystem
from fg_control.records import Array

_NOTICEABLE = 1e-9


class ConstraintCurvature:
    """Learns one number for each row, from how its gradient changes over a trial step.

    That number stands for the second derivative by every unknown in which the row is nonlinear.
    """

    def __init__(self, system: LinearSystem, rows: Array) -> None:
        self._system, self._rows = system, rows
        lengths = np.diff(system.rows.start)[rows]
        self._entries = ranges(system.rows.start[rows], lengths)
        self._columns = system.rows.columns[self._entries]
        self._row_of_entry = np.repeat(np.arange(len(rows)), lengths)
        self._is_nonlinear = np.zeros(len(self._entries), dtype=bool)
        self._of_row = np.zeros(len(rows))

    def gradients(self) -> Array:
        """A copy of the rows' entries, for `learn`."""
        return np.asarray(self._system.jacobian[self._entries])

    def learn(self, gradients_before: Array, step: Array) -> None:
        """Call with the system linearized at the end of `step`."""
        turn, moves = self.gradients() - gradients_before, step[self._columns]
        has_turned = np.abs(turn) > _NOTICEABLE * np.abs(gradients_before)
        self._is_nonlinear |= has_turned
        bend, length_squared, turns = (
            np.bincount(self._row_of_entry, terms, minlength=len(self._rows))
            for terms in (turn * moves, self._is_nonlinear * moves**2, has_turned)
        )
        np.divide(bend, length_squared, out=self._of_row, where=(turns > 0) & (length_squared > 0))

    def diagonal(self, forces: Array) -> Array:
        """What to add to the Hessian, given the force on every row. It is never negative."""
        terms = (forces[self._rows] * self._of_row)[self._row_of_entry] * self._is_nonlinear
        return np.bincount(self._columns, terms, minlength=self._system.size + 1)[:-1].clip(min=0)
