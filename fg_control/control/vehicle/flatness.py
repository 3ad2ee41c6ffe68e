"""Differential flatness: the state and commands that fly a path exactly."""

import numpy as np

from fg_control.control.guidance.trajectory import (
    ACCELERATION,
    JERK,
    POSITION,
    VELOCITY,
    YAW,
    YAW_RATE,
)
from fg_control.control.vehicle.model import GRAVITY_WORLD_M_S2, Model, Stage, State
from fg_control.core.geometry.rotation import SO3
from fg_control.core.geometry.traced import maximum
from fg_control.records import Array

FLAT_SIZE = YAW_RATE + 1
# A path that falls faster than gravity would ask for flight upside down.
_LEAST_LIFT_M_S2 = 1.0


def flat_state(flat: Array, model: Model) -> State:
    """The state on a sample of a `Trajectory`. Yaw is the turn about the tilted thrust axis."""
    velocity, drag = flat[VELOCITY], model.drag_across_per_s
    force = flat[ACCELERATION] + drag * velocity - GRAVITY_WORLD_M_S2 - model.disturbance_world_m_s2
    force = np.array([force[0], force[1], maximum(force[2], _LEAST_LIFT_M_S2)])
    size = np.sqrt(force @ force)
    axis = x, y, z = force / size
    half_yaw = flat[YAW] / 2
    rotation = SO3([-y, x, 0.0, 1 + z]) @ SO3([0.0, 0.0, np.sin(half_yaw), np.cos(half_yaw)])

    force_rate = (flat[JERK] + drag * flat[ACCELERATION]) / size
    turning = rotation.inverse() @ force_rate
    twist_rad_s = (y * force_rate[0] - x * force_rate[1]) / (1 + z)
    thrust_m_s2 = size + (model.drag_along_per_s - drag) * (axis @ velocity)
    actuation = [-turning[1], turning[0], flat[YAW_RATE] + twist_rad_s, thrust_m_s2]
    return State(flat[POSITION], velocity, rotation, np.array(actuation))


def feed_forward(start: State, end: State, stage: Stage) -> Array:
    """The command that carries the lagging actuation from one reference state to the next."""
    return np.array((end.actuation - stage.left_at_end * start.actuation) / (1 - stage.left_at_end))
