"""Draws a flight: path, errors, commands and solve times."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from fg_control.core.optional import require
from fg_control.logs.charts import BLUE, GREEN, GREY, INK, ORANGE, RED, STYLE, length_text, literal
from fg_control.records import NS_PER_S, Array
from fg_control.simulation.flight.clearance import Clearances
from fg_control.simulation.flight.record import FlightRecord, Series
from fg_control.simulation.flight.report_obstacles import (
    draw_fence,
    draw_floor_and_ceiling,
    draw_obstacles,
)
from fg_control.simulation.flight.scoring import Errors
from fg_control.simulation.scenarios.scenario import Scenario

_MOST_PATH_SEGMENTS = 6000


def draw_report(
    path: Path, scenario: Scenario, record: FlightRecord, summary: dict[str, Any]
) -> None:
    """Raises `InputError` if Matplotlib is missing."""
    with require("matplotlib.style").context(["default", STYLE]):
        figure = require("matplotlib.figure").Figure(figsize=(13.0, 7.6), dpi=120)
        clearances = Clearances.of(scenario, record)
        rows = 5 if clearances.figures() else 4
        grid = figure.add_gridspec(
            rows, 2, left=0.05, right=0.985, top=0.85, bottom=0.065, wspace=0.14, hspace=rows / 8
        )
        _draw_heading(figure, scenario, summary)
        plan = figure.add_subplot(grid[:-1, 0])
        draw_obstacles(plan, clearances.surroundings)
        draw_fence(plan, scenario.mpc.geofence)
        _draw_path(figure, plan, record)
        charts = _Charts(figure, record)
        draw_floor_and_ceiling(charts.draw_height(grid[-1, 0]), scenario.mpc.geofence)
        charts.draw_errors(grid[0, 1])
        if clearances.figures():
            charts.draw_clearances(grid[1, 1], clearances)
        charts.draw_commands(grid[-3, 1], grid[-2, 1])
        charts.draw_solve_times(grid[-1, 1])
        figure.savefig(path)


def _draw_heading(figure: Any, scenario: Scenario, summary: dict[str, Any]) -> None:
    def write(x: float, y: float, text: str, **style: Any) -> None:
        figure.text(x, y, literal(text), **style)

    write(0.05, 0.95, scenario.name[:36], size=17, weight="bold")
    line = summary.get("failure") or scenario.settings.description
    colour = GREY if summary["success"] else RED
    line = line if summary["success"] else f"Failed: {line}"
    write(0.05, 0.921, textwrap.shorten(line, 85, placeholder=" ..."), color=colour)
    state = "true state" if scenario.settings.true_state else "own estimate"
    setup = f"{scenario.controller} on {state}, {scenario.plant} plant, seed {summary['seed']}"
    write(0.05, 0.897, setup, color=GREY)

    figures = {
        "tracking RMSE": length_text(summary["tracking_rmse_m"]),
        "estimate RMSE": length_text(summary["estimate_rmse_m"]),
        "median control step": _median(summary["mpc_solve_ms"]),
        "median window update": _median(summary["window_solve_ms"]),
    }
    if summary["tracking_rmse_m"] is None and summary["estimated_tracking_rmse_m"] is not None:
        # PX4 gives no truth, so the estimate stands in for it.
        figures["tracking RMSE"] = length_text(summary["estimated_tracking_rmse_m"])
    if room_m := [summary[k] for k in ("min_clearance_m", "min_fence_clearance_m") if k in summary]:
        # A detour is no tracking error.
        del figures["tracking RMSE"]
        figures = {"least clearance": length_text(min(room_m))} | figures
    for x, (label, value) in zip((0.548, 0.648, 0.748, 0.868), figures.items(), strict=True):
        write(x, 0.945, value, size=15, weight="bold", color=BLUE)
        write(x, 0.921, label, color=GREY)


def _median(timing_ms: dict[str, float] | None) -> str:
    return "–" if timing_ms is None else f"{timing_ms['median']:.2f} ms"


def _legend(axes: Any) -> None:
    """On the title's line, where it hides no data."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1.0, 1.0),
        ncol=4,
        frameon=False,
        borderaxespad=0.0,
        borderpad=0.2,
        handlelength=1.6,
        columnspacing=1.2,
        markerscale=4.0,
    )


def _draw_path(figure: Any, axes: Any, record: FlightRecord) -> None:
    flown = record.truth if len(record.truth) else record.estimate
    stride = 1 + len(flown) // _MOST_PATH_SEGMENTS
    points = flown.positions_m[::stride, :2]
    speeds = np.linalg.norm(flown.velocities_m_s[::stride], axis=1)[1:]
    # The fastest pass lies on top, so that the laps are not hidden under the exit.
    order = np.argsort(speeds)
    segments = np.stack([points[:-1], points[1:]], axis=1)[order]
    lines = require("matplotlib.collections").LineCollection(
        segments, cmap="viridis", lw=4.0, capstyle="round"
    )
    lines.set_array(speeds[order])
    lines.set_clim(0.0, float(np.max(speeds[np.isfinite(speeds)], initial=0.1)))
    axes.add_collection(lines)
    wanted = record.reference.positions_m
    axes.plot(wanted[:, 0], wanted[:, 1], color=RED, lw=0.8, label="reference")
    axes.plot(*points[:1].T, "o", color=INK, markerfacecolor="white", markersize=7)
    axes.set_aspect("equal", adjustable="datalim")
    name = "True" if len(record.truth) else "Estimated"
    axes.set(title=f"{name} path from above", ylabel="y, north (m)")
    axes.set_xlabel("x, east (m)", labelpad=1.0)
    axes.margins(0.06, 0.17)
    _legend(axes)
    scale = figure.colorbar(
        lines, cax=axes.inset_axes([0.35, 0.055, 0.3, 0.016]), orientation="horizontal"
    )
    scale.ax.set_title("speed (m/s)", size=9, weight="normal", color=GREY, loc="center", pad=3)
    scale.outline.set_visible(False)


