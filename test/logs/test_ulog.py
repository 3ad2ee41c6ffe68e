import numpy as np
import pytest
from log_writers import cut, make_flight, write_ulog
from scipy.spatial.transform import Rotation

from fg_control.errors import InputError
from fg_control.logs.opening import open_log
from fg_control.logs.truth import Truth

FLIGHT = make_flight(2.0)


@pytest.mark.parametrize(
    ("layout", "topic", "variances_enu"),
    [
        ("odometry", "vehicle_odometry", [2e-4, 1e-4, 3e-4]),
        ("old_odometry", "vehicle_odometry", [2e-4, 1e-4, 3e-4]),
        ("local_position", "vehicle_local_position", [4e-4, 4e-4, 9e-4]),
    ],
)
def test_each_layout_comes_out_in_enu_and_flu(tmp_path, layout, topic, variances_enu):
    log = open_log(write_ulog(tmp_path / "a.ulg", FLIGHT, layout), pytest.fail)
    records = list(log.read(["sensor_combined", topic, "vehicle_gps_position"]))
    stamps = [record.stamp_ns for _, record in records]
    assert stamps == sorted(stamps)
    assert len(records) == 200 + 40 + 40

    last = dict(records)
    imu, odometry, fix = last["sensor_combined"], last[topic], last["vehicle_gps_position"]
    np.testing.assert_allclose(imu.angular_velocity_rad_s, FLIGHT.gyro[-1])
    np.testing.assert_allclose(imu.specific_force_m_s2, FLIGHT.forces[-1])
    assert odometry.stamp_ns == FLIGHT.stamps_ns[195]
    np.testing.assert_allclose(odometry.position_world_m, FLIGHT.noisy_positions[195])
    attitude = Rotation.from_quat(odometry.orientation_xyzw)
    assert (attitude.inv() * FLIGHT.rotations[195]).magnitude() < 1e-9
    np.testing.assert_allclose(attitude.apply(odometry.velocity_body_m_s), FLIGHT.velocities[195])
    np.testing.assert_allclose(np.diag(odometry.pose_covariance)[:3], variances_enu)
    assert (fix.latitude_deg, fix.longitude_deg, fix.altitude_m) == (47.5, 8.5, 500.0)
    assert np.diag(fix.covariance_enu_m2).tolist() == [0.25, 0.25, 1.0]


def test_the_simulators_truth_is_preferred_to_the_autopilots_estimate(tmp_path):
    truth = Truth(write_ulog(tmp_path / "a.ulg", FLIGHT), None, pytest.fail)
    positions = [position for _, position, _ in truth.poses()]
    np.testing.assert_allclose(positions, FLIGHT.positions[FLIGHT.pose_rows])


@pytest.mark.parametrize("padding", [0, 4096])
def test_a_ulog_cut_off_yields_what_it_holds(tmp_path, padding, capsys):
    path, warnings = write_ulog(tmp_path / "a.ulg", FLIGHT), []
    cut(path, 0.6, padding)
    log = open_log(path, warnings.append)
    assert 100 < log.topics["sensor_combined"].count < 125
    assert warnings == [f"{path}: cut off or damaged; using what it holds"]
    assert capsys.readouterr().out == ""


def test_a_ulog_cut_within_its_header_is_named(tmp_path):
    pytest.importorskip("pyulog")
    path = tmp_path / "a.ulg"
    path.write_bytes(b"ULog\x01\x12\x35\x01")
    with pytest.raises(InputError, match=r"a\.ulg: .*broken"):
        open_log(path, pytest.fail)
