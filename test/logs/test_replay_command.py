import json
import os
import sys

import numpy as np
import pytest
from log_writers import (
    GYRO_BIAS,
    cut,
    make_flight,
    write_bag,
    write_table,
    write_text_files,
    write_ulog,
)

import fg_control as fg
from fg_control.cli.main import main
from fg_control.logs.recording import Kind
from fg_control.logs.replay import outputs
from fg_control.logs.tum import read_tum
from fg_control.parameters.files import write_parameter_file

FLIGHT = make_flight(6.0, position_noise_m=0.02)


class Session:
    """A folder with the flight as text files, and the command run in it."""

    def __init__(self, folder, capsys):
        self.folder, self.out, self._capsys = folder, folder / "out", capsys
        self.imu, self.poses, self.truth = write_text_files(folder, FLIGHT)
        self.files = ["--imu", self.imu, "--odometry", self.poses]

    def call(self, arguments, parameters):
        if parameters:
            write_parameter_file(self.folder / "p.yaml", {"estimator": parameters})
            arguments = [*arguments, "--params", self.folder / "p.yaml"]
        code = main(["replay", "--out", str(self.out), *map(str, arguments), "--json"])
        return code, self._capsys.readouterr()

    def run(self, *arguments, parameters=None):
        code, printed = self.call([*arguments, "--truth", self.truth], parameters)
        assert code == 0, printed.err
        return json.loads(printed.out)

    def refusal(self, *arguments, parameters=None):
        code, printed = self.call(arguments, parameters)
        assert (code, printed.out) == (2, "")
        return printed.err


@pytest.fixture
def drawing(tmp_path, capsys):
    return Session(tmp_path, capsys)


@pytest.fixture
def session(drawing, monkeypatch):
    """Without the picture, which takes longer than the replay."""
    monkeypatch.setattr(outputs, "draw_report", lambda *_: None)
    return drawing


