"""The unconstrained solvers: optima, limits, reports and failures."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import fg_control as fg
from fg_control.factors import between, landmark, prior

every_method = pytest.mark.parametrize("method", ["levenberg_marquardt", "dogleg", "gauss_newton"])
TIMES = np.arange(1, 11)
HARD_STARTS = {
    "rosenbrock": (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1.0]),
    "overshoot": (lambda x: np.arctan(x), [30.0]),
    "leaves_its_domain": (lambda x: np.log(x), [50.0, 9.0]),
    "badly_scaled": (lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1.0, 1.0]),
    "singular_start": (lambda x: [x[0] - 2, x[0] * x[1] - 6], [0.0, 0.0]),
}


def graph_of(function, start):
    graph = fg.Graph()
    graph.add_factor(function, graph.add_variable(start))
    return graph


def rosenbrock():
    return graph_of(*HARD_STARTS["rosenbrock"])


def ring(count, seed=0):
    """Poses round a circle, with nothing to hold them in place."""
    graph, random = fg.Graph(), np.random.default_rng(seed)
    twist = np.array([1.0, 0.0, 2 * np.pi / count])
    for index in range(count):
        graph.add_variable(fg.SE2.exp(index * twist))
    for index in range(count):
        measured = fg.SE2.exp(twist + random.normal(0, 1e-3, 3))
        graph.add_factor(between, [index, (index + 1) % count], measured, noise=[0.1, 0.1, 0.01])
    return graph


@every_method
@pytest.mark.parametrize("name", HARD_STARTS)
def test_hard_starts(method, name):
    costs = []
    result = graph_of(*HARD_STARTS[name]).optimize(
        method=method, callback=lambda step: costs.append(step.cost)
    )
    assert result.converged
    assert result.final_cost < 1e-14
    assert len(costs) == result.iterations
    assert (np.diff([result.initial_cost, *costs]) <= 0).all()


@pytest.mark.parametrize("method", ["levenberg_marquardt", "dogleg"])
def test_a_large_residual_optimum_matches_scipy(method):
    def jennrich_sampson(x):
        return 2 + 2 * TIMES - np.exp(TIMES * x[0]) - np.exp(TIMES * x[1])

    result = graph_of(jennrich_sampson, [0.3, 0.4]).optimize(method=method)
    assert result.final_cost == pytest.approx(
        least_squares(jennrich_sampson, [0.3, 0.4]).cost, 1e-5
    )


@pytest.mark.parametrize("method", ["levenberg_marquardt", "dogleg"])
def test_a_small_trust_radius_shortens_the_first_step_but_not_the_solve(method):
    graph, steps = graph_of(lambda x: x - 100, [0.0]), []
    graph.optimize(method=method, initial_trust_radius=1e-9, callback=steps.append)
    assert steps[0].size < 2e-7
    assert graph[0] == pytest.approx(100)


@pytest.mark.parametrize(
    ("options", "termination", "iterations"),
    [
        ({"max_iterations": 0}, "iteration_limit", 0),
        ({"max_iterations": 3}, "iteration_limit", 3),
        ({"time_limit_s": 1e-9}, "time_limit", 0),
        ({"callback": lambda step: step.iteration == 4}, "callback", 4),
    ],
)
def test_a_limit_keeps_the_best_values(options, termination, iterations):
    graph = rosenbrock()
    result = graph.optimize(**options)
    assert (result.termination, result.iterations) == (termination, iterations)
    assert result.usable
    assert not result.converged
    assert graph.cost() == result.final_cost <= result.initial_cost


@pytest.mark.parametrize("name", ["function", "gradient", "step"])
def test_each_tolerance_ends_a_solve(name):
    result = rosenbrock().optimize(**{f"{name}_tolerance": 1e3})
    assert f"{name}_tolerance" in result.message
    assert result.iterations < rosenbrock().optimize().iterations


def test_graphs_with_nothing_to_move():
    assert fg.Graph().optimize().converged
    graph = rosenbrock()
    graph.fix(0)
    result = graph.optimize()
    assert result.converged
    assert result.final_cost == result.initial_cost == pytest.approx(12.1)


def test_a_part_is_solved_as_if_it_were_alone():
    alone, graph = rosenbrock(), rosenbrock()
    far = graph.add_variable(0.0)
    for value in (-1e9, 1e9):  # A cost that would hide all progress on the other part.
        graph.add_factor(prior, far, value)
    alone.optimize()
    assert graph.optimize().cost_by_kind["prior"] == pytest.approx(1e18)
    assert (graph[0] == alone[0]).all()


@every_method
@pytest.mark.parametrize("count", [4, 1500])
def test_a_graph_that_can_drift_is_named_and_left_alone(method, count):
    graph = ring(count)
    cost = graph.cost()
    with pytest.raises(fg.SolveError, match="do not determine variables 0, 1, 2, 3") as caught:
        graph.optimize(method=method)
    assert caught.value.result.undetermined_ids == list(range(count))
    assert not caught.value.result.usable
    assert graph.cost() == cost
    drifting = graph.copy().optimize(method=method, allow_undetermined=True)
    graph.fix(0)
    assert graph.optimize(method=method).final_cost == pytest.approx(drifting.final_cost, 1e-4)


def test_only_the_variables_at_fault_are_named():
    graph = ring(300)
    graph.fix(0)
    pivot, swinging = graph.add_variable([1.0, 1.0]), graph.add_variable(fg.SE2([2, 2]))
    graph.add_factor(landmark, [5, pivot], [1.0, 1.0])
    graph.add_factor(landmark, [swinging, pivot], [1.0, 0.0])
    unused = graph.add_variable(0.0)
    assert graph.optimize(allow_undetermined=True).undetermined_ids == [swinging, unused]


@every_method
def test_a_faint_prior_beside_stiff_factors_still_counts(method):
    graph = fg.Graph()
    chain = [graph.add_variable(0.0) for _ in range(20)]
    graph.add_factor(prior, chain[0], 5e6, noise=1e7)
    for pair in itertools.pairwise(chain):
        graph.add_factor(between, pair, 1.0, noise=0.1)
    graph.optimize(method=method)
    assert graph[chain[-1]] == pytest.approx(5e6 + 19, abs=1e-2)
    assert_allclose(graph.covariance(chain[-1]), 1e14, rtol=1e-6)


def test_a_failure_in_one_part_leaves_every_part_alone():
    graph = rosenbrock()
    graph.add_factor(np.linalg.norm, graph.add_variable([0.0, 0.0]))
    with pytest.raises(fg.SolveError, match=r"factors 1 \(norm\) is not finite"):
        graph.optimize()
    assert graph[0].tolist() == [-1.2, 1.0]


def test_an_error_in_the_callback_leaves_the_values_alone():
    graph = rosenbrock()
    with pytest.raises(ZeroDivisionError):
        graph.optimize(callback=lambda step: step.iteration > 5 and 1 / 0)
    assert graph[0].tolist() == [-1.2, 1.0]


def exponential(x, unit):
    return np.exp(x / unit) - 3


@pytest.mark.parametrize("method", ["levenberg_marquardt", "dogleg", "gauss_newton"])
@pytest.mark.parametrize("unit", [1e-12, 1e-9, 1e9, 1e12])
def test_extreme_units_do_not_pass_for_convergence(method, unit):
    graph = fg.Graph()
    graph.add_factor(exponential, graph.add_variable(0.0), unit)
    assert graph.optimize(method=method).converged
    assert graph[0] / unit == pytest.approx(np.log(3), rel=1e-4)
