"""Builds and solves a large pose graph, and reports the time and the peak memory.

A robot wanders the corridors of a few floors, and closes a loop where it has been before. With
--peer, GTSAM solves the same graph instead, from our initialization.
"""

import argparse
import json
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import fg_control as fg

POSITION_SIGMA_M, ANGLE_SIGMA_RAD = 0.05, 0.01
FLOORS, POSES_PER_CROSSING = 3, 4

Lap = Callable[[str], None]


def wander(count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions, headings, and the pairs of poses that are measured."""
    size = np.array([*[int(np.sqrt(count / POSES_PER_CROSSING / FLOORS)) + 2] * 2, FLOORS])
    headings = np.repeat(random.integers(4, size=count), random.geometric(0.3, count))[:count]
    moves = np.where(random.random(count) < 0.02, random.integers(4, 6, count), headings)
    steps = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])[moves]
    # The walls reflect.
    positions = abs(steps.cumsum(axis=0) % (2 * size - 2) - (size - 1))
    pairs, last_visit = [(pose - 1, pose) for pose in range(1, count)], {}
    for pose, crossing in enumerate(map(tuple, positions.tolist())):
        if crossing in last_visit:
            pairs.append((last_visit[crossing], pose))
        last_visit[crossing] = pose
    return positions, headings * np.pi / 2, np.array(pairs)


def measurements(count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of poses, and for each a translation and a quaternion."""
    random = np.random.default_rng(seed)
    positions, headings, pairs = wander(count, random)
    first, second = pairs.T
    turns = Rotation.from_rotvec(np.outer(headings, [0, 0, 1]))
    back, shape = turns[first].inv(), (len(pairs), 3)
    moves = random.normal(back.apply(positions[second] - positions[first]), POSITION_SIGMA_M)
    errors = Rotation.from_rotvec(random.normal(0, ANGLE_SIGMA_RAD, shape))
    return pairs, np.hstack([moves, (back * turns[second] * errors).as_quat()])


def our_graph(count: int, pairs: np.ndarray, rows: np.ndarray) -> fg.Graph:
    """Every pose starts at the origin."""
    graph, sigmas = fg.Graph(), np.repeat([POSITION_SIGMA_M, ANGLE_SIGMA_RAD], 3)
    graph.fix(graph.add_variables([fg.SE3()] * count)[0])
    graph.add_factors(fg.factors.between, pairs, fg.SE3.from_rows(rows), noise=sigmas)
    return graph


def solve_ours(count: int, pairs: np.ndarray, rows: np.ndarray, lap: Lap) -> tuple[int, float]:
    """Returns the iterations and the final cost."""
    graph = our_graph(count, pairs, rows)
    lap("build_s")
    fg.initialize_poses(graph)
    lap("initialize_s")
    result = graph.optimize()
    lap("solve_s")
    if not result.converged:
        raise fg.SolveError(result.message)
    return result.iterations, result.final_cost


def initial_poses(count: int, pairs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    graph = our_graph(count, pairs, rows)
    fg.initialize_poses(graph)
    return np.array([graph[pose].matrix() for pose in range(count)])


def solve_peer(count: int, pairs: np.ndarray, rows: np.ndarray, lap: Lap) -> tuple[int, float]:
    """Gauss-Newton in a nested dissection's order, to the same tolerance."""
    import gtsam

    factors, models = gtsam.NonlinearFactorGraph(), gtsam.noiseModel
    noise = models.Diagonal.Sigmas(np.repeat([ANGLE_SIGMA_RAD, POSITION_SIGMA_M], 3))
    factors.addPriorPose3(0, gtsam.Pose3(), models.Isotropic.Sigma(6, 1e-3))
    for (first, second), row in zip(pairs.tolist(), rows, strict=True):
        measured = gtsam.Pose3(gtsam.Rot3(row[6], *row[3:6]), row[:3])
        factors.add(gtsam.BetweenFactorPose3(first, second, measured, noise))
    lap("build_s")
    # In another process, whose time and memory do not count.
    with ProcessPoolExecutor(1) as pool:
        matrices, start = pool.submit(initial_poses, count, pairs, rows).result(), gtsam.Values()
    for pose, matrix in enumerate(matrices):
        start.insert(pose, gtsam.Pose3(matrix))
    lap("initialize_s")
    settings = gtsam.GaussNewtonParams()
    settings.setOrderingType("METIS")
    settings.setRelativeErrorTol(1e-6)
    optimizer = gtsam.GaussNewtonOptimizer(factors, start, settings)
    optimizer.optimize()
    lap("solve_s")
    return optimizer.iterations(), optimizer.error()


def measure(count: int = 100_000, seed: int = 0, peer: bool = False) -> dict[str, Any]:
    """At the right optimum, the final cost is near `expected_cost`: half the spare rows."""
    pairs, rows = measurements(count, seed)
    times_s: dict[str, float] = {}
    started_s = time.process_time()

    def lap(name: str) -> None:
        times_s[name] = time.process_time() - started_s - sum(times_s.values())

    iterations, cost = (solve_peer if peer else solve_ours)(count, pairs, rows, lap)
    return {
        "poses": count,
        "edges": len(pairs),
        **times_s,
        "iterations": iterations,
        "final_cost": cost,
        "expected_cost": (len(pairs) - count + 1) * 6 / 2,
        "peak_memory_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--peer", action="store_true")
    options = parser.parse_args()
    print(json.dumps(measure(options.poses, options.seed, options.peer), indent=2))
