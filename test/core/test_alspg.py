"""ALSPG against known optima, the second-order solvers and finite differences."""

import math
import tracemalloc

import numpy as np
import pytest

import fg_control as fg
from fg_control import sets
from fg_control.core.codegen.kernel import Kernel
from fg_control.core.solvers.alspg.program import Program
from fg_control.factors import between, prior

TIGHT = {"method": "alspg", "constraint_tolerance": 1e-7, "function_tolerance": 1e-13}


def pulled_towards(target, start=(0.0, 0.0)):
    graph = fg.Graph()
    x = graph.add_variable(start)
    graph.add_factor(prior, x, target)
    return graph, x


def doubled(x):
    return 2 * x


def swing(state, torque):
    angle, rate = state
    return state + 0.1 * np.array([rate, torque - np.sin(angle)])


def within(torque, limit):
    return np.array([limit - torque, limit + torque])


def pendulum(steps, bound_by_set=True):
    graph = fg.Graph()
    states, torques = [graph.add_variable([0.0, 0.0], fixed=True)], []
    for _ in range(steps):
        torques.append(graph.add_variable(0.0))
        states.append(graph.add_variable([0.0, 0.0]))
        graph.add_dynamics(swing, [states[-2], torques[-1], states[-1]])
        graph.add_factor(prior, torques[-1], 0.0)
        if bound_by_set:
            graph.add_membership(None, torques[-1], region=sets.Box(-0.5, 0.5))
        else:
            graph.add_inequality(within, torques[-1], 0.5)
    graph.add_equality(prior, states[-1], [1.0, 0.0])
    return graph, states, torques


def test_a_variable_in_a_convex_set_is_projected_and_never_leaves_it():
    graph, x = pulled_towards([3.0, 4.0], start=[-9.0, 0.0])
    graph.add_membership(None, x, region=sets.Ball([0, 0], 1))
    result = graph.optimize(method="alspg")
    assert graph[x] == pytest.approx([0.6, 0.8], abs=1e-5)
    assert result.converged and result.violation == 0.0 and not result.multipliers


def test_multipliers_of_sets_equalities_and_inequalities_balance_the_cost():
    graph = fg.Graph()
    x = graph.add_variable(np.zeros(4))
    graph.add_factor(prior, x, [3.0, 4.0, 2.0, 5.0])
    ball = graph.add_membership(lambda x: 2 * x[:2], x, region=sets.Ball([0, 0], 2))
    equality = graph.add_equality(lambda x: x[2] - 1, x)
    inequality = graph.add_inequality(lambda x: 2 - x[3], x)
    result = graph.optimize(**TIGHT)
    assert graph[x] == pytest.approx([0.6, 0.8, 1.0, 2.0], abs=1e-5)
    found = [result.multipliers[factor] for factor in (ball, equality, inequality)]
    assert np.concatenate(found) == pytest.approx([1.2, 1.6, 1.0, 3.0], abs=1e-4)
    assert result.final_cost == pytest.approx(graph.cost()) == pytest.approx(13.0, abs=1e-4)
    assert result.evaluations >= result.gradient_evaluations > result.iterations > 0


def test_two_sets_on_one_variable_both_hold():
    graph, x = pulled_towards([5.0, -0.4])
    for centre in ([0, 0], [0, -1]):
        graph.add_membership(None, x, region=sets.Ball(centre, 1))
    graph.optimize(**TIGHT)
    assert graph[x] == pytest.approx([math.sqrt(0.75), -0.5], abs=1e-4)


def test_shooting_reaches_the_optimum_of_the_second_order_solver():
    graph, states, torques = pendulum(30)
    peer, _, _ = pendulum(30, bound_by_set=False)
    result, expected = graph.optimize(**TIGHT), peer.optimize(function_tolerance=1e-12)
    assert result.final_cost == pytest.approx(expected.final_cost, rel=1e-5)
    for variable in states + torques:
        assert graph[variable] == pytest.approx(peer[variable], abs=1e-3)
    assert max(abs(graph[torque]) for torque in torques) == 0.5


def drive(pose, twist):
    return pose @ fg.SE2.exp(twist)


