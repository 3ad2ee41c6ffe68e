"""The IMU and the odometry source."""

import math
from collections import deque

import numpy as np

from fg_control.parameters.declaration import Vector3
from fg_control.records import NS_PER_S, STANDARD_GRAVITY_M_S2, Array, ImuSample, OdometrySample
from fg_control.simulation.plants.motion import ZERO, Motion, moved, to_body, turned
from fg_control.simulation.plants.noise import normal_rows
from fg_control.simulation.plants.parameters import ImuParameters, OdometryParameters

_LINEAR, _ANGULAR = np.diag([1.0] * 3 + [0.0] * 3), np.diag([0.0] * 3 + [1.0] * 3)


def _noisy(value: Vector3, sigma: float, noise: list[float], first: int) -> Vector3:
    return (
        value[0] + sigma * noise[first],
        value[1] + sigma * noise[first + 1],
        value[2] + sigma * noise[first + 2],
    )


def _covariance(linear_sigma: float, angular_sigma: float) -> Array:
    return _LINEAR * linear_sigma**2 + _ANGULAR * angular_sigma**2


class Imu:
    """Reads the motion at the instant of its stamp, with white noise and a wandering bias."""

    def __init__(self, parameters: ImuParameters, seed: np.random.SeedSequence) -> None:
        self._noise = normal_rows(seed, 12)
        noise = next(self._noise)
        self.gyroscope_bias_rad_s = _noisy(ZERO, parameters.gyroscope_bias_rad_s, noise, 0)
        self.accelerometer_bias_m_s2 = _noisy(ZERO, parameters.accelerometer_bias_m_s2, noise, 3)

    def measure(
        self,
        parameters: ImuParameters,
        stamp_ns: int,
        motion: Motion,
        vibration: tuple[Vector3, Vector3] | None,
    ) -> ImuSample:
        noise, root_rate = next(self._noise), math.sqrt(parameters.rate_hz)
        self.gyroscope_bias_rad_s = gx, gy, gz = _noisy(
            self.gyroscope_bias_rad_s, parameters.gyroscope_bias_walk / root_rate, noise, 0
        )
        self.accelerometer_bias_m_s2 = ax, ay, az = _noisy(
            self.accelerometer_bias_m_s2, parameters.accelerometer_bias_walk / root_rate, noise, 3
        )
        x, y, z = motion.acceleration
        x, y, z = to_body(motion.orientation, (x, y, z + STANDARD_GRAVITY_M_S2))
        p, q, r = motion.rates
        rates, force = (p + gx, q + gy, r + gz), (x + ax, y + ay, z + az)
        if vibration is not None:
            rates, force = moved(rates, vibration[0], 1.0), moved(force, vibration[1], 1.0)
        return ImuSample(
            stamp_ns,
            np.array(_noisy(rates, parameters.gyroscope_noise_density * root_rate, noise, 6)),
            np.array(_noisy(force, parameters.accelerometer_noise_density * root_rate, noise, 9)),
        )


class Odometry:
    """Measures at its own rate, on IMU stamps, and hands each sample over late."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._noise = normal_rows(seed, 12)
        self._last_slot_ns = 0
        self._under_way: deque[tuple[int, OdometrySample]] = deque()

    def arrivals(
        self, parameters: OdometryParameters, now_ns: int, motion: Motion
    ) -> list[OdometrySample]:
        if parameters.rate_hz > 0.0:
            period_ns = round(NS_PER_S / max(parameters.rate_hz, 1e-9))
            if now_ns - self._last_slot_ns >= period_ns:
                self._last_slot_ns = now_ns - (now_ns - self._last_slot_ns) % period_ns
                arrival_ns = now_ns + round(parameters.latency_s * NS_PER_S)
                self._under_way.append((arrival_ns, self._measure(parameters, now_ns, motion)))
        arrived = []
        while self._under_way and self._under_way[0][0] <= now_ns:
            arrived.append(self._under_way.popleft()[1])
        return arrived

    def _measure(
        self, parameters: OdometryParameters, stamp_ns: int, motion: Motion
    ) -> OdometrySample:
        noise = next(self._noise)
        # Being the same about every axis, this noise is the same in body and world axes.
        error_rad = _noisy(ZERO, parameters.orientation_noise_rad, noise, 3)
        velocity = rates = twist_covariance = None
        if parameters.measures_twist:
            velocity_body = to_body(motion.orientation, motion.velocity)
            sigmas = (parameters.velocity_noise_m_s, parameters.rate_noise_rad_s)
            velocity = np.array(_noisy(velocity_body, sigmas[0], noise, 6))
            rates = np.array(_noisy(motion.rates, sigmas[1], noise, 9))
            twist_covariance = _covariance(*sigmas)
        return OdometrySample(
            stamp_ns,
            np.array(_noisy(motion.position, parameters.position_noise_m, noise, 0)),
            np.array(turned(motion.orientation, error_rad, 1.0)),
            velocity,
            rates,
            _covariance(parameters.position_noise_m, parameters.orientation_noise_rad),
            twist_covariance,
        )
