"""`Graph.update` against the batch solver, which is also its path without a compiler."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fg_control as fg
from fg_control.core.solvers.incremental import smoother

between, prior, landmark = fg.factors.between, fg.factors.prior, fg.factors.landmark
EXACT = {"function_tolerance": 0.0, "step_tolerance": 1e-10}


@pytest.fixture
def batch_solves(monkeypatch):
    """The graphs on which `optimize` was called."""
    calls, optimize = [], fg.Graph.optimize

    def counted(graph, **options):
        calls.append(graph)
        return optimize(graph, **options)

    monkeypatch.setattr(fg.Graph, "optimize", counted)
    return calls


def values(graph):
    return [graph._variables[key].coordinates.copy() for key in graph.variable_ids()]


def north_of(pose, limit):
    return pose.translation[1] - limit


class Wanderer:
    """A robot that does at random all that can be done to a graph."""

    def __init__(self, group, seed):
        self.group, self.random, self.graph = group, np.random.default_rng(seed), fg.Graph()
        self.truth, self.poses, self.points, self.spare = {0: group()}, [0], [], []
        self.graph.add_variable(group())
        self.graph.add_factor(prior, 0, group(), noise=0.05)

    def noisy(self, value, sigma=0.02):
        return fg.retract(value, self.random.normal(0, sigma, len(fg.local(value, value))))

    def pick(self, items, count=None):
        return self.random.choice(items, count, replace=False).tolist()

    def seen(self, first, second):
        return self.noisy(self.truth[first].inverse() @ self.truth[second])

    def add(self, truth, ids):
        ids.append(self.graph.add_variable(self.noisy(truth, 0.1)))
        self.truth[ids[-1]] = truth
        return ids[-1]

    def walk(self):
        last = self.poses[-1]
        pair = last, self.add(self.noisy(self.truth[last], 0.5), self.poses)
        mixing = self.random.normal(0, 0.005, (self.group.DIMENSION,) * 2)
        noise = fg.Noise.from_covariance(mixing @ mixing.T + 4e-4 * np.eye(len(mixing)))
        self.graph.add_factor(between, pair, self.seen(*pair), noise=noise)

    def close_loop(self):
        pair = self.pick(self.poses, 2)
        loss = [None, fg.Huber(2.0), fg.Cauchy(4.0), fg.GemanMcClure(9.0)][self.random.integers(4)]
        self.spare.append(
            self.graph.add_factor(between, pair, self.seen(*pair), noise=0.02, loss=loss)
        )

    def sight(self):
        is_new = not self.points or self.random.random() < 0.3
        place = self.noisy(self.truth[self.poses[-1]].translation, 2.0)
        pair = self.poses[-1], self.add(place, self.points) if is_new else self.pick(self.points)
        self.graph.add_factor(landmark, pair, self.seen(*pair), noise=0.02)

    def bound(self):
        pose = self.pick(self.poses)
        limit = self.noisy(self.truth[pose].translation[1])
        self.spare.append(self.graph.add_inequality(north_of, pose, limit, noise=0.05))

    def remove(self):
        if spare := sorted(set(self.spare) & set(self.graph.factor_ids())):
            self.graph.remove_factors(self.pick(spare))

    def replace_point(self):
        if self.points:
            point, pose = self.pick(self.points), self.poses[-1]
            if not set(self.graph.factor_ids(variable=point)) - set(
                self.graph.factor_ids(function=landmark)
            ):
                self.graph.remove_variables(point)
                self.graph.add_variable(self.truth[point], id=point)
                self.graph.add_factor(landmark, [pose, point], self.seen(pose, point), noise=0.02)

    def toggle(self):
        variable = self.pick(self.poses[1:] + self.points)
        if not self.graph.is_fixed(variable):
            self.graph[variable] = self.truth[variable]
            self.graph.fix(variable)
        else:
            self.graph.free(variable)

    def disturb(self):
        variable = self.pick(self.poses + self.points)
        if not self.graph.is_fixed(variable):
            self.graph[variable] = self.noisy(self.graph[variable], 0.03)

    def marginalize(self):
        touching = set(self.graph.factor_ids(variable=self.poses[0]))
        self.graph.remove_factors(touching & set(self.graph.factor_ids(function=north_of)))
        if len(self.poses) > 4:
            self.graph.marginalize(self.poses.pop(0))

    def act(self):
        self.walk()
        actions = [self.close_loop] * 4 + [self.sight] * 3 + [self.bound, self.remove]
        actions += [self.replace_point, self.toggle, self.disturb, self.marginalize]
        for index in self.random.integers(len(actions), size=self.random.integers(4)):
            actions[index]()


def wander_and_compare(group, seed, steps):
    robot = Wanderer(group, seed)
    graph = robot.graph
    for step in range(steps):
        robot.act()
        before, checks = graph.copy(), step % 8 == 7
        result = graph.update(tolerance=1e-6, max_iterations=200)
        assert result.converged
        if not checks:
            continue
        assert result.initial_cost == pytest.approx(before.cost())
        assert result.final_cost == pytest.approx(graph.cost())
        assert sum(result.cost_by_kind.values()) == pytest.approx(graph.cost())
        for key in set(graph.variable_ids()) - set(result.optimized_ids):
            assert_array_equal(
                graph._variables[key].coordinates, before._variables[key].coordinates
            )
        batch = graph.copy()
        batch.optimize(**EXACT)
        assert_allclose(np.hstack(values(graph)), np.hstack(values(batch)), atol=2e-5)
        free = [key for key in graph.variable_ids() if not graph.is_fixed(key)]
        chosen = robot.pick(free, 3)
        assert_allclose(graph.covariance(chosen), batch.covariance(chosen), rtol=1e-3, atol=1e-7)
    return graph


@pytest.fixture
def interpreted_marginals(monkeypatch):
    """Each shape would take a second to compile."""
    monkeypatch.setattr("fg_control.core.problem.marginal.WIDEST_COMPILED", 0)


@pytest.mark.parametrize(("group", "seed"), [(fg.SE2, 0), (fg.SE2, 1), (fg.SE3, 2)])
def test_random_changes_end_where_the_batch_solver_does(
    group, seed, batch_solves, interpreted_marginals
):
    assert wander_and_compare(group, seed, 48) not in batch_solves


def spiral(count, ring=12):
    """Yields a growing graph in which each pose sees the one of the ring before."""
    robot = Wanderer(fg.SE3, 0)
    graph, truth = robot.graph, robot.truth
    move = fg.SE3.from_rpy(0, 0, 2 * np.pi / ring, [1, 0, 0.1])
    for pose in range(1, count):
        truth[pose] = truth[pose - 1] @ move
        graph.add_variable(graph[pose - 1] @ move)
        for other in {pose - 1, max(pose - ring, 0)}:
            graph.add_factor(between, [other, pose], robot.seen(other, pose), noise=0.02)
        yield graph


def test_the_default_tolerance_costs_a_thousandth_and_keeps_covariances(batch_solves):
    for graph in spiral(250):
        assert graph.update().converged
    assert not batch_solves
    ratios = np.linalg.eigvals(np.linalg.solve(graph.copy().covariance(249), graph.covariance(249)))
    assert_allclose(ratios, 1, atol=0.1)
    assert graph.cost() < 1.001 * graph.copy().optimize().final_cost


def test_without_a_compiler_the_results_are_the_same(monkeypatch):
    def run():
        return [graph.update(tolerance=1e-5).final_cost for graph in spiral(20)]

    compiled = run()
    monkeypatch.setattr(smoother, "tree_library", lambda: None)
    assert_allclose(run(), compiled, rtol=1e-5, atol=1e-12)


def test_a_long_chain_keeps_its_work_small_and_its_covariance_right(batch_solves):
    graph, move, count, sigmas = fg.Graph(), fg.SE2([100, 0]), 4000, np.array([0.01, 0.01, 0.1])
    graph.add_variable(fg.SE2(), fixed=True)
    for pose in range(1, count + 1):
        graph.add_variable(graph[pose - 1] @ move @ fg.SE2([0.1, 0.1]))
        graph.add_factor(between, [pose - 1, pose], move, noise=sigmas)
        graph.update()
        assert graph._smoother._tree.report.eliminated <= 12
    # The variance across the track is 1e16 times a step's: beyond the normal equations.
    across = count * sigmas[1] ** 2 + ((100 * sigmas[2] * np.arange(count)) ** 2).sum()
    expected = [count * sigmas[0] ** 2, across, count * sigmas[2] ** 2]
    assert_allclose(graph.covariance(count).diagonal(), expected, rtol=1e-4)
    assert not batch_solves


def test_a_fixed_lag_smoother_of_a_linear_model_is_exact():
    random, window, whole = np.random.default_rng(0), fg.Graph(), fg.Graph()
    for step, measured in enumerate(random.normal(size=(30, 2))):
        for graph in (window, whole):
            graph.add_factor(prior, graph.add_variable(np.zeros(2)), measured)
            if step:
                graph.add_factor(between, [step - 1, step], np.ones(2), noise=0.1)
        window.update()
        if step >= 5:
            window.marginalize(step - 5)
    assert window.update().final_cost == pytest.approx(whole.optimize().final_cost)
    assert_allclose(window[29], whole[29])
    assert_allclose(window.covariance([29, 26]), whole.covariance([29, 26]), atol=1e-12)


def test_a_variable_that_all_factors_share_does_not_slow_each_update():
    graph = fg.Graph()
    shared, *others = graph.add_variables(np.zeros(501))
    graph.add_factors(between, [(shared, other) for other in others], 1.0)
    graph.add_factors(prior, others, np.arange(500.0))
    graph.update()
    assert graph[shared] == pytest.approx(249.5 - 1)
    graph.add_factor(between, [shared, graph.add_variable(0.0, id=10**30)], 2.0)
    assert graph.update().optimized_ids == [10**30]
    assert graph._smoother._tree.report.eliminated < 50


def test_switches_and_mixtures_reject_a_false_loop_closure(batch_solves):
    for graph in spiral(30):
        graph.update()
    honest, wrong = graph[29], fg.SE3([5, 5, 5])
    _, switch = graph.add_switchable(between, [3, 29], wrong, noise=0.02)
    graph[switch] = 0.0
    guesses = [fg.Hypothesis(wrong, noise=0.02), fg.Hypothesis(wrong, noise=1e3, weight=0.1)]
    graph.add_mixture(between, [5, 29], guesses)
    assert graph.update().converged
    assert abs(graph[switch]) < 1e-3
    assert_allclose(fg.local(honest, graph[29]), 0, atol=0.01)
    assert not batch_solves


def test_removing_an_outlier_restores_the_accuracy_that_its_cost_had_loosened():
    graph = fg.Graph()
    for pose in graph.add_variables([fg.SE2([i, 0]) for i in range(200)]):
        graph.add_factor(prior, pose, fg.SE2([pose, 1e-3 * (-1) ** pose]))
    graph.add_factors(between, [(i, i + 1) for i in range(199)], fg.SE2([1, 0]), noise=0.2)
    clean = graph.copy().optimize().final_cost
    outlier = graph.add_factor(prior, 199, fg.SE2([170, 3]))
    graph.update()
    graph.remove_factors(outlier)
    assert graph.update().final_cost == pytest.approx(clean, rel=1e-3)


def test_where_gauss_newton_diverges_the_batch_solver_takes_over(batch_solves):
    graph = fg.Graph()
    graph.add_factor(np.arctan, graph.add_variable(3.0))
    assert graph.update().converged
    assert graph[0] == pytest.approx(0, abs=1e-6)
    assert batch_solves == [graph]


def test_a_wide_front_that_lacks_digits_goes_over_to_square_roots(batch_solves):
    graph = fg.Graph()
    first, second = graph.add_variables(np.zeros((2, 20)))
    graph.add_factor(between, [first, second], np.ones(20), noise=1e-4)
    for count in (1, 2, 3):
        graph.add_factor(prior, first, np.full(20, count), noise=1e3)
        graph.update()
    assert_allclose(graph[second], 3)
    assert_allclose(graph.covariance(first).diagonal(), 1e6 / 3)
    assert batch_solves == [graph]


def test_the_next_update_takes_up_what_a_limit_left():
    *_, graph = spiral(40)
    best = graph.copy().optimize().final_cost
    results = [graph.update(max_iterations=1, tolerance=1e-3) for _ in range(8)]
    assert (results[0].termination, results[0].iterations) == ("iteration_limit", 1)
    assert (results[-1].converged, results[-1].iterations) == (True, 0)
    assert results[-1].final_cost == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("spoil", "error", "cause"),
    [
        (lambda g: g.add_factor(fg.factors.distance, [7, 30], 1.0), fg.SolveError, "variables 30"),
        (lambda g: g.add_factor(np.sqrt, 30), fg.SolveError, r"\(sqrt\) is not finite"),
        (lambda g: g.add_equality(prior, 30, np.ones(3)), fg.InputError, "hard constraint"),
    ],
)
def test_a_failed_update_changes_nothing_and_the_next_one_works(spoil, error, cause):
    for graph in spiral(20):
        graph.update()
    graph.add_variable(-np.ones(3), id=30)
    graph.add_factor(prior, 19, graph[19] @ fg.SE3([0.1, 0, 0]), noise=0.1)
    spoil(graph)
    before = values(graph)
    with pytest.raises(error, match=cause):
        graph.update()
    assert_array_equal(np.hstack(values(graph)), np.hstack(before))
    graph.remove_variables(30)
    assert graph.update().final_cost == pytest.approx(graph.optimize().final_cost, rel=1e-3)


def test_a_graph_that_loses_its_anchor_is_undetermined():
    for graph in spiral(120):
        graph.update()
    graph.remove_factors(0)
    with pytest.raises(fg.SolveError, match="do not determine"):
        graph.update()


def test_copies_and_other_solvers_share_nothing_with_the_tree():
    for graph in spiral(15):
        graph.update()
    twin, kept = graph.copy(), values(graph)
    graph.add_factor(prior, 14, fg.SE3([1, 1, 1]), noise=0.1)
    assert_allclose(graph.covariance(14), graph.copy().covariance(14))
    graph.update()
    assert_array_equal(values(twin), kept)
    graph[3] = fg.SE3([50, 0, 0])
    for solve in (fg.initialize_poses, fg.Graph.optimize):
        solve(graph)
        assert graph.cost() == pytest.approx(graph.update().initial_cost)


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"tolerance": "1"}, {"max_iterations": 0}])
def test_bad_options_are_named(options):
    graph = fg.Graph()
    assert graph.update().converged
    with pytest.raises(fg.InputError, match=next(iter(options))):
        graph.update(**options)