def test_the_gradient_through_poses_losses_and_dynamics_matches_finite_differences():
    random, graph = np.random.default_rng(0), fg.Graph()
    poses = [graph.add_variable(fg.SE2.exp(random.normal(size=3))) for _ in range(4)]
    noise = fg.Noise.from_covariance([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 1.0]])
    # Out of order, and closed into a loop, which one of them must then enforce as an equality.
    for first in (2, 0, 1, 3):
        twist = graph.add_variable(random.normal(0, 0.4, 3))
        graph.add_dynamics(drive, [poses[first], twist, poses[(first + 1) % 4]])
    graph.add_factor(between, poses[1:3], fg.SE2(), noise=noise, loss=fg.Huber(0.1))
    graph.add_inequality(lambda pose: -9 - pose.translation, poses[3], noise=2.0)
    program = Program(graph._variables, graph._factors)
    program.load(graph._variables)
    assert len(program.unknowns) == 3 + 4 * 3
    point = program.unknowns + random.normal(0, 0.1, 15)

    def value_at(unknowns):
        program.unknowns[:] = unknowns
        return program.evaluate()

    expected = [(value_at(point + d) - value_at(point - d)) / 2e-6 for d in 1e-6 * np.eye(15)]
    value_at(point)
    program.differentiate()
    assert program.gradient == pytest.approx(expected, abs=1e-6)


def test_memory_is_linear_in_the_horizon():
    pendulum(2)[0].optimize(method="alspg", max_iterations=1)
    peaks = []
    for steps in (150, 1200):
        graph = pendulum(steps)[0]
        tracemalloc.start()
        graph.optimize(method="alspg", max_iterations=5)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 11 * peaks[0]


def test_a_warm_start_saves_evaluations_and_a_changed_graph_is_noticed():
    graph, states, _ = pendulum(30)
    first = graph.optimize(method="alspg")
    graph[states[0]] = [0.001, 0.0]
    cold = graph.copy().optimize(method="alspg")
    assert graph.optimize(method="alspg", warm_start=first).evaluations < 0.7 * cold.evaluations
    graph.remove_factors(graph.factor_ids()[-1])
    assert graph.optimize(method="alspg", warm_start=first).final_cost < 1e-8


@pytest.mark.parametrize(
    ("options", "termination"),
    [
        ({"max_iterations": 3}, "iteration_limit"),
        ({"time_limit_s": 1e-9}, "time_limit"),
        ({"callback": lambda step: step.iteration == 2 and step.violation > 0}, "callback"),
    ],
)
def test_a_limit_gives_the_point_reached_with_its_violation(options, termination):
    graph, states, _ = pendulum(30)
    result = graph.optimize(method="alspg", **options)
    assert result.termination == termination and not result.converged
    assert result.violation == pytest.approx(np.abs(graph[states[-1]] - [1.0, 0.0]).max())


def test_an_unreachable_goal_fails_and_leaves_the_values():
    graph, _, torques = pendulum(5)
    with pytest.raises(fg.SolveError, match=r"15 \(prior\) stay violated") as caught:
        graph.optimize(method="alspg")
    assert caught.value.result.violation > 0.5
    assert not any(graph[torque] for torque in torques)


def test_a_value_that_is_not_finite_is_named():
    graph, x = pulled_towards([1.0, 1.0], start=[-1.0, 1.0])

    def root(x):
        return np.sqrt(x)

    graph.add_membership(root, x, region=sets.Box(0, 1))
    with pytest.raises(fg.SolveError, match="the value of root is not finite"):
        graph.optimize(method="alspg")


def test_a_descent_that_is_stuck_at_the_edge_of_a_root_fails_until_a_set_guards_it():
    graph, x = pulled_towards([-3.0, 4.0], start=[5.0, 0.0])
    graph.add_factor(lambda x: 1e-3 * np.sqrt(x[0]), x)
    with pytest.raises(fg.SolveError, match="stuck at an edge"):
        graph.optimize(method="alspg")
    graph.add_membership(None, x, region=sets.Box(lower=1e-6))
    graph.optimize(method="alspg")
    assert graph[x] == pytest.approx([0.0, 4.0], abs=1e-4)


class Circle(sets.Set):
    convex = True

    def project(self, point):
        return point / np.sqrt(point @ point)


def test_a_projection_that_is_not_finite_is_blamed():
    graph, x = pulled_towards([3.0, 4.0])
    graph.add_membership(None, x, region=Circle())
    with pytest.raises(fg.SolveError, match="the projection of a variable is not finite"):
        graph.optimize(method="alspg")


def test_a_solve_that_wedges_itself_begins_again():
    # From 1.2, stiff penalties end at the cubic's hollow at 1, which misses zero.
    graph, x = pulled_towards(-3.0, start=1.2)
    graph.add_equality(lambda x: 0.3 * (x**3 - 3 * x + 2.5), x)
    assert graph.optimize(method="alspg").converged
    assert graph[x] == pytest.approx(np.roots([1, 0, -3, 2.5]).real.min(), abs=1e-3)


