"""IMU preintegration on the manifold, and the factors that use it.

The idea is that of Forster et al., "On-manifold preintegration for real-time visual-inertial
odometry". An increment's error is ordered position, velocity, rotation, all in the body axes at
its start. Everything here runs on plain and on traced numbers.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.group import skew
from fg_control.core.geometry.manifold import product_of
from fg_control.core.geometry.rotation import SO3
from fg_control.errors import InputError
from fg_control.records import Array


class InertialState(NamedTuple):
    """Position and velocity are the IMU's, in world axes. The biases are in body axes."""

    orientation: SO3
    position: Array
    velocity: Array
    gyroscope_bias: Array
    accelerometer_bias: Array


class Motion(NamedTuple):
    """What an IMU with these biases felt, in the body axes at the start and without gravity."""

    rotation: SO3
    position: Array
    velocity: Array
    duration_s: Any
    gyroscope_bias: Array
    accelerometer_bias: Array


class Increment(NamedTuple):
    """A motion and its derivatives by the biases: 9 x 3, and 6 x 3 since force turns nothing."""

    motion: Motion
    by_gyroscope_bias: Array
    by_accelerometer_bias: Array


class Preintegration(NamedTuple):
    """An increment, and the 9 x 9 covariance of `imu_factor`'s residual."""

    increment: Increment
    covariance: Array


class Reading(NamedTuple):
    """The mean rate and specific force over an interval, and their squared noise densities."""

    rate_rad_s: Array
    force_m_s2: Array
    duration_s: Any
    gyroscope_density_squared: Any
    accelerometer_density_squared: Any


AT_REST = InertialState(SO3(), *np.zeros((4, 3)))
NO_READING = Reading(np.zeros(3), np.zeros(3), 0.0, 0.0, 0.0)
NO_MOTION = Motion(SO3(), np.zeros(3), np.zeros(3), 0.0, np.zeros(3), np.zeros(3))
NO_INCREMENT = Increment(NO_MOTION, np.zeros((9, 3)), np.zeros((6, 3)))
NO_PREINTEGRATION = Preintegration(NO_INCREMENT, np.zeros((9, 9)))


def integrate(before: Preintegration, reading: Reading) -> Preintegration:
    """Extend a preintegration by one interval, with the midpoint rule."""
    motion, by_gyroscope, by_accelerometer = before.increment
    dt = reading.duration_s
    half_turn = SO3.exp((reading.rate_rad_s - motion.gyroscope_bias) * (dt / 2))
    middle = motion.rotation @ half_turn
    axes_dt = middle.matrix() * dt
    kick = axes_dt @ (reading.force_m_s2 - motion.accelerometer_bias)
    moved = motion._replace(
        rotation=middle @ half_turn,
        position=motion.position + (motion.velocity + kick / 2) * dt,
        velocity=motion.velocity + kick,
        duration_s=motion.duration_s + dt,
    )

    def carried(errors: Array) -> Array:
        """Columns of errors, one interval later."""
        position, velocity, rotation = errors[:3], errors[3:6], errors[6:]
        tilted_kick = skew(-kick) @ rotation
        return np.vstack(
            [position + (velocity + tilted_kick / 2) * dt, velocity + tilted_kick, rotation]
        )

    half_of_turn = np.vstack([np.zeros((6, 3)), axes_dt / 2])
    by_accelerometer = np.vstack(
        [
            by_accelerometer[:3] + (by_accelerometer[3:] - axes_dt / 2) * dt,
            by_accelerometer[3:] - axes_dt,
        ]
    )
    force_noise = reading.accelerometer_density_squared * dt
    # With dt³/3 rather than dt³/4, even a single interval has a regular covariance.
    noise = [
        [force_noise * dt * dt / 3, force_noise * dt / 2, 0.0],
        [force_noise * dt / 2, force_noise, 0.0],
        [0.0, 0.0, reading.gyroscope_density_squared * dt],
    ]
    covariance = carried(carried(before.covariance).T) + np.kron(np.array(noise), np.eye(3))
    return Preintegration(
        Increment(moved, carried(by_gyroscope - half_of_turn) - half_of_turn, by_accelerometer),
        np.where(np.tri(9, dtype=bool), covariance, covariance.T),
    )


def small_turn(rotation_vector: Array) -> SO3:
    """`SO3.exp` to second order, at a fraction of its cost."""
    return SO3(np.array([*(rotation_vector / 2), 1.0]))


