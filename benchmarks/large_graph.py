"""Builds and solves a large pose graph, and reports the time and the peak memory.

A robot wanders the corridors of a few floors, and closes a loop where it has been before.
"""

import argparse
import json
import resource
import time
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import fg_control as fg

POSITION_SIGMA_M, ANGLE_SIGMA_RAD = 0.05, 0.01
FLOORS, POSES_PER_CROSSING = 3, 4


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


def build(count: int, seed: int) -> fg.Graph:
    """Every pose starts at the origin."""
    random, graph, origin = np.random.default_rng(seed), fg.Graph(), fg.SE3()
    positions, headings, pairs = wander(count, random)
    first, second = pairs.T
    turns = Rotation.from_rotvec(np.outer(headings, [0, 0, 1]))
    back, shape = turns[first].inv(), (len(pairs), 3)
    moves = random.normal(back.apply(positions[second] - positions[first]), POSITION_SIGMA_M)
    errors = Rotation.from_rotvec(random.normal(0, ANGLE_SIGMA_RAD, shape))
    noise = fg.Noise.from_sigmas(np.repeat([POSITION_SIGMA_M, ANGLE_SIGMA_RAD], 3))
    for pose in range(count):
        graph.add_variable(origin, fixed=pose == 0)
    quaternions = (back * turns[second] * errors).as_quat()
    for pair, move, turn in zip(pairs.tolist(), moves, quaternions, strict=True):
        graph.add_factor(fg.factors.between, pair, fg.SE3(move, fg.SO3(turn)), noise=noise)
    return graph


def measure(count: int = 100_000, seed: int = 0) -> dict[str, Any]:
    """At the right optimum, the final cost is near `expected_cost`: half the spare rows."""
    graph = build(count, seed)
    started_s = time.process_time()
    fg.initialize_poses(graph)
    initialized_s = time.process_time()
    result = graph.optimize()
    edges = len(graph.factor_ids())
    return {
        "poses": count,
        "edges": edges,
        "initialize_s": initialized_s - started_s,
        "solve_s": time.process_time() - initialized_s,
        "iterations": result.iterations,
        "converged": result.converged,
        "final_cost": result.final_cost,
        "expected_cost": (edges - count + 1) * 6 / 2,
        "peak_memory_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print(json.dumps(measure(options.poses, options.seed), indent=2))
