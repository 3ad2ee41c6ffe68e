"""Parses the command line, runs one subcommand and reports how it ended."""

import argparse
import contextlib
import ctypes
import importlib
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence

from fg_control.cli.version import VERSION
from fg_control.core.threads import default_to_one_blas_thread
from fg_control.errors import InputError, SolveError
from fg_control.logs.summary import as_json, as_text

# Each is a module of this package with `add_arguments(parser)` and `run(args) -> summary`.
COMMANDS: dict[str, str] = {
    "optimize": "solve a pose graph in a g2o file",
    "fly": "fly a scenario in simulation and report on it",
    "sweep": "fly a scenario over many seeds and parameter values, and rank them",
    "replay": "run the estimator over a recorded log and report on it",
    "tune": "find the vehicle's parameters from the log of a flight",
    "compile": "fill the cache of compiled code ahead of a flight",
}

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 128 + signal.SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    """Run `fg-control` and return its exit code."""
    default_to_one_blas_thread()
    logging.basicConfig(format="fg-control: %(message)s")
    # Unwind as for Ctrl-C, so that the nodes of a flight are not left running.
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        args = _parser().parse_args(argv)
        with _stdout_to_stderr() if args.json else contextlib.nullcontext():
            summary = args.run_command(args)
        print(as_json(summary) if args.json else as_text(summary), flush=True)
    except KeyboardInterrupt:
        return _report("interrupted", _INTERRUPTED)
    except InputError as error:
        return _report(f"error: {error}", _BAD_INPUT)
    except SolveError as error:
        return _report(f"error: {error}", _FAILED)
    except OSError as error:
        if isinstance(error, BrokenPipeError):  # Or Python complains again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        subject = f"{error.filename}: " if error.filename else ""
        return _report(f"error: {subject}{error.strerror or error}", _BAD_INPUT)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    return 0 if summary.get("success", True) else _FAILED


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: a flag added later would break the scripts that relied on one.
    parser = argparse.ArgumentParser(
        prog="fg-control",
        description="Factor-graph state estimation and model-predictive control.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fg-control {VERSION}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        module = importlib.import_module(f"fg_control.cli.{name}")
        command = subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument(
            "--json", action="store_true", help="print the summary as one JSON object"
        )
        command.set_defaults(run_command=module.run)
    return parser


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Redirects the descriptor too, which C libraries and child processes write to."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(original, 1)
        os.close(original)


def _report(message: str, exit_code: int) -> int:
    print(f"fg-control: {message}", file=sys.stderr)
    return exit_code
