"""Whether an update's time grows: a chain of poses without loop closures, added one at a time.

Each step adds a pose and its odometry, updates, and asks for the newest covariance. With --fixes,
every tenth pose also gets a position fix, and with --lag, older poses are marginalized.
"""

import argparse
import json
import time
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import fg_control as fg

SIGMAS, FIX_SIGMA_M, TURN_SIGMA_RAD = np.repeat([0.05, 0.01], 3), 0.5, 0.1


def measure(count: int = 100_000, fixes: bool = False, lag: int | None = None) -> dict[str, Any]:
    """The mean time of a step in each fifth of the run, in processor time."""
    random, graph, noise = np.random.default_rng(0), fg.Graph(), fg.Noise.from_sigmas(SIGMAS)
    turns = np.outer(random.normal(0, TURN_SIGMA_RAD, count), [0, 0, 1])
    steps = np.hstack([np.tile([1.0, 0.0, 0.0], (count, 1)), turns])
    moves, measured = (
        fg.SE3.from_rows(np.hstack([rows[:, :3], Rotation.from_rotvec(rows[:, 3:]).as_quat()]))
        for rows in (steps, random.normal(steps, SIGMAS))
    )
    truth = fg.SE3()
    graph.add_factor(fg.factors.prior, graph.add_variable(truth), truth, noise=noise)
    times_s = []
    for pose, (move, odometry) in enumerate(zip(moves, measured, strict=True), start=1):
        truth = truth @ move
        fix = random.normal(truth.translation, FIX_SIGMA_M) if fixes and pose % 10 == 0 else None
        started_s = time.process_time()
        graph.add_variable(graph[pose - 1] @ odometry)
        graph.add_factor(fg.factors.between, (pose - 1, pose), odometry, noise=noise)
        if fix is not None:
            graph.add_factor(fg.factors.gnss, pose, fix, noise=FIX_SIGMA_M)
        if lag is not None and pose >= lag:
            graph.marginalize(pose - lag)
        graph.update()
        covariance = graph.covariance(pose)
        times_s.append(time.process_time() - started_s)
    fifths = np.array_split(times_s[count // 100 :], 5)
    return {
        "poses": count,
        "mean_step_us": [round(1e6 * each.mean()) for each in fifths],
        "median_step_us": [round(1e6 * np.median(each)) for each in fifths],
        "worst_step_us": [round(1e6 * each.max()) for each in fifths],
        "last_position_sigma_m": float(np.sqrt(covariance.diagonal()[:3].sum())),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=100_000)
    parser.add_argument("--fixes", action="store_true")
    parser.add_argument("--lag", type=int, metavar="POSES")
    options = parser.parse_args()
    print(json.dumps(measure(options.poses, options.fixes, options.lag)))
