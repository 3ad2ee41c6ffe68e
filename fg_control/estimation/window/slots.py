"""The factors that hold one source's poses, twists or data: a fixed number at each state."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from fg_control.core.codegen.chain import Copy, shifts
from fg_control.core.codegen.kernel import BoundKernel, rows_of
from fg_control.core.factors.inertial import NO_MOTION
from fg_control.core.problem.batch import Batch
from fg_control.estimation.window.layout import MOTION
from fg_control.records import Array


class Slots:
    """A measurement is written into `data` and `root`, compared, and only then put in a slot.

    `variables` has the coordinates of each argument of the factor, one row for each state.
    `columns` says where their tangent directions stand in the window's covariance of one state.
    """

    def __init__(
        self, batch: Batch, variables: Sequence[Array], columns: Array, covariance_size: int
    ) -> None:
        self.batch = batch
        states = len(variables[0])
        self._per_state = len(batch) // states
        self._slot_data, rig = batch.data
        self.data = self._slot_data[0].copy()
        self.motion, self.values = self.data[: MOTION.size], self.data[MOTION.size :]
        self.no_motion, height = MOTION.flatten(NO_MOTION), batch.kind.residual.rows
        self.root, self.residual = np.zeros((height, height)), np.zeros(height)

        linearization = batch.linearization
        self._entries = np.zeros(len(linearization.columns))
        self._jacobian = np.zeros((height, covariance_size))
        rows = np.repeat(np.arange(height), linearization.row_lengths)
        self._places = rows * covariance_size + columns[linearization.columns]
        arrays = [*variables, self.data, rig[0], self.root.ravel(), self.residual, self._entries]
        self._probe = BoundKernel(linearization.kernel, [rows_of(a, states) for a in arrays])
        self._spread = self._identity = np.eye(height)

    def is_full(self, state: int) -> bool:
        return bool(self.batch.active[(state + 1) * self._per_state - 1])

    def squared_distance(self, state: int, covariance: Array) -> float:
        """The Mahalanobis distance of the innovation, squared. It also fills `residual`."""
        self._probe(state, state + 1)
        jacobian = self._jacobian
        jacobian.put(self._places, self._entries)
        self._spread = jacobian.dot(covariance).dot(jacobian.T) + self._identity
        _, solved, failed = lapack.dposv(self._spread, self.residual)
        return float(self.residual.dot(self.residual if failed else solved))

    def normalized_innovation(self) -> Array:
        """Measured minus predicted over its standard deviation, from the last comparison."""
        return np.asarray(-self.residual / np.sqrt(np.abs(self._spread.diagonal())))

    def insert(self, state: int) -> None:
        """Fill the first empty slot of a state that is not full."""
        row = state * self._per_state
        while self.batch.active[row]:
            row += 1
        self._slot_data[row] = self.data
        self.batch.root_information[row] = self.root
        self.batch.active[row] = True

    def clear(self, first_state: int = 0) -> None:
        """Empty the slots of this state and all after it."""
        self.batch.active[first_state * self._per_state :] = False

    def shift_steps(self) -> list[Copy]:
        """What drops the oldest state's slots, and opens empty ones at the end."""
        step, batch = self._per_state, self.batch
        return [
            *shifts(self._slot_data, batch.root_information, batch.active, by=step),
            Copy(np.zeros(step, dtype=bool), batch.active[-step:]),
        ]
