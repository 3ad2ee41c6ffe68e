"""`fg-control tune` on simulated flights with a known vehicle, on damaged logs and on real ones."""

import functools
import json
import logging
from dataclasses import replace

import numpy as np
import pytest
import yaml
from piloted_logs import BOOT_S, STEP_S, fly, true_quantities, vehicle, without, write_ulog

import fg_control as fg
from fg_control.cli.main import main
from fg_control.control.parameters import MpcParameters, VehicleParameters
from fg_control.logs.tune.findings import Estimate, parameter_text
from fg_control.logs.tune.vehicle.flight import read_flight
from fg_control.logs.tune.vehicle.identification import QUANTITIES, identify
from fg_control.logs.tune.vehicle.response import KNOTS_S, read_step
from fg_control.logs.tune.vehicle.selection import select
from fg_control.logs.tune.vehicle.series import CELL_S, Series
from fg_control.logs.tune.vehicle.settings import settings_of, tuned, within_limits
from fg_control.logs.tune.vehicle.signals import Signals
from fg_control.parameters.files import load

pytest.importorskip("pyulog")
AIR_S = 20.0
# By seed.
FLIGHTS = {
    0: {"model": "response"},
    1: {"crash": True},
    2: {},
    4: {"sticks": 0.0, "turbulence_rad_s": 0.08},
}


@functools.cache
def flown(seed):
    how = FLIGHTS[seed].copy()
    parameters = vehicle(seed, how.pop("model", "random"))
    return (*fly(parameters, AIR_S, **how), true_quantities(parameters))


def changed(topics, name, **fields):
    return topics | {name: topics[name] | fields}


def only(topics, *, but):
    return {name: fields for name, fields in topics.items() if name not in but}


def selected(tmp_path, topics, **more):
    warnings = []
    flight = read_flight(write_ulog(tmp_path / "log.ulg", topics, **more), warnings.append)
    return flight, select(flight), warnings


def told(flight, selection):
    estimates = identify(Signals(flight, selection.used), selection.used).estimates
    return {name: each for name, each in estimates.items() if not each.why_not}


def assert_true(found, truth):
    for name, each in found.items():
        assert abs(each.value - truth[name]) <= 3 * each.sigma, name


def cell(time_s):
    return round(time_s / CELL_S)


def tune(capsys, out, *arguments):
    code = main(["tune", *map(str, arguments), "--out", str(out), "--json"])
    output = capsys.readouterr()
    return code, json.loads(output.out) if output.out else output.err


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_lively_flight_gives_the_vehicle(tmp_path, seed):
    topics, on_ground, truth = flown(seed)
    flight, selection, warnings = selected(tmp_path, without(topics, 10.0, 10.7))
    found = told(flight, selection)
    assert set(found) == set(QUANTITIES)
    assert_true(found, truth)
    assert found["hover_thrust"].value == pytest.approx(truth["hover_thrust"], rel=0.015)
    assert found["thrust_exponent"].value == pytest.approx(truth["thrust_exponent"], abs=0.1)
    for name in ("roll_response_s", "pitch_response_s", "yaw_response_s", "thrust_response_s"):
        assert found[name].value == pytest.approx(truth[name], rel=0.08, abs=0.008)
        assert found[name].sigma < 0.1 * truth[name] + 0.005
    assert not on_ground[(flight.times_s[selection.used] / STEP_S).astype(int)].any()
    assert selection.used.sum() * CELL_S > AIR_S - 5
    assert selection.left_out["dropout"][cell(10.0) : cell(11.2)].all()
    assert not warnings


def test_a_hover_in_turbulence_gives_the_hover_thrust_and_no_rate_loop(tmp_path):
    topics, _, truth = flown(4)
    found = told(*selected(tmp_path, topics)[:2])
    assert_true(found, truth)
    assert "hover_thrust" in found
    assert not [name for name in found if name.startswith(("roll", "pitch", "yaw"))]


def test_without_velocity_or_land_detector_only_drag_is_lost(tmp_path):
    topics, on_ground, truth = flown(2)
    missing = ("vehicle_local_position", "vehicle_land_detected", "actuator_motors")
    flight, selection, warnings = selected(tmp_path, only(topics, but=missing))
    found = told(flight, selection)
    assert set(QUANTITIES) - set(found) == {"drag_across_per_s", "drag_along_per_s"}
    assert_true(found, truth)
    assert not on_ground[(flight.times_s[selection.used] / STEP_S).astype(int)].any()
    assert "no motor signals" in warnings[0]


def test_throttle_on_the_ground_is_no_flight(tmp_path):
    topics = flown(2)[0]
    count = len(topics["sensor_combined"]["timestamp"])
    at_rest = {
        "gyro_rad": np.zeros((count, 3)),
        "accelerometer_m_s2": np.tile([0, 0, -9.8], (count, 1)),
    }
    still = dict.fromkeys(("vx", "vy", "vz"), 0 * topics["vehicle_local_position"]["vx"])
    topics = changed(
        changed(topics, "sensor_combined", **at_rest), "vehicle_local_position", **still
    )
    assert not selected(tmp_path, topics)[1].used.any()


