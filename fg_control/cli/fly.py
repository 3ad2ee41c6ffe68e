"""`fg-control fly`: fly a scenario and report on it."""

import argparse
from pathlib import Path
from typing import Any

from fg_control.simulation.plants.parameters import PLANTS
from fg_control.simulation.scenarios.shipped import shipped_scenarios


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"a YAML file, or {', '.join(shipped_scenarios())}")
    add(
        "--params",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="ROS parameter YAML, or a shipped configuration, over the scenario; later ones win",
    )
    add("--seed", metavar="N", type=int, help="seed of the simulator's noise")
    add("--ros", action="store_true", help="fly the real ROS 2 nodes instead of in lock step")
    add(
        "--plant",
        choices=(*PLANTS, "px4"),
        default="builtin",
        help="the vehicle; px4 attaches to a PX4 SITL on this computer (default: builtin)",
    )
    add("--controller", choices=("mpc", "flatness"), default="mpc", help="(default: mpc)")
    add(
        "--out",
        metavar="DIR",
        type=Path,
        help="folder for summary, report and trajectories (default: fg_control_out/SCENARIO)",
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    from fg_control.cli.flight import flown

    options = {name: getattr(args, name) for name in ("seed", "plant", "controller", "ros", "out")}
    return flown(args.scenario, args.params, writes=True, **options).summary
