"""How far a heading that only motion reveals may have drifted since the vehicle last manoeuvred.

The window's own variance will not do. At rest it takes the accelerometer's noise for motion, and
stays small while the heading wanders right round.
"""

import math

import numpy as np

from fg_control.core.geometry.rotation import SO3
from fg_control.estimation.window.layout import GYROSCOPE_BIAS, STATE_VELOCITY, VELOCITY
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S

# A manoeuvre changes the horizontal velocity by this much, and by far more than its error.
_MANOEUVRE_M_S, _MANOEUVRE_SIGMAS = 0.4, 5.0


class HeadingDrift:
    def __init__(self, window: Window) -> None:
        self._window = window
        self._since_ns: int | None = None
        self._velocity, self._speed_variance = [0.0, 0.0], 0.0
        self._variance = self._bias_variance = 0.0

    def forget(self) -> None:
        self._since_ns = None

    def sigma_rad(self, stamp_ns: int, is_measured: bool, is_dead_reckoned: bool) -> float:
        """With dead reckoning beside the positions, a steady speed reveals the heading too."""
        window, imu = self._window, self._window.history.params
        state, covariance = window.states[len(window.stamps_ns) - 1], window.newest_covariance
        velocity = state[STATE_VELOCITY][:2].tolist()
        speed_variance = float(covariance.diagonal()[VELOCITY][:2].max())
        change_m_s = math.dist(velocity, self._velocity)
        if is_dead_reckoned:
            change_m_s = max(change_m_s, math.hypot(*velocity))
        noise_m_s = math.sqrt(max(speed_variance, self._speed_variance))
        has_moved = change_m_s > max(_MANOEUVRE_M_S, _MANOEUVRE_SIGMAS * noise_m_s)
        if self._since_ns is None or is_measured or has_moved:
            up = SO3(state[:4]).matrix()[2]
            self._since_ns, self._variance = stamp_ns, window.heading_variance()
            self._bias_variance = float(up @ covariance[GYROSCOPE_BIAS, GYROSCOPE_BIAS] @ up)
        if self._since_ns == stamp_ns or self._speed_variance > 4 * speed_variance:
            self._velocity, self._speed_variance = velocity, speed_variance
        time_s = abs(stamp_ns - self._since_ns) / NS_PER_S
        growth = imu.gyroscope_bias_walk**2 / 3, self._bias_variance, imu.gyroscope_noise_density**2
        return math.sqrt(np.polyval([*growth, self._variance], time_s))
