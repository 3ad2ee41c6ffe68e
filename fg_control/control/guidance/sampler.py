"""Samples a trajectory for the control loop, in compiled code."""

import math
from typing import Any

import numpy as np

from fg_control.control.guidance.trajectory import SAMPLE_COLUMNS, TERMS, Trajectory
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.records import Array


def _sample(piece: Array, since_s: Any) -> Array:
    values = []
    for order, axis in SAMPLE_COLUMNS:
        value = 0.0
        for power in reversed(range(order, TERMS)):
            value = value * since_s + math.perm(power, order) * piece[power, axis]
        values.append(value)
    return np.array(values)


class Sampler:
    """`Trajectory.sample` for a fixed number of times, with nothing to prepare for a new one."""

    def __init__(self, count: int) -> None:
        self._pieces, self._since_s = np.zeros((count, TERMS, 4)), np.zeros(count)
        self._samples = np.zeros((count, len(SAMPLE_COLUMNS)))
        self._evaluate = CompiledFunction(_sample, self._pieces[0], 0.0).bind(
            self._pieces.reshape(count, -1), self._since_s[:, None], out=self._samples
        )

    def sample(self, trajectory: Trajectory, times_s: Array) -> Array:
        """The next call overwrites the result."""
        trajectory.look_up(times_s, self._pieces, self._since_s)
        self._evaluate()
        return self._samples
