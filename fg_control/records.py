"""What estimator, controller, simulator and links hand to each other, free of ROS.

World axes are ENU and body axes FLU. Quaternions are x, y, z, w and turn body into world.
"""

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

# Untyped elements, because the same code also runs on arrays of traced numbers.
if TYPE_CHECKING:
    Array: TypeAlias = np.ndarray[Any, Any]
else:
    Array = np.ndarray  # NumPy 1.21 cannot subscript it

NS_PER_S = 1_000_000_000
STANDARD_GRAVITY_M_S2 = 9.80665


@dataclass(frozen=True, slots=True)
class ImuSample:
    """One reading in the sensor's axes. At rest and upright, the specific force is +g on z."""

    stamp_ns: int
    angular_velocity_rad_s: Array
    specific_force_m_s2: Array
    orientation_xyzw: Array | None = None
    orientation_covariance: Array | None = None


@dataclass(frozen=True, slots=True)
class OdometrySample:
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
class GnssFix:
    """A WGS 84 position, as in sensor_msgs/NavSatFix."""

    stamp_ns: int
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    covariance_enu_m2: Array | None = None


@dataclass(frozen=True, slots=True)
class VehicleState:
    """An estimated or true state. Covariances are laid out as in `OdometrySample`."""

    stamp_ns: int
    position_world_m: Array
    orientation_xyzw: Array
    velocity_world_m_s: Array
    angular_velocity_body_rad_s: Array
    pose_covariance: Array | None = None
    twist_covariance: Array | None = None


@dataclass(frozen=True, slots=True)
class Command:
    """Body rates, and the autopilot's collective thrust from 0 to 1."""

    stamp_ns: int
    body_rates_rad_s: Array
    thrust: float


class FlightPhase(Enum):
    """Where a flight stands. The values are the words on the `flight_phase` topic."""

    WAITING = "waiting"
    READY = "ready"
    OFFBOARD = "offboard"
    TAKE_OFF = "take_off"
    FLYING = "flying"
    LANDING = "landing"
    HANDED_BACK = "handed_back"
