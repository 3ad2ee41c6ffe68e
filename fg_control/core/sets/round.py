"""Sets that bound a length. Where all directions are equally good, the first axis is taken."""

import math
from typing import Any

import numpy as np

from fg_control.core.geometry.traced import maximum, minimum, where
from fg_control.core.sets.base import Solid, numbers, polar
from fg_control.errors import InputError
from fg_control.records import Array


def _radius(value: Any, meaning: str) -> float:
    radius = float(numbers(value, meaning, ranks=(0,)))
    if radius < 0:
        raise InputError(f"{meaning} must not be negative, but is {radius:g}")
    return radius


def _ways_out(offset: Array) -> Array:
    """The direction of the offset, and both directions along every axis."""
    axes = np.eye(len(offset))
    return np.vstack([polar(offset)[1], axes, -axes])


class Ball(Solid):
    """|x − centre| ≤ radius. A radius of zero gives a point."""

    convex = True

    def __init__(self, centre: Any, radius: float) -> None:
        self._centre = numbers(centre, "the centre of a Ball", ranks=(1,))
        self._radius, self.dimension = _radius(radius, "the radius of a Ball"), len(self._centre)

    def project(self, point: Any) -> Array:
        point = self._vector(point)
        distance, outward = polar(point - self._centre)
        return np.asarray(
            where(distance > self._radius, self._centre + self._radius * outward, point)
        )

    def _leave(self, point: Array) -> Array:
        distance, outward = polar(point - self._centre)
        return np.asarray(point + maximum(self._radius - distance, 0.0) * outward)

    def _walls(self, point: Array) -> tuple[Array, Array]:
        normals = _ways_out(point - self._centre)
        return normals, normals @ self._centre + self._radius


class Shell(Solid):
    """inner_radius ≤ |x − centre| ≤ outer_radius: a ring in the plane."""

    def __init__(self, centre: Any, inner_radius: float, outer_radius: float) -> None:
        self._centre = numbers(centre, "the centre of a Shell", ranks=(1,))
        self._inner = _radius(inner_radius, "the inner radius of a Shell")
        self._outer = _radius(outer_radius, "the outer radius of a Shell")
        self.dimension = len(self._centre)
        if self._inner > self._outer:
            raise InputError(f"the Shell from radius {self._inner:g} to {self._outer:g} is empty")

    def project(self, point: Any) -> Array:
        distance, outward = polar(self._vector(point) - self._centre)
        radius = minimum(maximum(distance, self._inner), self._outer)
        return np.asarray(self._centre + radius * outward)

    def _leave(self, point: Array) -> Array:
        distance, outward = polar(point - self._centre)
        has_hole = self._inner > 0
        is_inward = has_hole & (2 * distance < self._inner + self._outer)
        radius = where(is_inward, minimum(distance, self._inner), maximum(distance, self._outer))
        return np.asarray(self._centre + radius * outward)


class Cone(Solid):
    """The second-order cone |x| ≤ t of vectors (x, t), whose last component is t."""

    convex = True

    def project(self, point: Any) -> Array:
        point = self._vector(point)
        width, on_surface = self._onto_surface(point)
        return np.asarray(where(width <= point[-1], point, on_surface))

    def _leave(self, point: Array) -> Array:
        width, on_surface = self._onto_surface(point)
        return np.asarray(where(width >= point[-1], point, on_surface))

    def _onto_surface(self, point: Array) -> tuple[Any, Array]:
        if len(point) < 2:
            raise InputError("a point for a Cone needs at least 2 numbers")
        width, outward = polar(point[:-1])
        return width, maximum((width + point[-1]) / 2, 0.0) * np.append(outward, 1.0)

    def _walls(self, point: Array) -> tuple[Array, Array]:
        outward = _ways_out(point[:-1])
        normals = np.column_stack([outward, -np.ones(len(outward))]) / math.sqrt(2)
        return normals, np.zeros(len(normals))
