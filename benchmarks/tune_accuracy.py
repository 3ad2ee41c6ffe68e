"""How near `tune` comes to the truth of random vehicles flown by hand, and whether it knows.

With --fly, slow and heavy vehicles instead fly the figure eight on the file that it wrote.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from fg_control.core.threads import default_to_one_blas_thread

default_to_one_blas_thread()
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "logs" / "tune"))

import numpy as np  # noqa: E402
import piloted_logs  # noqa: E402

import fg_control as fg  # noqa: E402
from fg_control.logs.tune.run import tune_into  # noqa: E402
from fg_control.logs.tune.vehicle.flight import read_flight  # noqa: E402
from fg_control.logs.tune.vehicle.identification import QUANTITIES, identify  # noqa: E402
from fg_control.logs.tune.vehicle.selection import select  # noqa: E402
from fg_control.logs.tune.vehicle.signals import Signals  # noqa: E402

HEAVY = {
    "random.mass_kg": [5.0, 15.0],
    "random.crossover_rad_s": [5.0, 8.0],
    "random.rotor_lag_s": [0.08, 0.13],
}


def accuracy(seeds: range, folder: Path) -> None:
    errors = defaultdict(list)
    for seed in seeds:
        random = np.random.default_rng([seed, 1])
        vehicle = piloted_logs.vehicle(seed, "random" if seed % 8 else "response")
        topics, _ = piloted_logs.fly(
            vehicle,
            sticks=random.choice([1.0, 1.0, 1.0, 0.5, 0.2, 0.0]),
            turbulence_rad_s=random.uniform(0.0, 0.08),
            crash=random.random() < 0.25,
        )
        for start_s in random.uniform(5.0, 30.0, random.integers(3)):
            topics = piloted_logs.without(topics, start_s, start_s + random.uniform(0.1, 1.0))
        flight = read_flight(piloted_logs.write_ulog(folder / "log.ulg", topics), print)
        used, truth = select(flight).used, piloted_logs.true_quantities(vehicle)
        for name, found in identify(Signals(flight, used), used).estimates.items():
            if not found.why_not:
                error = abs(found.value - truth[name])
                errors[name].append((error, found.sigma, error / found.sigma))
                if error > 3 * found.sigma:
                    print(f"seed {seed}: {name} is {found}, for {truth[name]:.4f}", flush=True)
    print("| Quantity | Told | Median error | Median σ | Worst error in σ |\n" + "| --- " * 5 + "|")
    for name in filter(errors.get, QUANTITIES):
        rows = np.array(errors[name])
        error, sigma, _ = np.median(rows, axis=0)
        print(f"| `{name}` | {len(rows)} | {error:.4f} | {sigma:.4f} | {rows[:, 2].max():.1f} |")
    ratios = np.concatenate([np.array(rows)[:, 2] for rows in errors.values()])
    print(f"{len(ratios)} values; within 1, 2, 3 σ:", *((ratios <= k).sum() for k in (1, 2, 3)))


def flights(seeds: range, folder: Path) -> None:
    print("| Seed | Mass | Tuned | Told the truth |\n" + "| --- " * 4 + "|")
    for seed in seeds:
        vehicle = piloted_logs.vehicle(seed, **HEAVY)
        # A pilot's setpoints do not cross the link that the mpc's do.
        by_hand = replace(vehicle, body=replace(vehicle.body, link_delay_s=0.0))
        log = piloted_logs.write_ulog(folder / "log.ulg", piloted_logs.fly(by_hand)[0])
        written = tune_into(folder, [log])["params"]
        cells = []
        for tell in ("nothing", "truth"):
            params = ["robot", "random_vehicles", HEAVY | {"scenario.tell": tell}, written]
            summary = fg.fly("figure_eight", params=params, seed=seed).summary
            cells.append(
                summary.get("failure")
                or f"{summary['tracking_rmse_m']:.3f} m, {summary['rocking_rad_s']:.2f} rad/s"
            )
        print(f"| {seed} | {vehicle.mass_kg:.1f} kg | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--fly", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run = flights if args.fly else accuracy
        run(range(args.first_seed, args.first_seed + args.seeds), Path(folder))


if __name__ == "__main__":
    main()
