"""The rigid body's state and its rotations, in plain floats: arrays of three are far slower."""

import math
from typing import NamedTuple

from fg_control.parameters.declaration import Vector3

Quaternion = tuple[float, float, float, float]
ZERO: Vector3 = (0.0, 0.0, 0.0)


class Motion(NamedTuple):
    """Position, velocity and acceleration in world axes; x, y, z, w attitude; body rates."""

    position: Vector3
    velocity: Vector3
    acceleration: Vector3
    orientation: Quaternion
    rates: Vector3


def at_rest(position: Vector3, yaw_rad: float) -> Motion:
    orientation = (0.0, 0.0, math.sin(yaw_rad / 2), math.cos(yaw_rad / 2))
    return Motion(position, ZERO, ZERO, orientation, ZERO)


def moved(start: Vector3, slope: Vector3, amount: float) -> Vector3:
    """start + slope * amount."""
    return (
        start[0] + slope[0] * amount,
        start[1] + slope[1] * amount,
        start[2] + slope[2] * amount,
    )


def to_world(orientation: Quaternion, vector_body: Vector3) -> Vector3:
    x, y, z, w = orientation
    a, b, c = vector_body
    tx, ty, tz = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return (
        a + w * tx + y * tz - z * ty,
        b + w * ty + z * tx - x * tz,
        c + w * tz + x * ty - y * tx,
    )


def to_body(orientation: Quaternion, vector_world: Vector3) -> Vector3:
    x, y, z, w = orientation
    return to_world((x, y, z, -w), vector_world)


def turned(orientation: Quaternion, rates_body: Vector3, duration_s: float) -> Quaternion:
    """The attitude after turning at constant body rates."""
    speed = math.hypot(*rates_body)
    if speed == 0.0:
        return orientation
    half_angle = 0.5 * speed * duration_s
    scale, d = math.sin(half_angle) / speed, math.cos(half_angle)
    a, b, c = rates_body[0] * scale, rates_body[1] * scale, rates_body[2] * scale
    x, y, z, w = orientation
    x, y, z, w = (
        w * a + x * d + y * c - z * b,
        w * b + y * d + z * a - x * c,
        w * c + z * d + x * b - y * a,
        w * d - x * a - y * b - z * c,
    )
    norm = math.hypot(x, y, z, w)
    return (x / norm, y / norm, z / norm, w / norm)
