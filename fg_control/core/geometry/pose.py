"""Rigid motions in space and in the plane."""

from typing import Any, overload

import numpy as np

from fg_control.core.geometry.group import LieGroup, as_vector, cross, rigid_matrix
from fg_control.core.geometry.rotation import (
    SO3,
    cotangent_deficit_by_square,
    sine_deficit_by_cube,
    versine_by_square,
)
from fg_control.errors import InputError
from fg_control.records import Array

_NO_ROTATION = SO3()


class SE3(LieGroup):
    """A pose in space. The tangent is a twist: translation first, then rotation."""

    __slots__ = ()
    DIMENSION = 6
    _SIZE = 7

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
        turned = cross(angular, linear)
        translation = (
            linear
            + versine_by_square(angle_squared) * turned
            + sine_deficit_by_cube(angle_squared) * cross(angular, turned)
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
        turned = cross(angular, self.translation)
        curvature = cotangent_deficit_by_square(angular @ angular)
        linear = self.translation - turned / 2 + curvature * cross(angular, turned)
        return np.concatenate([linear, angular])

    def inverse(self) -> "SE3":
        back = self.rotation.inverse()
        return SE3(-(back @ self.translation), back)

    @overload
    def __matmul__(self, other: "SE3") -> "SE3": ...
    @overload
    def __matmul__(self, other: Array) -> Array: ...
    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, SE3):
            return SE3(self @ other.translation, self.rotation @ other.rotation)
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

    def __init__(self, translation: Any = (0.0, 0.0), angle_rad: Any = 0.0) -> None:
        offset = as_vector(translation, 2, "a translation in the plane")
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
        x, y, cosine, sine = self._coordinates
        back = [-cosine * x - sine * y, sine * x - cosine * y, cosine, -sine]
        return self._from_coordinates(np.array(back))

    @overload
    def __matmul__(self, other: "SE2") -> "SE2": ...
    @overload
    def __matmul__(self, other: Array) -> Array: ...
    def __matmul__(self, other: Any) -> Any:
        x, y, cosine, sine = self._coordinates
        if not isinstance(other, SE2):
            forward, left = as_vector(other, 2, "a point in the plane")
            return np.array(
                [x + cosine * forward - sine * left, y + sine * forward + cosine * left]
            )
        other_cosine, other_sine = other._coordinates[2:]
        heading = [
            cosine * other_cosine - sine * other_sine,
            sine * other_cosine + cosine * other_sine,
        ]
        return self._from_coordinates(np.array([*(self @ other.translation), *heading]))

    def _normalized(self) -> "SE2":
        heading = self._coordinates[2:]
        unit_heading = heading / np.sqrt(heading @ heading)
        return self._from_coordinates(np.concatenate([self.translation, unit_heading]))

    def __repr__(self) -> str:
        return f"SE2({self.translation.tolist()}, {self.angle_rad})"
