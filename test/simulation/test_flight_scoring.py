"""Scores, verdicts and output files, on made-up records whose errors are known."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from fg_control.errors import InputError
from fg_control.logs.tum import read_tum
from fg_control.records import Command, VehicleState
from fg_control.simulation.flight.outputs import prepare_folder, write_outputs
from fg_control.simulation.flight.record import Recorder
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario

EPOCH_NS = 1_800_000_000 * 10**9
LEVEL = np.array([0.0, 0.0, 0.0, 1.0])


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("line")


def line_flight(drop_m=0.03, estimate_error_m=0.01, descent=0.0, has_truth=True, scored_s=(1, 3)):
    """4 s along x at 2 m/s, off by 4 cm and `drop_m`, but by 1 m in the first half second."""
    recorder, velocity = Recorder(), np.array([2.0, 0.0, -descent])
    for ms in range(4000, -1, -4):
        position = np.array([ms / 500, 0.04 if ms > 500 else 1.0, 2.0 - drop_m])
        truth = VehicleState(EPOCH_NS + ms * 10**6, position, LEVEL, velocity, np.zeros(3))
        if has_truth:
            recorder.add_truth(truth)
        estimate = position + np.array([0, estimate_error_m, 0])
        recorder.add_estimate(replace(truth, position_world_m=estimate))
    for tick in range(401):
        stamp_ns = EPOCH_NS + tick * 10**7
        recorder.add_reference(stamp_ns, np.array([tick / 50, 0, 2]), velocity, 0.0)
        recorder.add_command(Command(stamp_ns, np.zeros(3), 0.7))
        recorder.add_mpc_time(stamp_ns, tick * 1e-5)
    return recorder.finish(pattern_interval_ns=tuple(EPOCH_NS + s * 10**9 for s in scored_s))


def test_errors_and_times_have_their_known_values(scenario):
    summary = summarize(scenario, line_flight())
    assert summary["success"]
    assert summary["tracking_rmse_m"] == pytest.approx(0.05)
    assert summary["estimate_rmse_m"] == pytest.approx(0.01)
    assert summary["estimated_tracking_rmse_m"] == pytest.approx(np.hypot(0.05, 0.03))
    assert summary["mpc_solve_ms"] == pytest.approx({"median": 2.0, "p99": 3.96, "worst": 4.0})
    assert summary["window_solve_ms"] is None


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"drop_m": 2.0, "descent": 3.0}, "crashed"),
        ({"drop_m": 2.0}, "on the ground"),
        ({"drop_m": -4.0}, "strayed 4.0 m"),
        ({"estimate_error_m": 3.0}, "estimate was lost"),
        ({"estimate_error_m": np.nan}, "not finite"),
        ({"scored_s": (1, 9)}, "before the pattern did"),
        ({"scored_s": (8, 9)}, "before the pattern began"),
    ],
)
def test_a_bad_flight_is_a_failure(scenario, fault, cause):
    summary = summarize(scenario, line_flight(**fault))
    assert not summary["success"]
    assert cause in summary["failure"]


@pytest.mark.parametrize(
    "record",
    [line_flight(has_truth=False), Recorder().finish(failure=r"no $\link$")],
    ids=["without truth", "empty"],
)
def test_an_incomplete_record_still_gets_its_report(scenario, record, tmp_path):
    summary = write_outputs(tmp_path, scenario, record, summarize(scenario, record))
    assert summary["success"] == (record.failure is None)
    assert summary["tracking_rmse_m"] is None
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_rest_is_written(scenario, tmp_path, monkeypatch, caplog):
    for name in [name for name in sys.modules if name.startswith("matplotlib.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    (tmp_path / "report.png").write_bytes(b"from an earlier flight")
    record = line_flight()
    write_outputs(tmp_path, scenario, record, summarize(scenario, record))
    assert "pip install" in caplog.text
    assert not (tmp_path / "report.png").exists()
    assert json.loads((tmp_path / "summary.json").read_text())["report"] is None
    assert (read_tum(tmp_path / "truth.tum")[0] == record.truth.stamps_ns).all()


def test_an_unusable_output_folder_is_refused(scenario, tmp_path):
    taken = tmp_path / "summary.json"
    taken.write_text("{}")
    with pytest.raises(InputError, match="cannot make the folder"):
        prepare_folder(scenario, taken)
    with pytest.raises(InputError, match="would be overwritten"):
        prepare_folder(replace(scenario, layers=(taken,)), tmp_path)
