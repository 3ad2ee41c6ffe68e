"""The dead-reckoned track through the stamps of some data, and how far it may have strayed."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.factors.inertial import AT_REST, NO_INCREMENT, predict
from fg_control.estimation.initialization.prior import (
    ROUGH_TILT_RAD,
    UNKNOWN_SPEED_M_S,
    levelling_turn,
)
from fg_control.estimation.initialization.track_fit import BENDS
from fg_control.estimation.inputs.imu_history import ImuHistory, Span
from fg_control.estimation.window.layout import STATE, STATE_BIASES, STATE_POSITION, STATE_VELOCITY
from fg_control.records import NS_PER_S, Array

# A track by a twist or a relative pose: its tilt, velocity and biases. Wheels tell no height.
_AIDED_SIGMAS = [0.02, 0.02, 0.03, 0.03, 1.0, *[1e-3] * 3, 1e-3, 1e-3, 0.1]
_AIDED_WALK_M_ROOT_S = 0.02


class Reckoner:
    """Both methods return the rows of `TrackPoint`s, and the sigmas from the tilt on."""

    def __init__(self, history: ImuHistory, gravity: Array) -> None:
        self._history, self._span, self._gravity = history, Span(history), gravity
        self._state = STATE.flatten(AT_REST)
        self._step = CompiledFunction(predict, AT_REST, NO_INCREMENT, gravity).bind(
            self._state, self._span.increment, np.zeros(3), out=self._state
        )

    def inertial(self, stamps_ns: Sequence[int], gyroscope_bias: Array) -> tuple[Array, Array]:
        """By the IMU alone. Gravity is left out, so that the fit can still tilt the track."""
        self._state[:] = STATE.flatten(AT_REST._replace(gyroscope_bias=gyroscope_bias))
        states = np.empty((len(stamps_ns), STATE.size))
        for row, stamp_ns in enumerate(stamps_ns):
            self._span.cover(stamps_ns[max(row - 1, 0)], stamp_ns, self._state[STATE_BIASES])
            self._step()
            states[row] = self._state
        level = Rotation.from_quat(levelling_turn(states[-1, STATE_VELOCITY]).quaternion_xyzw)
        times_s = _times_s(stamps_ns)[:, None]
        positions = level.apply(states[:, STATE_POSITION] - states[-1, STATE_POSITION])
        # Any velocity fits the IMU. The fit starts from the one that keeps the track in one place.
        slope = (times_s * (positions + self._gravity * times_s**2 / 2)).sum(0) / (times_s**2).sum()
        velocities = level.apply(states[:, STATE_VELOCITY]) - slope
        track = level * Rotation.from_quat(states[:, :4]), positions - slope * times_s, velocities
        imu, duration_s = self._history.params, -times_s[0, 0]
        paces = np.arange(1, BENDS + 1) * np.pi / duration_s
        tilting = self._gravity[2] * imu.gyroscope_noise_density / paces
        bends = np.hypot(imu.accelerometer_noise_density, tilting) * (2 / duration_s) ** 0.5
        rest = [UNKNOWN_SPEED_M_S, imu.gyroscope_bias_rad_s, imu.accelerometer_bias_m_s2]
        sigmas = [np.full(2, ROUGH_TILT_RAD), np.repeat(rest, 3), np.tile(bends / paces**2, 3)]
        return self._rows(stamps_ns, *track, gyroscope_bias, self._gravity), np.concatenate(sigmas)

    def aided(self, stamps_ns: Sequence[int], states: Array) -> tuple[Array, Array]:
        """From the states of a window that a twist or a relative pose carries."""
        positions = states[:, STATE_POSITION] - states[-1, STATE_POSITION]
        track = Rotation.from_quat(states[:, :4]), positions, states[:, STATE_VELOCITY]
        rows = self._rows(stamps_ns, *track, states[-1, STATE_BIASES][:3], np.zeros(3))
        bends = _AIDED_WALK_M_ROOT_S * np.sqrt(-_times_s(stamps_ns)[0]) / np.arange(1, BENDS + 1)
        return rows, np.concatenate([_AIDED_SIGMAS, np.tile(bends, 3)])

    def _rows(
        self,
        stamps_ns: Sequence[int],
        rotations: Rotation,
        positions: Array,
        velocities: Array,
        gyroscope_bias: Array,
        gravity: Array,
    ) -> Array:
        times_s = _times_s(stamps_ns)
        integrals = [rotations.as_matrix().reshape(-1, 9)]
        for _ in range(3):
            areas = np.diff(times_s)[:, None] * (integrals[-1][1:] + integrals[-1][:-1]) / 2
            integrals.append(np.vstack([-np.cumsum(areas[::-1], axis=0)[::-1], np.zeros(9)]))
        paces = np.arange(1, BENDS + 1) * np.pi / times_s[0]
        phases = times_s[:, None] * paces
        rates = [self._history.rate_at(stamp_ns) - gyroscope_bias for stamp_ns in stamps_ns]
        return np.column_stack(
            [
                *(rotations.as_quat(), positions, velocities, rates, times_s),
                np.tile(gravity, (len(times_s), 1)),
                *integrals[1:],
                *(1 - np.cos(phases), paces * np.sin(phases)),
            ]
        )


def _times_s(stamps_ns: Sequence[int]) -> Array:
    return np.array([(stamp_ns - stamps_ns[-1]) / NS_PER_S for stamp_ns in stamps_ns])
