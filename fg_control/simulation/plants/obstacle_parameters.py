"""Parameters of the simulator's true obstacles, and of how they are reported."""

import math
from dataclasses import dataclass

from fg_control.errors import InputError
from fg_control.parameters.declaration import Vector3, parameter, when
from fg_control.parameters.shapes import FARTHEST_M, ShapeParameters

_PLACE = {"unit": "m", "minimum": -FARTHEST_M, "maximum": FARTHEST_M}


@dataclass(frozen=True)
class TrueObstacleParameters(ShapeParameters):
    """The controller knows it only from sightings. It moves from the first command on."""

    motion: str = parameter(
        "steady",
        "`steady` keeps velocity_m_s; `ellipse` goes anticlockwise round position_m; `thrown` "
        "appears at position_m and flies straight at where the vehicle then is.",
        choices=("steady", "ellipse", "thrown"),
    )
    speed_m_s: float = parameter(
        2.0,
        "Speed on the ellipse, or of the throw.",
        unit="m/s",
        above=0.0,
        maximum=100.0,
        only_if=when("motion", "ellipse", "thrown"),
    )
    ellipse_size_m: tuple[float, float] = parameter(
        (3.0, 1.5),
        "Semi-axes along x and y, turned by yaw_rad.",
        unit="m",
        above=0.0,
        maximum=1e4,
        only_if=when("motion", "ellipse"),
    )
    throw_time_s: float = parameter(
        5.0, "When it is thrown.", unit="s", minimum=0.0, only_if=when("motion", "thrown")
    )
    falls: bool = parameter(
        False,
        "The throw is lobbed under gravity, and takes just as long.",
        only_if=when("motion", "thrown"),
    )
    varied: bool = parameter(
        False,
        "The seed chooses the start on the ellipse, or the side that the throw comes from.",
        only_if=when("motion", "ellipse", "thrown"),
    )

    def __post_init__(self) -> None:
        if self.motion != "steady" and any(self.velocity_m_s):
            raise InputError(f"velocity_m_s is for steady motion; {self.motion} takes speed_m_s")


@dataclass(frozen=True)
class ClutterParameters:
    """Spheres and cylinders that the seed scatters along a line. Every fifth lies across it."""

    count: int = parameter(0, "How many.", minimum=0, maximum=500, enables_group=True)
    start_m: Vector3 = parameter((2.0, 0.0, 2.0), "Where the line starts.", **_PLACE)
    end_m: Vector3 = parameter((18.0, 0.0, 2.0), "Where the line ends.", **_PLACE)
    width_m: float = parameter(7.0, "Width of the field.", unit="m", minimum=0.0, maximum=1e4)
    radius_m: tuple[float, float] = parameter(
        (0.2, 0.6), "Least and greatest radius.", unit="m", above=0.0, maximum=100.0
    )
    gap_m: float = parameter(
        1.0, "Least gap between two, seen from above.", unit="m", minimum=0.0, maximum=100.0
    )

    def __post_init__(self) -> None:
        if self.radius_m[0] > self.radius_m[1]:
            raise InputError("radius_m must give the least radius first")
        if math.dist(self.start_m[:2], self.end_m[:2]) == 0.0:
            raise InputError("start_m and end_m must differ in x or y")


@dataclass(frozen=True)
class SightingParameters:
    """A detector, such as a depth camera, that reports positions and sizes but no velocities."""

    rate_hz: float = parameter(
        20.0,
        "Reports a second; 0 turns it off.",
        unit="Hz",
        minimum=0.0,
        maximum=250.0,
        enables_group=True,
    )
    latency_s: float = parameter(
        0.05, "Time from measurement to arrival.", unit="s", minimum=0.0, maximum=10.0
    )
    position_noise_m: float = parameter(
        0.02, "Standard deviation on each axis.", unit="m", minimum=0.0, maximum=10.0
    )
