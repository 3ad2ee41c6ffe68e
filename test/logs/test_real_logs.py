"""The cases of benchmarks/real_logs.py, most on the first seconds of their log."""

import runpy
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="module")
def cases(checkout):
    for package in ("rosbags", "pyulog"):
        pytest.importorskip(package)
    return SimpleNamespace(**runpy.run_path(str(checkout / "benchmarks" / "real_logs.py")))


@pytest.mark.parametrize("name", ["vislam_mono", "vio_mono", "vio_stereo"])
def test_visual_odometry_loses_nothing_as_a_relative_source(cases, shared_data, tmp_path, name):
    row = cases.visual(shared_data, tmp_path, name, seconds=35)
    assert row["aligned_rmse_m"] < 1.2 * row["input_aligned_rmse_m"]
    assert row["resets"] == 0


def test_a_simulated_ulog_is_as_near_the_truth_as_px4(cases, shared_data, tmp_path):
    row = cases.ulog(shared_data, tmp_path, "sih_flight")
    assert row["estimate_rmse_m"] < 1.2 * row["px4_rmse_m"]
    assert row["attitude_rmse_rad"] < 0.06


@pytest.mark.parametrize(
    ("name", "position_m", "attitude_rad"),
    [
        # PX4 resets its heading by 60° in this flight, and the gate holds out for half a second.
        ("real_flight_mission1", 0.15, 0.2),
        ("sitl_hover_sample_px4_events", 0.1, 0.01),
        ("real_bench_sample", 0.02, 0.01),
    ],
)
def test_a_ulog_follows_px4s_estimate(cases, shared_data, tmp_path, name, position_m, attitude_rad):
    row = cases.ulog(shared_data, tmp_path, name)
    assert row["estimate_rmse_m"] < position_m
    assert row["attitude_rmse_rad"] < attitude_rad


def test_the_husky_ends_where_robot_localization_does(cases, shared_data, tmp_path):
    row = cases.husky_as_robot_localization(shared_data / "bags" / "test1.bag", tmp_path)
    assert row["from_robot_localization_m"] < 1.5


def test_the_husky_follows_its_gps_in_both_ros2_formats(cases, shared_data, tmp_path):
    source = shared_data / "bags" / "test1.bag"
    mcap, sqlite = (
        cases.husky_with_gps(cases.as_ros2(source, tmp_path / form, form, seconds=45), tmp_path)
        for form in ("mcap", "sqlite3")
    )
    assert mcap == sqlite
    assert mcap["from_last_fix_m"] < 4.0 and mcap["level_rmse_from_fixes_m"] < 4.0
    assert any("heading is unknown" in text for text in mcap["warnings"])


def test_kitti_is_predicted_between_its_positions(cases, tmp_path):
    pytest.importorskip("gtsam")
    row = cases.kitti(tmp_path, seconds=60)
    assert row["smoothed_rmse_m"] < row["estimate_rmse_m"] < 0.6
    assert row["estimate_rmse_m"] < row["constant_velocity_rmse_m"] / 2
    assert row["resets"] == 0


def test_a_ulogs_gps_alone_keeps_within_its_stated_accuracy(cases, shared_data, tmp_path):
    assert cases.ulog(shared_data, tmp_path, "sih_flight", "px4_gps")["aligned_rmse_m"] < 0.9
