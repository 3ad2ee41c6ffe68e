"""All covariance blocks of a 3-D pose graph, beside one solve and beside GTSAM's marginals.

Usage: covariances.py [GRAPH.g2o], by default sphere2500.
"""

import json
import sys
from pathlib import Path
from typing import Any

import gtsam
import numpy as np
from race import timed

import fg_control as fg

SPHERE = Path(__file__).resolve().parents[3] / "shared" / "data" / "g2o" / "sphere2500.g2o"
ANCHOR_SIGMA = 1e-3


def measure(path: Path = SPHERE, rounds: int = 3) -> dict[str, Any]:
    """The difference is the largest of any block's entries, over that block's largest."""
    start = fg.read_g2o(path, anchor=False)
    start.add_factor(fg.factors.prior, 0, start[0], noise=ANCHOR_SIGMA)
    laps = []
    for _ in range(rounds):
        graph = start.copy()
        solve_s = timed(graph.optimize)[0]
        blocks_s, blocks = timed(graph.covariances)
        laps.append((solve_s, blocks_s))
    factors, values = gtsam.readG2o(str(path), True)
    factors.addPriorPose3(0, values.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, ANCHOR_SIGMA))
    for pose in blocks:
        values.update(pose, gtsam.Pose3(graph[pose].matrix()))
    peer_s, theirs = timed(_peer_blocks, factors, values)
    solve_s, blocks_s = np.median(laps, axis=0)
    return {
        "blocks": len(blocks),
        "solve_s": solve_s,
        "ours_s": blocks_s,
        "peer_s": peer_s,
        "difference": max(abs(theirs[key] - own).max() / own.max() for key, own in blocks.items()),
    }


def _peer_blocks(factors: Any, values: Any) -> dict[int, np.ndarray]:
    """With the translation first, as ours have it."""
    marginals, keys = gtsam.Marginals(factors, values), values.keys()
    return {key: np.roll(marginals.marginalCovariance(key), (3, 3), axis=(0, 1)) for key in keys}


if __name__ == "__main__":
    print(json.dumps(measure(*map(Path, sys.argv[1:2])), indent=2))
