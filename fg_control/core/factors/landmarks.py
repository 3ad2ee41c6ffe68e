"""Factors on where something is, as seen from a pose."""

from typing import Any

import numpy as np

from fg_control.core.geometry.manifold import local
from fg_control.core.geometry.pose import SE2, SE3
from fg_control.core.geometry.traced import where
from fg_control.errors import InputError
from fg_control.records import Array


def landmark(pose: SE2 | SE3, point: Array, measured: Array) -> Array:
    """A point was measured in the frame of a pose, in the plane or in space."""
    return local(measured, _seen_from(pose, point))


def distance(first: Any, second: Any, measured_m: float) -> Array:
    """The range between two poses or points was measured."""
    offset = local(_position(first), _position(second))
    squared = offset @ offset
    is_apart = squared > 0
    # From one and the same spot every way out is as good, so take the first axis.
    return local(measured_m, where(is_apart, np.sqrt(where(is_apart, squared, 1.0)), offset[0]))


def bearing(pose: SE2 | SE3, target: Any, measured: Any) -> Array:
    """The direction to a point or pose was measured in the frame of `pose`.

    In the plane it is an angle in radians. In space it is a vector of any length, and the
    residual is the difference of unit vectors, which for small errors is in radians too.
    """
    seen = _seen_from(pose, _position(target))
    if isinstance(pose, SE3):
        return local(measured / np.linalg.norm(measured), seen / np.linalg.norm(seen))
    ahead, left = SE2(angle_rad=measured).inverse() @ seen
    return np.array([np.arctan2(left, ahead)])


def bearing_range(pose: SE2, point: Array, measured: Array) -> Array:
    """A point in the plane was measured by its bearing in radians and its range."""
    return np.concatenate([bearing(pose, point, measured[0]), distance(pose, point, measured[1])])


def gnss(pose: SE3, position_enu_m: Array, antenna_body_m: Any = (0.0, 0.0, 0.0)) -> Array:
    """A receiver gave the position of its antenna, in east, north and up."""
    return local(position_enu_m, pose @ np.asarray(antenna_body_m))


def _position(value: Any) -> Any:
    return value.translation if isinstance(value, SE2 | SE3) else value


def _seen_from(pose: Any, point: Array) -> Array:
    if not isinstance(pose, SE2 | SE3):
        raise InputError("the first variable must be the pose, an SE2 or SE3")
    return pose.inverse() @ point
