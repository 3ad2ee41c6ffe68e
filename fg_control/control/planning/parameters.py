"""Parameters of the planner, which the `mpc` node mounts as `planner.*`."""

from dataclasses import dataclass

from fg_control.parameters.declaration import parameter
from fg_control.parameters.shapes import FARTHEST_M


@dataclass(frozen=True)
class PlannerParameters:
    """When still obstacles block the straight way to a goal, a way round them is planned."""

    enabled: bool = parameter(
        True,
        "Plan. Without it, barriers alone avoid, and no worker process runs.",
        read_only=True,
        enables_group=True,
    )
    margin_m: float = parameter(
        0.15,
        "Kept free beyond barrier.margin_m, unless no way is that wide.",
        unit="m",
        minimum=0.0,
        maximum=10.0,
    )
    floor_m: float = parameter(
        0.5,
        "Lowest height of a way round, unless both its ends are lower.",
        unit="m",
        minimum=-FARTHEST_M,
        maximum=FARTHEST_M,
    )
    lead_time_s: float = parameter(
        0.5,
        "A plan starts this long after it is asked for. In lock step, planning takes just that.",
        unit="s",
        minimum=0.05,
        maximum=10.0,
    )
