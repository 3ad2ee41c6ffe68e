"""Tracking with a wrong or unknown vehicle model, against the flatness and SE(3) controllers.

python benchmarks/control_accuracy.py [--seeds 20] [--first-seed 0] [--tune-baseline]
"""

import argparse
import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import minimize

from fg_control.control.mpc.baseline import GAINS
from fg_control.records import NS_PER_S
from fg_control.simulation.flight.lock_step import LockStepFlight, fly_in_lock_step
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.scenario import Scenario
from fg_control.simulation.sweep.local import fly_all

THRUST_GAINS = (0.8, 1.2)
SPEED_FACTORS = (0.5, 1.0, 1.4)
LATE = {"rate_loop.delay_s": [0.05, 0.05, 0.155], "thrust.delay_s": 0.025}
_AFTER_FIRST_LAP = "tracking_rmse_after_first_lap_m"


def flown(scenarios: Iterable[Scenario], figure: str = "tracking_rmse_m") -> np.ndarray:
    return np.array([each[figure] if each["success"] else math.inf for each in fly_all(scenarios)])


def mismatched(seed: int, gain: float, controller: str) -> Scenario:
    """The thrust gain is wrong, the drag unknown, and 3 m/s of wind comes from anywhere."""
    bearing_rad = np.random.default_rng(seed).uniform(-math.pi, math.pi)
    wind_m_s = [3 * math.cos(bearing_rad), 3 * math.sin(bearing_rad), 0.0]
    return load_scenario("figure_eight", seed=seed, controller=controller).updated(
        simulator={"thrust.gain": gain, "wind.velocity_m_s": wind_m_s}
    )


def lift_off(seed: int) -> tuple[float, float, float]:
    """Told 0.60 for 0.73: seconds to 5 cm of height, then the RMS and largest error in hover."""
    scenario = load_scenario("hover", seed=seed).updated(mpc={"vehicle.hover_thrust": 0.6})
    record = fly_in_lock_step(scenario)
    stamps_ns, positions_m = record.truth.stamps_ns, record.truth.positions_m
    lifted_ns = stamps_ns[np.argmax(positions_m[:, 2] > 0.05)] - record.commands.stamps_ns[0]
    summary = summarize(scenario, record)
    return lifted_ns / NS_PER_S, summary["tracking_rmse_m"], summary["tracking_max_m"]


def on_rotorpy(speed_factor: float) -> Scenario:
    """On the true state nothing is random, so one flight stands for every seed."""
    params = {"scenario.true_state": True, "reference.speed_factor": speed_factor}
    return load_scenario("figure_eight", params, plant="rotorpy")


def se3_on_rotorpy(speed_factor: float) -> float:
    """RotorPy's own controller at 100 Hz, over two laps after one to settle."""
    from rotorpy.controllers.quadrotor_control import SE3Control
    from rotorpy.vehicles.hummingbird_params import quad_params
    from rotorpy.vehicles.multirotor import Multirotor

    vehicle, controller = Multirotor(quad_params), SE3Control(quad_params)
    pace, size_m = speed_factor * np.array([1.0, 2.0, 0.0]), np.array([3.0, 1.5, 0.0])
    state, lap_s, errors_m = dict(vehicle.initial_state, v=size_m * pace), math.tau / pace[0], []
    for time_s in np.arange(0.0, 3 * lap_s, 0.01):
        flat = {
            name: size_m * pace**order * np.sin(pace * time_s + order * math.pi / 2)
            for order, name in enumerate(("x", "x_dot", "x_ddot", "x_dddot", "x_ddddot"))
        }
        if time_s >= lap_s:
            errors_m.append(math.dist(state["x"], flat["x"]))
        control = controller.update(time_s, state, {**flat, "yaw": 0, "yaw_dot": 0, "yaw_ddot": 0})
        state = vehicle.step(state, control, 0.01)
    return math.sqrt(np.mean(np.square(errors_m)))


def tune_baseline() -> None:
    """Search the flatness controller's gains on the very flights that it is judged on.

    Gains count only if they also fly with 20 ms more delay than stated, as the MPC's do. Without
    that margin, the search ends at gains that crash on other seeds.
    """

    def flown_with(log_gains: np.ndarray, scenario: Scenario) -> float:
        flight, end_ns = LockStepFlight(scenario), scenario.duration_s() * NS_PER_S
        flight.cycle.method.gains[:-1] = np.exp(log_gains)
        while not flight.failure and flight.simulator.now_ns < end_ns:
            flight.tick()
        summary = summarize(scenario, flight.finish())
        return float(summary[_AFTER_FIRST_LAP]) if summary["success"] else math.inf

    def error_m(log_gains: np.ndarray) -> float:
        flights = [mismatched(seed, gain, "flatness") for seed, gain in enumerate(THRUST_GAINS)]
        mean_m = math.inf
        if flown_with(log_gains, flights[-1].updated(simulator=LATE)) < 0.1:
            mean_m = float(np.mean([flown_with(log_gains, flight) for flight in flights]))
        print(f"{np.exp(log_gains).round(1).tolist()}: {mean_m:.4f} m", flush=True)
        return mean_m

    start = np.log(GAINS[:-1])
    simplex = np.vstack([start, start + 0.25 * np.eye(len(start))])
    best = minimize(
        error_m, start, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 70}
    )
    print(f"gains but for yaw: {np.exp(best.x).round(1).tolist()}, RMSE {best.fun:.4f} m")


def show(label: str, values: list[float] | np.ndarray, unit: str = "m") -> None:
    print(f"{label:<44} mean {np.mean(values):.4f}  worst {np.max(values):.4f} {unit}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--tune-baseline", action="store_true")
    args = parser.parse_args()
    if args.tune_baseline:
        tune_baseline()
        return
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    show("figure eight", flown(load_scenario("figure_eight", seed=seed) for seed in seeds))
    for gain in THRUST_GAINS:
        ours, baseline = (
            flown([mismatched(seed, gain, controller) for seed in seeds], _AFTER_FIRST_LAP)
            for controller in ("mpc", "flatness")
        )
        show(f"thrust gain {gain} and wind: mpc", ours)
        show(f"thrust gain {gain} and wind: flatness", baseline)
        show(f"thrust gain {gain} and wind: ratio", ours / baseline, "")
    late = mismatched(seeds[0], THRUST_GAINS[-1], "mpc").updated(simulator=LATE)
    show("the same with 20 ms more delay: mpc", flown([late], _AFTER_FIRST_LAP))
    lifted_s, rmse_m, largest_m = np.transpose([lift_off(seed) for seed in seeds])
    show("hover thrust 0.60 for 0.73: lift-off", lifted_s, "s")
    show("hover thrust 0.60 for 0.73: RMSE in hover", rmse_m)
    show("hover thrust 0.60 for 0.73: largest error", largest_m)
    for factor, ours_m in zip(SPEED_FACTORS, flown(map(on_rotorpy, SPEED_FACTORS)), strict=True):
        theirs_m = se3_on_rotorpy(factor)
        print(
            f"RotorPy at {factor} x speed: mpc {ours_m:.4f} m, SE(3) {theirs_m:.4f} m", flush=True
        )


if __name__ == "__main__":
    main()
