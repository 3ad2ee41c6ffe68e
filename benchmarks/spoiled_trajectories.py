"""Flies random spoiled trajectories with config/robot.yaml on the rigid-body vehicle.

Prints each case that strays or passes a limit, and then the worst figures of all.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "control" / "guidance"))

from spoiled import Flight, random_case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=60.0, help="stop early after this time")
    arguments = parser.parse_args()
    errors_m: dict[bool, list[float]] = {True: [], False: []}
    last_s = time.monotonic() + 60 * arguments.minutes
    shares, unfinished, alarmed = [], 0, 0
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.cases):
        if time.monotonic() > last_s:
            break
        case = random_case(seed, duration_s=5.0)
        flight = Flight().follow(case)
        error_m, values = flight.path_error_m(case.path_m), flight.controller.status().values
        errors_m[case.is_gentle].append(error_m)
        shares.append(flight.limit_shares)
        unfinished += not values["reached"]
        alarmed += values["alarms"] > 0
        if error_m > 0.3 or shares[-1].max() > 1.1 or values["alarms"] or not values["reached"]:
            figures = f"{error_m:.2f} m off, {shares[-1].max():.2f} of a limit"
            print(f"seed {seed}: {figures}, {values['alarms']} alarms; {', '.join(case.notes)}")
    for is_gentle, found in errors_m.items():
        median_m, most_m, worst_m = np.percentile(found or [np.nan], [50, 95, 100])
        print(
            f"{len(found)} {'gentle' if is_gentle else 'too fast'}: off the path by "
            f"{median_m:.3f} m (median), {most_m:.3f} m (95 %), {worst_m:.3f} m (worst)"
        )
    print("greatest share of the speed, tilt, climb, descent limit:", np.max(shares, 0).round(2))
    print(f"{unfinished} not flown to their end, {alarmed} with an alarm of the flight monitor")


if __name__ == "__main__":
    main()
