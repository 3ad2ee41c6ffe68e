"""What the Lie groups have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, ClassVar, TypeVar

import numpy as np

from fg_control.core.geometry.traced import Traced, where
from fg_control.errors import InputError
from fg_control.records import Array

Group = TypeVar("Group", bound="LieGroup")

# Below this squared angle the closed forms lose digits, and five series terms lose none.
_SERIES_BELOW_RAD2 = 1e-2
_FLOAT = np.dtype(float)


class LieGroup(ABC):
    """An immutable group element. Steps are taken on the right, in the element's own axes."""

    __slots__ = ("_coordinates",)
    # Keeps NumPy from treating an element as an array operand.
    __array_ufunc__ = None

    DIMENSION: ClassVar[int]
    _SIZE: ClassVar[int]
    _ROW_LENGTH: ClassVar[int]
    _coordinates: Array

    @classmethod
    def _from_coordinates(cls: type[Group], coordinates: Array) -> Group:
        element = cls.__new__(cls)
        element._coordinates = coordinates
        return element

    @classmethod
    def from_rows(cls: type[Group], rows: Any) -> list[Group]:
        """One element for each row of an array, much faster than one by one.

        A row is qx, qy, qz, qw for `SO3`; x, y, angle for `SE2`; x, y, z, qx, qy, qz, qw for `SE3`.
        """
        table = as_table(rows, f"the rows of {cls.__name__}.from_rows")
        if table.shape[1:] != (cls._ROW_LENGTH,) and table.shape != (0,):
            raise InputError(
                f"{cls.__name__} needs rows of {cls._ROW_LENGTH} numbers, not shape {table.shape}"
            )
        coordinates = cls._coordinates_of_rows(table.reshape(-1, cls._ROW_LENGTH))
        return list(map(cls._from_coordinates, coordinates))

    @classmethod
    def _coordinates_of_rows(cls, rows: Array) -> Array:
        """For rows that end with a quaternion."""
        lengths = np.linalg.norm(rows[:, -4:], axis=1, keepdims=True)
        if (lengths < 1e-9).any():
            raise InputError(f"row {lengths.argmin()}: a quaternion of length zero is no rotation")
        return np.hstack([rows[:, :-4], rows[:, -4:] / lengths])

    @classmethod
    @abstractmethod
    def exp(cls: type[Group], tangent: Any) -> Group:
        """The element reached from the identity along a tangent vector."""

    @abstractmethod
    def log(self) -> Array:
        """The shortest tangent vector whose `exp` is this element."""

    @abstractmethod
    def inverse(self: Group) -> Group:
        """The element that undoes this one."""

    @abstractmethod
    def __matmul__(self, other: Any) -> Any:
        """Compose with another element, or transform a point."""

    def _normalized(self: Group) -> Group:
        """This element with the rounding of repeated products removed."""
        return self


def as_vector(numbers: Any, length: int, meaning: str) -> Array:
    """A copy of `numbers` as a vector, refused unless it has this length and is finite."""
    try:
        vector = np.array(numbers)
    except ValueError:
        raise InputError(f"{meaning} needs {length} numbers, not {numbers!r}") from None
    if vector.dtype is _FLOAT and vector.shape == (length,) and math.isfinite(sum(vector.tolist())):
        return vector
    is_numeric = vector.dtype.kind in "fiu" or (
        vector.dtype == object and all(isinstance(x, Traced | Real) for x in vector.flat)
    )
    if vector.shape != (length,) or not is_numeric:
        given = f"shape {vector.shape}" if is_numeric else repr(numbers)
        raise InputError(f"{meaning} needs {length} numbers, not {given}")
    if vector.dtype == object:
        return vector
    if not all(map(math.isfinite, vector.tolist())):
        raise InputError(f"{meaning} is not finite: {vector}")
    return vector.astype(float, copy=False)


def as_table(rows: Any, meaning: str) -> Array:
    """A copy of `rows` as floats, refused unless all are of one shape and finite."""
    try:
        table = np.array(rows, order="C")
    except ValueError:
        table = np.array(None)
    if table.dtype.kind not in "fiub" or table.ndim == 0:
        raise InputError(f"{meaning} must be numbers, in rows of one shape")
    if not np.isfinite(table).all():
        row = np.argwhere(~np.isfinite(table))[0, 0]
        raise InputError(f"{meaning}: row {row} is not finite: {table[row]}")
    return table.astype(float, copy=False)


def rigid_matrix(matrix: Any, side: int, is_pose: bool) -> Array:
    """A rotation matrix, or a pose's homogeneous one, refused unless it is that to 3 decimals."""
    size = side + is_pose
    meaning = f"a {size} x {size} {'pose' if is_pose else 'rotation'} matrix"
    try:
        array = np.array(matrix)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{meaning} needs rows of plain numbers, not {matrix!r}")
    array = array.astype(float)
    if array.shape != (size, size):
        raise InputError(f"not {meaning}: its shape is {array.shape}")
    turn = array[:side, :side]
    if not np.isfinite(array).all():
        cause = "it is not finite"
    elif is_pose and np.abs(array[side] - np.eye(size)[side]).max() > 1e-6:
        cause = f"its last row is not {[0] * side + [1]}. Is it transposed?"
    elif np.abs(turn).max() > 2 or np.abs(turn @ turn.T - np.eye(side)).max() > 2e-3:
        cause = "its axes are not of unit length and at right angles"
    elif np.linalg.det(turn) < 0:
        cause = "it is a reflection"
    else:
        return array
    raise InputError(f"{array.tolist()} is not {meaning}: {cause}")


def even_function(
    angle_squared: Any, closed_form: Callable[[Any], Any], series: Sequence[float]
) -> Any:
    """A function of an angle that is smooth at zero although its closed form divides by it.

    `series` holds the Taylor coefficients in the squared angle.
    """
    is_small = angle_squared < _SERIES_BELOW_RAD2
    near_zero = series[-1]
    for coefficient in series[-2::-1]:
        near_zero = near_zero * angle_squared + coefficient
    # The branch that is not taken still enters the derivative, times zero: keep it finite.
    angle = np.sqrt(where(is_small, 1.0, angle_squared))
    return where(is_small, near_zero, closed_form(angle))


def cross(first: Array, second: Array) -> Array:
    """The cross product; np.cross is slow, and refuses traced numbers in old NumPy."""
    (a, b, c), (x, y, z) = first, second
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])


def skew(vector: Array) -> Array:
    """The matrix that takes the cross product with `vector`."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
