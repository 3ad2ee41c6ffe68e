"""The obstacle as users give it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fg_control.control.obstacles import shapes
from fg_control.core.geometry.rotation import SO3
from fg_control.errors import InputError
from fg_control.records import Array, as_array, as_number


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A shape in the world frame, made by `sphere`, `cylinder` or `box`.

    It has no velocity: the controller finds that from the sightings under one name.
    """

    _shape: shapes.RoundedBox

    def __post_init__(self) -> None:
        if not isinstance(self._shape, shapes.RoundedBox):
            raise InputError("make an obstacle with Obstacle.sphere, .cylinder or .box")

    @classmethod
    def sphere(cls, position_m: Any, radius_m: float) -> "Obstacle":
        """A sphere about a point."""
        return cls(shapes.sphere(_place(position_m), _radius(radius_m)))

    @classmethod
    def cylinder(cls, position_m: Any, radius_m: float) -> "Obstacle":
        """An upright cylinder through a point. It has no ends, so it is never flown over."""
        return cls(shapes.cylinder(_place(position_m), _radius(radius_m)))

    @classmethod
    def box(cls, position_m: Any, size_m: Any, rotation: SO3 | None = None) -> "Obstacle":
        """A box about a point, with these edge lengths along its own axes."""
        size_m = as_array("size_m", size_m, (3,))
        if not ((size_m >= 0) & np.isfinite(size_m)).all():
            raise InputError(f"size_m must be finite and not negative, not {size_m.tolist()}")
        if not isinstance(rotation, SO3 | None):
            raise InputError(
                f"rotation must be an SO3, such as SO3.from_rpy(0, 0, yaw_rad), not {rotation!r}"
            )
        return cls(shapes.box(_place(position_m), size_m, SO3() if rotation is None else rotation))


def _place(position_m: Any) -> Array:
    place_m = as_array("position_m", position_m, (3,))
    if not np.isfinite(place_m).all():
        raise InputError(f"position_m must be finite, not {place_m.tolist()}")
    return place_m


def _radius(radius_m: Any) -> float:
    if not 0 <= (radius := as_number("radius_m", radius_m)) < math.inf:
        raise InputError(f"radius_m must be finite and not negative, not {radius}")
    return radius
