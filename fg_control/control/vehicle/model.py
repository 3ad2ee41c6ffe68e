"""The quadrotor as the controller sees it: rates and thrust follow their commands with a lag."""

from typing import Any, NamedTuple

import numpy as np

from fg_control.control.parameters import VehicleParameters
from fg_control.core.geometry.manifold import product_of
from fg_control.core.geometry.rotation import SO3
from fg_control.records import STANDARD_GRAVITY_M_S2, Array

GRAVITY_WORLD_M_S2 = np.array([0.0, 0.0, -STANDARD_GRAVITY_M_S2])


class State(NamedTuple):
    """`actuation` is what has come of the commands: body rates in rad/s, and thrust in m/s²."""

    position_world_m: Array
    velocity_world_m_s: Array
    rotation: SO3
    actuation: Array


class Model(NamedTuple):
    """What calibration may change in flight."""

    hover_thrust: Any
    thrust_exponent: Any
    drag_across_per_s: Any
    drag_along_per_s: Any
    disturbance_world_m_s2: Array

    @classmethod
    def of(cls, vehicle: VehicleParameters) -> "Model":
        return cls(vehicle.hover_thrust, vehicle.thrust_exponent, *vehicle.drag_per_s, np.zeros(3))

    def write(self, coordinates: Array) -> None:
        """What `MODEL.flatten` gives, in a fraction of its time."""
        coordinates[:4], coordinates[4:] = self[:4], self.disturbance_world_m_s2

    def acceleration_of(self, thrust: Any) -> Any:
        """The acceleration in m/s² that a thrust command gives."""
        return STANDARD_GRAVITY_M_S2 * (thrust / self.hover_thrust) ** self.thrust_exponent

    def thrust_for(self, acceleration_m_s2: Any) -> Any:
        """The thrust command that gives an acceleration above zero."""
        ratio = acceleration_m_s2 / STANDARD_GRAVITY_M_S2
        return self.hover_thrust * ratio ** (1 / self.thrust_exponent)


class Stage(NamedTuple):
    """An interval with one command, and the share of the actuation's gap to it that is left."""

    duration_s: Any
    left_at_end: Array
    left_on_average: Array
    left_on_average_to_middle: Array

    @classmethod
    def of(cls, duration_s: Any, lags_s: Array) -> "Stage":
        lengths = duration_s / lags_s + 1e-12
        gone_by_middle = -np.expm1(-lengths / 2)
        gone = gone_by_middle * (2 - gone_by_middle)
        return cls(duration_s, 1 - gone, gone / lengths, 2 * gone_by_middle / lengths)


HOVER_ACTUATION = np.array([0.0, 0.0, 0.0, STANDARD_GRAVITY_M_S2])
HOVER = State(np.zeros(3), np.zeros(3), SO3(), HOVER_ACTUATION)
NOMINAL = Model.of(VehicleParameters())
STATE, MODEL = product_of(HOVER), product_of(NOMINAL)


def thrust_axis(rotation: SO3) -> Array:
    """The body's z axis in the world."""
    return np.array(rotation.matrix()[:, 2])


def acceleration(axis: Array, thrust_m_s2: Any, velocity_world_m_s: Array, model: Model) -> Array:
    """Thrust, gravity, disturbance and the drag R D Rᵀ v, in the world."""
    extra_drag = (model.drag_along_per_s - model.drag_across_per_s) * (axis @ velocity_world_m_s)
    return np.array(
        (thrust_m_s2 - extra_drag) * axis
        - model.drag_across_per_s * velocity_world_m_s
        + (GRAVITY_WORLD_M_S2 + model.disturbance_world_m_s2)
    )


def state_acceleration(state: State, model: Model) -> Array:
    axis = thrust_axis(state.rotation)
    return acceleration(axis, state.actuation[3], state.velocity_world_m_s, model)


def advance(state: State, command: Array, stage: Stage, model: Model) -> State:
    """One stage by the midpoint rule, with the lags integrated exactly."""
    duration_s, gap = stage.duration_s, state.actuation - command
    mean = command + stage.left_on_average * gap
    early_rates = (command + stage.left_on_average_to_middle * gap)[:3]
    middle_axis = thrust_axis(state.rotation @ SO3.exp(duration_s / 2 * early_rates))
    velocity = state.velocity_world_m_s
    estimate = acceleration(middle_axis, mean[3], velocity, model)
    change = duration_s * acceleration(
        middle_axis, mean[3], velocity + duration_s / 2 * estimate, model
    )
    return State(
        state.position_world_m + duration_s * (velocity + change / 2),
        velocity + change,
        state.rotation @ SO3.exp(duration_s * mean[:3]),
        command + stage.left_at_end * gap,
    )
