"""A satellite tracked by bearings alone: an EKF, sliding windows and the batch graph.

From Taylor and Gross, "Factor Graphs for Navigation Applications: A Tutorial" (2024). Their run is
slide_example.npz in github.com/cntaylor/factorGraph2DsatelliteExample.
"""

import argparse
import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import fg_control as fg

EARTH_GRAVITY_M3_S2 = 3.986e14
PUBLISHED_KM = {"EKF": "736, second half 210.2", "batch": "17.5"}


class Run(NamedTuple):
    """A state is x, y, vx, vy."""

    step_s: float
    bearings_rad: np.ndarray
    bearing_sigma_rad: float
    step_covariance: np.ndarray
    guess: np.ndarray
    guess_covariance: np.ndarray
    truth: np.ndarray


def advance(state, step_s):
    """One Runge-Kutta step."""

    def rate(x):
        pull = -EARTH_GRAVITY_M3_S2 / (x[0] * x[0] + x[1] * x[1]) ** 1.5
        return np.array([x[2], x[3], pull * x[0], pull * x[1]])

    first = rate(state)
    second = rate(state + step_s / 2 * first)
    third = rate(state + step_s / 2 * second)
    return state + step_s / 6 * (first + 2 * second + 2 * third + rate(state + step_s * third))


def motion(before, after, step_s):
    return after - advance(before, step_s)


def bearing(state, measured_rad):
    error = np.arctan2(state[1], state[0]) - measured_rad
    return (error + np.pi) % (2 * np.pi) - np.pi


def step_covariance(per_second, step_s):
    drift = np.eye(4, k=2)
    mixed, twice = drift @ per_second + per_second @ drift.T, drift @ per_second @ drift.T
    return per_second * step_s + mixed * step_s**2 / 2 + twice * step_s**3 / 3


def load(path):
    data = np.load(path)
    step_s = float(data["dt"])
    noise = step_covariance(data["Q"], step_s)
    return Run(step_s, data["meas"], data["R"] ** 0.5, noise, data["x0"], data["P0"], data["truth"])


def simulate(steps, seed):
    random, step_s, sigma_rad = np.random.default_rng(seed), 15.0, np.radians(0.2)
    noise = step_covariance(np.diag([0.01, 0.01, 0.0025, 0.0025]), step_s)
    guess, spread = np.array([0.0, 2e7, 4500.0, 0.0]), np.array([1e6, 3e6, 800.0, 800.0])
    truth = [random.normal(guess, spread)]
    for push in random.normal(size=(steps - 1, 4)) @ np.linalg.cholesky(noise).T:
        truth.append(advance(truth[-1], step_s) + push)
    truth = np.array(truth)
    bearings = random.normal(np.arctan2(truth[:, 1], truth[:, 0]), sigma_rad)
    return Run(step_s, bearings, sigma_rad, noise, guess, np.diag(spread**2), truth)


def kalman_filter(run):
    state, covariance, estimates = run.guess, run.guess_covariance, []
    for measured in run.bearings_rad:
        slope = np.array([-state[1], state[0], 0, 0]) / (state[:2] @ state[:2])
        gain = covariance @ slope / (slope @ covariance @ slope + run.bearing_sigma_rad**2)
        state = state - gain * bearing(state, measured)
        kept = np.eye(4) - np.outer(gain, slope)
        covariance = kept @ covariance @ kept.T + np.outer(gain, gain) * run.bearing_sigma_rad**2
        estimates.append(state)
        # A complex step gives the derivative to full precision.
        transition = advance(state[:, None] + 1e-20j * np.eye(4), run.step_s).imag * 1e20
        state = advance(state, run.step_s)
        covariance = transition @ covariance @ transition.T + run.step_covariance
    return np.array(estimates)


class Tracker:
    """A graph that grows by one state for each bearing."""

    def __init__(self, run):
        self.run, self.graph, self.states = run, fg.Graph(), []
        self.step_noise = fg.Noise.from_covariance(run.step_covariance)

    def add(self, start, measured_rad):
        graph, run = self.graph, self.run
        state = graph.add_variable(start)
        if self.states:
            graph.add_factor(motion, [self.states[-1], state], run.step_s, noise=self.step_noise)
        else:
            noise = fg.Noise.from_covariance(run.guess_covariance)
            graph.add_factor(fg.factors.prior, state, run.guess, noise=noise)
        graph.add_factor(bearing, state, measured_rad, noise=run.bearing_sigma_rad)
        self.states.append(state)

    def estimates(self):
        return [self.graph[state] for state in self.states]


def whole_graph(run, starts):
    """The same graph as the tracker's, with each kind of factor added in one call."""
    graph = fg.Graph()
    states = graph.add_variables(starts)
    guess_noise, step_noise = map(
        fg.Noise.from_covariance, (run.guess_covariance, run.step_covariance)
    )
    graph.add_factor(fg.factors.prior, states[0], run.guess, noise=guess_noise)
    graph.add_factors(motion, pairwise(states), run.step_s, noise=step_noise)
    graph.add_factors(bearing, states, run.bearings_rad[: len(states)], noise=run.bearing_sigma_rad)
    return graph


def batch(run, starts):
    graph = whole_graph(run, starts)
    graph.optimize()
    return np.array([graph[state] for state in graph.variable_ids()])


def sliding_window(run, size):
    """The newest state after each solve, and each state as it leaves the window."""
    tracker, real_time, delayed = Tracker(run), [], []
    for measured in run.bearings_rad:
        tracker.add(advance(real_time[-1], run.step_s) if real_time else run.guess, measured)
        tracker.graph.optimize()
        real_time.append(tracker.graph[tracker.states[-1]])
        if len(tracker.states) == size:
            delayed.append(tracker.graph[tracker.states[0]])
            tracker.graph.marginalize(tracker.states.pop(0))
    return np.array(real_time), np.array(delayed + tracker.estimates())


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="the authors' run; without it, one is simulated")
    parser.add_argument("--steps", type=int, default=1441, help="of a simulated run")
    parser.add_argument("--seed", type=int, default=0, help="of a simulated run")
    parser.add_argument("--windows", type=int, nargs="*", default=[10, 100, 400], metavar="SIZE")
    options = parser.parse_args(arguments)
    run = load(options.file) if options.file else simulate(options.steps, options.seed)
    rmse_km = {}

    def report(name, estimates):
        squares = ((estimates - run.truth)[:, :2] ** 2).sum(axis=1)
        rmse_km[name], late = (
            np.sqrt(s.mean()) / 1e3 for s in (squares, squares[len(squares) // 2 :])
        )
        print(f"{name:24}{rmse_km[name]:8.1f}{late:13.1f}  {PUBLISHED_KM.get(name, '')}")

    print(f"{'position RMSE in km':24}{'all':>8}  second half  published, for the authors' run")
    filtered = kalman_filter(run)
    report("EKF", filtered)
    for size in options.windows:
        for name, estimates in zip(
            ("real-time", "delayed"), sliding_window(run, size), strict=True
        ):
            report(f"window {size}, {name}", estimates)
    report("batch", batch(run, filtered))
    print("\nstates  time to build and solve the batch graph (published: linear, 1800 in 330 ms)")
    for count in (len(filtered) // 4, len(filtered) // 2, len(filtered)):
        started_s = time.process_time()
        batch(run, filtered[:count])
        print(f"{count:6}  {1e3 * (time.process_time() - started_s):.0f} ms")
    return rmse_km


if __name__ == "__main__":
    main()
