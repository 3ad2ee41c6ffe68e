"""The window against a batch solution, against GTSAM's smoother, and against the truth."""

import importlib
import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from synthetic_flight import Flight, Run, changed, seen_from

from fg_control.estimation.inputs import imu_history
from fg_control.logs.tum import read_tum
from fg_control.records import OdometrySample

QUADRATIC = {"sources.odometry.loss": "none", "sources.odometry.gate": 0.0}
# Position RMSE of GTSAM 4.3's fixed-lag smoother with a Cauchy loss and a lag of 1 s.
GTSAM_RMSE_M = {
    ("V1_02_medium", "poses_noisy.tum"): 0.0316,
    ("V1_02_medium", "poses_faulty.tum"): 0.0370,
    ("V2_02_medium", "poses_noisy.tum"): 0.0353,
    ("V2_02_medium", "poses_faulty.tum"): 0.0413,
}


@pytest.fixture
def benchmark_module(checkout, monkeypatch):
    monkeypatch.syspath_prepend(checkout / "benchmarks")
    return importlib.import_module


def assert_close_covariances(found, expected, share):
    sigmas = np.sqrt(expected.diagonal())
    assert np.abs((found - expected) / np.outer(sigmas, sigmas)).max() < share


@pytest.mark.parametrize("relative", [False, True])
def test_a_short_window_ends_where_the_batch_solution_does(relative):
    flight = Flight(4)
    streams = [flight.imu(), flight.poses(rate_hz=50)]
    changes = dict(QUADRATIC)
    if relative:
        streams.append(
            changed(flight.poses("visual"), lambda s: seen_from(s, [3, 2, 1], [0, 0, 2]))
        )
        changes |= {"sources.visual.relative": True, "sources.visual.loss": "none"}
    window = Run(flight, changes | {"window.states": 8}).play(*streams)
    batch = Run(flight, changes | {"window.states": 110}).play(*streams)
    assert len(window.smoothed) > 80 and not batch.smoothed
    ours, whole = window.states[-1], batch.states[-1]
    assert ours.position_world_m == pytest.approx(whole.position_world_m, abs=2e-4)
    assert ours.velocity_world_m_s == pytest.approx(whole.velocity_world_m_s, abs=1e-3)
    assert_close_covariances(ours.pose_covariance, whole.pose_covariance, 0.02)


def test_state_and_covariance_match_gtsam(benchmark_module):
    pytest.importorskip("gtsam")
    peer = benchmark_module("peers.gtsam_smoother")
    flight = Flight(5)
    imu = flight.imu(400)
    run = Run(flight, QUADRATIC | {"sources.odometry.position_noise_m": 0.02})
    smoother = peer.Smoother(run.params, peer.Settings(False, "QR", 1, 0.0))
    for index, (time_s, _, sample) in enumerate(imu[:1981]):
        smoother.add_imu(sample)
        if index % 20 == 0:
            blur = flight.random.normal(0, 0.02, (2, 3))
            turned = Rotation.from_rotvec(blur[0]) * flight.orientation([time_s])[0]
            position = flight.position([time_s])[0] + blur[1]
            pose = OdometrySample(sample.stamp_ns, position, turned.as_quat())
            smoother.add_pose(pose)
            run.estimator.add_measurement("odometry", pose)
        ours = run.estimator.add_imu(sample)

    theirs = smoother.state
    # Its integration rule is of first order, which leaves about a millimetre.
    assert ours.position_world_m == pytest.approx(theirs.position(), abs=2e-3)
    assert ours.velocity_world_m_s == pytest.approx(theirs.velocity(), abs=6e-3)
    # Theirs runs rotation, position, in body axes.
    to_ours = np.kron([[0, 1], [1, 0]], theirs.attitude().matrix())
    expected = to_ours @ smoother.pose_covariance() @ to_ours.T
    assert_close_covariances(ours.pose_covariance, expected, 0.02)


def test_the_history_wraps_around_without_a_trace(monkeypatch):
    flight = Flight(6)
    streams = flight.imu(), flight.poses(late_s=0.1)
    roomy = Run(flight).play(*streams)
    monkeypatch.setattr(imu_history, "_CAPACITY", 128)
    assert np.array_equal(Run(flight).play(*streams).position_errors(0), roomy.position_errors(0))


def test_the_covariance_is_honest_in_simulated_flights(benchmark_module):
    nees = benchmark_module("estimator_accuracy").simulated_nees(4, duration_s=6.0)
    assert nees.mean(axis=0) == pytest.approx([1.0, 1.0, 1.0], abs=0.5)


@pytest.mark.parametrize(("name", "poses_name"), GTSAM_RMSE_M)
def test_euroc_is_no_worse_than_gtsam(shared_data, benchmark_module, name, poses_name):
    accuracy, folder = benchmark_module("estimator_accuracy"), shared_data / "euroc" / name
    flight = accuracy.read_flight(folder, poses_name)
    prompt_m = accuracy.position_rmse_m(folder, accuracy.estimates(*flight, 0))
    assert prompt_m <= GTSAM_RMSE_M[name, poses_name]
    if name == "V1_02_medium":
        late_m = accuracy.position_rmse_m(folder, accuracy.estimates(*flight, accuracy.LATE_NS))
        assert late_m <= 1.3 * prompt_m


def test_the_poses_of_the_accuracy_table_are_as_stated(shared_data, benchmark_module, tmp_path):
    script, truth = benchmark_module("estimator_poses"), tmp_path / "groundtruth.csv"
    with open(shared_data / "euroc" / "V1_02_medium" / truth.name) as lines:
        truth.write_text("".join(itertools.islice(lines, 6001)))
    script.write_poses(truth, tmp_path)
    (stamps_ns, noisy_m, _), faulty = (read_tum(tmp_path / name) for name in script.NAMES)
    true_m = np.loadtxt(truth, delimiter=",")[::10, 1:4]
    assert np.std(noisy_m - true_m) == pytest.approx(0.05, rel=0.05)
    assert len(faulty[0]) == pytest.approx(len(stamps_ns) * 14 / 15, abs=2)
    is_outlier = (faulty[1] != noisy_m[np.isin(stamps_ns, faulty[0])]).any(axis=1)
    assert is_outlier.mean() == pytest.approx(0.05, abs=0.02)
