"""acados' real-time iteration with HPIPM, in place of the controller's own solver."""

import contextlib
import ctypes
import importlib
import io
import os
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np
from horizon_problem import COMMAND_SIZE, HorizonProblem

from fg_control.errors import InputError

# Where `make bench` puts the wheel. Only its acados is used, with our CasADi.
FOLDER = Path(os.environ.get("ACADOS_WHEEL", Path(__file__).resolve().parents[2] / ".venv/acados"))
_NO_BOUND = 1e4  # This release has no one-sided constraints.


class Build(NamedTuple):
    """What is fixed when the solver is generated."""

    qp_solver: str
    hpipm_mode: str
    square_root_riccati: int


# qpOASES is left out: it takes 3 times as long as HPIPM here, and 100 times with obstacles.
BUILDS = (
    Build("PARTIAL_CONDENSING_HPIPM", "SPEED", 0),
    Build("PARTIAL_CONDENSING_HPIPM", "SPEED_ABS", 0),
    Build("PARTIAL_CONDENSING_HPIPM", "SPEED_ABS", 1),
    Build("FULL_CONDENSING_HPIPM", "SPEED_ABS", 1),
)


class Settings(NamedTuple):
    build: Build
    condensed_steps: int
    warm_start: int
    qp_tolerance: float


def all_settings(steps: int) -> list[Settings]:
    return [
        Settings(build, condensed_steps, warm_start, tolerance)
        for build in BUILDS
        for condensed_steps in (steps, steps // 2, steps // 4, steps // 6)
        for warm_start, tolerance in product((0, 1), (1e-3, 1e-2, 1e-1))
        if build.qp_solver.startswith("PARTIAL") or condensed_steps == steps
    ]


def _acados_template() -> Any:
    root = FOLDER / "acados"
    if not os.access(root / "install/bin/t_renderer", os.X_OK):
        raise InputError(f"acados is not in {FOLDER}; `make bench` installs it")
    os.environ["ACADOS_SOURCE_DIR"] = str(root / "install")
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(root / "acados_template")
    os.environ["TERA_PATH"] = str(root / "install/bin/t_renderer")
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(str(root / f"install/lib/lib{name}.so"), ctypes.RTLD_GLOBAL)
    sys.path.append(str(root))
    return importlib.import_module("acados_template")


def generate(problem: HorizonProblem, build: Build) -> Callable[[], Any]:
    """Generate and compile a solver. The result makes new ones, for problems of the same shape."""
    template = _acados_template()
    ocp = template.AcadosOcp()
    model, cost, limits, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    rows = problem.room.numel()
    model.name = f"quadrotor_{BUILDS.index(build)}_{rows}"
    model.x, model.u, model.p = problem.state, problem.command, problem.data
    model.disc_dyn_expr = casadi.cse(problem.following)
    # The first state is fixed, so its cost is a constant.
    model.cost_y_expr_0 = problem.command_cost
    model.cost_y_expr = casadi.vertcat(problem.state_cost, problem.command_cost)
    model.cost_y_expr_e = problem.state_cost
    model.con_h_expr = model.con_h_expr_e = casadi.cse(problem.room)
    ocp.dims.N, ocp.parameter_values = problem.steps, problem.stage_data()[0]
    for stage in ("_0", "", "_e"):
        size = getattr(model, f"cost_y_expr{stage}").numel()
        setattr(cost, f"cost_type{stage}", "NONLINEAR_LS")
        setattr(cost, f"W{stage}", np.eye(size))
        setattr(cost, f"yref{stage}", np.zeros(size))
    for stage in ("", "_e"):
        for name, value in (("lh", 0.0), ("uh", _NO_BOUND)):
            setattr(limits, name + stage, np.full(rows, value))
        setattr(limits, f"idxsh{stage}", np.arange(rows))
        for name, value in (("Zl", 1.0), ("Zu", 1.0), ("zl", 0.0), ("zu", 0.0)):
            setattr(cost, name + stage, np.full(rows, value))
    limits.x0, limits.idxbu = problem.plan()[0][0], np.arange(COMMAND_SIZE)
    limits.lbu, limits.ubu = problem.command_bounds()

    # The weights hold the stages' lengths already.
    options.tf, options.integrator_type = float(problem.steps), "DISCRETE"
    options.nlp_solver_type, options.hessian_approx = "SQP_RTI", "GAUSS_NEWTON"
    options.qp_solver, options.hpipm_mode, options.qp_solver_ric_alg = build
    options.ext_fun_compile_flags = "-O3 -march=native"
    folder = tempfile.TemporaryDirectory()
    ocp.code_export_directory = folder.name

    def new_solver(is_built: bool = True) -> Any:
        with contextlib.redirect_stdout(io.StringIO()):
            steps = dict.fromkeys(("generate", "build"), not is_built)
            return template.AcadosOcpSolver(ocp, f"{folder.name}/ocp.json", verbose=False, **steps)

    new_solver(is_built=False)
    return new_solver


class AcadosSolver:
    """`solve_time_s` covers the solve call alone, not the handing over of data and results."""

    def __init__(self, problem: HorizonProblem, solver: Any, settings: Settings) -> None:
        self._problem, self._solver = problem, solver
        if settings.build.qp_solver.startswith("PARTIAL"):
            solver.update_qp_solver_cond_N(settings.condensed_steps)
        for kind in ("stat", "eq", "ineq", "comp"):
            solver.options_set(f"qp_tol_{kind}", settings.qp_tolerance)
        solver.options_set("qp_warm_start", settings.warm_start)
        self.solve_time_s = 0.0
        self.forget()

    def forget(self) -> None:
        self._is_cold = True

    def iterate(self) -> float:
        problem, solver = self._problem, self._solver
        (states, commands), (lowest, highest) = problem.plan(), problem.command_bounds()
        for stage, data in enumerate(problem.stage_data()):
            solver.set(stage, "p", data)
            if self._is_cold:
                solver.set(stage, "x", states[stage])
        for stage, stiffness in enumerate(problem.room_stiffness()):
            solver.cost_set(stage, "Zl", stiffness)
        for stage, command in enumerate(commands):
            solver.set(stage, "lbu", lowest)
            solver.set(stage, "ubu", highest)
            if self._is_cold:
                solver.set(stage, "u", command)
        for field in ("x", "lbx", "ubx"):
            solver.set(0, field, states[0])
        self._is_cold = False

        started_s = time.process_time()
        status = solver.solve()
        self.solve_time_s = time.process_time() - started_s
        problem.adopt(
            np.array([solver.get(stage, "x") for stage in range(problem.steps + 1)]),
            np.array([solver.get(stage, "u") for stage in range(problem.steps)]),
        )
        return 0.0 if status == 0 else np.nan
