"""The limits on speed, tilt, climb and descent.

The plan's states keep to them, but only softly at first: insisting on moments that a command can
hardly change is feedback of enormous gain, and a real rate loop rings. A plan could then put off
braking for ever, so the command about to be sent has a barrier of its own, with a moderate gain.
Thrust acts on the vertical speed directly, so climb and descent need that barrier alone.
"""

import numpy as np

from fg_control.control.vehicle.model import Model, Stage, State, state_acceleration
from fg_control.core.geometry.rotation import SO3
from fg_control.records import Array

# Roots of the cost per second of exceeding the speed (m/s) and the tilt (rad) limit.
ROOTS = np.array([150.0, 500.0])
# The same for the command's barrier. Where braking would need too much tilt, the tilt limit wins.
APPROACH_ROOTS = np.array([150.0, 5000.0, 500.0, 500.0])
# The limits on the plan's states set in over these times.
RESPONSE_S = np.array([0.5, 0.3])
# Plans stay this far inside the limits, since noise and the rate loop's overshoot add to them.
SHARES = np.array([0.97, 0.92, 0.97, 0.97])

_SPEED_APPROACH_S, _TILT_APPROACH_S, _THRUST_APPROACH_S = 0.3, 0.2, 0.3
_CLIMB_APPROACH_S, _COAST_S = 0.3, 0.06


def state_room(state: State, limits: Array) -> Array:
    """Not negative within the limits. Both rows are nearly linear along a growing speed or tilt."""
    speed_m_s, tilt_rad = limits
    velocity, (x, y, _, _) = state.velocity_world_m_s, state.rotation.quaternion_xyzw
    return np.array(
        [
            speed_m_s - np.sqrt(velocity @ velocity + 1e-12),
            2 * (np.sin(tilt_rad / 2) - np.sqrt(x * x + y * y + 1e-12)),
        ]
    )


def approach_room(state: State, command: Array, limits: Array, model: Model) -> Array:
    """Not negative while the command nears the limits no faster than exponentially."""
    (speed_m_s, tilt_rad, climb_m_s, descent_m_s), velocity = limits, state.velocity_world_m_s
    forward, left, axis = state.rotation.matrix().T
    axis_rate = command[1] * forward - command[0] * left
    thrust_m_s2, acceleration = state.actuation[3], state_acceleration(state, model)
    jerk = thrust_m_s2 * axis_rate + (command[3] - thrust_m_s2) / _THRUST_APPROACH_S * axis
    # (1 + τ d/dt)² of the squared speed.
    square = (
        velocity @ velocity
        + 4 * _SPEED_APPROACH_S * (velocity @ acceleration)
        + 2 * _SPEED_APPROACH_S**2 * (acceleration @ acceleration + velocity @ jerk)
    )
    # The rates under way tilt it further, whatever is commanded now.
    coasting = state.rotation @ SO3.exp(_COAST_S * state.actuation[:3])
    ahead, aside, upright = coasting.matrix()[2]
    tilt_room = (
        upright + _TILT_APPROACH_S * (command[1] * ahead - command[0] * aside) - np.cos(tilt_rad)
    )
    rising_m_s = velocity[2] + _CLIMB_APPROACH_S * (
        acceleration[2] + (command[3] - thrust_m_s2) * axis[2]
    )
    return np.array(
        [
            (speed_m_s**2 - square) / (2 * speed_m_s),
            tilt_room / np.sin(tilt_rad),
            climb_m_s - rising_m_s,
            descent_m_s + rising_m_s,
        ]
    )


def curvature(
    state: State, stage: Stage, costate: Array, pressures: Array, roots: Array, limits: Array
) -> Array:
    """A bound on the second derivatives of dynamics and limits, for each direction of a state.

    Gauss-Newton leaves them out. They vanish in free flight, but where a limit holds the vehicle
    back the multipliers are large, and full steps would swing from side to side.
    """
    velocity_costate = costate[3:6]
    of_thrust = stage.duration_s * state.actuation[3] * np.sqrt(velocity_costate @ velocity_costate)
    of_speed, of_tilt = pressures * roots / limits
    tilting = np.abs(of_thrust) + of_tilt
    return np.array([0.0, 0.0, 0.0, *[of_speed] * 3, tilting, tilting, 0.0, 0.0, 0.0, 0.0, 0.0])
