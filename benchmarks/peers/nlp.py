"""IPOPT and SLSQP on a graph of vectors, with exact derivatives from the graph's own expressions.

Each is built once for a family of graphs that differ only in values and data, outside the timing.
"""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.optimize import minimize

import fg_control as fg
from fg_control.core.problem.elements import Role
from fg_control.core.problem.transition import Transition
from fg_control.records import Array


class Run(NamedTuple):
    values: dict
    claims_success: bool
    evaluations: int
    time_s: float


@cache
def _function(residual: Any, successor: bool) -> Any:
    if successor:
        return casadi.Function("step", residual.arguments, [residual.successor])
    return casadi.Function("residual", residual.symbols, [residual.expression])


class Nlp:
    """With `shoot`, the dynamics compute the states; otherwise they are equalities."""

    def __init__(self, graph: fg.Graph, shoot: bool) -> None:
        values = {k: casadi.SX.sym("x", v.manifold.size) for k, v in graph._variables.items()}
        self.free = [key for key in values if not graph.is_fixed(key)]
        given = [values[key] for key in values if graph.is_fixed(key)]
        self.cost, rows = 0, {Role.EQUALITY: [], Role.INEQUALITY: []}
        bounds = {key: np.outer([-np.inf, np.inf], np.ones(values[key].numel())) for key in values}
        for factor in graph._factors.values():
            residual, role = factor.kind.residual, factor.kind.role
            data = [casadi.SX.sym("data", len(numbers)) for numbers in factor.data]
            given += data
            arguments = [values[key] for key in factor.variables]
            if role is Role.MEMBERSHIP:
                box = factor.pieces[0].region
                bounds[factor.variables[0]][0], bounds[factor.variables[0]][1] = (
                    box._lower,
                    box._upper,
                )
            elif shoot and isinstance(residual, Transition):
                values[factor.variables[-1]] = _function(residual, True)(*arguments[:-1], *data)
                self.free.remove(factor.variables[-1])
            elif role is Role.COST:
                value = _function(residual, False)(*arguments, *data)
                self.cost += casadi.sumsqr(value * casadi.DM(factor.root_information)) / 2
            else:
                rows[role].append(_function(residual, False)(*arguments, *data))
        self.x, self.given = casadi.vertcat(*(values[k] for k in self.free)), casadi.vertcat(*given)
        self.equalities, self.inequalities = (casadi.SX(casadi.vertcat(*r)) for r in rows.values())
        self.lower, self.upper = np.hstack([bounds[key] for key in self.free])
        self._ends = np.cumsum([values[key].numel() for key in self.free])

    def function(self, *outputs: Any) -> Any:
        return casadi.Function("f", [self.x, self.given], list(outputs))

    def numbers(self, graph: fg.Graph) -> tuple[Array, Array]:
        """The start, and the values of `given`."""
        fixed = [v.coordinates for v in graph._variables.values() if v.fixed]
        data = [numbers for factor in graph._factors.values() for numbers in factor.data]
        return np.concatenate([graph[key] for key in self.free]), np.concatenate(fixed + data)

    def values(self, x: Array) -> dict[int, Array]:
        return dict(zip(self.free, np.split(x, self._ends[:-1]), strict=True))


class Ipopt:
    """Multiple shooting, the exact Hessian and MUMPS."""

    def __init__(self, graph: fg.Graph, tolerance: float, **options: Any) -> None:
        self._nlp = nlp = Nlp(graph, shoot=False)
        rows = casadi.vertcat(nlp.equalities, nlp.inequalities)
        self._upper = np.repeat([0.0, np.inf], [nlp.equalities.numel(), nlp.inequalities.numel()])
        settings = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-3, **options}
        # Errors in the dynamics add up along the horizon.
        settings["constr_viol_tol"] = tolerance / 100 if len(nlp.free) > 1 else tolerance
        problem = {"x": nlp.x, "p": nlp.given, "f": nlp.cost, "g": rows}
        self._solver = casadi.nlpsol("s", "ipopt", problem, {"print_time": 0, "ipopt": settings})

    def solve(self, graph: fg.Graph) -> Run:
        nlp = self._nlp
        start, given = nlp.numbers(graph)
        began_s = time.process_time()
        found = self._solver(
            x0=start, p=given, lbx=nlp.lower, ubx=nlp.upper, lbg=0, ubg=self._upper
        )
        time_s, stats = time.process_time() - began_s, self._solver.stats()
        # CasADi interprets the functions. They count as free, which no compiler could beat.
        time_s -= sum(value for name, value in stats.items() if name.startswith("t_proc_nlp_"))
        return Run(
            nlp.values(found["x"].full().ravel()), stats["success"], stats["n_call_nlp_f"], time_s
        )


class Slsqp:
    """SciPy's, on the single-shooting problem, since it is dense."""

    def __init__(self, graph: fg.Graph, tolerance: float) -> None:
        self._nlp, self._tolerance = Nlp(graph, shoot=True), tolerance
        nlp = self._nlp
        self._functions = {
            name: [nlp.function(casadi.densify(e)) for e in (rows, casadi.jacobian(rows, nlp.x))]
            for name, rows in (
                ("cost", nlp.cost),
                ("eq", nlp.equalities),
                ("ineq", nlp.inequalities),
            )
            if rows.numel()
        }

    def solve(self, graph: fg.Graph) -> Run:
        nlp, evaluating_s = self._nlp, 0.0
        start, given = nlp.numbers(graph)

        def called(function: Any, shape: Any) -> Callable:
            def call(x: Array) -> Array:
                nonlocal evaluating_s
                began_s = time.process_time()
                result = function(x, given).full().reshape(shape)
                evaluating_s += time.process_time() - began_s
                return result

            return call

        (_, (cost, gradient)), *constraints = self._functions.items()
        began_s = time.process_time()
        found = minimize(
            called(cost, ()),
            start,
            jac=called(gradient, -1),
            method="SLSQP",
            bounds=np.column_stack([nlp.lower, nlp.upper]),
            constraints=[
                {"type": kind, "fun": called(value, -1), "jac": called(jacobian, (-1, len(start)))}
                for kind, (value, jacobian) in constraints
            ],
            options={"maxiter": 300, "ftol": self._tolerance / 10},
        )
        time_s = time.process_time() - began_s - evaluating_s
        return Run(nlp.values(found.x), found.success, found.nfev, time_s)