@pytest.mark.parametrize("topic", ["actuator_motors", "actuator_outputs"])
def test_a_saturated_motor_is_left_out(tmp_path, topic):
    topics = flown(2)[0]
    motors = topics["actuator_motors"]
    control = np.column_stack([motors["control"], 0 * motors["timestamp"]])  # One is unused.
    control[120:125, 1] = 1.0
    fields = (
        {"control": control} if topic == "actuator_motors" else {"output": 1100 + 800 * control}
    )
    topics = only(topics, but=["actuator_motors"]) | {
        topic: {"timestamp": motors["timestamp"]} | fields
    }
    _, selection, _ = selected(
        tmp_path, topics, parameters={"PWM_MAIN_MIN": 1100, "PWM_MAIN_MAX": 1900}
    )
    assert selection.left_out["saturation"][cell(12.0) : cell(12.7)].all()
    assert selection.left_out["saturation"].sum() * CELL_S < 2.0


def test_wild_numbers_and_stamps_are_passed_over(tmp_path):
    topics, _, truth = flown(2)
    imu = {name: values.copy() for name, values in topics["sensor_combined"].items()}
    imu["timestamp"][[0, 2000, 3000, -1]] = 0.0, 1e9, 1.0, 1e9
    imu["gyro_rad"][2500], imu["accelerometer_m_s2"][3500] = np.nan, 1e30
    yaw = topics["vehicle_rates_setpoint"]["yaw"].copy()
    yaw[700:730] = np.inf
    topics = changed(topics | {"sensor_combined": imu}, "vehicle_rates_setpoint", yaw=yaw)
    found = told(*selected(tmp_path, topics)[:2])
    assert set(found) == set(QUANTITIES)
    assert_true(found, truth)


def test_a_gain_that_changed_in_flight_is_named(tmp_path):
    topics, before = flown(2)[0], {"MC_ROLLRATE_P": 0.15, "COM_X": 1}
    changes = {"MC_ROLLRATE_P": 0.2, "COM_X": 2}
    (warning,) = selected(tmp_path, topics, parameters=before, changes=changes)[2]
    assert warning.startswith("MC_ROLLRATE_P changed")


def test_cell_means_are_exact_for_uneven_samples_of_a_line():
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.002, 0.04, 100))
    centres_s = np.linspace(0.2, 1.0, 30)
    means = Series(times_s, 3 * times_s[:, None] + 1).cell_means(centres_s)
    assert means[:, 0] == pytest.approx(3 * centres_s + 1)


@pytest.mark.parametrize("gain", [1.0, 0.9])
def test_a_first_order_step_is_read_as_it_is(gain):
    reading = read_step(-gain * np.expm1(-np.maximum(KNOTS_S - 0.03, 0) / 0.08), is_rate=True)
    assert (reading.delay_s, reading.lag_s) == pytest.approx((0.03, 0.08), abs=0.001)


def estimates(**values):
    unknown = dict.fromkeys(QUANTITIES, Estimate(why_not="too dull"))
    return unknown | {name: Estimate(value, 0.01) for name, value in values.items()}


def test_a_list_is_filled_from_the_other_axis_or_from_what_it_had(tmp_path):
    before = VehicleParameters(drag_per_s=(0.0, 0.2))
    found = estimates(pitch_delay_s=0.05, pitch_lag_s=0.3, drag_across_per_s=0.4)
    expected = replace(
        before, rate_delay_s=(0.05, 0.05, 0.135), rate_lag_s=(0.3, 0.3, 0.3), drag_per_s=(0.4, 0.2)
    )
    assert tuned(found, before) == expected
    path = tmp_path / "params.yaml"
    path.write_text(parameter_text(["a\nb: [\x00\x85"], settings_of(found, before)), "utf-8")
    assert load(MpcParameters, "mpc", path, warn=pytest.fail).vehicle == expected
    assert "In its place stands that of pitch" in path.read_text("utf-8")


def test_yaw_alone_sets_no_list():
    settings = settings_of(estimates(yaw_delay_s=0.05, yaw_lag_s=0.3), VehicleParameters())
    assert all(setting.value is None for setting in settings)


def test_no_value_is_beyond_its_parameters_limits():
    found = within_limits(
        estimates(drag_along_per_s=-0.02, thrust_exponent=3.0, yaw_delay_s=0.4, yaw_lag_s=0.5)
    )
    assert (found["yaw_delay_s"].value, found["yaw_lag_s"].value) == pytest.approx((0.3, 0.6))
    assert found["drag_along_per_s"].value == 0.0
    assert "outside the 0.7 to 2.5" in found["thrust_exponent"].why_not


