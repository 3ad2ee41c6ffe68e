"""What the vehicle can fly: the `limits`, less the room that the controller needs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fg_control.control.parameters import LimitParameters
from fg_control.control.vehicle.model import Model
from fg_control.records import STANDARD_GRAVITY_M_S2 as GRAVITY_M_S2
from fg_control.records import Array

# Just inside the shares at which the MPC begins to hold the vehicle back.
_SPEED_SHARE, _TILT_SHARE, _THRUST_SHARE = 0.96, 0.9, 0.95
# Of the sideways acceleration, what drag may use up.
_DRAG_SHARE = 0.8
# With less thrust than this, a small sideways push needs a large and sudden tilt.
_LEAST_THRUST_M_S2 = 2.0
# Moves must remain possible, however wrong the thrust limits are.
_LEAST_ROOM_M_S2 = 0.2
# What is too fast is slowed further than it must be, since wind and feedback add to it. The
# easing is complete at this multiple of a limit.
_EASED_LOAD = 1.3
_EASED_ACCELERATION, _EASED_JERK = 0.6, 0.4


@dataclass(frozen=True)
class Capability:
    """In metres, radians and seconds. Thrust is an acceleration, and `slope` is tan(tilt)."""

    speed: float
    climb: float
    descent: float
    slope: float
    least_thrust: float
    most_thrust: float
    tilt_rate: float
    yaw_rate: float

    @classmethod
    def of(cls, limits: LimitParameters, model: Model) -> "Capability":
        slope = math.tan(_TILT_SHARE * limits.tilt_rad)
        up_m_s2 = _THRUST_SHARE * (model.acceleration_of(limits.max_thrust) - GRAVITY_M_S2)
        down_m_s2 = _THRUST_SHARE * (GRAVITY_M_S2 - model.acceleration_of(limits.min_thrust))
        most_m_s2 = GRAVITY_M_S2 + max(float(up_m_s2), _LEAST_ROOM_M_S2)
        least_m_s2 = GRAVITY_M_S2 - max(float(down_m_s2), _LEAST_ROOM_M_S2)
        against_drag_m_s = _DRAG_SHARE * _sideways(slope, most_m_s2)
        against_drag_m_s /= max(float(model.drag_across_per_s), 1e-6)
        return cls(
            min(_SPEED_SHARE * limits.speed_m_s, against_drag_m_s),
            _SPEED_SHARE * limits.climb_m_s,
            _SPEED_SHARE * limits.descent_m_s,
            slope,
            max(least_m_s2, _LEAST_THRUST_M_S2),
            most_m_s2,
            min(limits.body_rates_rad_s[:2]),
            _SPEED_SHARE * limits.body_rates_rad_s[2],
        )

    @property
    def sideways(self) -> float:
        """The greatest acceleration in level flight."""
        return _sideways(self.slope, self.most_thrust)

    @property
    def any_way(self) -> float:
        """The acceleration that is possible in every direction."""
        slanting_m_s2 = GRAVITY_M_S2 * self.slope / math.hypot(1.0, self.slope)
        return min(slanting_m_s2, self.most_thrust - GRAVITY_M_S2, GRAVITY_M_S2 - self.least_thrust)

    def loads(self, across: Any, up: Any) -> tuple[Any, Any, Any]:
        """By what an acceleration must be divided to just meet tilt, most and least thrust."""
        room, lift = self.most_thrust**2 - GRAVITY_M_S2**2, GRAVITY_M_S2 * up
        return (
            (across / self.slope - up) / GRAVITY_M_S2,
            (lift + (lift * lift + room * (across * across + up * up)) ** 0.5) / room,
            up / (self.least_thrust - GRAVITY_M_S2),
        )

    def acceleration_load(self, accelerations: Array) -> Array:
        x, y, z = accelerations.T
        return np.asarray(np.max(self.loads(np.hypot(x, y), z), axis=0))

    def fastest_rates(self, velocities: Array, accelerations: Array, jerks: Array) -> Array:
        """For each row, how many times as fast it may be flown. Below 1, it must be slowed."""
        rising = velocities[:, 2]
        speeds = np.linalg.norm(velocities, axis=1)
        of_speed = np.max(
            [speeds / self.speed, rising / self.climb, -rising / self.descent], axis=0
        )
        thrusts = np.linalg.norm(accelerations + np.array([0.0, 0.0, GRAVITY_M_S2]), axis=1)
        # Slowing a motion brings its thrust towards the weight.
        of_acceleration = self.acceleration_load(accelerations)
        thrusts = np.where(of_acceleration > 1.0, GRAVITY_M_S2, np.maximum(thrusts, GRAVITY_M_S2))
        of_jerk = np.linalg.norm(jerks, axis=1) / (self.tilt_rate * thrusts)
        rates = [
            1.0 / np.maximum(of_speed, 1e-9),
            _eased(of_acceleration, _EASED_ACCELERATION) ** (1 / 2),
            _eased(of_jerk, _EASED_JERK) ** (1 / 3),
        ]
        return np.asarray(np.min(rates, axis=0))


def _sideways(slope: float, most_thrust_m_s2: float) -> float:
    return min(GRAVITY_M_S2 * slope, math.sqrt(most_thrust_m_s2**2 - GRAVITY_M_S2**2))


def _eased(loads: Array, share: float) -> Array:
    """The factor on a load: 1 if it is feasible, and otherwise what brings it to the share."""
    wanted = np.interp(loads, [share, 1.0, _EASED_LOAD], [share, 1.0, share])
    return np.asarray(wanted / np.maximum(loads, 1e-9))
