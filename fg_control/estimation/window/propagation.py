"""From the window's newest state to the body's state at the newest IMU sample."""

import math
from typing import NamedTuple

import numpy as np

from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.factors.inertial import (
    AT_REST,
    NO_INCREMENT,
    Increment,
    InertialState,
    predict,
)
from fg_control.core.geometry.group import cross, skew
from fg_control.core.geometry.manifold import product_of
from fg_control.errors import SolveError
from fg_control.estimation.inputs.imu_history import Span
from fg_control.estimation.reports import SmoothedState
from fg_control.estimation.window.layout import INCREMENT, STATE, STATE_BIASES
from fg_control.estimation.window.measurement_factors import Rig
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S, Array, VehicleState

# The errors behind the output: the state's, the increment's and one gyroscope sample's.
_ERRORS = STATE.dimension + 9 + 3
_VALUES = 13
_NO_INCREMENT = INCREMENT.flatten(NO_INCREMENT)


class Output(NamedTuple):
    """`sensitivity` leads from the errors to those of a pose and a twist as ROS lays them out."""

    position: Array
    orientation_xyzw: Array
    velocity: Array
    rate: Array
    sensitivity: Array


def body_state(
    start: InertialState, increment: Increment, gyroscope_rate: Array, body: Rig
) -> Output:
    """The body frame's state at the end of an increment."""
    end = predict(start, increment, body.gravity_world_m_s2)
    rate = gyroscope_rate - start.gyroscope_bias
    before, after = start.orientation.matrix(), end.orientation.matrix()
    lever_world = after @ body.lever_m

    # Each of these is 3 x _ERRORS.
    turn, position, velocity, rate_bias, force_bias, *noises, rate_noise = np.split(
        np.eye(_ERRORS), _ERRORS // 3
    )
    motion_error = np.vstack(noises) + increment.by_gyroscope_bias @ rate_bias
    shift_error = motion_error[:6] + increment.by_accelerometer_bias @ force_bias
    motion = increment.motion
    turn_world = before @ (turn + motion_error[6:])
    position_world = (
        position
        + velocity * motion.duration_s
        + before @ (shift_error[:3] - skew(motion.position) @ turn)
    )
    velocity_world = velocity + before @ (shift_error[3:] - skew(motion.velocity) @ turn)
    rate_body = rate_noise - rate_bias
    sensitivity = [
        position_world - skew(lever_world) @ turn_world,
        turn_world,
        after.T @ (velocity_world + skew(end.velocity) @ turn_world)
        - skew(body.lever_m) @ rate_body,
        rate_body,
    ]
    return Output(
        end.position + lever_world,
        end.orientation.quaternion_xyzw,
        end.velocity + after @ cross(rate, body.lever_m),
        rate,
        np.vstack(sensitivity),
    )


class Propagator:
    """Keeps one preintegration from the newest state up to date, a sample at a time."""

    def __init__(self, window: Window) -> None:
        self._window, self._history, body = window, window.history, window.body
        self._span, self._update_count = Span(window.history), -1
        self._state, self._rate = STATE.flatten(AT_REST), np.zeros(3)
        self._errors = np.zeros((_ERRORS, _ERRORS))
        self._state_errors = self._errors[: STATE.dimension, : STATE.dimension]
        self._increment_errors = self._errors[STATE.dimension : -3, STATE.dimension : -3]
        self._rate_variances = self._errors.ravel()[:: _ERRORS + 1][-3:]
        self._covered_ns: tuple[int, int] | None = None

        function = CompiledFunction(body_state, AT_REST, NO_INCREMENT, self._rate, body)
        rig = product_of(body).flatten(body)
        self._out = np.zeros(function.output_size)
        self._sensitivity = self._out[_VALUES:].reshape(12, _ERRORS)
        self._run = function.bind(self._state, self._span.increment, self._rate, rig, out=self._out)
        self._other = STATE.flatten(AT_REST)
        self._run_other = function.bind(self._other, _NO_INCREMENT, self._rate, rig, out=self._out)

    def newest(self, period_ns: float) -> VehicleState:
        """The state at the newest IMU sample."""
        history, window = self._history, self._window
        if self._update_count != window.update_count:
            self._update_count = window.update_count
            self._state[:] = window.states[len(window.stamps_ns) - 1]
            self._state_errors[:] = window.newest_covariance[: STATE.dimension, : STATE.dimension]
        start_ns, now_ns = window.stamps_ns[-1], history.stamps_ns[-1]
        if self._covered_ns == (start_ns, history.stamps_ns[-2]):
            self._span.extend()
        else:
            self._span.cover(start_ns, now_ns, self._state[STATE_BIASES])
        self._covered_ns = start_ns, now_ns
        self._rate[:] = history.latest[:3]
        self._run()
        self._increment_errors[:] = self._span.covariance
        self._rate_variances[:] = history.params.gyroscope_noise_density**2 * NS_PER_S / period_ns
        covariance = self._sensitivity.dot(self._errors).dot(self._sensitivity.T)
        values, flat = self._out[:_VALUES].copy(), covariance.ravel()
        if not math.isfinite(values.dot(values) + flat.dot(flat)):
            raise SolveError("the propagated state was not finite")
        return _vehicle_state(now_ns, values, covariance[:6, :6], covariance[6:, 6:])

    def smoothed(self, index: int) -> SmoothedState:
        """The body's state for any state of the window, without covariances."""
        stamp_ns, self._other[:] = self._window.stamps_ns[index], self._window.states[index]
        self._rate[:] = self._history.rate_at(stamp_ns)
        self._run_other()
        body = _vehicle_state(stamp_ns, self._out[:_VALUES].copy(), None, None)
        return SmoothedState(body, *self.biases(self._other))

    def biases(self, state: Array) -> tuple[Array, Array]:
        """The gyroscope's and the accelerometer's, in the IMU's own axes."""
        rate, force = state[STATE_BIASES].reshape(2, 3) @ self._history.axes
        return rate, force


def _vehicle_state(
    stamp_ns: int, values: Array, pose: Array | None, twist: Array | None
) -> VehicleState:
    return VehicleState(stamp_ns, values[:3], values[3:7], values[7:10], values[10:], pose, twist)