class _Charts:
    """The panels against time, with the scored part shaded."""

    def __init__(self, figure: Any, record: FlightRecord) -> None:
        self._figure, self._record = figure, record
        tracks = [track for track in (record.truth, record.estimate) if len(track)]
        self._first_ns = min((int(track.stamps_ns[0]) for track in tracks), default=0)
        self._span_s = max((self._seconds(track)[-1] for track in tracks), default=0.0) or 1.0

    def draw_height(self, cell: Any) -> Any:
        record = self._record
        axes = self._panel(cell, "Height", "m")
        flown = record.truth if len(record.truth) else record.estimate
        axes.plot(self._seconds(flown), flown.positions_m[:, 2], BLUE, lw=2.2, label="flown")
        wanted = record.reference
        axes.plot(self._seconds(wanted), wanted.positions_m[:, 2], RED, lw=0.8, label="reference")
        axes.set_xlabel("time (s); the scored part is shaded")
        _legend(axes)
        return axes

    def draw_clearances(self, cell: Any, clearances: Clearances) -> None:
        axes = self._panel(cell, "Clearance", "m")
        for series, colour, label in (
            (clearances.obstacles, BLUE, "body to obstacle"),
            (clearances.fence, GREEN, "centre to geofence"),
        ):
            if np.isfinite(series.values).any():
                axes.plot(self._seconds(series), series.values, colour, label=label)
        axes.axhline(0.0, color=RED, lw=0.8)
        least_m = min(clearances.figures().values())
        axes.set_ylim(min(least_m, 0.0) - 0.15, max(1.5, 2 * least_m))
        _legend(axes)

    def draw_errors(self, cell: Any) -> None:
        errors = Errors.of(self._record)
        axes = self._panel(cell, "Position error", "cm")
        curves = [(errors.estimate, ORANGE, "estimate"), (errors.tracking, BLUE, "tracking")]
        if not len(errors.tracking):
            curves = [(errors.estimated_tracking, BLUE, "tracking, as estimated")]
        for series, colour, label in curves:
            sizes_cm = 100 * np.linalg.norm(series.values, axis=1)
            axes.plot(self._seconds(series), sizes_cm, colour, label=label)
        axes.set_ylim(bottom=0.0)
        _legend(axes)

    def draw_commands(self, rates_cell: Any, thrust_cell: Any) -> None:
        commands = self._record.commands
        times_s = self._seconds(commands)
        axes = self._panel(rates_cell, "Commanded body rates", "rad/s")
        for axis, (label, colour) in enumerate(
            {"roll": BLUE, "pitch": ORANGE, "yaw": GREEN}.items()
        ):
            axes.plot(times_s, commands.values[:, axis], colour, lw=0.8, label=label)
        _legend(axes)
        axes = self._panel(thrust_cell, "Commanded thrust", "0 to 1")
        axes.plot(times_s, commands.values[:, 3], BLUE, lw=0.8)

    def draw_solve_times(self, cell: Any) -> None:
        axes = self._panel(cell, "Solve time", "ms")
        for series, colour, label in (
            (self._record.window_times_s, ORANGE, "window update"),
            (self._record.mpc_times_s, BLUE, "control step"),
        ):
            times_ms = 1e3 * series.values[:, 0]
            axes.plot(self._seconds(series), times_ms, ".", color=colour, ms=1.6, label=label)
        if len(self._record.mpc_times_s):
            ticker = require("matplotlib.ticker")
            axes.set_yscale("log")
            low, high = axes.get_ylim()
            steps = (1.0, 2.0, 5.0) if high < 100 * low else (1.0,)
            axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
            axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
            axes.minorticks_off()
        axes.set_xlabel("time (s)")
        _legend(axes)

    def _seconds(self, series: Series) -> Array:
        seconds: Array = (series.stamps_ns - self._first_ns) / NS_PER_S
        return seconds

    def _panel(self, cell: Any, title: str, unit: str) -> Any:
        axes = self._figure.add_subplot(cell)
        axes.set(title=title, ylabel=unit, xlim=(0.0, self._span_s))
        if (interval_ns := self._record.pattern_interval_ns) is not None:
            start_s, end_s = ((stamp - self._first_ns) / NS_PER_S for stamp in interval_ns)
            axes.axvspan(start_s, min(end_s, self._span_s), color="#f1f5f9", lw=0, zorder=0)
        return axes
