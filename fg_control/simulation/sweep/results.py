"""The flights of a sweep as a table, and the settings and flights in order of merit."""

import csv
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fg_control.simulation.sweep.grid import Setting
from fg_control.simulation.sweep.job import Outcome

# A spreadsheet would run a cell that begins so.
_FORMULA_STARTS = ("=", "+", "-", "@")


class Flight(NamedTuple):
    setting: Setting
    seed: int
    outcome: Outcome

    @property
    def verdict(self) -> str:
        summary = self.outcome.summary
        return "failed" if not summary["success"] else "rocked" if summary["rocked"] else "passed"

    @property
    def rmse_m(self) -> float | None:
        return self.outcome.summary.get("tracking_rmse_m")


def write_table(path: Path, flights: Sequence[Flight]) -> None:
    """Replaces the file whole, so that a reader never sees half of it."""
    rows = [_row(flight) for flight in flights]
    leading = ["setting", "seed", *(flights[0].setting.values if flights else ())]
    # The longest rows first, so that keys which a failed flight lacks keep their places.
    names = (name for row in sorted(rows, key=len, reverse=True) for name in row)
    columns = list(dict.fromkeys([*leading, "success", "failure", *names]))
    partial = path.with_name(f".{path.name}")
    with partial.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    partial.replace(path)


def ranking(flights: Sequence[Flight]) -> list[dict[str, Any]]:
    """Figures for each setting: fewest failures first, then least rocking, then least error."""
    by_setting: dict[int, list[Flight]] = {}
    for flight in flights:
        by_setting.setdefault(flight.setting.number, []).append(flight)
    ranked = [_figures(own) for own in by_setting.values()]
    return sorted(ranked, key=lambda it: (it["failed"], it["rocked"], _or_inf(it["mean_rmse_m"])))


def worst_first(flights: Sequence[Flight]) -> list[Flight]:
    """Failures, then those that rocked; each by nearness to an obstacle, then by error."""

    def badness(flight: Flight) -> tuple[int, float, float]:
        order = ("failed", "rocked", "passed").index(flight.verdict)
        clearance_m = flight.outcome.summary.get("min_clearance_m")
        return order, _or_inf(clearance_m), -_or_inf(flight.rmse_m)

    return sorted(flights, key=badness)


def as_words(value: Any) -> str:
    """A varied value, as it would be typed."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _figures(flights: list[Flight]) -> dict[str, Any]:
    verdicts, setting = [flight.verdict for flight in flights], flights[0].setting
    errors_m = [each.rmse_m for each in flights if each.verdict != "failed" and each.rmse_m]
    figures = {
        "setting": setting.number,
        **({"values": setting.values} if setting.values else {}),
        "failed": verdicts.count("failed"),
        "rocked": verdicts.count("rocked"),
        "mean_rmse_m": float(np.mean(errors_m)) if errors_m else None,
        "worst_rmse_m": max(errors_m, default=None),
    }
    clearances_m = [each.outcome.summary.get("min_clearance_m") for each in flights]
    if known_m := [each for each in clearances_m if each is not None]:
        figures["min_clearance_m"] = min(known_m)
    return figures


def _or_inf(value: float | None) -> float:
    return math.inf if value is None else value


def _row(flight: Flight) -> dict[str, Any]:
    own = {"setting": flight.setting.number, "seed": flight.seed, **flight.setting.values}
    return dict(_flat(flight.outcome.summary, "")) | own | {"scenario_file": flight.setting.file}


def _flat(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        elif value is not None or not name.endswith("_ms"):  # A timing has columns of its own.
            yield prefix + name, value


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return as_words(value)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
