"""What a scenario tells the controller of its vehicle, and the measure of rocking."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fg_control as fg
from fg_control.records import VehicleState
from fg_control.simulation.flight.record import Recorder
from fg_control.simulation.flight.rocking import rocking_rad_s
from fg_control.simulation.plants.description import vehicle_figures
from fg_control.simulation.scenarios.loader import load_scenario

RANDOM = ["robot", "random_vehicles"]


@pytest.mark.parametrize(("seed", "factor"), [(4, 1.15), (5, 0.85)])
def test_only_a_wrong_hover_thrust_is_told(seed, factor):
    scenario = load_scenario("figure_eight", RANDOM).updated(simulator={"seed": seed})
    told, untold = (vars(each.mpc.vehicle) for each in (scenario, load_scenario("hover", "robot")))
    hover = vehicle_figures(scenario.simulator)["hover_thrust"]
    assert told == untold | {"hover_thrust": pytest.approx(factor * hover)}


def test_a_slow_heavy_vehicle_flies_calmly_when_told_the_truth():
    short = {"scenario.tell": "truth", "reference.kind": "hover", "reference.hover_time_s": 3.0}
    summary = fg.fly("figure_eight", [*RANDOM, short], seed=2).summary
    vehicle = summary["true_vehicle"]
    assert vehicle["mass_kg"] > 9.0 and vehicle["crossover_rad_s"] < 7.0
    assert summary["told_hover_thrust"] == vehicle["hover_thrust"]
    assert summary["success"] and summary["rocked"] is False


def test_another_plant_has_nothing_to_tell():
    with pytest.raises(fg.InputError, match="built-in plant"):
        load_scenario("hover", {"scenario.tell": "truth"}, plant="rotorpy")


@pytest.mark.parametrize("swing_rad", [0.0, 0.1])
def test_rocking_is_the_swing_beyond_the_bank_of_a_circle(swing_rad):
    recorder, bank_rad = Recorder(), math.atan(2.0 * 1.5**2 / 9.80665)
    for tick in range(1000):
        angle, stamp_ns = 1.5 * tick / 100, 10**18 + tick * 10**7
        position = 2.0 * np.array([math.cos(angle), math.sin(angle), 1.0])
        velocity = 3.0 * np.array([-math.sin(angle), math.cos(angle), 0.0])
        swing = swing_rad * math.sin(math.tau * tick / 100)
        attitude = Rotation.from_euler("ZYX", [angle, -bank_rad, swing]).as_quat()
        recorder.add_truth(VehicleState(stamp_ns, position, attitude, velocity, np.zeros(3)))
        recorder.add_reference(stamp_ns, position, velocity, 0.0)
    expected = swing_rad * math.hypot(math.tau, 1.5) / math.sqrt(2)
    assert rocking_rad_s(recorder.finish()) == pytest.approx(expected, abs=0.02)


def test_a_key_that_the_plant_or_the_controller_ignores_is_named(caplog):
    params = {"mass_kg": 3.0, "thrust.gain": 0.9, "weights.yaw": 5.0}
    load_scenario("hover", params)
    assert not caplog.messages
    load_scenario("hover", params, plant="rotorpy", controller="flatness")
    assert caplog.messages == [
        "mass_kg: has no effect with --plant rotorpy",
        "weights.yaw: has no effect with --controller flatness",
    ]
