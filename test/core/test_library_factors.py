"""The ready-made factors: their values, and their Jacobians at no rotation and near π."""

import numpy as np
import pytest
from jacobians import assert_jacobian_matches, compiled_linearization
from numpy.testing import assert_allclose

import fg_control as fg
from fg_control import factors
from fg_control.core.problem.marginal import linear_prior

gtsam = pytest.importorskip("gtsam")

AXIS = np.array([2.0, -3.0, 6.0]) / 7
ELEMENTS = {
    "SO3": lambda angle: fg.SO3.exp(angle * AXIS),
    "SE2": lambda angle: fg.SE2([1.0, -2.0], angle),
    "SE3": lambda angle: fg.SE3([1.0, -2.0, 0.5], fg.SO3.exp(angle * AXIS)),
}
ANGLES = (0.0, 1e-9, 2e-3, 0.1, 1.0, np.pi - 1e-4, 1e-4 - np.pi)
IMU_NOISE = {
    "gyroscope_noise_density": 1e-3,
    "accelerometer_noise_density": 1e-2,
    "gyroscope_bias_walk": 1e-4,
    "accelerometer_bias_walk": 1e-3,
}


@pytest.mark.parametrize("group", ELEMENTS)
def test_priors_and_relative_poses(group):
    element = ELEMENTS[group]
    for angle in ANGLES:
        for base in (element(0.0), element(2.0), element(np.pi)):
            off = base @ element(angle)
            assert_jacobian_matches(factors.prior, [off], base)
            assert_jacobian_matches(factors.between, [base, base @ off], base)
            assert_allclose(
                factors.between(base, base @ off, base), element(angle).log(), atol=1e-9
            )


@pytest.mark.parametrize("group", ["SE2", "SE3"])
def test_landmarks_ranges_and_bearings(group):
    side = 2 if group == "SE2" else 3
    seen = np.array([-3.0, 4.0, 12.0])[:side]
    direction = np.arctan2(4, -3) + 2 * np.pi if side == 2 else 5 * seen
    for pose in map(ELEMENTS[group], (0.0, 1.0, np.pi)):
        for function, measured in (
            (factors.landmark, seen),
            (factors.distance, 5.0 if side == 2 else 13.0),
            (factors.bearing, direction),
        ):
            assert_allclose(function(pose, pose @ seen, measured), 0, atol=1e-12)
            assert_jacobian_matches(function, [pose, pose @ seen + 0.7], measured)


def test_a_range_pulls_two_points_off_the_same_spot():
    graph = fg.Graph()
    ends = [graph.add_variable([1.0, 1.0], fixed=True), graph.add_variable([1.0, 1.0])]
    graph.add_factor(factors.distance, ends, 2.0)
    graph.optimize(allow_undetermined=True)
    assert np.linalg.norm(graph[1] - graph[0]) == pytest.approx(2.0)


def test_gnss_with_a_lever_arm():
    facing_north = fg.SE3([10, 0, 0], fg.SO3.exp([0, 0, np.pi / 2]))
    assert_allclose(factors.gnss(facing_north, [10, 1, 0], [1, 0, 0]), 0, atol=1e-12)
    assert_allclose(factors.gnss(facing_north, [10, 1, 0]), [0, -1, 0])
    for pose in map(ELEMENTS["SE3"], (0.0, np.pi)):
        assert_jacobian_matches(factors.gnss, [pose], [3.0, 2.0, 1.0], [0.1, 0.0, 0.4])


def test_vectors_and_marginal_priors():
    assert_jacobian_matches(factors.between, [np.ones(3), np.arange(3.0)], np.ones(3))
    for angle in ANGLES:
        pose = ELEMENTS["SE2"](angle)
        assert_jacobian_matches(linear_prior, [pose, np.ones(2)], fg.SE2(), np.zeros(2))


