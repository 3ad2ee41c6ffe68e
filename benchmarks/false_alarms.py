"""Flies each shipped scenario on many seeds, and counts the flight monitor's alarms.

python benchmarks/false_alarms.py [--seeds N] [--first-seed N] [SCENARIO ...]
"""

import argparse

from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.shipped import shipped_scenarios
from fg_control.simulation.sweep.local import fly_all


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", default=list(shipped_scenarios()))
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    for name in args.scenarios:
        summaries = fly_all([load_scenario(name, seed=seed) for seed in seeds])
        counts = {
            "failed": sum(not each["success"] for each in summaries),
            "with an alarm": sum(each["alarms"] > 0 for each in summaries),
            "not always ok": sum(each["worst_status"] != "ok" for each in summaries),
        }
        errors_m = sorted(each["tracking_rmse_m"] for each in summaries)
        # From the obstacles, or where there are none from the fence.
        found = (s.get("min_clearance_m", s.get("min_fence_clearance_m")) for s in summaries)
        clearances_m = sorted(value for value in found if value is not None)
        line = ", ".join(f"{count} {what}" for what, count in counts.items())
        line += f"; RMSE median {errors_m[len(seeds) // 2]:.4f}, worst {errors_m[-1]:.4f} m"
        if clearances_m:
            median_m = clearances_m[len(clearances_m) // 2]
            line += f"; clearance median {median_m:.2f}, least {clearances_m[0]:.2f} m"
        print(f"{name}: {len(seeds)} flights, {line}", flush=True)
        for each in summaries:
            if each["worst_status"] != "ok" or not each["success"]:
                print(f"  seed {each['seed']}: {each.get('failure') or each['worst_message']}")


if __name__ == "__main__":
    main()