def test_a_shallow_constraint_is_met():
    graph, x = pulled_towards([3.0, 4.0], start=[3.0, 4.0])
    graph.add_equality(lambda x: 1e-3 * (x @ x - 1), x)
    assert graph.optimize(method="alspg", constraint_tolerance=1e-7).converged
    assert graph[x] == pytest.approx([0.6, 0.8], abs=1e-3)


class Diamond(sets.Set):
    """|x| + |y| ≤ size, which is a square in turned axes."""

    def __init__(self, size):
        self.size = size

    def project(self, point):
        turn = np.array([[1.0, 1.0], [1.0, -1.0]])
        return turn @ fg.minimum(fg.maximum(turn @ point, -self.size), self.size) / 2


class Lattice(sets.Set):
    def project(self, point):
        return [round(float(x)) for x in point]


def test_sets_of_a_user_share_their_code_and_are_copied():
    graph, x = pulled_towards([3.0, 2.5])
    diamond = Diamond(2.0)
    factors = [graph.add_membership(doubled, x, region=each) for each in (diamond, Diamond(9.0))]
    diamond.size = 100.0
    graph.optimize(**TIGHT)
    assert graph[x] == pytest.approx([0.75, 0.25], abs=1e-5)
    (form,) = {graph._factors[factor].pieces[0].form for factor in factors}
    assert form.projection is not None


def test_projections_that_cannot_be_traced_run_in_python():
    graph, x = pulled_towards([1.1, -0.6], start=[1.1, -0.6])
    graph.add_membership(doubled, x, region=Lattice())
    graph.optimize(method="alspg")
    assert graph[x] == pytest.approx([1.0, -0.5], abs=1e-3)

    samples = np.random.default_rng(0).uniform(-3, 3, (400, 2))
    disc = sets.BernsteinShape(samples, (samples**2).sum(axis=1) - 4, degree=3)
    graph, x = pulled_towards([0.3, 0.4], start=[0.0, 2.0])
    graph.add_membership(doubled, x, region=sets.Outside(disc))
    graph.optimize(method="alspg")
    assert graph[x] == pytest.approx([0.6, 0.8], abs=5e-3)


def test_without_a_compiler_the_result_is_the_same(monkeypatch):
    compiled, _, torques = pendulum(30)
    compiled.optimize(method="alspg", max_iterations=8)
    monkeypatch.setattr(Kernel, "native", property(lambda self: None))
    interpreted = pendulum(30)[0]
    interpreted.optimize(method="alspg", max_iterations=8)
    assert [interpreted[u] for u in torques] == pytest.approx([compiled[u] for u in torques])


def test_graphs_with_nothing_to_move_converge():
    assert fg.Graph().optimize(method="alspg").converged
    graph, x = pulled_towards([3.0, 4.0])
    graph.fix(x)
    assert graph.optimize(method="alspg").final_cost == 12.5


class Short(sets.Set):
    def project(self, point):
        return point[:1]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda g, x: g.add_membership(None, x, region=[0, 1]), "one of fg_control.sets"),
        (lambda g, x: g.add_membership(doubled, x, region=sets.Ball([0], 1)), "returns 2 numbers"),
        (lambda g, x: g.add_membership(doubled, x, region=Short()), "must return 2 numbers"),
        (lambda g, x: g.add_dynamics(doubled, x), "at least two variables"),
        (lambda g, x: g.add_dynamics(doubled, [x, g.add_variable(0.0)]), "the next state"),
        (lambda g, x: (g.add_membership(None, x, region=sets.Cone()), g.optimize()), "alspg"),
        (lambda g, x: g.optimize(method="alspg", warm_start={}), "the Result of a solve"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(fg.InputError, match=message):
        misuse(*pulled_towards([1.0, 1.0]))


def hand_from(angles, goal):
    headings = np.cumsum(angles)
    return np.array([np.cos(headings).sum(), np.sin(headings).sum()]) - goal


@pytest.mark.parametrize("max_iterations", [60, 20_000])
def test_a_warm_start_from_an_unreachable_goal_does_not_hide_the_cost(max_iterations):
    def arm(goal):
        graph, angles = pulled_towards([1.0, -1.0, 2.0], start=[0.3, 0.4, 0.5])
        graph.add_equality(hand_from, angles, goal)
        return graph

    try:
        stiff = arm([5.0, 0.0]).optimize(method="alspg", max_iterations=max_iterations)
    except fg.SolveError as error:
        stiff = error.result
    cold, warm = (arm([1.0, 1.5]).optimize(method="alspg", warm_start=w) for w in (None, stiff))
    assert warm.final_cost == pytest.approx(cold.final_cost, abs=1e-3)
