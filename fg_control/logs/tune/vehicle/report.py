"""Draws measured against modelled response, with what was left out."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fg_control.core.optional import require
from fg_control.logs.charts import BLUE, GREEN, GREY, INK, ORANGE, RED, STYLE, literal
from fg_control.logs.tune.vehicle.prediction import SMOOTHING_S, UNITS, measured, predicted
from fg_control.logs.tune.vehicle.response import KNOTS_S
from fg_control.logs.tune.vehicle.series import CELL_S, runs, smoothed, widened
from fg_control.logs.tune.vehicle.signals import COMMANDS, RATES
from fg_control.logs.tune.vehicle.tuning import NOT_IN_A_LOG, VehicleTuning
from fg_control.records import Array

_SHADES = {"ground": GREY, "impact": RED, "dropout": "#cc79a7", "saturation": "#f0c800"}
_ROW_INCHES, _LINE_INCHES, _LETTERS_A_LINE = 1.9, 0.18, 215
_CLOSE_UP_S = 3.0
_MOST_WARNINGS = 6
_TITLES = {name: f"{name.capitalize()} rate" for name in RATES}
_TITLES |= {"thrust": "Force along thrust", "drag": "Force across thrust"}
_QUANTITIES = {name: [f"{name}_delay_s", f"{name}_lag_s"] for name in COMMANDS}
_QUANTITIES["thrust"] = ["hover_thrust", "thrust_exponent"]
_QUANTITIES["drag"] = ["drag_across_per_s", "drag_along_per_s"]


def draw_report(path: Path, name: str, tuning: VehicleTuning, warnings: Sequence[str]) -> None:
    """Raises `InputError` if Matplotlib is missing."""
    notes = [(tuning.hold_out.verdict(tuning.before_name) + ".", INK)]
    notes += [(f"Left out: {', '.join(n)}: {why}.", RED) for why, n in tuning.reasons.items()]
    notes += [(text, GREY) for text in (*warnings[:_MOST_WARNINGS], *NOT_IN_A_LOG)]
    lines = [(line, ink) for text, ink in notes for line in textwrap.wrap(text, _LETTERS_A_LINE)]
    heading = 1.35 + _LINE_INCHES * len(lines)
    height = heading + _ROW_INCHES * len(UNITS) + 0.5
    with require("matplotlib.style").context(["default", STYLE]):
        figure = require("matplotlib.figure").Figure(figsize=(15.0, height), dpi=100)
        figure.text(0.05, 1 - 0.4 / height, literal(name[:80]), size=17, weight="bold")
        for index, (line, ink) in enumerate(lines):
            y = 1 - (0.68 + _LINE_INCHES * index) / height
            figure.text(0.05, y, literal(line), color=ink, size=8.5)
        margins = {"left": 0.05, "right": 0.985, "top": 1 - heading / height}
        grid = figure.add_gridspec(
            len(UNITS), 3, **margins, bottom=0.5 / height, hspace=0.5, wspace=0.13,
            width_ratios=(2.3, 1.1, 1.1),
        )  # fmt: skip
        charts = _Charts(tuning)
        for row, signal in enumerate(UNITS):
            charts.draw_signal(signal, *(figure.add_subplot(grid[row, at]) for at in (0, 1)))
            last = figure.add_subplot(grid[row, 2])
            if signal in COMMANDS:
                charts.draw_step(signal, last)
            else:
                charts.draw_hold_out(last)
        labelled: dict[str, Any] = {}
        for axes in figure.axes:
            labelled |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        corner = (0.045, 1 - (heading - 0.3) / height)
        figure.legend(
            labelled.values(), labelled, loc="lower left", bbox_to_anchor=corner, ncol=12,
            frameon=False, fontsize=8.5,
        )  # fmt: skip
        figure.savefig(path)


class _Charts:
    def __init__(self, tuning: VehicleTuning) -> None:
        self._tuning, self._times_s, self._used = (
            tuning,
            tuning.flight.times_s,
            tuning.selection.used,
        )
        self._curves = [("measured", "#9aa3ad", measured(tuning.signals))]
        if self._used.any():
            models = ((tuning.before_name, ORANGE, tuning.before), ("tuned", BLUE, tuning.vehicle))
            for label, colour, vehicle in models:
                self._curves.append((label, colour, predicted(tuning.signals, vehicle, self._used)))

    def draw_signal(self, signal: str, whole: Any, close: Any) -> None:
        times_s, used, estimates = self._times_s, self._used, self._tuning.estimates
        shown = used if used.any() else ~used
        # Of two axes, the livelier.
        axis = np.argmax(self._curves[0][2][signal][shown].var(axis=0))
        cells = [smoothed(curves[signal][:, axis], SMOOTHING_S) for *_, curves in self._curves]
        change = np.abs(np.gradient(smoothed(cells[0], 0.3))) * ~widened(~shown, 0.3, 0.3)
        middle_s = times_s[np.argmax(smoothed(change, _CLOSE_UP_S))]
        near = np.abs(times_s - middle_s) <= _CLOSE_UP_S / 2
        is_tuned = not estimates[_QUANTITIES[signal][0]].why_not
        for (label, colour, _), values in zip(self._curves, cells, strict=True):
            drawn = values if label == "measured" else np.where(used, values, np.nan)
            if label != "tuned" or is_tuned:
                width = 2.2 if label == "measured" else 1.0
                close.plot(times_s[near], drawn[near], color=colour, linewidth=width, label=label)
                if label != self._tuning.before_name:
                    whole.plot(times_s, drawn, color=colour, linewidth=width / 1.5)
        for reason, mask in self._tuning.selection.left_out.items():
            spans = [(start * CELL_S, (stop - start) * CELL_S) for start, stop in runs(mask)]
            style = {"color": _SHADES.get(reason, GREEN), "alpha": 0.2, "linewidth": 0}
            for axes in (whole, close):
                place = {"transform": axes.get_xaxis_transform(), "label": f"left out: {reason}"}
                axes.broken_barh(spans, (0, 1), **style, **place)
        least, most = cells[0][shown].min(), cells[0][shown].max()
        margin = 0.12 * (most - least) + 1e-3
        whole.set(xlim=(0, times_s[-1]), ylim=(least - margin, most + margin), ylabel=UNITS[signal])
        close.set_xlim(times_s[near][[0, -1]])
        close.set_title("Close up")
        whole.set_title(_TITLES[signal])
        whole.set_title(self._values(_QUANTITIES[signal]), loc="right", weight="normal", size=9)
        if signal == "drag":
            for axes in (whole, close):
                axes.set_xlabel("s of the log")

    def draw_step(self, signal: str, axes: Any) -> None:
        estimates = self._tuning.estimates
        axes.set_title("Step")
        if signal not in self._tuning.steps:
            _say(axes, "The log cannot tell")
            return
        step, draws = self._tuning.steps[signal]
        times_ms = 1e3 * KNOTS_S
        band = np.percentile(draws, [2.5, 97.5], axis=0)
        axes.fill_between(times_ms, *band, color="#9aa3ad", alpha=0.4, label="95 % of fitted steps")
        axes.plot(times_ms, step, color=GREY)
        delay_s, lag_s = (estimates[f"{signal}_{part}_s"].value for part in ("delay", "lag"))
        fine_s: Array = np.linspace(0.0, min(5 * estimates[f"{signal}_response_s"].value, 3.0), 200)
        rise = -np.expm1(-np.maximum(fine_s - delay_s, 0.0) / max(lag_s, 1e-4))
        axes.plot(1e3 * fine_s, rise, color=BLUE)
        axes.set_xlim(0.0, 1e3 * fine_s[-1])
        axes.xaxis.set_major_formatter("{x:.0f} ms")
        axes.locator_params(axis="x", nbins=4)
        text = f"delay {1e3 * delay_s:.0f} ms, lag {1e3 * lag_s:.0f} ms"
        axes.set_title(text, loc="right", weight="normal", size=9)

    def draw_hold_out(self, axes: Any) -> None:
        axes.set_title(f"Unseen half: error against {self._tuning.before_name}", size=9)
        errors = self._tuning.hold_out.errors
        if not errors:
            _say(axes, "Not checked")
            return
        ratios = [error / max(before, 1e-12) for error, before in errors.values()]
        axes.bar_label(axes.bar(list(errors), ratios, color=BLUE, width=0.5), fmt="%.2f")
        axes.axhline(1.0, color=ORANGE)
        axes.set(ylim=(0, 1.25 * max(1.0, *ratios)), xlim=(-0.7, len(errors) - 0.3))
        axes.grid(axis="x", visible=False)

    def _values(self, names: list[str]) -> str:
        return ",   ".join(f"{name} {self._tuning.estimates[name]}" for name in names)


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, color=GREY, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
