"""The flight monitor, on a rigid body that is given one fault at a time."""

from dataclasses import replace

import numpy as np
import pytest

import fg_control as fg
from fg_control.control.monitor.escalation import Escalation, Step, Symptom
from fg_control.records import FlightPhase
from fg_control.simulation.flight.lock_step import LockStepFlight
from fg_control.simulation.scenarios.loader import load_scenario

FAULT_S = 6.0


class Flight:
    """At 10 m, which leaves time to see a fall. From `FAULT_S` on, `spoil` changes the state."""

    def __init__(self, name="hover", params=None, spoil=None, **event):
        events = {"events.fault": {"time_s": FAULT_S, **event}} if event else {}
        start = {"model": "rigid_body", "initial_position_m": [0, 0, 10], **events}
        layers = [{"simulator": start, "mpc.reference.height_m": 10.0}, params or {}]
        self.flight = LockStepFlight(load_scenario(name, layers, seed=1))
        self.controller, self.steps = self.flight.controller, []
        self.fly(FAULT_S)
        assert self.controller.status().level == "ok"
        if spoil:
            set_state = self.controller.set_state
            self.controller.set_state = lambda state: set_state(spoil(state))

    def fly(self, seconds, until=lambda status: False):
        for _ in range(round(100 * seconds)):
            self.flight.tick()
            status = self.controller.status()
            if status.values["monitor"] not in self.steps[-1:]:
                self.steps.append(status.values["monitor"])
            if until(status):
                break
        return status

    @property
    def truth(self):
        return self.flight.simulator.truth


def in_body_axes(state):
    velocity_m_s = fg.SO3(state.orientation_xyzw).inverse() @ state.velocity_world_m_s
    return replace(state, velocity_world_m_s=velocity_m_s)


def in_ned(state):
    x, y, z = state.velocity_world_m_s
    return replace(state, velocity_world_m_s=[y, x, -z])


@pytest.mark.parametrize(
    ("name", "fault", "cause"),
    [
        ("hover", {"motor_gain": 0.68}, "weak motors"),
        ("figure_eight", {"motor_gain": 0.55}, "weak motors"),
        ("hover", {"motor_gain": 0.4, "motor": 1}, "does not follow its command"),
        ("hover", {"rate_gain": 20.0}, "rate loop rings"),
        ("hover", {"spoil": in_body_axes, "params": {"initial_yaw_rad": 1.57}}, "in body axes"),
        ("figure_eight", {"spoil": in_body_axes}, "in body axes"),
        ("hover", {"spoil": in_ned}, "north, east and down"),
    ],
)
def test_a_fault_is_named_within_two_seconds(name, fault, cause):
    status = Flight(name, **fault).fly(2.0, until=lambda status: cause in status.message)
    assert status.level != "ok" and cause in status.message


def test_a_wrong_state_goes_through_the_steps_to_a_hand_over_that_stands():
    flight = Flight(spoil=in_body_axes, params={"initial_yaw_rad": 1.57})
    status = flight.fly(3.0, until=lambda status: status.values["monitor"] == "hand_over")
    order = [Step[name.upper()] for name in flight.steps]
    assert order == sorted(order) and len(order) > 3 and order[-1] is Step.HAND_OVER
    assert status.level == "error" and flight.flight.cycle.monitor.failsafe.startswith(
        "hand_over: "
    )
    assert np.linalg.norm(flight.truth.position_world_m - [0, 0, 10]) < 0.5
    assert flight.controller.step(flight.truth.stamp_ns) is None
    with pytest.raises(fg.InputError, match="handing over"):
        flight.controller.set_goal([0, 0, 1])
    flight.flight.cycle.set_phase(FlightPhase.HANDED_BACK)
    assert flight.controller.step(flight.truth.stamp_ns) is not None
    assert flight.controller.status().level == "ok"


def test_a_state_that_freezes_is_handed_over_before_the_vehicle_has_strayed():
    first = {}
    flight = Flight(spoil=lambda new: replace(first.setdefault(0, new), stamp_ns=new.stamp_ns))
    status = flight.fly(0.7, until=lambda status: status.values["monitor"] == "hand_over")
    assert status.message.startswith("handing over: the state repeats itself")
    assert np.linalg.norm(flight.truth.position_world_m - [0, 0, 10]) < 0.1


