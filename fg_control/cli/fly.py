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
        choices=(*PLANTS, "px4", "gazebo"),
        default="builtin",
        help="the vehicle; px4 attaches to a PX4 SITL on this computer, and gazebo starts Gazebo "
        "and PX4 with an x500 (default: builtin)",
    )
    add("--controller", choices=("mpc", "flatness"), default="mpc", help="(default: mpc)")
    add(
        "--out",
        metavar="DIR",
        type=Path,
        help="folder for summary, report and trajectories (default: fg_control_out/SCENARIO)",
    )
    add = parser.add_argument_group("with --plant gazebo").add_argument
    add("--px4-dir", metavar="DIR", help="PX4's folder, once built (default: ~/PX4-Autopilot)")
    add("--link", choices=("mavlink", "dds"), help="(default: px4_bridge's link, which is mavlink)")
    add("--world", metavar="W", help="empty, obstacles or an SDF file (default: empty)")
    add("--gui", action="store_true", help="open Gazebo's window")


def run(args: argparse.Namespace) -> dict[str, Any]:
    from fg_control.cli.flight import flown

    options = {name: getattr(args, name) for name in ("seed", "plant", "controller", "ros", "out")}
    gazebo = {name: getattr(args, name) for name in ("px4_dir", "link", "world", "gui")}
    return flown(args.scenario, args.params, writes=True, gazebo=gazebo, **options).summary
