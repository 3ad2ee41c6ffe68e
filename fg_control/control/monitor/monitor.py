"""Watches a flight, and takes the steps that its symptoms call for."""

import logging
import math
from collections.abc import Callable

import numpy as np

from fg_control.control.mission import Mission
from fg_control.control.monitor import residuals
from fg_control.control.monitor.escalation import Escalation, Step
from fg_control.control.monitor.symptoms import Observation, Symptoms
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import HOVER, MODEL, NOMINAL, STATE, Model
from fg_control.control.vehicle.predictor import Predictor
from fg_control.control.vehicle.response import Response
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.manifold import product_of
from fg_control.errors import InputError
from fg_control.records import STANDARD_GRAVITY_M_S2, Array, FlightPhase, VehicleState

_JUDGING_PERIOD_S, _LONGEST_GAP_S = 0.05, 0.15
_SLOW_PACE = 0.5
_DOING = {
    Step.SLOW_DOWN: "slowed down",
    Step.HOLD: "holding until the next request",
    Step.LAND: "landing",
    Step.HAND_OVER: "handing over",
}
_EXAMPLE = residuals.at_start()
_RESIDUALS = product_of(_EXAMPLE)

_logger = logging.getLogger(__name__)


class FlightMonitor:
    """Give it each state and command, and then call `judge`. Times are seconds on one clock."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._escalation = mission, Escalation()
        self._at_start, self._row = _RESIDUALS.flatten(_EXAMPLE), np.zeros(_RESIDUALS.size)
        self._residuals = _RESIDUALS.views(self._row)
        self._measured, self._reference = np.zeros((2, STATE.size))
        self._command, self._lags_s = np.zeros((2, 3))
        self._model, (self._step_s, self._swing_rad_s) = np.zeros(MODEL.size), np.zeros((2, 1))
        examples = (_EXAMPLE, HOVER, HOVER, self._command, NOMINAL, 0.0, self._lags_s, 0.0)
        self._update = CompiledFunction(residuals.updated, *examples).bind(
            *(self._row, self._measured, self._reference, self._command, self._model),
            *(self._step_s, self._lags_s, self._swing_rad_s),
            out=self._row,
        )
        self._hold_cause = ""
        self.interrupt()

    def configure(self, parameters: MpcParameters) -> None:
        self._parameters = parameters
        self._last_step = Step[parameters.monitor.last_step.upper()]
        self._swing_rad_s[0] = parameters.monitor.oscillation_rad_s

    def set_model(self, model: Model) -> None:
        model.write(self._model)

    def set_response(self, response: Response) -> None:
        self._lags_s[:] = response.with_one_delay()[1][:3]

    def swings(self) -> tuple[list[float], ...]:
        """Of each command's outcome about the reference: the mean square, with thrust in weights,
        how often it has reversed in one beat, and the time between reversals."""
        found = self._residuals
        return found.swing_powers.tolist(), found.reversals.tolist(), found.half_periods_s.tolist()

    def interrupt(self) -> None:
        """The next state does not follow from the last."""
        self._stamp_s = self._judged_s = -math.inf
        self._symptoms = Symptoms()

    def reset(self) -> None:
        """The flight is over, and with it whatever was decided."""
        if self.step >= Step.SLOW_DOWN:
            self._mission.set_pace(1.0)
        self._escalation.reset()
        self._hold_cause = ""
        self.interrupt()

    def observe(
        self, stamp_s: float, state: VehicleState, reference: Array, commands: Predictor
    ) -> None:
        """`reference` has the coordinates of a `State`."""
        step_s, self._stamp_s, measured = stamp_s - self._stamp_s, stamp_s, self._measured
        measured[:3], measured[3:6] = state.position_world_m, state.velocity_world_m_s
        measured[6:10], measured[10:13] = state.orientation_xyzw, state.angular_velocity_body_rad_s
        if not 0 <= step_s <= _LONGEST_GAP_S:
            # The commands before a gap were not flown, so nothing of that time counts.
            self._symptoms.forget_predictions()
            self._row[:] = self._at_start
            self._row[:8] = (*measured[:6], self._model[0], STANDARD_GRAVITY_M_S2)
        elif step_s:
            measured[13] = commands.thrust_at(stamp_s)
            self._command[:] = commands.rates_at(stamp_s - step_s / 2)
            self._reference[:], self._step_s[0] = reference, step_s
            self._update()

    def judge(self, now_s: float, look: Callable[[float], Observation]) -> None:
        """Now and then calls `look` with the time since its last call, and reacts."""
        step_s, before = now_s - self._judged_s, self.step
        if not 0 <= step_s < _JUDGING_PERIOD_S - 1e-6:
            self._judged_s, step_s = now_s, min(abs(step_s), 2 * _JUDGING_PERIOD_S)
            found = self._symptoms.find(look(step_s), self._residuals, self._parameters)
            self._escalation.update(step_s, found, self._last_step)
            if not self._mission.guidance.is_braked:
                self._hold_cause = ""
            if self.step is Step.HOLD:
                self._mission.brake()
                self._hold_cause = self._escalation.cause
        if self.step != before:
            self._mission.set_pace(_SLOW_PACE if Step.SLOW_DOWN <= self.step <= Step.HOLD else 1.0)
        if self.step > before:
            _logger.log(logging.ERROR if self.failsafe else logging.WARNING, "%s", self.message)
        if self.step is Step.LAND and self._mission.phase is not FlightPhase.LANDING:
            self._mission.set_phase(FlightPhase.LANDING)

    def check_request(self) -> None:
        """A hold ends with the next request, but only once its symptom has gone."""
        if self.step >= Step.HOLD:
            raise InputError(f"the flight monitor is {self.message}")

    @property
    def step(self) -> Step:
        return self._escalation.step

    @property
    def alarm_count(self) -> int:
        """How often a symptom has ended a calm flight."""
        return self._escalation.alarm_count

    @property
    def failsafe(self) -> str:
        """What is asked of the bridge, as on the `failsafe` topic."""
        is_asked = self.step >= Step.LAND
        return f"{self.step.name.lower()}: {self._escalation.cause}" if is_asked else ""

    @property
    def message(self) -> str | None:
        if self._hold_cause and self.step < Step.HOLD:
            return f"{_DOING[Step.HOLD]}: {self._hold_cause}"
        if self.step <= Step.WARN:
            return self._escalation.cause if self.step else None
        return f"{_DOING[self.step]}: {self._escalation.cause}"
