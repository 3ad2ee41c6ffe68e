"""Draws a replay: path, errors, biases, and each source's residuals and rejections."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from fg_control.core.optional import require
from fg_control.estimation.parameters import AXES
from fg_control.logs.charts import BLUE, GREEN, GREY, INK, ORANGE, RED, STYLE, length_text, literal
from fg_control.logs.replay.residuals import GROUPS, REJECTED, SourceTally
from fg_control.logs.replay.run import Replay
from fg_control.logs.replay.trace import Trace
from fg_control.records import NS_PER_S, Array

_AXIS_COLOURS = (BLUE, ORANGE, GREEN)
_SOURCE_COLOURS = (ORANGE, GREEN, "#cc79a7", "#56b4e9")
_ROW_INCHES, _HEADING_INCHES, _NOTE_INCHES = 1.65, 1.0, 0.19
_MOST_NOTES = 12
_RESIDUAL_LIMIT = 8.0


def draw_report(path: Path, replay: Replay, summary: dict[str, Any]) -> None:
    """Raises `InputError` if Matplotlib is missing."""
    notes = [(text, RED) for text in summary["advice"]]
    notes = [*notes, *((text, GREY) for text in summary["warnings"])][:_MOST_NOTES]
    rows = 4 + len(replay.tallies)
    heading = _HEADING_INCHES + _NOTE_INCHES * len(notes)
    height = heading + _ROW_INCHES * rows + 0.5
    with require("matplotlib.style").context(["default", STYLE]):
        figure = require("matplotlib.figure").Figure(figsize=(13.0, height), dpi=110)
        margins = {"left": 0.06, "right": 0.985, "top": 1 - heading / height}
        grid = figure.add_gridspec(rows, 1, **margins, bottom=0.5 / height, hspace=0.55)
        upper = grid[:4].subgridspec(4, 2, wspace=0.15, hspace=0.55)
        _draw_heading(figure, summary, notes)
        charts = _Charts(figure, replay)
        charts.draw_path(upper[:3, 0], upper[3, 0])
        charts.draw_errors(upper[0, 1], upper[1, 1])
        charts.draw_biases(upper[2, 1], upper[3, 1])
        for row, tally in enumerate(replay.tallies.values(), start=4):
            charts.draw_source(grid[row], tally, is_last=row == rows - 1)
        figure.savefig(path)


def _draw_heading(figure: Any, summary: dict[str, Any], notes: list[tuple[str, str]]) -> None:
    def write(x: float, inches_down: float, text: str, **style: Any) -> None:
        figure.text(x, 1 - inches_down / figure.get_figheight(), literal(text), **style)

    write(0.06, 0.38, Path(summary["log"]).name[:36], size=17, weight="bold")
    facts = f"{summary['duration_s']:.0f} s, {summary['imu']['samples']} IMU samples"
    write(0.06, 0.6, f"{facts}, {summary['resets']} resets", color=GREY)
    for index, (text, colour) in enumerate(notes):
        line = textwrap.shorten(text, 185, placeholder=" ...")
        write(0.06, 0.82 + _NOTE_INCHES * index, line, color=colour, size=8.5)
    labels = {"estimate": "causal", "aligned": "aligned", "smoothed": "smoothed"}
    for x, (key, label) in zip((0.555, 0.68, 0.805), labels.items(), strict=True):
        if "truth" in summary:
            write(
                x, 0.38, length_text(summary[f"{key}_rmse_m"]), size=15, weight="bold", color=BLUE
            )
            write(x, 0.6, f"{label} RMSE", color=GREY)


class _Charts:
    """Charts over the log's time."""

    def __init__(self, figure: Any, replay: Replay) -> None:
        self._figure = figure
        self._replay = replay
        self._start_ns, end_ns = replay.inputs.imu.span_ns
        stamps_ns = replay.path.stamps_ns
        self._start_ns = min(self._start_ns, int(stamps_ns.min()))
        self._duration_s = (max(end_ns, int(stamps_ns.max())) - self._start_ns) / NS_PER_S
        score = replay.causal_score
        self._score = score if score and score.compared else None
        # With relative sources alone, the estimate's frame has nothing to do with the truth's.
        has_frame = any(
            not tally.parameters.relative and "x" in tally.parameters.fused_axes()
            for tally in replay.tallies.values()
        )
        self._alignment = self._score.alignment() if self._score and not has_frame else None

    def draw_path(self, plan_cell: Any, height_cell: Any) -> None:
        plan = self._figure.add_subplot(plan_cell)
        title = "Path from above, aligned" if self._alignment else "Path from above"
        plan.set_title(title)
        plan.set(xlabel="x [m]", ylabel="y [m]")
        plan.set_aspect("equal", adjustable="datalim")
        heights = self._chart(height_cell, "Height", "m")
        tracks = [("estimate", self._replay.path, self._placed(self._replay.path.values), BLUE)]
        if self._score:
            tracks.insert(0, ("truth", self._score.pairs, self._score.pairs.values[:, 3:6], INK))
        for label, trace, positions, colour in tracks:
            times_s, broken = self._with_gaps(trace, positions)
            plan.plot(broken[:, 0], broken[:, 1], color=colour, label=label)
            heights.plot(times_s, broken[:, 2], color=colour)
        # Outliers must not set the scale.
        heights.set_ylim(heights.get_ylim())
        limits = plan.dataLim.frozen()
        measured = [(name, trace) for name, trace in self._replay.measured.items() if len(trace)]
        for index, (name, trace) in enumerate(measured):
            dots = {"color": _SOURCE_COLOURS[index % 4], "markersize": 1.5, "zorder": 1.5}
            plan.plot(*trace.values[:, :2].T, ".", label=f" {literal(name)}", **dots)
            if "z" in self._replay.tallies[name].parameters.fused_axes():
                heights.plot(self._times_s(trace), trace.values[:, 2], ".", **dots)
        plan.dataLim.set(limits)
        _legend(plan)

    def draw_errors(self, position_cell: Any, attitude_cell: Any) -> None:
        title = "Position error" if self._score else "Position uncertainty"
        chart = self._chart(position_cell, f"{title}, aligned" if self._alignment else title, "m")
        times_s, sigmas_m = self._with_gaps(self._replay.path, self._replay.path.values[:, 3:])
        chart.plot(times_s, sigmas_m, color=ORANGE, label="expected", zorder=3)
        if not self._score:
            chart.set_ylim(0, 1.3 * np.nanpercentile(sigmas_m, 97))
            self._say(
                self._chart(attitude_cell, "Attitude error", ""), "give --truth to see errors"
            )
            return
        pairs = self._score.pairs
        errors_m = np.linalg.norm(self._placed(pairs.values) - pairs.values[:, 3:6], axis=1)
        chart.plot(*self._with_gaps(pairs, errors_m[:, None]), color=BLUE, label="actual", lw=0.7)
        chart.set_ylim(0, 1.1 * max(errors_m.max(), np.nanmedian(sigmas_m)))
        _legend(chart)

        chart = self._chart(attitude_cell, "Attitude error about the world's axes", "degrees")
        angles_rad = pairs.values[:, 6:]
        if np.isnan(angles_rad).all():
            self._say(chart, "the truth has no orientations")
        elif self._alignment:
            self._plot_axes(chart, pairs, np.degrees(self._alignment.turned(angles_rad)))
        else:
            self._plot_axes(chart, pairs, np.degrees(angles_rad))

    def draw_biases(self, gyroscope_cell: Any, accelerometer_cell: Any) -> None:
        biases = self._replay.biases
        chart = self._chart(gyroscope_cell, "Gyroscope bias", "rad/s")
        self._plot_axes(chart, biases, biases.values[:, :3])
        chart = self._chart(accelerometer_cell, "Accelerometer bias", "m/s²")
        self._plot_axes(chart, biases, biases.values[:, 3:])

    def draw_source(self, cell: Any, tally: SourceTally, is_last: bool) -> None:
        fits = tally.fits()
        cells = cell.subgridspec(1, len(fits) + 1, wspace=0.16)
        times_s = self._times_s(tally.residuals)
        charts = []
        for column, (group, fit) in enumerate(fits.items()):
            title = f"{literal(tally.name[:14])} {group}: {fit.spread:.2f} σ"
            chart = self._chart(cells[column], title, "" if column else "residual [σ]")
            chart.set_title(title, color=INK if fit.is_plausible else RED)
            chart.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
            chart.set_ylim(-1.05 * _RESIDUAL_LIMIT, 1.45 * _RESIDUAL_LIMIT)
            residuals = tally.residuals.values[:, GROUPS[group]].T
            for axis, values, colour in zip(
                AXES[GROUPS[group]], residuals, _AXIS_COLOURS, strict=True
            ):
                if np.isfinite(values).any():
                    shown = np.clip(values, -_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
                    chart.plot(times_s, shown, ".", color=colour, markersize=1.3, label=axis)
            _legend(chart, inside=True)
            charts.append(chart)
        charts.append(self._draw_rejections(cells[len(fits)], tally))
        for chart in charts if is_last else ():
            chart.set_xlabel("time [s]")

    def _draw_rejections(self, cell: Any, tally: SourceTally) -> Any:
        rejected = sum(tally.outcomes[outcome] for outcome in REJECTED)
        title = f"{literal(tally.name[:14])}: {rejected} of {tally.outcomes.total()} rejected"
        chart = self._chart(cell, title, "")
        reasons = [outcome for outcome in REJECTED if tally.outcomes[outcome]]
        times_s = np.clip(self._times_s(tally.rejections), 0, self._duration_s)
        for row, outcome in enumerate(reasons):
            at_s = times_s[tally.rejections.values[:, 0] == REJECTED.index(outcome)]
            chart.vlines(at_s, row + 0.1, row + 0.5, color=RED, linewidth=0.7, clip_on=False)
            label = f"{outcome.value}: {tally.outcomes[outcome]}"
            chart.text(0.01 * self._duration_s, row + 0.58, label, size=8)
        chart.set(ylim=(0, max(len(reasons), 1)), yticks=[])
        return chart

    def _chart(self, cell: Any, title: str, unit: str) -> Any:
        chart = self._figure.add_subplot(cell)
        chart.set(ylabel=unit, xlim=(0, max(self._duration_s, 1e-3)))
        chart.set_title(title)
        return chart

    def _plot_axes(self, chart: Any, trace: Trace, values: Array) -> None:
        times_s, broken = self._with_gaps(trace, values)
        for axis, column, colour in zip("xyz", broken.T, _AXIS_COLOURS, strict=True):
            chart.plot(times_s, column, color=colour, label=axis, linewidth=0.9)
        _legend(chart)

    def _say(self, chart: Any, text: str) -> None:
        chart.set_yticks([])
        chart.text(0.5, 0.5, text, transform=chart.transAxes, ha="center", color=GREY)

    def _placed(self, rows: Array) -> Array:
        return self._alignment.apply(rows[:, :3].copy()) if self._alignment else rows[:, :3]

    def _times_s(self, trace: Trace) -> Array:
        return np.asarray((trace.stamps_ns - self._start_ns) / NS_PER_S)

    def _with_gaps(self, trace: Trace, values: Array) -> tuple[Array, Array]:
        """Times and values, with NaN where a line would bridge a gap or run backwards."""
        times_s = self._times_s(trace)
        steps_s = np.diff(times_s)
        longest_s = max(1.0, 5 * np.median(steps_s)) if len(steps_s) else 0.0
        gaps = np.flatnonzero((steps_s < 0) | (steps_s > longest_s)) + 1
        return np.insert(times_s, gaps, np.nan), np.insert(values, gaps, np.nan, axis=0)


def _legend(chart: Any, inside: bool = False) -> None:
    place = {"loc": "upper right", "borderaxespad": 0} if inside else {"loc": "lower right"}
    chart.legend(
        **place,
        bbox_to_anchor=(1, 1),
        ncol=6,
        frameon=False,
        fontsize=8,
        markerscale=5,
        borderpad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1.0,
    )
