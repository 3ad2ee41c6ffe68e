"""The files that a flight leaves in its output folder."""

import logging
import os
import re
from pathlib import Path
from typing import Any

from fg_control.cli.summary import as_json
from fg_control.errors import InputError
from fg_control.flight.record import FlightRecord
from fg_control.flight.report import draw_report
from fg_control.logs.tum import write_tum
from fg_control.scenarios.scenario import Scenario

_DEFAULT_FOLDER = Path("fg_control_out")
_FILES = ("summary.json", "report.png", "estimate.tum", "truth.tum", "reference.tum")

_logger = logging.getLogger(__name__)


def prepare_folder(scenario: Scenario, folder: Path | None) -> Path:
    """Make the output folder before the flight, so that a bad one does not cost the flight."""
    chosen = folder or _DEFAULT_FOLDER / re.sub(r"^\.+", "_", scenario.name)
    for target in (chosen / name for name in _FILES):
        if target.exists() and any(target.samefile(source) for source in scenario.files):
            raise InputError(f"{target} is an input and would be overwritten; choose another --out")
    try:
        chosen.mkdir(parents=True, exist_ok=True)
        if folder is None:
            (_DEFAULT_FOLDER / ".gitignore").write_text("*\n", encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"cannot make the folder {chosen}: {error.strerror}; choose another with --out"
        ) from error
    if not os.access(chosen, os.W_OK):
        raise InputError(f"cannot write into {chosen}; choose another folder with --out")
    return chosen


def write_outputs(
    folder: Path, scenario: Scenario, record: FlightRecord, summary: dict[str, Any]
) -> dict[str, Any]:
    """Write the files, and return the summary with the places of the folder and the report."""
    tracks = {"estimate": record.estimate, "truth": record.truth, "reference": record.reference}
    for name, track in tracks.items():
        rows = (track.stamps_ns, track.positions_m, track.orientations_xyzw)
        write_tum(folder / f"{name}.tum", *(column.tolist() for column in rows))
    report = folder / "report.png"
    # An earlier flight's picture must not pass for this one's.
    report.unlink(missing_ok=True)
    try:
        draw_report(report, scenario, record, summary)
    except InputError as error:
        _logger.warning("report.png was not drawn. %s", error)
    summary = summary | {"out": str(folder), "report": str(report) if report.exists() else None}
    (folder / "summary.json").write_text(as_json(summary) + "\n", encoding="utf-8")
    return summary
