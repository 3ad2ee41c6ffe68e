"""Processor time and peak memory of `fg-control replay` on a log, and on one ten times as long.

python benchmarks/long_replay.py [--minutes 60]
"""

import argparse
import math
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path


def write_log(folder: Path, minutes: float) -> None:
    """A level circle of 1 m at 1 rad/s: the IMU at 100 Hz, and poses at 20 Hz."""
    noise = random.Random(0)
    with open(folder / "imu.csv", "w") as imu, open(folder / "poses.tum", "w") as poses:
        print("time,wx,wy,wz,ax,ay,az", file=imu)
        for row in range(round(minutes * 6000)):
            time_s = row / 100
            x, y = math.cos(time_s), math.sin(time_s)
            rates = [noise.gauss(0, 0.01) for _ in range(3)]
            force = [noise.gauss(value, 0.2) for value in (-x, -y, 9.80665)]
            print(time_s, *rates, *force, sep=",", file=imu)
            if row % 5 == 0:
                position = [noise.gauss(value, 0.02) for value in (x, y, 0)]
                print(time_s, *position, 0, 0, 0, 1, file=poses)


def measure(minutes: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        write_log(Path(folder), minutes)
        files = ["--imu", "imu.csv", "--odometry", "poses.tum", "--truth", "poses.tum"]
        command = [sys.executable, "-m", "fg_control", "replay", *files]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the replay failed")
    seconds = usage.ru_utime + usage.ru_stime
    return f"{minutes:g} min of log: {seconds:.1f} s, {usage.ru_maxrss / 1024:.0f} MB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60.0)
    longest = parser.parse_args().minutes
    measure(0.1)  # Fills the cache of compiled factors.
    for length in (longest / 10, longest):
        print(measure(length), flush=True)
