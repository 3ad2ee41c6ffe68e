"""The factors of the quadrotor's horizon: dynamics, costs and command limits."""

import numpy as np

from fg_control.control.vehicle.model import Model, Stage, State, advance
from fg_control.core.geometry.rotation import SO3
from fg_control.core.geometry.traced import where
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
    sign = where(w < 0, -1.0, 1.0)
    # Upside down, every way back is as good as any other. Choose one.
    w = w + where(w * w + z * z < 1e-6, sign * 1e-3, 0.0)
    half_tilt_cosine = np.sqrt(w * w + z * z)
    # 4 tan(tilt / 4) is the tilt itself when small, and still grows at π.
    tilt = 4 / (1 + half_tilt_cosine) * np.array([w * x + y * z, w * y - x * z])
    return np.array(np.array([*tilt, 2 * sign * z]) / half_tilt_cosine)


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
