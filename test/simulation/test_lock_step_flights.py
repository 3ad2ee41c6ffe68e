"""The real estimator and MPC, in closed loop with the simulator."""

import json
import math

import numpy as np
import pytest

from fg_control.cli.main import main
from fg_control.logs.tum import read_tum
from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.values import updated
from fg_control.simulation.flight.lock_step import LockStepFlight, fly_in_lock_step
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario


def flown(name, plant="builtin", **changes):
    scenario = load_scenario(name, plant=plant).updated(**changes)
    return summarize(scenario, fly_in_lock_step(scenario))


def fly_for(flight, seconds):
    for _ in range(round(seconds * 1e9 / flight.period_ns)):
        flight.tick()


def test_the_command_flies_the_figure_eight_within_8_cm(tmp_path, capfd):
    assert main(["fly", "figure_eight", "--seed", "1", "--json", "--out", str(tmp_path)]) == 0
    summary = json.loads(capfd.readouterr().out)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["success"]
    assert summary["tracking_rmse_m"] <= 0.08
    assert 0 < summary["estimate_rmse_m"] <= 0.02
    for timing in (summary["mpc_solve_ms"], summary["window_solve_ms"]):
        assert 0 < timing["median"] <= timing["p99"] <= timing["worst"]
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")

    # The files alone, which share one clock, show the same flight.
    truth_ns, truth_m, _ = read_tum(tmp_path / "truth.tum")
    for name, bound_m in (("reference", 0.08), ("estimate", 0.02)):
        stamps_ns, positions_m, _ = read_tum(tmp_path / f"{name}.tum")
        _, rows, truth_rows = np.intersect1d(stamps_ns, truth_ns, return_indices=True)
        errors_m = np.linalg.norm(positions_m[rows] - truth_m[truth_rows], axis=1)
        assert len(rows) > 1000
        assert np.sqrt(np.mean(errors_m**2)) <= bound_m


@pytest.mark.parametrize(
    ("name", "yaw_rad"),
    [("hover", 0.0), ("line", math.pi), ("circle", -2.0), ("waypoints", math.pi / 2)],
)
def test_the_other_scenarios_are_flown_at_any_heading(name, yaw_rad):
    summary = flown(name, simulator={"initial_yaw_rad": yaw_rad}, mpc={"reference.laps": 1})
    assert summary["success"], summary["failure"]
    assert summary["tracking_rmse_m"] <= 0.08


def test_a_seed_repeats_the_flight_exactly():
    def path(seed):
        scenario = load_scenario("line", seed=seed).updated(settings={"duration_s": 1.5})
        return fly_in_lock_step(scenario).truth.values

    first = path(3)
    assert np.array_equal(first, path(3))
    assert not np.array_equal(first, path(4))


def test_rotorpy_is_flown_on_the_true_state_from_a_start_in_the_air():
    pytest.importorskip("rotorpy")
    summary = flown(
        "line",
        "rotorpy",
        settings={"true_state": True},
        simulator={"initial_position_m": [0, 0, 2], "initial_yaw_rad": 1.0},
        mpc={"reference.line_end_m": [2, 1, 2.5]},
    )
    assert summary["success"], summary["failure"]
    assert summary["tracking_rmse_m"] <= 0.08
    assert summary["window_solve_ms"] is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"thrust.gain": 0.1}, "crashed"), ({"odometry.rate_hz": 0}, "estimate was lost")],
)
def test_a_fault_in_flight_is_reported(change, cause):
    scenario = load_scenario("hover")
    flight = LockStepFlight(scenario)
    fly_for(flight, 3.0)
    flight.simulator.set_parameters(updated(scenario.simulator, change))
    while flight.failure is None and flight.simulator.now_ns < 30e9:
        flight.tick()
    summary = summarize(scenario, flight.finish())
    assert not summary["success"]
    assert cause in summary["failure"]


def test_a_failed_flight_exits_with_1_and_says_where_its_report_is(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    write_parameter_file("blind.yaml", {"simulator": {"odometry.rate_hz": 0.0}})
    assert main(["fly", "hover", "--params", "blind.yaml"]) == 1
    printed = capfd.readouterr().out
    assert "had not initialized" in printed
    assert "fg_control_out/hover/report.png" in printed
    assert (tmp_path / "fg_control_out/hover/report.png").is_file()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["cirle"], "nearest is circle"), (["hover", "--seed", "-1"], "seed")],
)
def test_bad_arguments_exit_with_2_and_write_nothing(arguments, cause, tmp_path, capfd):
    assert main(["fly", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert cause in capfd.readouterr().err
    assert not (tmp_path / "out").exists()
