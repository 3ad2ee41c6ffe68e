"""Building, querying and changing a graph, and what it refuses."""

import copy
import math
from collections import UserDict, deque
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import numpy as np
import pytest

import fg_control as fg
from fg_control.factors import between, landmark, prior

OFFSET = 1.0


@pytest.fixture
def graph():
    """Poses 0, 1, 2 in a row. Point 3 is seen from 0 and 1, and point 4 from 1 and 2."""
    graph = fg.Graph()
    for x in range(3):
        graph.add_variable(fg.SE2([x + 0.1, 0.2], 0.1), fixed=x == 0)
    for point in range(2):
        graph.add_variable([point, 1.0], group="map")
    for first in range(2):
        graph.add_factor(between, [first, first + 1], fg.SE2([1, 0]), group=first)
    for pose, point in ((0, 3), (1, 3), (1, 4), (2, 4)):
        graph.add_factor(landmark, [pose, point], [point - pose - 2.5, 1.0])
    return graph


def test_ids_are_never_handed_out_twice(graph):
    assert graph.new_ids(2) == [5, 6]
    assert graph.add_variable(0.0) == 7
    assert graph.add_variable(0.0, id=5) == 5
    graph.remove_variables(graph.add_variable(0.0, id=20))
    assert graph.add_variable(0.0) == 21
    assert 5 in graph
    assert 6 not in graph


def test_listing(graph):
    assert graph.variable_ids(kind=fg.SE2) == [0, 1, 2]
    assert graph.variable_ids(kind=np.zeros(2)) == graph.variable_ids(group="map") == [3, 4]
    assert graph.variable_ids(kind=fg.SE3) == graph.variable_ids(kind=fg.SE2, group="map") == []
    assert graph.variable_ids(group=1) == [1, 2]
    assert graph.factor_ids(function=landmark, variable=1) == [3, 4]
    assert graph.factor_ids(group=0) == [0]
    factor = graph.factor(5)
    assert (factor.function, factor.variables, factor.role) == (landmark, (2, 4), "cost")
    assert factor.data[0].tolist() == [-0.5, 1.0]


def test_values_are_copied_in_and_out(graph):
    point = np.array([7.0, 8.0])
    graph[3] = point
    point[0] = graph[3][1] = 0.0
    twin = copy.deepcopy(graph)
    twin.fix(1)
    twin.remove_factors(0)
    twin.optimize()
    assert graph[3].tolist() == [7.0, 8.0]
    assert not graph.is_fixed(1)
    assert graph.factor_ids(variable=0) == [0, 2]


def test_removing(graph):
    assert graph.is_connected()
    with pytest.raises(fg.InputError, match="no factor 9"):
        graph.remove_factors([0, 9])
    assert graph.remove_variables(1) == [0, 1, 3, 4]
    assert (graph.variable_ids(), graph.factor_ids()) == ([0, 2, 3, 4], [2, 5])
    assert not graph.is_connected()


def test_chosen_poses_take_their_own_factors_and_points(graph):
    graph.add_factor(prior, 4, [50.0, 50.0])
    untouched = graph[2].log()
    result = graph.optimize([0, 1])
    assert (result.fixed_ids, result.optimized_ids) == ([0], [1, 3, 4])
    assert result.cost_by_kind.keys() == {"between", "landmark"}
    assert result.final_cost < 1e-20
    assert (graph[2].log() == untouched).all()
    assert graph.is_connected([0, 1])


def test_chosen_poses_that_are_apart_are_solved_apart(graph):
    assert not graph.is_connected([0, 2])
    with pytest.raises(fg.SolveError, match=r"variables 2, 4\."):
        graph.optimize([0, 2])
    graph.fix(2)
    assert graph.optimize([0, 2]).optimized_ids == [3, 4]
    np.testing.assert_allclose(graph[4], graph[2] @ [-0.5, 1.0])
    graph.free([0, 2])
    assert graph.optimize([0, 2], allow_undetermined=True).undetermined_ids == [0, 2, 3, 4]


