"""Ours beside acados, Fatrop and GTSAM: prints the table and writes build/bench.json.

python benchmarks/compare.py [NAME ...] [--data FOLDER]

Each row runs in a process of its own, on one thread. FOLDER holds euroc/, g2o/ and satellite/.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

CHECKOUT = Path(__file__).resolve().parents[1]
# The script, its arguments, the peer, and what the error is.
ROWS = {
    "mpc": ("mpc.py", [], "acados", "RMSE m"),
    "mpc_obstacles": ("mpc.py", ["--obstacles"], "acados", "RMSE m"),
    "estimator": ("estimator.py", ["{data}/euroc"], "GTSAM", "RMSE m"),
    "custom_factor": ("custom_factor.py", [], "GTSAM", "cost"),
    "pose_graph": ("pose_graph.py", ["{data}/g2o"], "GTSAM", "cost"),
}
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PAPER = "FactorMPC's paper reports 5.4 ms a solve, on other hardware and its own problem."


def measured(name: str, data: Path) -> dict[str, Any] | None:
    script, arguments, _, _ = ROWS[name]
    arguments = [argument.format(data=data) for argument in arguments]
    if name == "custom_factor" and (run := data / "satellite/slide_example.npz").is_file():
        arguments.append(str(run))
    print(f"measuring {name}", file=sys.stderr)
    done = subprocess.run(
        [sys.executable, str(CHECKOUT / "benchmarks/peers" / script), *arguments],
        env=os.environ | _ONE_THREAD,
        stdout=subprocess.PIPE,
        text=True,
        check=False,
    )
    if done.returncode:
        return None
    # The peers' libraries may print before the object does.
    return json.loads(done.stdout[done.stdout.rindex("\n{") if done.stdout[0] != "{" else 0 :])


def line(name: str, peer: str, row: dict[str, Any], error: str) -> str:
    ours, theirs = (
        " / ".join(f"{1e3 * row[f'{side}{figure}_s']:.3f}" for figure in ("", "_p99", "_worst"))
        for side in ("ours", "peer")
    )
    return (
        f"{name:<15}{peer:<8}{ours:>30}{theirs:>33}{row['ours_s'] / row['peer_s']:>8.3f}"
        f"   {row['ours_error']:.6g} / {row['peer_error']:.6g} {error}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(ROWS))
    parser.add_argument("--data", type=Path, default=CHECKOUT.parent / "shared" / "data")
    args = parser.parse_args()
    if unknown := set(args.names) - set(ROWS):
        parser.error(f"no row is called {', '.join(sorted(unknown))}")
    results = {name: measured(name, args.data) for name in args.names or ROWS}
    rows = {name: row for name, row in results.items() if row is not None}

    print("Times in ms: median / 99th percentile / worst")
    print(f"{'':<15}{'peer':<8}{'ours':>30}{'peer':>33}{'ratio':>8}   error, ours / peer")
    for name, row in rows.items():
        _, _, peer, error = ROWS[name]
        print(line(name, peer, row, error))
        if "fatrop" in row:
            print(line("", "Fatrop", row["fatrop"], error))
    print(_PAPER)
    (CHECKOUT / "build").mkdir(exist_ok=True)
    (CHECKOUT / "build/bench.json").write_text(json.dumps(rows, indent=2) + "\n", encoding="utf-8")
    if missing := [name for name in results if name not in rows]:
        print(f"not measured, for the reasons above: {', '.join(missing)}", file=sys.stderr)
    return 1 if missing else 0


if __name__ == "__main__":
    sys.exit(main())
