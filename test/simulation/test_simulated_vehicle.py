"""The built-in plant against measured step responses and an independent integration."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from fg_control.errors import InputError
from fg_control.parameters.values import updated
from fg_control.records import Command
from fg_control.simulation.plants import motion
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.simulator import Simulator

G = 9.80665
HOVER = (math.sqrt(2.064 * G / (4 * 8.54858e-6)) - 150) / 850
ALOFT = {"initial_position_m": [0.0, 0.0, 100.0]}
NO_DRAG = {"drag_per_s": [0.0] * 3}
SIH = {"thrust.idle": 0.0, "thrust.exponent": 1.0, "thrust.maximum_n": 20 * 2.064}
PERFECT_IMU = {
    f"imu.{name}": 0.0
    for sensor, unit in (("gyroscope", "rad_s"), ("accelerometer", "m_s2"))
    for name in (f"{sensor}_noise_density", f"{sensor}_bias_{unit}", f"{sensor}_bias_walk")
}


def make(changes=None, plant="builtin"):
    return Simulator(updated(SimulatorParameters(), PERFECT_IMU | (changes or {})), plant)


def fly(simulator, seconds, thrust, rates=(0.0, 0.0, 0.0)):
    simulator.apply(Command(simulator.now_ns, np.array(rates), thrust))
    return simulator.advance_to(simulator.now_ns + round(seconds * 1e9))


def times_of(outputs):
    return np.array([output.imu.stamp_ns for output in outputs]) / 1e9


def time_to_63_percent(times_s, response):
    rising = slice(0, response.argmax() + 1)
    return np.interp(1 - 1 / math.e, response[rising], times_s[rising])


def test_rotations_agree_with_scipy():
    generator = np.random.default_rng(0)
    for _ in range(50):
        rotation = Rotation.from_quat(generator.normal(size=4))
        quaternion, vector = tuple(rotation.as_quat()), generator.normal(size=3)
        assert motion.to_world(quaternion, vector) == pytest.approx(rotation.apply(vector))
        assert motion.to_body(quaternion, vector) == pytest.approx(rotation.inv().apply(vector))
        turned = Rotation.from_quat(motion.turned(quaternion, vector, 0.7))
        assert (turned.inv() * rotation * Rotation.from_rotvec(0.7 * vector)).magnitude() < 1e-12


@pytest.mark.parametrize(
    ("axis", "delay_s", "lag_s", "peak", "gain"),
    [(0, 0.030, 0.059, 1.1, 1.0), (1, 0.030, 0.059, 1.1, 1.0), (2, 0.135, 0.275, 1.0, 0.92)],
)
def test_rate_step_response_is_that_of_px4(axis, delay_s, lag_s, peak, gain):
    outputs = fly(make(ALOFT), 3.0, HOVER, np.eye(3)[axis])
    times_s = times_of(outputs)
    rates = np.array([output.imu.angular_velocity_rad_s for output in outputs])
    response = rates[:, axis] / gain
    assert not response[times_s <= delay_s].any()
    assert response[times_s > delay_s].all()
    assert time_to_63_percent(times_s, response) == pytest.approx(delay_s + lag_s, abs=5e-4)
    assert (response.max(), response[-1]) == pytest.approx((peak, 1.0), abs=1e-3)
    assert not np.delete(rates, axis, axis=1).any()


@pytest.mark.parametrize("offset_ns", [0, 1_000_000, 2_000_000])
def test_thrust_step_response_is_that_of_sih_also_between_imu_samples(offset_ns):
    simulator = make(ALOFT | SIH | NO_DRAG)
    fly(simulator, 0.1 + offset_ns / 1e9, G / 20)
    start_s = simulator.now_ns / 1e9
    outputs = fly(simulator, 1.0, 0.8)
    response = (np.array([output.imu.specific_force_m_s2[2] for output in outputs]) - G) / (16 - G)
    rise_s = time_to_63_percent(times_of(outputs) - start_s, response)
    assert (rise_s, response[-1]) == pytest.approx((0.061, 1.0), abs=2e-4)


@pytest.mark.parametrize(
    ("thrust", "gain", "force_n"),
    [(0.0, 1, 0.77), (0.728, 1, 20.2), (1.0, 1, 34.2), (7.0, 1, 34.2), (1.0, 0.8, 27.36)],
)
def test_thrust_curve_is_that_of_the_x500(thrust, gain, force_n):
    last = fly(make(ALOFT | NO_DRAG | {"thrust.gain": gain}), 1.0, thrust)[-1]
    assert 2.064 * last.imu.specific_force_m_s2[2] == pytest.approx(force_n, abs=0.02)


def test_tumbling_in_wind_agrees_with_solve_ivp():
    drag, wind, lags = np.array([0.3, 0.5, 0.9]), np.array([3.0, -2.0, 0.5]), [0.05, 0.08, 0.2]
    rates, thrust = np.array([1.0, -0.7, 1.5]), 0.9
    changes = {
        "initial_yaw_rad": 2.0,
        "drag_per_s": list(drag),
        "wind.velocity_m_s": list(wind),
        "thrust.delay_s": 0.0,
        "rate_loop.delay_s": [0.0] * 3,
        "rate_loop.overshoot": [0.0] * 3,
        "rate_loop.time_constant_s": lags,
    }

    def slope(time_s, state):
        rotation = state[6:].reshape(3, 3)
        command = thrust + (HOVER - thrust) * math.exp(-time_s / 0.056)
        lift = np.array([0, 0, 4 * 8.54858e-6 * (150 + 850 * command) ** 2 / 2.064])
        force = rotation @ (lift - drag * (rotation.T @ (state[3:6] - wind))) - [0, 0, G]
        omega = rates * [1, 1, 0.92] * (1 - np.exp(-time_s / np.array(lags)))
        return np.concatenate([state[3:6], force, np.cross(rotation, omega).ravel()])

    start = [0, 0, 100, 0, 0, 0, *Rotation.from_euler("z", 2.0).as_matrix().ravel()]
    expected = solve_ivp(slope, (0, 2), start, rtol=1e-10, atol=1e-10).y[:, -1]
    truth = fly(make(ALOFT | changes), 2.0, thrust, rates)[-1].truth
    assert truth.position_world_m == pytest.approx(expected[:3], abs=1e-3)
    assert truth.velocity_world_m_s == pytest.approx(expected[3:6], abs=1e-3)
    matrix = Rotation.from_quat(truth.orientation_xyzw).as_matrix()
    assert matrix.ravel() == pytest.approx(expected[6:], abs=1e-4)


def test_pitching_forward_while_facing_north_goes_north():
    simulator = make(ALOFT | {"initial_yaw_rad": math.pi / 2})
    x, y, _ = fly(simulator, 0.6, HOVER, (0.0, 0.5, 0.0))[-1].truth.velocity_world_m_s
    assert y > 0.3
    assert x == pytest.approx(0.0, abs=1e-9)


@pytest.mark.parametrize("plant", ["builtin", "rotorpy"])
@pytest.mark.parametrize("height_m", [0.0, 3.0])
def test_nothing_moves_before_the_first_command(plant, height_m):
    if plant == "rotorpy":
        pytest.importorskip("rotorpy")
    start = [1.0, 2.0, height_m]
    simulator = make({"initial_position_m": start, "wind.velocity_m_s": [5.0, 0, 0]}, plant)
    last = simulator.advance_to(200_000_000)[-1]
    assert last.truth.position_world_m == pytest.approx(start, abs=1e-5)
    assert last.imu.specific_force_m_s2 == pytest.approx([0, 0, G], abs=1e-3)
    assert simulator.on_ground == (height_m == 0.0)


def test_too_little_thrust_stays_on_the_ground_whatever_the_rates():
    simulator = make()
    last = fly(simulator, 1.0, 0.7, (1.0, 1.0, 1.0))[-1]
    assert simulator.on_ground
    assert last.truth.orientation_xyzw == pytest.approx([0, 0, 0, 1])
    fly(simulator, 0.5, 0.8)
    assert not simulator.on_ground


def test_the_imu_accounts_for_a_whole_hop_with_a_slanted_landing():
    simulator = make()
    outputs = simulator.advance_to(20_000_000) + fly(simulator, 0.5, 0.85)
    outputs += fly(simulator, 0.2, 0.7, (0.6, 0.4, 0.0)) + fly(simulator, 3.0, 0.62)
    assert simulator.on_ground
    attitudes = Rotation.from_quat([output.truth.orientation_xyzw for output in outputs])
    forces = np.array([output.imu.specific_force_m_s2 for output in outputs])
    assert forces[:, 2].max() > 5 * G
    gained = np.sum(attitudes.apply(forces) - [0, 0, G], axis=0) * 0.004
    assert gained == pytest.approx([0, 0, 0], abs=0.02)
    assert outputs[-1].truth.velocity_world_m_s == pytest.approx([0, 0, 0], abs=1e-6)
    assert outputs[-1].truth.position_world_m[2] == pytest.approx(0.0, abs=2e-4)
    turned = Rotation.identity()
    for output in outputs:
        turned *= Rotation.from_rotvec(0.004 * output.imu.angular_velocity_rad_s)
    assert (turned.inv() * attitudes[-1]).magnitude() < 1e-3
    assert attitudes[-1].apply([0, 0, 1]) == pytest.approx([0, 0, 1], abs=1e-6)


@pytest.mark.parametrize(("thrust", "rate"), [(math.nan, 0.0), (math.inf, 0.0), (0.7, math.nan)])
def test_a_command_that_is_not_finite_stops_the_motors_until_the_next(thrust, rate):
    simulator = make(ALOFT | NO_DRAG)
    falling = fly(simulator, 0.8, thrust, (rate, 0.0, 0.0))[-1]
    assert falling.imu.specific_force_m_s2 == pytest.approx([0, 0, 0], abs=1e-6)
    assert fly(simulator, 0.8, HOVER)[-1].imu.specific_force_m_s2[2] == pytest.approx(G, abs=1e-3)


def test_the_vehicle_drifts_with_a_wind_that_is_set_in_flight():
    changes = ALOFT | {"drag_per_s": [1.0] * 3}
    simulator = make(changes)
    simulator.set_parameters(
        updated(SimulatorParameters(), changes | {"wind.velocity_m_s": [3, 0, 0]})
    )
    velocity = fly(simulator, 1.0, HOVER)[-1].truth.velocity_world_m_s
    assert velocity == pytest.approx([3 * (1 - 1 / math.e), 0, 0], abs=1e-3)


def test_rotorpy_hovers_follows_rates_and_drops_on_nan():
    pytest.importorskip("rotorpy")
    simulator = make(ALOFT, "rotorpy")
    assert fly(simulator, 0.1, 0.4)[-1].imu.specific_force_m_s2 == pytest.approx(
        [0, 0, G], abs=1e-3
    )
    rates = fly(simulator, 0.2, 0.4, (0.5, -0.3, 0.2))[-1].truth.angular_velocity_body_rad_s
    assert rates == pytest.approx([0.5, -0.3, 0.2], abs=0.02)
    assert abs(fly(simulator, 0.1, math.nan)[-1].imu.specific_force_m_s2[2]) < 0.1


@pytest.mark.parametrize(
    ("changes", "plant", "cause"),
    [
        ({"initial_position_m": [0, 0, -1]}, "builtin", "below the ground"),
        ({"odometry.rate_hz": 500}, "builtin", "may not exceed"),
        ({}, "gazebo", "unknown plant"),
    ],
)
def test_bad_settings_are_refused(changes, plant, cause):
    with pytest.raises(InputError, match=cause):
        make(changes, plant)
