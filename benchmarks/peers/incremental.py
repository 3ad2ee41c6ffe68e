"""`Graph.update` against GTSAM's iSAM2 with its defaults, one pose at a time.

On both sides, a step is timed from making its measurements to reading the newest pose. It starts
each new variable from the newest estimate. Both final costs are GTSAM's evaluation.

Usage: incremental.py [--data FOLDER] [--poses N] [NAME or FILE ...]
"""

import argparse
import json
import logging
import time
from pathlib import Path
from typing import Any, NamedTuple

import gtsam
import numpy as np

import fg_control as fg

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "g2o"
FILES = {"M3500": "input_M3500_g2o.g2o", "intel": "intel.g2o", "sphere2500": "sphere2500.g2o"}
NAMES = [*FILES, "victoria_park"]
# GTSAM lists a rotation before its translation.
ROTATION_FIRST = [3, 4, 5, 0, 1, 2]


class Edge(NamedTuple):
    """`numbers` are x, y, angle; x, y, z and a quaternion; or a bearing and a range."""

    function: Any
    first: int
    second: int
    numbers: list[float]
    ours: fg.Noise
    peers: Any


def read_steps(path: str) -> list[tuple[int, list[Edge]]]:
    """Each pose with the edges that end at it, of which the one from the nearest pose is first."""
    graph = fg.read_g2o(path)
    poses = graph.variable_ids(kind=fg.SE2) + graph.variable_ids(kind=fg.SE3)
    edges: dict[int, list[Edge]] = {pose: [] for pose in poses}
    for factor in map(graph.factor, graph.factor_ids()):
        (measured,), root = factor.data, factor.noise._root
        information = root.T @ root if root.ndim == 2 else np.diag(root**2)
        if isinstance(measured, fg.SE3):
            numbers = [*measured.translation, *measured.rotation.quaternion_xyzw]
            information = information[np.ix_(ROTATION_FIRST, ROTATION_FIRST)]
        elif isinstance(measured, fg.SE2):
            numbers = [*measured.translation, measured.angle_rad]
        elif factor.function is not fg.factors.landmark:
            numbers = measured
        else:
            raise fg.InputError(f"{path}: GTSAM's Python has no factor for landmarks in x and y")
        model = gtsam.noiseModel.Gaussian.Information(information)
        edge = Edge(factor.function, *factor.variables, [*map(float, numbers)], factor.noise, model)
        edges[max(key for key in factor.variables if key in edges)].append(edge)
    for own in edges.values():
        own.sort(key=lambda e: (len(e.numbers) == 2, -min(e.first, e.second)))
    return list(edges.items())


class Ours:
    def __init__(self, first: int, is_spatial: bool) -> None:
        self.graph = fg.Graph()
        origin = fg.SE3() if is_spatial else fg.SE2()
        self.graph.add_variable(origin, id=first)
        self.graph.add_factor(fg.factors.prior, first, origin, noise=1e-3)

    def step(self, pose: int, edges: list[Edge]) -> Any:
        graph = self.graph
        for function, first, second, numbers, noise, _ in edges:
            if len(numbers) == 2:
                measured: Any = np.array(numbers)
                if second not in graph:
                    graph.add_variable(graph[first] @ _seen(*numbers), id=second)
            else:
                if len(numbers) == 3:
                    measured = fg.SE2(numbers[:2], numbers[2])
                else:
                    measured = fg.SE3(numbers[:3], fg.SO3(numbers[3:]))
                if second not in graph:
                    graph.add_variable(graph[first] @ measured, id=second)
                elif first not in graph:
                    graph.add_variable(graph[second] @ measured.inverse(), id=first)
            graph.add_factor(function, (first, second), measured, noise=noise)
        graph.update()
        return graph[pose]

    def values(self) -> Any:
        values = gtsam.Values()
        for key in self.graph.variable_ids():
            value = self.graph[key]
            if isinstance(value, fg.SE2):
                value = gtsam.Pose2(*value.translation, value.angle_rad)
            values.insert(key, gtsam.Pose3(value.matrix()) if isinstance(value, fg.SE3) else value)
        return values


