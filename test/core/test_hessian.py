"""The exact Hessian and its inertia, against finite differences and dense eigenvalues."""

import numpy as np
import pytest

import fg_control as fg
from fg_control.core.problem import problem as problems
from fg_control.core.solvers.newton.kkt import KktSystem


def reach(pose, planar, point):
    return (pose @ point)[:2] * np.sin(planar.angle_rad) - planar.translation


def curved_problem():
    random, graph = np.random.default_rng(0), fg.Graph()
    pose, planar = (
        graph.add_variable(g.exp(random.normal(size=g.DIMENSION))) for g in (fg.SE3, fg.SE2)
    )
    point, fixed = (graph.add_variable(random.normal(size=3), fixed=f) for f in (False, True))
    noise = fg.Noise.from_covariance([[2.0, 0.5], [0.5, 1.0]])
    graph.add_factor(reach, [pose, planar, point], noise=noise, loss=fg.Cauchy(1.5))
    graph.add_equality(reach, [pose, planar, fixed])
    problem = problems.Problem(graph._variables, graph._factors, curved=True)
    problem.linearize()
    return problem


@pytest.mark.parametrize("is_portable", [False, True])
def test_the_step_and_the_inertia_are_those_of_finite_differences(is_portable, monkeypatch):
    if is_portable:
        monkeypatch.setattr(problems, "frontal_library", lambda: None)
    problem, multipliers = curved_problem(), np.array([0.7, -1.3])
    system, start, residuals = problem.system, problem.values.copy(), problem.residuals.copy()
    kkt, rows = KktSystem(problem), system.matrix.toarray()[:, :-1]
    kkt.equilibrate()
    kkt.weights[:] = system.weights
    kkt.forces[:] = [*system.weights[:2] * residuals[:2], *multipliers]
    kkt.load()

    def lagrangian(step):
        problem.values[:], system.solution[:-1] = start, 1e-4 * step
        problem.retract()
        problem.linearize()
        return (problem.cost() + multipliers @ problem.residuals[2:]) / 4e-8

    axes = np.eye(system.size)
    matrix = np.array(
        [
            [sum(s * t * lagrangian(s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in axes]
            for b in axes
        ]
    )
    matrix[kkt.multipliers] += rows[2:]
    matrix[:, kkt.multipliers] += rows[2:].T
    verdicts = []
    for shift in (1e-2, 1.0, 1e4):
        shifted = matrix + shift * np.diag(kkt.stiffness)
        verdicts.append(kkt.factorize(shift))
        assert verdicts[-1] == ((np.linalg.eigvalsh(shifted) < 0).sum() == 2)
        kkt.solve(residuals, residuals[2:])
        load = rows.T @ (kkt.weights * residuals) + residuals[2:] @ axes[kkt.multipliers]
        np.testing.assert_allclose(shifted @ kkt.step, -load, atol=1e-5 * abs(kkt.step).max())
    assert set(verdicts) == {False, True}
