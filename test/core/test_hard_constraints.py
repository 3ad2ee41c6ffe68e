"""The default method on a quick part of benchmarks/constrained.py, and on what that lacks."""

import importlib
import itertools

import numpy as np
import pytest
from constrained_problems import CASES
from numpy.testing import assert_allclose

import fg_control as fg
from fg_control.factors import between, prior


@pytest.fixture
def benchmark(checkout, monkeypatch):
    monkeypatch.syspath_prepend(checkout / "benchmarks")
    return importlib.import_module("constrained")


@pytest.mark.parametrize("name", ["hs13", "hs27", "hs46", "hs61", "swing_up_60", "parking_20"])
def test_beside_ipopt_from_any_start_and_in_any_units(benchmark, name):
    contest = benchmark.Contest(benchmark.STANDARD[name])
    for suite in ("standard", "starts", "units"):
        row = benchmark.compare(name, suite, contest, seed=0)
        assert row["ours"]["solved"] and row["ours"]["iterations"] <= 150
        assert not (row["improvable"] or row["unpublished"])


def test_the_check_of_the_benchmark_sees_a_point_that_is_short(benchmark):
    model = benchmark.STANDARD["hs46"]
    contest, units = benchmark.Contest(model), model.units(np.random.default_rng(), 0)
    assert contest.can_improve(contest.ours(model.starts, units, max_iterations=4))


def test_a_torque_too_weak_for_the_swing_up_is_named(benchmark):
    model = benchmark.horizons.swing_up(20, 1.0, 1.0)
    with pytest.raises(fg.SolveError, match="cannot all be met"):
        model.graph(model.starts, model.units(np.random.default_rng(), 0)).optimize()


def test_the_swing_up_of_the_manual(checkout):
    manual, names = (checkout / "docs" / "constraints.md").read_text(encoding="utf-8"), {}
    exec(manual.split("```python\n")[1].split("```")[0], names)
    assert names["result"].converged and names["result"].iterations <= 40


def circle(x, steepness, centre):
    return steepness * ((x - centre) @ (x - centre) - 2)


@pytest.mark.parametrize(("steepness", "centre"), [(1e-12, 0.0), (1e12, 0.0), (1e2, 5e6)])
def test_a_constraint_is_met_to_its_own_scale(steepness, centre):
    graph, centre = fg.Graph(), np.full(2, centre)
    graph.add_factor(prior, graph.add_variable(np.add(centre, [2, -1])), np.add(centre, [3, 4]))
    graph.add_equality(circle, 0, steepness, centre)
    assert graph.optimize().converged
    assert_allclose(graph[0] - centre, np.array([0.6, 0.8]) * 2**0.5, atol=1e-5)


@pytest.mark.parametrize("name", ["hs6", "hs23", "hs65", "hs79"])
def test_tolerances_of_zero_end_at_rounding(name):
    zeros = {f"{kind}_tolerance": 0 for kind in ("function", "step", "constraint")}
    result = CASES[name].graph().optimize(**zeros)
    assert result.converged and result.iterations < 40 and result.violation < 1e-12


def test_a_constraint_with_a_crease_at_the_optimum():
    graph = fg.Graph()
    graph.add_factor(prior, graph.add_variable([0.3, 0.4]), [3.0, 0.5])
    graph.add_inequality(lambda x: 1 - abs(x[0]) - abs(x[1]), 0)
    assert graph.optimize().converged
    assert_allclose(graph[0], [1, 0], atol=1e-3)


def test_a_start_at_the_optimum_stays_there():
    graph = CASES["hs65"].graph()
    first = graph.optimize()
    again = graph.optimize()
    assert again.iterations <= 2 and again.final_cost == pytest.approx(first.final_cost, 1e-8)
    assert (again.multipliers[1] > 0).tolist() == [True, False, False, False]


def test_soft_and_hard_inequalities_mix():
    graph = fg.Graph()
    graph.add_factor(prior, graph.add_variable([0.0, 0.0]), [-5.0, -5.0])
    graph.add_inequality(prior, 0, [0.0, -9.0], noise=0.5)
    hard = graph.add_inequality(prior, 0, [-3.0, -2.0])
    result = graph.optimize()
    assert_allclose([*graph[0], *result.multipliers[hard]], [-1, -2, 0, 3], atol=1e-7)
    assert result.final_cost == pytest.approx(14.5)


def turn(rotation, rate, reached, step_s):
    return fg.local(rotation @ fg.SO3.exp(step_s * rate), reached)


def test_rotations_and_a_duration_that_every_stage_shares():
    graph, axis = fg.Graph(), np.array([1.0, 2.0, 2.0]) / 3
    step_s = graph.add_variable(0.5)
    graph.add_factor(prior, step_s, 0.0, noise=1e-3)
    rotations = [graph.add_variable(fg.SO3(), fixed=index == 0) for index in range(41)]
    for before, after in itertools.pairwise(rotations):
        rate = graph.add_variable([0.1, 0.0, 0.0])
        graph.add_equality(turn, [before, rate, after, step_s])
        graph.add_inequality(lambda rate: 1 - rate @ rate, rate)
        graph.add_factor(prior, rate, np.zeros(3), noise=10.0)
    graph.add_equality(between, [rotations[0], rotations[-1]], fg.SO3.exp(2 * axis))
    assert graph.optimize().converged
    assert_allclose([40 * abs(graph[step_s]), abs(graph[rate] @ axis)], [2, 1], atol=1e-5)


def test_a_variable_that_only_a_slack_bound_touches_is_undetermined():
    graph = CASES["hs6"].graph()
    loose = graph.add_variable(0.5)
    graph.add_inequality(lambda x, y: np.array([y, 9 - y - x[0]]), [0, loose])
    assert graph.optimize(allow_undetermined=True).undetermined_ids == [loose]


def test_the_callback_sees_each_step_and_a_limit_ends_the_solve():
    steps = []
    result = CASES["hs15"].graph().optimize(callback=steps.append, max_iterations=4)
    assert result.termination == "iteration_limit" and len(steps) == 4
    assert (steps[-1].cost, steps[-1].violation) == (result.final_cost, result.violation)
