"""Moves from any state to rest at a pose, within limits on speed, acceleration and jerk.

The velocity is a uniform cubic B-spline. Such a curve stays within the hull of its control points,
and so do its derivatives, so the limits hold everywhere if they hold for the control points. These
are chosen one after the other: head for the goal as fast as still allows a stop there.
"""

import math
from dataclasses import dataclass

import numpy as np

from fg_control.control.guidance.parameters import ReferenceParameters
from fg_control.control.guidance.trajectory import TERMS, Trajectory
from fg_control.parameters.declaration import Vector3
from fg_control.records import Array

# From four control points of the velocity to the position's coefficients of u to u ** 4.
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / (
    6.0 * np.arange(1, 5)[:, None]
)
_YAW_SPIN_UP_S = 0.5
_NEGLIGIBLE = 1e-9
_STILL: Vector3 = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Limits:
    """In metres, radians and seconds."""

    speed: float
    climb: float
    descent: float
    acceleration: float
    yaw_rate: float
    knot_spacing_s: float

    @classmethod
    def of(cls, parameters: ReferenceParameters) -> "Limits":
        # More than reaches full speed within one knot would only stretch the knots.
        useful_m_s2 = math.sqrt(parameters.max_speed_m_s * parameters.max_jerk_m_s3 / 2.0)
        acceleration_m_s2 = min(parameters.max_acceleration_m_s2, useful_m_s2)
        # Jerk peaks where the acceleration reverses from one knot to the next.
        spacing_s = 2.0 * acceleration_m_s2 / parameters.max_jerk_m_s3
        return cls(
            parameters.max_speed_m_s,
            parameters.max_climb_m_s,
            parameters.max_descent_m_s,
            acceleration_m_s2,
            parameters.max_yaw_rate_rad_s,
            max(spacing_s, 0.1),
        )


def nearest_yaw(yaw_rad: float, near_rad: float) -> float:
    """The same heading, within half a turn of `near_rad`."""
    return near_rad + math.remainder(yaw_rad - near_rad, math.tau)


def move(time_s: float, state: Array, goal: Array, limits: Limits) -> Trajectory:
    """From a state to rest at the pose `goal`. From rest, the path is straight.

    A state that exceeds the limits is brought back within them.
    """
    step_s = limits.knot_spacing_s
    goal = np.array([*goal[:3], nearest_yaw(goal[3], state[0, 3])])
    # The state fixes the first three control points, and how far they carry the vehicle.
    pose, velocity, acceleration, jerk = state
    fixed = velocity + np.outer([-step_s, 0.0, step_s], acceleration)
    fixed += np.outer([1 / 3, -1 / 6, 1 / 3], jerk * step_s**2)
    remaining = (goal - pose - np.dot([1 / 24, 12 / 24, 23 / 24], fixed) * step_s).tolist()

    turn_limits = Limits(limits.yaw_rate, 0.0, 0.0, limits.yaw_rate / _YAW_SPIN_UP_S, 0.0, step_s)
    turn = [(rate, 0.0, 0.0) for rate in fixed[:, 3].tolist()]
    _steer(turn, (remaining[3], 0.0, 0.0), turn_limits, math.inf)
    travel = [(x, y, z) for x, y, z, _ in fixed.tolist()]
    cruises = _steer(travel, (remaining[0], remaining[1], remaining[2]), limits, len(turn))

    count = max(len(travel), len(turn)) - 3
    points = np.zeros((count + 3, 4))
    points[: len(travel), :3] = travel
    points[: len(turn), 3] = [rate for rate, _, _ in turn]
    terms = _BASIS @ points[np.arange(count)[:, None] + np.arange(4)] * step_s
    steps = np.ones(count)
    for index, length in cruises.items():
        terms[index, 1:] = 0.0
        steps[index] = length

    pieces = np.zeros((count + 1, TERMS, 4))
    pieces[:-1, 1:5] = terms / step_s ** np.arange(1, 5)[:, None]
    pieces[1:, 0] = np.cumsum(terms.sum(axis=1) * steps[:, None], axis=0)
    pieces[:, 0] += pose
    pieces[-1, 0] = goal
    return Trajectory(time_s + step_s * np.concatenate([[0.0], np.cumsum(steps)]), pieces)


def stop(time_s: float, state: Array, limits: Limits) -> Trajectory:
    """From a state to rest, about as soon as the limits allow."""
    if np.abs(state[1:]).max() < _NEGLIGIBLE:
        return Trajectory.still(time_s, state[0])
    braking_s = limits.knot_spacing_s + np.linalg.norm(state[1, :3]) / (2 * limits.acceleration)
    return move(time_s, state, state[0] + braking_s * state[1], limits)


def _steer(
    velocities: list[Vector3], remaining: Vector3, limits: Limits, first_cruise: float
) -> dict[int, int]:
    """Append control points until the goal is reached at rest.

    A stretch at constant velocity is kept as one piece, so that a far goal costs no more than a
    near one. Returns the length in knots of each such piece, by its index.
    """
    step_s = limits.knot_spacing_s
    most_change = limits.acceleration * step_s
    (x, y, z), (vx, vy, vz) = remaining, velocities[-1]
    cruises: dict[int, int] = {}
    steady = 0
    while True:
        distance = math.hypot(x, y, z)
        if distance < _NEGLIGIBLE and math.hypot(vx, vy, vz) <= most_change + _NEGLIGIBLE:
            velocities += [_STILL] * 3
            return cruises
        speed = min(limits.speed, _stopping_speed(distance, most_change, step_s))
        vertical = limits.climb if z > 0.0 else limits.descent
        if speed * abs(z) > vertical * distance:
            speed = vertical * distance / abs(z)
        pace = speed / max(distance, _NEGLIGIBLE)
        dx, dy, dz = x * pace - vx, y * pace - vy, z * pace - vz
        change = math.hypot(dx, dy, dz)
        share = most_change / max(change, most_change)
        vx, vy, vz = vx + share * dx, vy + share * dy, vz + share * dz
        velocities.append((vx, vy, vz))

        knots, index = 1, len(velocities) - 4
        steady = steady + 1 if change < _NEGLIGIBLE else 0
        if steady >= 3 and index >= first_cruise:
            braking = speed * (speed / most_change + 1.0) * step_s / 2
            knots = cruises[index] = max(1, int((distance - braking) / (speed * step_s)) - 1)
        x, y, z = x - vx * step_s * knots, y - vy * step_s * knots, z - vz * step_s * knots


def _stopping_speed(distance: float, most_change: float, step_s: float) -> float:
    """The speed from which losing `most_change` at each step covers exactly the distance."""
    scaled = distance / (most_change * step_s)
    steps = (math.sqrt(1.0 + 8.0 * scaled) - 1.0) // 2.0
    return most_change * (scaled / (steps + 1.0) + steps / 2.0)
