"""Delays and lags that are learned in flight, the tuning that follows them, and take-offs."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import ALOFT, Loop

import fg_control as fg
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.response import are_given
from fg_control.parameters.files import parameters_of
from fg_control.records import FlightPhase
from fg_control.simulation.scenarios.loader import load_scenario

SLOW = {
    "rate_loop.delay_s": [0.12, 0.09, 0.15],
    "rate_loop.time_constant_s": [0.15, 0.12, 0.3],
    "rate_loop.overshoot": [0.0, 0.0, 0.0],
    "thrust.delay_s": 0.03,
    "thrust.time_constant_s": 0.12,
}
QUICK = SLOW | {
    "rate_loop.delay_s": [0.0, 0.0, 0.01],
    "rate_loop.time_constant_s": [0.02, 0.02, 0.05],
    "thrust.delay_s": 0.0,
    "thrust.time_constant_s": 0.02,
}


def rocking_rad_s(loop, seconds=1.0):
    rates = [state.angular_velocity_body_rad_s[:2] for state in loop.states[-int(100 * seconds) :]]
    return np.sqrt(np.mean(np.sum(np.square(rates), axis=1)))


def times_s(values):
    rates_s = np.add(values["rate_delay_s"], values["rate_lag_s"])
    return np.append(rates_s, values["thrust_delay_s"] + values["thrust_lag_s"])


def test_a_slow_response_is_learned_in_a_pure_hover_and_the_wobble_then_ends():
    loop = Loop({}, ALOFT | SLOW)
    loop.fly(0.1)
    assert max(loop.cycle.status().values["tightness"][:2]) < 0.5
    loop.fly(8)
    values = loop.cycle.status().values
    np.testing.assert_allclose(times_s(values), [0.27, 0.21, 0.45, 0.15], rtol=0.2)
    np.testing.assert_allclose(values["rate_delay_s"][:2], [0.12, 0.09], atol=0.025)
    assert min(values["tightness"][:2]) > 0.9 and not values["exciting"]
    assert rocking_rad_s(loop) < 0.02 and values["alarms"] == 0
    np.testing.assert_allclose(loop.positions_m - [0, 0, 30], 0.0, atol=0.06)


@pytest.mark.parametrize("plant", [SLOW, QUICK])
def test_the_first_tuning_is_calm_on_any_vehicle_with_nothing_learned(plant):
    loop = Loop({}, ALOFT | plant)
    loop.cycle._adaptation.learn_response = lambda *_: False
    loop.cycle._adaptation.tuning.is_exciting = False
    loop.cycle.set_goal(np.array([0.7, 0.7, 30.0]))
    loop.fly(7)
    assert rocking_rad_s(loop) < 0.05
    np.testing.assert_allclose(loop.positions_m[-1], [0.7, 0.7, 30], atol=0.02)


def test_a_noisy_gyroscope_teaches_the_same_more_slowly():
    loop, random = Loop({}, ALOFT | SLOW), np.random.default_rng(0)
    set_state = loop.cycle.set_state
    loop.cycle.set_state = lambda state: set_state(
        replace(
            state,
            angular_velocity_body_rad_s=random.normal(state.angular_velocity_body_rad_s, 0.14),
        )
    )
    loop.fly(9)
    values = loop.cycle.status().values
    np.testing.assert_allclose(times_s(values)[:2], [0.27, 0.21], rtol=0.25)
    assert rocking_rad_s(loop) < 0.3 and values["alarms"] == 0


def test_given_values_start_tight_and_wrong_ones_are_backed_off_from_and_mended():
    given = {"vehicle.rate_delay_s": [0.02, 0.02, 0.1], "vehicle.thrust_lag_s": 0.1}
    loop = Loop(given, ALOFT | SLOW)
    loop.cycle.set_goal(np.array([1.0, 1.0, 30.0]))
    loop.fly(0.1)
    values = loop.cycle.status().values
    assert values["tightness"] == [1.0] * 4 and not values["exciting"]
    loop.fly(8)
    assert times_s(loop.cycle.status().values)[0] > 0.17
    assert rocking_rad_s(loop) < 0.1 and loop.tilts_rad.max() < 0.8


def test_a_file_that_lists_the_defaults_gives_nothing(tmp_path):
    for tell, is_given in (("hover_thrust", False), ("truth", True)):
        scenario = load_scenario("figure_eight", ["random_vehicles", {"scenario.tell": tell}])
        scenario.write_parameters(tmp_path / "all.yaml")
        vehicle = parameters_of(MpcParameters, "mpc", tmp_path / "all.yaml").vehicle
        assert are_given(vehicle) == [is_given] * 4


def test_with_the_response_switched_off_the_parameters_are_flown_as_they_are():
    loop = Loop({"calibration.response": False}, ALOFT)
    loop.fly(1)
    values = loop.cycle.status().values
    assert values["rate_delay_s"] == [0.03, 0.03, 0.135] and values["tightness"] == [1.0] * 4
    assert np.abs(loop.commands)[:, :3].max() < 1e-6


@pytest.mark.parametrize("seed", [2, 6, 58])
def test_heavy_and_ringing_vehicles_fly_from_a_rough_hover_throttle(seed):
    params = ["robot", "random_vehicles", {"reference.laps": 1, "scenario.true_state": True}]
    summary = fg.fly("figure_eight", params, seed=seed).summary
    assert summary["success"] and not summary["rocked"] and summary["alarms"] == 0
    assert summary["tracking_rmse_m"] < 0.1


@pytest.mark.parametrize("share", [0.6, 1.4])
def test_a_hover_throttle_40_percent_off_takes_off_gently(share):
    plant = {"model": "rigid_body", "thrust.idle": 0.0, "mass_kg": 0.87}
    loop = Loop({"vehicle.hover_thrust": 0.5 * share, "reference.max_climb_m_s": 1.0}, plant)
    loop.cycle.set_phase(FlightPhase.TAKE_OFF)
    loop.fly(4)
    assert loop.velocities_m_s[:, 2].max() < 1.7 and loop.positions_m[:, 2].max() < 1.15
    assert loop.positions_m[-1, 2] == pytest.approx(1.0, abs=0.03)
    assert loop.cycle.status().values["alarms"] == 0


@pytest.mark.parametrize("share", [0.3, -0.3])
def test_a_payload_changes_the_hover_thrust_at_once_and_leaves_the_exponent(share):
    event = {"events.parcel.time_s": 4.0, "events.parcel.payload_share": share}
    loop = Loop({}, ALOFT | event | {"model": "rigid_body"})
    loop.fly(5)
    values, hover = loop.cycle.status().values, (0.7694 * np.sqrt(1 + share) - 0.15) / 0.85
    assert values["hover_thrust"] == pytest.approx(hover, abs=0.015)
    assert values["thrust_exponent"] == pytest.approx(1.6, abs=0.25)
    np.testing.assert_allclose(loop.positions_m - [0, 0, 30], 0.0, atol=0.15)


def test_what_was_learned_is_saved_as_a_confident_start(tmp_path):
    controller, loop = fg.Controller(), Loop({}, ALOFT | SLOW)
    with pytest.raises(fg.InputError, match="nothing has been learned"):
        controller.save_calibration(tmp_path / "none.yaml")
    loop.cycle = controller._cycle
    loop.fly(0.12)
    assert controller.calibration()["vehicle.rate_delay_s"] == [0.03, 0.03, 0.135]
    loop.fly(4)
    with pytest.raises(fg.InputError, match="not a file"):
        controller.save_calibration(tmp_path)
    controller.save_calibration(path := tmp_path / "new" / "saved.yaml")
    for params in (path, controller.calibration()):
        values = fg.Controller(params).status().values
        np.testing.assert_allclose(times_s(values), times_s(controller.status().values), atol=1e-3)
        assert min(values["tightness"]) > 0.9
