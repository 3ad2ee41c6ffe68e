"""Residuals of poses and twists that were measured a known motion after a state."""

from typing import NamedTuple

import numpy as np

from fg_control.core.factors.inertial import NO_MOTION, InertialState, Motion, moved_by, small_turn
from fg_control.core.geometry.group import cross
from fg_control.core.geometry.rotation import SO3
from fg_control.core.geometry.traced import where
from fg_control.records import Array


class Rig(NamedTuple):
    """What never changes for a sensor. The lever leads from the IMU to it, in body axes."""

    sensor_to_body: SO3
    lever_m: Array
    gravity_world_m_s2: Array


class SourceFrame(NamedTuple):
    """How a relative source sees the world at one state: p lies at rotation (p - pivot) + position.

    The pivot is a fixed point next to the vehicle, so that a drift in heading moves nothing there,
    however far away either origin is.
    """

    rotation: SO3
    position: Array


class PoseData(NamedTuple):
    motion: Motion
    position: Array
    orientation: SO3
    pivot: Array  # read by relative poses only


class TwistData(NamedTuple):
    motion: Motion
    velocity: Array
    rate: Array
    gyroscope_rate: Array


class DriftData(NamedTuple):
    """`turn` and `shift` are nothing, but for the step at which a source changed its origin."""

    turn: SO3
    shift: Array
    pivot_travel: Array


SAME_FRAME = SourceFrame(SO3(), np.zeros(3))
NO_POSE = PoseData(NO_MOTION, np.zeros(3), SO3(), np.zeros(3))
NO_TWIST = TwistData(NO_MOTION, *np.zeros((3, 3)))
NO_DRIFT = DriftData(SO3(), np.zeros(3), np.zeros(3))


def attitude_error(estimated: SO3, measured: SO3) -> Array:
    """A rotation vector in world axes, to first order.

    Its x and y ignore the heading altogether, so a source's heading can be masked however wrong.
    """
    x, y, z, w = (estimated @ measured.inverse()).quaternion_xyzw
    sign = where(w < 0, -1.0, 1.0)
    # The tiny terms keep the derivative finite when one is upside down.
    scale = 2 / np.sqrt(w * w + z * z + 1e-24)
    heading = 2 * np.arctan2(sign * z, sign * w + 1e-12)
    return np.array([scale * (w * x + z * y), scale * (w * y - z * x), heading])


def at_measurement(state: InertialState, motion: Motion, rig: Rig) -> InertialState:
    """The motion is short and its biases are nearly the state's, so their leading terms do."""
    dt = motion.duration_s
    kick = (motion.accelerometer_bias - state.accelerometer_bias) * dt
    adjusted = motion._replace(
        rotation=motion.rotation @ small_turn((motion.gyroscope_bias - state.gyroscope_bias) * dt),
        position=motion.position + kick * (dt / 2),
        velocity=motion.velocity + kick,
    )
    return moved_by(state, adjusted, rig.gravity_world_m_s2)


def sensor_pose(state: InertialState, rig: Rig) -> tuple[Array, SO3]:
    """The position and orientation of a sensor in the world."""
    return state.position + state.orientation @ rig.lever_m, state.orientation @ rig.sensor_to_body


def pose_factor(state: InertialState, data: PoseData, rig: Rig) -> Array:
    """Position and orientation, in world axes."""
    position, orientation = sensor_pose(at_measurement(state, data.motion, rig), rig)
    return np.concatenate([position - data.position, attitude_error(orientation, data.orientation)])


def relative_pose_factor(
    state: InertialState, frame: SourceFrame, data: PoseData, rig: Rig
) -> Array:
    """Position and orientation, in the axes of the source's own frame."""
    position, orientation = sensor_pose(at_measurement(state, data.motion, rig), rig)
    seen = frame.rotation @ (position - data.pivot) + frame.position
    return np.concatenate(
        [seen - data.position, attitude_error(frame.rotation @ orientation, data.orientation)]
    )


def twist_factor(state: InertialState, data: TwistData, rig: Rig) -> Array:
    """Velocity and rate, in the sensor's axes."""
    then = at_measurement(state, data.motion, rig)
    rate = data.gyroscope_rate - state.gyroscope_bias
    velocity = then.orientation.inverse() @ then.velocity + cross(rate, rig.lever_m)
    into_sensor = rig.sensor_to_body.matrix().T
    return np.concatenate([into_sensor @ velocity - data.velocity, into_sensor @ rate - data.rate])


def drift_factor(before: SourceFrame, after: SourceFrame, data: DriftData) -> Array:
    """How far a relative source's frame moved and turned from one state to the next."""
    expected = before.position + before.rotation @ data.pivot_travel + data.shift
    turned = after.rotation @ (data.turn @ before.rotation).inverse()
    return np.concatenate([after.position - expected, turned.log()])
