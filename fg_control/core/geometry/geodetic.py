"""From WGS 84 to a local east-north-up frame."""

import math
from collections.abc import Sequence

import numpy as np

from fg_control.records import Array

_SEMI_MAJOR_AXIS_M = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def geodetic_to_enu(point: Sequence[float], origin: Sequence[float]) -> Array:
    """Both are latitude and longitude in degrees, and height above the ellipsoid in metres."""
    latitude, longitude = math.radians(origin[0]), math.radians(origin[1])
    x, y, z = _earth_centred(*point) - _earth_centred(*origin)
    east = math.cos(longitude) * y - math.sin(longitude) * x
    outward = math.cos(longitude) * x + math.sin(longitude) * y
    north = math.cos(latitude) * z - math.sin(latitude) * outward
    up = math.sin(latitude) * z + math.cos(latitude) * outward
    return np.array([east, north, up])


def _earth_centred(latitude_deg: float, longitude_deg: float, altitude_m: float) -> Array:
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    normal_m = _SEMI_MAJOR_AXIS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    from_axis_m = (normal_m + altitude_m) * math.cos(latitude)
    north_m = (normal_m * (1 - _ECCENTRICITY_SQUARED) + altitude_m) * math.sin(latitude)
    return np.array([from_axis_m * math.cos(longitude), from_axis_m * math.sin(longitude), north_m])
