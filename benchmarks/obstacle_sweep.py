"""Flies each obstacle scenario on many seeds, with the barrier and without it.

Also compares the tracking error with and without an obstacle 10 m off the path. With --varied,
each seed draws its own headings, sizes, speeds and wind. Exits with 1 if a flight fails with the
barrier, or if a shipped scenario succeeds without it.
"""

import argparse
import math
import sys
from typing import Any

import numpy as np

from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.scenario import Scenario
from fg_control.simulation.sweep.local import fly_all

SCENARIOS = ("static_obstacle", "moving_obstacle", "thrown_ball", "cluttered", "geofence")
FAR_OBSTACLE = {"obstacles.far.position_m": [5.0, 10.5, 2.0], "obstacles.far.radius_m": 0.5}


def clearance_m(summary: dict[str, Any]) -> Any:
    return summary.get("min_clearance_m", summary.get("min_fence_clearance_m", math.nan))


def varied(scenario: Scenario) -> Scenario:
    draw = np.random.default_rng(scenario.simulator.seed).uniform
    heading = draw(0.0, math.tau)

    def ahead(distance_m: float, height_m: float = 2.0) -> list[float]:
        return [distance_m * math.cos(heading), distance_m * math.sin(heading), height_m]

    mpc, settings = {}, {}
    world = {"initial_yaw_rad": draw(-3.0, 3.0), "wind.velocity_m_s": [*draw(-2.0, 2.0, 2), 0.0]}
    if scenario.name == "static_obstacle":
        mpc = {"reference.line_end_m": ahead(10.0), "reference.max_speed_m_s": draw(1.0, 5.0)}
        settings = {"duration_s": 7.0 + 10.0 / mpc["reference.max_speed_m_s"], "max_error_m": 10.0}
        world |= {
            "obstacles.sphere.position_m": ahead(5.0),
            "obstacles.sphere.radius_m": draw(0.1, 1.5),
            "obstacles.sphere.shape": "sphere" if draw() < 0.5 else "cylinder",
        }
    elif scenario.name == "moving_obstacle":
        (a, b), angle = draw([2.0, 1.5], [4.0, 3.0]), draw(0.0, math.tau)
        centre = complex(a * math.cos(angle), b * math.sin(angle)) * np.exp(1j * heading)
        world |= {
            "obstacles.sphere.position_m": [centre.real, centre.imag, 2.0],
            "obstacles.sphere.ellipse_size_m": [a, b],
            "obstacles.sphere.yaw_rad": heading,
            "obstacles.sphere.speed_m_s": draw(1.0, 3.0),
            "obstacles.sphere.radius_m": draw(0.2, 0.6),
        }
    elif scenario.name == "thrown_ball":
        world |= {
            "obstacles.ball.position_m": ahead(draw(6.0, 8.0), draw(0.5, 5.0)),
            "obstacles.ball.speed_m_s": draw(3.0, 7.0),
            "obstacles.ball.radius_m": draw(0.05, 0.3),
            "obstacles.ball.falls": bool(draw() < 0.5),
        }
        settings = {"duration_s": 10.0}
    elif scenario.name == "cluttered":
        mpc = {"reference.line_end_m": ahead(20.0), "reference.max_speed_m_s": draw(2.0, 4.0)}
        world |= {"clutter.start_m": ahead(2.0), "clutter.end_m": ahead(18.0)}
    else:
        mpc = {
            "geofence.shape": "box" if draw() < 0.5 else "sphere",
            "geofence.centre_m": [*draw(-0.5, 0.5, 2), 2.0],
            "geofence.radius_m": draw(2.0, 3.0),
            "reference.max_speed_m_s": draw(2.0, 8.0),
            "reference.max_acceleration_m_s2": draw(3.0, 7.0),
        }
    return scenario.updated(mpc=mpc, simulator=world, settings=settings)


def sweep(name: str, seeds: range, is_varied: bool) -> bool:
    scenarios = [load_scenario(name, seed=seed) for seed in seeds]
    flown = fly_all(map(varied, scenarios) if is_varied else scenarios)
    clearances_m, passed = [clearance_m(each) for each in flown], sum(s["success"] for s in flown)
    cells = [name, f"{passed}/{len(seeds)}", f"{min(clearances_m):.2f} m"]
    cells.append(f"{np.median(clearances_m):.2f} m")
    hits = len(seeds)
    if not is_varied:
        unguarded = (each.updated(mpc={"barrier.enabled": False}) for each in scenarios)
        hits = sum(clearance_m(each) < 0 for each in fly_all(unguarded))
        cells.append(f"{hits}/{len(seeds)}")
    print(f"| {' | '.join(cells)} |", flush=True)
    for seed, summary in zip(seeds, flown, strict=True):
        if not summary["success"]:
            print(f"{name}, seed {seed}: {summary['failure']}", file=sys.stderr)
    return passed == hits == len(seeds)


def far_obstacle(seeds: range) -> bool:
    alone = [load_scenario("line", seed=seed) for seed in seeds]
    flown = fly_all(alone + [each.updated(simulator=FAR_OBSTACLE) for each in alone])
    first_m, second_m = np.reshape([each["tracking_rmse_m"] for each in flown], (2, -1))
    changes = abs(second_m / first_m - 1)
    print(f"An obstacle 10 m off the path changes the RMSE by at most {100 * max(changes):.2f} %.")
    return bool(max(changes) < 0.05)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=(*SCENARIOS, "far"), help="(default: all)")
    parser.add_argument("--seeds", type=int, default=20, help="how many (default: 20)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--varied", action="store_true")
    args = parser.parse_args()
    if args.seeds < 1 or args.first_seed < 0:
        parser.error("--seeds must be at least 1, and --first-seed at least 0")
    seeds, names = range(args.first_seed, args.first_seed + args.seeds), args.only
    titles = ["Scenario", "Passed", "Least clearance", "Median"]
    titles += [] if args.varied else ["Hit without the barrier"]
    print(f"| {' | '.join(titles)} |\n|{' --- |' * len(titles)}")
    results = [sweep(name, seeds, args.varied) for name in names or SCENARIOS if name != "far"]
    if "far" in (names or ()) or not (names or args.varied):
        results.append(far_obstacle(seeds))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
