"""One flight of a sweep, as it travels to a worker and back."""

import base64
import contextlib
import functools
import hashlib
import json
import tempfile
import threading
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fg_control.errors import InputError
from fg_control.logs.summary import as_json
from fg_control.parameters.values import file_parameters, flatten
from fg_control.records import NS_PER_S, Array
from fg_control.simulation.flight.lock_step import fly_in_lock_step
from fg_control.simulation.flight.record import FlightRecord
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.scenario import Scenario

# How often a flight is begun before it counts as the cause of its workers' deaths.
MOST_ATTEMPTS = 3
_TRACE_POINTS = 200
# Flights share compiled code and its buffers, and a Dask worker may run several threads.
_ONE_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    """A flight that could not be flown to a verdict has no trace."""

    summary: dict[str, Any]
    trace: str = ""

    @classmethod
    def unflown(cls, cause: str) -> "Outcome":
        return cls({"success": False, "failure": f"not flown: {cause}"})

    @property
    def is_flown(self) -> bool:
        return "duration_s" in self.summary

    def path(self) -> Array:
        """Rows of time in s, and the true and the wanted position in m."""
        return np.frombuffer(base64.b64decode(self.trace), "<f4").reshape(-1, 7)


@dataclass(frozen=True)
class Job:
    """It holds all that the flight reads, so a worker needs no file of the user's."""

    scenario: Scenario
    seed: int
    # The text of each factor module that is a file, by its path.
    sources: dict[str, bytes]
    code: str

    @classmethod
    def of(cls, scenario: Scenario) -> "Job":
        paths = {path for paths in _module_lists(scenario).values() for path in paths}
        try:
            sources = {path: Path(path).read_bytes() for path in paths if path.endswith(".py")}
        except OSError as error:
            raise InputError(f"factor_modules: {error.filename}: {error.strerror}") from error
        return cls(scenario, scenario.simulator.seed, sources, code_digest())


@functools.cache
def code_digest() -> str:
    """Tells one state of this package's source from another."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def run_job(job: Job) -> Outcome:
    """Raises only if this worker is unfit for any flight."""
    if job.code != code_digest():
        raise InputError("its fg_control differs from the one that began the sweep")
    try:
        with _ONE_AT_A_TIME, contextlib.ExitStack() as stack:
            scenario = _unpacked(job, stack)
            record = fly_in_lock_step(scenario, shows_progress=False)
            return Outcome(json.loads(as_json(summarize(scenario, record))), _trace(record))
    except InputError as error:
        return Outcome.unflown(str(error))
    except Exception as error:  # One flight's fault must not cost the others.
        last = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(last.filename).name}:{last.lineno}"
        return Outcome.unflown(f"{type(error).__name__}: {error} ({place})")


def _module_lists(scenario: Scenario) -> dict[tuple[str, str], tuple[str, ...]]:
    parts: dict[str, Any] = {"estimator": scenario.estimator, "mpc": scenario.mpc}
    return {
        (node, name): flatten(part)[name]
        for node, part in parts.items()
        for name in file_parameters(part.__class__)
    }


def _unpacked(job: Job, stack: contextlib.ExitStack) -> Scenario:
    copies = {}
    for path, source in job.sources.items():
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="fg_control-"))
        copy = Path(folder, Path(path).name)
        copy.write_bytes(source)
        copies[path] = str(copy)
    changes: dict[str, dict[str, Any]] = {"simulator": {"seed": job.seed}}
    for (node, name), paths in _module_lists(job.scenario).items():
        changes.setdefault(node, {})[name] = [copies.get(path, path) for path in paths]
    return job.scenario.updated(**changes)


def _trace(record: FlightRecord) -> str:
    truth, reference = record.truth, record.reference
    if not len(truth) or not len(reference):
        return ""
    stamps_ns = np.linspace(reference.stamps_ns[0], reference.stamps_ns[-1], _TRACE_POINTS)
    columns = [(stamps_ns - stamps_ns[0]) / NS_PER_S] + [
        np.interp(stamps_ns, series.stamps_ns, axis)
        for series in (truth, reference)
        for axis in series.positions_m.T
    ]
    return base64.b64encode(np.column_stack(columns).astype("<f4").tobytes()).decode()
