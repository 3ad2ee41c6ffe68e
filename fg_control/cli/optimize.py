"""`fg-control optimize`: solves a pose graph in a g2o file."""

import argparse
import time
from typing import Any

_LOSSES = {"huber": "Huber", "cauchy": "Cauchy", "geman_mcclure": "GemanMcClure"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "graph", metavar="GRAPH.g2o", help="a 2-D or 3-D pose graph: g2o, TORO or GTSAM"
    )
    parser.add_argument("--out", metavar="FILE", help="write the solved graph here")
    parser.add_argument(
        "--method",
        choices=("levenberg_marquardt", "dogleg", "gauss_newton"),
        default="levenberg_marquardt",
        help="how steps are chosen (default: %(default)s)",
    )
    parser.add_argument("--loss", choices=_LOSSES, help="a robust loss for the loop closures")
    parser.add_argument(
        "--loss-scale",
        type=float,
        metavar="SIGMAS",
        help="the error at which that loss flattens (default: 1)",
    )
    parser.add_argument(
        "--max-iterations", type=int, default=200, metavar="N", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--keep-start",
        action="store_true",
        help="start from the file's values even if a chordal initialization costs less",
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    import fg_control as fg

    if args.loss_scale is not None and not args.loss:
        raise fg.InputError("--loss-scale needs --loss")
    scale = 1.0 if args.loss_scale is None else args.loss_scale
    loss = getattr(fg, _LOSSES[args.loss])(scale) if args.loss else None
    graph = fg.read_g2o(args.graph, loop_loss=loss)
    initial_cost = graph.cost()
    started_s = time.perf_counter()
    initialized = not args.keep_start and fg.initialize_poses(graph)
    result = graph.optimize(method=args.method, max_iterations=args.max_iterations)
    time_s = time.perf_counter() - started_s
    if args.out:
        fg.write_g2o(graph, args.out)
    return {
        "success": result.converged,
        "message": result.message,
        "vertices": len(graph.variable_ids()),
        "edges": len(graph.factor_ids()),
        "start": "chordal" if initialized else "file",
        "initial_cost": initial_cost,
        "final_cost": result.final_cost,
        "iterations": result.iterations,
        "time_s": time_s,
    }
