"""CasADi with Fatrop, compiled, in place of the controller's own solver."""

import os
import tempfile
import time
from typing import Any

import casadi
import numpy as np
from horizon_problem import COMMAND_SIZE, HorizonProblem


class FatropSolver:
    """An interior-point solve to a loose tolerance each cycle, warm-started from the last plan.

    The soft rows are one-sided quadratic costs, which spares Fatrop their slack variables.
    """

    def __init__(self, problem: HorizonProblem) -> None:
        self._problem, self._size = problem, problem.state.numel()
        self._solver = _build(problem)
        self.solve_time_s = 0.0

    def forget(self) -> None:
        """The warm start is the controller's plan, so there is nothing to drop."""

    def iterate(self) -> float:
        problem, size = self._problem, self._size
        (states, commands), (lowest, highest) = problem.plan(), problem.command_bounds()
        guess = np.append(np.hstack([states[:-1], commands]), states[-1])
        lower, upper = (
            np.tile(np.append(np.zeros(size), bound), problem.steps) for bound in (lowest, highest)
        )
        # The first state's own rows follow the first stage's dynamics.
        lower, upper = (np.insert(bounds, size, states[0]) for bounds in (lower, upper))
        data = np.hstack([problem.stage_data(), problem.room_stiffness()]).ravel()
        arguments = [casadi.DM(array) for array in (guess, data, lower, upper)]

        started_s = time.process_time()
        found = self._solver(x0=arguments[0], p=arguments[1], lbg=arguments[2], ubg=arguments[3])
        self.solve_time_s = time.process_time() - started_s
        stages = np.append(found["x"].full(), np.zeros(COMMAND_SIZE)).reshape(len(states), -1)
        problem.adopt(stages[:, :size], stages[:-1, size:])
        return 0.0 if np.isfinite(stages).all() else np.nan


def _build(problem: HorizonProblem) -> Any:
    stiffness = casadi.SX.sym("k", problem.room.numel())
    state, command, data = problem.state, problem.command, casadi.vertcat(problem.data, stiffness)
    shortfall = casadi.dot(stiffness, casadi.fmin(problem.room, 0) ** 2)
    of_state = casadi.Function(
        "of_state", [state, data], [casadi.sumsqr(problem.state_cost) + shortfall], {"cse": True}
    )
    of_step = casadi.Function(
        "of_step",
        [state, command, data],
        [casadi.sumsqr(problem.command_cost), problem.following],
        {"cse": True},
    )
    all_data = casadi.MX.sym("p", data.numel(), problem.steps + 1)
    unknowns = [casadi.MX.sym("x0", state.numel())]
    cost, rows, is_equality = 0, [], []
    for stage in range(problem.steps):
        start, control = unknowns[-1], casadi.MX.sym(f"u{stage}", COMMAND_SIZE)
        end = casadi.MX.sym(f"x{stage + 1}", state.numel())
        step_cost, following = of_step(start, control, all_data[:, stage])
        cost += (step_cost + of_state(end, all_data[:, stage + 1])) / 2
        equalities = [end - following, start] if stage == 0 else [end - following]
        rows += [*equalities, control]
        is_equality += [True] * (len(equalities) * state.numel()) + [False] * COMMAND_SIZE
        unknowns += [control, end]
    program = {
        "x": casadi.vcat(unknowns),
        "p": casadi.vec(all_data),
        "f": cost,
        "g": casadi.vcat(rows),
    }
    options = {
        "structure_detection": "auto",
        "equality": is_equality,
        "print_time": False,
        "fatrop": {"print_level": 0, "tol": 1e-2, "mu_init": 1e-3, "max_iter": 30},
        "jit": True,
        "jit_cleanup": False,
        "compiler": "shell",
        "jit_options": {"flags": ["-O1", "-march=native"], "cleanup": False},
    }
    # CasADi compiles in the working directory.
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            return casadi.nlpsol("horizon", "fatrop", program, options)
        finally:
            os.chdir(before)
