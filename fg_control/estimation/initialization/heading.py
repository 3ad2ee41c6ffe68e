"""Finds the heading where only positions are measured.

A window cannot be trusted with this: from a heading that is half a turn off, it marginalizes the
wrong answer. But a track that was dead-reckoned with any heading differs from the measured one
by a turn about the vertical, and in complex numbers that is a linear fit with no starting guess.
"""

import math

import numpy as np

from fg_control.core.factors.inertial import InertialState, predict
from fg_control.core.geometry.rotation import SO3
from fg_control.estimation.initialization.prior import UNKNOWN_SPEED_M_S
from fg_control.estimation.inputs.imu_history import Span
from fg_control.estimation.inputs.observations import Observation
from fg_control.estimation.window.layout import INCREMENT
from fg_control.estimation.window.measurement_factors import Rig, sensor_pose
from fg_control.records import NS_PER_S, VehicleState

FOUND_SIGMA_RAD = 0.3
_ACCEPTED_SIGMA_RAD = 0.1
_SPACING_NS = 90_000_000
_FEWEST_FIXES = 5
_TRACK_NOISE_M = 0.02
_UNKNOWN_HEADING_RAD2 = math.pi**2 / 3
# How long a track is good for, and how far it may stray with t, t² and t³. The IMU alone strays
# by its unknown velocity, its tilt and its gyroscope's bias.
_AIDED = 60.0, (0.03, 1e-4, 1e-6)
_INERTIAL = 12.0, (UNKNOWN_SPEED_M_S, 1.0, 0.02)


class HeadingFit:
    """With `is_aided`, the track is the window's own, which must not have seen the fixes."""

    def __init__(self, is_aided: bool, span: Span) -> None:
        self.is_aided, self._span = is_aided, span
        self._longest_s, self._stray_sigmas = _AIDED if is_aided else _INERTIAL
        self._fixes: list[tuple[int, complex, complex, float]] = []
        self._reckoned: InertialState | None = None
        self._shift_m, self._shift_variance_m2 = 0j, 0.0

    def amend(self, state: VehicleState) -> None:
        """Mark the heading as unknown, and move a state of the track to where the fixes put it."""
        state.position_world_m[:2] += self._shift_m.real, self._shift_m.imag
        if state.pose_covariance is not None:
            state.pose_covariance[[0, 1], [0, 1]] += self._shift_variance_m2
            state.pose_covariance[5, 5] += _UNKNOWN_HEADING_RAD2

    def add(
        self, stamp_ns: int, fix: Observation, estimate: InertialState, rig: Rig, oldest_imu_ns: int
    ) -> SO3 | None:
        """Take a position. Returns the body's orientation then, once its heading is certain."""
        fixes = self._fixes
        if fixes and stamp_ns - fixes[-1][0] < _SPACING_NS:
            return None
        if fixes and not (
            stamp_ns - fixes[0][0] < self._longest_s * NS_PER_S and fixes[-1][0] >= oldest_imu_ns
        ):
            fixes.clear()
        if fixes and not self.is_aided and self._reckoned is not None:
            start = self._reckoned
            biases = np.concatenate([start.gyroscope_bias, start.accelerometer_bias])
            self._span.cover(fixes[-1][0], stamp_ns, biases)
            increment = INCREMENT.unflatten(self._span.increment)
            estimate = predict(start, increment, rig.gravity_world_m_s2)
        self._reckoned = estimate
        sigma_m = math.hypot(fix.weighting.inverse_variances[:2].min() ** -0.5, _TRACK_NOISE_M)
        track = sensor_pose(estimate, rig)[0]
        fixes.append((stamp_ns, complex(*fix.values[:2]), complex(*track[:2]), sigma_m))
        turn_rad = self._fit() if len(fixes) >= _FEWEST_FIXES else None
        return None if turn_rad is None else SO3.exp([0.0, 0.0, turn_rad]) @ estimate.orientation

    def _fit(self) -> float | None:
        stamps_ns, measured, track, sigmas = map(np.array, zip(*self._fixes, strict=True))
        times_s = (stamps_ns - stamps_ns[0]) / NS_PER_S
        # measured = turn · track + a cubic in time
        rows = np.column_stack([track - track[0], np.vander(times_s, 4, increasing=True)])
        priors = np.diag(1 / np.array([1e3, 1e6, *self._stray_sigmas]))
        matrix = np.vstack([rows / sigmas[:, None], priors])
        targets = np.concatenate([(measured - measured[0]) / sigmas, np.zeros(5)])
        inverse = np.linalg.pinv(matrix)
        solution = inverse @ targets
        misfit = np.linalg.norm(matrix @ solution - targets) / math.sqrt(2 * len(times_s) - 4)
        if self.is_aided:
            self._shift_m = complex(measured[0] + rows[-1] @ solution - track[-1])
            self._shift_variance_m2 = float(np.linalg.norm(rows[-1] @ inverse) ** 2)
        turn = solution[0]
        is_certain = np.linalg.norm(inverse[0]) * max(misfit, 1.0) < _ACCEPTED_SIGMA_RAD * abs(turn)
        return float(np.angle(turn)) if is_certain and 0.6 < abs(turn) < 1.6 else None
