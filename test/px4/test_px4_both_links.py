"""Flights and faults that must go the same way over MAVLink and over DDS."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fg_control.px4.entry import ATTEMPTS
from fg_control.records import FlightPhase


def test_a_flight_passes_every_phase_and_ends_disarmed(any_bench):
    bench = any_bench(vehicle={"initial_yaw_rad": 2.0})
    bench.reach(FlightPhase.READY)
    bench.run(0.5)
    assert not (bench.px4.commands or bench.px4.keep_alives_s), "nothing is sent unasked"
    assert np.abs([sample.position_world_m for sample in bench.odometry]).max() < 0.1

    bench.start()
    bench.reach(FlightPhase.TAKE_OFF)
    assert {(each.rates_frd, round(each.thrust, 3)) for each in bench.px4.setpoints[:-1]} == {
        ((0, 0, 0), 0.05)
    }
    bench.run(3.0)
    assert_allclose(bench.px4.simulator.truth.position_world_m, bench.stack.goal_m, atol=0.55)

    assert bench.flight.land(bench.now_ns) is None
    bench.run_until(lambda: not bench.px4.armed, 10.0)
    assert bench.phases == list(FlightPhase)
    assert not bench.flight.failed
    assert bench.px4.simulator.on_ground
    assert bench.px4.requested_modes()[:2] == ["offboard", "land"]

    # Disarmed, PX4 is back in Offboard. A second flight starts from there.
    bench.run(0.5)
    assert (bench.px4.mode, bench.px4.armed) == ("offboard", False)
    assert bench.flight.start(bench.now_ns) is None
    bench.reach(FlightPhase.FLYING)


def test_known_values_cross_the_link(any_bench):
    bench = any_bench(vehicle={"initial_position_m": [2.0, 1.0, 0.0], "initial_yaw_rad": np.pi / 2})
    bench.take_off()
    assert_allclose(bench.odometry[0].position_world_m, [2, 1, 0], atol=0.05)
    assert_allclose(np.abs(bench.odometry[0].orientation_xyzw), [0, 0, 0.707, 0.707], atol=0.03)
    at_rest = np.mean([sample.specific_force_m_s2 for sample in bench.imu[:200]], axis=0)
    assert_allclose(at_rest, [0, 0, 9.81], atol=0.5)
    assert abs(bench.imu[-1].stamp_ns - bench.ros_ns) <= 8_000_000

    bench.alter_command = lambda c: replace(c, body_rates_rad_s=np.array([1.0, 2, 3]), thrust=0.25)
    bench.run(0.02)
    assert bench.px4.setpoints[-1].rates_frd == (1, -2, -3)
    assert bench.px4.setpoints[-1].thrust == 0.25


def test_commands_that_stop_in_a_roll_are_braked_and_end_in_hold(any_bench):
    bench = any_bench()
    bench.take_off()
    bench.alter_command = lambda c: replace(c, body_rates_rad_s=np.array([1.0, 0, 0]))
    bench.run(0.02)
    bench.alter_command = lambda command: None
    assert bench.run_until(lambda: bench.px4.loop == "velocity", 0.15) >= 0.08
    bench.run_until(lambda: bench.px4.mode == "hold", 3.0)
    sent = len(bench.px4.keep_alives_s)
    last = bench.px4.setpoints[-1]
    assert last.rates_frd == (0, 0, 0)
    assert last.thrust == pytest.approx(0.4905, abs=1e-3)
    assert "`command` is stale" in bench.flight.message

    # The MPC recovers, which must not bring Offboard back.
    bench.alter_command = lambda command: command
    for _ in range(40):
        bench.run(0.05)
        assert bench.tilt_deg < 25
        assert bench.px4.height_m > 1.0
    assert len(bench.px4.keep_alives_s) == sent
    assert bench.px4.mode == "hold"


def test_one_nan_is_dropped_and_repeated_ones_hand_over(any_bench):
    bench = any_bench()
    bench.take_off()
    bench.alter_command = lambda command: replace(command, thrust=np.nan)
    bench.run(0.03)
    bench.alter_command = lambda command: command
    bench.run(0.3)
    assert bench.flight.phase is FlightPhase.FLYING

    bench.alter_command = lambda c: replace(c, body_rates_rad_s=np.array([0, np.inf, 0]))
    bench.run_until(lambda: bench.px4.mode == "hold", 3.0)
    assert "not finite" in bench.flight.message
    assert np.isfinite([(*each.rates_frd, each.thrust) for each in bench.px4.setpoints]).all()


def test_when_the_pilot_takes_over_setpoints_stop_for_good(any_bench):
    bench = any_bench({"auto_start": True})
    bench.run_until(lambda: bench.px4.height_m > 1.0, 12.0)
    switched_s, commands = bench.px4.time_s, len(bench.px4.commands)
    bench.px4.switch_to("position")
    bench.run(2.5)
    assert bench.px4.setpoints[-1].time_s <= switched_s + 0.025
    assert bench.px4.keep_alives_s[-1] <= switched_s + 0.12
    assert len(bench.px4.commands) == commands, "the pilot's choice stands"
    assert bench.px4.mode == "position"
    assert bench.flight.phase is FlightPhase.HANDED_BACK

    # When asked, it takes over in the air: no rates before Offboard, and never idle thrust.
    sent = len(bench.px4.setpoints)
    assert bench.flight.start(bench.now_ns) is None
    bench.reach(FlightPhase.FLYING)
    bench.run(0.2)
    assert all(each.mode == "offboard" and each.thrust > 0.3 for each in bench.px4.setpoints[sent:])
    assert bench.px4.height_m > 1.0


def test_a_denied_arm_is_retried_a_few_times_and_reported(any_bench):
    bench = any_bench()
    bench.px4.arming_denied = True
    bench.start()
    bench.reach(FlightPhase.HANDED_BACK)
    bench.run(0.5)
    assert "refused 4 requests to arm (temporarily rejected)" in bench.flight.message
    assert "NAV_DLL_ACT" in bench.flight.message
    assert sum(c == 400 and p[0] == 1 for _, c, p in bench.px4.commands) == ATTEMPTS
    assert bench.px4.mode == "hold"


def test_a_refused_hold_becomes_land(any_bench):
    bench = any_bench()
    bench.take_off()
    bench.px4.refused_modes = {"hold"}
    bench.alter_state = lambda state: None
    bench.run_until(lambda: bench.px4.mode == "land", 3.0)
    assert bench.px4.requested_modes() == ["offboard", "hold", "land"]
    assert "`state` is stale" in bench.flight.message


def test_steps_of_px4s_clock_reach_neither_stamps_nor_time_outs(any_bench):
    bench = any_bench()
    bench.take_off()
    first = len(bench.imu)
    for step_ns in (500_000_000, -500_000_000, -500_000_000):
        bench.px4.clock_offset_ns += step_ns
        bench.run(0.4)
    intervals_ns = np.diff([sample.stamp_ns for sample in bench.imu[first:]])
    assert_allclose(intervals_ns, np.median(intervals_ns), rtol=0.01)
    assert bench.flight.phase is FlightPhase.FLYING
    status = bench.bridge.status(bench.now_ns)
    assert status.values["px4_clock_steps"] == 3
    assert "UXRCE_DDS_SYNCT" in status.message
