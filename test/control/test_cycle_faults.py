"""Bad states, references and clocks give no command, or a safe one, and never a lasting fault."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import ALOFT, PERIOD_NS, Loop

from fg_control.control.mpc.horizon import Mpc
from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError

FIELDS = [
    "position_world_m",
    "orientation_xyzw",
    "velocity_world_m_s",
    "angular_velocity_body_rad_s",
]


@pytest.fixture
def hovering():
    loop = Loop({"calibration.excitation": 0.0}, ALOFT)
    loop.fly(0.5)
    return loop


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e300])
def test_a_poisoned_state_is_dropped_and_the_flight_goes_on(hovering, poison):
    for field in FIELDS:
        state = hovering.simulator.truth
        getattr(state, field)[1] = poison
        hovering.cycle.set_state(state)
        command = hovering.cycle.step(hovering.simulator.now_ns).command
        assert np.abs(command.body_rates_rad_s).max() < 0.01
        assert command.thrust == pytest.approx(0.728, abs=0.01)
        hovering.fly(0.1)
    assert hovering.cycle.status().values["bad_states"] == 4
    np.testing.assert_allclose(hovering.positions_m[-1], [0, 0, 30], atol=0.01)


def test_a_nan_reference_fails_one_solve_and_the_next_is_as_good_as_new():
    flat = np.zeros((21, 14))
    flat[:, 0] = 0.2
    fresh, poisoned = Mpc(MpcParameters()), Mpc(MpcParameters())
    assert poisoned.solve(flat) is not None
    assert poisoned.solve(np.full_like(flat, np.nan)) is None
    np.testing.assert_allclose(poisoned.solve(flat), fresh.solve(flat), atol=1e-9)


def test_a_nan_goal_is_refused_and_the_old_one_stands(hovering):
    with pytest.raises(InputError, match="finite"):
        hovering.cycle.set_goal(np.array([np.nan, 0.0, 30.0]))
    np.testing.assert_allclose(hovering.fly(0.5).reference[:3], [0, 0, 30])


def test_a_stale_state_gives_no_command_and_says_so(hovering):
    now_ns = hovering.simulator.now_ns
    assert hovering.cycle.step(now_ns + 9 * PERIOD_NS) is not None
    assert hovering.cycle.step(now_ns + 11 * PERIOD_NS) is None
    status = hovering.cycle.status()
    assert status.level == "error"
    assert "stale" in status.message
    hovering.simulator.advance_to(now_ns + 12 * PERIOD_NS)
    hovering.fly(0.1)
    assert hovering.cycle.status().level == "ok"


def test_a_state_on_another_clock_is_named(hovering):
    hovering.cycle.set_state(replace(hovering.simulator.truth, stamp_ns=1_700_000_000 * 10**9))
    assert hovering.cycle.step(hovering.simulator.now_ns) is None
    assert "use_sim_time" in hovering.cycle.status().message


def test_after_an_estimator_reset_it_holds_where_the_new_estimate_is(hovering):
    hovering.cycle.set_goal(np.array([20.0, 0.0, 30.0]))
    hovering.fly(0.5)
    hovering.cycle.notice_estimator_reset()
    assert hovering.cycle.step(hovering.simulator.now_ns) is None
    moved = replace(hovering.simulator.truth, position_world_m=np.array([-7.0, 5.0, 3.0]))
    hovering.cycle.set_state(moved)
    reference = hovering.cycle.step(hovering.simulator.now_ns).reference
    np.testing.assert_allclose(reference[:6], [-7, 5, 3, 0, 0, 0])


def test_a_clock_that_jumps_back_restarts_from_the_present_position():
    loop = Loop({"reference.kind": "circle"}, ALOFT)
    loop.fly(3)
    state = replace(loop.simulator.truth, stamp_ns=PERIOD_NS)
    loop.cycle.set_state(state)
    output = loop.cycle.step(PERIOD_NS)
    np.testing.assert_allclose(output.reference[:3], state.position_world_m)
