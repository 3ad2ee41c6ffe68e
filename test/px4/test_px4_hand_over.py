"""How the vehicle is stopped, and when PX4 is believed, over both links."""

from dataclasses import replace

import numpy as np
import pytest

from fg_control.parameters.values import updated
from fg_control.records import FlightPhase

# Little drag, so that the vehicle does not stop by itself.
SLIPPERY = {"drag_per_s": [0.1, 0.1, 0.1]}


def bank_at_speed(bench):
    """3 m/s along x at 2 m, and tilted by 30 degrees."""
    bench.stack.goal_m[2] = 2.0
    bench.take_off()
    bench.stack.goal_m[0], bench.stack.speed_m_s = 100.0, 4.5
    bench.run_until(lambda: bench.px4.simulator.truth.velocity_world_m_s[0] > 2.9, 5.0)
    bench.stack.goal_m[1] = 100.0
    bench.run_until(lambda: bench.tilt_deg > 30, 1.0)


def excursion_m(bench, duration_s):
    """The farthest that the vehicle gets from where it is, sideways and in height."""
    positions_m = []
    for _ in range(round(duration_s / 0.1)):
        positions_m.append(bench.px4.simulator.truth.position_world_m.copy())
        bench.run(0.1)
    x, y, z = np.transpose(positions_m - positions_m[0])
    return np.hypot(x, y).max(), np.abs(z).max()


def kill_estimator(bench):
    bench.alter_state = lambda state: None


def test_the_estimator_dies_in_a_banked_turn_and_the_vehicle_stops_within_4_m(any_bench):
    bench = any_bench(vehicle=SLIPPERY)
    bank_at_speed(bench)
    bench.px4.hover_thrust_error = -0.05
    kill_estimator(bench)
    sideways_m, height_m = excursion_m(bench, 4.0)
    assert sideways_m < 4.0 and height_m < 1.0
    assert bench.px4.requested_modes() == ["offboard", "hold"]
    assert bench.px4.mode == "hold" and not bench.flight.is_handing_over


def test_hold_alone_would_take_it_much_farther(mavlink_bench):
    bench = mavlink_bench(vehicle=SLIPPERY)
    bank_at_speed(bench)
    bench.px4.switch_to("hold")
    assert excursion_m(bench, 4.0)[0] > 4.5


def test_px4_brakes_at_once_and_not_at_its_next_look_at_the_control_mode(any_bench, monkeypatch):
    monkeypatch.setattr("px4_stand_in.autopilot.CONTROL_MODE_PERIOD_S", 1e9)
    bench = any_bench()
    bench.take_off()
    bench.flight.hand_over(bench.now_ns, "a test")
    bench.run_until(lambda: bench.px4.loop == "velocity", 0.03)


def test_the_pilot_wins_while_it_brakes(any_bench):
    bench = any_bench()
    bank_at_speed(bench)
    kill_estimator(bench)
    bench.run(0.7)
    assert (bench.flight.phase, bench.px4.loop) == (FlightPhase.HANDED_BACK, "velocity")
    bench.px4.switch_to("position")
    switched_s = bench.px4.time_s
    bench.run(2.5)
    assert (bench.px4.mode, bench.px4.requested_modes()) == ("position", ["offboard"])
    assert bench.px4.keep_alives_s[-1] < switched_s + 0.12


def test_the_pilot_who_took_over_during_a_stall_of_the_bridge_is_not_overruled(mavlink_bench):
    bench = mavlink_bench()
    bench.take_off()
    bench.port.receive()
    bench.port.periods_s["HEARTBEAT"] = 1e9
    for _ in range(100):
        bench.px4.step()
        bench.ros_ns += 4_000_000
    bench.px4.switch_to("position")
    bench.run(2.0)
    assert (bench.px4.mode, bench.px4.requested_modes()) == ("position", ["offboard"])


def test_a_short_stall_is_bridged_by_px4_and_the_flight_goes_on(any_bench):
    bench = any_bench()
    bench.take_off()
    bench.alter_command = lambda command: None
    bench.run(0.3)
    assert bench.px4.loop == "velocity"
    bench.alter_command = lambda command: command
    bench.run(0.03)
    assert (bench.flight.phase, bench.px4.loop) == (FlightPhase.FLYING, "rates")
    status = bench.bridge.status(bench.now_ns)
    assert (status.level, status.values["stalls"]) == ("warn", 1)
    assert "bridge a stall: `command` is stale" in status.message


def test_without_a_position_px4_is_never_armed(any_bench):
    bench = any_bench({"auto_start": True})
    bench.px4.has_position = False
    bench.run(4.5)
    assert "PX4 has no position" in bench.flight.start(bench.now_ns)
    status = bench.bridge.status(bench.now_ns)
    assert status.level == "warn" and "PX4 has no position" in status.message
    assert not (bench.px4.commands or bench.px4.keep_alives_s or bench.odometry)
    bench.px4.has_position = True
    bench.reach(FlightPhase.OFFBOARD, 2.0)


def test_a_position_lost_in_flight_levels_the_vehicle_and_lands_it(any_bench):
    bench = any_bench(vehicle={"initial_yaw_rad": 2.0})
    bank_at_speed(bench)
    bench.px4.has_position = False
    bench.reach(FlightPhase.HANDED_BACK, 0.5)
    assert "PX4 has no position" in bench.flight.message
    bench.run_until(lambda: bench.px4.mode == "land", 0.8)
    assert bench.tilt_deg < 6
    assert np.abs(bench.px4.simulator.truth.angular_velocity_body_rad_s).max() < 0.5
    assert bench.px4.requested_modes() == ["offboard", "land"]
    assert not bench.px4.failsafe


