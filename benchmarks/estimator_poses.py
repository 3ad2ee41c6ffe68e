"""Makes the noisy and the faulty poses of the accuracy table from a EuRoC flight's truth.

    python benchmarks/estimator_poses.py FLIGHT/groundtruth.csv OUT [--seed 0]

It writes OUT/poses_noisy.tum and OUT/poses_faulty.tum. The noisy poses are the truth at 20 Hz with
5 cm and 1° of noise on each axis. The faulty ones are the same, with 5 % outliers of up to 3 m on
each axis, a gap of 1 s every 15 s, and random signs on the quaternions.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.logs.truth import Truth
from fg_control.logs.tum import write_tum
from fg_control.records import NS_PER_S

NAMES = ("poses_noisy.tum", "poses_faulty.tum")


def write_poses(truth: Path, out: Path, seed: int = 0) -> None:
    """The truth is at 200 Hz, as EuRoC's is."""
    rows = list(Truth(truth, None, print).poses())[::10]
    stamps_ns, positions_m, quaternions = map(np.array, zip(*rows, strict=True))
    random, count = np.random.default_rng(seed), len(rows)
    positions_m = positions_m + random.normal(0, 0.05, (count, 3))
    blur = Rotation.from_rotvec(random.normal(0, np.radians(1), (count, 3)))
    quaternions = (Rotation.from_quat(quaternions) * blur).as_quat()
    out.mkdir(parents=True, exist_ok=True)
    write_tum(out / NAMES[0], stamps_ns, positions_m, quaternions)

    positions_m += (random.random((count, 1)) < 0.05) * random.uniform(-3, 3, (count, 3))
    quaternions *= random.choice([-1, 1], (count, 1))
    kept = (stamps_ns - stamps_ns[0]) % (15 * NS_PER_S) < 14 * NS_PER_S
    write_tum(out / NAMES[1], stamps_ns[kept], positions_m[kept], quaternions[kept])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("truth", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    write_poses(args.truth, args.out, args.seed)
