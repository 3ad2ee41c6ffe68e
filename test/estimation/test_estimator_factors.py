"""Derivatives against finite differences, and preintegration against GTSAM."""

import numpy as np
import pytest
from jacobians import assert_jacobian_matches
from scipy.spatial.transform import Rotation

from fg_control.core.factors import inertial
from fg_control.core.geometry.manifold import local, manifold_of, retract
from fg_control.core.geometry.rotation import SO3
from fg_control.errors import InputError
from fg_control.estimation.window import measurement_factors as factors
from fg_control.estimation.window.links import POSITION_WALK_M2_S, root_information
from fg_control.estimation.window.propagation import body_state

GRAVITY = np.array([0.0, 0.0, -9.81])
RIG = factors.Rig(SO3(), np.zeros(3), GRAVITY)
STATE, FRAME = inertial.AT_REST, factors.SAME_FRAME
FACTORS = {
    inertial.imu_factor: ((STATE, STATE), (inertial.NO_INCREMENT, GRAVITY)),
    inertial.bias_walk_factor: ((STATE, STATE), ()),
    factors.pose_factor: ((STATE,), (factors.NO_POSE, RIG)),
    factors.relative_pose_factor: ((STATE, FRAME), (factors.NO_POSE, RIG)),
    factors.twist_factor: ((STATE,), (factors.NO_TWIST, RIG)),
    factors.drift_factor: ((FRAME, FRAME), (factors.NO_DRIFT,)),
}


def scattered(value, random, spread):
    return retract(value, spread * random.normal(size=manifold_of(value).dimension))


def differences(function, size, step=1e-6):
    return np.column_stack([function(d) - function(-d) for d in np.eye(size) * step]) / (2 * step)


def readings(count=40):
    times = np.arange(count)[:, None] * 0.005
    rates = np.array([0.8, -1.5, 2.0]) * np.cos(times * [9, 5, 3])
    forces = np.array([3.0, -2.0, 4.0]) * np.sin(times * [4, 11, 7]) + [0, 0, 9.8]
    return rates, forces, 0.005


@pytest.mark.parametrize("spread", [0.0, 0.8])
@pytest.mark.parametrize("function", FACTORS, ids=lambda function: function.__name__)
def test_jacobian_matches_finite_differences(function, spread):
    random = np.random.default_rng(1)
    values, data = ([scattered(v, random, spread) for v in each] for each in FACTORS[function])
    assert_jacobian_matches(function, values, *data)


def test_attitude_error_is_a_rotation_vector_whose_tilt_ignores_the_heading():
    measured, error = Rotation.from_rotvec([1.0, -2.0, 0.4]), np.array([2e-4, -1e-4, 3e-4])
    for heading in (0.0, 3.0, -2.0):
        estimated = Rotation.from_euler("z", heading) * Rotation.from_rotvec(error) * measured
        for sign in (1, -1):
            found = factors.attitude_error(SO3(estimated.as_quat()), SO3(sign * measured.as_quat()))
            assert found == pytest.approx(error + np.array([0, 0, heading]), abs=1e-7)


def test_bias_derivatives_match_finite_differences():
    increment = inertial.preintegrate(*readings(), 1e-3, 1e-2).increment

    def moved(biases):
        motion = inertial.preintegrate(*readings(), 1e-3, 1e-2, *np.split(biases, 2))[0].motion
        turn = motion.rotation @ increment.motion.rotation.inverse()
        return np.concatenate([motion.position, motion.velocity, turn.log()])

    expected = differences(moved, 6)
    assert increment.by_gyroscope_bias == pytest.approx(expected[:, :3], abs=3e-5)
    assert increment.by_accelerometer_bias == pytest.approx(expected[:6, 3:], abs=1e-8)


