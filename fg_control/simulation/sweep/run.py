"""Runs a sweep into a folder, beginning where an earlier run of it stopped."""

import contextlib
import logging
import shlex
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fg_control.errors import InputError
from fg_control.logs.output_folder import prepare_output_folder
from fg_control.logs.progress import progress_bar
from fg_control.logs.summary import as_json
from fg_control.simulation.sweep.cluster import fly_on_cluster
from fg_control.simulation.sweep.grid import Setting
from fg_control.simulation.sweep.job import code_digest
from fg_control.simulation.sweep.journal import JOURNAL, Journal
from fg_control.simulation.sweep.local import fly_locally
from fg_control.simulation.sweep.report import draw_report
from fg_control.simulation.sweep.results import Flight, ranking, worst_first, write_table

MOST_FLIGHTS = 100_000
_TABLE, _REPORT, _SUMMARY = "flights.csv", "report.png", "summary.json"
_WORST_SHOWN = 4
# The table is rewritten as flights come in, for at most this share of the time.
_TABLE_SHARE = 0.02

_logger = logging.getLogger(__name__)


def run_sweep(
    settings: Sequence[Setting],
    seeds: range,
    out: Path | None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    restarts: bool = False,
) -> dict[str, Any]:
    """The summary. Its `success` says that every flight was flown, however well."""
    if (count := len(settings) * len(seeds)) > MOST_FLIGHTS:
        raise InputError(f"that is {count} flights, over the limit of {MOST_FLIGHTS} for one sweep")
    scenario = settings[0].job.scenario
    outputs = [_TABLE, _REPORT, _SUMMARY, JOURNAL, *(setting.file for setting in settings)]
    folder = prepare_output_folder(out, f"{scenario.name}-sweep", outputs, scenario.files)
    identity = {
        "varied": repr([setting.values for setting in settings]),
        "settings": [setting.digest() for setting in settings],
        "code": code_digest(),
    }
    with (folder / JOURNAL).open("a+b") as stream:
        journal = Journal(stream, folder)
        journal.begin(identity, restarts, (folder / _TABLE).exists())
        # An earlier run's verdict must not pass for this one's.
        for name in (_REPORT, _SUMMARY):
            (folder / name).unlink(missing_ok=True)
        for setting in settings:
            setting.write(folder)
        resumed = count - _fly_the_rest(settings, seeds, folder, journal, workers, scheduler)
        flights = _flights(settings, seeds, journal)
        summary = _summary(flights, resumed, folder)
        try:
            draw_report(folder / _REPORT, flights, summary["ranking"], _WORST_SHOWN)
            summary["report"] = str(folder / _REPORT)
        except InputError as error:
            _logger.warning("%s was not drawn. %s", _REPORT, error)
        (folder / _SUMMARY).write_text(as_json(summary) + "\n", encoding="utf-8")
    return summary


def _fly_the_rest(
    settings: Sequence[Setting],
    seeds: range,
    folder: Path,
    journal: Journal,
    workers: int | None,
    scheduler: str | None,
) -> int:
    """Returns how many were left. Seed by seed, so that a part is fair to every setting."""
    flown = {key for key, outcome in journal.outcomes.items() if outcome.is_flown}
    left = [(each, seed) for seed in seeds for each in settings if (each.number, seed) not in flown]
    jobs = [replace(setting.job, seed=seed) for setting, seed in left]
    on_cluster = scheduler is not None and jobs
    finishing = fly_on_cluster(jobs, str(scheduler)) if on_cluster else fly_locally(jobs, workers)
    due_s = 0.0
    try:
        with contextlib.closing(finishing), progress_bar(f"{len(jobs)} flights", len(jobs)) as bar:
            for index, outcome in finishing:
                journal.add(left[index][0].number, left[index][1], outcome)
                bar.update()
                if (began_s := time.monotonic()) >= due_s:
                    write_table(folder / _TABLE, _flights(settings, seeds, journal))
                    due_s = began_s + (time.monotonic() - began_s) / _TABLE_SHARE
    except KeyboardInterrupt:
        _logger.warning("the finished flights are kept; the same command resumes the sweep")
        raise
    finally:
        write_table(folder / _TABLE, _flights(settings, seeds, journal))
    return len(jobs)


def _flights(settings: Sequence[Setting], seeds: range, journal: Journal) -> list[Flight]:
    return [
        Flight(setting, seed, outcome)
        for setting in settings
        for seed in seeds
        if (outcome := journal.outcomes.get((setting.number, seed))) is not None
    ]


def _summary(flights: Sequence[Flight], resumed: int, folder: Path) -> dict[str, Any]:
    unflown = [flight for flight in flights if not flight.outcome.is_flown]
    verdicts = [flight.verdict for flight in flights]
    summary: dict[str, Any] = {"success": not unflown}
    if unflown:
        summary["failure"] = (
            f"{len(unflown)} of {len(flights)} flights were {unflown[0].outcome.summary['failure']}"
        )
    return summary | {
        "scenario": flights[0].setting.job.scenario.name,
        "flights": len(flights),
        "resumed": resumed,
        "failed": verdicts.count("failed"),
        "rocked": verdicts.count("rocked"),
        "ranking": ranking(flights),
        "worst": [_described(flight, folder) for flight in worst_first(flights)[:_WORST_SHOWN]],
        "out": str(folder),
        "table": str(folder / _TABLE),
        "report": None,
    }


def _described(flight: Flight, folder: Path) -> dict[str, Any]:
    scenario = flight.setting.job.scenario
    path = str(folder / flight.setting.file)
    words = ["fg-control", "fly", f"./{path}" if path.startswith("-") else path]
    words += ["--seed", str(flight.seed)]
    words += ["--plant", scenario.plant] if scenario.plant != "builtin" else []
    words += ["--controller", scenario.controller] if scenario.controller != "mpc" else []
    return {
        "setting": flight.setting.number,
        "seed": flight.seed,
        "outcome": flight.outcome.summary.get("failure", flight.verdict),
        "tracking_rmse_m": flight.rmse_m,
        "command": shlex.join(words),
    }
