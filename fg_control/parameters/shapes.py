"""Parameters of obstacles and of the geofence, which the `mpc` node mounts."""

from dataclasses import dataclass

from fg_control.errors import InputError
from fg_control.parameters.declaration import Condition, Vector3, parameter, when

# UTM's northings reach 1e7 m.
FARTHEST_M = 2e7
_PLACE = {"unit": "m", "minimum": -FARTHEST_M, "maximum": FARTHEST_M}
_HAS_SHAPE = when("shape", "box", "sphere")
_NO_WALLS = {"shape": "box", "size_m": (2 * FARTHEST_M, 2 * FARTHEST_M)}
# A simulated obstacle also turns its ellipse by yaw_rad.
_CAN_TURN = Condition(
    "shape is box", lambda own: own.shape == "box" or getattr(own, "motion", "") == "ellipse"
)


@dataclass(frozen=True)
class ShapeParameters:
    """One obstacle. A cylinder stands upright and has no ends."""

    shape: str = parameter(
        "sphere",
        "Its form. If it is not set and size_m is, a box.",
        choices=("sphere", "cylinder", "box"),
        implied_by={"size_m": {"shape": "box"}},
    )
    position_m: Vector3 = parameter((0.0, 0.0, 0.0), "Its centre when the flight starts.", **_PLACE)
    radius_m: float = parameter(
        0.5,
        "Its radius.",
        unit="m",
        minimum=0.0,
        maximum=1e4,
        only_if=when("shape", "sphere", "cylinder"),
    )
    size_m: Vector3 = parameter(
        (1.0, 1.0, 1.0),
        "Its edge lengths.",
        unit="m",
        above=0.0,
        maximum=1e5,
        only_if=when("shape", "box"),
    )
    yaw_rad: float = parameter(0.0, "Its turn about the vertical.", unit="rad", only_if=_CAN_TURN)
    velocity_m_s: Vector3 = parameter(
        (0.0, 0.0, 0.0), "Its steady velocity.", unit="m/s", minimum=-100.0, maximum=100.0
    )


@dataclass(frozen=True)
class GeofenceParameters:
    """The space that the vehicle's centre stays in. Floor and ceiling go with either shape."""

    shape: str = parameter(
        "none",
        "Its form. If it is not set at the start, size_m makes a box, radius_m a sphere, and "
        "ceiling_m or floor_m alone a fence without walls.",
        choices=("none", "box", "sphere"),
        implied_by={
            "size_m": {"shape": "box"},
            "radius_m": {"shape": "sphere"},
            "ceiling_m": _NO_WALLS,
            "floor_m": _NO_WALLS | {"ceiling_m": FARTHEST_M},
        },
    )
    centre_m: Vector3 = parameter((0.0, 0.0, 0.0), "Its centre.", only_if=_HAS_SHAPE, **_PLACE)
    size_m: tuple[float, float] = parameter(
        (10.0, 10.0),
        "Edge lengths along x and y.",
        unit="m",
        minimum=1.0,
        maximum=2 * FARTHEST_M,
        only_if=when("shape", "box"),
    )
    radius_m: float = parameter(
        5.0, "Its radius.", unit="m", minimum=1.0, maximum=1e5, only_if=when("shape", "sphere")
    )
    floor_m: float = parameter(
        0.0,
        "Lowest height. It holds from when the vehicle is above it until it lands.",
        only_if=_HAS_SHAPE,
        **_PLACE,
    )
    ceiling_m: float = parameter(5.0, "Greatest height.", only_if=_HAS_SHAPE, **_PLACE)

    def __post_init__(self) -> None:
        if self.ceiling_m - self.floor_m < 0.5:
            raise InputError(
                f"ceiling_m ({self.ceiling_m:g}) must be at least 0.5 m above "
                f"floor_m ({self.floor_m:g})"
            )
        nearest_m = min(max(self.centre_m[2], self.floor_m), self.ceiling_m)
        if self.shape == "sphere" and abs(nearest_m - self.centre_m[2]) > self.radius_m - 0.5:
            raise InputError("the sphere at centre_m leaves no room between floor_m and ceiling_m")
