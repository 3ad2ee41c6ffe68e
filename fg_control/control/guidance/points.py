"""A user's trajectory, given as timed points, made into a smooth curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from fg_control.control.guidance.moves import nearest_yaw
from fg_control.control.guidance.parameters import FARTHEST_M
from fg_control.errors import InputError
from fg_control.records import Array

_MOST_POINTS = 100_000
_LEAST_SPACING_S = 1e-4
_LONGEST_S = 86_400.0
# Points further apart than this are waypoints, which start and end at rest unless they say
# otherwise. Closer ones are samples of a motion that may be under way.
_SPARSE_S = 0.5
# More than any multirotor does, so a sign of wrong times or units.
_ABSURD_SPEED_M_S = 100.0
_ABSURD_ACCELERATION_M_S2 = 200.0


@dataclass(frozen=True, slots=True)
class TrajectoryPoint:
    """One point of a trajectory_msgs/MultiDOFJointTrajectory. What is not given is None."""

    time_from_start_s: float
    position_world_m: Array
    velocity_world_m_s: Array | None = None
    acceleration_world_m_s2: Array | None = None
    yaw_rad: float | None = None


def states_of(points: Sequence[TrajectoryPoint], present_yaw_rad: float) -> tuple[Array, Array]:
    """The points' times from the start, and a full state at each, or `InputError`."""
    if not 0 < len(points) <= _MOST_POINTS:
        raise InputError(f"a trajectory needs 1 to {_MOST_POINTS} points, not {len(points)}")
    times_s = np.array([point.time_from_start_s for point in points], float)
    _refuse(~((times_s >= 0.0) & (times_s <= _LONGEST_S)), f"a time outside 0 to {_LONGEST_S:g} s")
    gaps_s = np.diff(times_s, prepend=-np.inf)
    _refuse(gaps_s < _LEAST_SPACING_S, "a time that is not at least 0.1 ms after the one before")

    states = np.full((len(points), 4, 4), np.nan)
    fields: list[tuple[str, list[Any], float]] = [
        ("position", [point.position_world_m for point in points], FARTHEST_M),
        ("velocity", [point.velocity_world_m_s for point in points], _ABSURD_SPEED_M_S),
        ("acceleration", [p.acceleration_world_m_s2 for p in points], _ABSURD_ACCELERATION_M_S2),
    ]
    for order, (name, values, bound) in enumerate(fields):
        states[:, order, :3] = _checked(name, values, (3,), bound)
    _refuse(np.isnan(states[:, 0, 0]), "no position")
    strides_m = np.linalg.norm(np.diff(states[:, 0, :3], axis=0, prepend=states[:1, 0, :3]), axis=1)
    _refuse(
        strides_m > _ABSURD_SPEED_M_S * gaps_s,
        f"a position that takes over {_ABSURD_SPEED_M_S:g} m/s to reach in time",
    )
    yaws_rad = _checked("yaw", [point.yaw_rad for point in points], (), 1e6)
    states[:, 0, 3] = _continuous_yaws(times_s, yaws_rad, present_yaw_rad)
    _fill_derivatives(times_s, states)
    return times_s, states


def _refuse(faulty: Array, fault: str) -> None:
    if faulty.any():
        raise InputError(f"trajectory point {int(faulty.argmax())} has {fault}")


def _checked(name: str, values: Sequence[Any], shape: tuple[int, ...], bound: float) -> Array:
    """The values as an array, with NaN for those not given."""
    given = np.array([value is not None for value in values])
    misshapen = [value is not None and np.shape(value) != shape for value in values]
    _refuse(np.array(misshapen), f"a {name} of the wrong length")
    table = np.full((len(values), *shape), np.nan)
    if given.any():
        table[given] = [value for value in values if value is not None]
    sizes = np.abs(table).reshape(len(values), -1).max(axis=1)
    _refuse(given & ~np.isfinite(sizes), f"a {name} that is not finite")
    _refuse(sizes > bound, f"a {name} beyond ±{bound:g}")
    return table


def _continuous_yaws(times_s: Array, yaws_rad: Array, present_rad: float) -> Array:
    given = ~np.isnan(yaws_rad)
    if not given.any():
        return np.full(len(times_s), present_rad)
    known_rad = np.unwrap(yaws_rad[given])
    known_rad += nearest_yaw(known_rad[0], present_rad) - known_rad[0]
    filled: Array = np.interp(times_s, times_s[given], known_rad)
    return filled


def _fill_derivatives(times_s: Array, states: Array) -> None:
    """Replace each NaN by the slope of a spline through the derivative below it."""
    if len(times_s) == 1:
        np.nan_to_num(states, copy=False)
        return
    sparse = np.diff(times_s)[[0, -1]] > _SPARSE_S
    ends = tuple("clamped" if rests else "not-a-knot" for rests in sparse)
    for order in (1, 2, 3):
        slopes = CubicSpline(times_s, states[:, order - 1], bc_type=ends)(times_s, 1)
        np.copyto(states[:, order], slopes, where=np.isnan(states[:, order]))
