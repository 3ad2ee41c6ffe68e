"""What the planner is asked, and what it answers."""

from typing import NamedTuple

from fg_control.control.planning.space import Fence
from fg_control.records import Array


class Task(NamedTuple):
    """`start` has rows of position, velocity, acceleration and jerk. All is in the world frame."""

    start: Array
    goal_m: Array
    obstacles: Array  # rows of OBSTACLE coordinates
    fence: Fence
    floor_m: float
    # From the vehicle's centre to any surface: what is needed, and what is preferred.
    least_room_m: float
    wanted_room_m: float
    speed_m_s: float
    climb_m_s: float
    descent_m_s: float
    acceleration_m_s2: float
    # With knots no closer than this, the limit on acceleration also keeps the one on jerk.
    knot_spacing_s: float


class Plan(NamedTuple):
    """A spline that ends at rest: at the goal, at the boundary before it, or partway."""

    control_points_m: Array
    knot_spacing_s: float


# A plan, or why there is none.
Answer = Plan | str
