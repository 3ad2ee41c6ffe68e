"""A EuRoC flight in memory, and the error of states against its truth."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.logs.replay.scoring import Score
from fg_control.logs.text_log import TextRecording
from fg_control.logs.truth import Truth
from fg_control.parameters.files import load
from fg_control.records import VehicleState

CHECKOUT = Path(__file__).resolve().parents[2]
FOLDER = CHECKOUT.parent / "shared" / "data" / "euroc"


def euroc_parameters() -> EstimatorParameters:
    """The shipped file for these flights."""
    return load(EstimatorParameters, "estimator", "euroc")


def read_flight(folder: Path, poses_name: str | Path) -> tuple[list[Any], list[Any]]:
    """The IMU's samples and the poses, whose path may also be a whole one."""
    if not (folder / poses_name).is_file():
        raise InputError(f"{folder} lacks {poses_name}")
    log = TextRecording(folder / "imu.csv", folder / poses_name, print)
    imu, poses = ([record for _, record in log.read([topic])] for topic in ("imu", "odometry"))
    return imu, poses


def position_rmse_m(folder: Path, states: Iterable[VehicleState]) -> float:
    """At every truth stamp after the first 3 s, with no alignment, as `replay` scores it."""
    score, end_ns = Score(Truth(folder / "groundtruth.csv", None, print)), 0
    for state in states:
        score.add(state)
        end_ns = state.stamp_ns
    score.finish(end_ns)
    if score.missed or not score.compared:
        raise RuntimeError(f"there was no estimate at {score.missed} truth stamps")
    return float(score.rmse_m())
