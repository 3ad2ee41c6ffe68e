"""The estimator's error on EuRoC, and the honesty of its covariance in simulated flights.

python benchmarks/estimator_accuracy.py [--euroc FOLDER] [--flights N] [--seed N]

FOLDER has a folder for each flight, with the data set's imu.csv and groundtruth.csv. The poses are
made from that truth by estimator_poses.py.
"""

import argparse
import heapq
import itertools
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from estimator_flights import fly
from estimator_poses import NAMES, write_poses
from peers.euroc import FOLDER, euroc_parameters, position_rmse_m, read_flight
from scipy.spatial.transform import Rotation

from fg_control import Estimator
from fg_control.errors import InputError
from fg_control.records import Array, ImuSample, VehicleState
from fg_control.simulation.scenarios.loader import load_scenario

LATE_NS = 100_000_000
SCENARIOS = ("figure_eight", "circle", "line", "waypoints", "hover")
_FLIGHT_S = 12.0
_CAUCHY_SCALE = 5.0


def estimates(imu: list[Any], poses: list[Any], late_ns: int) -> Iterator[VehicleState]:
    """What was known at each IMU sample, with the poses arriving this late."""
    estimator = Estimator(euroc_parameters())
    arrivals = heapq.merge(
        ((pose.stamp_ns + late_ns, pose) for pose in poses),
        ((sample.stamp_ns, sample) for sample in imu),
        key=lambda arrival: arrival[0],
    )
    for _, sample in arrivals:
        if not isinstance(sample, ImuSample):
            estimator.add_measurement("odometry", sample)
        elif state := estimator.add_imu(sample):
            yield state


def gtsam_estimates(imu: list[Any], poses: list[Any]) -> Iterator[VehicleState]:
    """With the same noise levels and number of states, and a Cauchy loss in place of the gate."""
    from peers.gtsam_smoother import Settings, Smoother

    smoother = Smoother(euroc_parameters(), Settings(False, "QR", 1, 0.1, _CAUCHY_SCALE))
    # It takes a pose only at an IMU sample. EuRoC's truth is within a microsecond of those.
    stamps_ns = np.array([sample.stamp_ns for sample in imu])
    rows = np.searchsorted(stamps_ns, [pose.stamp_ns - 1_000_000 for pose in poses]).tolist()
    due = dict(zip(rows, poses, strict=True))
    for row, sample in enumerate(imu):
        state = smoother.add_imu(sample)
        if row in due:
            smoother.add_pose(due[row])
            state = smoother.state_at(sample.stamp_ns)
        if state:
            yield state


def euroc_errors_m(folder: Path, poses_path: Path) -> list[float]:
    """The position RMSE of GTSAM, of ours with prompt poses, and of ours with late ones."""
    imu, poses = read_flight(folder, poses_path)
    runs = gtsam_estimates(imu, poses), estimates(imu, poses, 0), estimates(imu, poses, LATE_NS)
    return [position_rmse_m(folder, run) for run in runs]


def normalized_errors(pairs: Iterable[tuple[VehicleState, VehicleState]]) -> Array:
    """The mean NEES over its dimension: of the pose, the velocity and the rate."""
    estimated, true = zip(*pairs, strict=True)
    parts = []
    for states in (estimated, true):
        turns = Rotation.from_quat([state.orientation_xyzw for state in states])
        positions = np.array([state.position_world_m for state in states])
        velocities = turns.inv().apply([state.velocity_world_m_s for state in states])
        rates = np.array([state.angular_velocity_body_rad_s for state in states])
        parts.append((turns, np.hstack([positions, velocities, rates])))
    position, velocity, rate = np.hsplit(parts[0][1] - parts[1][1], 3)
    pose = np.hstack([position, (parts[0][0] * parts[1][0].inv()).as_rotvec()])
    twists = np.array([state.twist_covariance for state in estimated])
    blocks = (
        (pose, np.array([state.pose_covariance for state in estimated])),
        (velocity, twists[:, :3, :3]),
        (rate, twists[:, 3:, 3:]),
    )
    return np.array([np.mean(e * np.linalg.solve(c, e[..., None])[..., 0]) for e, c in blocks])


def simulated_nees(flights: int, duration_s: float = _FLIGHT_S) -> Array:
    """One row for each flight, each with its own seed, from the first estimate on."""
    rows = []
    for seed, name in zip(range(flights), itertools.cycle(SCENARIOS)):
        scenario = load_scenario(name, [], seed=seed)
        pairs = fly(scenario, Estimator(scenario.estimator), duration_s)
        rows.append(normalized_errors(itertools.islice(pairs, 0, None, 7)))
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--euroc", type=Path, default=FOLDER, help="the folder with the flights")
    parser.add_argument("--flights", type=int, default=50, help="simulated flights")
    parser.add_argument("--seed", type=int, default=0, help="of the poses' noise and faults")
    args = parser.parse_args()
    truths = sorted(args.euroc.glob("*/groundtruth.csv"))
    print("position RMSE: GTSAM, ours, ours 100 ms late" if truths else f"no EuRoC in {args.euroc}")
    for truth in truths:
        with tempfile.TemporaryDirectory() as work:
            write_poses(truth, Path(work), args.seed)
            for name in NAMES:
                errors_m = euroc_errors_m(truth.parent, Path(work, name))
                figures = "  ".join(f"{error_m:.4f} m" for error_m in errors_m)
                print(f"  {truth.parent.name} {name:17} {figures}", flush=True)
    if args.flights > 0:
        print(f"NEES over its dimension in {args.flights} flights: mean (lowest to highest flight)")
        for name, each in zip(
            ("pose", "velocity", "rate"), simulated_nees(args.flights).T, strict=True
        ):
            print(f"  {name:9}{each.mean():.2f} ({each.min():.2f} to {each.max():.2f})")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
