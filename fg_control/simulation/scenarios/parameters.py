"""The `scenario` section of a scenario file."""

from dataclasses import dataclass

from fg_control.parameters.declaration import parameter, when


@dataclass(frozen=True)
class ScenarioParameters:
    """How a flight is run and judged."""

    description: str = parameter("", "One line for the report.")
    duration_s: float = parameter(
        0.0,
        "Length of the flight from the first command; 0 ends it after the reference.",
        unit="s",
        minimum=0.0,
        maximum=36_000.0,
    )
    true_state: bool = parameter(False, "Give the controller the true state, not the estimate.")
    tell: str = parameter(
        "nothing",
        "What the mpc is told of the built-in vehicle, in place of its own `vehicle` keys.",
        choices=("nothing", "hover_thrust", "truth"),
    )
    hover_error: float = parameter(
        0.0,
        "With `tell: hover_thrust`, the share by which it is told too much on even seeds, and too "
        "little on odd ones.",
        minimum=-0.9,
        maximum=0.9,
        only_if=when("tell", "hover_thrust"),
    )
    preset_vehicle: bool = parameter(
        True,
        "With the plants gazebo, px4 and rotorpy, the mpc's `vehicle` keys start from values that "
        "fit that vehicle. If false, the mpc has only its defaults and what you give it.",
    )
    max_error_m: float = parameter(
        3.0, "The flight fails if it strays further from the pattern.", unit="m", above=0.0
    )
    goal_tolerance_m: float = parameter(
        0.0,
        "The flight fails if it ends further from the reference; 0 accepts any end.",
        unit="m",
        minimum=0.0,
    )
