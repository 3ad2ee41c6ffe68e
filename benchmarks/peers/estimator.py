"""One window update on EuRoC, with marginalization, against GTSAM's fixed-lag smoother.

Usage: estimator.py [FOLDER WITH THE EuRoC FLIGHTS]

Both get the same samples, noise levels and number of states, and take turns. Our time is all of
`add_measurement`: checks, preintegration, gate, marginalization, solve and covariance. GTSAM's is
its `update` call alone, which neither preintegrates nor gives an estimate or a covariance.
"""

import json
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from euroc import FOLDER, euroc_parameters, position_rmse_m, read_flight
from gtsam_smoother import Settings, Smoother
from race import Laps, figures

from fg_control import Estimator
from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.values import updated
from fg_control.records import ImuSample, OdometrySample, VehicleState

FLIGHTS = ("V1_02_medium", "V2_02_medium")
WINDOWS = (20, 50, 100, 200)
_UPDATES_A_TURN = 25
_TRIAL_UPDATES = 300
_SCALING_UPDATES = 400

# The IMU's samples since the last pose, and the next pose.
Step = tuple[list[ImuSample], OdometrySample]


class Ours:
    def __init__(self, params: EstimatorParameters) -> None:
        self._estimator = Estimator(params)
        self.add_imu = self._estimator.add_imu

    def add_pose(self, sample: OdometrySample) -> float:
        started_s = time.process_time()
        self._estimator.add_measurement("odometry", sample)
        return time.process_time() - started_s


class Runner:
    """One side of the race, with what it has put out."""

    def __init__(self, side: Ours | Smoother) -> None:
        self._side = side
        self.states: list[VehicleState] = []
        self.times_s: list[float] = []

    def take(self, steps: Sequence[Step]) -> None:
        for samples, pose in steps:
            self.states += filter(None, map(self._side.add_imu, samples))
            self.times_s.append(self._side.add_pose(pose))


def steps_of(folder: Path) -> list[Step]:
    """The poses' stamps are those of IMU samples, rounded. This undoes the rounding."""
    imu, poses = read_flight(folder, "poses_noisy.tum")
    stamps_ns = np.array([sample.stamp_ns for sample in imu])
    ends = np.searchsorted(stamps_ns, [pose.stamp_ns + 1_000_000 for pose in poses]).tolist()
    return [
        (imu[start:end], replace(pose, stamp_ns=imu[end - 1].stamp_ns))
        for (start, end), pose in zip(pairwise([0, *ends]), poses, strict=True)
        if end > start
    ]


def race(sides: Sequence[Ours | Smoother], steps: Sequence[Step]) -> list[Runner]:
    runners = [Runner(side) for side in sides]
    for start in range(0, len(steps), _UPDATES_A_TURN):
        for runner in runners:
            runner.take(steps[start : start + _UPDATES_A_TURN])
    return runners


def ranked_settings(params: EstimatorParameters, folder: Path, steps: list[Step]) -> list[Settings]:
    """GTSAM's settings that come within 5 % of its best error, the quickest first."""
    trials = []
    for nav_state, solver, relinearize in product(
        (False, True), ("CHOLESKY", "QR"), ((1, 0.1), (10, 0.1), (10, 0.5))
    ):
        settings = Settings(nav_state, solver, *relinearize)
        try:
            (runner,) = race([Smoother(params, settings)], steps[:_TRIAL_UPDATES])
        except RuntimeError:  # an indeterminate system
            continue
        trials.append((np.median(runner.times_s), position_rmse_m(folder, runner.states), settings))
    least_m = min(error_m for _, error_m, _ in trials)
    return [settings for _, error_m, settings in sorted(trials) if error_m <= 1.05 * least_m]


def measure(folder: Path = FOLDER) -> dict[str, Any]:
    """Times over both flights once the window is full, and the RMS of their position RMSEs."""
    params = euroc_parameters()
    flights = {Path(folder, name): steps_of(Path(folder, name)) for name in FLIGHTS}
    first = next(iter(flights.items()))
    for settings in ranked_settings(params, *first):
        try:
            races = {
                path: race([Ours(params), Smoother(params, settings)], steps)
                for path, steps in flights.items()
            }
        except RuntimeError:
            continue
        break
    else:
        raise RuntimeError("GTSAM finished the flights with none of its settings")
    laps = []
    for side in (0, 1):
        times_s = [pair[side].times_s[params.window.states :] for pair in races.values()]
        errors_m = [position_rmse_m(path, pair[side].states) for path, pair in races.items()]
        laps.append(Laps(np.concatenate(times_s), float(np.sqrt(np.mean(np.square(errors_m))))))
    windows = {size: _with_window(params, size, settings, first[1]) for size in WINDOWS}
    return {**figures(*laps), "peer_settings": settings._asdict(), "windows": windows}


def _with_window(
    params: EstimatorParameters, size: int, settings: Settings, steps: list[Step]
) -> dict[str, float]:
    params = updated(params, {"window.states": size})
    ours, peer = race([Ours(params), Smoother(params, settings)], steps[: size + _SCALING_UPDATES])
    return {
        "ours_s": float(np.median(ours.times_s[size:])),
        "peer_s": float(np.median(peer.times_s[size:])),
    }


if __name__ == "__main__":
    try:
        print(json.dumps(measure(*map(Path, sys.argv[1:2])), indent=2))
    except InputError as error:
        sys.exit(f"{error}. Name the folder that has the EuRoC flights")
