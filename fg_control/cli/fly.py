"""`fg-control fly`: fly a scenario and report on it."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fg_control.errors import InputError
from fg_control.simulation.plants.parameters import PLANTS
from fg_control.simulation.scenarios.shipped import shipped_scenarios

if TYPE_CHECKING:
    from fg_control.simulation.flight.record import FlightRecord
    from fg_control.simulation.scenarios.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"a YAML file, or {', '.join(shipped_scenarios())}")
    add(
        "--params",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="ROS parameter YAML that lies over the scenario; of several, later ones win",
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
    from fg_control.simulation.flight.outputs import prepare_folder, write_outputs
    from fg_control.simulation.flight.scoring import summarize
    from fg_control.simulation.scenarios.loader import load_scenario

    scenario = load_scenario(
        args.scenario, args.params, seed=args.seed, plant=args.plant, controller=args.controller
    )
    if scenario.settings.true_state and (args.ros or args.plant == "px4"):
        raise InputError("scenario.true_state works only in lock step, without --ros or PX4")
    if args.plant == "px4" and (scenario.simulator.obstacles or scenario.simulator.clutter.count):
        raise InputError(
            "the simulator's obstacles do not exist with --plant px4; list them under mpc instead"
        )
    scenario.duration_s()  # Refuses a flight without an end before anything is started.
    folder = prepare_folder(scenario, args.out)
    record = _fly(scenario, args.ros)
    return write_outputs(folder, scenario, record, summarize(scenario, record))


def _fly(scenario: Scenario, with_ros: bool) -> FlightRecord:
    if scenario.plant == "px4":
        from fg_control.nodes.flight.px4_flight import fly_with_px4

        return fly_with_px4(scenario)
    if with_ros:
        from fg_control.nodes.flight.ros_flight import fly_with_ros

        return fly_with_ros(scenario)
    from fg_control.simulation.flight.lock_step import fly_in_lock_step

    return fly_in_lock_step(scenario)