class Peer:
    def __init__(self, first: int, is_spatial: bool) -> None:
        self.isam, origin = gtsam.ISAM2(), gtsam.Pose3() if is_spatial else gtsam.Pose2()
        self._between = gtsam.BetweenFactorPose3 if is_spatial else gtsam.BetweenFactorPose2
        self._estimate = getattr(self.isam, f"calculateEstimate{type(origin).__name__}")
        prior = gtsam.PriorFactorPose3 if is_spatial else gtsam.PriorFactorPose2
        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        factors.add(prior(first, origin, gtsam.noiseModel.Isotropic.Sigma(origin.dim(), 1e-3)))
        values.insert(first, origin)
        self.isam.update(factors, values)
        self._known, self._newest = {first}, (first, origin)
        # The plain `insert` tries dozens of overloads.
        self._insert = getattr(gtsam.Values, f"insert_{type(origin).__name__.lower()}", None)
        self._insert = self._insert or gtsam.Values.insert

    def step(self, pose: int, edges: list[Edge]) -> Any:
        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for _, first, second, numbers, _, model in edges:
            if len(numbers) == 2:
                if second not in self._known:
                    self._known.add(second)
                    values.insert(second, self._newest[1].transformFrom(_seen(*numbers)))
                bearing = gtsam.Rot2(numbers[0])
                factors.add(gtsam.BearingRangeFactor2D(first, second, bearing, numbers[1], model))
                continue
            if len(numbers) == 3:
                measured = gtsam.Pose2(*numbers)
            else:
                measured = gtsam.Pose3(gtsam.Rot3(numbers[6], *numbers[3:6]), numbers[:3])
            if pose not in self._known:
                self._known.add(pose)
                other, (newest, start) = first + second - pose, self._newest
                start = start if other == newest else self._estimate(other)
                start = start.compose(measured if second == pose else measured.inverse())
                self._insert(values, pose, start)
                self._newest = pose, start
            factors.add(self._between(first, second, measured, model))
        self.isam.update(factors, values)
        self._newest = pose, self._estimate(pose)
        return self._newest[1]


def _seen(bearing_rad: float, range_m: float) -> np.ndarray:
    return np.array([range_m * np.cos(bearing_rad), range_m * np.sin(bearing_rad)])


def race(path: str, poses: int | None = None) -> dict[str, Any]:
    """The two take turns of 50 steps, so that a change of load falls on both."""
    (first, _), *steps = read_steps(path)[:poses]
    is_spatial = len(steps[0][1][0].numbers) == 7
    warm = Ours(first, is_spatial)  # compiles, if the cache is cold
    for step in steps[:100]:
        warm.step(*step)
    ours, peer = Ours(first, is_spatial), Peer(first, is_spatial)
    times_s: dict[Any, list[float]] = {ours: [], peer: []}
    for start in range(0, len(steps), 50):
        for side, laps in times_s.items():
            for step in steps[start : start + 50]:
                started_s = time.process_time()
                side.step(*step)
                laps.append(time.process_time() - started_s)
    factors = peer.isam.getFactorsUnsafe()
    return {
        "poses": len(steps) + 1,
        "ours_s": sum(times_s[ours]),
        "peer_s": sum(times_s[peer]),
        "ours_worst_s": max(times_s[ours]),
        "peer_worst_s": max(times_s[peer]),
        "ours_cost": factors.error(ours.values()),
        "peer_cost": factors.error(peer.isam.calculateEstimate()),
        "least_cost": ours.graph.optimize().final_cost,
    }


def locate(name: str, folder: Path) -> str:
    if Path(name).is_file():
        return name
    return str(folder / FILES[name]) if name in FILES else gtsam.findExampleDataFile(name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=NAMES, help="also those in GTSAM's wheel")
    parser.add_argument("--data", type=Path, default=FOLDER)
    parser.add_argument("--poses", type=int, help="only the first so many")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in options.graphs:
        try:
            row = race(locate(name, options.data), options.poses)
        except RuntimeError as error:  # as iSAM2 raises on a badly conditioned graph
            row = {"failed": f"{type(error).__name__}: {error}".split("\n\n")[0]}
        print(json.dumps({"graph": name, **row}), flush=True)
