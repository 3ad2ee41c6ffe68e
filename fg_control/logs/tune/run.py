"""Tunes from a log, and leaves the files in the output folder."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.logs.output_folder import prepare_output_folder
from fg_control.logs.replay.inputs import Warnings
from fg_control.logs.summary import as_json
from fg_control.logs.tune.findings import parameter_text
from fg_control.logs.tune.vehicle.report import draw_report
from fg_control.logs.tune.vehicle.settings import NODE
from fg_control.logs.tune.vehicle.tuning import NOT_IN_A_LOG, VehicleTuning
from fg_control.logs.ulog import ULOG_MAGIC
from fg_control.parameters.files import load
from fg_control.parameters.sources import Params, layers_of

_FILES = ("params.yaml", "report.png", "summary.json")


def tune_into(out: Path | None, log_paths: Sequence[Path], params: Params = None) -> dict[str, Any]:
    """Returns the summary. `log_paths` is one log, or an IMU file and an odometry file.

    After bad input, the files of an earlier run are as they were.
    """
    warn, log = Warnings(), _ulog_among(log_paths)
    layers = layers_of(params, NODE)
    before = load(MpcParameters, NODE, *layers, warn=warn).vehicle
    inputs = [log, *(layer for layer in layers if isinstance(layer, Path))]
    folder = prepare_output_folder(out, f"tune_{log.resolve().stem}", _FILES, inputs)
    vehicle = VehicleTuning(log, before, warn)
    success = any(setting.value is not None for setting in vehicle.settings)
    with tempfile.TemporaryDirectory(prefix=".partial_", dir=folder) as partial:
        parameters, report, summary_file = (Path(partial) / name for name in _FILES)
        if success:
            heading = [f"From {log.name}, by fg-control tune. ± is one standard deviation."]
            text = parameter_text([*heading, *NOT_IN_A_LOG, *warn.texts], vehicle.settings)
            parameters.write_text(text, encoding="utf-8")
        try:
            draw_report(report, log.name, vehicle, warn.texts)
        except InputError as error:
            warn(f"report.png was not drawn. {error}")
        summary = {
            "success": success,
            "failure": None if success else f"the log tells nothing: {next(iter(vehicle.reasons))}",
            "log": str(log),
            "vehicle": vehicle.summary(),
            "warnings": warn.texts,
            "out": str(folder),
            "params": str(folder / parameters.name) if success else None,
            "report": str(folder / report.name) if report.exists() else None,
        }
        summary_file.write_text(as_json(summary) + "\n", encoding="utf-8")
        for file in (parameters, report, summary_file):
            # An earlier run's file must not pass for this one's.
            (folder / file.name).unlink(missing_ok=True)
            if file.exists():
                file.replace(folder / file.name)
    return summary


def _ulog_among(paths: Sequence[Path]) -> Path:
    for path in paths:
        path.stat()
    if len(paths) == 1 and paths[0].is_file():
        with open(paths[0], "rb") as file:
            if file.read(len(ULOG_MAGIC)) == ULOG_MAGIC:
                return paths[0]
    raise InputError(
        f"{' and '.join(map(str, paths))}: tune finds the vehicle from the rate setpoints in a PX4 "
        "ULog (vehicle_rates_setpoint), and can read none here. Give the flight's .ulg file as LOG"
    )
