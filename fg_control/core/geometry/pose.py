"""Rigid motions in space and in the plane."""

import math
from typing import Any, overload

import numpy as np

from fg_control.core.geometry.group import LieGroup, as_vector, cross, rigid_matrix
from fg_control.core.geometry.rotation import (
    SO3,
    composed,
    cotangent_deficit_by_square,
    sine_deficit_by_cube,
    turned,
    versine_by_square,
)
from fg_control.errors import InputError
from fg_control.records import Array

_NO_ROTATION = SO3()


class SE3(LieGroup):
    """A pose in space. The tangent is a twist: translation first, then rotation."""

    __slots__ = ()
    DIMENSION = 6
    _SIZE = _ROW_LENGTH = 7

    def __init__(self, translation: Any = (0.0, 0.0, 0.0), rotation: SO3 = _NO_ROTATION) -> None:
        if not isinstance(rotation, SO3):
            raise InputError(f"the rotation of an SE3 must be an SO3, not {rotation!r}")
        offset = as_vector(translation, 3, "a translation in space")
        self._coordinates = np.concatenate([offset, rotation._coordinates])

    @classmethod
    def exp(cls, tangent: Any) -> "SE3":
        twist = as_vector(tangent, 6, "a twist in space")
        linear, angular = twist[:3], twist[3:]
        angle_squared = angular @ angular
        across = cross(angular, linear)
        translation = (
            linear
            + versine_by_square(angle_squared) * across
            + sine_deficit_by_cube(angle_squared) * cross(angular, across)
        )
        return cls(translation, SO3.exp(angular))

    @classmethod
    def from_matrix(cls, matrix: Any) -> "SE3":
        """The pose of a 4 x 4 homogeneous matrix of plain numbers."""
        array = rigid_matrix(matrix, 3, is_pose=True)
        return cls(array[:3, 3], SO3.from_matrix(array[:3, :3]))

    @classmethod
    def from_rpy(
        cls, roll_rad: Any, pitch_rad: Any, yaw_rad: Any, translation: Any = (0.0, 0.0, 0.0)
    ) -> "SE3":
        """The pose at `translation` whose rotation is `SO3.from_rpy` of these angles."""
        return cls(translation, SO3.from_rpy(roll_rad, pitch_rad, yaw_rad))

    @property
    def translation(self) -> Array:
        return self._coordinates[:3].copy()

    @property
    def rotation(self) -> SO3:
        return SO3._from_coordinates(self._coordinates[3:])

    def matrix(self) -> Array:
        return np.vstack(
            [np.column_stack([self.rotation.matrix(), self.translation]), [0.0, 0.0, 0.0, 1.0]]
        )

    def log(self) -> Array:
        angular = self.rotation.log()
        across = cross(angular, self.translation)
        curvature = cotangent_deficit_by_square(angular @ angular)
        linear = self.translation - across / 2 + curvature * cross(angular, across)
        return np.concatenate([linear, angular])

    def inverse(self) -> "SE3":
        *position, a, b, c, real = self._coordinates.tolist()
        back = [-a, -b, -c, real]
        x, y, z = turned(back, position)
        return self._from_coordinates(np.array([-x, -y, -z, *back]))

    @overload
    def __matmul__(self, other: "SE3") -> "SE3": ...
    @overload
    def __matmul__(self, other: Array) -> Array: ...
    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, SE3):
            (x, y, z, *own), theirs = self._coordinates.tolist(), other._coordinates.tolist()
            u, v, w = turned(own, theirs[:3])
            return SE3._from_coordinates(
                np.array([u + x, v + y, w + z, *composed(own, theirs[3:])])
            )
        if isinstance(other, SO3):
            raise InputError("an SE3 composes with an SE3: write pose @ SE3(rotation=rotation)")
        return self.rotation @ other + self.translation

    def _normalized(self) -> "SE3":
        return SE3(self.translation, self.rotation._normalized())

    def __repr__(self) -> str:
        return f"SE3({self.translation.tolist()}, {self.rotation!r})"


class SE2(LieGroup):
    """A pose in the plane. The tangent is a twist: translation first, then the angle."""

    __slots__ = ()
    DIMENSION = 3
    _SIZE = 4
    _ROW_LENGTH = 3

    def __init__(self, translation: Any = (0.0, 0.0), angle_rad: Any = 0.0) -> None:
        offset = as_vector(translation, 2, "a translation in the plane").tolist()
        if isinstance(angle_rad, float) and math.isfinite(angle_rad):
            self._coordinates = np.array([*offset, math.cos(angle_rad), math.sin(angle_rad)])
            return
        (angle,) = as_vector([angle_rad], 1, "an angle")
        self._coordinates = np.array([*offset, np.cos(angle), np.sin(angle)])

    @classmethod
    def exp(cls, tangent: Any) -> "SE2":
        x, y, angle = as_vector(tangent, 3, "a twist in the plane")
        along = 1 - angle * angle * sine_deficit_by_cube(angle * angle)
        across = angle * versine_by_square(angle * angle)
        return cls([along * x - across * y, across * x + along * y], angle)

    @classmethod
    def from_matrix(cls, matrix: Any) -> "SE2":
        """The pose of a 3 x 3 homogeneous matrix of plain numbers."""
        (xx, xy, x), (yx, yy, y), _ = rigid_matrix(matrix, 2, is_pose=True)
        return cls([x, y], np.arctan2(yx - xy, xx + yy))

    @classmethod
    def _coordinates_of_rows(cls, rows: Array) -> Array:
        return np.column_stack([rows[:, :2], np.cos(rows[:, 2]), np.sin(rows[:, 2])])

    @property
    def translation(self) -> Array:
        return self._coordinates[:2].copy()

    @property
    def angle_rad(self) -> Any:
        """The heading, from -π to π."""
        return np.arctan2(self._coordinates[3], self._coordinates[2])

    def matrix(self) -> Array:
        x, y, cosine, sine = self._coordinates
        return np.array([[cosine, -sine, x], [sine, cosine, y], [0.0, 0.0, 1.0]])

    def log(self) -> Array:
        (x, y), angle = self.translation, self.angle_rad
        along = 1 - angle * angle * cotangent_deficit_by_square(angle * angle)
        return np.array([along * x + angle / 2 * y, along * y - angle / 2 * x, angle])

    def inverse(self) -> "SE2":
        x, y, cosine, sine = self._coordinates.tolist()
        back = [-cosine * x - sine * y, sine * x - cosine * y, cosine, -sine]
        return self._from_coordinates(np.array(back))

    @overload
    def __matmul__(self, other: "SE2") -> "SE2": ...
    @overload
    def __matmul__(self, other: Array) -> Array: ...
    def __matmul__(self, other: Any) -> Any:
        x, y, cosine, sine = self._coordinates.tolist()
        is_pose = isinstance(other, SE2)
        given = other._coordinates if is_pose else as_vector(other, 2, "a point in the plane")
        forward, left, *heading = given.tolist()
        point = [x + cosine * forward - sine * left, y + sine * forward + cosine * left]
        if not is_pose:
            return np.array(point)
        along, across = heading
        heading = [cosine * along - sine * across, sine * along + cosine * across]
        return self._from_coordinates(np.array(point + heading))

    def _normalized(self) -> "SE2":
        heading = self._coordinates[2:]
        unit_heading = heading / np.sqrt(heading @ heading)
        return self._from_coordinates(np.concatenate([self.translation, unit_heading]))

    def __repr__(self) -> str:
        return f"SE2({self.translation.tolist()}, {self.angle_rad})"
