"""Every kind of source, mounting and mask, against a known flight."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from synthetic_flight import Flight, Run, changed, ns, rms, seconds, seen_from, without

from fg_control.core.geometry.geodetic import geodetic_to_enu
from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.values import updated
from fg_control.records import GnssFix, ImuSample, OdometrySample

IMU_MOUNTING = ((0.1, -0.3, 0.5), (-np.pi / 2, 0.0, np.pi / 2))
SENSOR_MOUNTING = ((0.4, 0.2, -0.1), (0.3, -1.0, 2.5))
ORIGIN = (47.0, 8.0, 400.0)
RELATIVE = {"sources.odometry.relative": True, "sources.odometry.position_drift": 0.01}


def mounted(prefix, mounting):
    return {
        f"{prefix}.mounting.position_m": mounting[0],
        f"{prefix}.mounting.roll_pitch_yaw_rad": mounting[1],
    }


def as_fix(sample):
    """With the lengths of a degree at 47° north and 400 m."""
    east, north, up = sample.position_world_m
    return GnssFix(
        sample.stamp_ns, 47 + north / 111177.8, 8 + east / 76060.8, 400 + up, np.eye(3) / 25
    )


def test_mounted_imu_and_sensor_give_the_pose_of_the_body():
    flight = Flight(10)
    changes = mounted("imu", IMU_MOUNTING) | mounted("sources.odometry", SENSOR_MOUNTING)
    run = Run(flight, changes)
    run.play(flight.imu(mounting=IMU_MOUNTING), flight.poses(mounting=SENSOR_MOUNTING))
    assert run.position_rmse(3) < 0.02 and rms(run.attitude_errors(3)) < 0.01
    assert rms(run.body_velocity_errors(3)) < 0.06
    status = run.estimator.status()
    assert status.values["gyroscope_bias_rad_s"] == pytest.approx(flight.gyroscope_bias, abs=0.002)
    assert status.values["accelerometer_bias_m_s2"] == pytest.approx(
        flight.accelerometer_bias, abs=0.04
    )


def test_a_mounted_twist_alone_gives_velocity_and_tilt():
    flight = Flight(12)
    changes = mounted("sources.odometry", SENSOR_MOUNTING) | {
        "sources.odometry.type": "twist",
        "sources.odometry.axes": "vx vy vz wx wy wz",
    }
    run = Run(flight, changes).play(flight.imu(), flight.twists(mounting=SENSOR_MOUNTING))
    assert rms(run.body_velocity_errors(4)) < 0.07
    assert rms(run.attitude_errors(8)[:, :2]) < 0.03
    assert run.estimator.status().level != "error" and "odometry.gated" not in run.counters


def test_a_twist_that_nobody_filled_in_is_not_a_standstill():
    flight = Flight(3)
    empty = {"velocity_body_m_s": np.zeros(3), "twist_covariance": np.zeros((6, 6))}
    run = Run(flight).play(flight.imu(), changed(flight.poses(), lambda s: replace(s, **empty)))
    assert run.position_rmse() < 0.025 and "odometry.gated" not in run.counters


def test_time_offset():
    flight = Flight(5)
    poses = changed(flight.poses(), lambda s: replace(s, stamp_ns=s.stamp_ns + 100_250_000_000))
    run = Run(flight, {"sources.odometry.time_offset_s": -100.25}).play(flight.imu(), poses)
    assert run.position_rmse() < 0.025


def test_a_masked_heading_may_be_anything_and_the_tilt_still_counts():
    flight = Flight(6)
    imu = changed(
        flight.imu(with_orientation=True),
        lambda s: replace(
            s,
            orientation_xyzw=(
                Rotation.from_euler("z", 3.0) * Rotation.from_quat(s.orientation_xyzw)
            ).as_quat(),
        ),
    )
    changes = {
        "sources.odometry.axes": "x y z yaw",
        "sources.level.type": "imu",
        "sources.level.axes": "roll pitch",
    }
    run = Run(flight, changes).play(imu, flight.poses())
    assert run.counters["level.fused"] > 200 and "level.gated" not in run.counters
    assert rms(run.attitude_errors(2)) < 0.01


def test_gnss_with_the_orientation_of_a_mounted_imu():
    flight = Flight(10)
    changes = mounted("imu", IMU_MOUNTING) | {
        "sources.odometry.type": "gnss",
        "sources.compass.type": "imu",
        "gnss_origin": ORIGIN,
    }
    fixes = changed(flight.positions(noise_m=0.2, late_s=0.15), as_fix)
    run = Run(flight, changes).play(flight.imu(100, IMU_MOUNTING, with_orientation=True), fixes)
    assert run.position_rmse(4) < 0.25 and rms(run.attitude_errors(4)) < 0.01
    assert run.estimator.reset_count == 0 and run.estimator.status().level != "error"


def test_the_first_real_fix_becomes_the_origin():
    estimator = Run(Flight(1), {"sources.odometry.type": "gnss"}).estimator
    for place in [(np.nan, 8.0, 1.0), (0.0, 0.0, 0.0), (91.0, 8.0, 1.0), ORIGIN, (48.0, 9.0, 0.0)]:
        estimator.add_measurement("odometry", GnssFix(ns(0), *place))
    assert estimator.gnss_origin == ORIGIN
    assert estimator.counters["odometry.invalid"] == 3


def test_geodetic_known_values():
    assert geodetic_to_enu((0, 90, 0), (0, 0, 0)) == pytest.approx([6378137, 0, -6378137])
    assert geodetic_to_enu((90, 0, 0), (0, 0, 0)) == pytest.approx([0, 6356752.314, -6378137])
    # At 45°, a degree is 111132 m long northwards and 78847 m eastwards.
    east, north, up = geodetic_to_enu((-45.001, -179.9995, 3), (-45, 179.9995, 0))
    assert (east, north, up) == pytest.approx((78.846, -111.132, 2.9985), abs=2e-3)


def distance_error(run, start_s, end_s):
    """How wrong the distance between two instants is, which no choice of frame changes."""
    (start, *_, end), states = run.between(start_s, end_s)
    true = np.diff(run.flight.position([start, end]), axis=0)
    estimated = states[-1].position_world_m - states[0].position_world_m
    return abs(np.linalg.norm(estimated) - np.linalg.norm(true))


def test_a_relative_source_in_any_frame_far_away():
    flight = Flight(10)
    poses = changed(flight.poses(), lambda s: seen_from(s, [4e5, -5e6, 30], [1.0, -2.0, 0.5]))
    run = Run(flight, RELATIVE).play(flight.imu(), poses)
    assert np.linalg.norm(run.states[0].position_world_m) < 1.5
    assert rms(run.body_velocity_errors(4)) < 0.07 and distance_error(run, 4, 8) < 0.1
    assert "odometry.gated" not in run.counters


def test_a_relative_source_that_resets_its_origin_moves_nothing():
    flight = Flight(9)
    poses = changed(flight.poses(), lambda s: seen_from(s, [5, 0, 1], [0, 0, 2.0]), 5.0)
    run = Run(flight, RELATIVE).play(flight.imu(), poses)
    steps = np.diff([state.position_world_m for state in run.between(2)[1]], axis=0)
    assert np.linalg.norm(steps, axis=1).max() < 0.08 and distance_error(run, 4, 8) < 0.1
    assert run.counters["odometry.origin_resets"] == 1 and run.counters["odometry.gated"] == 2
    assert run.estimator.reset_count == 0


def test_drifting_odometry_with_gnss_beats_gnss_alone():
    flight = Flight(35, attitude=(0.0, 0.0, 2.5))

    def drift(sample):
        time_s = seconds(sample.stamp_ns)
        return seen_from(sample, [0.01 * time_s, 7.0, 0.0], [0.0, 0.0, 1.0 + 0.002 * time_s])

    imu, fixes = flight.imu(), changed(flight.positions("gnss", 2, 0.2, late_s=0.2), as_fix)
    gnss = {"sources.gnss.type": "gnss", "gnss_origin": ORIGIN}
    both = Run(flight, RELATIVE | gnss).play(imu, changed(flight.poses(), drift), fixes)
    alone = Run(flight, gnss | {"sources.odometry.enabled": False}).play(imu, fixes)
    assert both.position_rmse(18) < 0.6 * alone.position_rmse(18)
    assert rms(both.attitude_errors(12)) < 0.06 and both.estimator.status().level != "error"


def test_three_relative_sources_and_a_barometer_among_them():
    flight = Flight(6)
    changes = {"sources.barometer.axes": "z", "sources.odometry.axes": "x y roll pitch yaw"}
    changes |= {f"sources.{name}.relative": True for name in ("barometer", "front", "rear")}
    streams = [
        changed(
            flight.poses(name, 10, late_s), lambda s, by=by: seen_from(s, [0, 0, by], [0, 0, by])
        )
        for name, late_s, by in (("barometer", 0.0, 90.0), ("front", 0.05, 1.0), ("rear", 0.2, 2.0))
    ]
    run = Run(flight, changes).play(flight.imu(), flight.poses(), *streams)
    errors = run.position_errors(2)
    assert rms(errors[:, :2]) < 0.025 and errors[:, 2].std() < 0.03
    assert not [name for name in run.counters if name.endswith("gated")]


def test_correlated_noise_is_weighed_as_such():
    flight = Flight(6)
    along = np.array([1.0, 1.0, 0.0]) / np.sqrt(2)
    covariance = np.eye(6) * 1e-4
    covariance[:3, :3] += np.outer(along, along)

    def smear(sample):
        position = sample.position_world_m + along * flight.random.normal()
        return replace(sample, position_world_m=position, pose_covariance=covariance)

    run = Run(flight).play(flight.imu(), changed(flight.poses(noise=(0.01, 0.01)), smear))
    assert np.std(run.position_errors(2) @ [0.707, -0.707, 0.0]) < 0.01


def test_a_covariance_that_is_not_positive_definite_gives_its_diagonal():
    flight = Flight(3)
    broken = np.full((6, 6), 1.0) - np.eye(6) * (1 - 4e-4)
    poses = changed(flight.poses(), lambda s: replace(s, pose_covariance=broken))
    run = Run(flight).play(flight.imu(), poses)
    assert run.position_rmse() < 0.025 and len(run.warnings) == 1


def test_noise_gate_and_loss_change_in_flight():
    flight = Flight(6)
    imu, poses = flight.imu(), without(flight.poses(), 4.0, 4.04)
    wild = [(4.01, "odometry", OdometrySample(ns(4.01), np.full(3, 30.0)))]
    run = Run(flight).play(imu, poses, end_s=2)
    changes = {"position_noise_m": 0.2, "gate": 0.0, "loss": "cauchy"}
    params = updated(run.params, {f"sources.odometry.{k}": v for k, v in changes.items()})
    run.estimator.set_parameters(params)
    run.play(imu, poses, wild, start_s=2)
    assert run.states[-1].pose_covariance[0, 0] > 10 * run.between(1.9)[1][0].pose_covariance[0, 0]
    assert "odometry.gated" not in run.counters and run.position_rmse(4) < 0.1
    with pytest.raises(InputError, match=r"window\.states: cannot change"):
        run.estimator.set_parameters(updated(params, {"window.states": 5}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sources.a.type": "gnss", "sources.a.axes": "x yaw"}, "'yaw', but type gnss has only"),
        ({"sources.a.type": "twist", "sources.a.relative": True}, "relative applies to poses"),
        ({f"sources.s{i}.type": "pose" for i in range(16)}, "at most 16"),
        ({f"sources.s{i}.relative": True for i in range(4)}, "at most 3 can be relative"),
        ({"window.states": 501}, "at most 500"),
        ({"window.min_spacing_s": 0.3}, "must not be above"),
        ({"gnss_origin": [8.0, 47.0]}, "latitude, longitude, altitude"),
        ({"frames.odom": "odom"}, "must differ"),
    ],
)
def test_bad_parameters_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        updated(EstimatorParameters(), changes)


def test_a_caller_s_mistakes_are_named():
    estimator = Run(Flight(1)).estimator
    with pytest.raises(InputError, match="no source 'gps'"):
        estimator.add_measurement("gps", OdometrySample(0))
    with pytest.raises(InputError, match="position_world_m must be 3 numbers"):
        estimator.add_measurement("odometry", OdometrySample(0, np.zeros(2)))
    with pytest.raises(InputError, match="specific_force_m_s2 must be 3 numbers"):
        estimator.add_imu(ImuSample(0, np.zeros(3), np.zeros(4)))
    with pytest.raises(InputError, match="length zero"):
        estimator.set_pose([0, 0, 0], [0, 0, 0, 0])
    assert estimator.reset_count == 0
