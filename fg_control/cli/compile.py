"""`fg-control compile`: fill the cache of compiled code ahead of a flight."""

import argparse
import time
from pathlib import Path
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--params",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="the ROS parameter YAML of the flight; of several, later ones win",
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    from fg_control.control.controller import HostedController
    from fg_control.control.parameters import MpcParameters
    from fg_control.control.planning.planner import warm_up
    from fg_control.core.codegen.library import cache_directory
    from fg_control.core.linear.native import frontal_library
    from fg_control.estimation.estimator import Estimator
    from fg_control.estimation.parameters import EstimatorParameters
    from fg_control.parameters.files import load

    began_s = time.monotonic()
    estimator = load(EstimatorParameters, "estimator", *args.params)
    mpc = load(MpcParameters, "mpc", *args.params)
    if frontal_library() is None:
        return {"success": False, "failure": "there is no working C compiler"}
    Estimator(estimator)
    HostedController(mpc)
    if mpc.planner.enabled:
        warm_up()
    return {"success": True, "cache": str(cache_directory()), "time_s": time.monotonic() - began_s}
