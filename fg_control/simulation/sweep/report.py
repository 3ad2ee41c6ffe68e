"""Draws a sweep: the settings in order of merit, where flights went wrong, and the worst ones."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fg_control.core.optional import require
from fg_control.logs.charts import BLUE, GREY, INK, ORANGE, RED, STYLE, length_text, literal
from fg_control.records import NS_PER_S, Array, Command, VehicleState
from fg_control.simulation.flight.clearance import Surroundings
from fg_control.simulation.flight.record import FlightRecord, Recorder
from fg_control.simulation.flight.report_obstacles import draw_fence, draw_obstacles
from fg_control.simulation.sweep.results import Flight, as_words, worst_first

_MOST_SETTINGS = 12
_MARKS: dict[str, dict[str, Any]] = {
    "passed": {"color": BLUE, "marker": "o", "s": 14, "alpha": 0.6, "linewidths": 0},
    "rocked": {"color": ORANGE, "marker": "^", "s": 26, "linewidths": 0},
    "failed": {"color": RED, "marker": "x", "s": 26},
}


def draw_report(
    path: Path, flights: Sequence[Flight], ranked: Sequence[dict[str, Any]], worst_count: int
) -> None:
    """Raises `InputError` if Matplotlib is missing."""
    with require("matplotlib.style").context(["default", STYLE]):
        figure = require("matplotlib.figure").Figure(figsize=(13.0, 9.0), dpi=120)
        _draw_heading(figure, flights, ranked)
        top = figure.add_gridspec(
            1, 2, left=0.17, right=0.985, top=0.86, bottom=0.55, width_ratios=(3, 2), wspace=0.62
        )
        _draw_ranking(figure.add_subplot(top[0]), flights, ranked)
        _draw_spread(figure.add_subplot(top[1]), flights)
        bottom = figure.add_gridspec(
            2, worst_count, left=0.065, right=0.985, top=0.39, bottom=0.055, hspace=0.4, wspace=0.3,
            height_ratios=(2, 1),
        )  # fmt: skip
        figure.text(0.05, 0.47, "The worst flights, against the dashed reference", weight="bold")
        for column, flight in enumerate(worst_first(flights)[:worst_count]):
            plan, side = (figure.add_subplot(bottom[row, column]) for row in (0, 1))
            _draw_flight(plan, side, flight)
        figure.savefig(path)


def _short(text: str, width: int) -> str:
    text = " ".join(text.split())
    return literal(text if len(text) <= width else f"{text[: width - 1]}…")


def _draw_heading(figure: Any, flights: Sequence[Flight], ranked: Sequence[dict[str, Any]]) -> None:
    setting, verdicts = flights[0].setting, [flight.verdict for flight in flights]
    scenario, seeds = setting.job.scenario, f"seeds {flights[0].seed} to {flights[-1].seed}"
    figure.text(0.05, 0.955, _short(f"Sweep of {scenario.name}", 44), size=17, weight="bold")
    line = f"{len(flights)} flights, {seeds}; {scenario.controller} on the {scenario.plant} plant"
    figure.text(0.05, 0.93, line, color=GREY)
    if setting.values:
        line = f"{len(ranked)} settings of {'; '.join(setting.values)}"
        figure.text(0.05, 0.908, _short(line, 150), color=GREY)
    for x, (verdict, mark) in zip((0.72, 0.82, 0.92), _MARKS.items(), strict=True):
        figure.text(x, 0.955, str(verdicts.count(verdict)), size=17, color=mark["color"])
        figure.text(x, 0.93, verdict, color=GREY)


def _scatter(axes: Any, flights: Sequence[Flight], points: Sequence[tuple[float, float]]) -> None:
    for verdict, mark in _MARKS.items():
        own = [at for at, each in zip(points, flights, strict=True) if each.verdict == verdict]
        if own:
            axes.scatter(*np.transpose(own), label=verdict, **mark)


def _errors_m(flights: Sequence[Flight]) -> list[float]:
    """A flight that ended before it had an error is drawn beyond all others."""
    beyond_m = 2.0 * max((flight.rmse_m or 0.0 for flight in flights), default=0.0) or 1.0
    return [flight.rmse_m or beyond_m for flight in flights]


def _error_label(flights: Sequence[Flight]) -> str:
    unscored = sum(flight.rmse_m is None for flight in flights)
    return "tracking RMSE (m)" + (f"; the {unscored} outermost had none" if unscored else "")


def _scale(axis: Any, set_scale: Any, values: Sequence[float]) -> None:
    """Logarithmic where the values lie far apart, with plain numbers."""
    if min(values) > 0.0 and max(values) > 5.0 * min(values):
        ticker = require("matplotlib.ticker")
        set_scale("log")
        steps = (1.0, 2.0, 5.0) if max(values) < 100.0 * min(values) else (1.0,)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        axis.set_minor_formatter(ticker.NullFormatter())


def _draw_ranking(axes: Any, flights: Sequence[Flight], ranked: Sequence[dict[str, Any]]) -> None:
    shown = ranked[:_MOST_SETTINGS]
    rows = {figures["setting"]: row for row, figures in enumerate(shown)}
    own = [flight for flight in flights if flight.setting.number in rows]
    errors_m = _errors_m(own)
    # The golden ratio spreads any run of seeds evenly across its row.
    heights = [rows[each.setting.number] + 0.5 * (each.seed * 0.618 % 1.0 - 0.5) for each in own]
    _scatter(axes, own, list(zip(errors_m, heights, strict=True)))
    _scale(axes.xaxis, axes.set_xscale, errors_m)
    labels = [
        _short(f"{it['setting']}: {'; '.join(map(as_words, it['values'].values()))}", 30)
        if "values" in it
        else "as given"
        for it in shown
    ]
    axes.set_yticks(range(len(shown)), labels, color=INK)
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel=_error_label(own))
    axes.grid(axis="y", visible=False)
    part = f": {len(shown)} of {len(ranked)}" if len(shown) < len(ranked) else ""
    axes.set_title(f"Settings, best first{part}")
    columns = {"failed": 1.08, "rocked": 1.19, "mean": 1.33}
    for name, x in columns.items():
        axes.text(x, 1.02, name, transform=axes.transAxes, ha="right", color=GREY)
    for row, figures in enumerate(shown):
        cells = (figures["failed"], figures["rocked"], length_text(figures["mean_rmse_m"]))
        for x, cell in zip(columns.values(), cells, strict=True):
            axes.text(x, row, cell, transform=axes.get_yaxis_transform(), ha="right", va="center")


def _draw_spread(axes: Any, flights: Sequence[Flight]) -> None:
    """Over what was drawn at random, or else over the seeds."""
    drawn = [
        flight
        for flight in flights
        if flight.setting.job.scenario.simulator.model == "random" and flight.outcome.is_flown
    ]
    if drawn:
        vehicles = [flight.outcome.summary["true_vehicle"] for flight in drawn]
        xs = [vehicle["mass_kg"] for vehicle in vehicles]
        ys = [1e3 * (vehicle["rate_delay_s"] + vehicle["rate_lag_s"]) for vehicle in vehicles]
        axes.set(title="Vehicles", xlabel="mass (kg)", ylabel="delay and lag of the roll rate (ms)")
        _scale(axes.xaxis, axes.set_xscale, xs)
    else:
        xs, ys = [flight.seed for flight in flights], _errors_m(flights)
        axes.set(title="Seeds", xlabel="seed", ylabel=_error_label(flights))
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    _scatter(axes, drawn or flights, list(zip(xs, ys, strict=True)))
    _scale(axes.yaxis, axes.set_yscale, ys)
    axes.legend(
        loc="lower right", bbox_to_anchor=(1.02, 0.98), ncol=3, frameon=False, handletextpad=0.0,
        columnspacing=0.6,
    )  # fmt: skip


def _draw_flight(plan: Any, side: Any, flight: Flight) -> None:
    summary, colour = flight.outcome.summary, _MARKS[flight.verdict]["color"]
    words = f"{flight.verdict}, {length_text(flight.rmse_m)} RMSE"
    if summary.get("min_clearance_m") is not None:
        words += f", clear by {length_text(summary['min_clearance_m'])}"
    lines = textwrap.wrap(summary.get("failure", words), 36, max_lines=2, placeholder=" …")
    heading = [f"Setting {flight.setting.number}, seed {flight.seed}", *lines]
    plan.set_title(literal("\n".join(heading)), size=9, weight="normal")
    if not len(path := flight.outcome.path()):
        plan.set_axis_off()
        side.set_axis_off()
        return
    scenario = flight.setting.job.scenario.updated(simulator={"seed": flight.seed})
    draw_obstacles(plan, Surroundings.of(scenario, _record_of(path)))
    draw_fence(plan, scenario.mpc.geofence)
    times_s, x, y, z, wanted_x, wanted_y, wanted_z = path.T
    for axes, flown, wanted in (
        (plan, (x, y), (wanted_x, wanted_y)),
        (side, (times_s, z), (times_s, wanted_z)),
    ):
        axes.plot(*flown, color=colour)
        axes.plot(*wanted, color=GREY, linestyle="--", linewidth=0.8)
    plan.plot(x[-1], y[-1], color=colour, marker=".")
    plan.set_aspect("equal", adjustable="datalim")
    plan.set(xlabel="x (m)", ylabel="y (m)")
    side.set(xlabel="time (s)", ylabel="height (m)")


def _record_of(path: Array) -> FlightRecord:
    """Enough of one to place the obstacles, which move from the first command on."""
    recorder, still, level = Recorder(), np.zeros(3), np.array([0.0, 0.0, 0.0, 1.0])
    recorder.add_command(Command(0, still, 0.0))
    for row in path.astype(float):
        recorder.add_truth(VehicleState(round(row[0] * NS_PER_S), row[1:4], level, still, still))
    return recorder.finish()
