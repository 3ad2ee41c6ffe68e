"""Parameters of obstacles and of the geofence, which the `mpc` node mounts."""

from dataclasses import dataclass

from fg_control.errors import InputError
from fg_control.parameters.declaration import Vector3, parameter

_PLACE = {"unit": "m", "minimum": -1e5, "maximum": 1e5}


@dataclass(frozen=True)
class ShapeParameters:
    """One obstacle. A cylinder stands upright and has no ends."""

    shape: str = parameter("sphere", "Its form.", choices=("sphere", "cylinder", "box"))
    position_m: Vector3 = parameter((0.0, 0.0, 0.0), "Its centre when the flight starts.", **_PLACE)
    radius_m: float = parameter(
        0.5, "Radius of a sphere or cylinder.", unit="m", minimum=0.0, maximum=1e4
    )
    size_m: Vector3 = parameter(
        (1.0, 1.0, 1.0), "Edge lengths of a box.", unit="m", above=0.0, maximum=1e5
    )
    yaw_rad: float = parameter(0.0, "Turn of a box about the vertical.", unit="rad")
    velocity_m_s: Vector3 = parameter(
        (0.0, 0.0, 0.0), "Its steady velocity.", unit="m/s", minimum=-100.0, maximum=100.0
    )


@dataclass(frozen=True)
class GeofenceParameters:
    """The space that the vehicle's centre stays in. Floor and ceiling go with either shape."""

    shape: str = parameter("none", "Its form.", choices=("none", "box", "sphere"))
    centre_m: Vector3 = parameter((0.0, 0.0, 0.0), "Centre of the box or sphere.", **_PLACE)
    size_m: tuple[float, float] = parameter(
        (10.0, 10.0), "Edge lengths of the box along x and y.", unit="m", minimum=1.0, maximum=1e5
    )
    radius_m: float = parameter(5.0, "Radius of the sphere.", unit="m", minimum=1.0, maximum=1e5)
    floor_m: float = parameter(
        0.0, "Lowest height. It holds from when the vehicle is above it until it lands.", **_PLACE
    )
    ceiling_m: float = parameter(5.0, "Greatest height.", **_PLACE)

    def __post_init__(self) -> None:
        if self.ceiling_m - self.floor_m < 0.5:
            raise InputError(
                f"ceiling_m ({self.ceiling_m:g}) must be at least 0.5 m above "
                f"floor_m ({self.floor_m:g})"
            )
        nearest_m = min(max(self.centre_m[2], self.floor_m), self.ceiling_m)
        if self.shape == "sphere" and abs(nearest_m - self.centre_m[2]) > self.radius_m - 0.5:
            raise InputError("the sphere at centre_m leaves no room between floor_m and ceiling_m")
