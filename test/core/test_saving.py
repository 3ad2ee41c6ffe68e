"""Graphs in files and pickles."""

import copy
import json
import os
import pickle
import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fg_control as fg
from fg_control import factors, sets
from fg_control.core.factors.landmarks import bearing_range
from fg_control.core.graph.saving.container import pack, unpack

STORED = Path(__file__).with_name("stored")


class Cart(NamedTuple):
    pose: fg.SE2
    speed: float


def drive(cart, push, step_s):
    return Cart(cart.pose @ fg.SE2([cart.speed * step_s, 0]), cart.speed + push * step_s)


def above(point, height):
    return point[1] - height


class Line(sets.Set):
    def __init__(self, direction):
        self.direction, self.notes = np.array(direction), {"set": ("text", 3, None, fg.SE2())}

    def project(self, point):
        return self.direction * (self.direction @ point)


OWN = [drive, above, Line]


def costs():
    """Every built-in factor, loss and noise, and what is made of them."""
    graph = fg.Graph()
    start, end = graph.add_variables([fg.SE3(), fg.SE3.from_rpy(0.1, 0.2, 0.3, [1, 2, 3])])
    first, second, gone = graph.add_variables(fg.SE2.from_rows(np.eye(3)), group="plane")
    point = graph.add_variable([2.0, 3.0], id=10**25, group=np.int64(7))
    graph.fix(first)
    correlated = fg.Noise.from_covariance(np.eye(3) + 0.3)
    graph.add_factor(factors.prior, start, fg.SE3([0.1, 0, 0]), noise=0.1, group="prior")
    graph.remove_factors(graph.add_factor(factors.prior, end, fg.SE3()))
    graph.add_factor(factors.between, [start, end], fg.SE3([1, 0, 0]), loss=fg.Huber(2))
    graph.add_factor(factors.gnss, end, [1, 1, 1], noise=[1, 1, np.inf], loss=fg.Cauchy(0.5))
    graph.add_factor(factors.gnss, end, [1, 1, 1], [0, 0, 0.2], noise=correlated)
    graph.add_factor(factors.landmark, [second, point], [1, 1], loss=fg.GemanMcClure(3.0))
    graph.add_factor(factors.distance, [first, point], 3.0, group=4)
    graph.add_factor(factors.bearing, [first, point], 1.0)
    graph.add_factor(bearing_range, [first, point], [1.0, 3.0])
    graph.add_factors(factors.between, [[first, gone], [gone, second]], fg.SE2([1, 0], 0.2))
    graph.marginalize(gone)
    graph.add_switchable(factors.between, [first, second], fg.SE2([2, 0]), noise=correlated)
    graph.add_mixture(above, point, [fg.Hypothesis(2.0, weight=3), fg.Hypothesis(9.0, noise=5)])
    graph.add_inequality(above, point, 4.0, noise=0.5)
    densities = ("gyroscope_noise_density", "accelerometer_noise_density")
    walks = ("gyroscope_bias_walk", "accelerometer_bias_walk")
    readings = factors.PreintegratedImu(
        np.full((5, 3), 0.1),
        np.tile([1, 0, 9.8], (5, 1)),
        0.2,
        **dict.fromkeys(densities + walks, 1),
    )
    speeds, biases = graph.add_variables(np.ones((2, 3))), graph.add_variables(np.zeros((2, 6)))
    ids = [start, speeds[0], biases[0], end, speeds[1], biases[1]]
    graph.add_factor(factors.imu, ids, readings.data, noise=readings.noise)
    for value in (fg.SO3.exp([0, 0.3, 0]), np.eye(2), (fg.SO3(), np.ones(2))):
        moved = fg.retract(value, np.full(len(fg.local(value, value)), 0.2))
        graph.add_factor(factors.prior, graph.add_variable(value), moved)
    graph.new_ids(3)
    return graph


