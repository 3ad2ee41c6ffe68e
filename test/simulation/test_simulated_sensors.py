"""Timing and statistics of the simulated sensors and of the wind."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fg_control.parameters.values import updated
from fg_control.records import Command
from fg_control.simulation.plants.noise import Wind
from fg_control.simulation.plants.parameters import SimulatorParameters, WindParameters
from fg_control.simulation.plants.simulator import Simulator


def make(changes):
    return Simulator(updated(SimulatorParameters(), changes))


def tumble(changes, seconds):
    simulator = make({"initial_position_m": [0, 0, 1e4]} | changes)
    simulator.apply(Command(0, np.array([0.3, 0.2, 0.5]), 0.8))
    return simulator.advance_to(round(seconds * 1e9))


def test_odometry_comes_at_50_hz_and_20_ms_late_without_a_twist():
    outputs = tumble({}, 1.0)
    assert [output.imu.stamp_ns for output in outputs] == [4_000_000 * k for k in range(1, 251)]
    arrivals = [(output.imu.stamp_ns, sample) for output in outputs for sample in output.odometry]
    assert [sample.stamp_ns for _, sample in arrivals] == [20_000_000 * k for k in range(1, 50)]
    for arrival_ns, sample in arrivals:
        assert arrival_ns - sample.stamp_ns == 20_000_000
        assert sample.velocity_body_m_s is sample.twist_covariance is None


@pytest.mark.parametrize(("imu_hz", "odometry_hz"), [(250, 30), (100, 100), (1000, 0), (333, 7)])
def test_other_rates_hold_on_average(imu_hz, odometry_hz):
    changes = {"imu.rate_hz": imu_hz, "odometry.rate_hz": odometry_hz, "odometry.latency_s": 0}
    outputs = tumble(changes, 2.0)
    assert len(outputs) == pytest.approx(2 * imu_hz, abs=1)
    assert sum(len(output.odometry) for output in outputs) == pytest.approx(2 * odometry_hz, abs=1)


def test_odometry_errors_match_their_covariance():
    outputs = tumble({"odometry.measures_twist": True}, 20.0)
    truths = {output.truth.stamp_ns: output.truth for output in outputs}
    whitened = []
    for sample in (sample for output in outputs for sample in output.odometry):
        truth = truths[sample.stamp_ns]
        attitude = Rotation.from_quat(truth.orientation_xyzw)
        errors = [
            sample.position_world_m - truth.position_world_m,
            (Rotation.from_quat(sample.orientation_xyzw) * attitude.inv()).as_rotvec(),
            sample.velocity_body_m_s - attitude.inv().apply(truth.velocity_world_m_s),
            sample.angular_velocity_body_rad_s - truth.angular_velocity_body_rad_s,
        ]
        variances = [*np.diag(sample.pose_covariance), *np.diag(sample.twist_covariance)]
        whitened.append(np.concatenate(errors) / np.sqrt(variances))
    assert sample.pose_covariance[0, 0] == pytest.approx(0.01**2)
    assert np.transpose(whitened) @ whitened / len(whitened) == pytest.approx(np.eye(12), abs=0.15)


def test_imu_noise_and_bias_walk_have_the_stated_densities():
    simulator, noise, biases = make({}), [], []
    for _ in range(5000):
        imu = simulator.step().imu
        biases.append(np.concatenate(simulator.imu_biases))
        reading = [*imu.angular_velocity_rad_s, *(imu.specific_force_m_s2 - [0, 0, 9.80665])]
        noise.append(reading - biases[-1])
    densities = np.sqrt(np.mean(np.square(noise), axis=0) / 250)
    assert densities == pytest.approx(np.repeat([1e-3, 2e-2], 3), rel=0.04)
    walks = np.diff(biases, axis=0).std(axis=0) * np.sqrt(250)
    assert walks == pytest.approx(np.repeat([1e-4, 2e-3], 3), rel=0.04)
    firsts = np.array([make({"seed": seed}).imu_biases for seed in range(100)])
    assert firsts.std(axis=(0, 2)) == pytest.approx([0.005, 0.1], rel=0.15)


def test_gusts_have_the_stated_size_and_correlation():
    wind = Wind(np.random.SeedSequence(0), 0.1)
    parameters = WindParameters(velocity_m_s=(3.0, 0.0, 0.0), gust_m_s=1.5, gust_time_s=1.0)
    gusts = np.array([wind.advance(parameters) for _ in range(20_000)]) - [3, 0, 0]
    assert np.sqrt(np.mean(gusts**2)) == pytest.approx(1.5, rel=0.05)
    assert np.mean(gusts[10:] * gusts[:-10]) / 1.5**2 == pytest.approx(1 / np.e, abs=0.05)


def test_a_seed_decides_the_whole_flight():
    def readings(seed):
        last = tumble({"seed": seed, "wind.gust_m_s": 2.0}, 1.0)[-1]
        pose = last.odometry[0].position_world_m
        return np.array([last.imu.specific_force_m_s2, pose, last.truth.position_world_m])

    assert (readings(3) == readings(3)).all()
    assert (readings(3) != readings(4)).all()
