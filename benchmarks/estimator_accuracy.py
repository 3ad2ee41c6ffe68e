"""The estimator's error on EuRoC, and the honesty of its covariance in simulated flights.

python benchmarks/estimator_accuracy.py [--euroc FOLDER] [--flights N]
"""

import argparse
import heapq
import itertools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from estimator_flights import fly
from peers.euroc import FOLDER, euroc_parameters, position_rmse_m, read_flight
from scipy.spatial.transform import Rotation

from fg_control.errors import InputError
from fg_control.estimation.estimator import Estimator
from fg_control.records import Array, ImuSample, VehicleState
from fg_control.simulation.scenarios.loader import load_scenario

LATE_NS = 100_000_000
SCENARIOS = ("figure_eight", "circle", "line", "waypoints", "hover")
_FLIGHT_S = 12.0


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


def euroc_errors_m(folder: Path, poses_name: str) -> tuple[float, float]:
    """The position RMSE with prompt poses, and with late ones."""
    imu, poses = read_flight(folder, poses_name)
    prompt, late = (position_rmse_m(folder, estimates(imu, poses, ns)) for ns in (0, LATE_NS))
    return prompt, late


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
    args = parser.parse_args()
    files = sorted(args.euroc.glob("*/poses_*.tum"))
    print("position RMSE: prompt, 100 ms late" if files else f"no EuRoC flights in {args.euroc}")
    for path in files:
        prompt_m, late_m = euroc_errors_m(path.parent, path.name)
        figures = f"{prompt_m:.4f} m  {late_m:.4f} m ({late_m / prompt_m - 1:+.0%})"
        print(f"  {path.parent.name} {path.name:17} {figures}", flush=True)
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
