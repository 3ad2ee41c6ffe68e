"""Contact with level ground at z = 0, through legs that give a little."""

import math

from fg_control.simulation.plants.motion import ZERO, Motion, moved, to_body, turned

# The legs are a critically damped spring: a landing at 0.5 m/s sinks in by 4 mm.
_LEG_FREQUENCY_RAD_S = 50.0
_LEVELLING_PER_S = 15.0
_FRICTION = 1.0
TOUCHING_HEIGHT_M = 1e-4


def supported(before: Motion, free: Motion, step_s: float) -> Motion | None:
    """The step from `before` with the ground's forces, or None if the ground carries nothing.

    `free` is where the same step ends in free air.
    """
    height = before.position[2]
    if height > TOUCHING_HEIGHT_M:
        return None
    vx, vy, vz = before.velocity
    ax, ay, az = moved(ZERO, moved(free.velocity, before.velocity, -1.0), 1.0 / step_s)
    damping = 2.0 * _LEG_FREQUENCY_RAD_S
    normal = max(0.0, -az) - _LEG_FREQUENCY_RAD_S**2 * height - damping * vz
    if normal <= 0.0:
        return None

    grip_x, grip_y = -ax - damping * vx, -ay - damping * vy
    limit = _FRICTION * normal
    share = limit / max(math.hypot(grip_x, grip_y), limit)
    acceleration = (ax + share * grip_x, ay + share * grip_y, az + normal)
    velocity = moved(before.velocity, acceleration, step_s)
    position = moved(before.position, moved(before.velocity, velocity, 1.0), step_s / 2)

    # The legs overrule the rate loop and turn the body upright, which the gyroscope feels.
    up_x, up_y, _ = to_body(before.orientation, (0.0, 0.0, 1.0))
    rates = (-_LEVELLING_PER_S * up_y, _LEVELLING_PER_S * up_x, 0.0)
    orientation = turned(before.orientation, moved(before.rates, rates, 1.0), step_s / 2)
    return Motion(position, velocity, acceleration, orientation, rates)
