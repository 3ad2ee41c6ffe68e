"""A constraint's units must not change the optimum that ALSPG finds."""

import numpy as np
import pytest

import fg_control as fg
from fg_control.factors import prior

STEEPNESSES = [1e3, 1e4, 1e6]


def pulled_towards(target, start, graph=None):
    graph = fg.Graph() if graph is None else graph
    x = graph.add_variable(start)
    graph.add_factor(prior, x, target)
    return graph, x


def in_disc(x, steepness):
    return steepness * (1 - x @ x)


def scaled(x, steepness):
    return steepness * x


@pytest.mark.parametrize("steepness", STEEPNESSES)
@pytest.mark.parametrize("start", [[0.9, -0.3], [1.0, 0.0], [0.0, 0.0], [2.0, -2.0]])
def test_a_steep_inequality_gives_the_optimum_and_its_multiplier(start, steepness):
    graph, x = pulled_towards([3.0, 4.0], start)
    factor = graph.add_inequality(in_disc, x, steepness)
    result = graph.optimize(method="alspg")
    assert result.converged and in_disc(graph[x], steepness) >= -1e-4
    assert graph[x] == pytest.approx([0.6, 0.8], abs=1e-3)
    assert result.multipliers[factor] == pytest.approx([2 / steepness], rel=0.01)
    again = graph.optimize(method="alspg", warm_start=result)
    assert again.evaluations < result.evaluations / 2
    assert graph[x] == pytest.approx([0.6, 0.8], abs=1e-3)


@pytest.mark.parametrize("steepness", STEEPNESSES)
def test_a_steep_way_into_a_set_gives_the_optimum(steepness):
    graph, x = pulled_towards([0.3, 0.4], [2.0, -1.0])
    outside = fg.sets.Outside(fg.sets.Ball([0, 0], steepness))
    graph.add_membership(scaled, x, steepness, region=outside)
    assert graph.optimize(method="alspg").converged
    assert graph[x] == pytest.approx([0.6, 0.8], abs=1e-3)


def steep_and_gentle(x, steepness):
    return np.array([in_disc(x[:2], steepness), x[2] - 2 * x[0]])


@pytest.mark.parametrize("steepness", STEEPNESSES)
def test_one_steep_row_among_gentle_ones_holds_none_back(steepness):
    graph = fg.Graph()
    for index, angle in enumerate(np.linspace(0, -1.5, 10)):
        start = [np.cos(angle), np.sin(angle), 2 * np.cos(angle)]
        _, x = pulled_towards([3.0, 4.0, 1.2], start, graph)
        graph.add_equality(steep_and_gentle, x, steepness if index == 3 else 1.0)
    result = graph.optimize(method="alspg")
    assert result.converged and result.final_cost == pytest.approx(10 * 8.0, rel=1e-3)


def in_ellipse(x, steepness):
    return steepness * (1 - x[0] ** 2 - 4 * x[1] ** 2)


@pytest.mark.parametrize("steepness", STEEPNESSES[1:])
def test_a_constraint_that_is_flat_at_the_start_is_weighted_on_the_way(steepness):
    # The target lies along the ellipse's normal at (0.6, 0.4).
    graph, x = pulled_towards([1.8, 3.6], [0.0, 0.0])
    graph.add_inequality(in_ellipse, x, steepness)
    assert graph.optimize(method="alspg").converged
    assert graph[x] == pytest.approx([0.6, 0.4], abs=1e-3)


def test_steep_constraints_that_contradict_each_other_fail():
    graph, x = pulled_towards([3.0, 4.0], [1.0, 0.0])
    graph.add_inequality(in_disc, x, 1e4)
    graph.add_membership(scaled, x, 1e4, region=fg.sets.Box(lower=1e4))
    with pytest.raises(fg.SolveError, match="stay violated"):
        graph.optimize(method="alspg")
