"""The controller's model, flatness map and factors, against SciPy and finite differences."""

import numpy as np
import pytest
from jacobians import assert_jacobian_matches
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from fg_control import SO3
from fg_control.control.mpc import envelope, factors
from fg_control.control.parameters import VehicleParameters
from fg_control.control.vehicle import calibration, identification
from fg_control.control.vehicle.flatness import feed_forward, flat_state
from fg_control.control.vehicle.model import HOVER, Model, Stage, State, advance
from fg_control.control.vehicle.response import CELLS, Response, lagged

MODEL = Model(0.6, 1.5, 0.4, 0.15, np.array([0.3, -0.2, 0.1]))
LAGS_S = np.array([0.05, 0.06, 0.3, 0.03])
GRAVITY = np.array([0.0, 0.0, -9.80665])


def random_state(rng):
    actuation = np.append(rng.uniform(0.5, 2.0, 3) * rng.choice([-1, 1], 3), rng.uniform(5, 15))
    return State(rng.normal(size=3), 3 * rng.normal(size=3), SO3(rng.normal(size=4)), actuation)


def true_acceleration(matrix, thrust_m_s2, velocity):
    drag = matrix @ np.diag([0.4, 0.4, 0.15]) @ matrix.T @ velocity
    return thrust_m_s2 * matrix[:, 2] - drag + GRAVITY + MODEL.disturbance_world_m_s2


