"""What can be seen to go wrong in flight, each with its likely cause."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from fg_control.control.monitor.escalation import Step, Symptom
from fg_control.control.monitor.residuals import SWING_SHARES, VELOCITY_MISTAKES, Residuals
from fg_control.control.parameters import MpcParameters
from fg_control.records import STANDARD_GRAVITY_M_S2, Array, VehicleState

_AXES = ("roll", "pitch", "yaw")
# Thresholds that grow with the motion are a least value and a share of the motion.
_DRIFT = (0.6, 0.15)
_RATE_ERRORS = ((0.3, 0.6), (0.3, 0.6), (0.6, 1.0))
# Far less of a drift is proof where one of the usual mistakes leaves only this share of its power.
_EXPLAINED_DRIFT_M_S, _EXPLAINED_SHARE = 0.12, 0.15
# A dodge, or a step in the wind, swings out and back but not this often. What is fast takes twice
# as many, and what is outside this band is a pattern or vibration.
_LEAST_REVERSALS, _OSCILLATION_HZ = 6, (0.4, 20.0)
_COMMANDS = 4
# In a manoeuvre, less than this share of the power of a rate's swing is not as commanded.
_UNEXPLAINED_SHARE = 0.5
# The same against the commands, which in a dodge may change faster than any model holds.
_DODGING_SHARE = 0.2
# After a barrier has let go, the vehicle has this long to turn back.
_RETURN_S, _MENDING_S = 1.5, 0.3
# The controller cannot drive a swing faster than this.
_FASTEST_CONTROLLED_HZ = 4.0
# Full thrust should lift this much more than the weight. A payload of 30 % takes 23 % of the
# acceleration that a thrust gives, which must pass.
_LEAST_RESERVE, _MOST_THRUST_LOSS = 0.12, 0.26
_SETTLED_AFTER_S, _BATTERY_SAG_S = 1.0, 60.0
_WEAK = "weak motors or battery, too much weight, or limits.max_thrust"
_SATURATED_SHARE, _SATURATION_S = 0.8, 0.6
_HEIGHT_LOSS_M, _TILT_EXCESS_RAD, _SPEED_EXCESS = 0.4, 0.15, 0.25
# A slow source may be repeated for a while, and a simulated hover may be perfectly still.
_FROZEN_S, _LEAST_SPEED_M_S = 0.22, 1e-4
_LEVEL_RAD = 0.3
_STUCK_BELOW_M, _STUCK_S = 0.5, 1.5
# A plan is held against the vehicle this much later. A dodge upsets one plan, a fault all.
PREDICTION_S, _PREDICTION_AVERAGE_S = 0.5, 1.0


class Observation(NamedTuple):
    """One look at the flight."""

    now_s: float
    step_s: float
    state: VehicleState
    reference: Array  # position and velocity
    predicted_m: Array  # where the plan is in `PREDICTION_S`
    thrust: float
    thrust_exponent: float
    on_ground: bool
    # Whether a barrier or a user's factor keeps the vehicle from its reference.
    is_diverted: bool


class Symptoms:
    """Remembers what a judgement needs of the last moments of one flight."""

    def __init__(self) -> None:
        self._predictions: deque[tuple[float, Array]] = deque()
        self._prediction_error_m = self._saturated_share = 0.0
        self._stuck_s = self._aloft_s = self._since_ground_s = 0.0
        # The hover thrust and the exponent, before whatever has just happened.
        self._usual_thrust_map: tuple[float, float] | None = None
        self._diverted_s = self._mended_s = -math.inf
        self._motion: list[float] = []
        self._frozen_s = 0.0
        self._trends: dict[str, float] = {}

    def forget_predictions(self) -> None:
        self._predictions.clear()

    def find(
        self, seen: Observation, residuals: Residuals, parameters: MpcParameters
    ) -> Iterator[Symptom]:
        """Causes come before what they lead to."""
        yield from self._of_repeats(seen)
        below_m = float(seen.reference[2] - seen.state.position_world_m[2])
        is_stuck = seen.on_ground and below_m > _STUCK_BELOW_M
        self._stuck_s = self._stuck_s + seen.step_s if is_stuck else 0.0
        if self._stuck_s > _STUCK_S and self._aloft_s < _SETTLED_AFTER_S:
            text = "it does not lift off: vehicle.hover_thrust is too low, or it lacks thrust"
            yield Symptom("lift-off", 1.0, Step.WARN, text)
        elif self._stuck_s > _STUCK_S:
            yield Symptom("lift-off", math.inf, Step.LAND, f"it has come down: {_WEAK}")
        if seen.on_ground and below_m < -_STUCK_BELOW_M:
            text = "it rests on something above its reference: heights are in the world frame"
            yield Symptom("ground", math.inf, Step.HOLD, text)
        if seen.on_ground:
            self._predictions.clear()
            self._usual_thrust_map, self._since_ground_s = None, 0.0
            return
        self._aloft_s += seen.step_s
        self._since_ground_s += seen.step_s
        if seen.is_diverted:
            self._diverted_s = seen.now_s
        seen = seen._replace(is_diverted=0 <= seen.now_s - self._diverted_s < _RETURN_S)
        if seen.is_diverted:
            # Between obstacles, the controller means to swing.
            residuals.reversals[:_COMMANDS] = 0.0
        yield from _of_velocity(residuals)
        yield from _of_swings(residuals, parameters.monitor.oscillation_rad_s, seen.is_diverted)
        yield from _of_rates(residuals)
        tilt_rad = _tilt_rad(seen)
        is_righting = self._is_recovering("tilt", tilt_rad, 0.3, seen.step_s)
        straying_m_s = math.dist(seen.state.velocity_world_m_s, seen.reference[3:6])
        is_braking = self._is_recovering("straying", straying_m_s, 1.5, seen.step_s)
        if is_braking or (is_righting and tilt_rad > parameters.limits.tilt_rad / 2):
            self._mended_s = seen.now_s
        # After an upset, the vehicle has to right itself and stop before it can come back.
        if not 0 <= seen.now_s - self._mended_s < _MENDING_S:
            yield from self._of_height(seen, below_m, parameters.limits.max_thrust)
            yield from self._of_speed(seen, parameters.limits.speed_m_s)
            yield from self._of_tracking(seen, parameters.monitor.tracking_error_m)
        yield from self._of_thrust(seen, residuals, parameters.limits.max_thrust)
        excess = (tilt_rad - parameters.limits.tilt_rad) / _TILT_EXCESS_RAD
        if excess > 1 and not is_righting:
            text = f"it tilts by {tilt_rad:.2f} rad, past limits.tilt_rad: a collision or a motor?"
            yield Symptom("tilt", excess, Step.HAND_OVER, text)
        yield from self._of_prediction(seen, parameters.monitor.tracking_error_m)

    def _of_repeats(self, seen: Observation) -> Iterator[Symptom]:
        state = seen.state
        motion = state.position_world_m.tolist() + state.velocity_world_m_s.tolist()
        is_repeated = motion == self._motion and math.hypot(*motion[3:]) > _LEAST_SPEED_M_S
        self._motion, self._frozen_s = motion, is_repeated * (self._frozen_s + seen.step_s)
        if self._frozen_s > _FROZEN_S:
            text = "the state repeats itself with new stamps: its source has frozen"
            yield Symptom("frozen", math.inf, Step.HAND_OVER, text)

    def _is_recovering(self, name: str, value: float, rate_per_s: float, step_s: float) -> bool:
        """Whether a value falls at this rate. An upset that is being mended is no fault."""
        trend = self._trends.get(name, value)
        self._trends[name] = trend + (value - trend) * step_s / (0.2 + step_s)
        return trend - value > 0.2 * rate_per_s

    def _of_height(self, seen: Observation, below_m: float, most: float) -> Iterator[Symptom]:
        is_full = seen.thrust > 0.99 * most
        self._saturated_share += (is_full - self._saturated_share) * seen.step_s / _SATURATION_S
        is_saturated = self._saturated_share > _SATURATED_SHARE
        is_recovering = self._is_recovering("height", below_m, 0.1, seen.step_s)
        is_sinking = seen.state.velocity_world_m_s[2] < min(seen.reference[5], 0.0)
        is_far = below_m > 2 * _HEIGHT_LOSS_M
        is_excused = is_recovering or (seen.is_diverted and not (is_saturated and is_far))
        if below_m > _HEIGHT_LOSS_M and is_sinking and not is_excused:
            severity, text = below_m / _HEIGHT_LOSS_M, f"it has lost {below_m:.1f} m of height"
            if is_full:
                # Braking frees thrust only in a vehicle that is tilted.
                text, is_tilted = f"{text} at full thrust: {_WEAK}", _tilt_rad(seen) > _LEVEL_RAD
                yield Symptom("height", severity, Step.LAND, text, can_hold=is_tilted)
            elif is_far:
                text += ": the thrust is not followed, or the state's height is wrong"
                yield Symptom("height", severity / 2, Step.HAND_OVER, text)
        if is_saturated and not seen.is_diverted:
            yield Symptom("saturation", 2.0, Step.SLOW_DOWN, f"the thrust is at its limit: {_WEAK}")

    def _of_thrust(self, seen: Observation, residuals: Residuals, most: float) -> Iterator[Symptom]:
        """By the last moments alone, since the calibration takes seconds to believe a change."""
        lift = residuals.delivered_m_s2[0] / STANDARD_GRAVITY_M_S2
        # A dodge spends thrust on turning, and little thrust tells little of the rest.
        if self._since_ground_s < _SETTLED_AFTER_S or seen.is_diverted or lift < 0.5:
            return
        usual, exponent = self._usual_thrust_map or (None, seen.thrust_exponent)
        hover = residuals.thrust[0] / lift ** (1 / exponent)
        usual, is_new = usual or hover, self._since_ground_s < 3 * _SETTLED_AFTER_S
        share = seen.step_s / (_SETTLED_AFTER_S if is_new else _BATTERY_SAG_S)
        self._usual_thrust_map = (
            usual + share * (hover - usual),
            exponent + share * (seen.thrust_exponent - exponent),
        )
        if (reserve := (most / hover) ** exponent - 1) < _LEAST_RESERVE:
            text = f"full thrust lifts {1 + reserve:.0%} of the weight: {_WEAK}"
            last_step = Step.SLOW_DOWN if reserve > _LEAST_RESERVE / 2 else Step.LAND
            yield Symptom("reserve", 4.0, last_step, text, can_hold=False)
        elif (loss := 1 - (usual / hover) ** exponent) > _MOST_THRUST_LOSS:
            text = f"the thrust has {loss:.0%} less effect: weak motors or battery, or a load"
            yield Symptom("thrust loss", 1.0, Step.WARN, text)

    def _of_speed(self, seen: Observation, limit_m_s: float) -> Iterator[Symptom]:
        speed_m_s = math.hypot(*seen.state.velocity_world_m_s.tolist())
        excess = (speed_m_s - limit_m_s) / max(_SPEED_EXCESS * limit_m_s, 0.5)
        if not self._is_recovering("speed", speed_m_s, 0.3, seen.step_s) and excess > 1:
            text = f"it flies at {speed_m_s:.1f} m/s, past limits.speed_m_s: wind, or its heading?"
            yield Symptom("speed", excess, Step.HAND_OVER, text)

    def _of_prediction(self, seen: Observation, threshold_m: float) -> Iterator[Symptom]:
        position_m, predictions = seen.state.position_world_m, self._predictions
        predictions.append((seen.now_s + PREDICTION_S, seen.predicted_m))
        while predictions[0][0] <= seen.now_s:
            due_s, predicted_m = predictions.popleft()
            then_m = position_m + (due_s - seen.now_s) * seen.state.velocity_world_m_s
            error_m = min(math.dist(predicted_m, then_m), 4 * threshold_m)
            share = seen.step_s / (_PREDICTION_AVERAGE_S + seen.step_s)
            self._prediction_error_m += share * (error_m - self._prediction_error_m)
        if (severity := self._prediction_error_m / (0.5 * threshold_m)) > 1:
            text = "it does not move as predicted: a wrong heading or state, or it is caught"
            yield Symptom("prediction", severity, Step.HAND_OVER, text)

    def _of_tracking(self, seen: Observation, threshold_m: float) -> Iterator[Symptom]:
        error_m = math.dist(seen.state.position_world_m, seen.reference[:3])
        is_excused = self._is_recovering("tracking", error_m, 0.1, seen.step_s) or seen.is_diverted
        if error_m > threshold_m and not is_excused:
            text = (
                f"it is {error_m:.1f} m from its reference: too much wind or pace for its limits?"
            )
            yield Symptom("tracking", error_m / threshold_m, Step.LAND, text)


def _tilt_rad(seen: Observation) -> float:
    return 2 * math.asin(min(math.hypot(*seen.state.orientation_xyzw[:2].tolist()), 1.0))


def _of_velocity(residuals: Residuals) -> Iterator[Symptom]:
    power, *others = residuals.drift_powers.tolist()
    drift_m_s, text = math.sqrt(power), "the state's velocity does not fit its position"
    if drift_m_s < _EXPLAINED_DRIFT_M_S:
        return
    if min(others) < _EXPLAINED_SHARE * power:
        mistake = VELOCITY_MISTAKES[others.index(min(others))]
        severity, text = drift_m_s / _EXPLAINED_DRIFT_M_S, f"{text}: {mistake}"
    else:
        severity = drift_m_s / (_DRIFT[0] + _DRIFT[1] * math.sqrt(residuals.speed_power[0]))
        text = f"{text}, by {drift_m_s:.1f} m/s: check its frame, units and stamps"
    if severity > 1:
        # On such a state the controller cannot even hold, so the steps between must pass quickly.
        yield Symptom("velocity", severity**3, Step.HAND_OVER, text)


def _of_swings(
    residuals: Residuals, threshold_rad_s: float, is_diverted: bool
) -> Iterator[Symptom]:
    if residuals.reversals.max() < _LEAST_REVERSALS:
        return
    all_powers, frequencies_hz = residuals.swing_powers, 0.5 / (residuals.half_periods_s + 1e-9)
    is_fast = frequencies_hz > _FASTEST_CONTROLLED_HZ
    is_steady = residuals.reversals >= _LEAST_REVERSALS * (1 + is_fast)
    is_steady &= (frequencies_hz > _OSCILLATION_HZ[0]) & (frequencies_hz < _OSCILLATION_HZ[1])
    unexplained = all_powers[_COMMANDS:]
    is_unexplained = (unexplained > _UNEXPLAINED_SHARE * all_powers[:3]) | is_fast[_COMMANDS:]
    if is_diverted:
        is_unexplained &= unexplained > _DODGING_SHARE * residuals.command_powers
    powers = all_powers / SWING_SHARES**2 * is_steady
    powers[_COMMANDS:] *= is_unexplained
    index = int(powers.argmax())
    if (severity := math.sqrt(powers[index]) / threshold_rad_s) <= 1:
        return
    frequency_hz, axis = frequencies_hz[index], index % _COMMANDS
    what = "the thrust" if axis == len(_AXES) else f"the {_AXES[axis]} rate"
    if axis == len(_AXES):
        cause = "it responds later or more steeply than vehicle.* says"
    elif not is_unexplained[axis]:
        cause = "the state is late or noisy, or the weights are too tight"
    elif not is_fast[index]:
        cause = "the rate loop is slower than vehicle.rate_delay_s and rate_lag_s say, or rings"
    else:
        cause = "the autopilot's rate loop rings; lower its gains"
    text = f"{what} oscillates at {frequency_hz:.1f} Hz: {cause}"
    yield Symptom("oscillation", severity, Step.LAND, text)


def _of_rates(residuals: Residuals) -> Iterator[Symptom]:
    powers = (residuals.rate_error_powers.tolist(), residuals.expected_powers.tolist())
    for name, (least, share), error, expected in zip(_AXES, _RATE_ERRORS, *powers, strict=True):
        if (severity := math.sqrt(error) / (least + share * math.sqrt(expected))) > 1:
            text = (
                f"the {name} rate does not follow its command: a motor, a mirrored axis, or an "
                "autopilot that is not listening"
            )
            yield Symptom(f"{name} rate", severity, Step.HAND_OVER, text)