def test_preintegration_and_its_covariance_match_gtsam():
    gtsam = pytest.importorskip("gtsam")
    rates, forces, dt = readings()
    biases = np.array([0.02, -0.01, 0.03]), np.array([0.1, 0.2, -0.1])
    noise = gtsam.PreintegrationParams.MakeSharedU(9.81)
    noise.setGyroscopeCovariance(np.eye(3) * 2e-3**2)
    noise.setAccelerometerCovariance(np.eye(3) * 1e-2**2)
    noise.setIntegrationCovariance(np.zeros((3, 3)))
    theirs = gtsam.PreintegratedImuMeasurementsManifold(
        noise, gtsam.imuBias.ConstantBias(*biases[::-1])
    )
    # GTSAM's rule is of first order, so it gets finer steps.
    for rate, force in zip(rates.repeat(100, axis=0), forces.repeat(100, axis=0), strict=True):
        theirs.integrateMeasurement(force, rate, dt / 100)
    ours = inertial.preintegrate(rates, forces, dt, 2e-3, 1e-2, *biases)

    start = scattered(STATE, np.random.default_rng(2), 1.0)
    start = start._replace(gyroscope_bias=biases[0] + 0.005, accelerometer_bias=biases[1] - 0.05)
    end = inertial.predict(start, ours.increment, GRAVITY)
    expected = theirs.predict(
        gtsam.NavState(gtsam.Rot3(start.orientation.matrix()), start.position, start.velocity),
        gtsam.imuBias.ConstantBias(start.accelerometer_bias, start.gyroscope_bias),
    )
    assert end.orientation.matrix() == pytest.approx(expected.attitude().matrix(), abs=1e-6)
    assert end.position == pytest.approx(expected.position(), abs=3e-5)
    assert end.velocity == pytest.approx(expected.velocity(), abs=2e-4)
    assert inertial.imu_factor(start, end, ours.increment, GRAVITY) == pytest.approx(0, abs=1e-12)

    # Theirs runs rotation, position, velocity, in the body axes at the end.
    to_ours = np.kron(np.roll(np.eye(3), -1, axis=0), theirs.deltaRij().matrix())
    sigmas = np.sqrt(ours.covariance.diagonal())
    difference = to_ours @ theirs.preintMeasCov() @ to_ours.T - ours.covariance
    assert np.abs(difference / np.outer(sigmas, sigmas)).max() < 0.01


@pytest.mark.parametrize("count", [1, 40])
def test_a_link_is_whitened_exactly(count):
    covariance = inertial.preintegrate(*readings(count), 1e-3, 1e-2).covariance
    root = root_information(covariance, 0.2)
    covariance[:3, :3] += np.eye(3) * POSITION_WALK_M2_S * 0.2
    assert root @ covariance @ root.T == pytest.approx(np.eye(9), abs=1e-9)
    assert np.array_equal(root, np.triu(root))


def test_the_sensitivity_of_the_output_matches_finite_differences():
    random = np.random.default_rng(3)
    increment = inertial.preintegrate(*readings(), 1e-3, 1e-2).increment
    start = scattered(STATE, random, 1.0)._replace(
        gyroscope_bias=np.zeros(3), accelerometer_bias=np.zeros(3)
    )
    rate, body = random.normal(size=3), RIG._replace(lever_m=np.array([0.3, -0.2, 0.5]))
    nominal = body_state(start, increment, rate, body)

    def output(errors):
        motion = increment.motion
        motion = motion._replace(
            position=motion.position + errors[15:18],
            velocity=motion.velocity + errors[18:21],
            rotation=SO3.exp(errors[21:24]) @ motion.rotation,
        )
        state = retract(start, errors[:15])
        moved = body_state(state, increment._replace(motion=motion), rate + errors[24:], body)
        turned = SO3(moved.orientation_xyzw)
        turn = local(SO3(), turned @ SO3(nominal.orientation_xyzw).inverse())
        return np.concatenate([moved.position, turn, turned.inverse() @ moved.velocity, moved.rate])

    assert nominal.sensitivity == pytest.approx(differences(output, 27), abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[0, 0, 0]], [[0, 0]], 0.1, 1, 1), "n x 3"),
        (([], [], 0.1, 1, 1), "n x 3"),
        (([[0, 0, np.nan]], [[0, 0, 0]], 0.1, 1, 1), "finite"),
        (([[0, 0, 0]] * 2, [[0, 0, 0]] * 2, [0.1, 0.0], 1, 1), "above zero"),
    ],
)
def test_bad_readings_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        inertial.preintegrate(*arguments)
