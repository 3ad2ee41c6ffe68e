"""The vehicle model that is learned in flight, against the simulator's true one."""

import json
from dataclasses import replace

import numpy as np
import pytest
from closed_loop import ALOFT, Loop

from fg_control.cli.main import main
from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.values import updated
from fg_control.records import FlightPhase
from fg_control.simulation.flight.lock_step import LockStepFlight, fly_in_lock_step
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario

LINEAR_PLANT = {"thrust.idle": 0, "thrust.exponent": 1, "thrust.maximum_n": 41.28}


def test_thrust_map_drag_and_wind_of_another_vehicle_are_learned():
    plant = {**LINEAR_PLANT, "drag_per_s": [0.5, 0.5, 0.5], "wind.velocity_m_s": [2.0, -1.0, 0.0]}
    loop = Loop({"reference.kind": "figure_eight"}, plant)
    loop.fly(16)
    values = loop.cycle.status().values
    assert values["hover_thrust"] == pytest.approx(2.064 * 9.80665 / 41.28, abs=0.005)
    assert values["thrust_exponent"] == pytest.approx(1.0, abs=0.05)
    np.testing.assert_allclose(values["drag_per_s"], 0.5, atol=0.03)
    np.testing.assert_allclose(values["disturbance_m_s2"], [1.0, -0.5, 0.0], atol=0.05)


@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_a_wrong_thrust_gain_in_wind_is_flown_twice_as_well_as_by_the_baseline(gain):
    def error_m(controller):
        scenario = load_scenario("figure_eight", seed=5, controller=controller).updated(
            simulator={"thrust.gain": gain, "wind.velocity_m_s": [1.8, 2.4, 0.0]}
        )
        return summarize(scenario, fly_in_lock_step(scenario))["tracking_rmse_after_first_lap_m"]

    assert error_m("mpc") <= min(0.05, error_m("flatness") / 2)


def test_told_too_little_hover_thrust_it_lifts_off_and_hovers_within_2_cm():
    scenario = load_scenario("hover", seed=2).updated(mpc={"vehicle.hover_thrust": 0.6})
    flight = LockStepFlight(scenario)
    positions_m = []
    for _ in range(1000):
        flight.tick()
        positions_m.append(flight.simulator.truth.position_world_m)
    assert positions_m[300][2] > 0.5
    errors_m = np.linalg.norm(np.array(positions_m[600:]) - [0, 0, 2], axis=1)
    assert np.sqrt(np.mean(errors_m**2)) < 0.02
    assert flight.cycle.hover_thrust == pytest.approx(0.728, abs=0.01)


@pytest.mark.parametrize("mass_kg", [1.65, 2.48])
def test_a_5_m_climb_with_the_wrong_mass_keeps_to_the_climb_rate_and_settles(mass_kg):
    loop = Loop({"limits.climb_m_s": 1.0}, {"mass_kg": mass_kg})
    loop.cycle.set_goal(np.array([0.0, 0.0, 5.0]))
    loop.fly(9)
    assert loop.velocities_m_s[:, 2].max() < 1.02
    assert loop.positions_m[-1, 2] == pytest.approx(5.0, abs=0.01)


@pytest.mark.parametrize("phase", [FlightPhase.READY, FlightPhase.TAKE_OFF])
def test_nothing_winds_up_while_the_motors_are_off(phase):
    loop = Loop({"reference.kind": "hover", "vehicle.hover_thrust": 0.6})
    loop.cycle.set_phase(phase)
    loop.is_connected = False
    loop.fly(5)
    values = loop.cycle.status().values
    assert (values["hover_thrust"], values["calibrated_s"]) == (0.6, 0.0)


def test_touching_down_on_unknown_ground_teaches_nothing():
    loop = Loop({}, {"initial_position_m": [0.0, 0.0, 2.0]}, ground_m=5.0)
    loop.cycle.set_goal(np.array([0.0, 0.0, 4.0]))
    loop.fly(8)
    assert loop.simulator.on_ground
    assert not loop.cycle.status().values["calibrating"]
    assert loop.cycle.hover_thrust == pytest.approx(0.728, abs=0.01)


def test_a_dropped_payload_is_learned_anew():
    loop = Loop({}, {**ALOFT, "mass_kg": 2.8})
    loop.fly(4)
    loop.simulator.set_parameters(updated(loop.plant_parameters, {"mass_kg": 2.064}))
    loop.fly(4)
    assert loop.cycle.hover_thrust == pytest.approx(0.728, abs=0.02)
    assert loop.positions_m[-1, 2] == pytest.approx(30.0, abs=0.02)


@pytest.mark.parametrize("noise_m_s", [0.1, 0.2])
def test_a_state_far_noisier_than_configured_does_not_unsettle_the_model(noise_m_s):
    loop, random = Loop({}, ALOFT), np.random.default_rng(0)
    set_state = loop.cycle.set_state
    loop.cycle.set_state = lambda state: set_state(
        replace(state, velocity_world_m_s=random.normal(state.velocity_world_m_s, noise_m_s))
    )
    loop.fly(6)
    for _ in range(8):
        loop.fly(0.25)
        assert loop.cycle.hover_thrust == pytest.approx(0.728, abs=0.02)
    np.testing.assert_allclose(loop.positions_m[600:] - [0, 0, 30], 0.0, atol=0.08)


def test_estimates_are_bounded_and_the_bound_is_reported():
    loop = Loop(
        {"calibration.max_disturbance_m_s2": 0.3}, {**ALOFT, "wind.velocity_m_s": [9, 0, 0]}
    )
    loop.fly(5)
    status = loop.cycle.status()
    assert status.values["disturbance_m_s2"][0] == 0.3
    assert status.level == "warn"
    assert "bound" in status.message


def test_fly_writes_the_calibration_and_the_next_flight_starts_from_it(tmp_path, capfd):
    heavy = tmp_path / "heavy.yaml"
    plant = {"thrust.gain": 0.8, "drag_per_s": [0.4, 0.4, 0.4]}
    write_parameter_file(heavy, {"simulator": plant, "mpc": {"reference.laps": 1}})
    arguments = ["fly", "circle", "--params", str(heavy), "--json", "--out", str(tmp_path / "out")]
    assert main(arguments) == 0
    written = json.loads(capfd.readouterr().out)["calibration"]
    scenario = load_scenario("circle", [heavy, written]).updated(mpc={"calibration.enabled": False})
    assert scenario.mpc.vehicle.hover_thrust == pytest.approx(0.835, abs=0.01)
    assert summarize(scenario, fly_in_lock_step(scenario))["tracking_rmse_m"] < 0.03


def test_rotorpy_is_flown_fast_three_times_as_well_as_by_its_own_controller():
    pytest.importorskip("rotorpy")
    scenario = load_scenario("figure_eight", plant="rotorpy").updated(
        settings={"true_state": True}, mpc={"reference.speed_factor": 1.4, "reference.laps": 1}
    )
    assert summarize(scenario, fly_in_lock_step(scenario))["tracking_rmse_m"] <= 0.175 / 3
