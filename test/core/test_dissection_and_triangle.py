"""The ordering for large meshes, and the small QR behind marginalization."""

from itertools import combinations

import numpy as np
import pytest

import fg_control as fg
from fg_control.core.graph.graph import problem_of
from fg_control.core.linear import dissection, native, structure, triangle


def mesh_pairs(shape):
    nodes = np.arange(np.prod(shape)).reshape(shape)
    return np.concatenate(
        [
            np.column_stack([np.delete(nodes, -1, axis).ravel(), np.delete(nodes, 0, axis).ravel()])
            for axis in range(len(shape))
        ]
    )


def test_dissection_saves_work_on_a_solid_mesh():
    arguments = np.full(20**3, 3), [mesh_pairs((20, 20, 20))], []
    dissected = structure.Structure(*arguments, dissect=True)
    assert dissected.operations() < 0.8 * structure.Structure(*arguments).operations()


def test_a_dissected_graph_has_the_same_optimum(monkeypatch):
    random, graph = np.random.default_rng(0), fg.Graph()
    ids = [graph.add_variable(np.zeros(2), fixed=index == 0) for index in range(7**3)]
    for pair in mesh_pairs((7, 7, 7)).tolist():
        graph.add_factor(fg.factors.between, pair, random.normal(size=2))
    other = graph.copy()
    graph.optimize()
    monkeypatch.setattr(dissection, "_SMALLEST_PIECE", 10)
    monkeypatch.setattr(structure, "_WORTH_DISSECTING", 0)
    costs = iter([2.0, 2.0, 1.0])
    monkeypatch.setattr(structure.Structure, "operations", lambda _: next(costs))
    other.optimize()
    assert next(costs, None) is None
    np.testing.assert_allclose([other[i] for i in ids], [graph[i] for i in ids], atol=1e-9)


@pytest.mark.parametrize("widest_native", [100, 0])
@pytest.mark.parametrize("factor_count", [1, 6])
def test_the_triangle_keeps_the_weighted_normal_equations(monkeypatch, widest_native, factor_count):
    monkeypatch.setattr(triangle, "_WIDEST_NATIVE", widest_native)
    random, graph = np.random.default_rng(1), fg.Graph()
    poses = [graph.add_variable(fg.SE3.exp(random.normal(size=6))) for _ in range(3)]
    for index in range(factor_count):
        pair, noise = [poses[index % 3], poses[(index + 1) % 3]], 10 ** random.uniform(-3, 1, 6)
        graph.add_factor(fg.factors.between, pair, fg.SE3(), noise=noise, loss=fg.Huber(3.0))
    problem = problem_of(graph)
    problem.linearize()
    system, unknowns = problem.system, problem.unknowns(poses[::-1])
    rows = np.column_stack([system.matrix.toarray()[:, unknowns], problem.residuals])
    expected = rows.T @ (system.weights[:, None] * rows)

    found = triangle.Triangle(system, problem.residuals, np.arange(len(rows)), unknowns).compute()
    assert not np.tril(found, -1).any()
    np.testing.assert_allclose(found.T @ found, expected, atol=1e-12 * expected.max())


@pytest.mark.parametrize("count", [131, 150])
def test_fronts_that_are_updated_from_packed_copies_solve_exactly(count):
    random, graph = np.random.default_rng(count), fg.Graph()
    ids = graph.add_variables(np.zeros((count + 40, 3)))
    # Two cliques that overlap: a wide front with a border, and a wide root.
    pairs = [*combinations(ids[:count], 2), *combinations(ids[40:], 2)]
    truth = random.normal(size=(len(ids), 3))
    graph.add_factors(fg.factors.between, pairs, np.diff(truth[np.array(pairs)], axis=1)[:, 0])
    graph.add_factors(fg.factors.prior, ids, truth)
    graph.optimize(max_iterations=1)
    np.testing.assert_allclose([graph[key] for key in ids], truth, atol=1e-10)


@pytest.mark.parametrize("has_anchor", [True, False])
def test_a_factor_stored_in_single_precision_gives_the_same_answers(has_anchor, monkeypatch):
    random, graph, pairs = np.random.default_rng(0), fg.Graph(), mesh_pairs((7, 7, 7))
    ids = graph.add_variables(np.zeros((7**3, 2)))
    moves, sigmas = (
        random.normal(size=(len(pairs), 2)),
        10 ** random.uniform(-2, 1, (len(pairs), 2)),
    )
    graph.add_factors(fg.factors.between, pairs, moves, noise=sigmas)
    graph.fix([0] * has_anchor)
    rounded, covariances = graph.copy(), graph.covariances() if has_anchor else None
    graph.optimize(allow_undetermined=True)
    monkeypatch.setattr(native, "_MOST_DOUBLES", 0)
    system = problem_of(rounded).system
    system.factorize()
    assert system._refinements
    result = rounded.optimize(max_iterations=1, allow_undetermined=True)
    assert result.final_cost == pytest.approx(graph.cost(), rel=1e-12)
    assert result.undetermined_ids == ([] if has_anchor else ids)
    if has_anchor:
        np.testing.assert_allclose([rounded[i] for i in ids], [graph[i] for i in ids], atol=1e-9)
        np.testing.assert_array_equal(rounded.covariances()[99], covariances[99])
