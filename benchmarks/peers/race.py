"""Times our solver and a peer in turn, and makes their row of the comparison."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fg_control as fg

# GTSAM's default, for both: stop when a step changes the cost by less than this share.
TOLERANCE = 1e-5


class Laps(NamedTuple):
    """The time of each round in seconds, and the final cost."""

    times_s: np.ndarray
    cost: float


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Processor time, which counts every thread and no other program."""
    started_s = time.process_time()
    result = work(*arguments)
    return time.process_time() - started_s, result


def quickest(solves: list[Callable[[], float]]) -> Callable[[], float]:
    """Of several ways to solve, each returning its cost, the quickest to reach the best cost."""
    trials = [(*timed(solve), solve) for solve in solves]
    least_cost = min(cost for _, cost, _ in trials)
    accurate = sorted((t for t in trials if t[1] <= 1.001 * least_cost), key=lambda t: t[0])
    # One timing is noisy, so the leaders run again.
    return min(accurate[:3], key=lambda trial: min(trial[0], timed(trial[2])[0]))[2]


def race(graph: fg.Graph, solve_peer: Callable[[], float], rounds: int) -> tuple[Laps, Laps]:
    """Ours and the peer's. Each round starts from a built graph, and includes its analysis."""
    _solve_ours(graph.copy())  # compiles, if the cache is cold
    ours, peer = [], []
    for _ in range(rounds):
        ours.append(timed(_solve_ours, graph.copy()))
        peer.append(timed(solve_peer))
    return Laps(np.array(ours)[:, 0], ours[-1][1]), Laps(np.array(peer)[:, 0], peer[-1][1])


def figures(ours: Laps, peer: Laps) -> dict[str, float]:
    """A row of the comparison."""
    row = {}
    for side, laps in (("ours", ours), ("peer", peer)):
        row[f"{side}_s"] = float(np.median(laps.times_s))
        row[f"{side}_p99_s"] = float(np.percentile(laps.times_s, 99))
        row[f"{side}_worst_s"] = float(laps.times_s.max())
        row[f"{side}_error"] = laps.cost
    return row


def _solve_ours(graph: fg.Graph) -> float:
    return graph.optimize(function_tolerance=TOLERANCE).final_cost
