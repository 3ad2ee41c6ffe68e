"""What is known of the vehicle, as it is learned in flight, and the tuning that this allows."""

from collections.abc import Callable, Sequence

from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.calibration import Calibration
from fg_control.control.vehicle.identification import RateIdentification
from fg_control.control.vehicle.model import Model
from fg_control.control.vehicle.predictor import Predictor
from fg_control.control.vehicle.response import (
    INTERVAL_S,
    THRUST,
    Response,
    Timing,
    first_timings,
    given_timings,
)
from fg_control.control.vehicle.tuning import Tuning
from fg_control.records import VehicleState

# An oscillation says that the response may be off by this share.
_SWING_DOUBT = 0.08
# A response that is known changes slowly, so it is taken up less often.
_INTERVALS_WHEN_SURE = 4


class Adaptation:
    """With `can_learn` false, or by the parameters, the vehicle stays as it is configured."""

    def __init__(self, parameters: MpcParameters, can_learn: bool) -> None:
        self._parameters, self._can_learn = parameters, can_learn
        self.calibration = Calibration(parameters, first_timings(parameters.vehicle)[THRUST])
        self._rates, self.tuning = RateIdentification(), Tuning(parameters)
        self._starts: tuple[object, object] = (None, None)
        self._intervals = 0
        self.configure(parameters)

    def configure(self, parameters: MpcParameters) -> None:
        """What was learned is kept, unless its starting values or its switch have changed."""
        self._parameters, settings = parameters, parameters.calibration
        vehicle, calibration = parameters.vehicle, self.calibration
        self.learns = self._can_learn and settings.enabled
        self.learns_response = self.learns and settings.response
        calibration.configure(parameters)
        self.tuning.configure(parameters)
        model, timing, calibrated_s = calibration.model, calibration.timing, 0.0
        # The model's last field, the disturbance, is not configured.
        starts = (self.learns, Model.of(vehicle)[:-1]), (self.learns_response, Response.of(vehicle))
        if starts[0] != self._starts[0]:
            model = Model.of(vehicle)
        else:
            calibrated_s = calibration.calibrated_s
        if starts[1] != self._starts[1]:
            timings = first_timings(vehicle) if self.learns_response else given_timings(vehicle)
            timing = timings[THRUST]
            self._rates.restart(timings)
            self.tuning.restart()
        if starts != self._starts:
            calibration.restart(model, timing, calibrated_s)
        self._starts = starts
        self._retune(0.0)

    @property
    def timings(self) -> list[Timing]:
        return [*self._rates.timings, self.calibration.timing]

    def interrupt(self) -> None:
        """The next state does not follow from the last one, or was not measured in the air."""
        self.calibration.interrupt()
        self._rates.interrupt()

    def learn_response(
        self,
        stamp_s: float,
        state: VehicleState,
        commands: Predictor,
        swings: Callable[[], Sequence[Sequence[float]]],
    ) -> bool:
        """True if `response` or the tuning has changed. `swings` is the flight monitor's."""
        rates_rad_s = state.angular_velocity_body_rad_s.tolist()
        if not (self.learns_response and self._rates.observe(stamp_s, rates_rad_s, commands)):
            return False
        self._intervals += 1
        if self._intervals < _INTERVALS_WHEN_SURE and not self.tuning.is_exciting:
            return False
        step_s, self._intervals = self._intervals * INTERVAL_S, 0
        self._rates.read()
        for command in self.tuning.watch(step_s, swings()):
            if command == THRUST:
                self.calibration.doubt(_SWING_DOUBT)
            else:
                self._rates.doubt(command, _SWING_DOUBT)
        self._retune(step_s)
        return True

    def _retune(self, step_s: float) -> None:
        if not self.learns_response:
            self.response = Response.of(self._parameters.vehicle)
            return
        timings = self.timings
        delays_s = tuple(timing.delay_s for timing in timings)
        lags_s = tuple(each.time_s - own_s for each, own_s in zip(timings, delays_s, strict=True))
        self.response = Response(delays_s, lags_s)
        self.tuning.follow(step_s, timings, self._rates.gains, self._rates.noises_rad_s())
