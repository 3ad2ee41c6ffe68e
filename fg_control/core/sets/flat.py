"""Sets between parallel planes."""

import math
from typing import Any

import numpy as np

from fg_control.core.geometry.rotation import SO3
from fg_control.core.geometry.traced import maximum, minimum, where
from fg_control.core.sets.base import Solid, least, numbers
from fg_control.errors import InputError
from fg_control.records import Array


def _bounds(lower: Any, upper: Any, name: str, ranks: tuple[int, ...]) -> tuple[Array, Array]:
    low = numbers(lower, f"the lower bound of a {name}", ranks=ranks, infinite=True)
    high = numbers(upper, f"the upper bound of a {name}", ranks=ranks, infinite=True)
    if low.ndim and high.ndim and len(low) != len(high):
        raise InputError(f"a {name} has {len(low)} lower bounds but {len(high)} upper ones")
    if ((low > high) | (low == math.inf) | (high == -math.inf)).any():
        raise InputError(f"the {name} from {low} to {high} is empty")
    return low + np.zeros_like(high), high + np.zeros_like(low)


def _step_out(point: Array, lower: Array, upper: Array) -> Array:
    """The shortest step to a face from within a box, and none from outside. Ties go upwards."""
    exits = []
    for axis, (below, above) in enumerate(zip(point - lower, upper - point, strict=True)):
        exits += [(above, axis + 1.0), (below, -axis - 1.0)]
    depth, face = least(exits)
    depth = maximum(depth, 0.0)
    axes = range(1, len(point) + 1)
    return np.array([where(face == a, depth, where(face == -a, -depth, 0.0)) for a in axes])


def _finite_walls(axes: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    normals, offsets = np.vstack([axes, -axes]), np.hstack([upper, -lower])
    return normals[np.isfinite(offsets)], offsets[np.isfinite(offsets)]


class Box(Solid):
    """lower ≤ x ≤ upper. A bound may be infinite, and one number bounds every component."""

    convex = True

    def __init__(self, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        self._lower, self._upper = _bounds(lower, upper, "Box", (0, 1))
        self.dimension = len(self._lower) if self._lower.ndim else None

    def project(self, point: Any) -> Array:
        return np.asarray(minimum(maximum(self._vector(point), self._lower), self._upper))

    def _leave(self, point: Array) -> Array:
        return np.asarray(point + _step_out(point, self._lower, self._upper))

    def _walls(self, point: Array) -> tuple[Array, Array]:
        zeros = np.zeros(len(point))
        return _finite_walls(np.eye(len(point)), self._lower + zeros, self._upper + zeros)


class RotatedBox(Solid):
    """A box with these edge lengths, turned about its centre.

    `rotation` is an angle in the plane, an `SO3`, or a matrix whose columns are the box's axes.
    """

    convex = True

    def __init__(self, centre: Any, size: Any, rotation: Any) -> None:
        self._centre = numbers(centre, "the centre of a RotatedBox", ranks=(1,))
        self._half = numbers(size, "the size of a RotatedBox", ranks=(1,)) / 2
        self.dimension = count = len(self._centre)
        if len(self._half) != count or (self._half < 0).any():
            raise InputError(f"a RotatedBox needs {count} edge lengths from 0 up, not {size!r}")
        if isinstance(rotation, SO3):
            rotation = np.transpose([rotation @ axis for axis in np.eye(3)])
        axes = numbers(rotation, "the rotation of a RotatedBox", ranks=(0, 2))
        if axes.ndim == 0:
            axes = np.array([[np.cos(axes), -np.sin(axes)], [np.sin(axes), np.cos(axes)]])
        if axes.shape != (count, count) or not np.allclose(axes.T @ axes, np.eye(count), atol=1e-6):
            raise InputError(
                f"a RotatedBox in {count} dimensions needs an orthogonal {count} x {count} matrix, "
                f"an angle (in 2) or an SO3 (in 3), not {rotation!r}"
            )
        left, _, right = np.linalg.svd(axes)
        self._axes: Array = left @ right

    def project(self, point: Any) -> Array:
        point = self._vector(point)
        own = (point - self._centre) @ self._axes
        step = minimum(maximum(own, -self._half), self._half) - own
        return np.asarray(point + self._axes @ step)

    def _leave(self, point: Array) -> Array:
        own = (point - self._centre) @ self._axes
        return np.asarray(point + self._axes @ _step_out(own, -self._half, self._half))

    def _walls(self, point: Array) -> tuple[Array, Array]:
        middle = self._centre @ self._axes
        return _finite_walls(self._axes.T, middle - self._half, middle + self._half)


class Slab(Solid):
    """lower ≤ normal · x ≤ upper. Equal bounds give a plane."""

    convex = True

    def __init__(self, normal: Any, lower: float, upper: float) -> None:
        name = type(self).__name__
        direction = numbers(normal, f"the normal of a {name}", ranks=(1,))
        length = math.hypot(*direction)
        if length == 0:
            raise InputError(f"the normal of a {name} must not be zero")
        self._normal, self.dimension = direction / length, len(direction)
        self._lower, self._upper = (
            np.array([bound / length]) for bound in _bounds(lower, upper, name, (0,))
        )

    def project(self, point: Any) -> Array:
        point = self._vector(point)
        height = self._normal @ point
        step = minimum(maximum(height, self._lower), self._upper) - height
        return np.asarray(point + step * self._normal)

    def _leave(self, point: Array) -> Array:
        step = _step_out(np.array([self._normal @ point]), self._lower, self._upper)
        return np.asarray(point + step * self._normal)

    def _walls(self, point: Array) -> tuple[Array, Array]:
        return _finite_walls(self._normal[None], self._lower, self._upper)


class HalfSpace(Slab):
    """normal · x ≤ upper."""

    def __init__(self, normal: Any, upper: float) -> None:
        super().__init__(normal, -math.inf, upper)
