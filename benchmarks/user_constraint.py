"""What a user's own constraint adds to a control step, in lock step and through the nodes.

python benchmarks/user_constraint.py [--rounds N] [--ros]
"""

import argparse
from pathlib import Path

import numpy as np

import fg_control as fg

MODULE = Path(__file__).resolve().parents[1] / "examples" / "point_in_view.py"


def median_step_ms(params: dict[str, object], ros: bool) -> float:
    summary = fg.fly("figure_eight", params, ros=ros).summary
    if not summary["success"]:
        raise SystemExit(summary["failure"])
    return summary["mpc_solve_ms"]["median"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--ros", action="store_true")
    args = parser.parse_args()
    settings = ({}, {"mpc.factor_modules": [str(MODULE)]})
    rounds = [[median_step_ms(each, args.ros) for each in settings] for _ in range(args.rounds)]
    for plain_ms, own_ms in rounds:
        print(f"plain {plain_ms:.3f} ms, with the constraint {own_ms:.3f} ms")
    print(f"median ratio: {np.median([own / plain for plain, own in rounds]):.2f}")


if __name__ == "__main__":
    main()