def test_residuals_and_cost(graph):
    residuals = graph.residuals()
    assert list(residuals) == graph.factor_ids()
    assert graph.cost() == pytest.approx(sum(rows @ rows / 2 for rows in residuals.values()))
    np.testing.assert_allclose(graph.residuals(5)[5], landmark(graph[2], graph[4], [-0.5, 1]))


def test_a_changed_constant_is_not_stale(monkeypatch):
    class Sensor:
        def residual(self, x):
            return x - self.offset

    def reads_global(x):
        return x - OFFSET

    graph, sensor, table = fg.Graph(), Sensor(), np.zeros(1)
    functions = [reads_global, sensor.residual, lambda x: reads_global(x), lambda x: x - table[0]]
    functions.append(partial(prior, expected=table[:1].reshape(())))
    method = Sensor.residual
    functions.append(lambda x: method(sensor, x))
    x = graph.add_variable(0.0)
    for value in (1.0, 2.0):
        monkeypatch.setitem(globals(), "OFFSET", value)
        sensor.offset = table[0] = value
        for function in functions:
            graph.add_factor(function, x)
    assert np.ravel(list(graph.residuals().values())).tolist() == [-1.0] * 6 + [-2.0] * 6


def test_a_constant_is_not_stale_however_it_is_reached():
    @dataclass(slots=True)
    class Slotted:
        offset: float

    class Base:
        shared = 0.0

        @property
        def offset(self):
            return self.stored

        def residual(self, x):
            return x - self.offset

    class Sensor(Base):
        pass

    slotted, sensor, config = Slotted(0.0), Sensor(), ModuleType("config")
    queue, table = deque(), UserDict()
    functions = [
        sensor.residual,
        lambda x: x - sensor.offset,
        lambda x: x - sensor.shared,
        lambda x: x - Sensor.shared,
        lambda x: x - slotted.offset,
        lambda x: x - config.offset,
        lambda x: x - queue[-1],
        lambda x: x - table["offset"],
    ]
    for value in (1.0, 2.0):
        slotted.offset = sensor.stored = Base.shared = config.offset = table["offset"] = value
        queue.append(value)
        graph = fg.Graph()
        x = graph.add_variable(0.0)
        for function in functions:
            graph.add_factor(function, x)
        assert np.ravel(list(graph.residuals().values())).tolist() == [-value] * len(functions)


def test_a_closure_for_each_factor_draws_a_warning(graph):
    with pytest.warns(RuntimeWarning, match="Make that value an argument"):
        for offset in range(30):
            graph.add_factor(lambda point, offset=offset: point - offset, 3)


def filled(x):
    result = np.zeros(2)
    result[0] = x[0]
    return result