def everything():
    """Also every constraint and set."""
    graph = costs()
    carts = graph.add_variables([Cart(fg.SE2(), 1.0), Cart(fg.SE2([1, 1]), 0.0)])
    graph.add_dynamics(drive, [carts[0], graph.add_variable(0.5), carts[1]], 0.1)
    point = graph.add_variable([0.3, 0.4])
    graph.add_equality(above, point, 1.0)
    graph.add_inequality(above, point, 2.0)
    ball, square = sets.Ball([0, 0], 1), [[0, 0], [1, 0], [1, 1], [0, 1]]
    grid = np.mgrid[-2:2:7j, -2:2:7j].reshape(2, -1).T
    for region in (
        ball,
        sets.Box(upper=0.1),
        sets.Box([0, -np.inf], [1, 2]),
        sets.RotatedBox([1, 1], [1, 2], 0.3),
        sets.Slab([3, 4], 1, 2),
        sets.HalfSpace([1, 2], -1),
        sets.Shell([0, 1], 1, 2),
        sets.Cone(),
        sets.Polytope(square),
        sets.MinkowskiObstacle(square, [[0, 0], [0.5, 0], [0, 0.5]]),
        sets.BernsteinShape(grid, np.hypot(*grid.T) - 1, 2),
        sets.Outside(ball, sets.Box(0.5, 2)),
        sets.Union(ball, Line([0.6, 0.8])),
    ):
        graph.add_membership(None, point, region=region)
    return graph


def assert_same(graph, twin, tolerance=0.0):
    assert list(twin._variables) == list(graph._variables)
    for key, variable in graph._variables.items():
        other = twin._variables[key]
        assert (other.manifold, other.fixed) == (variable.manifold, variable.fixed)
        assert_allclose(other.coordinates, variable.coordinates, tolerance, tolerance)
    assert twin.factor_ids() == graph.factor_ids()
    for key, factor in graph._factors.items():
        other = twin._factors[key]
        assert (other.kind, other.variables) == (factor.kind, factor.variables)
        numbers, expected = ([*each.data, each.root_information] for each in (other, factor))
        for pair in zip(numbers, expected, strict=True):
            assert_allclose(*map(np.abs if tolerance else np.array, pair), tolerance, tolerance)
        for piece, original in zip(other.pieces, factor.pieces, strict=True):
            for point in ([0.3, 0.4], [-3.0, 1.0], [0.9, 1.7]):
                assert_allclose(
                    piece.region.project(point), original.region.project(point), atol=1e-9
                )
    for group in ("plane", 7, 4):
        assert twin.variable_ids(group=group) == graph.variable_ids(group=group)
    assert (twin._next_variable, twin._next_factor) == (graph._next_variable, graph._next_factor)


@pytest.fixture(scope="module")
def graph():
    return everything()


@pytest.fixture(scope="module")
def path(graph, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "all.graph"
    graph.save(path)
    return path


def test_everything_survives_a_file_and_a_pickle(graph, path):
    for twin in (fg.Graph.load(path, OWN), pickle.loads(pickle.dumps(graph)), copy.deepcopy(graph)):
        assert_same(graph, twin)
        assert twin.cost() == graph.cost()
    assert {graph.factor(key).role for key in graph.factor_ids()} == {
        *("cost", "equality", "inequality", "soft_inequality", "membership")
    }
    used = {graph.factor(key).function for key in graph.factor_ids()}
    assert {getattr(factors, name) for name in factors.__all__} - used == {factors.PreintegratedImu}


def test_the_stored_file_of_version_1_opens(graph):
    stored = fg.Graph.load(STORED / "version_1.graph", OWN)
    assert stored.cost() == pytest.approx(44.53679181)
    assert_same(graph, stored, tolerance=1e-9)


def test_a_loaded_graph_goes_on_as_the_saved_one_would(tmp_path):
    graph = fg.Graph()
    graph.add_factor(factors.prior, graph.add_variable(fg.SE2()), fg.SE2([1, 2]))
    graph.update()
    graph.save(tmp_path / "updated")
    twin = fg.Graph.load(tmp_path / "updated")
    for each in (graph, twin):
        each.add_factor(factors.between, [0, each.add_variable(fg.SE2())], fg.SE2([1, 0]))
        each.update()
    assert_allclose(twin[1].translation, [2, 2])
    assert_same(graph, twin, tolerance=1e-12)
    fg.Graph().save(tmp_path / "empty")
    assert not fg.Graph.load(tmp_path / "empty").variable_ids()


def scaled(gain):
    return lambda value: gain * value - 1


def test_functions_are_known_by_what_they_return(tmp_path, caplog):
    graph, path = fg.Graph(), tmp_path / "own"
    for gain in (2.0, 3.0):
        graph.add_factor(scaled(gain), graph.add_variable(gain))
    graph.save(path)
    assert fg.Graph.load(path, [scaled(3.0), scaled(2.0)]).cost() == graph.cost()
    with pytest.raises(fg.InputError, match="needs your own <lambda>, <lambda>#2"):
        fg.Graph.load(path)
    with pytest.raises(fg.InputError, match="<lambda>#2 does not return what it did"):
        fg.Graph.load(path, [scaled(2.0)])
    with pytest.raises(fg.InputError, match="list of functions and classes, not 'f'"):
        fg.Graph.load(path, ["f"])
    assert not caplog.text
    changed = fg.Graph.load(path, {"<lambda>": scaled(2.0), "<lambda>#2": np.sign})
    assert changed.cost() == pytest.approx((9 + 1) / 2)
    assert "is used all the same" in caplog.text


def test_a_named_tuple_that_was_not_given_keeps_its_fields(tmp_path):
    graph = fg.Graph()
    graph.add_factor(factors.prior, graph.add_variable(Cart(fg.SE2(), 1.0)), Cart(fg.SE2(), 3.0))
    graph.save(tmp_path / "cart")
    twin = pickle.loads(pickle.dumps(fg.Graph.load(tmp_path / "cart")))
    assert (twin[0].speed, twin.cost()) == (1, 2)
    assert isinstance(fg.Graph.load(tmp_path / "cart", [Cart])[0], Cart)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: b"", "is cut short"),
        (lambda content: content[:20], "is cut short"),
        (lambda content: content[:-1], "is cut short: it has"),
        (lambda content: content + b"\n", "is damaged"),
        (lambda content: content[:-1] + b"!", "is damaged"),
        (lambda content: content[:16] + b"\2" + content[17:], "is of version 2"),
        (lambda content: content[:20] + struct.pack("<Q", 2**40) + content[28:], "is larger than"),
        (lambda content: pickle.dumps(print), "is not a graph"),
    ],
)
def test_a_spoiled_file_is_named(path, tmp_path, spoil, cause):
    (tmp_path / "spoiled").write_bytes(spoil(path.read_bytes()))
    with pytest.raises(fg.InputError, match=re.escape(f"spoiled: {cause}")):
        fg.Graph.load(tmp_path / "spoiled", OWN)


