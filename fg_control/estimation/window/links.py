"""The IMU's factors between neighbouring states."""

import math
from typing import Any

import numpy as np

from fg_control.core.codegen.chain import Copy, shifts
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.factors.inertial import AT_REST, NO_INCREMENT, predict
from fg_control.core.problem.batch import Batch
from fg_control.estimation.inputs.imu_history import Span
from fg_control.estimation.parameters import ImuParameters
from fg_control.records import Array

# Position also walks by itself, in m²/s. This stands for the error of integration, and keeps a
# short link from being so stiff that rounding swallows a poorly known position.
POSITION_WALK_M2_S = 1e-6


def root_information(covariance: Array, duration_s: Any) -> Array:
    """The upper triangle W with W C Wᵀ = I, by elimination from the last row to the first."""
    size = len(covariance)
    rest = covariance + np.diag([1.0] * 3 + [0.0] * (size - 3)) * (POSITION_WALK_M2_S * duration_s)
    root = np.eye(size).astype(rest.dtype)
    for last in reversed(range(size)):
        for row in range(last):
            share = rest[row, last] / rest[last, last]
            rest[row, row:last] = rest[row, row:last] - share * rest[row:last, last]
            root[row, last:] = root[row, last:] - share * root[last, last:]
        root[last, last:] = root[last, last:] * (1 / np.sqrt(rest[last, last]))
    return root


class Links:
    """Link k leads from state k to k + 1."""

    def __init__(self, states: Array, motions: Batch, walks: Batch, params: ImuParameters) -> None:
        self.params = params
        self._motions, self._walks = motions, walks
        self._increments, gravity = motions.data
        self._covariance, self._duration_s = np.zeros((9, 9)), np.zeros(1)
        self._predict = CompiledFunction(predict, AT_REST, NO_INCREMENT, np.zeros(3)).bind(
            states[:-1], self._increments, gravity, out=states[1:]
        )
        self._whiten = CompiledFunction(root_information, self._covariance, 0.0).bind(
            self._covariance.ravel(),
            self._duration_s,
            out=motions.root_information.reshape(len(motions), -1),
        )

    def clear(self) -> None:
        self._motions.active[:] = self._walks.active[:] = False

    def extend(self, last: int, span: Span) -> None:
        """Join state `last` to the next, and put that where the span leads."""
        self._increments[last] = span.increment
        self._covariance[:] = span.covariance
        self._duration_s[0] = span.duration_s
        self._predict(last, last + 1)
        self._whiten(last, last + 1)
        root_s = math.sqrt(span.duration_s)
        rate = 1 / (self.params.gyroscope_bias_walk * root_s)
        force = 1 / (self.params.accelerometer_bias_walk * root_s)
        self._walks.root_information[last] = rate, rate, rate, force, force, force
        self._motions.active[last] = self._walks.active[last] = True

    def shift_steps(self) -> list[Copy]:
        """What drops the oldest link."""
        return shifts(
            self._increments, self._motions.root_information, self._walks.root_information
        )
