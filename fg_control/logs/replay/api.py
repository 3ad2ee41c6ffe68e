"""Replay as a function."""

import json
import os
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.logs.replay.inputs import open_inputs
from fg_control.logs.replay.outputs import replay_into
from fg_control.logs.replay.run import Replay
from fg_control.logs.replay.summary import summarize
from fg_control.logs.summary import as_json
from fg_control.parameters.sources import Params
from fg_control.records import Track, VehicleState


@dataclass(frozen=True, eq=False)
class ReplayResult:
    """`summary` is what `fg-control replay --json` prints.

    `estimate` is what was known at each IMU stamp, and `smoothed` has each state of the window as
    it left the window.
    """

    summary: dict[str, Any]
    estimate: Track
    smoothed: Track


def replay(
    log: FilePath | None = None,
    *,
    imu: FilePath | None = None,
    odometry: FilePath | None = None,
    params: Params = None,
    truth: FilePath | None = None,
    out: FilePath | None = None,
) -> ReplayResult:
    """Run the estimator over a bag or ULog, or over an `imu` and an `odometry` file.

    `params` is as for `Estimator`. With `truth`, the summary has the errors. Files are written
    only into `out`. The result holds 64 bytes for each IMU sample; the command holds none.
    """
    given = {"log": log, "imu": imu, "odometry": odometry, "truth": truth, "out": out}
    for name, value in given.items():
        if not (value is None or isinstance(value, str | os.PathLike)):
            raise InputError(f"{name} must be text or a path, not {type(value).__name__}")
    paths = {name: Path(value) for name, value in given.items() if value is not None}
    logs = [name for name in ("log", "imu", "odometry") if name in paths]
    if logs not in (["log"], ["imu", "odometry"]):
        raise InputError("give either log, or both imu and odometry")
    inputs = open_inputs([paths[name] for name in logs], params, paths.get("truth"))
    run, estimate, smoothed = Replay(inputs), _Collector(), _Collector()
    run.on_estimate.append(estimate.add)
    run.on_smoothed.append(smoothed.add)
    if out is None:
        run.run()
        summary = summarize(run) | {"out": None, "report": None}
    else:
        summary = replay_into(paths["out"], run)
    return ReplayResult(json.loads(as_json(summary)), estimate.track(), smoothed.track())


class _Collector:
    def __init__(self) -> None:
        self._stamps_ns, self._poses = array("q"), array("d")

    def add(self, state: VehicleState) -> None:
        self._stamps_ns.append(state.stamp_ns)
        self._poses.extend(state.position_world_m.tolist() + state.orientation_xyzw.tolist())

    def track(self) -> Track:
        poses = np.array(self._poses).reshape(-1, 7)
        return Track(np.array(self._stamps_ns, dtype=np.int64), poses[:, :3], poses[:, 3:])
