"""Rotations in space."""

from typing import Any, overload

import numpy as np

from fg_control.core.geometry.group import LieGroup, as_vector, even_function, rigid_matrix
from fg_control.core.geometry.traced import where
from fg_control.errors import InputError
from fg_control.records import Array


class SO3(LieGroup):
    """A rotation, kept as a unit quaternion. The tangent is a rotation vector in radians."""

    __slots__ = ()
    DIMENSION = 3
    _SIZE = _ROW_LENGTH = 4

    def __init__(self, quaternion_xyzw: Any = (0.0, 0.0, 0.0, 1.0)) -> None:
        quaternion = as_vector(quaternion_xyzw, 4, "a quaternion (x, y, z, w)")
        length = np.sqrt(quaternion.dot(quaternion))
        if isinstance(length, float) and length < 1e-9:
            raise InputError("a quaternion of length zero is no rotation")
        self._coordinates = quaternion / length

    @classmethod
    def exp(cls, tangent: Any) -> "SO3":
        vector = as_vector(tangent, 3, "a rotation vector")
        angle_squared = vector @ vector
        scale = even_function(
            angle_squared,
            lambda angle: np.sin(angle / 2) / angle,
            (1 / 2, -1 / 48, 1 / 3840, -1 / 645120, 1 / 185794560),
        )
        real = even_function(
            angle_squared,
            lambda angle: np.cos(angle / 2),
            (1.0, -1 / 8, 1 / 384, -1 / 46080, 1 / 10321920),
        )
        return cls._from_coordinates(np.array([*(scale * vector), real]))

    @classmethod
    def from_matrix(cls, matrix: Any) -> "SO3":
        """The rotation of a 3 x 3 matrix of plain numbers."""
        from scipy.spatial.transform import Rotation

        return cls(Rotation.from_matrix(rigid_matrix(matrix, 3, is_pose=False)).as_quat())

    @classmethod
    def from_rpy(cls, roll_rad: Any, pitch_rad: Any, yaw_rad: Any) -> "SO3":
        """As in ROS: roll about x, then pitch about y, then yaw about z, all fixed axes."""
        halves = as_vector([roll_rad, pitch_rad, yaw_rad], 3, "roll, pitch and yaw") / 2
        (sr, sp, sy), (cr, cp, cy) = [*map(np.sin, halves)], [*map(np.cos, halves)]
        quaternion = [
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
            cr * cp * cy + sr * sp * sy,
        ]
        return cls._from_coordinates(np.array(quaternion))

    @property
    def quaternion_xyzw(self) -> Array:
        return self._coordinates.copy()

    def matrix(self) -> Array:
        x, y, z, w = self._coordinates
        return np.array(
            [
                [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
                [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
                [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
            ]
        )

    def log(self) -> Array:
        vector, signed_real = self._coordinates[:3], self._coordinates[3]
        sign = where(signed_real < 0, -1.0, 1.0)
        real = sign * signed_real
        sine_squared = vector @ vector
        is_small = sine_squared < 1e-6
        # atan2 keeps every digit at π, where an arccosine of the trace keeps half.
        sine = np.sqrt(where(is_small, 1.0, sine_squared))
        near_zero = 1 + sine_squared * (1 / 6 + sine_squared * 3 / 40)
        half_angle_by_sine = where(is_small, near_zero, np.arctan2(sine, real) / sine)
        return np.array(2 * sign * half_angle_by_sine * vector)

    def inverse(self) -> "SO3":
        x, y, z, w = self._coordinates
        return self._from_coordinates(np.array([-x, -y, -z, w]))

    @overload
    def __matmul__(self, other: "SO3") -> "SO3": ...
    @overload
    def __matmul__(self, other: Array) -> Array: ...
    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, SO3):
            point = as_vector(other, 3, "a point in space")
            return np.array(turned(self._coordinates.tolist(), point.tolist()))
        product = composed(self._coordinates.tolist(), other._coordinates.tolist())
        return self._from_coordinates(np.array(product))

    def _normalized(self) -> "SO3":
        return SO3(self._coordinates)

    def __repr__(self) -> str:
        return f"SO3({self._coordinates.tolist()})"


# These two work on lists, since arithmetic on NumPy's scalars takes several times as long.
def composed(first: list[Any], second: list[Any]) -> list[Any]:
    """The product of two quaternions."""
    (a, b, c, d), (x, y, z, w) = first, second
    return [
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    ]


def turned(quaternion: list[Any], point: list[Any]) -> list[Any]:
    """A point, turned by a unit quaternion."""
    (a, b, c, real), (x, y, z) = quaternion, point
    u, v, w = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return [
        x + real * u + (b * w - c * v),
        y + real * v + (c * u - a * w),
        z + real * w + (a * v - b * u),
    ]


def versine_by_square(angle_squared: Any) -> Any:
    """(1 - cos θ) / θ²."""
    return even_function(
        angle_squared,
        lambda angle: 2 * (np.sin(angle / 2) / angle) ** 2,
        (1 / 2, -1 / 24, 1 / 720, -1 / 40320, 1 / 3628800),
    )


def sine_deficit_by_cube(angle_squared: Any) -> Any:
    """(θ - sin θ) / θ³."""
    return even_function(
        angle_squared,
        lambda angle: (angle - np.sin(angle)) / angle**3,
        (1 / 6, -1 / 120, 1 / 5040, -1 / 362880, 1 / 39916800),
    )


def cotangent_deficit_by_square(angle_squared: Any) -> Any:
    """(1 - θ/2 cot θ/2) / θ²."""
    return even_function(
        angle_squared,
        lambda angle: (1 - angle / 2 * np.cos(angle / 2) / np.sin(angle / 2)) / angle**2,
        (1 / 12, 1 / 720, 1 / 30240, 1 / 1209600, 1 / 47900160),
    )
