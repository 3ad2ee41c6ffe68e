"""The factors of the quadrotor's horizon, barriers aside."""

from typing import Any

import numpy as np

from fg_control.control.model import Model, Stage, State, advance, thrust_axis
from fg_control.geometry.rotation import SO3
from fg_control.geometry.traced import minimum, where
from fg_control.records import Array


def dynamics(state: State, command: Array, following: State, stage: Stage, model: Model) -> Array:
    """Zero where `following` is what the command makes of `state`."""
    expected = advance(state, command, stage, model)
    return np.concatenate(
        [
            following.position_world_m - expected.position_world_m,
            following.velocity_world_m_s - expected.velocity_world_m_s,
            (expected.rotation.inverse() @ following.rotation).log(),
            following.actuation - expected.actuation,
        ]
    )


def tilt_and_yaw_error(rotation: SO3, reference: SO3) -> Array:
    """A rotation error split so that a wrong heading, however large, asks for no tilt."""
    x, y, z, w = (reference.inverse() @ rotation).quaternion_xyzw
    scale = 2 / np.sqrt(w * w + z * z + 1e-12)
    return np.array(scale * np.array([w * x + y * z, w * y - x * z, where(w < 0, -z, z)]))


def state_error(state: State, reference: State) -> Array:
    """Position, velocity, tilt and yaw, and actuation against the reference."""
    return np.concatenate(
        [
            state.position_world_m - reference.position_world_m,
            state.velocity_world_m_s - reference.velocity_world_m_s,
            tilt_and_yaw_error(state.rotation, reference.rotation),
            state.actuation - reference.actuation,
        ]
    )


def within_reach(reference: State, planned: State, reach_m: Any) -> State:
    """The reference for one iteration of a Huber cost on horizontal and on vertical position.

    This is Huber's modified-residual form. Reweighting has the same optimum, but it would also
    flatten the curvature, and full steps along a curved barrier then overshoot.
    """
    x, y, z = reference.position_world_m - planned.position_world_m
    across = minimum(1.0, reach_m / np.sqrt(x * x + y * y + 1e-12))
    up = minimum(1.0, reach_m / np.sqrt(z * z + 1e-12))
    pull_m = np.array([across * x, across * y, up * z])
    return reference._replace(position_world_m=planned.position_world_m + pull_m)


def command_error(command: Array, reference: Array) -> Array:
    return np.array(command - reference)


def command_change(
    before: Array, command: Array, reference_before: Array, reference: Array
) -> Array:
    """How much more the command changes than its feed-forward does."""
    return np.array((command - reference) - (before - reference_before))


def command_room(command: Array, lowest: Array, highest: Array) -> Array:
    """Not negative while the command is within its limits."""
    return np.concatenate([command - lowest, highest - command])


def speed_and_tilt_room(state: State, speed_m_s: Any, tilt_rad: Any) -> Array:
    """Not negative within the limits; about m/s and rad near them."""
    velocity = state.velocity_world_m_s
    speed_room = (speed_m_s**2 - velocity @ velocity) / (2 * speed_m_s)
    tilt_room = (thrust_axis(state.rotation)[2] - np.cos(tilt_rad)) / np.sin(tilt_rad)
    return np.array([speed_room, tilt_room])
