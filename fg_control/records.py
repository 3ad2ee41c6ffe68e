"""What estimator, controller, simulator and links hand to each other, free of ROS.

World axes are ENU and body axes FLU. Quaternions are x, y, z, w and turn body into world.
A record takes lists as well as arrays, keeps copies, and raises `InputError` for a wrong shape or
type. It does take numbers that are not finite: sensors send those, and their receiver counts them.
"""

import numbers
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from fg_control.errors import InputError

# Untyped elements, because the same code also runs on arrays of traced numbers.
if TYPE_CHECKING:
    Array: TypeAlias = np.ndarray[Any, Any]
else:
    Array = np.ndarray  # NumPy 1.21 cannot subscript it

NS_PER_S = 1_000_000_000
STANDARD_GRAVITY_M_S2 = 9.80665


def as_stamp_ns(name: str, value: Any) -> int:
    """A float is refused, since it is most often in seconds."""
    if not isinstance(value, int | np.integer) or isinstance(value, bool):
        raise InputError(
            f"{name} must be whole nanoseconds, such as round(time_s * 1e9), not {value!r}"
        )
    return int(value)


def as_number(name: str, value: Any) -> float:
    if not isinstance(value, float | numbers.Real) or isinstance(value, bool):
        raise InputError(f"{name} must be a number, not {value!r}")
    return float(value)


def as_array(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A copy as floats. A length of -1 is open, and a matrix may come flat, as in ROS messages."""
    try:
        array = np.array(value)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.shape == shape and array.dtype == np.float64:
        return array
    if len(shape) == 2 and array.shape == (shape[0] * shape[1],):
        array = array.reshape(shape)
    if array.dtype.kind not in "iuf":
        found = f"{value!r:.60}"
    elif array.ndim != len(shape) or any(
        wanted not in (-1, length) for wanted, length in zip(shape, array.shape, strict=True)
    ):
        found = " x ".join(map(str, array.shape)) or "one"
    else:
        return array.astype(float)
    wanted = " x ".join("n" if length < 0 else str(length) for length in shape)
    raise InputError(f"{name} must be {wanted} numbers, not {found}")


# A field has one meaning in all records. Those not listed are plain numbers.
_SHAPES = {
    "orientation_xyzw": (4,),
    **dict.fromkeys(("orientation_covariance", "covariance_enu_m2"), (3, 3)),
    **dict.fromkeys(("pose_covariance", "twist_covariance"), (6, 6)),
    **dict.fromkeys(("position_world_m", "velocity_world_m_s", "velocity_body_m_s"), (3,)),
    **dict.fromkeys(("angular_velocity_rad_s", "angular_velocity_body_rad_s"), (3,)),
    **dict.fromkeys(("specific_force_m_s2", "body_rates_rad_s"), (3,)),
}


class _Checked:
    __slots__ = ()

    def __post_init__(self: Any) -> None:
        for name, declared in self.__dataclass_fields__.items():
            value = getattr(self, name)
            if value is None and declared.default is None:
                continue
            try:
                if name in _SHAPES:
                    object.__setattr__(self, name, as_array(name, value, _SHAPES[name]))
                elif type(value) is not declared.type:
                    convert = as_stamp_ns if declared.type is int else as_number
                    object.__setattr__(self, name, convert(name, value))
            except InputError as error:
                raise InputError(f"{type(self).__name__}: {error}") from None


@dataclass(frozen=True, slots=True)
class ImuSample(_Checked):
    """One reading in the sensor's axes. At rest and upright, the specific force is +g on z."""

    stamp_ns: int
    angular_velocity_rad_s: Array
    specific_force_m_s2: Array
    orientation_xyzw: Array | None = None
    orientation_covariance: Array | None = None


@dataclass(frozen=True, slots=True)
class OdometrySample(_Checked):
    """A pose, a twist or both, as in nav_msgs/Odometry. What was not measured is None.

    Covariances are 6 x 6, linear part first: the pose's in world axes, the twist's in body axes.
    """

    stamp_ns: int
    position_world_m: Array | None = None
    orientation_xyzw: Array | None = None
    velocity_body_m_s: Array | None = None
    angular_velocity_body_rad_s: Array | None = None
    pose_covariance: Array | None = None
    twist_covariance: Array | None = None


@dataclass(frozen=True, slots=True)
class GnssFix(_Checked):
    """A WGS 84 position, as in sensor_msgs/NavSatFix."""

    stamp_ns: int
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    covariance_enu_m2: Array | None = None


@dataclass(frozen=True, slots=True)
class VehicleState(_Checked):
    """An estimated or true state. Covariances are laid out as in `OdometrySample`."""

    stamp_ns: int
    position_world_m: Array
    orientation_xyzw: Array
    velocity_world_m_s: Array
    angular_velocity_body_rad_s: Array
    pose_covariance: Array | None = None
    twist_covariance: Array | None = None


@dataclass(frozen=True, slots=True)
class Command(_Checked):
    """Body rates, and the autopilot's collective thrust from 0 to 1."""

    stamp_ns: int
    body_rates_rad_s: Array
    thrust: float


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    """A trajectory in the world frame, with one row for each stamp."""

    stamps_ns: Array
    positions_m: Array
    orientations_xyzw: Array

    def __len__(self) -> int:
        return len(self.stamps_ns)


@dataclass(frozen=True, slots=True)
class Status:
    """What the estimator or the controller says of itself, as on `/diagnostics`.

    At "error" the flight cannot go on as asked. The wording of `message` may change.
    """

    level: Literal["ok", "warn", "error"]
    message: str
    values: dict[str, Any] = field(default_factory=dict)


class FlightPhase(Enum):
    """Where a flight stands. The values are the words on the `flight_phase` topic."""

    WAITING = "waiting"
    READY = "ready"
    OFFBOARD = "offboard"
    TAKE_OFF = "take_off"
    FLYING = "flying"
    LANDING = "landing"
    HANDED_BACK = "handed_back"
