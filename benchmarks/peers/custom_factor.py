"""The satellite graph of examples/satellite.py, against GTSAM with factors written in Python.

Both start from the orbit that the first guess predicts. The peer's callbacks are as quick as we
could make them: plain floats, and Jacobians by hand. It iterates in a Gauss-Newton loop in Python,
because inside GTSAM's own optimizers the same callbacks run many times slower; that time is
reported too.

Usage: custom_factor.py [THE TUTORIAL'S slide_example.npz]
"""

import json
import math
import runpy
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gtsam
import numpy as np
from race import TOLERANCE, figures, quickest, race, timed

CHECKOUT = Path(__file__).resolve().parents[2]
RUN = CHECKOUT.parent / "shared" / "data" / "satellite" / "slide_example.npz"
satellite = SimpleNamespace(**runpy.run_path(str(CHECKOUT / "examples" / "satellite.py")))
_IDENTITY = np.eye(4, order="F")


def measure(path: Path | None = None, rounds: int = 9) -> dict[str, Any]:
    """Times and final costs. Without the tutorial's file, a run of its length is simulated."""
    path = path or (RUN if RUN.is_file() else None)
    run = satellite.load(path) if path else satellite.simulate(1441, seed=0)
    starts = [run.guess]
    for _ in run.bearings_rad[1:]:
        starts.append(satellite.advance(starts[-1], run.step_s))
    orderings = (
        gtsam.Ordering.ColamdGaussianFactorGraph,
        gtsam.Ordering.NaturalGaussianFactorGraph,
    )
    solves = [partial(_gauss_newton, *_peer_graph(run, starts), order) for order in orderings]
    ours, peer = race(satellite.whole_graph(run, starts), quickest(solves), rounds)
    builders = {"ours": satellite.whole_graph, "ours_one_by_one": _one_by_one, "peer": _peer_graph}
    builds_s = [
        [timed(build, run, starts)[0] for build in builders.values()] for _ in range(rounds)
    ]
    return {
        **figures(ours, peer),
        **dict(zip([f"{name}_build_s" for name in builders], np.median(builds_s, 0), strict=True)),
        "peer_own_optimizer_s": timed(_own_optimizer, *_peer_graph(run, starts))[0],
        "data": path.name if path else "simulated",
    }


def _one_by_one(run: Any, starts: list[np.ndarray]) -> Any:
    tracker = satellite.Tracker(run)
    for start, measured in zip(starts, run.bearings_rad, strict=True):
        tracker.add(start, measured)
    return tracker.graph


def _peer_graph(run: Any, starts: list[np.ndarray]) -> tuple[Any, Any]:
    models = gtsam.noiseModel
    step_noise = models.Gaussian.Covariance(run.step_covariance)
    bearing_noise = models.Isotropic.Sigma(1, run.bearing_sigma_rad)
    factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    factors.addPriorVector(0, run.guess, models.Gaussian.Covariance(run.guess_covariance))
    for key, (start, measured) in enumerate(zip(starts, run.bearings_rad.tolist(), strict=True)):
        values.insert(key, start)
        factors.add(gtsam.CustomFactor(bearing_noise, [key], partial(_bearing, key, measured)))
        if key:
            error = partial(_motion, key, run.step_s)
            factors.add(gtsam.CustomFactor(step_noise, [key - 1, key], error))
    return factors, values


def _gauss_newton(factors: Any, values: Any, order: Any) -> float:
    """One pass over the callbacks for each step: the linearization also gives the cost.

    QR, because Cholesky finds this graph indeterminate.
    """
    linear, zero = factors.linearize(values), values.zeroVectors()
    ordering, cost = order(linear), linear.error(zero)
    for _ in range(50):
        values = values.retract(linear.optimize(ordering, gtsam.EliminateQR))
        linear = factors.linearize(values)
        last_cost, cost = cost, linear.error(zero)
        if abs(last_cost - cost) <= TOLERANCE * last_cost:
            break
    return float(cost)


def _own_optimizer(factors: Any, values: Any) -> float:
    settings = gtsam.GaussNewtonParams()
    settings.setLinearSolverType("MULTIFRONTAL_QR")
    settings.setRelativeErrorTol(TOLERANCE)
    return float(factors.error(gtsam.GaussNewtonOptimizer(factors, values, settings).optimize()))


def _bearing(key: int, measured: float, _: Any, values: Any, jacobians: Any) -> np.ndarray:
    x, y, _, _ = values.atVector(key).tolist()
    if jacobians is not None:
        squared = x * x + y * y
        jacobians[0] = np.array([[-y / squared, x / squared, 0.0, 0.0]])
    return np.array([(math.atan2(y, x) - measured + math.pi) % math.tau - math.pi])


def _gravity(x: float, y: float) -> tuple[float, float]:
    pull = -satellite.EARTH_GRAVITY_M3_S2 / (x * x + y * y) ** 1.5
    return pull * x, pull * y


def _motion(key: int, dt: float, _: Any, values: Any, jacobians: Any) -> np.ndarray:
    x, y, vx, vy = values.atVector(key - 1).tolist()
    half = dt / 2
    middle_x, middle_y = x + half * vx, y + half * vy
    ax1, ay1 = _gravity(x, y)
    ax2, ay2 = _gravity(middle_x, middle_y)
    ax3, ay3 = _gravity(middle_x + half * half * ax1, middle_y + half * half * ay1)
    ax4, ay4 = _gravity(x + dt * (vx + half * ax2), y + dt * (vy + half * ay2))
    reached = (
        x + dt * (vx + dt / 6 * (ax1 + ax2 + ax3)),
        y + dt * (vy + dt / 6 * (ay1 + ay2 + ay3)),
        vx + dt / 6 * (ax1 + 2 * (ax2 + ax3) + ax4),
        vy + dt / 6 * (ay1 + 2 * (ay2 + ay3) + ay4),
    )
    if jacobians is not None:
        # To second order in the step, with the gravity gradient at its middle.
        squared = middle_x * middle_x + middle_y * middle_y
        scale = dt * satellite.EARTH_GRAVITY_M3_S2 / squared**2.5
        xx, yy = scale * (squared - 3 * middle_x**2), scale * (squared - 3 * middle_y**2)
        xy = -3 * scale * middle_x * middle_y
        jacobians[0] = np.array(
            [
                [half * xx - 1, half * xy, -dt, 0.0],
                [half * xy, half * yy - 1, 0.0, -dt],
                [xx, xy, half * xx - 1, half * xy],
                [xy, yy, half * xy, half * yy - 1],
            ]
        )
        jacobians[1] = _IDENTITY
    return np.asarray(values.atVector(key) - reached)


if __name__ == "__main__":
    print(json.dumps(measure(*map(Path, sys.argv[1:2])), indent=2))
