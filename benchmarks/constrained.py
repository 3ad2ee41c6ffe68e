"""The default method beside IPOPT on constrained problems, from the same starts.

IPOPT runs at its defaults, with exact Hessians and with bounds as bounds. Neither its set-up nor
its function evaluations count. We are timed on the whole `optimize` of a new graph, with its code
compiled. A run has solved its problem if the solver says so, and no constraint is missed by more
than 1e-4 in the problem's plain units.

Each of our answers is then checked: IPOPT starts beside it, in plain units and with tight
tolerances, and may move each variable by 1 %. It must not lower the cost by 0.001 %.
"""

import argparse
import json
import time
from pathlib import Path
from typing import NamedTuple

from fg_control.core.threads import default_to_one_blas_thread

default_to_one_blas_thread()

import casadi  # noqa: E402
import numpy as np  # noqa: E402
from nonlinear_programs import hock_schittkowski, horizons, others, unseen  # noqa: E402
from nonlinear_programs.model import Model, Units  # noqa: E402
from peers.nlp import Nlp  # noqa: E402

import fg_control as fg  # noqa: E402
from fg_control.records import Array  # noqa: E402

STANDARD = hock_schittkowski.PROBLEMS | horizons.PROBLEMS | others.PROBLEMS
# Each with its problems, the noise on their starts, and the decades of their units.
SUITES = {
    "standard": (STANDARD, 0.0, 0),
    "starts": (STANDARD, 0.5, 0),
    "units": (STANDARD, 0.0, 2),
    "wild_units": (STANDARD, 0.0, 4),
    "unseen": (unseen.PROBLEMS, 0.0, 0),
    "unseen_shaken": (unseen.PROBLEMS, 0.2, 2),
}
_STRICT = {"tol": 1e-10, "constr_viol_tol": 1e-12, "bound_relax_factor": 0.0, "mu_init": 1e-6}


class Run(NamedTuple):
    solved: bool
    cost: float
    iterations: int
    time_ms: float
    x: Array


class Contest:
    """Both solvers on one model. Costs and points are reported in its plain units."""

    def __init__(self, model: Model) -> None:
        self._model, self._plain = model, model.units(np.random.default_rng(), 0)
        graph = model.graph(model.starts, self._plain, with_bounds=False)
        self._nlp = nlp = Nlp(graph, shoot=False)
        self._given = nlp.numbers(graph)[1]
        self._bounds = np.hstack([model.bounds[key] for key in model.free])
        self._upper = np.repeat([0.0, np.inf], [nlp.equalities.numel(), nlp.inequalities.numel()])
        rows = casadi.vertcat(nlp.equalities, nlp.inequalities)
        self._evaluate = nlp.function(nlp.cost, rows)
        problem = {"x": nlp.x, "p": nlp.given, "f": nlp.cost, "g": rows}
        quiet = {"print_level": 0, "sb": "yes"}
        shared = {"print_time": 0, "show_eval_warnings": False}
        self._ipopt = casadi.nlpsol("s", "ipopt", problem, {**shared, "ipopt": quiet})
        derivatives = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
        shared |= {key: self._ipopt.get_function(name) for key, name in derivatives.items()}
        self._strict = casadi.nlpsol("s", "ipopt", problem, {**shared, "ipopt": quiet | _STRICT})
        self.ours(model.starts, self._plain, max_iterations=1)  # Compiles.

    def ours(self, starts: list[Array], units: Units, **options: int) -> Run:
        graph, began_s = self._model.graph(starts, units), time.process_time()
        try:
            result = graph.optimize(**options)
        except fg.SolveError as error:
            result = error.result
        time_s = time.process_time() - began_s
        x = np.concatenate([graph[key] * units.variables[key] for key in self._model.free])
        return self._judged(x, result.converged, result.iterations, time_s)

    def ipopt(self, starts: list[Array], units: Units) -> Run:
        start, given = self._nlp.numbers(self._model.graph(starts, units, with_bounds=False))
        unit = np.concatenate([units.variables[key] for key in self._model.free])
        (lower, upper), began_s = self._bounds / unit, time.process_time()
        found = self._ipopt(x0=start, p=given, lbx=lower, ubx=upper, lbg=0, ubg=self._upper)
        time_s, stats = time.process_time() - began_s, self._ipopt.stats()
        time_s -= sum(value for name, value in stats.items() if name.startswith("t_proc_nlp_"))
        x = found["x"].full().ravel() * unit
        return self._judged(x, stats["success"], stats["iter_count"], time_s)

    def can_improve(self, run: Run) -> bool:
        reach = 0.01 * np.maximum(abs(run.x), 1.0)
        lower, upper = np.clip([run.x - reach, run.x + reach], *self._bounds)
        # Off any plane of symmetry, in which IPOPT would stay on a saddle too.
        start = run.x + 0.01 * reach * np.random.default_rng(0).normal(size=len(reach))
        found = self._strict(x0=start, p=self._given, lbx=lower, ubx=upper, lbg=0, ubg=self._upper)
        cost, violation = self._measured(found["x"].full().ravel())
        return violation <= 1e-9 and cost < (1 - 1e-5) * run.cost - 1e-10

    def _measured(self, x: Array) -> tuple[float, float]:
        cost, rows = (value.full().ravel() for value in self._evaluate(x, self._given))
        misses = np.concatenate(
            [-rows, rows - self._upper, self._bounds[0] - x, x - self._bounds[1]]
        )
        return cost[0], misses.max()

    def _judged(self, x: Array, claimed: bool, iterations: int, time_s: float) -> Run:
        cost, violation = self._measured(x)
        return Run(bool(claimed and violation <= 1e-4), cost, iterations, 1e3 * time_s, x)


