"""Hard constraints by each method, against IPOPT."""

import itertools
from functools import cache

import numpy as np
import pytest
from constrained_problems import CASES, Case
from numpy.testing import assert_allclose

import fg_control as fg

every_way = pytest.mark.parametrize("constraints", ["kkt", "augmented_lagrangian", "penalty"])


@cache
def reference(name):
    return CASES[name].ipopt()


def near(x):
    return [x[0] - 1, x[1] - 2]


@every_way
@pytest.mark.parametrize("name", CASES)
def test_optimum_and_multipliers_match_ipopt(name, constraints):
    optimum, cost, multipliers = reference(name)
    for method in ("levenberg_marquardt", "dogleg", "gauss_newton"):
        graph = CASES[name].graph()
        result = graph.optimize(constraints=constraints, method=method)
        assert result.converged
        assert result.violation <= 1e-8
        assert result.final_cost == pytest.approx(cost, rel=1e-6, abs=1e-12)
        assert_allclose(graph[0], optimum, rtol=1e-6, atol=1e-5)
        ours = np.concatenate([rows for _, rows in sorted(result.multipliers.items())])
        assert_allclose(ours, multipliers, rtol=1e-4, atol=1e-5)


@every_way
def test_redundant_constraints_are_tolerated(constraints):
    graph = Case([3, 1], near, lambda x: [x[0] + x[1], (x[0] + x[1]) * (1 + x[0] ** 2)]).graph()
    graph.add_equality(lambda x: 2 * x.sum(), 0)
    assert graph.optimize(constraints=constraints).converged
    assert_allclose(graph[0], [-0.5, 0.5], atol=1e-7)


@every_way
@pytest.mark.parametrize(
    ("add_second", "second"),
    [
        (fg.Graph.add_equality, lambda x: x @ x - 4),
        (fg.Graph.add_equality, lambda x: (x[0] - 5) ** 2 + x[1] ** 2 - 1),
        (fg.Graph.add_inequality, lambda x: x[0] - 3),
    ],
)
def test_a_contradiction_names_its_constraints(constraints, add_second, second):
    graph = Case([0, 1], near, lambda x: [x[0] ** 2 + x[1] ** 2 - 1]).graph()
    add_second(graph, second, 0)
    graph.add_equality(lambda x, innocent: innocent - x[1], [0, graph.add_variable(0.0)])
    with pytest.raises(fg.SolveError, match=r"constraints 1 \S+, 2 \S+ cannot all be") as caught:
        graph.optimize(constraints=constraints)
    assert caught.value.result.violation > 0.1
    assert graph[0].tolist() == [0, 1]


@every_way
def test_a_constraint_on_fixed_variables_is_checked(constraints):
    graph = fg.Graph()
    graph.add_equality(fg.factors.prior, graph.add_variable(1.0, fixed=True), 1.0)
    assert graph.optimize(constraints=constraints).converged
    graph[0] = 2.0
    with pytest.raises(fg.SolveError, match="fixed variable"):
        graph.optimize(constraints=constraints)


@every_way
def test_constraints_alone_can_determine_variables(constraints):
    graph = fg.Graph()
    chain = [graph.add_variable(0.0) for _ in range(60)]
    for pair in itertools.pairwise(chain):
        graph.add_equality(fg.factors.between, pair, 1.0)
    with pytest.raises(fg.SolveError, match="do not determine"):
        graph.optimize(constraints=constraints)
    graph.add_factor(fg.factors.prior, chain[30], 30.0, noise=2.0)
    graph.optimize(constraints=constraints)
    assert_allclose([graph[x] for x in chain], range(60), atol=1e-5)
    assert_allclose(graph.covariance([chain[0], chain[-1]]), np.full((2, 2), 4.0))


@pytest.mark.parametrize("method", ["levenberg_marquardt", "dogleg", "gauss_newton"])
def test_a_soft_inequality_costs_only_on_its_wrong_side(method):
    for target, expected, variance in ((3.0, 3.0, 1.0), (-5.0, -1.0, 0.2)):
        graph = fg.Graph()
        graph.add_factor(fg.factors.prior, graph.add_variable(-9.0), target)
        graph.add_inequality(fg.factors.prior, 0, 0.0, noise=0.5)
        graph.optimize(method=method)
        assert_allclose([graph[0], graph.covariance(0).item()], [expected, variance])
