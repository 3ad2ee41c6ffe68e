"""Many variables and factors in one call, against adding them one by one."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fg_control as fg

random = np.random.default_rng(0)
COUNT = 5
SIGMAS = random.uniform(0.1, 2, (COUNT, 3))
MATRICES = np.array([each @ each.T for each in random.normal(size=(COUNT, 3, 3))])
SINGULAR = np.array([*MATRICES[1:], np.diag([1.0, 0, 2])])
MIXED = [fg.Noise.from_sigmas(0.3), *map(fg.Noise.from_covariance, MATRICES[1:])]


class Body(NamedTuple):
    pose: fg.SE2
    speed: float


@pytest.mark.parametrize(
    ("together", "each"),
    [
        (None, [None] * COUNT),
        (SIGMAS[0], [SIGMAS[0]] * COUNT),
        (SIGMAS, SIGMAS),
        (SIGMAS[:, :1], SIGMAS[:, 0]),
        (fg.Noise.from_covariance(MATRICES), [*map(fg.Noise.from_covariance, MATRICES)]),
        (fg.Noise.from_information(SINGULAR), [*map(fg.Noise.from_information, SINGULAR)]),
        (MIXED, MIXED),
    ],
)
def test_one_call_builds_the_graph_that_many_do(together, each):
    starts, moves = np.random.default_rng(1).normal(size=(2, COUNT + 1, 3))
    pairs, options = [(i, i + 1) for i in range(COUNT)], {"loss": fg.Huber(1.0), "group": "edge"}
    graph, twin = fg.Graph(), fg.Graph()
    assert graph.add_variables(fg.SE2.from_rows(starts)) == list(range(COUNT + 1))
    measured = fg.SE2.from_rows(moves[1:])
    ids = graph.add_factors(
        fg.factors.between, np.array(pairs), measured, noise=together, **options
    )
    for row in starts:
        twin.add_variable(fg.SE2(row[:2], row[2]))
    for pair, row, noise in zip(pairs, moves[1:], each, strict=True):
        twin.add_factor(fg.factors.between, pair, fg.SE2(row[:2], row[2]), noise=noise, **options)
    assert ids == graph.factor_ids(group="edge") == twin.factor_ids()
    assert graph.factor_ids(variable=2) == [1, 2]
    assert graph.cost() == pytest.approx(twin.cost())
    assert_allclose(list(graph.residuals().values()), list(twin.residuals().values()))


def test_data_is_copied_and_a_lone_value_serves_all():
    graph, targets = fg.Graph(), np.arange(6.0).reshape(3, 2)
    points = graph.add_variables(np.zeros((3, 2)), group="points")
    graph.add_factors(lambda point, target, gain: gain * point - target, points, targets, 2)
    bodies = graph.add_variables([Body(fg.SE2(), 0.0), Body(fg.SE2(), 1.0)])
    graph.add_factors(fg.factors.prior, bodies, Body(fg.SE2([1, 2]), 3.0))
    targets[:] = 0
    graph.optimize()
    assert graph.variable_ids(group="points") == points
    assert_allclose([graph[point] for point in points], np.arange(6).reshape(3, 2) / 2, atol=1e-9)
    assert [graph[body].speed for body in bodies] == pytest.approx([3, 3])
    assert graph.add_variables([]) == graph.add_factors(fg.factors.prior, [], []) == []


def test_rows_of_poses_are_normalized():
    (pose,) = fg.SE3.from_rows([[1, 2, 3, 0, 0, 3, 4]])
    assert_array_equal(pose.matrix(), fg.SE3([1, 2, 3], fg.SO3([0, 0, 3, 4])).matrix())
    assert_allclose(fg.SO3.from_rows([[0, 0, 3, 4]])[0].quaternion_xyzw, [0, 0, 0.6, 0.8])


prior, between = fg.factors.prior, fg.factors.between


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda g: g.add_variables([1.0, np.nan]), "row 1 is not finite"),
        (lambda g: g.add_variables([fg.SE2(), fg.SE3()]), "row 0 is SE2, but row 1 SE3"),
        (lambda g: g.add_variables([[1, 2], [3]]), "rows of one shape"),
        (lambda g: g.add_variables(fg.SE2()), "a list or an array, not SE2"),
        (lambda g: g.add_factors(prior, [0, 9], 0.0), "no variable 9"),
        (lambda g: g.add_factors(prior, [0, 2], 0.0), "mixes SE2 and number"),
        (lambda g: g.add_factors(prior, {0, 1}, 0.0), "not set"),
        (lambda g: g.add_factors(prior, [0, 1], [1, 2, 3]), "each of 2 factors, but has 3"),
        (lambda g: g.add_factors(prior, [0, 1], [1, np.inf]), "data of prior: row 1"),
        (lambda g: g.add_factors(prior, [0, 1], 0.0, noise=[[1], [0]]), "above zero"),
        (lambda g: g.add_factors(prior, [0, 1], 0.0, noise=[[1]] * 3), "noise for 3"),
        (lambda g: g.add_factors(prior, [0, 1], 0.0, noise=[1, 2]), "noise has 2 dimensions"),
        (lambda g: g.add_factors(between, [[0, 1], [1, 1]], 0.0), r"distinct.*\[1, 1\]"),
        (lambda g: g.add_factors(between, [[0, 1], [1]], 0.0), "as many ids"),
        (lambda g: g.add_factors(prior, [[], []], 0.0), "one or more"),
        (lambda g: g.add_factor(prior, 0, 0.0, noise=fg.Noise.from_covariance([[[1]]])), "stack"),
        (lambda g: fg.Noise.from_covariance(SINGULAR), "matrix 4: the covariance is not"),
        (lambda g: fg.SE3.from_rows(np.zeros((2, 7))), "row 0: a quaternion of length zero"),
        (lambda g: fg.SE2.from_rows(np.zeros((2, 4))), "rows of 3 numbers"),
    ],
)
def test_bad_rows_are_named_and_nothing_is_added(add, cause):
    graph = fg.Graph()
    graph.add_variables([0.0, 1.0])
    graph.add_variable(fg.SE2())
    with pytest.raises(fg.InputError, match=cause):
        add(graph)
    assert (graph.variable_ids(), graph.factor_ids()) == ([0, 1, 2], [])