def is_published(model: Model, cost: float) -> bool:
    return bool(np.isclose(2 * cost, model.optima, rtol=1e-5, atol=1e-9).any())


def compare(name: str, suite: str, contest: Contest, seed: int) -> dict:
    problems, noise, decades = SUITES[suite]
    model, random = problems[name], np.random.default_rng([seed, *name.encode()])
    case = model.shaken(random, noise) if noise else model.starts, model.units(random, decades)
    ours, ipopt = contest.ours(*case), contest.ipopt(*case)
    if min(ours.time_ms, ipopt.time_ms) < 20:  # So short a run is much disturbed by cold caches.
        again = [(contest.ours(*case), contest.ipopt(*case)) for _ in range(3)]
        ours, ipopt = (min(runs, key=lambda run: run.time_ms) for runs in zip(*again, strict=True))
    return {
        "name": name,
        "ours": ours._asdict() | {"x": None},
        "ipopt": ipopt._asdict() | {"x": None},
        "improvable": bool(ours.solved and contest.can_improve(ours)),
        "unpublished": bool(model.optima and not noise and not is_published(model, ours.cost)),
    }


def summarize(rows: list[dict]) -> dict:
    both = [row for row in rows if row["ours"]["solved"] and row["ipopt"]["solved"]]

    def ratios(key: str) -> Array:
        return np.array([row["ours"][key] / max(row["ipopt"][key], 1e-9) for row in both])

    gaps = np.array([(r["ours"]["cost"] + 1e-6) / (r["ipopt"]["cost"] + 1e-6) for r in both])
    return {
        "runs": len(rows),
        "ipopt_solves": sum(row["ipopt"]["solved"] for row in rows),
        "of_those_we_solve": len(both),
        "we_solve": sum(row["ours"]["solved"] for row in rows),
        "median_iteration_ratio": round(np.median(ratios("iterations")), 2),
        "median_time_ratio": round(np.median(ratios("time_ms")), 2),
        "total_time_ratio": round(
            sum(row["ours"]["time_ms"] for row in both)
            / sum(row["ipopt"]["time_ms"] for row in both),
            2,
        ),
        "we_are_faster": int((ratios("time_ms") < 1).sum()),
        "our_cost_is_lower": int((gaps < 0.99).sum()),
        "our_cost_is_higher": int((gaps > 1.01).sum()),
        "improvable": sum(row["improvable"] for row in rows),
        "not_a_published_optimum": sum(row["unpublished"] for row in rows),
    }


def line(row: dict) -> str:
    cells = [
        f"{'solved' if run['solved'] else 'FAILED'} {run['cost']:12.6g} {run['iterations']:4} "
        f"{run['time_ms']:8.1f} ms"
        for run in (row["ours"], row["ipopt"])
    ]
    flags = [flag for flag in ("improvable", "unpublished") if row[flag]]
    return f"{row['name']:22} {' | '.join(cells)} {' '.join(flags)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--only", default="", help="problems whose name starts with this")
    parser.add_argument("--draws", type=int, default=1, help="of random starts or units")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="also write all runs as JSON")
    options, table, contests = parser.parse_args(), {}, {}
    for suite in options.suites:
        problems, noise, decades = SUITES[suite]
        print(f"{suite}: cost, iterations and time; ours | IPOPT's")
        rows = []
        for name in (name for name in problems if name.startswith(options.only)):
            if name not in contests:
                contests[name] = Contest(problems[name])
            for draw in range(options.draws if noise or decades else 1):
                rows.append(compare(name, suite, contests[name], options.seed + draw))
                print(line(rows[-1]), flush=True)
        table[suite] = {"summary": summarize(rows), "runs": rows}
    for suite, found in table.items():
        print(suite, *(f"{key}={value}" for key, value in found["summary"].items()))
    if options.out:
        options.out.write_text(json.dumps(table, indent=2), encoding="utf-8")


if __name__ == "__main__":
    main()
