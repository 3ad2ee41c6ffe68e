"""An autopilot's PID loop on one body rate, and its linear model."""

import math

import numpy as np

from fg_control.records import Array
from fg_control.simulation.plants.body_parameters import PidParameters

# As in PX4, the integrator fades out towards this error, so that a flip does not wind it up.
_FADING_ERROR_RAD_S = math.radians(400.0)


class RatePid:
    """The derivative acts on the filtered measurement alone."""

    __slots__ = ("_filter", "_gains", "_memory", "integral")

    def __init__(self) -> None:
        # Two delays of the rate's filter, the filtered rate and its filtered derivative.
        self._memory = (0.0, 0.0, 0.0, 0.0)
        self.integral = 0.0

    def tune(self, pid: PidParameters, axis: int, gain: float, step_s: float) -> None:
        """`gain` is the motor command per rad/s of error."""
        warped = math.tan(math.pi * pid.gyroscope_cutoff_hz * step_s)
        scale = 1.0 / (1.0 + math.sqrt(2.0) * warped + warped**2)
        self._filter = (
            warped**2 * scale,
            2.0 * (warped**2 - 1.0) * scale,
            (1.0 - math.sqrt(2.0) * warped + warped**2) * scale,
            -math.expm1(-math.tau * pid.derivative_cutoff_hz * step_s),
        )
        integral_gain = gain * pid.integral_per_s[axis] * step_s
        derivative_gain = gain * pid.derivative_s[axis] / step_s
        self._gains = (gain, integral_gain, derivative_gain, pid.integral_limit)

    def torque(self, wanted: float, measured: float, unmet: float, is_flying: bool) -> float:
        """One step. `unmet` is what the mixer left out of the last torque."""
        b, a1, a2, smoothing = self._filter
        gain, integral_gain, derivative_gain, limit = self._gains
        first, second, before, change = self._memory
        fed = b * measured
        rate = fed + first
        change += smoothing * (rate - before - change)
        self._memory = (2.0 * fed - a1 * rate + second, fed - a2 * rate, rate, change)
        error, integral = wanted - rate, self.integral
        if is_flying and unmet * error < 1e-9 and abs(error) < _FADING_ERROR_RAD_S:
            grown = integral + integral_gain * error * (1.0 - (error / _FADING_ERROR_RAD_S) ** 2)
            self.integral = limit if grown > limit else -limit if grown < -limit else grown
        return gain * error + integral - derivative_gain * change


def open_loop(pid: PidParameters, axis: int, rotor_lag_s: float, frequencies: Array) -> Array:
    """The response at frequencies in rad/s, for 1 rad/s² per rad/s of error."""
    s = 1j * frequencies
    cutoff = math.tau * pid.gyroscope_cutoff_hz
    derivative = pid.derivative_s[axis] * s / (1.0 + s / (math.tau * pid.derivative_cutoff_hz))
    gyroscope = 1.0 + math.sqrt(2.0) * s / cutoff + (s / cutoff) ** 2
    # A command is held for a step of at most 4 ms, which delays it by half of that.
    rotors = np.exp(-0.002 * s) / (1.0 + rotor_lag_s * s)
    response: Array = (1.0 + pid.integral_per_s[axis] / s + derivative) * rotors / gyroscope / s
    return response


def stiffness_per_s(pid: PidParameters, axis: int, rotor_lag_s: float) -> float:
    """The angular acceleration per rate error that gives the crossover."""
    return 1.0 / float(abs(open_loop(pid, axis, rotor_lag_s, np.array(pid.crossover_rad_s))[axis]))


def phase_margin_rad(pid: PidParameters, axis: int, rotor_lag_s: float) -> float:
    """Negative for a loop that is unstable."""
    response = open_loop(pid, axis, rotor_lag_s, np.array(pid.crossover_rad_s))[axis]
    return float(np.angle(-response))


def gain_margin(pid: PidParameters, axis: int, rotor_lag_s: float) -> float:
    """The factor on all gains from which a stable loop rings by itself."""
    frequencies = pid.crossover_rad_s[axis] * np.geomspace(1.0, 1e4, 2000)
    response = open_loop(pid, axis, rotor_lag_s, frequencies)
    return float(abs(response[0] / response[np.argmax(response.imag > 0.0)]))
