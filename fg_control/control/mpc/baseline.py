"""A differential-flatness controller with PID feedback: the usual alternative, for comparison.

It knows the same vehicle parameters as the MPC and inverts the same lags. It learns no model and
sees no obstacles.
"""

from typing import Any

import numpy as np

from fg_control.control.guidance.trajectory import ACCELERATION, POSITION, VELOCITY
from fg_control.control.mpc.factors import tilt_and_yaw_error
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.flatness import FLAT_SIZE, feed_forward, flat_state
from fg_control.control.vehicle.model import (
    HOVER,
    MODEL,
    NOMINAL,
    STATE,
    Model,
    Stage,
    State,
    thrust_axis,
)
from fg_control.control.vehicle.response import Response
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.records import Array

# Position, velocity and integral gain across, the same upwards, then tilt and yaw gain.
GAINS = (36.8, 4.3, 9.7, 50.4, 12.3, 60.7, 13.2, 2.0)
_MOST_INTEGRAL_M_S2 = 5.0


def _command(
    state: State, now: Array, soon: Array, integral: Array, gains: Array, stage: Stage, model: Model
) -> Any:
    axes = [0, 0, 3]
    correction = (
        gains[axes] * (now[POSITION] - state.position_world_m)
        + gains[1:][axes] * (now[VELOCITY] - state.velocity_world_m_s)
        + integral
    )
    corrected = now.copy()
    corrected[ACCELERATION] = now[ACCELERATION] + correction
    nominal, wanted = flat_state(now, model), flat_state(corrected, model)
    lead = feed_forward(nominal, flat_state(soon, model), stage)
    turn = gains[[6, 6, 7]] * tilt_and_yaw_error(state.rotation, wanted.rotation)
    alignment = thrust_axis(wanted.rotation) @ thrust_axis(state.rotation)
    thrust_m_s2 = wanted.actuation[3] * alignment + lead[3] - nominal.actuation[3]
    return np.array([*(lead[:3] - turn), thrust_m_s2])


class FlatnessController:
    """Used like `Mpc`. Its plan is the one state that it starts from."""

    keep_out = None

    def __init__(self, parameters: MpcParameters) -> None:
        self.states = np.zeros((1, STATE.size))
        self.start, self.gains = self.states[0], np.array(GAINS)
        self._flat, self._integral_m_s2 = np.zeros((2, FLAT_SIZE)), np.zeros(3)
        stage = Stage.of(1.0, np.ones(4))
        self._stage, self._model_row = np.hstack(stage), np.zeros(MODEL.size)
        self._command = np.zeros(4)
        plain = (*self._flat, self._integral_m_s2, self.gains)
        self._evaluate = CompiledFunction(_command, HOVER, *plain, stage, NOMINAL).bind(
            self.start, *plain, self._stage, self._model_row, out=self._command
        )
        self.configure(parameters)

    def configure(self, parameters: MpcParameters) -> None:
        self.offsets_s = np.array([0.0, 1 / parameters.rate_hz])
        _, lags_s = Response.of(parameters.vehicle).with_one_delay()
        self._stage[:] = np.hstack(Stage.of(self.offsets_s[1], np.array(lags_s)))

    def set_model(self, model: Model) -> None:
        self._model_row[:] = MODEL.flatten(model)

    def forget(self) -> None:
        self._integral_m_s2[:] = 0.0

    def solve(self, flat: Array) -> Array | None:
        self._flat[:] = flat
        self._evaluate()
        if not np.isfinite(self._command).all():
            self.forget()
            return None
        growth = self.offsets_s[1] * self.gains[[2, 2, 5]] * (flat[0, POSITION] - self.start[:3])
        self._integral_m_s2[:] = np.clip(
            self._integral_m_s2 + growth, -_MOST_INTEGRAL_M_S2, _MOST_INTEGRAL_M_S2
        )
        return self._command