@pytest.mark.parametrize(
    ("action", "advice"),
    [
        (lambda g: g.add_factor(lambda x: x if x[0] > 0 else -x, 3), "Write fg_control.where"),
        (lambda g: g.add_factor(lambda x: max(x[0], 0), 3), "fg_control.maximum"),
        (lambda g: g.add_factor(lambda x: np.where(x > 0, x, 0), 3), "Write fg_control.where"),
        (lambda g: g.add_factor(lambda x: math.sin(x[0]), 3), "Use NumPy's functions"),
        (lambda g: g.add_factor(filled, 3), r"np.array\(\[...\]\) instead"),
        (lambda g: g.add_inequality(lambda x: x[0] >= 1, 3), "return a - b"),
        (lambda g: g.add_equality(lambda x: [x[0], x[1] == 1], 3), "returns a comparison"),
        (lambda g: g.add_factor(between, {2, 1}, fg.SE2()), "a list, not a set"),
        (lambda g: g.covariance({2, 1}), "a list, not a set"),
        (lambda g: g.add_factor(prior, 3, [1, 2], fg.Noise.from_sigmas(1)), "noise=..."),
        (lambda g: g.add_variable(0.0, group=["map"]), "a group is a string"),
        (lambda g: fg.Huber("1"), "above zero"),
        (lambda g: fg.SE3() @ fg.SO3(), r"SE3\(rotation="),
        (lambda g: g.add_factor(lambda pose: pose, 1), r"return its .log\(\)"),
        (lambda g: g.add_factor(lambda x: None, 3), "must return a number or a vector"),
        (lambda g: g.add_factor(lambda x, z: x - z, 3, [[1], [2]]), r"shape \(2, 2\)"),
        (lambda g: g.add_factor(prior, 3, [1, 2, 3]), r"prior\(array\[2\], array\[3\]\)"),
        (lambda g: g.add_factor(prior, 3), "missing 1 required"),
        (lambda g: g.add_factor(landmark, [3, 1], [1, 2]), "first variable must be the pose"),
        (lambda g: g.add_factor(prior, 3, [1, np.nan]), "data of prior is not finite"),
        (lambda g: g.add_factor(prior, 3, [1, 2], noise=[1, 2, 3]), "2 residuals, but its noise"),
        (lambda g: g.add_factor(prior, 3, [1, 2], noise=np.eye(2)), "Noise.from_covariance"),
        (lambda g: g.add_factor(prior, 3, [1, 2], noise=0), "use add_equality"),
        (lambda g: g.add_factor(prior, 3, [1, 2], noise=np.nan), "above zero"),
        (lambda g: g.add_factor(prior, 3, [1, 2], loss="huber"), r"Cauchy\(1.0\)"),
        (lambda g: g.add_factor(between, [1, 1], fg.SE2()), "distinct"),
        (lambda g: g.add_factor([3], 3), "a factor is a function"),
        (lambda g: g.add_factor(prior, 9, 0.0), "no variable 9"),
        (lambda g: g.add_switchable(prior, 3, [1, 2], switch_sigma=0), "switch_sigma"),
        (lambda g: g.add_mixture(prior, 3, [[1, 2]]), "Hypothesis"),
        (lambda g: g.add_variable([np.inf]), "not finite"),
        (lambda g: g.add_variable("one"), "is not a number"),
        (lambda g: g.add_variable(0.0, id=1), r"graph\[1\] = value"),
        (lambda g: g.__setitem__(1, fg.SE3()), "is SE2, not SE3"),
        (lambda g: g.optimize([1, 2, 1]), "1 is listed twice"),
        (lambda g: g.optimize([1, 3]), "all SE2 or all SE3"),
        (lambda g: g.optimize([]), "all SE2 or all SE3"),
        (lambda g: g.optimize(method="newton"), "'dogleg'"),
        (lambda g: g.optimize(step_tolerance=np.nan), "step_tolerance"),
        (lambda g: g.optimize(max_iterations=1.5), "whole number"),
        (lambda g: fg.Noise(np.ones(2)), "Noise.from_sigmas"),
        (lambda g: g.covariance(0), "is fixed"),
        (lambda g: fg.Noise.from_information([[1, 2], [2, 1]]), "indefinite"),
        (lambda g: fg.Noise.from_information(np.diag([1e12, -1])), "indefinite"),
        (lambda g: fg.Noise.from_information([[1, 1], [0, 1]]), "both triangles"),
        (lambda g: fg.Noise.from_covariance(np.ones((2, 2))), "not positive definite"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(graph, action, advice):
    before = repr(graph)
    with pytest.raises(fg.InputError, match=advice):
        action(graph)
    assert repr(graph) == before


def test_plotting(graph):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    graph.add_variable([9.0, 9.0])  # tied to no pose, so no landmark
    lines = {line.get_label(): line for line in graph.plot(figure.add_subplot()).lines}
    assert lines.keys() == {"odometry", "observation", "pose", "point", "fixed", "heading"}
    assert lines["point"].get_xydata().tolist() == [[0, 1], [1, 1]]
    graph.add_variable(fg.SE3([1, 2, 3]))
    axes = graph.plot(figure.add_subplot(projection="3d"))
    assert max(np.nanmax(line.get_data_3d()[2]) for line in axes.lines) == 3
