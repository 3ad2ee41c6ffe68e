"""Runs a replay and leaves its files in the output folder."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

from fg_control.errors import InputError
from fg_control.logs.output_folder import prepare_output_folder
from fg_control.logs.replay.report import draw_report
from fg_control.logs.replay.run import Replay
from fg_control.logs.replay.summary import summarize
from fg_control.logs.summary import as_json
from fg_control.logs.tum import TUM_HEADER, tum_line
from fg_control.records import VehicleState

_FILES = ("estimate.tum", "smoothed.tum", "report.png", "summary.json")


def replay_into(out: Path | None, replay: Replay) -> dict[str, Any]:
    """Returns the summary. A run that fails leaves the files of an earlier one as they were."""
    inputs = replay.inputs
    log = Path(inputs.log.name).resolve()
    folder = prepare_output_folder(out, f"replay_{log.stem}", _FILES, inputs.files)
    with tempfile.TemporaryDirectory(prefix=".partial_", dir=folder) as partial:
        estimate, smoothed, report, summary_file = (Path(partial) / name for name in _FILES)
        with (
            open(estimate, "w", encoding="utf-8", newline="\n") as estimate_file,
            open(smoothed, "w", encoding="utf-8", newline="\n") as smoothed_file,
        ):
            replay.on_estimate.append(_writer(estimate_file))
            replay.on_smoothed.append(_writer(smoothed_file))
            replay.run()
        summary = summarize(replay)
        try:
            draw_report(report, replay, summary)
        except InputError as error:
            inputs.warn(f"report.png was not drawn. {error}")
        summary["out"] = str(folder)
        summary["report"] = str(folder / report.name) if report.exists() else None
        summary_file.write_text(as_json(summary) + "\n", encoding="utf-8")
        # An earlier run's picture must not pass for this one's.
        (folder / report.name).unlink(missing_ok=True)
        for file in list(Path(partial).iterdir()):
            file.replace(folder / file.name)
    return summary


def _writer(file: TextIO) -> Callable[[VehicleState], object]:
    file.write(TUM_HEADER)
    return lambda state: file.write(
        tum_line(state.stamp_ns, state.position_world_m.tolist(), state.orientation_xyzw.tolist())
    )
