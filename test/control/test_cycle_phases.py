"""Take-offs, landings and restarts, on ground of any height and in any order."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import ALOFT, PERIOD_NS, Loop

from fg_control.control.guidance.points import Points
from fg_control.control.obstacles.shapes import box, sphere
from fg_control.records import FlightPhase


def taking_off(mpc, ground_m=0.0):
    loop = Loop(mpc, ground_m=ground_m)
    loop.cycle.set_phase(FlightPhase.TAKE_OFF)
    return loop


def tilt_near_the_ground_rad(loop):
    return loop.tilts_rad[loop.positions_m[:, 2] < 0.05].max()


def test_the_fence_holds_in_level_flight_from_a_low_start_in_the_air():
    fence = {"geofence.shape": "box", "geofence.size_m": [4.0, 4.0]}
    loop = Loop(fence, {"initial_position_m": [0.0, 0.0, 0.8]})
    loop.cycle.set_goal(np.array([6.0, 0.0, 0.8]))
    loop.fly(3)
    assert 1.6 < loop.positions_m[:, 0].max() < 2.0
    assert loop.cycle.status().values["calibrated_s"] > 0.5


@pytest.mark.parametrize(("hover_thrust", "climb_m_s"), [(0.6, 1.0), (0.5, 1.5)])
def test_the_climb_limit_does_not_keep_a_weak_vehicle_on_the_ground(hover_thrust, climb_m_s):
    loop = taking_off({"vehicle.hover_thrust": hover_thrust, "limits.climb_m_s": climb_m_s})
    loop.fly(4)
    assert loop.positions_m[-1, 2] == pytest.approx(1.0, abs=0.05)
    assert loop.velocities_m_s[:, 2].max() < 1.05 * climb_m_s


@pytest.mark.parametrize("ground_m", [-20.0, 1.5, 5.0])
def test_a_pattern_begins_with_a_short_straight_climb_from_ground_of_any_height(ground_m):
    loop = taking_off({"reference.kind": "circle", "reference.circle_radius_m": 30}, ground_m)
    loop.fly(2.6)
    assert tilt_near_the_ground_rad(loop) < 0.01
    assert loop.positions_m[:, 2].max() > 0.45
    assert loop.positions_m[-1, 0] > 0.05


def test_an_early_goal_does_not_drag_the_vehicle_along_the_ground():
    loop = taking_off({"vehicle.hover_thrust": 0.6})
    loop.cycle.set_goal(np.array([20.0, 0.0, 1.0]))
    loop.fly(2.5)
    assert tilt_near_the_ground_rad(loop) < 0.01
    assert loop.positions_m[-1, 0] > 1.0


def test_beside_an_obstacle_it_lifts_off_before_it_backs_away():
    post = {"obstacles.post.shape": "cylinder", "obstacles.post.position_m": [0.8, 0.0, 0.0]}
    loop = taking_off(post | {"reference.kind": "hover", "vehicle.hover_thrust": 0.6})
    loop.fly(3)
    assert tilt_near_the_ground_rad(loop) < 0.05
    assert loop.positions_m[-1, 0] < -0.05


def test_an_estimator_reset_on_the_ground_is_no_lift_off():
    loop = taking_off({})
    loop.is_connected = False
    loop.fly(0.2)
    loop.cycle.notice_estimator_reset()
    loop.ground_m = 3.0
    loop.fly(0.5)
    assert loop.cycle.status().values["calibrated_s"] == 0.0


def test_a_landing_that_was_held_up_goes_on_at_the_landing_speed():
    loop = Loop({}, {"initial_position_m": [0.0, 0.0, 2.5]})
    loop.cycle.set_obstacle("van", box([0.0, 0.0, 1.0], [4.0, 4.0, 2.0]), 0)
    loop.cycle.set_phase(FlightPhase.LANDING)
    loop.fly(6)
    loop.cycle.remove_obstacle("van")
    output = loop.fly(5.5)
    heights_m = loop.positions_m[:, 2]
    assert loop.velocities_m_s[heights_m < 1.0, 2].min() > -0.6
    assert loop.simulator.on_ground
    assert output.command.thrust < 0.3


def test_a_hand_back_that_no_cycle_saw_still_ends_the_flight():
    loop = Loop({}, ALOFT)
    loop.cycle.set_goal(np.array([20.0, 0.0, 30.0]))
    loop.fly(0.2)
    loop.cycle.set_phase(FlightPhase.HANDED_BACK)
    loop.cycle.set_phase(FlightPhase.FLYING)
    later_ns = loop.simulator.now_ns + 3000 * PERIOD_NS
    state = replace(loop.simulator.truth, stamp_ns=later_ns)
    loop.cycle.set_state(state)
    np.testing.assert_allclose(loop.cycle.step(later_ns).reference[:3], state.position_world_m)


def test_a_trajectory_that_ran_out_while_waiting_is_reported():
    loop = Loop({}, ALOFT)
    loop.cycle.set_phase(FlightPhase.READY)
    loop.fly(0.1)
    points = Points.of(np.array([0.0, 0.1]), np.array([[0.0, 0.0, 30.0], [0.1, 0.0, 30.0]]))
    loop.cycle.set_trajectory(points, loop.simulator.now_ns)
    loop.fly(1.2)
    loop.cycle.set_phase(FlightPhase.FLYING)
    loop.fly(0.1)
    assert "ended" in loop.cycle.status().message


def test_an_obstacle_that_swallows_the_vehicle_is_left_calmly():
    loop = Loop({"reference.kind": "hover"})
    loop.fly(2.5)
    loop.cycle.set_obstacle("cloud", sphere([3.0, 0.0, 4.0], 20.0), loop.simulator.now_ns)
    loop.fly(3)
    assert loop.positions_m[250:, 2].min() > 0.1
    assert np.linalg.norm(loop.velocities_m_s, axis=1).max() < 4.0
    assert loop.positions_m[-1, 0] < -0.5
    assert loop.cycle.status().message.startswith("no safe plan")


def test_a_new_delay_keeps_what_was_learned_and_a_new_hover_thrust_does_not():
    loop = Loop({"vehicle.hover_thrust": 0.6}, ALOFT)
    loop.fly(1.5)
    loop.set({"vehicle.rate_delay_s": [0.04, 0.04, 0.135]})
    assert loop.cycle.hover_thrust == pytest.approx(0.728, abs=0.01)
    loop.set({"vehicle.hover_thrust": 0.7})
    assert loop.cycle.hover_thrust == pytest.approx(0.7)


def test_a_lower_jerk_limit_waits_for_the_move_under_way():
    loop = Loop({}, ALOFT)
    loop.cycle.set_goal(np.array([1.0, 0.0, 30.0]))
    loop.fly(0.2)
    loop.set({"reference.max_jerk_m_s3": 0.5})
    loop.fly(2.5)
    assert loop.positions_m[:, 0].max() == pytest.approx(1.0, abs=0.05)
    loop.cycle.set_goal(np.array([0.0, 0.0, 30.0]))
    assert 0 < np.abs(loop.fly(0.3).reference[9:12]).max() <= 0.5


def test_a_new_limit_does_not_repeat_a_finished_pattern():
    line = {"reference.line_start_m": [0, 0, 30], "reference.line_end_m": [0.3, 0, 30]}
    loop = Loop(line | {"reference.kind": "line"}, ALOFT)
    loop.fly(3)
    loop.set({"limits.speed_m_s": 2.0})
    assert loop.fly(0.7).reference[0] == pytest.approx(0.3)
    loop.set({"reference.line_end_m": [1.0, 0, 30]})
    assert loop.fly(0.7).reference[0] < 0.29