def places(entry):
    """Each container in the contents, with each of its keys."""
    for key in list(entry) if isinstance(entry, dict) else range(min(len(entry), 40)):
        yield entry, key
        if isinstance(entry[key], dict | list):
            yield from places(entry[key])


ODDITIES = [None, True, -1, 0, 1, 2, 5, 10**9, 0.5, np.nan, "", "prior", "os.system", [], [0], {}]


@settings(max_examples=50)
@given(st.randoms(use_true_random=True))
def test_any_contents_give_a_sound_graph_or_an_input_error(path, random):
    with path.open("rb") as stream:
        contents, numbers = unpack(stream)
    everywhere = list(places(contents))
    (owner, key), (source, name) = random.choices(everywhere, k=2)
    owner[key] = json.loads(json.dumps(random.choice([source[name], *ODDITIES])))
    path.with_name("odd").write_bytes(pack(contents, [numbers]))
    try:
        graph = fg.Graph.load(path.with_name("odd"), OWN)
    except fg.InputError as error:
        assert str(error).startswith(str(path.with_name("odd")))
        return
    graph.save(path.with_name("again"))
    assert fg.Graph.load(path.with_name("again"), OWN).factor_ids() == graph.factor_ids()


def test_a_set_that_doubles_at_each_level_is_refused(path, tmp_path):
    with path.open("rb") as stream:
        contents, numbers = unpack(stream)
    for index in range(len(contents["sets"]) - 1, 80):
        contents["sets"].append({"built_in": "Union", "arguments": [{"set": index}] * 2})
    (tmp_path / "deep").write_bytes(pack(contents, [numbers]))
    with pytest.raises(fg.InputError, match="16 levels and 10,000 parts"):
        fg.Graph.load(tmp_path / "deep", OWN)


def test_a_failed_save_leaves_the_old_file_whole(graph, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "old").write_text("precious")
    odd, line = fg.Graph(), Line([1.0, 0.0])
    line.notes = object()
    odd.add_membership(None, odd.add_variable([1.0, 1.0]), region=line)
    with pytest.raises(fg.InputError, match="of type object"):
        odd.save(tmp_path / "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(fg.InputError, match="old: cannot be written: No space"):
        graph.save(tmp_path / "old")
    assert_array_equal([each.read_text() for each in tmp_path.iterdir()], ["precious"])
    with pytest.raises(fg.InputError, match="missing: cannot be read"):
        fg.Graph.load(tmp_path / "missing")