def test_correlated_noise_whitens_residual_and_jacobian():
    covariance = np.array([[4.0, 1.0, 0.0], [1.0, 2.0, -1.0], [0.0, -1.0, 3.0]])
    information, error = np.linalg.inv(covariance), np.array([1.0, -2.0, 0.5])
    for noise in (fg.Noise.from_covariance(covariance), fg.Noise.from_information(information)):
        residual, jacobian = compiled_linearization(
            factors.prior, [error], np.zeros(3), noise=noise
        )
        assert_allclose(jacobian.T @ jacobian, information)
        assert_allclose(jacobian.T @ residual, information @ error)


def test_numpy_functions_are_traced():
    def everything(x, y):
        angles = np.arctan2(x, x[::-1]) + np.arcsin(x / 9) + np.tanh(y * x) + np.hypot(x, y)
        pieces = fg.where(y > 1, x**2, -x) + fg.maximum(x, 1.5) + fg.minimum(y, x) + abs(x)
        units = np.radians(x) + np.degrees(y) + np.log2(y) + np.exp2(x) + np.cbrt(x) + np.sum(y)
        pieces += units + y * (x // 0.7 + np.floor(x / 7))
        return np.hstack([angles, pieces, np.cross(x, [1, 2, y]), np.exp(x).sum(), 2**y, x.mean()])

    for y in (0.7, 2.5):
        assert_jacobian_matches(everything, [np.array([-1.0, 2.0, 3.0]), y])


def test_the_imu_predicts_like_gtsam_and_has_exact_jacobians():
    times = np.arange(400)[:, None] * 1e-3
    rates, forces = np.sin(times * [3, 5, 7]), np.cos(times * [2, 4, 6]) + np.array([0, 0, 9.8])
    bias, velocity = np.array([0.01, -0.02, 0.03, 0.1, 0.2, -0.1]), np.array([1.0, 2.0, 0.5])
    measured = factors.PreintegratedImu(rates, forces, 1e-3, bias=bias, **IMU_NOISE)
    peer_bias = gtsam.imuBias.ConstantBias(bias[3:], bias[:3])
    peer = gtsam.PreintegratedImuMeasurements(
        gtsam.PreintegrationParams.MakeSharedU(9.80665), peer_bias
    )
    for rate, force in zip(rates, forces, strict=True):
        peer.integrateMeasurement(force, rate, 1e-3)
    for pose in map(ELEMENTS["SE3"], (0.0, np.pi)):
        end, end_velocity = measured.predict(pose, velocity, bias)
        expected = peer.predict(gtsam.NavState(gtsam.Pose3(pose.matrix()), velocity), peer_bias)
        assert_allclose(end.matrix(), expected.pose().matrix(), atol=1e-3)
        assert_allclose(end_velocity, expected.velocity(), atol=3e-3)
        for angle in (0.0, np.pi - 1e-2):
            values = [pose, velocity, bias, end @ ELEMENTS["SE3"](angle), end_velocity, -bias]
            assert_jacobian_matches(factors.imu, values, measured.data)


def test_imu_and_gnss_find_the_velocity_and_the_bias():
    """Level flight round a circle of 4 m at 2 m/s, with a bias on the vertical force."""
    rates, forces = np.tile([0, 0, 0.5], (50, 1)), np.tile([0, 1, 9.80665 + 0.2], (50, 1))
    measured = factors.PreintegratedImu(rates, forces, 0.01, **IMU_NOISE)
    graph, states = fg.Graph(), []
    for step in range(8):
        truth = fg.SE3.exp(step / 2 * np.array([2, 0, 0, 0, 0, 0.5]))
        states.append([graph.add_variable(value) for value in (fg.SE3(), np.zeros(3), np.zeros(6))])
        graph.add_factor(
            factors.gnss, states[-1][0], truth.translation, [0.0, 0.0, 0.0], noise=0.01
        )
        if step:
            graph.add_factor(
                factors.imu, states[-2] + states[-1], measured.data, noise=measured.noise
            )
    graph.fix(states[0][0])
    graph.add_factor(factors.prior, states[0][2], np.zeros(6), noise=[0.01] * 3 + [1.0] * 3)
    graph.optimize()
    assert_allclose(graph[states[0][1]], [2, 0, 0], atol=1e-3)
    assert_allclose(graph[states[-1][2]], [0, 0, 0, 0, 0, 0.2], atol=1e-3)
