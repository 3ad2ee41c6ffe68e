"""The barrier factors and their geometry, against finite differences and independent geometry."""

import numpy as np
import pytest
from jacobians import assert_jacobian_matches
from scipy.spatial.transform import Rotation

from fg_control.control.obstacles import shapes
from fg_control.control.obstacles.barriers import Fence, Gains, fence_barrier, obstacle_barrier
from fg_control.control.obstacles.forecast import Track, expected
from fg_control.control.obstacles.tracker import obstacle_from
from fg_control.control.vehicle.model import NOMINAL, Stage, State, advance
from fg_control.core.geometry.rotation import SO3
from fg_control.simulation.flight.lock_step import LockStepFlight
from fg_control.simulation.plants.obstacle_parameters import TrueObstacleParameters
from fg_control.simulation.plants.obstacles import TrueObstacle
from fg_control.simulation.scenarios.loader import load_scenario

GAINS = Gains(0.4, 0.45)
STATE = State(
    np.array([0.3, -0.2, 2.1]),
    np.array([1.5, 0.7, -0.4]),
    SO3.exp([0.2, -0.3, 0.9]),
    np.array([0.4, -0.6, 0.2, 11.0]),
)
TURN = SO3.exp([0.1, -0.2, 0.5])
OBSTACLES = {
    name: still._replace(velocity_world_m_s=np.array([-1.1, 0.6, 0.3]))
    for name, still in {
        "sphere": shapes.sphere([1.5, 0.4, 2.6], 0.4),
        "cylinder": shapes.cylinder([1.5, 0.4, 0.0], 0.3),
        "face": shapes.box([2.5, 0.4, 2.0], [1.0, 8.0, 8.0], TURN),
        "edge": shapes.box([2.5, 3.0, 2.0], [1.0, 1.0, 8.0], TURN),
        "inside": shapes.box([0.8, 0.0, 2.0], [2.0, 6.0, 6.0], TURN),
    }.items()
}
FENCE = Fence(np.array([-2.0, -3, 1]), np.array([2.0, 3, 4]), np.array([-1.0, 1, 3]), 3.0, 1.0)
FENCES = [FENCE, FENCE._replace(underside=0.0)]


@pytest.mark.parametrize("name", OBSTACLES)
def test_the_jacobian_of_an_obstacles_barrier(name):
    assert_jacobian_matches(obstacle_barrier, [STATE], OBSTACLES[name], GAINS, 0.1)


@pytest.mark.parametrize("fence", FENCES)
def test_the_jacobian_of_the_fences_barrier(fence):
    assert_jacobian_matches(fence_barrier, [STATE], fence, GAINS, np.full(14, 0.1))


def assert_h_holds_the_rate_of_clearance(rows_at):
    """Differentiates c numerically, along a motion of the vehicle model."""
    step_s, command = 2e-4, np.array([1.0, 0.5, -0.3, 12.0])
    states = [STATE]
    for _ in range(2):
        states.append(advance(states[-1], command, Stage.of(step_s, np.full(4, 0.05)), NOMINAL))
    before, now, after = (rows_at(s, i * step_s).reshape(2, -1) for i, s in enumerate(states))
    rate_m_s = (after[0] - before[0]) / (2 * step_s)
    np.testing.assert_allclose(now[1], now[0] + GAINS.gamma_s * rate_m_s, atol=1e-5)


@pytest.mark.parametrize("name", OBSTACLES)
def test_h_holds_the_rate_of_clearance_to_an_accelerating_obstacle(name):
    track = Track(OBSTACLES[name], np.array([3.0, -2.0, 1.0]), 0.0, -0.1)
    assert_h_holds_the_rate_of_clearance(
        lambda state, time_s: obstacle_barrier(state, expected(track, time_s), GAINS, 0.0)
    )


@pytest.mark.parametrize("fence", FENCES)
def test_h_holds_the_rate_of_clearance_to_the_fence(fence):
    assert_h_holds_the_rate_of_clearance(
        lambda state, _: fence_barrier(state, fence, GAINS, np.zeros(14))
    )


@pytest.mark.parametrize("barrier", ["obstacle", "fence"])
def test_a_plan_that_presses_on_lets_h_fall_at_the_rate_alpha(barrier):
    wall = {"obstacles.a.shape": "box", "obstacles.a.position_m": [2.25, 0, 2]}
    wall |= {"obstacles.a.size_m": [1.0, 50.0, 50.0]}
    fence = {"geofence.shape": "box", "geofence.size_m": [3.0, 50.0]}
    gains = {"barrier.alpha_per_s": 0.5, "reference.line_end_m": [1.25, 0, 2]}
    scenario = load_scenario("line").updated(
        settings={"true_state": True},
        simulator={"initial_position_m": [0.0, 0.0, 2.0]},
        mpc=gains | (wall if barrier == "obstacle" else fence),
    )
    flight = LockStepFlight(scenario)
    for _ in range(60):
        flight.tick()
    plan, times_s = flight.cycle.method.states, flight.cycle.method.offsets_s
    h_m = 1.3 - plan[:, 0] - scenario.mpc.barrier.gamma_s * plan[:, 3]
    rate_per_s = np.gradient(np.log(h_m), times_s)
    assert rate_per_s[times_s > 0.6].mean() == pytest.approx(-0.5, abs=0.15)


def test_the_barrier_is_finite_at_the_centre_of_an_obstacle():
    for make in (shapes.sphere, shapes.cylinder):
        rows = obstacle_barrier(STATE, make(STATE.position_world_m, 0.5), GAINS, 0.1)
        assert np.isfinite(rows).all()
        assert rows[0] == pytest.approx(-0.95, abs=1e-5)


@pytest.mark.parametrize("shape", ["sphere", "cylinder", "box"])
def test_controller_and_simulator_agree_on_distances(shape):
    given = TrueObstacleParameters(shape, (1.0, 2.0, 3.0), 0.4, (1.0, 2.0, 0.5), 0.7, (1, 0, -1))
    points_m = np.random.default_rng(0).uniform(-1.0, 5.0, (100, 3))
    true_m = TrueObstacle("it", given).distances_m(np.full(100, 0.5), points_m)
    obstacle = obstacle_from(given).after(0.5)
    ours_m = np.array([shapes.separation(point, obstacle).clearance_m for point in points_m])
    np.testing.assert_allclose(np.maximum(ours_m, 0), np.maximum(true_m, 0), atol=1e-5)


@pytest.mark.parametrize("turn", [(0, 0, 0.6), (0.03, 0, 0), (0.5, -0.8, 0.3)])
@pytest.mark.parametrize("size_m", [(1.0, 1.0, 1.0), (0.4, 2.0, 3.0), (3.0, 2.0, 0.1)])
def test_uneven_and_tilted_shapes_are_enclosed(size_m, turn):
    rotation, centre_m = Rotation.from_rotvec(turn), np.array([1.0, -2.0, 3.0])
    ball = np.random.default_rng(1).normal(size=(40, 3))
    ball /= np.linalg.norm(ball, axis=1)[:, None]
    rims = ball / np.hypot(*ball.T[:2])[:, None]
    rims[:, 2] = np.sign(rims[:, 2])
    for make, surface in ((shapes.enclosing_ellipsoid, ball), (shapes.enclosing_cylinder, rims)):
        obstacle = make(centre_m, size_m, SO3(rotation.as_quat()))
        points_m = centre_m + rotation.apply(surface * np.array(size_m) / 2)
        clearances_m = [shapes.separation(point, obstacle).clearance_m for point in points_m]
        assert -0.2 < max(clearances_m) < 1e-5
