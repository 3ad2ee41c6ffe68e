"""Turns fixes into positions in the world frame."""

import math

import numpy as np

from fg_control.core.geometry.geodetic import geodetic_to_enu
from fg_control.records import GnssFix, OdometrySample


class LocalPlane:
    """East, north and up from `origin`, which is the first usable fix unless it was given."""

    def __init__(self, origin: tuple[float, ...]) -> None:
        self.origin = origin or None
        self._has_altitude = bool(origin)

    def position_of(self, fix: GnssFix) -> OdometrySample:
        """A sample that is empty if the fix is void."""
        latitude, longitude, altitude = fix.latitude_deg, fix.longitude_deg, fix.altitude_m
        # Receivers report 0, 0 until they have a fix.
        if not (abs(latitude) <= 90 and abs(longitude) <= 360) or latitude == longitude == 0:
            return OdometrySample(fix.stamp_ns)
        has_altitude = abs(altitude) < 1e6
        if self.origin is None:
            self.origin = latitude, longitude, 0.0
        if has_altitude and not self._has_altitude:
            self.origin, self._has_altitude = (*self.origin[:2], altitude), True
        point = latitude, longitude, altitude if has_altitude else self.origin[2]
        position = geodetic_to_enu(point, self.origin)
        if not has_altitude:
            position[2] = math.nan
        covariance = None
        if fix.covariance_enu_m2 is not None:
            covariance = np.zeros((6, 6))
            covariance[:3, :3] = fix.covariance_enu_m2
        return OdometrySample(fix.stamp_ns, position, pose_covariance=covariance)