def test_a_reference_under_the_ground_is_given_up():
    controller = fg.Controller(["robot", {"reference.kind": "circle"}])
    for now_ns in range(0, 4 * 10**9, 10**7):
        controller.set_state(fg.VehicleState(now_ns, [0, 0, 20], [0, 0, 0, 1], [0] * 3, [0] * 3))
        command = controller.step(now_ns)
    assert controller.status().message.startswith("holding until the next request: it rests on")
    assert controller.reference().position_world_m == pytest.approx([0, 0, 20])
    assert np.abs(command.body_rates_rad_s).max() < 0.5


def test_a_vehicle_that_cannot_hold_its_height_lands():
    status = Flight(motor_gain=0.58).fly(6.0, until=lambda status: status.level == "error")
    assert status.values["phase"] == "landing" and "full thrust" in status.message


@pytest.mark.parametrize("seed", [0, 1])
def test_a_vehicle_that_has_come_down_elsewhere_does_not_stay_at_full_thrust(seed):
    faults = {"model": "rigid_body", "events.fault": {"time_s": 7.0, "motor_gain": 0.6}}
    settings = {"simulator": faults, "reference.height_m": 0.8, "scenario.duration_s": 12.0}
    summary = fg.fly("circle", [settings, {"reference.speed_factor": 0.2}], seed=seed).summary
    assert summary["worst_message"].startswith("mpc: landing: ")


def test_too_little_thrust_for_the_pattern_slows_it_down_on_the_same_path():
    flight = Flight("figure_eight", motor_gain=0.67)
    status = flight.fly(8.0)
    (x, y, z), speed_m_s = flight.truth.position_world_m, flight.truth.velocity_world_m_s
    assert status.message.startswith("slowed down") and np.linalg.norm(speed_m_s) < 2.4
    assert abs(y) == pytest.approx(abs(x) * np.sqrt(max(1 - x * x / 9, 0)), abs=0.3)
    assert z == pytest.approx(10, abs=0.3)


def test_the_last_step_is_the_users_choice():
    settings = {"initial_yaw_rad": 1.57, "monitor.last_step": "warn"}
    flight = Flight(spoil=in_body_axes, params=settings)
    assert flight.fly(3.0).level == "warn" and flight.steps == ["none", "warn"]


def test_a_hold_stands_until_the_next_request():
    flight = Flight("figure_eight", {"monitor.last_step": "hold"})
    set_state = flight.controller.set_state

    def with_a_spinning_gyroscope(state):
        rates_rad_s = state.angular_velocity_body_rad_s + np.array([0.0, 0.0, 9.0])
        set_state(replace(state, angular_velocity_body_rad_s=rates_rad_s))

    flight.controller.set_state = with_a_spinning_gyroscope
    flight.fly(3.0, until=lambda status: status.values["monitor"] == "hold")
    flight.controller.set_state = set_state
    status = flight.fly(12.0)
    assert status.level == "warn" and status.message.startswith("holding until the next request")
    assert np.linalg.norm(flight.truth.velocity_world_m_s) < 0.1
    flight.controller.set_goal(flight.truth.position_world_m + np.array([0.5, 0.0, 0.0]))
    status = flight.fly(5.0, until=lambda status: status.values["reached"])
    assert (status.level, status.message) == ("ok", "reached the goal")


@pytest.mark.parametrize(
    ("name", "disturbance"),
    [
        ("hover", {"payload_share": -0.3}),
        ("hover", {"payload_share": 0.3}),
        ("figure_eight", {"payload_share": -0.3}),
        ("figure_eight", {"params": {"wind": {"velocity_m_s": [5, 0, 0], "gust_m_s": 3.0}}}),
    ],
)
def test_payloads_and_gusts_raise_no_alarm(name, disturbance):
    assert Flight(name, **disturbance).fly(5.0).values["alarms"] == 0


def test_a_vehicle_that_stays_on_the_ground_says_so():
    summary = fg.fly("hover", {"simulator.mass_kg": 5.0, "scenario.duration_s": 4.0}).summary
    assert "does not lift off" in summary["worst_message"]


@pytest.mark.parametrize(
    ("severity", "furthest"),
    [(1.2, Step.SLOW_DOWN), (2.0, Step.LAND), (3.0, Step.LAND), (9.0, Step.HAND_OVER)],
)
def test_a_symptom_leads_as_far_as_it_is_bad_and_only_the_mild_steps_pass(severity, furthest):
    escalation = Escalation()
    for _ in range(400):
        escalation.update(0.05, [Symptom("a", severity, Step.HAND_OVER, "why")], Step.HAND_OVER)
    assert (escalation.step, escalation.cause, escalation.alarm_count) == (furthest, "why", 1)
    for _ in range(200):
        escalation.update(0.05, [], Step.HAND_OVER)
    assert escalation.step == (furthest if furthest >= Step.LAND else Step.NONE)