def test_a_flag_that_flickers_as_before_1_16_ends_no_flight(mavlink_bench):
    bench = mavlink_bench()
    bench.take_off()
    bench.px4.has_position = False
    bench.run(0.12)
    bench.px4.has_position = True
    bench.run(0.5)
    assert bench.flight.phase is FlightPhase.FLYING


def test_a_flight_on_another_source_needs_no_position_of_px4_but_warns(mavlink_bench):
    bench = mavlink_bench()
    bench.take_off()
    bench.bridge.set_parameters(updated(bench.parameters, {"odometry.publish": False}))
    bench.stack.estimate = lambda _: [replace(bench.px4.simulator.truth, stamp_ns=bench.now_ns)]
    bench.px4.has_position = False
    bench.run(1.0)
    status = bench.bridge.status(bench.now_ns)
    assert (bench.flight.phase, status.level) == (FlightPhase.FLYING, "warn")
    assert "cannot brake or hold" in status.message


@pytest.mark.parametrize("link", ["mavlink", "dds"])
def test_an_old_px4_that_cannot_land_is_left_level_to_its_failsafe_and_land_says_so(request, link):
    make = request.getfixturevalue(f"{link}_bench")
    bench = make(release="1.14") if link == "dds" else make()
    bench.px4.lands_without_position = False
    bench.take_off()
    bench.px4.has_position = False
    bench.run_until(lambda: bench.flight.land_refusal, 2.0)
    assert "PX4 refuses Land" in bench.bridge.status(bench.now_ns).message
    assert "cannot land without a position" in bench.flight.land(bench.now_ns)
    assert bench.px4.loop == "attitude"
    bench.run_until(lambda: bench.px4.failsafe, 1.2)


def test_a_refused_land_is_an_error_until_px4_lands(mavlink_bench):
    bench = mavlink_bench()
    bench.px4.arm()
    bench.px4.switch_to("position", height_m=2.0)
    bench.px4.refused_modes = {"land"}
    bench.run(1.0)
    bench.flight.land(bench.now_ns)
    bench.run(0.1)
    status = bench.bridge.status(bench.now_ns)
    assert status.level == "error" and "PX4 refuses Land" in status.message
    bench.px4.refused_modes = set()
    bench.run(0.4)
    assert bench.px4.mode == "land" and bench.bridge.status(bench.now_ns).level != "error"


def test_after_the_kill_switch_commands_end_and_only_start_leads_back(any_bench):
    bench = any_bench()
    bank_at_speed(bench)
    bench.px4.set_kill_switch(True)
    bench.reach(FlightPhase.HANDED_BACK, 0.35)
    assert "kill switch" in bench.flight.message and bench.flight.failed
    bench.run(0.1)
    sent = len(bench.px4.keep_alives_s)
    bench.px4.set_kill_switch(False)
    bench.run(2.0)
    assert (bench.px4.mode, len(bench.px4.keep_alives_s)) == ("land", sent)
    assert bench.flight.start(bench.now_ns) is None


def test_the_kill_switch_on_the_ground_ends_the_start(any_bench):
    bench = any_bench()
    bench.start()
    bench.run_until(lambda: bench.flight.status.armed, 5.0)
    bench.px4.set_kill_switch(True)
    bench.run_until(lambda: not bench.px4.armed, 0.3)
    assert "kill switch" in bench.flight.message


def test_failing_checks_in_flight_as_with_a_low_battery_are_no_kill_switch(dds_bench):
    bench = dds_bench()
    bank_at_speed(bench)
    bench.px4.fails_checks = True
    bench.run(0.5)
    bench.alter_command = lambda command: replace(command, thrust=0.1)
    bench.run(0.3)
    assert bench.flight.phase is FlightPhase.FLYING


def test_the_mpc_asks_for_a_landing(mavlink_bench):
    bench = mavlink_bench()
    bench.take_off()
    bench.bridge.on_failsafe("land: the motors are weak", bench.now_ns)
    assert bench.flight.phase is FlightPhase.LANDING
    bench.reach(FlightPhase.HANDED_BACK)
    bench.bridge.on_failsafe("", bench.now_ns)
    bench.run(0.2)
    status = bench.bridge.status(bench.now_ns)
    assert status.level == "error" and "asked to land: the motors are weak" in status.message
    assert bench.px4.mode == "land" and bench.px4.simulator.on_ground


@pytest.mark.parametrize("text", ["hand_over: the rates ring", "the rates ring"])
def test_the_mpc_asks_for_a_hand_over_and_nothing_starts_while_that_stands(mavlink_bench, text):
    bench = mavlink_bench()
    bench.take_off()
    bench.bridge.on_failsafe(text, bench.now_ns)
    assert bench.flight.message == "the mpc asked for a hand-over: the rates ring"
    bench.run_until(lambda: bench.px4.mode == "hold", 3.0)
    bench.run(1.6)
    assert "the rates ring" in bench.flight.start(bench.now_ns)
    bench.bridge.on_failsafe("", bench.now_ns)
    bench.run(1.1)
    assert bench.flight.start(bench.now_ns) is None


def test_a_failsafe_of_the_mpc_leaves_the_pilot_alone(mavlink_bench):
    bench = mavlink_bench()
    bench.px4.arm()
    bench.px4.switch_to("position", height_m=2.0)
    bench.run(1.0)
    bench.bridge.on_failsafe("land: the motors are weak", bench.now_ns)
    bench.run(0.3)
    assert not bench.px4.commands
