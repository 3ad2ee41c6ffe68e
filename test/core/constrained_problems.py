"""Small constrained least-squares problems, most from Hock and Schittkowski (1981)."""

from typing import Any, NamedTuple

import casadi
import numpy as np

import fg_control as fg

ROOT_2 = np.sqrt(2)


class Case(NamedTuple):
    start: list
    cost: Any
    equality: Any = None
    inequality: Any = None

    def graph(self, start=None):
        graph = fg.Graph()
        x = graph.add_variable(np.array(self.start if start is None else start, dtype=float))
        graph.add_factor(self.cost, x)
        if self.equality:
            graph.add_equality(self.equality, x)
        if self.inequality:
            graph.add_inequality(self.inequality, x)
        return graph

    def ipopt(self):
        """The optimum, its cost and the multipliers, in the signs of `Result`."""
        x = casadi.SX.sym("x", len(self.start))
        cost, equal, above = (
            casadi.vertcat(*function(casadi.vertsplit(x))) if function else casadi.SX(0, 1)
            for function in self[1:]
        )
        program = {"x": x, "f": casadi.sumsqr(cost) / 2, "g": casadi.vertcat(equal, above)}
        solver = casadi.nlpsol("reference", "ipopt", program, QUIET_IPOPT)
        upper = [0.0] * equal.numel() + [np.inf] * above.numel()
        answer = solver(x0=self.start, lbg=0, ubg=upper)
        assert solver.stats()["success"]
        signs = np.where(np.isinf(upper), -1, 1)
        return (
            answer["x"].full().ravel(),
            float(answer["f"]),
            signs * answer["lam_g"].full().ravel(),
        )


QUIET_IPOPT = {
    "print_time": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0.0},
}

CASES = {
    "hs6": Case([-1.2, 1], lambda x: [1 - x[0]], lambda x: [10 * (x[1] - x[0] ** 2)]),
    "hs14": Case(
        [2, 2],
        lambda x: [x[0] - 2, x[1] - 1],
        lambda x: [x[0] - 2 * x[1] + 1],
        lambda x: [1 - x[0] ** 2 / 4 - x[1] ** 2],
    ),
    "hs15": Case(
        [0.4, 3],
        lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]],
        None,
        lambda x: [x[0] * x[1] - 1, x[0] + x[1] ** 2, 0.5 - x[0]],
    ),
    "hs23": Case(
        [3, 1],
        lambda x: [x[0], x[1]],
        None,
        lambda x: [
            x[0] + x[1] - 1,
            x[0] ** 2 + x[1] ** 2 - 1,
            9 * x[0] ** 2 + x[1] ** 2 - 9,
            x[0] ** 2 - x[1],
            x[1] ** 2 - x[0],
        ],
    ),
    "hs27": Case(
        [2, 2, 2],
        lambda x: [0.1 * (x[0] - 1), x[1] - x[0] ** 2],
        lambda x: [x[0] + x[2] ** 2 + 1],
    ),
    "hs42": Case(
        [1, 1, 1, 1],
        lambda x: [x[0] - 1, x[1] - 2, x[2] - 3, x[3] - 4],
        lambda x: [x[0] - 2, x[2] ** 2 + x[3] ** 2 - 2],
    ),
    "hs65": Case(
        [-5, 5, 0],
        lambda x: [x[0] - x[1], (x[0] + x[1] - 10) / 3, x[2] - 5],
        None,
        lambda x: [48 - x[0] ** 2 - x[1] ** 2 - x[2] ** 2, 4.5 - x[0], 4.5 + x[0], 4.5 - x[1]],
    ),
    "hs79": Case(
        [2, 2, 2, 2, 2],
        lambda x: [x[0] - 1, x[0] - x[1], x[1] - x[2], (x[2] - x[3]) ** 2, (x[3] - x[4]) ** 2],
        lambda x: [
            x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * ROOT_2,
            x[1] - x[2] ** 2 + x[3] + 2 - 2 * ROOT_2,
            x[0] * x[4] - 2,
        ],
    ),
    "far_from_circle": Case(
        [0, 0], lambda x: [x[0] - 30, x[1] - 40], lambda x: [x[0] ** 2 + x[1] ** 2 - 1]
    ),
    "around_circle": Case(
        [-0.8, 0.6], lambda x: [x[0] - 30, x[1] - 40], lambda x: [x[0] ** 2 + x[1] ** 2 - 1]
    ),
    "mixed_units": Case(
        [0, 0],
        lambda x: [1e4 * (x[0] - 1e-3), 1e-3 * (x[1] - 5e3)],
        lambda x: [1e3 * x[0] + 1e-3 * x[1] - 2],
        lambda x: [2e3 - x[1]],
    ),
}