def test_the_command_writes_a_file_that_is_taken_without_a_warning(tmp_path, capsys, caplog):
    pytest.importorskip("matplotlib")
    topics, _, truth = flown(2)
    log = write_ulog(tmp_path / "a $b$\n#.ulg", topics)
    code, summary = tune(capsys, tmp_path, log)
    assert code == 0
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    errors = summary["vehicle"]["hold_out"]["errors"]
    assert all(
        errors[n]["tuned_rms"] < errors[n]["before_rms"] for n in ("roll", "pitch", "thrust")
    )
    text = (tmp_path / "params.yaml").read_text("utf-8")
    assert text.count(" ± ") == 13
    assert "link's delay" in text
    values = yaml.safe_load(text)["/**/mpc"]["ros__parameters"]
    assert values["vehicle.hover_thrust"] == pytest.approx(truth["hover_thrust"], rel=0.015)
    with caplog.at_level(logging.WARNING):
        fg.Estimator(["robot", summary["params"]])
        loaded = load(MpcParameters, "mpc", summary["params"], warn=pytest.fail).vehicle
    assert list(loaded.rate_lag_s) == values["vehicle.rate_lag_s"]
    assert not caplog.records


@pytest.mark.parametrize("topic", ["vehicle_rates_setpoint", "sensor_combined"])
def test_a_missing_topic_is_named(tmp_path, capsys, topic):
    topics = only(flown(2)[0], but=[topic])
    code, message = tune(capsys, tmp_path, write_ulog(tmp_path / "log.ulg", topics))
    assert code == 2
    assert f"has no {topic}" in message


def test_other_input_is_refused_with_its_cause(tmp_path, capsys):
    topics, text = flown(2)[0], tmp_path / "imu.csv"
    text.write_text("0,0,0,0,0,0,9.8\n")
    plane = write_ulog(tmp_path / "plane.ulg", topics, parameters={"MAV_TYPE": 1})
    brief = write_ulog(tmp_path / "brief.ulg", without(topics, 0.5, BOOT_S))
    causes = {
        (text,): "vehicle_rates_setpoint",
        ("--imu", text, "--odometry", text): "vehicle_rates_setpoint",
        ("--imu", text): "give either",
        (plane, "--imu", text): "give either",
        (tmp_path / "none.ulg",): "No such file",
        (plane,): "fixed-wing",
        (brief,): "overlap for 0.5 s",
        (brief, "--params", tmp_path / "params.yaml"): "would be overwritten",
    }
    (tmp_path / "params.yaml").write_text("mpc: {ros__parameters: {vehicle.hover_thrust: 0.4}}")
    for arguments, cause in causes.items():
        code, message = tune(capsys, tmp_path, *arguments)
        assert (code, cause in message) == (2, True), message
    assert (tmp_path / "params.yaml").exists()


def test_px4s_simulator_is_found_as_its_steps_showed_it(shared_data):
    flight = read_flight(shared_data / "px4" / "sih_flight.ulg", pytest.fail)
    found = told(flight, select(flight))
    truth = {"hover_thrust": 0.4905, "thrust_exponent": 1.0}
    truth |= {"drag_across_per_s": 1.0, "drag_along_per_s": 1.0}
    steps = {"roll": (0.03, 0.059), "pitch": (0.03, 0.059), "yaw": (0.135, 0.275)}
    for name, (delay_s, lag_s) in (steps | {"thrust": (0.005, 0.056)}).items():
        truth |= {f"{name}_delay_s": delay_s, f"{name}_lag_s": lag_s}
        truth[f"{name}_response_s"] = delay_s + lag_s
    assert_true(found, truth)
    assert {"hover_thrust", "drag_across_per_s", *(f"{n}_lag_s" for n in steps)} <= set(found)


def test_a_real_flight_predicts_its_unseen_half(shared_data, tmp_path, capsys):
    code, summary = tune(capsys, tmp_path, shared_data / "px4" / "real_flight_mission1.ulg")
    found, errors = summary["vehicle"]["found"], summary["vehicle"]["hold_out"]["errors"]
    assert code == 0
    assert found["hover_thrust"]["value"] == pytest.approx(0.336, abs=0.005)
    for name in ("roll", "pitch", "yaw", "thrust"):
        assert errors[name]["tuned_rms"] < 0.7 * errors[name]["before_rms"]


def test_a_board_turned_by_hand_tells_nothing(shared_data, tmp_path, capsys):
    (tmp_path / "params.yaml").write_text("# From an earlier run.")
    code, summary = tune(capsys, tmp_path, shared_data / "px4" / "real_bench_sample.ulg")
    assert (code, summary["params"], summary["vehicle"]["found"]) == (1, None, {})
    assert "never seen in free flight" in summary["failure"]
    assert not (tmp_path / "params.yaml").exists()


def test_a_straight_hop_tells_thrust_and_no_rate(shared_data):
    flight = read_flight(shared_data / "px4" / "sitl_hover_sample_px4_events.ulg", pytest.fail)
    selection = select(flight)
    found = told(flight, selection)
    # PX4 calls it airborne from 17 s to 27.5 s, but the accelerometer feels the ground for longer.
    assert not selection.used[: cell(18.6)].any()
    assert not selection.used[cell(26.0) :].any()
    assert found["hover_thrust"].value == pytest.approx(0.49, abs=0.005)
    assert not [name for name in found if name.startswith(("roll", "pitch", "yaw", "drag_across"))]