def integrated(state, command, duration_s):
    def slope(_, flat):
        matrix, (x, y, z, thrust) = flat[6:15].reshape(3, 3), flat[15:]
        turning = matrix @ np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        change = true_acceleration(matrix, thrust, flat[3:6])
        return np.hstack([flat[3:6], change, turning.ravel(), (command - flat[15:]) / LAGS_S])

    matrix = Rotation.from_quat(state.rotation.quaternion_xyzw).as_matrix()
    start = np.hstack([*state[:2], matrix.ravel(), state.actuation])
    return solve_ivp(slope, (0, duration_s), start, rtol=1e-11, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("seed", range(5))
def test_a_step_at_any_attitude_with_all_rates_agrees_with_scipy_to_third_order(seed):
    rng = np.random.default_rng(seed)
    state, command = random_state(rng), random_state(rng).actuation

    def error(duration_s):
        step = advance(state, command, Stage.of(duration_s, LAGS_S), MODEL)
        matrix = Rotation.from_quat(step.rotation.quaternion_xyzw).as_matrix()
        ours = np.hstack([*step[:2], matrix.ravel(), step.actuation])
        return np.abs(ours - integrated(state, command, duration_s)).max()

    assert error(0.01) < 2e-4
    assert error(0.005) < error(0.01) / 6


def test_the_flat_state_flies_its_path_and_turns_at_its_rates():
    def state_at(time_s):
        pace, size = np.array([1.0, 2.0, 1.5]), np.array([3.0, 1.5, 0.5])
        orders = [size * pace**n * np.sin(pace * time_s + n * np.pi / 2) for n in range(4)]
        flat = np.hstack([*orders, 0.7 * time_s + 2.0, 0.7])
        return flat, flat_state(flat, MODEL)

    for time_s in (0.3, 1.1, 2.9):
        flat, state = state_at(time_s)
        before, after = (
            Rotation.from_quat(state_at(time_s + step)[1].rotation.quaternion_xyzw)
            for step in (-1e-5, 1e-5)
        )
        matrix = Rotation.from_quat(state.rotation.quaternion_xyzw).as_matrix()
        acceleration = true_acceleration(matrix, state.actuation[3], flat[3:6])
        np.testing.assert_allclose(acceleration, flat[6:9], atol=1e-10)
        rates = (before.inv() * after).as_rotvec() / 2e-5
        np.testing.assert_allclose(state.actuation[:3], rates, atol=1e-7)


def test_a_path_in_free_fall_keeps_the_vehicle_upright():
    flat = np.zeros(14)
    flat[8] = -20.0
    assert flat_state(flat, MODEL).rotation.matrix()[2, 2] > 0.9


def test_the_feed_forward_undoes_the_lag():
    rng = np.random.default_rng(0)
    start, end = random_state(rng), random_state(rng)
    command = feed_forward(start, end, Stage.of(0.04, LAGS_S))
    np.testing.assert_allclose(integrated(start, command, 0.04)[15:], end.actuation, atol=1e-7)


def test_one_delay_stands_for_all_and_keeps_each_mean_response_time():
    delay_s, lags_s = Response.of(VehicleParameters()).with_one_delay()
    assert delay_s == 0.03
    np.testing.assert_allclose(np.add(delay_s, lags_s), [0.075, 0.075, 0.41, 0.061])


def test_a_wrong_heading_asks_for_no_tilt():
    reference = SO3.exp([0.3, -0.2, 0.5])
    error = factors.tilt_and_yaw_error(reference @ SO3.exp([0.0, 0.0, 3.1]), reference)
    np.testing.assert_allclose(error, [0.0, 0.0, 2 * np.sin(1.55)], atol=1e-9)


@pytest.mark.parametrize("angle_rad", [0.0, 1.0, np.pi - 1e-3])
def test_jacobians_of_the_horizon(angle_rad):
    rng = np.random.default_rng(1)
    state, command, stage = random_state(rng), random_state(rng).actuation, Stage.of(0.05, LAGS_S)
    turn = SO3.exp(angle_rad * np.array([0.6, 0.0, 0.8]))
    following = advance(state, command, stage, MODEL)
    following = following._replace(rotation=following.rotation @ turn)
    turned, limits = state._replace(rotation=state.rotation @ turn), np.array([4.0, 0.6])
    assert_jacobian_matches(factors.dynamics, [state, command, following], stage, MODEL)
    assert_jacobian_matches(factors.dynamics, [HOVER, HOVER.actuation, HOVER], stage, MODEL)
    assert_jacobian_matches(factors.state_error, [turned], state)
    assert_jacobian_matches(factors.command_error, [command], state.actuation)
    assert_jacobian_matches(factors.command_change, [command, 2 * command], command, -command)
    assert_jacobian_matches(factors.command_room, [command], -command, command)
    assert_jacobian_matches(envelope.state_room, [turned], limits)
    assert_jacobian_matches(envelope.approach_room, [turned, command], np.tile(limits, 2), MODEL)


def test_jacobians_of_what_is_learned():
    rng = np.random.default_rng(2)
    old, new = (
        calibration.Node(
            rng.normal(size=3), 0.6, 0.1, 1.4, *np.split(rng.normal(size=5), [2]), 0.3, -2
        )
        for _ in range(2)
    )
    sums = calibration.Integrals(0.05, *rng.normal(size=(3, 3)))
    cells = rng.uniform(0.3, 0.8, size=(3, CELLS))
    assert_jacobian_matches(calibration.model_step, [old, new], sums, cells[0], 0.5)
    assert_jacobian_matches(calibration.velocity_error, [old, new], np.ones(3))
    node = identification.Node(*rng.normal(size=(3, 3)), np.full(3, 0.4), np.full(3, -2.0))
    interval = identification.Interval(0.05, rng.normal(size=3), cells)
    assert_jacobian_matches(identification.rate_step, [node, node], interval)


@pytest.mark.parametrize("delay_s", [0.0, 0.04, 0.13, 0.28])
def test_a_delayed_lag_answers_a_step_as_the_formula_does(delay_s):
    lag_s, cell_s, step_cells = 0.1, 0.016, 21
    timing, value = (delay_s / (delay_s + lag_s), np.log(delay_s + lag_s)), 0.0
    for end in range(3, step_cells + 1, 3):
        value, mean = lagged(value, 1.0 * (np.arange(CELLS) < end), 3 * cell_s, *timing)
    times_s = cell_s * np.linspace(step_cells - 3, step_cells, 200)
    exact = -np.expm1((delay_s - times_s) / lag_s)
    assert (value, mean) == pytest.approx((exact[-1], exact.mean()), abs=0.01)
