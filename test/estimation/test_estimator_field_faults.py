"""What users of other estimators have reported going wrong."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from synthetic_flight import Flight, Run, changed, ns, rms, seconds, without

from fg_control.core.solvers.realtime import RealTimeSolver
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.estimation.window.window import Window
from fg_control.parameters.files import load


def position_variance(run, time_s):
    return np.trace(run.between(time_s)[1][0].pose_covariance[:3, :3])


def test_dropout_and_then_a_stamp_from_another_clock():
    flight = Flight(9)
    imu, poses = flight.imu(), flight.poses()
    stray = [(5.0, "odometry", replace(poses[0][2], stamp_ns=1_700_000_000 * 10**9))]
    run = Run(flight).play(imu, without(poses, 3, 5), stray, end_s=5.01)
    assert "clocks differ" in run.estimator.status().message
    run.play(imu, poses, start_s=5.01)

    variances = [position_variance(run, time_s) for time_s in (3.0, 3.5, 4.0, 4.5, 4.99)]
    assert (np.diff(variances) > 0).all() and variances[-1] > 30 * variances[0]
    assert len(run.between(3, 5)[0]) == 200
    assert run.counters["odometry.wrong_clock"] == 1
    assert run.position_rmse(5.5) < 0.025
    assert run.estimator.reset_count == 0 and run.estimator.status().level == "ok"


def test_shipped_parameters_load(checkout):
    params = load(EstimatorParameters, "estimator", checkout / "config" / "euroc.yaml")
    assert params.sources["odometry"].position_noise_m == 0.05


@pytest.mark.parametrize("variance", [1.8e308, 1.79e308, np.inf, np.nan, -1.0])
def test_an_axis_marked_unused_gets_no_weight(variance):
    def spoil(sample):
        covariance = np.diag([4e-4, 4e-4, variance, 4e-4, 4e-4, 4e-4])
        position = sample.position_world_m + np.array([0.0, 0.0, 50.0])
        return replace(sample, position_world_m=position, pose_covariance=covariance)

    flight = Flight(4)
    run = Run(flight).play(flight.imu(), changed(flight.poses(), spoil, 3.0))
    errors = run.position_errors(3.0)
    assert rms(errors[:, :2]) < 0.025 and np.abs(errors[:, 2]).max() < 0.3
    assert "odometry.gated" not in run.counters
    run.assert_all_finite()


def test_zero_covariance_zero_quaternion_and_an_imu_without_orientation():
    flight = Flight(3)
    absent = np.diag([-1.0, 0.0, 0.0])
    imu = changed(
        flight.imu(),
        lambda s: replace(
            s, orientation_xyzw=np.array([1.0, 0, 0, 0]), orientation_covariance=absent
        ),
    )
    poses = flight.poses()
    zeros = changed(poses, lambda s: replace(s, pose_covariance=np.zeros((6, 6))))
    zeros = changed(zeros, lambda s: replace(s, orientation_xyzw=np.zeros(4)), 2.0, 2.2)
    compass = {"sources.compass.type": "imu"}
    run = Run(flight, compass).play(imu, zeros)
    plain = Run(flight, compass).play(imu, without(poses, 2.0, 2.2))

    assert run.position_errors(1.0) == pytest.approx(plain.position_errors(1.0), abs=1e-9)
    assert run.counters["odometry.invalid"] == 5 and "compass.fused" not in run.counters
    for words in ("variance is zero", "quaternion has length 0", "orientation as absent"):
        assert sum(words in text for text in run.warnings) == 1


def test_a_bag_that_loops_restarts_the_window():
    flight = Flight(10)
    streams = flight.imu(), flight.poses()
    run = Run(flight).play(*streams)
    first_rmse, first_count = run.position_rmse(), len(run.states)
    run.states.clear()
    run.play(*streams)
    assert run.estimator.reset_count == 1 and run.counters["imu.clock_jumps"] == 1
    assert len(run.states) > first_count - 10
    assert run.position_rmse() == pytest.approx(first_rmse, rel=0.1)


def test_one_stray_old_or_future_message_restarts_nothing():
    flight = Flight(6)
    imu, poses = flight.imu(), flight.poses()
    strays = [
        (4.001, None, imu[10][2]),
        (4.001, "odometry", replace(poses[3][2], stamp_ns=ns(0.15))),
        (4.501, None, replace(imu[450][2], stamp_ns=ns(4.8))),
        (4.601, None, replace(imu[460][2], stamp_ns=ns(1e6))),
    ]
    run, plain = Run(flight).play(imu, poses, strays), Run(flight).play(imu, poses)
    assert run.estimator.reset_count == 0
    assert run.counters["imu.stray_stamps"] == 3 and run.counters["odometry.too_old"] == 1
    assert np.array_equal(run.position_errors(0), plain.position_errors(0))


def test_reset_from_another_thread_during_a_solve(monkeypatch):
    flight = Flight(4)
    streams = flight.imu(), flight.poses()
    run = Run(flight).play(*streams, end_s=2.0)
    iterate = RealTimeSolver.iterate

    def interrupted(solver):
        monkeypatch.undo()
        thread = threading.Thread(target=run.estimator.reset)
        thread.start()
        thread.join(30)
        assert not thread.is_alive()
        return iterate(solver)

    monkeypatch.setattr(RealTimeSolver, "iterate", interrupted)
    run.play(*streams, start_s=2.0)
    assert run.estimator.reset_count == 1
    assert 2.2 < run.between(2.02)[0][0] < 2.4
    assert run.position_rmse(3.0) < 0.03


def test_equal_reversed_and_all_but_equal_stamps():
    flight = Flight(4)
    imu, poses = flight.imu(), flight.poses()
    imu[200], imu[201] = (2.0, None, imu[201][2]), (2.01, None, imu[200][2])
    twins = [(1.5, None, imu[150][2]), (2.5, None, replace(imu[250][2], stamp_ns=ns(2.5) + 1000))]
    # These two arrive with no IMU sample between them, and then one of them again.
    poses[70] = (poses[71][0], *poses[70][1:])
    run = Run(flight).play(imu, twins, poses, [poses[71]])
    assert run.counters["imu.duplicates"] == 2 and run.counters["imu.out_of_order"] == 1
    assert run.counters["odometry.duplicate"] == 1 and run.counters["odometry.fused"] == 100
    assert run.position_rmse() < 0.025
    assert (np.diff([state.stamp_ns for state in run.states]) > 0).all()


@pytest.mark.parametrize("stream", ["poses", "twists"])
def test_a_long_rest_keeps_a_valid_covariance(stream):
    flight = Flight(300, pace=0.0)
    run = Run(flight).play(flight.imu(20), getattr(flight, stream)(rate_hz=10))
    run.assert_all_finite()
    status = run.estimator.status()
    assert status.level == "ok" and run.estimator.reset_count == 0
    assert len(run.estimator.window.stamps_ns) == run.params.window.states
    assert rms(run.body_velocity_errors(200)) < 0.1
    growth = position_variance(run, 299) / position_variance(run, 30)
    assert growth == pytest.approx(10 if stream == "twists" else 1, rel=0.3)


def test_a_failed_solve_gives_a_reason_and_a_recovery(monkeypatch):
    flight = Flight(5)
    streams = flight.imu(), flight.poses()
    run = Run(flight).play(*streams, end_s=2.0)
    solve = Window.solve

    def poisoned(window, *iterations):
        monkeypatch.undo()
        window.states[3] = np.nan
        return solve(window, *iterations)

    monkeypatch.setattr(Window, "solve", poisoned)
    run.play(*streams, start_s=2.0, end_s=2.1)
    status = run.estimator.status()
    assert status.level == "error" and "not finite" in status.message
    run.play(*streams, start_s=2.1)
    run.assert_all_finite()
    assert all(np.isfinite(each.state.position_world_m).all() for each in run.smoothed)
    assert run.counters["failed_solves"] == run.estimator.reset_count == 1
    assert run.estimator.status().level != "error" and run.position_rmse(3.0) < 0.03


def test_late_odometry_does_not_make_the_pose_trail():
    prompt, late = (Flight(12), Flight(12))
    prompt_run = Run(prompt).play(prompt.imu(), prompt.poses())
    late_run = Run(late).play(late.imu(), late.poses(late_s=0.1))
    assert late_run.position_rmse(2) < 1.3 * prompt_run.position_rmse(2)
    times = np.array([seconds(state.stamp_ns) for state in late_run.states[200:]])
    velocities = late.velocity(times)
    lag_s = -np.sum(late_run.position_errors(times[0]) * velocities) / np.sum(velocities**2)
    assert abs(lag_s) < 0.002
