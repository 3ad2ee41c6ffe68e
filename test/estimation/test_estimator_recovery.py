"""Starting, real timing, and finding the way back."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from synthetic_flight import Flight, Run, changed, ns, rms, seen_from, without

from fg_control.estimation.reports import Outcome


def shifted(by_m):
    return lambda sample: replace(sample, position_world_m=sample.position_world_m + by_m)


@pytest.mark.parametrize("attitude", [(0, 0, 0), (np.pi, 0, 0), (0, np.pi / 2, 1), (2, -1, np.pi)])
def test_it_starts_in_motion_at_any_attitude(attitude):
    flight = Flight(3, attitude=attitude, drift_m_s=20.0)
    run = Run(flight).play(flight.imu(), flight.poses())
    assert run.states[0].stamp_ns < ns(0.3)
    assert run.position_rmse(0) < 0.03 and rms(run.attitude_errors(0)) < 0.02


def test_an_outlier_among_the_first_poses_is_never_published():
    flight = Flight(2)
    run = Run(flight).play(flight.imu(), changed(flight.poses(), shifted(2.0), 0.0, 0.05))
    assert np.abs(run.position_errors(0)).max() < 0.1 and run.estimator.reset_count == 0


@pytest.mark.parametrize("heading", [0.0, 1.5, 3.1, -2.0])
def test_positions_alone_give_the_heading(heading):
    flight = Flight(14, attitude=(0.0, 0.0, heading))
    run = Run(flight, {"sources.odometry.position_noise_m": 0.1})
    run.play(flight.imu(), flight.positions(noise_m=0.1))
    assert run.estimator.status().level != "error"
    assert rms(run.attitude_errors(10)) < 0.05 and run.position_rmse(10) < 0.15


def test_at_rest_positions_leave_the_heading_unknown_until_it_is_set():
    flight = Flight(9, pace=0.0, attitude=(0.0, 0.0, 2.0))
    streams = flight.imu(), flight.positions()
    run = Run(flight).play(*streams, end_s=7)
    status = run.estimator.status()
    assert status.level == "error" and "heading is unknown" in status.message
    assert run.states[-1].pose_covariance[5, 5] > 3 and run.position_rmse(3) < 0.05
    run.estimator.set_pose(
        [1.0, -2.0, 2.0], Rotation.from_euler("z", 2.0).as_quat(), np.eye(6) / 100
    )
    run.play(*streams, start_s=7)
    assert run.estimator.status().level != "error" and rms(run.attitude_errors(7)) < 0.1


def test_set_pose_moves_a_dead_reckoned_estimate():
    flight = Flight(8)
    streams = flight.imu(), flight.twists()
    run = Run(flight).play(*streams, end_s=5)
    run.estimator.set_pose(flight.position([5.0])[0], flight.orientation([5.0]).as_quat()[0])
    run.play(*streams, start_s=5)
    assert run.position_rmse(3, 5) > 1 and run.position_rmse(5) < 0.1
    assert run.estimator.reset_count == 1 and len(run.between(5)[0]) == 300


def test_shuffled_arrivals_end_at_the_same_estimate():
    flight = Flight(5)
    imu, poses = flight.imu(), without(flight.poses(), 4.5, 5)
    late = [(t + (t > 1) * flight.random.uniform(0, 0.3), *rest) for t, *rest in poses]
    in_order, shuffled = Run(flight).play(imu, poses), Run(flight).play(imu, late)
    assert shuffled.counters["odometry.fused"] >= len(poses) - 25
    assert shuffled.position_errors(4.9) == pytest.approx(in_order.position_errors(4.9), abs=0.02)


def test_bursts_of_either_stream_lose_nothing():
    flight = Flight(5)
    imu, poses = flight.imu(), flight.poses()
    plain = Run(flight).play(imu, poses)
    held_imu = [(np.ceil(t * 4) / 4, *rest) for t, *rest in imu]
    held_poses = [(np.ceil(t * 4) / 4, *rest) for t, *rest in poses]
    assert np.array_equal(
        Run(flight).play(held_imu, poses).position_errors(0), plain.position_errors(0)
    )
    assert Run(flight).play(imu, held_poses).counters["odometry.fused"] == len(poses)


def test_a_fast_source_is_thinned_and_every_message_is_accounted_for():
    flight = Flight(3)
    poses = flight.poses(rate_hz=1000)
    run = Run(flight).play(flight.imu(), poses)
    stamps = run.estimator.window.stamps_ns
    assert len(stamps) == 20 and np.diff(stamps).min() >= 36e6
    run.estimator.flush()
    assert sorted(report.stamp_ns for report in run.reports) == [s.stamp_ns for *_, s in poses]
    assert 130 < run.counters["odometry.fused"] < 170 and run.position_rmse() < 0.02
    assert (np.diff([each.state.stamp_ns for each in run.smoothed]) > 0).all()


def test_a_gap_in_the_imu_is_bridged_and_a_silence_restarts():
    flight = Flight(9)
    imu = without(without(flight.imu(), 3.0, 3.3), 5.0, 7.0)
    streams = imu, flight.poses()
    run = Run(flight).play(*streams, end_s=5)
    assert run.counters["imu.gaps"] == 1 and "odometry.gated" not in run.counters
    assert run.position_rmse(3.3) < 0.035 and run.estimator.reset_count == 0
    run.play(*streams, start_s=5)
    assert run.estimator.reset_count == 1 and run.position_rmse(7) < 0.035


def test_corrupt_imu_samples_are_skipped():
    flight = Flight(3)
    imu = flight.imu()
    for index, value in ((150, np.nan), (160, np.inf), (170, 1e300)):
        imu[index][2].specific_force_m_s2[1] = value
    run = Run(flight).play(imu, flight.poses())
    assert run.counters["imu.invalid"] == 3 and run.position_rmse() < 0.025


def test_it_coasts_is_lost_and_comes_back():
    flight = Flight(10)
    streams = flight.imu(), without(flight.poses(), 3, 8)
    run = Run(flight).play(*streams, end_s=5)
    assert run.estimator.status().message == "coasting for 2.0 s"
    run.play(*streams, start_s=5, end_s=7)
    status = run.estimator.status()
    assert status.level == "error" and status.message.startswith("lost: no position or velocity")
    assert run.states[-1].stamp_ns == pytest.approx(ns(6), abs=5e7)
    run.play(*streams, start_s=7)
    assert run.estimator.reset_count == 1 and run.position_rmse(8) < 0.03


def test_outliers_are_gated_and_the_residuals_have_unit_size():
    flight = Flight(10)
    poses = changed(flight.poses(), lambda s: shifted(flight.random.normal(0, 3, 3))(s), 4, 5.2)
    run = Run(flight).play(flight.imu(), poses)
    assert run.counters["odometry.gated"] >= 29 and run.estimator.reset_count == 0
    assert np.abs(run.position_errors(1)).max() < 0.2
    fused = np.array(
        [r.normalized_residuals for r in run.reports[25:] if r.outcome is Outcome.FUSED]
    )
    assert fused[:, :6].std(axis=0) == pytest.approx(np.ones(6), abs=0.2)
    assert np.isnan(fused[:, 6:]).all()


def test_the_only_absolute_source_is_followed_to_its_new_origin():
    flight = Flight(7)
    poses = changed(flight.poses(), lambda s: seen_from(s, [9.0, 0, 0], [0, 0, 3.0]), 3.0)
    run = Run(flight).play(flight.imu(), poses)
    assert run.position_rmse(3.0, 3.45) < 0.1
    assert run.counters["odometry.recoveries"] == run.estimator.reset_count == 1
    times, states = run.between(4.5)
    expected = Rotation.from_euler("z", 3.0).apply(flight.position(times)) + np.array([9.0, 0, 0])
    assert rms([state.position_world_m for state in states] - expected) < 0.03


def test_a_source_that_another_contradicts_stays_out_until_it_agrees():
    flight = Flight(8)
    wrong = changed(flight.poses("second"), shifted(3.0), 3, 6)
    streams = flight.imu(), flight.poses(), wrong
    run = Run(flight, {"sources.second.type": "pose"}).play(*streams, end_s=6)
    assert "second: its last" in run.estimator.status().message
    run.play(*streams, start_s=6)
    assert run.position_rmse() < 0.025 and run.estimator.reset_count == 0
    assert run.counters["second.gated"] == 75


@pytest.mark.parametrize("kind", ["absolute", "relative", "twist"])
def test_a_shock_that_the_imu_misreads_locks_no_source_out(kind):
    flight = Flight(9)
    imu = flight.imu()
    imu[400][2].specific_force_m_s2[0] += 300.0
    stream = flight.twists() if kind == "twist" else flight.poses()
    run = Run(flight, {"sources.odometry.relative": kind == "relative"}).play(imu, stream)
    assert rms(run.body_velocity_errors(6.5)) < 0.12
    assert all(report.outcome is Outcome.FUSED for report in run.reports[-60:])


def test_a_growing_error_is_mended_before_it_is_a_jump():
    flight = Flight(6)
    imu = flight.imu()
    imu[400][2].specific_force_m_s2[2] += 200.0
    run = Run(flight).play(imu, flight.poses())
    assert run.counters["odometry.recoveries"] == 1 and run.estimator.reset_count == 0
    assert np.abs(run.position_errors(3)).max() < 0.5


def test_a_slow_source_is_believed_again_at_its_second_message():
    flight = Flight(16)
    imu = flight.imu()
    imu[850][2].specific_force_m_s2[0] += 300.0
    run = Run(flight).play(imu, flight.poses(rate_hz=1))
    assert run.counters["odometry.gated"] == 1 and run.position_rmse(13) < 0.2


def test_sources_that_disagree_from_the_start_do_not_prevent_it():
    flight = Flight(3)
    elsewhere = changed(flight.poses("second", late_s=0.01), shifted(3.0))
    run = Run(flight, {"sources.second.type": "pose"}).play(flight.imu(), flight.poses(), elsewhere)
    assert run.position_rmse(0.5) < 0.03
    assert "second: its last" in run.estimator.status().message


def test_a_source_far_noisier_than_declared_is_named():
    flight = Flight(2)
    run = Run(flight).play(flight.imu(), flight.poses(noise=(1.0, 0.02)))
    assert not run.states
    assert "noise is set too low" in run.estimator.status().message


BAROMETER = {"sources.barometer.axes": "z", "sources.barometer.relative": True}


@pytest.mark.parametrize(
    ("ends", "cause"), [("odometry", "no position or velocity"), ("barometer", "no height")]
)
def test_one_source_does_not_hide_the_loss_of_another_s_axes(ends, cause):
    flight = Flight(6)
    streams = [
        without(flight.poses(name), 2, 6 if name == ends else 2)
        for name in ("odometry", "barometer")
    ]
    run = Run(flight, BAROMETER | {"sources.odometry.axes": "x y roll pitch yaw"})
    run.play(flight.imu(), *streams, end_s=4.5)
    assert run.estimator.status().message.startswith("coasting for 2.5")
    run.play(flight.imu(), *streams, start_s=4.5)
    assert run.estimator.reset_count == 1 and any(cause in text for text in run.warnings)
    assert (run.states[-1].stamp_ns < ns(5.1)) == (ends == "odometry")


def test_a_barometer_alone_starts_nothing_while_another_source_is_to_give_the_position():
    flight = Flight(4)
    run = Run(flight, BAROMETER | {"sources.odometry.relative": True})
    run.play(flight.imu(), flight.poses("barometer"), without(flight.poses(), 0, 3))
    assert ns(3) < run.states[0].stamp_ns < ns(3.5)


@pytest.mark.parametrize("kind", ["relative", "twist"])
def test_a_barometer_does_not_confirm_a_wrong_horizontal_velocity(kind):
    flight = Flight(7)
    imu = flight.imu()
    imu[300][2].specific_force_m_s2[:] += flight.orientation([3.0]).inv().apply([300.0, 0, 0])[0]
    stream = flight.twists() if kind == "twist" else flight.poses()
    run = Run(flight, BAROMETER | {"sources.odometry.relative": kind == "relative"})
    run.play(imu, stream, flight.poses("barometer"))
    assert rms(run.body_velocity_errors(5.5)) < 0.15 and run.estimator.reset_count == 0


def test_a_tracker_that_repeats_its_last_pose_causes_a_reset():
    flight = Flight(4, pace=0.5)
    poses = flight.poses()
    frozen = changed(poses, lambda s: replace(poses[74][2], stamp_ns=s.stamp_ns), 3.0)
    run = Run(flight).play(flight.imu(), frozen, end_s=3.7)
    assert run.estimator.reset_count == run.counters["odometry.freezes"] == 1


def test_fixes_place_a_dead_reckoned_estimate_before_its_heading_is_found():
    flight = Flight(16, pace=0.0, attitude=(0.0, 0.0, 3.0), drift_m_s=1.0)
    run = Run(flight, {"sources.fix.type": "pose", "sources.fix.position_noise_m": 3.0})
    run.play(flight.imu(), flight.twists(), flight.positions("fix", 2.5, 3.0), end_s=12)
    assert "heading is unknown" in run.estimator.status().message
    errors, states = run.position_errors(6)[:, :2], run.between(6)[1]
    claimed_m = np.sqrt(np.mean([np.trace(state.pose_covariance[:2, :2]) for state in states]))
    assert rms(errors) < 3.0 and rms(errors) < 2 * claimed_m


@pytest.mark.parametrize(("scale", "is_named"), [(1.0, False), (1 / 9.81, True), (0.0, True)])
def test_an_imu_in_g_or_without_gravity_is_named(scale, is_named):
    flight = Flight(1, pace=0.0)
    imu = changed(
        flight.imu(), lambda s: replace(s, specific_force_m_s2=s.specific_force_m_s2 * scale)
    )
    run = Run(flight).play(imu, flight.poses())
    assert any("m/s² and include gravity" in text for text in run.warnings) == is_named
