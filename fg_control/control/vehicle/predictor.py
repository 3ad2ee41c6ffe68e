"""Delay compensation: carry a measured state through the commands that are still under way."""

import math
from collections import deque
from typing import Any

import numpy as np

from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import (
    HOVER,
    MODEL,
    NOMINAL,
    Model,
    Stage,
    State,
    advance,
    delay_and_lags,
)
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.traced import maximum, minimum
from fg_control.records import Array, VehicleState

# The longest state time-out plus the longest dead time that the parameters allow.
_MEMORY_S = 1.3


def _replay(state: State, sent: Array, window_s: Array, lags_s: Array, model: Model) -> State:
    """Apply one command for the part of the window in which it is in force."""
    *rates, thrust, since_s, until_s = sent
    duration_s: Any = maximum(minimum(until_s, window_s[1]) - maximum(since_s, window_s[0]), 0.0)
    command = np.array([*rates, model.acceleration_of(thrust)])
    return advance(state, command, Stage.of(duration_s, lags_s), model)


class Predictor:
    """Remembers the commands sent. Times are seconds on one clock. `predict` writes into `out`."""

    def __init__(self, parameters: MpcParameters, out: Array) -> None:
        self._out = out
        self._length = math.ceil(_MEMORY_S * parameters.rate_hz) + 2
        # Twice as long as needed, so that old rows are dropped in one go now and then.
        self._sent = np.zeros((2 * self._length, 6))
        self._stop = 0
        # When each command takes effect, its thrust, and the lagging thrust at that moment.
        self._thrusts: deque[tuple[float, float, float]] = deque(maxlen=self._length)
        self._window_s, self._lags_s, self._model_row = (
            np.zeros(2),
            np.ones(4),
            np.zeros(MODEL.size),
        )
        replay = CompiledFunction(
            _replay, HOVER, self._sent[0], self._window_s, self._lags_s, NOMINAL
        )
        self._replay = replay.bind(
            out, self._sent, self._window_s, self._lags_s, self._model_row, out=out
        )
        self.configure(parameters)
        self.set_model(Model.of(parameters.vehicle))
        self.forget()

    def configure(self, parameters: MpcParameters) -> None:
        self.delay_s, self._lags_s[:] = delay_and_lags(parameters.vehicle)
        self._thrust_lag_s = float(self._lags_s[3])

    def set_model(self, model: Model) -> None:
        self._model = model
        model.write(self._model_row)

    def forget(self) -> None:
        """Assume that the vehicle has been told to hover for ever."""
        hover = self._model.hover_thrust
        self._sent[0], self._stop = (0.0, 0.0, 0.0, hover, -math.inf, math.inf), 1
        self._thrusts.clear()
        self._thrusts.append((-math.inf, hover, hover))

    def record(self, sent_s: float, body_rates_rad_s: Any, thrust: float) -> None:
        """Note a command that was sent."""
        since_s = max(sent_s + self.delay_s, self._thrusts[-1][0])
        self._thrusts.append((since_s, thrust, self._look_back(since_s)[0]))
        if self._stop == len(self._sent):
            self._sent[: self._length], self._stop = self._sent[self._length :], self._length
        self._sent[self._stop - 1, 5] = since_s
        self._sent[self._stop] = (*body_rates_rad_s, thrust, since_s, math.inf)
        self._stop += 1

    def thrust_at(self, time_s: float) -> float:
        """The thrust command that the rotors had caught up with at a recent time."""
        return self._look_back(time_s)[0]

    def rates_at(self, time_s: float) -> Array:
        """The rate command that had just come into force at a recent time."""
        return self._sent[self._stop - self._look_back(time_s)[1], :3]

    def _look_back(self, time_s: float) -> tuple[float, int]:
        """The lagging thrust then, and how many commands have been in force since."""
        for count, (since_s, target, start) in enumerate(reversed(self._thrusts), 1):
            if since_s <= time_s:
                left = math.exp((since_s - time_s) / self._thrust_lag_s)
                return target + (start - target) * left, count
        return start, count

    def predict(self, state: VehicleState, stamp_s: float, now_s: float) -> None:
        """The state at the moment when a command sent now takes effect."""
        thrust, count = self._look_back(stamp_s)
        out = self._out
        out[:3], out[3:6] = state.position_world_m, state.velocity_world_m_s
        out[6:10], out[10:13] = state.orientation_xyzw, state.angular_velocity_body_rad_s
        out[13] = self._model.acceleration_of(thrust)
        self._window_s[0], self._window_s[1] = stamp_s, now_s + self.delay_s
        self._replay(self._stop - count, self._stop)
