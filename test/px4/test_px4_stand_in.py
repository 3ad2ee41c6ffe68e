"""The stand-in must be as unforgiving as the real PX4 was, or the other tests prove little."""

import math

import pytest
from px4_stand_in.autopilot import Autopilot


def run(px4, duration_s, setpoint=None):
    for _ in range(round(duration_s / 0.004)):
        if setpoint is not None:
            px4.keep_alive()
            px4.set_rates(*setpoint)
        px4.step()


@pytest.fixture
def px4():
    px4 = Autopilot(vehicle={"initial_position_m": [0.0, 0.0, 30.0]})
    px4.arm()
    px4.keep_alive()
    px4.switch_to("offboard")
    run(px4, 0.5, ((0, 0, 0), 0.4905))
    return px4


def test_a_stale_roll_is_held_for_a_second_and_offboard_resumes_by_itself(px4):
    assert px4.hover_thrust == pytest.approx(0.4905, abs=1e-3)
    run(px4, 0.004, ((1, 0, 0), 0.4905))
    run(px4, 1.0)
    assert px4.mode == "offboard"
    roll_deg = math.degrees(2 * math.asin(px4.simulator.truth.orientation_xyzw[0]))
    assert roll_deg == pytest.approx(54, abs=3)
    run(px4, 0.1)
    assert px4.mode == "return"
    run(px4, 0.01, ((0, 0, 0), 0.5))
    assert px4.mode == "offboard"


def test_a_nan_stops_the_motors_while_armed_in_offboard(px4):
    run(px4, 0.8, ((0, 0, 0), math.nan))
    assert px4.height_m < 28.5
    assert (px4.armed, px4.mode) == (True, "offboard")


def test_a_refused_mode_is_first_acknowledged(px4):
    px4.refused_modes = {"hold"}
    assert px4.command(1, 176, (1, 4, 3)) == [0, 1]
    assert px4.command(2, 176, (1, 4, 6)) == []
    assert px4.mode == "offboard"


def test_the_kill_switch_leaves_it_armed_in_offboard_for_five_seconds(px4):
    px4.set_kill_switch(True)
    run(px4, 1.0, ((0, 0, 0), 0.9))
    assert px4.height_m < 27.5
    assert (px4.armed, px4.mode) == (True, "offboard")
    run(px4, 4.1, ((0, 0, 0), 0.9))
    assert not px4.armed


def test_another_loop_takes_over_only_after_a_command_or_half_a_second(px4):
    run(px4, 0.1, ((0, 0, 0), 0.4905))
    px4.keep_alive("velocity")
    run(px4, 0.1)
    assert px4.loop == "rates"
    px4.command(1, 401, ())
    assert px4.loop == "velocity"
