"""One step with inequalities, against IPOPT."""

import casadi
import numpy as np
import pytest

import fg_control as fg
from fg_control.core.graph.graph import problem_of
from fg_control.core.solvers import quadratic
from fg_control.core.solvers.realtime import RealTimeSolver

STAGES = 25


def motion(state, push, after):
    return [after[0] - state[0] - 0.2 * state[1], after[1] - state[1] - 0.2 * push]


def tracking(state, push, target):
    return [3 * (state[0] - target), 0.3 * state[1], 0.1 * push]


def limits(state, push):
    return [1 - push, 1 + push, 0.9 - state[1], 0.9 + state[1]]


def fence(state):
    return 1.0 - state[0]


def our_program(targets):
    graph = fg.Graph()
    state, pushes = graph.add_variable([0.0, 0.0], fixed=True), []
    for target in targets:
        push, after = graph.add_variable(0.0), graph.add_variable([0.0, 0.0])
        graph.add_equality(motion, [state, push, after])
        graph.add_factor(tracking, [after, push], target)
        graph.add_inequality(limits, [after, push])
        graph.add_inequality(fence, after, noise=0.2)
        state = after
        pushes.append(push)
    return problem_of(graph), pushes


def ipopt_pushes(targets):
    program = casadi.Opti()
    pushes, excesses = program.variable(STAGES), program.variable(STAGES)
    state, cost = [0.0, 0.0], casadi.sumsqr(excesses / 0.2)
    for stage, target in enumerate(targets):
        after = program.variable(2)
        program.subject_to(casadi.vertcat(*motion(state, pushes[stage], after)) == 0)
        program.subject_to(casadi.vertcat(*limits(after, pushes[stage])) >= 0)
        program.subject_to(fence(after) + excesses[stage] >= 0)
        cost += casadi.sumsqr(casadi.vertcat(*tracking(after, pushes[stage], target)))
        state = after
    program.minimize(cost)
    program.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-12})
    return program.solve().value(pushes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("path", ["as_shipped", "interior_then_polish", "interior_alone"])
def test_a_limited_double_integrator_matches_ipopt(seed, path, monkeypatch):
    if path != "as_shipped":
        monkeypatch.setattr(quadratic, "_ACTIVE_SET_ROUNDS", 0)
    if path == "interior_alone":
        monkeypatch.setattr(quadratic, "_POLISH_ROUNDS", 0)
    targets = np.repeat(np.random.default_rng(seed).uniform(-2, 3, 5), STAGES // 5)
    problem, pushes = our_program(targets)
    solver = RealTimeSolver(problem)
    solver.iterate()
    expected = ipopt_pushes(targets)
    assert (abs(expected) > 1 - 1e-6).any()
    np.testing.assert_allclose([problem.value(push) for push in pushes], expected, atol=1e-3)
    if path == "as_shipped":
        solver.iterate()
        assert solver.program.factorizations == 1
        np.testing.assert_allclose([problem.value(push) for push in pushes], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_active_set_follows_the_one_in_numpy(seed):
    random = np.random.default_rng(seed)
    problems = [our_program(np.zeros(STAGES))[0] for _ in range(2)]
    compiled, plain = map(quadratic.QuadraticProgram, problems)
    for cycle in range(30):
        targets = np.repeat(random.uniform(-2, 3, 5), STAGES // 5) * (0.05 if cycle % 5 else 1.0)
        is_fenced = random.random(STAGES) < 0.7
        for problem in problems:
            problem.batches[0].data[0][:, 0] += targets
            problem.batches[-1].active[:] = is_fenced
            problem.linearize()
        length = compiled.solve_quickly()
        plain.solve()
        ours, expected = (problem.system.solution for problem in problems)
        np.testing.assert_allclose(ours, expected, atol=1e-6)
        np.testing.assert_allclose(compiled.multipliers, plain.multipliers, atol=1e-5)
        assert (compiled.active == plain.active).all()
        assert compiled.factorizations == plain.factorizations
        assert length == pytest.approx(np.linalg.norm(ours[:-1][problem.system.signs > 0]))


def test_a_nan_fails_the_step_and_moves_nothing():
    problem, _ = our_program(np.ones(STAGES))
    problem.batches[0].data[0][3] = np.nan
    before = problem.values.copy()
    assert np.isnan(RealTimeSolver(problem).iterate())
    assert (problem.values == before).all()
