"""Parameters of the flight monitor, which the `mpc` node mounts."""

from dataclasses import dataclass

from fg_control.parameters.declaration import parameter


@dataclass(frozen=True)
class MonitorParameters:
    """A symptom warns at its threshold, and leads further the worse and longer it is."""

    last_step: str = parameter(
        "hand_over",
        "The furthest that the monitor goes by itself.",
        choices=("warn", "slow_down", "hold", "land", "hand_over"),
    )
    tracking_error_m: float = parameter(
        1.0,
        "Threshold of the distance from the reference, where no obstacle is the cause.",
        unit="m",
        minimum=0.1,
        maximum=1000.0,
    )
    oscillation_rad_s: float = parameter(
        0.6,
        "Threshold of the root-mean-square swing of a body rate.",
        unit="rad/s",
        minimum=0.05,
        maximum=100.0,
    )
