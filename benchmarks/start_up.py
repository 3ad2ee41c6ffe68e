"""Start-up with a cold and a warm cache, and what a missing C compiler costs."""

import json
import os
import subprocess
import sys
import tempfile
import time

from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.nodes.flight.recorder import TopicRecorder, listening

SOLVERS = ("estimator", "mpc")


def seconds_to_ready(cache: str) -> float:
    """From starting both nodes at once until both have been heard on /diagnostics."""
    with NodeProcesses() as nodes, listening(nodes.isolation) as node:
        topics, began_s = TopicRecorder(node), time.monotonic()
        for name in SOLVERS:
            # An installed package has its bytecode, whatever this shell prefers.
            nodes.start(name, [], {"FG_CONTROL_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""})
        while not topics.statuses.keys() >= set(SOLVERS):
            if failure := nodes.failure():
                raise SystemExit(failure)
            time.sleep(0.02)
            topics.read()
        return time.monotonic() - began_s


def flight(cache: str, **variables: str) -> str:
    with tempfile.TemporaryDirectory() as out:
        done = subprocess.run(
            [sys.executable, "-m", "fg_control", "fly", "figure_eight", "--json", "--out", out],
            env=os.environ | {"FG_CONTROL_CACHE": cache} | variables,
            capture_output=True,
            check=True,
        )
    summary = json.loads(done.stdout)
    step_ms, update_ms = (summary[f"{name}_solve_ms"]["median"] for name in ("mpc", "window"))
    rmse_m = summary["tracking_rmse_m"]
    return f"control step {step_ms:.2f} ms, window update {update_ms:.2f} ms, RMSE {rmse_m:.9f} m"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as kept, tempfile.TemporaryDirectory() as empty:
        print(f"ready with a cold cache: {seconds_to_ready(kept):.1f} s", flush=True)
        warm_s = sorted(seconds_to_ready(kept) for _ in range(5))
        print(
            f"ready with a warm cache: {warm_s[2]:.1f} s, at worst {warm_s[-1]:.1f} s", flush=True
        )
        print(f"compiled: {flight(kept)}", flush=True)
        print(f"no compiler: {flight(empty, CC='none')}")
