"""`fg-control replay`: run the estimator over a recorded log and report on it."""

import argparse
from pathlib import Path
from typing import Any

from fg_control.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add(name: str, metavar: str, purpose: str, **more: Any) -> None:
        parser.add_argument(name, metavar=metavar, type=Path, help=purpose, **more)

    add(
        "log",
        "LOG",
        "a ROS 2 bag (folder, .mcap or .db3), a ROS 1 bag, a PX4 ULog or PlotJuggler's CSV",
        nargs="?",
    )
    add("--imu", "FILE", "instead of LOG: a CSV file of time, rates and specific force")
    add("--odometry", "FILE", "with --imu: a TUM or CSV file of poses, positions or fixes")
    add(
        "--params",
        "FILE",
        "ROS parameter YAML, or a shipped configuration such as euroc; of several, later ones win",
        action="append",
        default=[],
    )
    add("--truth", "FILE", "poses to measure the error against: TUM, CSV, a ULog or a bag")
    add(
        "--out",
        "DIR",
        "folder for summary, report and trajectories (default: fg_control_out/replay_NAME)",
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    given = (args.log is not None, args.imu is not None, args.odometry is not None)
    if given not in ((True, False, False), (False, True, True)):
        raise InputError("give either LOG, or both --imu FILE and --odometry FILE")

    from fg_control.logs.replay.inputs import open_inputs
    from fg_control.logs.replay.outputs import replay_into
    from fg_control.logs.replay.run import Replay

    paths = [args.log] if args.log else [args.imu, args.odometry]
    # As `fg_control.replay`, but with no trajectory kept in memory.
    return replay_into(args.out, Replay(open_inputs(paths, args.params, args.truth)))
