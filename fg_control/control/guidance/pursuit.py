"""From any state onto wanted poses, within what the vehicle can do whatever those are.

The result is a uniform quartic B-spline. It stays within the hull of its control points, and so do
its derivatives, so the limits need to hold only for those. They are chosen one after the other.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fg_control.control.guidance.capability import Capability
from fg_control.control.guidance.moves import nearest_yaw
from fg_control.control.guidance.trajectory import BASIS, Trajectory
from fg_control.parameters.declaration import Vector3
from fg_control.records import STANDARD_GRAVITY_M_S2, Array

KNOT_S = 0.05
# When the first control point applies, after the start. The start fixes four of them.
FIRST_POINT_S, FIXED_POINTS = -1.5 * KNOT_S, 4

# A small gap closes with three poles here.
_POLE_PER_S = 4.5
_CLOSING_JERK_S = 0.25
# A limit on speed is neared with this time constant.
_APPROACH_S = 0.15
# Yaw has little torque, and takes it from the thrust.
_YAW_SPIN_UP_S = 0.7
_TO_POINTS = np.linalg.inv(BASIS[:4, :4]) * KNOT_S ** np.arange(4) / [1, 1, 2, 6]

# From a velocity, an acceleration and the next one that is wanted, to the next one that is allowed.
_Limiter = Callable[[Vector3, Vector3, Vector3], Vector3]


def pursue(
    time_s: float,
    state: Array,
    poses: Array,
    capability: Capability,
    closing_m_s: float,
    closing_m_s2: float,
) -> Trajectory:
    """`poses` are wanted at the times of the control points, and one knot before and after.

    It meets them exactly where it can. A gap is closed at the given speed and acceleration.
    """
    origin = state[0] * [1, 1, 1, 0]
    # A B-spline cuts the corners of its control points by this much.
    wanted = poses[1:-1] - origin - 5 / 24 * np.diff(poses - origin, 2, axis=0)
    wanted[:, 3] += nearest_yaw(wanted[1, 3], state[0, 3]) - wanted[1, 3]
    fixed = _TO_POINTS @ np.vstack([state[0] - origin, state[1:]])
    points = np.empty_like(wanted)
    limiter, targets = partial(_flyable, capability), _targets(wanted[:, :3])
    points[:, :3] = _steer(fixed[:, :3], targets, limiter, closing_m_s, closing_m_s2)
    points[:, 3] = state[0, 3]
    if np.ptp(np.append(fixed[:, 3], wanted[:, 3])) > 1e-9:
        points[:, 3] = _turn(fixed[:, 3], wanted[:, 3], capability.yaw_rate)
    return Trajectory.of_b_spline(time_s, points, KNOT_S).shifted(origin)


def _turn(fixed_rad: Array, wanted_rad: Array, top_rad_s: float) -> Array:
    as_x, most_rad_s2 = np.array([1.0, 0.0, 0.0]), top_rad_s / _YAW_SPIN_UP_S
    targets, closing_rad_s = _targets(np.outer(wanted_rad, as_x)), top_rad_s / 2
    if np.abs(targets[1]).max() > top_rad_s or np.abs(targets[2]).max() > 2 * most_rad_s2:
        # Anticipating what cannot be followed would only make the turn stutter.
        targets, closing_rad_s = [targets[0], 0 * targets[1], 0 * targets[2]], 0.95 * top_rad_s
    limiter = partial(_turnable, top_rad_s)
    return _steer(np.outer(fixed_rad, as_x), targets, limiter, closing_rad_s, most_rad_s2 / 2)[:, 0]


def _targets(wanted: Array) -> list[Array]:
    """Position, velocity and acceleration, from the last fixed control point on."""
    return [np.diff(wanted, order, axis=0)[3 - order :] / KNOT_S**order for order in range(3)]


def _steer(
    fixed: Array, targets: list[Array], limiter: _Limiter, speed: float, push: float
) -> Array:
    """Control points that begin with the fixed ones. Plain floats are ten times as fast here."""
    rows = np.hstack([*(each[:-1] for each in targets), targets[2][1:]]).tolist()
    (x, y, z), (vx, vy, vz), (ax, ay, az) = (
        (np.diff(fixed, order, axis=0)[-1] / KNOT_S**order).tolist() for order in range(3)
    )
    points, jerk = fixed.tolist(), push / _CLOSING_JERK_S
    for px, py, pz, wx, wy, wz, bx, by, bz, nx, ny, nz in rows:
        # Each level asks the next for what closes its own gap, and can still be stopped in time.
        dx, dy, dz = px - x, py - y, pz - z
        gain = _gain(math.hypot(dx, dy, dz), _POLE_PER_S / 3, speed, push)
        dx, dy, dz = gain * dx + wx - vx, gain * dy + wy - vy, gain * dz + wz - vz
        gain = _gain(math.hypot(dx, dy, dz), _POLE_PER_S, push, jerk)
        dx, dy, dz = gain * dx + bx - ax, gain * dy + by - ay, gain * dz + bz - az
        gain = KNOT_S * _gain(math.hypot(dx, dy, dz), 3 * _POLE_PER_S, jerk, math.inf)
        asked = (ax + nx - bx + gain * dx, ay + ny - by + gain * dy, az + nz - bz + gain * dz)
        ax, ay, az = limiter((vx, vy, vz), (ax, ay, az), asked)
        vx, vy, vz = vx + KNOT_S * ax, vy + KNOT_S * ay, vz + KNOT_S * az
        x, y, z = x + KNOT_S * vx, y + KNOT_S * vy, z + KNOT_S * vz
        points.append([x, y, z])
    return np.array(points)


def _gain(gap: float, linear: float, most: float, braking: float) -> float:
    gap += 1e-12
    return min(linear, most / gap, math.sqrt(braking / gap))


def _flyable(capability: Capability, velocity: Vector3, last: Vector3, asked: Vector3) -> Vector3:
    (vx, vy, vz), (x, y, z) = velocity, asked
    z = min(max(z, -(capability.descent + vz) / _APPROACH_S), (capability.climb - vz) / _APPROACH_S)
    speed = math.hypot(vx, vy, vz)
    allowed = speed + (capability.speed - speed) * KNOT_S / _APPROACH_S
    if (reached := math.hypot(vx + KNOT_S * x, vy + KNOT_S * y, vz + KNOT_S * z)) > allowed:
        share = allowed / reached
        back = (share - 1) / KNOT_S
        x, y, z = share * x + back * vx, share * y + back * vy, share * z + back * vz
    load = max(1.0, *capability.loads(math.hypot(x, y), z))
    ax, ay, az = last
    x, y, z = x / load - ax, y / load - ay, z / load - az
    thrust = max(math.hypot(ax, ay, az + STANDARD_GRAVITY_M_S2), STANDARD_GRAVITY_M_S2)
    most = capability.tilt_rate * thrust * KNOT_S
    share = most / max(math.hypot(x, y, z), most)
    return ax + share * x, ay + share * y, az + share * z


def _turnable(top_rad_s: float, rate: Vector3, last: Vector3, asked: Vector3) -> Vector3:
    most = top_rad_s / _YAW_SPIN_UP_S
    lowest = max(-most, -(top_rad_s + rate[0]) / _APPROACH_S)
    return max(min(asked[0], most, (top_rad_s - rate[0]) / _APPROACH_S), lowest), 0.0, 0.0
