"""`converged` means a local optimum, by every method."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fg_control as fg
from fg_control.factors import prior

DESCENTS = ["levenberg_marquardt", "dogleg", "gauss_newton"]
WAYS = [{"constraints": way} for way in ("kkt", "augmented_lagrangian", "penalty")]
every_method = pytest.mark.parametrize("method", [*DESCENTS, "alspg"])
every_way = pytest.mark.parametrize("options", [*WAYS, {"method": "alspg"}], ids=str)


def graph_of(function, start, *data):
    graph = fg.Graph()
    graph.add_factor(function, graph.add_variable(np.array(start, dtype=float)), *data)
    return graph


def double_well(x):
    return [x[0] ** 2 - 1, x[0] / 2, x[1]]


def on_circle(x):
    return x @ x - 1


def valley(x, steepness, offset):
    return [steepness * (x[1] - x[0] ** 2), 1 - x[0], offset]


@every_method
@pytest.mark.parametrize("start", [[0, 0], [0, 3]])
def test_a_saddle_is_left(method, start):
    graph = graph_of(double_well, start)
    assert graph.optimize(method=method).converged
    assert_allclose(abs(graph[0]), [0.875**0.5, 0], atol=2e-3)


@every_method
def test_a_maximum_without_any_slope_is_left(method):
    graph = graph_of(on_circle, [0.0])
    assert graph.optimize(method=method).final_cost < 1e-9


@every_method
def test_a_compressed_chain_buckles(method):
    graph = fg.Graph()
    ids = [graph.add_variable([x, 0.0], fixed=x in (0, 20)) for x in range(21)]
    for index in range(20):
        graph.add_factor(fg.factors.distance, ids[index : index + 2], 1.1, noise=0.1)
        graph.add_factor(prior, ids[index], graph[ids[index]], noise=1.0)
    result = graph.optimize(method=method)
    assert result.converged and result.final_cost < result.initial_cost / 10


@every_way
def test_the_farthest_point_of_a_circle_is_left(options):
    graph = graph_of(prior, [-1, 0], [3.0, 0.0])
    graph.add_equality(on_circle, 0)
    assert graph.optimize(**options).converged
    assert_allclose(graph[0], [1, 0], atol=2e-3)


@every_way
def test_a_point_straight_behind_an_obstacle_goes_round(options):
    graph = graph_of(prior, [-2, 0], [0.5, 0.0])
    graph.add_inequality(on_circle, 0)
    assert graph.optimize(**options).converged
    assert_allclose(graph[0], [1, 0], atol=2e-3)


@pytest.mark.parametrize("method", DESCENTS)
@pytest.mark.parametrize("is_bounded", [False, True])
def test_a_large_constant_does_not_hide_the_rest(method, is_bounded):
    graph = graph_of(valley, [-1.2, 1], 10.0, 1e4)
    if is_bounded:
        graph.add_inequality(prior, 0, [-5.0, -5.0])
    assert graph.optimize(method=method).converged
    assert_allclose(graph[0], [1, 1], atol=2e-3)


@every_method
@pytest.mark.parametrize("steepness", [1e3, 1e4])
def test_a_narrow_valley_is_not_taken_for_its_end(method, steepness):
    graph = graph_of(valley, [-1.2, 1], steepness, 1.0)
    result = graph.optimize(method=method)
    assert not result.converged or result.final_cost == pytest.approx(0.5, rel=2e-4)


@every_way
@pytest.mark.parametrize("noise", [1e-5, 1e3, 1e6])
def test_the_size_of_the_cost_does_not_matter(options, noise):
    graph = fg.Graph()
    graph.add_factor(prior, graph.add_variable([1.0, 0.0]), [3.0, 4.0], noise=noise)
    graph.add_equality(on_circle, 0)
    assert graph.optimize(**options).converged
    assert_allclose(graph[0], [0.6, 0.8], atol=5e-3)


def crease(x):
    return [np.sqrt(1 + 10 * abs(x[0] - x[1])), x[0] - 2, x[1] - 3]


@pytest.mark.parametrize("method", DESCENTS[:2])
def test_a_crease_is_followed_to_its_lowest_point(method):
    graph = graph_of(crease, [0.0, 0.1])
    assert graph.optimize(method=method, max_iterations=2000).converged
    assert_allclose(graph[0], [2.5, 2.5], atol=5e-3)


def cliff(x):
    return [x[0] - 3, x[1] - 1, fg.where(x[0] > 1, 10.0, 0.0)]


@every_method
def test_a_stall_at_a_jump_is_an_error(method):
    with pytest.raises(fg.SolveError, match="continuous"):
        graph_of(cliff, [0, 0]).optimize(method=method)


def steep(x):
    return [np.exp(x[0] * x[1]) - 2, np.exp(-x[0]) + x[1] ** 9, np.sqrt(x[0] + 1e3)]


@pytest.mark.parametrize("method", DESCENTS)
@pytest.mark.parametrize("options", [None, *WAYS], ids=str)
def test_no_warning_leaks_from_a_wild_start(method, options):
    random, start = np.random.default_rng(0), graph_of(steep, [0, 0])
    if options:
        start.add_inequality(on_circle, 0)
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        for _ in range(12):
            graph = start.copy()
            graph[0] = random.normal(size=2) * 10 ** random.uniform(-1, 2.5, 2)
            try:
                assert np.isfinite(
                    graph.optimize(method=method, max_iterations=30, **options or {}).final_cost
                )
            except fg.SolveError as error:
                assert not error.result.usable


def test_the_callback_keeps_the_callers_numpy_settings():
    seen = []
    with np.errstate(over="raise"):
        graph_of(on_circle, [2.0]).optimize(callback=lambda _: seen.append(np.geterr()["over"]))
    assert set(seen) == {"raise"}
