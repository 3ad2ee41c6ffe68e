"""Parameters of the reference, which the `mpc` node mounts as `reference.*`."""

from dataclasses import dataclass

from fg_control.errors import InputError
from fg_control.parameters.declaration import Condition, Vector3, parameter, when
from fg_control.parameters.shapes import FARTHEST_M

KINDS = ("none", "hover", "line", "circle", "figure_eight", "waypoints", "goal")
_MOST_WAYPOINTS = 100_000
_PLACE = {"unit": "m", "minimum": -FARTHEST_M, "maximum": FARTHEST_M}
_IN_LAPS = when("kind", "circle", "figure_eight")
_ENDS_IN_HOVER = Condition(
    "kind is hover or goal, or there is one waypoint",
    lambda own: own.kind in ("hover", "goal") or len(own.waypoints_m) == 3,
)


@dataclass(frozen=True)
class ReferenceParameters:
    """Positions and heights are in the world frame."""

    kind: str = parameter(
        "none", "What to fly. `none` holds the starting point and waits for a goal.", choices=KINDS
    )
    height_m: float = parameter(
        2.0,
        "Height of hover, circle and figure eight.",
        only_if=when("kind", "hover", "circle", "figure_eight"),
        **_PLACE,
    )
    centre_m: tuple[float, float] = parameter(
        (0.0, 0.0), "x and y of the middle of circle and figure eight.", only_if=_IN_LAPS, **_PLACE
    )
    speed_factor: float = parameter(
        1.0,
        "Pace of circle and figure eight; at 1 a lap takes 2π s.",
        minimum=0.01,
        maximum=5.0,
        only_if=_IN_LAPS,
    )
    laps: int = parameter(
        2,
        "Laps of circle and figure eight; 0 flies for ever.",
        minimum=0,
        maximum=1000,
        only_if=_IN_LAPS,
    )
    circle_radius_m: float = parameter(
        2.0,
        "Radius of the circle.",
        unit="m",
        above=0.0,
        maximum=1e3,
        only_if=when("kind", "circle"),
    )
    figure_eight_size_m: tuple[float, float] = parameter(
        (3.0, 1.5),
        "a and b in x = a sin t, y = b sin 2t.",
        unit="m",
        above=0.0,
        maximum=1e3,
        only_if=when("kind", "figure_eight"),
    )
    line_start_m: Vector3 = parameter(
        (0.0, 0.0, 2.0), "Where the line starts.", only_if=when("kind", "line"), **_PLACE
    )
    line_end_m: Vector3 = parameter(
        (10.0, 0.0, 2.0), "Where the line ends.", only_if=when("kind", "line"), **_PLACE
    )
    goal_m: Vector3 = parameter(
        (0.0, 0.0, 2.0),
        "Flown to like a message on `goal`, round still obstacles.",
        only_if=when("kind", "goal"),
        **_PLACE,
    )
    waypoints_m: tuple[float, ...] = parameter(
        (0.0, 0.0, 2.0, 4.0, 0.0, 2.0, 4.0, 4.0, 3.0, 0.0, 4.0, 3.0, 0.0, 0.0, 2.0),
        "x, y and z of each waypoint in turn. The vehicle stops at each.",
        most_items=3 * _MOST_WAYPOINTS,
        only_if=when("kind", "waypoints"),
        **_PLACE,
    )
    waypoint_yaws_rad: tuple[float, ...] = parameter(
        (),
        "A heading for each waypoint, or none to keep the first heading.",
        most_items=_MOST_WAYPOINTS,
        unit="rad",
        only_if=when("kind", "waypoints"),
    )
    waypoint_pause_s: float = parameter(
        0.0,
        "Wait at each waypoint.",
        unit="s",
        minimum=0.0,
        maximum=3600.0,
        only_if=when("kind", "waypoints"),
    )
    hover_time_s: float = parameter(
        5.0,
        "How long `hover` is scored. It goes on afterwards.",
        unit="s",
        above=0.0,
        maximum=1e5,
        only_if=_ENDS_IN_HOVER,
    )
    take_off_height_m: float = parameter(
        1.0,
        "Straight climb of a take-off. Without `flight_phase`, the ground is taken to be at z = 0.",
        unit="m",
        minimum=0.0,
        maximum=100.0,
    )
    max_depth_m: float = parameter(
        0.0,
        "How far below the place of take-off the ground may lie, as from a roof or down a slope.",
        unit="m",
        minimum=0.0,
        maximum=FARTHEST_M,
    )
    max_speed_m_s: float = parameter(
        3.0, "Top speed to goals, waypoints and along lines.", unit="m/s", minimum=0.05, maximum=50
    )
    max_climb_m_s: float = parameter(
        1.5, "Top rate of climb on those moves.", unit="m/s", minimum=0.05, maximum=20.0
    )
    max_descent_m_s: float = parameter(
        1.0, "Top rate of descent on those moves.", unit="m/s", minimum=0.05, maximum=20.0
    )
    max_acceleration_m_s2: float = parameter(
        3.0, "Top acceleration on those moves.", unit="m/s²", minimum=0.1, maximum=20.0
    )
    max_jerk_m_s3: float = parameter(
        24.0, "Top jerk on those moves.", unit="m/s³", minimum=0.5, maximum=200.0
    )
    max_yaw_rate_rad_s: float = parameter(
        0.8, "Top rate of turn on those moves.", unit="rad/s", minimum=0.05, maximum=10.0
    )
    landing_speed_m_s: float = parameter(
        0.5, "Rate of descent of a landing.", unit="m/s", minimum=0.05, maximum=3.0
    )

    def __post_init__(self) -> None:
        count, rest = divmod(len(self.waypoints_m), 3)
        if rest or (not count and self.kind == "waypoints"):
            raise InputError(
                f"waypoints_m needs x, y and z for each of one or more waypoints, "
                f"but has {len(self.waypoints_m)} numbers"
            )
        if len(self.waypoint_yaws_rad) not in (0, count):
            raise InputError(
                f"waypoint_yaws_rad has {len(self.waypoint_yaws_rad)} headings "
                f"for the {count} waypoints in waypoints_m"
            )
