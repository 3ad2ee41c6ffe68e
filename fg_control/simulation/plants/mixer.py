"""Shares thrust and torques among four motors, giving way in PX4's order without airmode."""

from collections.abc import Sequence

from fg_control.parameters.declaration import Vector3
from fg_control.simulation.plants.motion import ZERO

# Front right, rear left, front left, rear right; the first two turn anticlockwise.
_ROLL, _PITCH, _YAW = (-1.0, 1.0, 1.0, -1.0), (-1.0, 1.0, -1.0, 1.0), (-1.0, -1.0, 1.0, 1.0)
_THRUST = (1.0, 1.0, 1.0, 1.0)
# At full thrust, this much of it is given up for yaw.
_YAW_RESERVE = 0.15


def mix(thrust: float, roll: float, pitch: float, yaw: float) -> tuple[Sequence[float], Vector3]:
    """The motors' commands from 0 to 1, and the part of each torque that they leave out."""
    reach = abs(roll) + abs(pitch) + abs(yaw)
    if reach <= thrust <= 1.0 - reach:
        one_way, other_way = thrust - yaw, thrust + yaw
        both, apart = roll + pitch, roll - pitch
        return (one_way - both, one_way + both, other_way + apart, other_way - apart), ZERO

    motors = _along(_along([thrust] * 4, _ROLL, roll), _PITCH, pitch)
    motors = _eased(_eased(_lowered(motors), _ROLL), _PITCH)
    motors = _lowered(_eased(_along(motors, _YAW, yaw), _YAW, 1.0 + _YAW_RESERVE))
    a, b, c, d = motors = [min(max(motor, 0.0), 1.0) for motor in motors]
    given = ((b + c - a - d) / 4, (b + d - a - c) / 4, (c + d - a - b) / 4)
    return motors, (roll - given[0], pitch - given[1], yaw - given[2])


def _along(motors: list[float], signs: Sequence[float], amount: float) -> list[float]:
    return [motor + sign * amount for motor, sign in zip(motors, signs, strict=True)]


def _shift(motors: list[float], signs: Sequence[float], top: float) -> float:
    """The move along `signs` that undoes the worst excess in either direction."""
    needs = [
        sign * (min(max(motor, 0.0), top) - motor)
        for motor, sign in zip(motors, signs, strict=True)
    ]
    return min(0.0, *needs) + max(0.0, *needs)


def _eased(motors: list[float], signs: Sequence[float], top: float = 1.0) -> list[float]:
    """Less of one torque. Where both limits are passed, they end up passed equally."""
    if min(motors) >= 0.0 and max(motors) <= top:
        return motors
    motors = _along(motors, signs, _shift(motors, signs, top))
    return _along(motors, signs, _shift(motors, signs, top) / 2)


def _lowered(motors: list[float]) -> list[float]:
    """Thrust gives way downwards only."""
    return _eased(motors, _THRUST) if max(motors) - 1.0 > max(0.0, -min(motors)) else motors
