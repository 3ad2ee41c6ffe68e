"""Delay compensation: carry a measured state through the commands that are still under way."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np

from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import HOVER, MODEL, NOMINAL, Model, Stage, State, advance
from fg_control.control.vehicle.response import CELLS, CELLS_IN_INTERVAL, THRUST, Response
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


def _add_to_cells(cells: Array, sent: Array, window_s: Array) -> Array:
    """Add one command's part of the means over cells that run backwards from a time."""
    (end_s, cell_s), (since_s, until_s) = window_s, sent[4:]
    ends_s = end_s - cell_s * np.arange(CELLS)
    overlaps_s = maximum(minimum(until_s, ends_s) - maximum(since_s, ends_s - cell_s), 0.0)
    return np.array(cells + sent[:4, None] * (overlaps_s / cell_s))


class Predictor:
    """Remembers the commands sent. Times are seconds on one clock. `predict` writes into `out`."""

    def __init__(self, parameters: MpcParameters, out: Array) -> None:
        self._out = out
        self._length = math.ceil(_MEMORY_S * parameters.rate_hz) + 2
        # A command, and when it and the next were sent. Twice as long as needed, so that old rows
        # are dropped in one go now and then.
        self._sent = np.zeros((2 * self._length, 6))
        self._window_s, self._lags_s = np.zeros(2), np.ones(4)
        self._model_row, self._cells = np.zeros(MODEL.size), np.zeros(4 * CELLS)
        row, window_s = self._sent[0], self._window_s
        self._replay = CompiledFunction(_replay, HOVER, row, window_s, self._lags_s, NOMINAL).bind(
            out, self._sent, window_s, self._lags_s, self._model_row, out=out
        )
        self._fill_cells = CompiledFunction(
            _add_to_cells, np.zeros((4, CELLS)), row, window_s
        ).bind(self._cells, self._sent, window_s, out=self._cells)
        self.set_response(Response.of(parameters.vehicle))
        self.set_model(Model.of(parameters.vehicle))
        self.forget()

    def set_response(self, response: Response) -> None:
        self.delay_s, lags_s = response.with_one_delay()
        self._lags_s[:], self._thrust_lag_s = lags_s, lags_s[THRUST]

    def set_model(self, model: Model) -> None:
        self._model = model
        model.write(self._model_row)

    def forget(self, thrust: float | None = None) -> None:
        """Assume that the vehicle has been told to hover, or to give this thrust, for ever."""
        thrust = self._model.hover_thrust if thrust is None else thrust
        self._sent[0] = (0.0, 0.0, 0.0, thrust, -math.inf, math.inf)
        # For each row, its time, and its thrust with the lagging thrust as that takes effect.
        self._times_s, self._thrusts = [-math.inf], [(thrust, thrust)]

    def record(self, sent_s: float, body_rates_rad_s: Any, thrust: float) -> None:
        """Note a command that was sent."""
        times_s, thrusts = self._times_s, self._thrusts
        sent_s = max(sent_s, times_s[-1])
        if len(times_s) == len(self._sent):
            self._sent[: self._length] = self._sent[self._length :]
            del times_s[: self._length], thrusts[: self._length]
        row = len(times_s)
        thrusts.append((thrust, self._thrust(row - 1, sent_s)))
        times_s.append(sent_s)
        self._sent[row - 1, 5] = sent_s
        self._sent[row] = (*body_rates_rad_s, thrust, sent_s, math.inf)

    def thrust_at(self, time_s: float) -> float:
        """The thrust command that the rotors had caught up with at a recent time."""
        sent_s = time_s - self.delay_s
        return self._thrust(self._row(sent_s), sent_s)

    def rates_at(self, time_s: float) -> Array:
        """The rate command that had just come into force at a recent time."""
        return self._sent[self._row(time_s - self.delay_s), :3]

    def cells(self, end_s: float, duration_s: float) -> Array:
        """What `lagged` needs for an interval, one command after the other."""
        cell_s = duration_s / CELLS_IN_INTERVAL
        self._cells[:], self._window_s[0], self._window_s[1] = 0.0, end_s, cell_s
        self._fill_cells(self._row(end_s - CELLS * cell_s), len(self._times_s))
        return self._cells

    def _row(self, sent_s: float) -> int:
        return max(bisect_right(self._times_s, sent_s) - 1, 0)

    def _thrust(self, row: int, sent_s: float) -> float:
        target, start = self._thrusts[row]
        left = math.exp(min(self._times_s[row] - sent_s, 0.0) / self._thrust_lag_s)
        return target + (start - target) * left

    def predict(self, state: VehicleState, stamp_s: float, now_s: float) -> None:
        """The state at the moment when a command sent now takes effect."""
        sent_s, out = stamp_s - self.delay_s, self._out
        row = self._row(sent_s)
        out[:3], out[3:6] = state.position_world_m, state.velocity_world_m_s
        out[6:10], out[10:13] = state.orientation_xyzw, state.angular_velocity_body_rad_s
        out[13] = self._model.acceleration_of(self._thrust(row, sent_s))
        self._window_s[0], self._window_s[1] = sent_s, now_s
        self._replay(row, len(self._times_s))
