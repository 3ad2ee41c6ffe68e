"""How hard each command may be used, and a wobble that reveals a response still unknown.

A loop that crosses over at ω loses the phase ω Δ to a response that is Δ later than its model. So
the crossover is lowered, by a greater weight on the command, until that phase can be spared.
A rate loop that overshoots raises the crossover by its gain, which is taken back likewise.
"""

import math
from collections.abc import Sequence

from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.response import PITCH, ROLL, THRUST, Timing
from fg_control.records import STANDARD_GRAVITY_M_S2

_SPARE_PHASES_RAD, _SPARE_GAIN = (0.4, 0.4, 0.4, 0.5), 1.25
# Of the crossover that the weights ask for. Softer, the vehicle would be the wind's.
_LEAST_SHARES = (0.45, 0.45, 0.6, 0.7)
# Integrations between a command and what it controls. With n, the crossover goes with the nth root
# of the ratio of the roots of their weights.
_ORDERS = (3, 3, 1, 2)
# The share rises by at most this in a second, so that the last of an error is closed gently.
_TIGHTENING_PER_S = 0.6

# The first sign of an oscillation: this many reversals in one beat, with this root mean square in
# rad/s, or for thrust in weights. Slower swings are no matter of timing.
_REVERSALS, _SWINGS, _LONGEST_HALF_PERIOD_S = 3, (0.35, 0.35, 0.35, 0.2), 0.9
# The share falls by a step, and further while the swing grows. It comes back slowly, and the
# more slowly the more often this has happened.
_BACK_OFF, _BACKING_OFF_PER_S, _RETURN_PER_S = 0.15, 0.3, 0.02

# Two tones in rad/s for each command, about its crossover, and none a multiple of another.
_TONES = ((7.0, 15.5), (8.3, 13.1), (3.7, 9.4), (10.3, 5.9))
# A tone's amplitude is a multiple of the noise, within these bounds in rad/s, or for thrust m/s².
_OVER_NOISE, _AMPLITUDES = 4.0, ((0.05, 0.2), (0.05, 0.2), (0.05, 0.2), (0.7, 0.7))
# The wobble goes on a little past what the tuning needs, and is given up after this long.
_ENOUGH, _LONGEST_EXCITATION_S = 0.8, 6.0


class Tuning:
    """`shares` are the parts of each command's crossover that are in use."""

    def __init__(self, parameters: MpcParameters) -> None:
        self.configure(parameters)
        self.restart()

    def configure(self, parameters: MpcParameters) -> None:
        """The crossovers are those of the optimal control of a chain of integrators."""
        weights, self._excitation = parameters.weights, parameters.calibration.excitation
        *rates, yaw_rate = weights.body_rates
        across, damping = max(weights.position[:2]), max(weights.velocity[:2])
        crossovers = [_tilt_crossover(across, damping, weights.tilt, rate) for rate in rates]
        up, climb = (each[2] / weights.thrust for each in (weights.position, weights.velocity))
        crossovers += [math.sqrt(weights.yaw / yaw_rate), math.sqrt(climb + 2 * math.sqrt(up))]
        self._spare_s = [
            phase_rad / max(crossover, 1e-3)
            for phase_rad, crossover in zip(_SPARE_PHASES_RAD, crossovers, strict=True)
        ]

    def restart(self) -> None:
        self.shares, self._cautions = [1.0] * 4, [1.0] * 4
        self._amplitudes, self._excited_s, self._powers = [0.0] * 4, [0.0] * 4, [0.0] * 4
        self.is_exciting, self.back_offs, self._swinging = False, 0, [False] * 4

    @property
    def cost_roots(self) -> list[float]:
        """Factors on the roots of the commands' weights."""
        return [share**-order for share, order in zip(self.shares, _ORDERS, strict=True)]

    def follow(
        self,
        step_s: float,
        timings: Sequence[Timing],
        gains: Sequence[float],
        noises: Sequence[float],
    ) -> None:
        """Take up the present uncertainty. `gains` and `noises` are those of the rates."""
        for command, timing in enumerate(timings):
            allowed = self._spare_s[command] / timing.doubt_s
            gain, noise = (1.0, 0.0) if command == THRUST else (gains[command], noises[command])
            self.shares[command] = min(
                max(
                    min(allowed, (_SPARE_GAIN / gain) ** 1.5, self._cautions[command]),
                    _LEAST_SHARES[command],
                ),
                self.shares[command] + _TIGHTENING_PER_S * step_s,
            )
            is_wanted = allowed < (1 / _ENOUGH if self._amplitudes[command] else 1.0)
            is_wanted &= not self._swinging[command]
            if is_wanted and self._excited_s[command] < _LONGEST_EXCITATION_S:
                least, most = _AMPLITUDES[command]
                amplitude = min(max(_OVER_NOISE * noise, least), most)
                self._amplitudes[command] = self._excitation * amplitude / max(gain, 1.0) ** 2
                self._excited_s[command] += step_s
            else:
                self._amplitudes[command] = 0.0
        self.is_exciting = any(self._amplitudes)

    def watch(self, step_s: float, swings: Sequence[Sequence[float]]) -> list[int]:
        """Back off from `FlightMonitor.swings`. Returns the commands that have begun to swing."""
        swinging = [
            reversals >= _REVERSALS and power > swing**2 and half_s < _LONGEST_HALF_PERIOD_S
            for swing, power, reversals, half_s in zip(_SWINGS, *swings, strict=False)
        ]
        # What one axis does, the other is about to.
        swinging[ROLL] = swinging[PITCH] = swinging[ROLL] or swinging[PITCH]
        begun = [each for each in range(4) if swinging[each] and not self._swinging[each]]
        self._swinging, self.back_offs = swinging, self.back_offs + bool(begun)
        return_per_s = _RETURN_PER_S / max(self.back_offs, 1)
        for command, (power, before) in enumerate(zip(swings[0], self._powers, strict=False)):
            caution = min(self._cautions[command] + step_s * return_per_s, 1.0)
            if command in begun:
                caution = self.shares[command] - _BACK_OFF
            elif swinging[command] and power > before:
                caution -= step_s * _BACKING_OFF_PER_S
            self._cautions[command] = max(caution, _LEAST_SHARES[command])
        self._powers = list(swings[0][:4])
        return begun

    def excitation(self, time_s: float) -> list[float]:
        """What to add to the commands."""
        return [
            amplitude * (math.sin(first * time_s) + math.sin(second * time_s))
            for amplitude, (first, second) in zip(self._amplitudes, _TONES, strict=True)
        ]


def _tilt_crossover(position: float, velocity: float, tilt: float, rate: float) -> float:
    """The gain from tilt to rate: a fixed point of the Riccati equation, found from below."""
    of_position, of_tilt = STANDARD_GRAVITY_M_S2 * math.sqrt(position / rate), 0.0
    for _ in range(12):
        square = STANDARD_GRAVITY_M_S2**2 * velocity / rate + 2 * of_position * of_tilt
        of_tilt = math.sqrt(tilt / rate + 2 * math.sqrt(square))
    return of_tilt
