"""The files that a flight leaves in its output folder."""

import logging
from pathlib import Path
from typing import Any

from fg_control.errors import InputError
from fg_control.logs.output_folder import prepare_output_folder
from fg_control.logs.summary import as_json
from fg_control.logs.tum import write_tum
from fg_control.parameters.files import write_parameter_file
from fg_control.simulation.flight.clearance import Surroundings
from fg_control.simulation.flight.record import FlightRecord
from fg_control.simulation.flight.report import draw_report
from fg_control.simulation.scenarios.scenario import Scenario

_FILES = (
    "summary.json",
    "report.png",
    "estimate.tum",
    "truth.tum",
    "reference.tum",
    "imu.csv",
    "odometry.tum",
    "obstacles.csv",
    "calibration.yaml",
)
_IMU_HEADER = "time [ns],gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n"

_logger = logging.getLogger(__name__)


def prepare_folder(scenario: Scenario, folder: Path | None) -> Path:
    """Make the output folder before the flight, so that a bad one does not cost the flight."""
    return prepare_output_folder(folder, scenario.name, _FILES, scenario.files)


def write_outputs(
    folder: Path, scenario: Scenario, record: FlightRecord, summary: dict[str, Any]
) -> dict[str, Any]:
    """Write the files, and return the summary with the places of the folder and the report."""
    tracks = {"estimate": record.estimate, "truth": record.truth, "reference": record.reference}
    for name in ("imu.csv", "odometry.tum", "obstacles.csv"):
        (folder / name).unlink(missing_ok=True)
    if len(record.imu):
        tracks["odometry"] = record.odometry
        rows = zip(record.imu.stamps_ns.tolist(), record.imu.values.tolist(), strict=True)
        lines = (",".join(map(repr, (stamp_ns, *values))) + "\n" for stamp_ns, values in rows)
        (folder / "imu.csv").write_text("".join([_IMU_HEADER, *lines]), encoding="utf-8")
    for name, track in tracks.items():
        columns = (track.stamps_ns, track.positions_m, track.orientations_xyzw)
        write_tum(folder / f"{name}.tum", *(column.tolist() for column in columns))
    if (surroundings := Surroundings.of(scenario, record)).obstacles:
        surroundings.write_csv(folder / "obstacles.csv")
    calibration = folder / "calibration.yaml"
    calibration.unlink(missing_ok=True)
    # What was learned on the way to a crash is nothing to fly with.
    if record.learned and summary["success"]:
        write_parameter_file(calibration, {"/**/mpc": record.learned})
        summary = summary | {"calibration": str(calibration)}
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
