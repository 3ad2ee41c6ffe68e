"""`fg-control sweep`: fly a scenario over many seeds and parameter values."""

import argparse
from pathlib import Path
from typing import Any

from fg_control.errors import InputError
from fg_control.simulation.plants.parameters import PLANTS
from fg_control.simulation.scenarios.shipped import shipped_scenarios

_MOST_WORKERS = 1024
_LAST_SEED = 2**62


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"a YAML file, or {', '.join(shipped_scenarios())}")
    add("--seeds", metavar="N", type=int, required=True, help="flights for each setting")
    add("--first-seed", metavar="N", type=int, default=0, help="(default: 0)")
    add("--params", metavar="FILE", action="append", default=[], help="as for fly; may be repeated")
    add(
        "--vary",
        metavar="KEY=A,B,...",
        action="append",
        default=[],
        help="values of a parameter, lists in brackets; of several keys, every combination flies",
    )
    add("--plant", choices=PLANTS, default="builtin", help="(default: builtin)")
    add("--controller", choices=("mpc", "flatness"), default="mpc", help="(default: mpc)")
    place = parser.add_mutually_exclusive_group().add_argument
    place("--workers", metavar="N", type=int, help="local processes (default: one for each core)")
    place("--scheduler", metavar="ADDRESS", help="fly on a Dask cluster, as in tcp://HOST:8786")
    add(
        "--out",
        metavar="DIR",
        type=Path,
        help="folder for table and report, in which an unfinished sweep is resumed "
        "(default: fg_control_out/SCENARIO-sweep)",
    )
    add("--restart", action="store_true", help="discard the flights in that folder")


def run(args: argparse.Namespace) -> dict[str, Any]:
    from fg_control.simulation.sweep.grid import settings_of, variations_of
    from fg_control.simulation.sweep.run import MOST_FLIGHTS, run_sweep

    for flag, value, least, most in (
        ("--seeds", args.seeds, 1, MOST_FLIGHTS),
        ("--first-seed", args.first_seed, 0, _LAST_SEED),
        ("--workers", args.workers, 1, _MOST_WORKERS),
    ):
        if value is not None and not least <= value <= most:
            raise InputError(f"{flag} must be from {least} to {most}, not {value}")
    if args.scheduler is not None and not args.scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    variations = variations_of(args.vary)
    return run_sweep(
        settings_of(args.scenario, args.params, variations, args.plant, args.controller),
        range(args.first_seed, args.first_seed + args.seeds),
        args.out,
        workers=args.workers,
        scheduler=args.scheduler,
        restarts=args.restart,
    )
