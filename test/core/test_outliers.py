"""Losses, switches and mixtures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fg_control as fg
from fg_control.core.problem.losses import loss_weight
from fg_control.factors import prior

gtsam = pytest.importorskip("gtsam")


@pytest.mark.parametrize("name", ["Huber", "Cauchy", "GemanMcClure"])
def test_losses_match_gtsam(name):
    ours, peer = getattr(fg, name)(1.7), getattr(gtsam.noiseModel.mEstimator, name).Create(1.7)
    errors = np.array([0.0, 0.3, 1.7, 2.0, 50.0])
    assert_allclose(ours._cost(errors**2), [peer.loss(error) for error in errors])
    weights = loss_weight(errors**2, ours.scale, ours._form)
    assert_allclose(weights, [peer.weight(error) for error in errors])


def test_huber_bounds_the_pull_of_an_outlier():
    graph = fg.Graph()
    x = graph.add_variable(0.0)
    for value in (0.0, 0.0, 0.0, 0.0, 100.0):
        graph.add_factor(prior, x, value, loss=fg.Huber(2.0))
    graph.optimize(function_tolerance=1e-14)
    assert graph[x] == pytest.approx(0.5)


@pytest.mark.parametrize("noise", [0.5, fg.Noise.from_covariance([[0.25]])])
def test_a_switch_settles_where_theory_says(noise):
    graph = fg.Graph()
    x = graph.add_variable(0.0, fixed=True)
    errors = np.array([0.0, 1.0, 30.0])
    added = [graph.add_switchable(prior, x, e, noise=noise, switch_sigma=0.25) for e in errors]
    assert graph.optimize().cost_by_kind.keys() == {"switchable prior"}
    assert_allclose([graph[switch] for _, switch in added], 16 / (16 + (errors / 0.5) ** 2))


def test_a_mixture_costs_the_log_of_its_likeliest_hypothesis():
    components = [(0.0, 1.0, 0.6), (5.0, 0.2, 0.3), (0.0, 30.0, 0.1)]
    graph = fg.Graph()
    x = graph.add_variable(0.0)
    graph.add_mixture(prior, x, [fg.Hypothesis(m, noise=s, weight=w) for m, s, w in components])

    def surprise(value):
        return -max(np.log(w) + norm.logpdf(value, m, s) for m, s, w in components)

    for start, optimum in ((1.0, 0.0), (4.7, 5.0), (-40.0, 0.0)):
        graph[x] = start
        assert graph.cost() == pytest.approx(surprise(start) - surprise(5.0))
        graph.optimize()
        assert graph[x] == pytest.approx(optimum, abs=1e-9)
