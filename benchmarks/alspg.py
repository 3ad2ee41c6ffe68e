"""ALSPG with and without projections, SLSQP and IPOPT, on the same random problems and starts.

A run succeeds if its solver says so and its controls, rolled out afresh, meet every constraint.
ALSPG is timed on the whole `optimize` of a new graph; the peers on their solve call, less the time
spent in the problem's functions. Costs are compared on the problems that both solve.
"""

import argparse
import json
import sys
import time
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples" / "planning"))

from fg_control.core.threads import default_to_one_blas_thread

default_to_one_blas_thread()

import arm_ik  # noqa: E402
import arms  # noqa: E402
import numpy as np  # noqa: E402
import parking  # noqa: E402
import point_car  # noqa: E402
from peers.nlp import Ipopt, Nlp, Run, Slsqp  # noqa: E402
from peers.planning_forms import without_projections  # noqa: E402

import fg_control as fg  # noqa: E402
from fg_control.records import Array  # noqa: E402

TOLERANCE = 1e-3


def random_ik(random: np.random.Generator) -> fg.Graph:
    """The target is where the hand is in a random pose, so it can be reached."""
    middle, span = (arms.PANDA_UPPER + arms.PANDA_LOWER) / 2, arms.PANDA_UPPER - arms.PANDA_LOWER
    start, pose = middle + span * random.uniform(-0.35, 0.35, (2, 7))
    return arm_ik.build(start, arms.panda_hand(pose), arms.panda_pointing(pose))[0]


def random_rectangles(random: np.random.Generator) -> fg.Graph:
    """Four along the straight way. They may overlap."""
    centres = np.outer([0.2, 0.4, 0.6, 0.8], point_car.GOAL[:2]) + random.uniform(-0.8, 0.8, (4, 2))
    sizes, angles = random.uniform(0.8, 2.0, (4, 2)), random.uniform(0, np.pi, 4)
    return point_car.build(list(zip(centres, sizes, angles, strict=True)))[0]


def random_parking(lot: str, random: np.random.Generator) -> fg.Graph:
    start = random.uniform([-8.0, 1.5, -0.1, 0.0], [8.0, 3.5, 0.1, 0.0])
    return parking.build(parking.LOTS[lot], start)[0]


TASKS = {
    "ik": random_ik,
    "rectangles": random_rectangles,
    "parallel": partial(random_parking, "parallel"),
    "vertical": partial(random_parking, "vertical"),
}


class Alspg:
    def __init__(self, graph: fg.Graph, tolerance: float) -> None:
        self._tolerance = tolerance
        self.solve(graph)  # Compiles.

    def solve(self, graph: fg.Graph) -> Run:
        graph, began_s = graph.copy(), time.process_time()
        try:
            result = graph.optimize(method="alspg", constraint_tolerance=self._tolerance)
        except fg.SolveError as error:
            result = error.result
        time_s = time.process_time() - began_s
        values = {key: graph[key] for key in graph.variable_ids()}
        return Run(values, result.converged, result.evaluations, time_s)


_bounded = partial(without_projections, keep_bounds=True)
_adaptive = partial(Ipopt, mu_strategy="adaptive")
# Each with the form in which it gets the problem.
SOLVERS = {
    "alspg": (Alspg, lambda graph: graph),
    "alspg_no_projections": (Alspg, without_projections),
    "slsqp": (Slsqp, _bounded),
    "ipopt": (Ipopt, _bounded),
    "ipopt_adaptive": (_adaptive, _bounded),
    "ipopt_obca": (Ipopt, partial(_bounded, dual=True)),
    "ipopt_obca_adaptive": (_adaptive, partial(_bounded, dual=True)),
}


class Judge:
    """Gives the cost of a run, or NaN if it failed."""

    def __init__(self, graph: fg.Graph) -> None:
        self._nlp = nlp = Nlp(_bounded(graph), shoot=True)
        self._function = nlp.function(nlp.cost, nlp.equalities, nlp.inequalities)
        # Around a corner, OBCA's true distance may exceed the gap to either side by √2.
        is_parking = graph.factor_ids(function=parking.gaps)
        self._allowance = 0.3 * parking.GAP_M if is_parking else 0.0

    def cost(self, plain: fg.Graph, run: Run) -> float:
        nlp = self._nlp
        x = np.concatenate([run.values[key] for key in nlp.free])
        cost, equal, above = (v.full().ravel() for v in self._function(x, nlp.numbers(plain)[1]))
        misses = np.concatenate(
            [abs(equal), -above - self._allowance, nlp.lower - x, x - nlp.upper]
        )
        return cost[0] if run.claims_success and misses.max() <= 2 * TOLERANCE else np.nan


def compare(task: str, names: list[str], count: int, seed: int) -> dict:
    random, solvers, judge = np.random.default_rng(seed), {}, None
    rows = {name: [] for name in names if task != "ik" or "obca" not in name}
    for _ in range(count):
        graph = TASKS[task](random)
        judge, plain = judge or Judge(graph), _bounded(graph)
        for name, results in rows.items():
            kind, form = SOLVERS[name]
            given = form(graph)
            if name not in solvers:
                solvers[name] = kind(given, TOLERANCE)
            run = solvers[name].solve(given)
            results.append((judge.cost(plain, run), run.evaluations, run.time_s))
    our_costs = np.array(rows["alspg"])[:, 0]
    return {name: summarize(*np.transpose(results), our_costs) for name, results in rows.items()}


def summarize(costs: Array, evaluations: Array, times_s: Array, our_costs: Array) -> dict:
    ratios = (costs / our_costs)[np.isfinite(costs + our_costs)]
    return {
        "success_percent": 100 * np.isfinite(costs).mean(),
        "median_cost": float(np.nanmedian(costs)) if np.isfinite(costs).any() else None,
        "median_cost_ratio": float(np.median(ratios)) if len(ratios) else None,
        "median_evaluations": np.median(evaluations),
        "median_ms": 1e3 * np.median(times_s),
        "mean_ms": 1e3 * times_s.mean(),
        "worst_ms": 1e3 * times_s.max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--peers", nargs="*", choices=list(SOLVERS)[1:], default=list(SOLVERS)[1:])
    parser.add_argument("--count", type=int, default=100, help="problems of each task")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="also write the table as JSON")
    options, table = parser.parse_args(), {}
    for task in options.tasks:
        table[task] = compare(task, ["alspg", *options.peers], options.count, options.seed)
        print(f"{task:24}", *table[task]["alspg"])
        for name, row in table[task].items():
            cells = (f"{np.nan if v is None else v:{len(key)}.5g}" for key, v in row.items())
            print(f"  {name:22}", *cells, flush=True)
    if options.out:
        options.out.write_text(json.dumps(table, indent=2), encoding="utf-8")


if __name__ == "__main__":
    main()