def test_text_files_give_trajectories_summary_and_report(drawing):
    imu = drawing.imu.rename(drawing.folder / r"$\bad$ name.csv")
    summary = drawing.run("--imu", imu, "--odometry", drawing.poses)
    assert json.loads((drawing.out / "summary.json").read_text()) == summary
    assert (drawing.out / "report.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(drawing.out.iterdir())) == 4

    stamps_ns, positions_m, _ = read_tum(drawing.out / "estimate.tum")
    assert len(stamps_ns) > 550
    np.testing.assert_array_equal(stamps_ns, FLIGHT.stamps_ns[-len(stamps_ns) :])
    errors_m = np.linalg.norm(positions_m[-300:] - FLIGHT.positions[300:], axis=1)
    assert summary["estimate_rmse_m"] == pytest.approx(np.sqrt(np.mean(errors_m**2)), rel=1e-6)
    assert summary["smoothed_rmse_m"] < summary["estimate_rmse_m"] < 0.025
    assert read_tum(drawing.out / "smoothed.tum")[0][-1] >= FLIGHT.stamps_ns[-5]
    np.testing.assert_allclose(summary["imu"]["gyroscope_bias_rad_s"], GYRO_BIAS, atol=0.004)
    assert sum(summary["sources"]["odometry"]["outcomes"].values()) == 120


def test_the_estimate_does_not_depend_on_what_comes_later(session):
    session.run(*session.files)
    whole = (session.out / "estimate.tum").read_text()
    cut(session.imu, 0.6)
    cut(session.poses, 0.7)
    assert any("cut off" in text for text in session.run(*session.files)["warnings"])
    start = (session.out / "estimate.tum").read_text()
    assert whole.startswith(start)
    assert start.count("\n") > 300


def test_all_bag_formats_give_one_result(session):
    results = []
    for form in ("ros1", "mcap", "sqlite3"):
        summary = session.run(write_bag(session.folder / form, FLIGHT, form))
        assert summary["estimate_rmse_m"] < 0.025
        results.append((session.out / "estimate.tum").read_text())
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("layout", ["odometry", "local_position"])
def test_a_ulog_needs_no_parameters(session, layout):
    summary = session.run(write_ulog(session.folder / "a.ulg", FLIGHT, layout))
    assert summary["estimate_rmse_m"] < 0.025
    assert summary["attitude_rmse_rad"] < 0.01


def test_parameters_win_over_a_ulogs_defaults(session):
    log = write_ulog(session.folder / "a.ulg", FLIGHT)
    parameters = {"imu.gyroscope_noise_density": 2e-4, "sources.odometry.axes": ""}
    summary = session.run(log, parameters=parameters)
    assert summary["imu"]["gyroscope_noise_density"]["used"] == 2e-4
    assert "velocity" in summary["sources"]["odometry"]["residual_spread"]


def test_several_sources_are_fused_and_drawn(drawing):
    topics = {"/a/imu": Kind.IMU, "/a/fix": Kind.GNSS, "/a/wheels": Kind.TWIST_WITH_COVARIANCE}
    bag = write_bag(drawing.folder / "bag", FLIGHT, "mcap", topics | {"/a/vio": Kind.POSE})
    sources = {"gps.type": "gnss", "wheels.type": "twist", "vio.type": "pose"}
    sources |= {"vio.axes": "roll pitch yaw", "gps.use_covariance": False}
    parameters = {f"sources.{key}": value for key, value in sources.items()}
    parameters |= {"sources.gps.position_noise_m": 0.02, "gnss_origin": [0.0, 0.0, 0.0]}
    summary = drawing.run(bag, parameters=parameters)
    assert {name: each["topic"] for name, each in summary["sources"].items()} == {
        "gps": "/a/fix",
        "wheels": "/a/wheels",
        "vio": "/a/vio",
    }
    assert all(each["outcomes"]["fused"] > 100 for each in summary["sources"].values())
    assert summary["estimate_rmse_m"] < 0.025
    assert summary["report"]


def test_a_relative_source_is_scored_after_alignment(drawing):
    turned = FLIGHT.positions[:, [1, 0, 2]] * [-1, 1, 1] + [5, 6, 7]
    write_table(drawing.truth, "time,x,y,z", FLIGHT.stamps_ns, turned)
    summary = drawing.run(*drawing.files, parameters={"sources.odometry.relative": True})
    assert summary["aligned_rmse_m"] < 0.04
    assert summary["estimate_rmse_m"] > 5
    assert summary["attitude_rmse_rad"] is None


def test_an_imu_in_g_and_degrees_gives_the_same_estimate(session):
    clean = session.run(*session.files)
    readings = np.hstack([np.degrees(FLIGHT.gyro), FLIGHT.forces / 9.80665])
    write_table(session.imu, "time,wx,wy,wz,ax,ay,az", FLIGHT.stamps_ns, readings)
    summary = session.run(*session.files)
    assert summary["estimate_rmse_m"] == pytest.approx(clean["estimate_rmse_m"], rel=1e-4)
    assert len(summary["warnings"]) == len(clean["warnings"]) + 2


@pytest.mark.parametrize(("noise_m", "verb"), [(0.006, "raise"), (0.02, None), (0.2, "lower")])
def test_the_advice_names_the_noise_that_is_wrong(session, noise_m, verb):
    summary = session.run(*session.files, parameters={"sources.odometry.position_noise_m": noise_m})
    spread = summary["sources"]["odometry"]["residual_spread"]["position"]
    assert spread == pytest.approx(0.02 / noise_m, rel=0.35)
    advice = [text.partition(": ")[2] for text in summary["advice"] if "position" in text]
    assert [text.partition(": ")[2] for text in advice] == (
        [f"{verb} sources.odometry.position_noise_m"] if verb else []
    )


def test_a_wrong_mounting_is_pointed_out(session):
    parameters = {"imu.mounting.roll_pitch_yaw_rad": [1.57, 0.0, 0.0]}
    assert "mounting" in " ".join(session.run(*session.files, parameters=parameters)["advice"])


def test_another_clock_is_explained_and_spares_earlier_results(session):
    session.run(*session.files)
    before = {file: file.read_bytes() for file in session.out.iterdir()}
    session.poses.write_text(session.poses.read_text().replace("17000000", "16000000"))
    assert "time_offset_s" in session.refusal(*session.files)
    assert {file: file.read_bytes() for file in session.out.iterdir()} == before
    summary = session.run(*session.files, parameters={"sources.odometry.time_offset_s": 1e8})
    assert summary["estimate_rmse_m"] < 0.025


def test_truth_on_another_clock_gives_no_figure(drawing):
    write_table(drawing.truth, "time,x,y,z", FLIGHT.stamps_ns - 10**12, FLIGHT.positions)
    summary = drawing.run(*drawing.files)
    assert summary["estimate_rmse_m"] is None
    assert "clock" in summary["warnings"][-1]


@pytest.mark.parametrize("link", [os.rename, os.link, os.symlink])
@pytest.mark.parametrize("name", ["estimate.tum", "smoothed.tum", "summary.json", "report.png"])
def test_no_output_overwrites_an_input(session, link, name):
    content, target = session.poses.read_bytes(), session.out / name
    session.out.mkdir()
    link(session.poses, target)
    poses = target if link is os.rename else session.poses
    by_detour = session.folder / "new" / ".." / "out"
    message = session.refusal("--imu", session.imu, "--odometry", poses, "--out", by_detour)
    assert "is an input" in message
    assert poses.read_bytes() == content


def test_truth_and_parameters_are_inputs_too(session):
    session.out.mkdir()
    truth = session.truth.rename(session.out / "smoothed.tum")
    assert "is an input" in session.refusal(*session.files, "--truth", truth)
    write_parameter_file(session.out / "summary.json", {"estimator": {"lost_timeout_s": 2.0}})
    assert "is an input" in session.refusal(
        *session.files, "--params", session.out / "summary.json"
    )


def test_wrong_arguments_are_explained(session):
    bag = write_bag(session.folder / "a.bag", FLIGHT, "ros1", rows=range(20))
    assert "either LOG, or both" in session.refusal("--imu", session.imu)
    assert "either LOG, or both" in session.refusal(bag, *session.files)
    assert "--imu and --odometry" in session.refusal(session.imu)
    assert "goes alone" in session.refusal("--imu", bag, "--odometry", session.poses)
    assert "no column for gyro x" in session.refusal(
        "--imu", session.poses, "--odometry", session.imu
    )
    assert "cannot make the folder" in session.refusal(*session.files, "--out", session.imu)


def test_missing_packages_give_their_install_command(drawing, monkeypatch):
    log = write_ulog(drawing.folder / "a.ulg", FLIGHT)
    for module in ("pyulog", "matplotlib.style"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "pip install pyulog" in drawing.refusal(log)
    summary = drawing.run(*drawing.files)
    assert summary["report"] is None
    assert "pip install" in summary["warnings"][-1]


def test_the_function_gives_what_the_command_writes_and_writes_only_on_request(
    session, monkeypatch
):
    monkeypatch.chdir(session.folder)
    files = {"imu": str(session.imu), "odometry": session.poses, "truth": str(session.truth)}
    before = set(session.folder.iterdir())
    result = fg.replay(**files, params=["euroc", {"window": {"states": 10}}])
    assert set(session.folder.iterdir()) == before
    summary = session.run(*session.files, "--params", "euroc", parameters={"window.states": 10})
    assert summary["imu"]["gyroscope_noise_density"]["used"] == 0.0017
    for key in summary.keys() - {"window_solve_ms", "out", "report"}:
        assert result.summary[key] == summary[key]
    for name in ("estimate", "smoothed"):
        track, written = getattr(result, name), read_tum(session.out / f"{name}.tum")
        np.testing.assert_array_equal(track.stamps_ns, written[0])
        np.testing.assert_allclose(track.positions_m, written[1], atol=1e-8)
        np.testing.assert_allclose(track.orientations_xyzw, written[2], atol=1e-8)
    log = write_ulog(session.folder / "a.ulg", FLIGHT)
    assert fg.replay(log, params="sim", out="more").summary["out"] == "more"
    assert (session.folder / "more" / "estimate.tum").exists()
    for arguments in ({}, {"log": log, **files}, {"log": 3}):
        with pytest.raises(fg.InputError, match=r"give either|text or a path"):
            fg.replay(**arguments)
