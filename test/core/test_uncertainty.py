"""Covariances against GTSAM, and marginalization against the batch solution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fg_control as fg
from fg_control.factors import between, prior

gtsam = pytest.importorskip("gtsam")


@pytest.mark.parametrize(("name", "is_spatial"), [("noisyToyGraph", False), ("pose3example", True)])
def test_covariances_match_gtsam(name, is_spatial, tmp_path):
    graph = fg.read_g2o(gtsam.findExampleDataFile(f"{name}.txt"), anchor=False)
    graph.optimize(allow_undetermined=True, function_tolerance=1e-12)
    fg.write_g2o(graph, tmp_path / "solved.g2o")
    factors, values = gtsam.readG2o(str(tmp_path / "solved.g2o"), is_spatial)
    side = 6 if is_spatial else 3
    noise = gtsam.noiseModel.Isotropic.Sigma(side, 0.1)
    if is_spatial:
        factors.addPriorPose3(0, values.atPose3(0), noise)
    else:
        factors.addPriorPose2(0, values.atPose2(0), noise)
    graph.add_factor(prior, 0, graph[0], noise=0.1)
    peer = gtsam.Marginals(factors, values)

    def reordered(block):
        return np.roll(block, (3, 3), axis=(0, 1)) if is_spatial else block

    for pose, ours in graph.covariances().items():
        assert_allclose(ours, reordered(peer.marginalCovariance(pose)), atol=1e-3 * ours.max())
    joint = graph.covariance([3, 1])
    across = peer.jointMarginalCovariance(gtsam.KeyVector([1, 3])).at(3, 1)
    assert_allclose(joint[:side, side:], reordered(across), atol=1e-3 * joint.max())


def test_a_variable_that_is_not_determined_has_no_covariance():
    graph = fg.Graph()
    known, first, second = (graph.add_variable(0.0) for _ in range(3))
    graph.add_factor(prior, known, 1.0, noise=3.0)
    graph.add_factor(between, [first, second], 1.0)
    assert_allclose(graph.covariance(known), 9.0)
    with pytest.raises(fg.SolveError, match="variables 1, 2"):
        graph.covariance(first)


def test_a_linear_window_ends_where_the_batch_does():
    random, window, batch = np.random.default_rng(1), fg.Graph(), fg.Graph()
    for step in range(25):
        fix, *moves = random.normal(size=(3, 2))
        for graph in (window, batch):
            graph.add_factor(prior, graph.add_variable([0.0, 0.0]), fix, noise=[2.0, 0.5])
            for back, move in zip(range(1, step + 1), moves, strict=False):
                graph.add_factor(between, [step - back, step], move, noise=0.3)
        if step >= 3:
            window.marginalize(step - 3)  # Exact wherever it is linearized.
    assert window.optimize().final_cost == pytest.approx(batch.optimize().final_cost)
    assert window.variable_ids() == [22, 23, 24]
    assert_allclose(window[22], batch[22])
    assert_allclose(window.covariance([22, 24]), batch.covariance([22, 24]), atol=1e-12)


@pytest.mark.parametrize("removed", [[0], [2], [0, 1, 2]])
def test_marginalizing_at_the_optimum_keeps_it_and_its_covariance(removed):
    graph, random = fg.Graph(), np.random.default_rng(2)
    for pose in range(6):
        graph.add_variable(fg.SE2.exp(pose * np.array([1, 0, np.pi / 3])), fixed=pose == 0)
    for pose in range(6):
        measured = fg.SE2.exp(random.normal([1, 0, np.pi / 3], 0.1))
        graph.add_factor(between, [pose, (pose + 1) % 6], measured, noise=0.1, loss=fg.Huber(0.5))
    graph.optimize(function_tolerance=0.0)
    pose, covariance = graph[4], graph.covariance(4)
    graph.marginalize(removed)
    graph[4] = fg.retract(pose, [0.1, 0.1, 0.1])
    graph.optimize(function_tolerance=0.0)
    assert_allclose(fg.local(pose, graph[4]), 0, atol=1e-6)
    assert_allclose(graph.covariance(4), covariance, atol=1e-7)


def test_a_direction_that_nothing_determines_takes_no_information_away():
    graph = fg.Graph()
    kept, gone = graph.add_variable([0.0, 0.0]), graph.add_variable([0.0, 0.0])
    graph.add_factor(prior, gone, [1.0, 1.0], noise=[1.0, np.inf])
    graph.add_factor(between, [gone, kept], [2.0, 2.0], noise=[1.0, np.inf])
    graph.add_factor(prior, kept, [0.0, 7.0], noise=[np.inf, 1.0])
    graph.marginalize(gone)
    graph.optimize()
    assert_allclose(graph[kept], [3.0, 7.0])
    assert_allclose(graph.covariance(kept), np.diag([2.0, 1.0]), atol=1e-12)
    assert graph.marginalize(kept) == []


def test_a_constraint_is_not_marginalized():
    graph = fg.Graph()
    graph.add_equality(between, [graph.add_variable(0.0), graph.add_variable(0.0)], 1.0)
    with pytest.raises(fg.InputError, match="factor 0 is a constraint"):
        graph.marginalize(0)
    assert graph.factor_ids() == [0]


def test_marginalizing_loses_nothing_to_unlike_units():
    graph, sigmas = fg.Graph(), np.array([1e4, 1e-13])
    gone, kept = graph.add_variable([0.0, 0.0]), graph.add_variable([0.0, 0.0])
    graph.add_factor(prior, gone, sigmas, noise=sigmas)
    graph.add_factor(between, [gone, kept], sigmas, noise=sigmas)
    graph.marginalize(gone)
    graph.optimize()
    assert_allclose(graph[kept], 2 * sigmas)
    assert_allclose(graph.covariance(kept).diagonal(), 2 * sigmas**2)


def test_a_well_connected_pose_is_marginalized_without_a_long_compilation():
    graph, random = fg.Graph(), np.random.default_rng(3)
    hub = graph.add_variable(fg.SE2())
    for _ in range(15):
        pose = fg.SE2.exp(random.normal(size=3))
        graph.add_factor(between, [hub, graph.add_variable(pose)], pose, noise=0.1)
    graph.add_factor(prior, 1, graph[1], noise=0.1)
    pose, covariance = graph[9], graph.covariance([3, 9])
    first, *_ = graph.marginalize(hub)
    graph[9] = fg.retract(pose, [0.1, 0.1, 0.1])
    graph.optimize()
    assert_allclose(fg.local(pose, graph[9]), 0, atol=1e-8)
    assert_allclose(graph.covariance([3, 9]), covariance, atol=1e-8)
    assert graph._factors[first].kind.residual.linearization(False).kernel.native is None


@pytest.mark.parametrize("seed", range(6))
def test_all_blocks_at_once_are_those_of_the_dense_inverse(seed):
    random, graph = np.random.default_rng(seed), fg.Graph()
    count, size = 60, [1, 3, 7][seed % 3]
    ids = graph.add_variables(np.zeros((count, size)))
    graph.fix(17)
    pairs = np.array([random.choice(count, 2, replace=False) for _ in range(40 + 30 * seed)])
    roots = np.triu(random.normal(size=(len(pairs), size, size)))
    matrices = roots.transpose(0, 2, 1) @ roots + np.eye(size)
    graph.add_factors(prior, ids, np.zeros((count, size)))
    noise = fg.Noise.from_information(matrices)
    graph.add_factors(between, pairs, np.ones((len(pairs), size)), noise=noise)
    ties = np.eye(count)[pairs[:, 0]] - np.eye(count)[pairs[:, 1]]
    information = np.eye(count * size) + sum(
        map(np.kron, ties[:, None] * ties[..., None], matrices)
    )
    # The variables that the equality and the fixed one leave.
    graph.add_equality(between, [3, 4], np.zeros(size))
    basis = np.eye(count)
    basis[4, 3] = 1
    basis = np.kron(np.delete(basis, [4, 17], axis=1), np.eye(size))
    dense = basis @ np.linalg.inv(basis.T @ information @ basis) @ basis.T
    blocks = graph.covariances()
    assert len(blocks) == count - 1
    for key, block in blocks.items():
        assert_allclose(block, dense.reshape(count, size, count, size)[key, :, key], atol=1e-10)
