"""The flight state machine and the guard, against a script in place of PX4."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fg_control.px4.flight import Flight
from fg_control.px4.guard import Guard, NodeReport
from fg_control.px4.link import AutopilotStatus, Mode
from fg_control.px4.parameters import SafetyParameters
from fg_control.records import Command, FlightPhase, VehicleState

TICK_NS = 50_000_000
LEVEL = np.array([0.0, 0, 0, 1])


class Script:
    """An obedient PX4, and healthy nodes unless a test says otherwise.

    It gives no odometry, so a hand-over has nothing to brake by and asks for the mode at once.
    """

    def __init__(self, max_stall_s=0.0, **safety):
        self.guard = Guard(SafetyParameters(max_stall_s=max_stall_s, **safety))
        self.flight = Flight(self, self.guard)
        self.now_ns = 10**12
        self.armed, self.mode, self.height_m = False, Mode.POSITION, 0.0
        self.sends_state = self.sends_command = True
        self.rates, self.thrust, self.hover_thrust, self.lead_ns = [0.1, 0, 0], 0.6, 0.55, 0
        self.mpc_is_healthy = self.mpc_stands_by = True
        self.setpoints, self.commands = [], []
        self.obeys = True

    def keep_alive(self, rates, thrust):
        self.setpoints.append((*rates, thrust))

    send_setpoint = keep_alive

    def send_command(self, command, *parameters):
        self.commands.append((command, *parameters))
        if not self.obeys:
            return
        if command == 176:
            self.mode = Mode(parameters[1:])
        else:
            self.armed = bool(parameters[0])

    def run(self, duration_s):
        for _ in range(round(duration_s * 1e9 / TICK_NS)):
            now_ns = self.now_ns = self.now_ns + TICK_NS
            self.flight.on_status(AutopilotStatus(self.armed, self.mode, not self.height_m), now_ns)
            self.guard.set_estimator_report(NodeReport(now_ns, True, "fine"))
            report = NodeReport(now_ns, self.mpc_is_healthy, "the solver keeps failing")
            self.guard.set_mpc_report(report, self.hover_thrust, self.mpc_stands_by)
            if self.sends_state:
                position, still = np.array([0, 0, self.height_m]), np.zeros(3)
                self.guard.accept_state(VehicleState(now_ns, position, LEVEL, still, still), now_ns)
            if self.sends_command:
                command = Command(now_ns + self.lead_ns, np.array(self.rates), self.thrust)
                self.flight.on_command(command, now_ns)
            self.flight.tick(now_ns, None)
        return self

    def start(self, **changes):
        vars(self).update(changes)
        assert self.run(1.2).flight.start(self.now_ns) is None
        return self

    def until(self, phase):
        self.start()
        self.run(1.5 if phase is FlightPhase.OFFBOARD else 2.5)
        if phase is FlightPhase.FLYING:
            self.height_m = 2.0
            self.run(0.1)
        assert self.flight.phase is phase
        return self


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sends_state": False}, "no `state` yet: the estimator is still compiling"),
        ({"sends_command": False}, "no `command` yet: the mpc is still compiling"),
        ({"mpc_is_healthy": False}, "the mpc says: the solver keeps failing"),
        ({"mpc_stands_by": False}, "does not hear `flight_phase`"),
        ({"hover_thrust": math.nan}, "hover_thrust"),
        ({"thrust": 20.2}, "thrust outside 0 to 1"),
        ({"lead_ns": 1_700_000_000 * 10**9}, "use_sim_time"),
        ({"lead_ns": -300_000_000}, "arrives too late"),
    ],
)
def test_it_does_not_start_before_everything_is_healthy(change, cause):
    script = Script()
    vars(script).update(change)
    script.run(3.0)
    assert script.flight.phase is FlightPhase.WAITING
    assert cause in script.flight.start(script.now_ns)
    assert not script.run(3.0).commands
    assert not script.setpoints


def test_ready_is_lost_again_and_nothing_arms_unasked():
    script = Script().run(30.0)
    assert script.flight.phase is FlightPhase.READY
    script.sends_state = False
    assert script.run(0.2).flight.phase is FlightPhase.WAITING
    assert not script.commands
    assert script.flight.land(script.now_ns) == "the vehicle is not armed"


def test_a_fault_on_the_ground_disarms_and_never_sends_hover_thrust():
    script = Script().until(FlightPhase.OFFBOARD)
    assert script.armed
    script.sends_command = False
    script.run(0.2)
    assert not script.armed
    assert set(script.setpoints) == {(0, 0, 0, 0.05)}


def test_a_fault_during_take_off_lands():
    script = Script().until(FlightPhase.TAKE_OFF)
    script.sends_state = False
    assert script.run(0.2).mode is Mode.LAND
    assert script.armed


def test_a_take_off_that_stays_on_the_ground_is_given_up():
    script = Script().until(FlightPhase.TAKE_OFF).run(8.0)
    assert script.mode is Mode.LAND
    assert "no lift-off" in script.flight.message


@pytest.mark.parametrize("fallback", ["hold", "land"])
def test_a_failing_solver_hands_over_at_the_learned_hover_thrust(fallback):
    script = Script(fallback=fallback).until(FlightPhase.FLYING)
    script.hover_thrust = 0.73
    script.run(0.1)
    script.hover_thrust, script.sends_command, script.mpc_is_healthy = math.inf, False, False
    script.run(0.15)
    assert script.mode is Mode[fallback.upper()]
    assert script.setpoints[-1] == (0, 0, 0, 0.73)
    assert "the solver keeps failing" in script.flight.message


@pytest.mark.parametrize(
    ("change", "mode", "failed"),
    [
        ({"thrust": 0.2}, Mode.LAND, False),
        ({"thrust": 0.55}, Mode.HOLD, True),
        ({"sends_command": False}, Mode.LAND, True),
    ],
    ids=["touchdown", "held up by an obstacle", "fault"],
)
def test_how_a_landing_ends(change, mode, failed):
    script = Script().until(FlightPhase.FLYING)
    script.flight.land(script.now_ns)
    for _ in range(10):
        script.run(0.5).height_m -= 0.1
    assert script.flight.phase is FlightPhase.LANDING
    vars(script).update(change)
    assert (script.run(6.0).mode, script.flight.failed) == (mode, failed)


def test_touchdown_is_seen_although_the_estimated_height_goes_on_sinking():
    script = Script().until(FlightPhase.FLYING)
    script.flight.land(script.now_ns)
    script.run(3.0).thrust = 0.12
    for _ in range(3):
        script.run(0.2).height_m -= 0.1
    assert (script.mode, script.flight.failed) == (Mode.LAND, False)


def test_px4_returning_to_offboard_by_itself_is_sent_out_again():
    script = Script().until(FlightPhase.FLYING)
    script.mode = Mode.RETURN
    script.run(0.1)
    assert "left Offboard for Return" in script.flight.message
    script.mode = Mode.OFFBOARD
    assert script.run(0.05).mode is Mode.HOLD
    assert script.flight.phase is FlightPhase.HANDED_BACK


def test_a_disarm_is_not_answered_by_arming_again():
    script = Script().until(FlightPhase.FLYING)
    script.armed = False
    assert not script.run(10.0).armed
    assert script.flight.message == "PX4 disarmed"


def test_a_pilot_who_lifts_off_during_the_start_gets_no_idle_thrust_in_the_air():
    script = Script().start(armed=True)
    script.run(0.5).height_m = 1.0
    script.setpoints.clear()
    assert script.run(1.0).flight.phase is FlightPhase.FLYING
    assert {thrust for *_, thrust in script.setpoints} == {0.6}


def test_a_false_landed_during_a_take_over_does_not_idle_the_motors():
    script = Script().start(armed=True, height_m=2.0).run(1.0)
    assert (script.mode, script.flight.phase) == (Mode.OFFBOARD, FlightPhase.OFFBOARD)
    script.height_m = 0.0
    assert script.run(0.2).mode is Mode.HOLD
    assert min(thrust for *_, thrust in script.setpoints) == 0.55


def test_idle_thrust_that_fools_the_land_detector_is_no_take_over_in_the_air():
    script = Script(idle_thrust=0.15).until(FlightPhase.OFFBOARD)
    script.height_m = 0.001
    assert script.run(0.2).setpoints[-1] == (0, 0, 0, 0.15)
    assert script.run(0.6).flight.phase is FlightPhase.TAKE_OFF


def test_a_mode_chosen_during_the_start_is_not_overruled():
    script = Script().start(armed=True, height_m=2.0).run(0.5)
    script.mode = Mode.RETURN
    assert not script.run(5.0).commands
    assert "put in Return during the start" in script.flight.message


def test_land_during_a_take_over_reaches_px4():
    script = Script().start(armed=True, height_m=2.0).run(0.5)
    assert script.flight.land(script.now_ns) is None
    assert script.run(2.0).mode is Mode.LAND


def test_land_during_a_hand_over_is_not_undone_by_the_repeated_hold():
    script = Script().until(FlightPhase.FLYING)
    script.obeys = False
    script.flight.hand_over(script.now_ns, "a test")
    script.flight.land(script.now_ns)
    assert script.run(0.3).commands[-2:] == [(176, 1, *Mode.LAND.value)] * 2


def test_a_hand_over_waits_for_an_offboard_that_was_asked_for():
    script = Script().start(armed=True, height_m=2.0).run(1.0)
    script.flight.hand_over(script.now_ns, "Ctrl-C")
    assert script.flight.is_handing_over
    assert script.run(0.1).mode is Mode.HOLD
    assert not script.flight.is_handing_over


def test_a_fault_high_up_in_a_landing_does_not_leave_px4_with_a_low_thrust():
    script = Script().until(FlightPhase.FLYING)
    script.flight.land(script.now_ns)
    script.thrust = 0.06
    script.run(0.1).sends_command = False
    assert script.run(0.2).setpoints[-1] == pytest.approx((0, 0, 0, 0.44))


def test_after_a_stall_a_command_does_not_overrule_the_pilot():
    script = Script().until(FlightPhase.FLYING)
    script.mode, script.now_ns = Mode.MANUAL, script.now_ns + 2 * 10**9
    sent = len(script.setpoints)
    script.flight.on_command(Command(script.now_ns, np.zeros(3), 0.6), script.now_ns)
    assert script.run(2.0).mode is Mode.MANUAL
    assert len(script.setpoints) == sent


@pytest.mark.parametrize("jump_s", [-3600.0, -0.5, 0.5])
def test_a_jump_of_ros_time_ends_the_flight(jump_s):
    script = Script().until(FlightPhase.FLYING)
    script.now_ns += round(jump_s * 1e9)
    assert script.run(0.15).mode is Mode.HOLD
    assert "its clock jumped" in script.flight.message


def test_a_stall_longer_than_max_stall_s_ends_the_flight():
    script = Script(max_stall_s=0.5).until(FlightPhase.FLYING)
    script.sends_command = False
    assert script.run(0.5).flight.phase is FlightPhase.FLYING
    assert script.run(0.05).mode is Mode.HOLD


@pytest.mark.parametrize(("pause_s", "mode"), [(1.0, Mode.HOLD), (4.0, Mode.OFFBOARD)])
def test_the_fourth_stall_in_ten_seconds_ends_the_flight(pause_s, mode):
    script = Script(max_stall_s=0.5).until(FlightPhase.FLYING)
    for _ in range(4):
        assert script.mode is Mode.OFFBOARD
        script.sends_state = False
        script.run(0.3).sends_state = True
        script.run(pause_s)
    assert script.mode is mode
    assert ("4 stalls in 10 s: `state` is stale" in script.flight.message) == (mode is Mode.HOLD)


def test_a_short_stall_of_the_bridge_itself_is_outlived():
    script = Script(max_stall_s=0.5).until(FlightPhase.FLYING)
    script.now_ns += 150_000_000
    assert script.run(1.0).flight.phase is FlightPhase.FLYING
    assert script.flight.stalls.count == 1


def test_start_is_refused_in_flight_and_land_after_a_hand_over_goes_to_px4():
    script = Script().until(FlightPhase.FLYING)
    assert "under way" in script.flight.start(script.now_ns)
    script.flight.hand_over(script.now_ns, "a test")
    assert "still being handed over" in script.flight.start(script.now_ns)
    assert script.run(0.1).flight.land(script.now_ns) is None
    assert script.mode is Mode.LAND


@settings(max_examples=60)
@given(st.lists(st.tuples(*[st.floats()] * 3, st.floats() | st.floats(-0.1, 1.1)), max_size=8))
def test_whatever_the_mpc_sends_only_finite_values_in_range_go_out(commands):
    script = Script().until(FlightPhase.FLYING)
    for *script.rates, script.thrust in commands:
        script.run(0.05)
    sent = np.array(script.setpoints)
    assert (np.abs(sent[:, :3]) <= script.guard.safety.max_rates_rad_s).all()
    assert ((sent[:, 3] >= 0.05) & (sent[:, 3] <= 1)).all()
