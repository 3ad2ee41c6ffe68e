"""`fg-control tune`: find parameters from a recorded log."""

import argparse
from pathlib import Path
from typing import Any

from fg_control.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add(name: str, metavar: str, purpose: str, **more: Any) -> None:
        parser.add_argument(name, metavar=metavar, type=Path, help=purpose, **more)

    add("log", "LOG", "the PX4 ULog of a flight, in any mode", nargs="?")
    add("--imu", "FILE", "instead of LOG, as for replay; it holds nothing of the vehicle")
    add("--odometry", "FILE", "with --imu, as for replay")
    add(
        "--params",
        "FILE",
        "the values so far, to compare with: ROS parameter YAML, or a shipped configuration",
        action="append",
        default=[],
    )
    add("--out", "DIR", "folder for params.yaml and the report (default: fg_control_out/tune_NAME)")


def run(args: argparse.Namespace) -> dict[str, Any]:
    paths = [path for path in (args.log, args.imu, args.odometry) if path is not None]
    if len(paths) != (1 if args.log else 2):
        raise InputError("give either LOG, or both --imu FILE and --odometry FILE")

    from fg_control.logs.tune.run import tune_into

    return tune_into(args.out, paths, args.params)