def corrected(increment: Increment, state: InertialState) -> Motion:
    """The motion for the state's biases, to first order."""
    motion = increment.motion
    change = increment.by_gyroscope_bias @ (state.gyroscope_bias - motion.gyroscope_bias)
    shift = change[:6] + increment.by_accelerometer_bias @ (
        state.accelerometer_bias - motion.accelerometer_bias
    )
    return motion._replace(
        rotation=small_turn(change[6:]) @ motion.rotation,
        position=motion.position + shift[:3],
        velocity=motion.velocity + shift[3:],
    )


def moved_by(state: InertialState, motion: Motion, gravity_world_m_s2: Array) -> InertialState:
    """The state at the end of a motion."""
    dt, axes = motion.duration_s, state.orientation.matrix()
    fall = gravity_world_m_s2 * dt
    return state._replace(
        orientation=state.orientation @ motion.rotation,
        position=state.position + (state.velocity + fall / 2) * dt + axes @ motion.position,
        velocity=state.velocity + fall + axes @ motion.velocity,
    )


def predict(state: InertialState, increment: Increment, gravity_world_m_s2: Array) -> InertialState:
    """The state at the end of an increment."""
    end = moved_by(state, corrected(increment, state), gravity_world_m_s2)
    return end._replace(orientation=SO3(end.orientation.quaternion_xyzw))


def imu_factor(
    start: InertialState, end: InertialState, increment: Increment, gravity_world_m_s2: Array
) -> Array:
    """How far two states are from an increment. It reads the biases of `start` alone."""
    motion = corrected(increment, start)
    dt, into_body = motion.duration_s, start.orientation.matrix().T
    fall = gravity_world_m_s2 * dt
    travel = end.position - start.position - (start.velocity + fall / 2) * dt
    turn = start.orientation.inverse() @ end.orientation
    return np.concatenate(
        [
            into_body @ travel - motion.position,
            into_body @ (end.velocity - start.velocity - fall) - motion.velocity,
            (turn @ motion.rotation.inverse()).log(),
        ]
    )


def bias_walk_factor(start: InertialState, end: InertialState) -> Array:
    """The change of the gyroscope's and of the accelerometer's bias."""
    return np.concatenate(
        [
            end.gyroscope_bias - start.gyroscope_bias,
            end.accelerometer_bias - start.accelerometer_bias,
        ]
    )


@cache
def compiled_integrate() -> CompiledFunction:
    """`integrate`, to be folded over rows of readings."""
    return CompiledFunction(integrate, NO_PREINTEGRATION, NO_READING)


def preintegrate(
    rates_rad_s: Any,
    forces_m_s2: Any,
    durations_s: Any,
    gyroscope_noise_density: float,
    accelerometer_noise_density: float,
    gyroscope_bias: Any = (0.0, 0.0, 0.0),
    accelerometer_bias: Any = (0.0, 0.0, 0.0),
) -> Preintegration:
    """Integrate n readings, each the mean over its duration; one duration may stand for all."""
    try:
        rates, forces = np.array([rates_rad_s, forces_m_s2], dtype=float)
        durations = np.broadcast_to(np.array(durations_s, dtype=float), rates.shape[:1])
        biases = np.array([gyroscope_bias, accelerometer_bias], dtype=float).reshape(2, 3)
        if rates.shape[1:] != (3,) or not len(rates):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            "preintegration needs n x 3 rates, n x 3 forces, one or n durations, and biases of "
            "3 numbers"
        ) from None
    densities = np.array([gyroscope_noise_density, accelerometer_noise_density], dtype=float)
    readings = np.column_stack([rates, forces, durations, np.tile(densities**2, (len(rates), 1))])
    if not (np.isfinite(readings).all() and np.isfinite(biases).all()):
        raise InputError("the IMU's readings, durations, noise densities and biases must be finite")
    if durations.min() <= 0 or densities.min() <= 0:
        raise InputError("the IMU's durations and noise densities must be above zero")
    manifold = product_of(NO_PREINTEGRATION)
    start = NO_MOTION._replace(gyroscope_bias=biases[0], accelerometer_bias=biases[1])
    coordinates = manifold.flatten(
        NO_PREINTEGRATION._replace(increment=NO_INCREMENT._replace(motion=start))
    )
    compiled_integrate().bind(coordinates, np.ascontiguousarray(readings), out=coordinates)()
    result: Preintegration = manifold.unflatten(coordinates)
    return result
