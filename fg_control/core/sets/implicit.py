"""A shape of any form, as the zero level of a polynomial that is fitted to samples."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from fg_control.core.sets.base import Solid, numbers
from fg_control.errors import InputError
from fg_control.records import Array

_MOST_COEFFICIENTS = 5000
_SMOOTHING = 1e-7
# The surface is looked for between the points of a grid with this many along each axis.
_GRID_POINTS = {2: 160, 3: 40}
_NEWTON_STEPS = 8
# In units of the samples' extent.
_ON_SURFACE = 1e-11


class BernsteinShape(Solid):
    """Where a Bernstein polynomial, fitted to signed distances at sample points, is at most zero.

    `distances` are negative inside. The samples must surround the shape, in the plane or in space.
    `degree` holds for each axis: a higher one follows finer detail and needs more samples.
    """

    _arguments: tuple[Array, Array, int]
    _lowest: Array
    _extent: Array
    _powers: Array
    _binomials: Array
    _derivative: Array
    _weights: Array
    _surface: Any

    def __init__(self, points: Any, distances: Any, degree: int = 10) -> None:
        from scipy.spatial import KDTree  # Slow to load, and no node needs it.

        samples = numbers(points, "the points of a BernsteinShape", ranks=(2,))
        values = numbers(distances, "the distances of a BernsteinShape", ranks=(1,))
        self.dimension = self._axis_count = samples.shape[1]
        if self._axis_count not in _GRID_POINTS or len(values) != len(samples):
            raise InputError(
                "a BernsteinShape needs rows of 2 or 3 numbers and a distance for each, not shapes "
                f"{samples.shape} and {values.shape}"
            )
        highest = min(int(_MOST_COEFFICIENTS ** (1 / self._axis_count)) - 1, 30)
        if not isinstance(degree, Integral) or not 2 <= degree <= highest:
            raise InputError(f"the degree is a whole number from 2 to {highest}, not {degree!r}")
        self._lowest, self._extent = samples.min(axis=0), np.ptp(samples, axis=0)
        if not (self._extent.all() and values.min() < 0 < values.max()):
            raise InputError(
                "a BernsteinShape needs samples inside it (negative distances) and all around it"
            )
        self._arguments = samples, values, int(degree)
        self._powers = np.arange(degree + 1)
        self._binomials = np.array([math.comb(degree, k) for k in self._powers], dtype=float)
        # The derivative of the basis is a combination of the basis itself.
        self._derivative = (
            np.diag(2.0 * self._powers - degree)
            + np.diag(degree - self._powers[:-1], 1)
            - np.diag(self._powers[1:], -1)
        )
        self._weights = self._fitted(samples, values / np.abs(values).max())
        self._surface = KDTree(self._surface_points())

    def project(self, point: Any) -> Array:
        return np.asarray(self._project_rows(self._vector(point)[None])[0])

    def _leave(self, point: Array) -> Array:
        return np.asarray(self._leave_rows(point[None])[0])

    def _project_rows(self, points: Array) -> Array:
        return self._moved(points, self._levels(points) > _ON_SURFACE)

    def _leave_rows(self, points: Array) -> Array:
        return self._moved(points, self._levels(points) < -_ON_SURFACE)

    def _is_traceable(self) -> bool:
        return False

    def _bases(self, points: Array) -> Array:
        """The value of each basis polynomial, by axis and point."""
        shares = ((points - self._lowest) / self._extent).T[..., None]
        return np.asarray(
            self._binomials * shares**self._powers * (1 - shares) ** self._powers[::-1]
        )

    def _fitted(self, samples: Array, values: Array) -> Array:
        design = np.ones((len(samples), 1))
        for basis in self._bases(samples):
            design = (design[:, :, None] * basis[:, None]).reshape(len(samples), -1)
        # Samples near the surface count most; curvature is penalized where there are none.
        trust = 1 / (0.1 + np.abs(values))
        design *= trust[:, None]
        normal, size = design.T @ design, len(self._powers)
        bend = np.diff(np.eye(size), 2, axis=0)
        for axis in range(self._axis_count):
            before, after = np.eye(size**axis), np.eye(size ** (self._axis_count - 1 - axis))
            normal += _SMOOTHING * len(samples) * np.kron(np.kron(before, bend.T @ bend), after)
        weights = np.linalg.solve(normal + 1e-12 * np.eye(len(normal)), design.T @ (trust * values))
        return np.asarray(weights.reshape((size,) * self._axis_count))

    def _contracted(self, bases: Array) -> Array:
        """From bases by axis, point, order of derivative and power, to derivatives by point."""
        _, count, orders, size = bases.shape
        values = self._weights.reshape(1, 1, size, -1)
        for axis, basis in enumerate(bases):
            values = basis[:, None] @ values.reshape(len(values), orders**axis, size, -1)
        return np.asarray(values.reshape(count, *(orders,) * self._axis_count))

    def _levels(self, points: Array) -> Array:
        """Beyond the samples the polynomial means nothing, and all is outside."""
        within = np.clip(points, self._lowest, self._lowest + self._extent)
        levels = self._contracted(self._bases(within)[:, :, None]).ravel()
        return np.where((within == points).all(axis=1), levels, 1.0)

    def _expansion(self, points: Array) -> tuple[Array, Array, Array]:
        """Value, gradient and Hessian."""
        basis = self._bases(points)
        slope = basis @ self._derivative
        table = self._contracted(np.stack([basis, slope, slope @ self._derivative], axis=2))
        table = table.reshape(len(points), -1)
        strides = 3 ** np.arange(self._axis_count)[::-1]
        hessian = table[:, strides[:, None] + strides] / np.outer(self._extent, self._extent)
        return table[:, 0], table[:, strides] / self._extent, hessian

    def _surface_points(self) -> Array:
        count = _GRID_POINTS[self._axis_count]
        lines = np.linspace(self._lowest, self._lowest + self._extent, count)
        grid = np.stack(np.meshgrid(*lines.T, indexing="ij"), axis=-1)
        levels = self._weights
        for basis in self._bases(lines):
            levels = np.tensordot(levels, basis, axes=(0, 1))
        is_inside = levels < 0
        if not is_inside.any():
            raise InputError("the fitted BernsteinShape is empty. Raise its degree or add samples")
        if is_inside.sum() > is_inside[(slice(1, -1),) * self._axis_count].sum():
            raise InputError(
                "the fitted BernsteinShape reaches the edge of its samples. Add some all around it"
            )
        inner, outer = [], []
        for axis in range(self._axis_count):
            for shift in (-1, 1):
                is_crossed = is_inside & ~np.roll(is_inside, shift, axis)
                inner.append(grid[is_crossed])
                outer.append(np.roll(grid, shift, axis)[is_crossed])
        inside, outside = np.concatenate(inner), np.concatenate(outer)
        for _ in range(40):
            middle = (inside + outside) / 2
            is_in = (self._levels(middle) < 0)[:, None]
            inside, outside = np.where(is_in, middle, inside), np.where(is_in, outside, middle)
        return inside

    def _moved(self, points: Array, must_move: Array) -> Array:
        moved = points.copy()
        if must_move.any():
            moved[must_move] = self._onto_surface(points[must_move])
        return moved

    def _onto_surface(self, points: Array) -> Array:
        """Newton's method on the conditions for a nearest point, from the nearest known one."""
        distances, indices = self._surface.query(points)
        known, size = self._surface.data[indices], self._axis_count
        found, system = known.copy(), np.zeros((len(points), size + 1, size + 1))
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                level, gradient, hessian = self._expansion(found)
                pull = ((points - found) * gradient).sum(axis=1) / (gradient**2).sum(axis=1)
                system[:, :size, :size] = np.eye(size) + pull[:, None, None] * hessian
                system[:, :size, size] = system[:, size, :size] = gradient
                wanted = np.column_stack([points - found, -level])[..., None]
                try:
                    step = np.linalg.solve(system, wanted)[:, :size, 0]
                except np.linalg.LinAlgError:
                    break
                found += step
                if np.abs(step).max() < 1e-7 * self._extent.max():
                    break
            # At a centre of curvature Newton's method is lost, and any near point will do.
            is_better = np.linalg.norm(found - points, axis=1) <= distances
            is_better &= np.abs(self._levels(found)) <= _ON_SURFACE
        return np.asarray(np.where(is_better[:, None], found, known))
