"""Closed-loop behaviour of the controller, on a plant that shares no code with it."""

import numpy as np
import pytest
from closed_loop import ALOFT, Loop
from scipy.spatial.transform import Rotation

from fg_control.control.guidance.points import Points
from fg_control.core.codegen import kernel
from fg_control.errors import InputError
from fg_control.records import FlightPhase

HASTY = {"reference.max_speed_m_s": 50, "reference.max_acceleration_m_s2": 20}


@pytest.mark.parametrize(("speed_m_s", "tilt_rad"), [(8.0, 0.5), (3.0, 0.2)])
def test_speed_and_tilt_limits_hold_on_a_50_m_step(speed_m_s, tilt_rad):
    loop = Loop({"limits.speed_m_s": speed_m_s, "limits.tilt_rad": tilt_rad, **HASTY}, ALOFT)
    loop.fly(0.5)
    loop.cycle.set_goal(np.array([40.0, -30.0, 30.0]))
    loop.fly(50 / speed_m_s + 6)
    assert 0.9 * speed_m_s < np.linalg.norm(loop.velocities_m_s, axis=1).max() <= speed_m_s
    assert loop.tilts_rad.max() <= tilt_rad
    np.testing.assert_allclose(loop.positions_m[-1], [40, -30, 30], atol=0.02)


def test_the_limits_hold_calmly_against_a_reference_that_breaks_them():
    loop = Loop({"reference.kind": "figure_eight", "limits.speed_m_s": 3, "limits.tilt_rad": 0.35})
    loop.fly(14)
    assert np.linalg.norm(loop.velocities_m_s, axis=1).max() <= 3.0
    assert loop.tilts_rad.max() <= 0.35
    assert np.abs(np.diff(loop.commands, axis=0)).mean() < 0.05


def test_commands_stay_within_their_limits():
    limits = {"limits.body_rates_rad_s": [0.9, 0.8, 0.2], "limits.max_thrust": 0.77}
    loop = Loop(limits, ALOFT)
    upset = tuple(Rotation.from_rotvec([0.6, 0.0, 0.0]).as_quat())
    loop.simulator._motion = loop.simulator._motion._replace(orientation=upset)
    loop.fly(4)
    assert np.abs(loop.commands).max(axis=0)[[0, 3]].tolist() == [0.9, 0.77]
    assert (np.abs(loop.commands) <= [0.9, 0.8, 0.2, 0.77]).all()
    assert loop.positions_m[:, 2].min() > 29.0


@pytest.mark.parametrize("turn_rad", [(1.5, 0, 0), (0, np.pi, 0), (1, -2, 1)])
def test_it_recovers_from_any_attitude(turn_rad):
    loop = Loop({}, ALOFT)
    upset = tuple(Rotation.from_rotvec(turn_rad).as_quat())
    loop.simulator._motion = loop.simulator._motion._replace(orientation=upset)
    loop.fly(9)
    assert loop.positions_m[:, 2].min() > 22
    np.testing.assert_allclose(loop.positions_m[-1], [0, 0, 30], atol=0.05)


def test_modelling_the_delay_is_what_keeps_a_slow_rate_loop_calm():
    def roughness(mpc):
        loop = Loop(mpc, {**ALOFT, "rate_loop.delay_s": [0.15, 0.15, 0.2]})
        loop.cycle.set_goal(np.array([1.0, 0.0, 30.0]))
        loop.fly(7)
        return np.abs(loop.commands[-100:])[:, 1].max()

    assert roughness({"vehicle.rate_delay_s": [0.15, 0.15, 0.2]}) < 0.01
    assert roughness({"vehicle.rate_delay_s": [0.0] * 3, "calibration.response": False}) > 0.5


def test_a_trajectory_is_followed_and_a_goal_sets_the_heading():
    loop = Loop({}, ALOFT)
    loop.fly(0.2)
    points = Points.of(np.arange(4.0), np.array([[t * t / 4, 0.0, 30.0] for t in range(4)]))
    loop.cycle.set_trajectory(points)
    loop.fly(2)
    np.testing.assert_allclose(loop.positions_m[-1], [1, 0, 30], atol=0.05)
    loop.cycle.set_goal(np.array([0.0, 1.0, 31.0]), -3.0)
    loop.fly(8)
    np.testing.assert_allclose(loop.positions_m[-1], [0, 1, 31], atol=0.01)
    heading_rad = Rotation.from_quat(loop.states[-1].orientation_xyzw).as_euler("ZYX")[0]
    assert heading_rad == pytest.approx(-3.0, abs=0.02)


def test_weights_and_limits_change_in_flight_without_compiling(monkeypatch):
    loop = Loop({"calibration.enabled": False}, {**ALOFT, "wind.velocity_m_s": [8.0, 0.0, 0.0]})
    loop.fly(4)
    stiff_m = loop.positions_m[-1, 0]
    monkeypatch.setattr(kernel.Kernel, "__init__", None)
    loop.set({"weights.position": [40, 40, 40], "horizon.duration_s": 2, "limits.tilt_rad": 0.5})
    loop.fly(5)
    assert 2 * stiff_m < loop.positions_m[-1, 0] < 1.0


def test_it_stands_by_then_takes_off_to_an_early_goal_and_lands():
    loop = Loop()
    loop.cycle.set_phase(FlightPhase.READY)
    loop.is_connected = False
    loop.cycle.set_goal(np.array([1.0, 0.0, 1.5]))
    np.testing.assert_allclose(loop.fly(1).reference, 0.0, atol=1e-12)
    loop.cycle.set_phase(FlightPhase.TAKE_OFF)
    loop.is_connected = True
    loop.fly(5)
    np.testing.assert_allclose(loop.positions_m[-1], [1, 0, 1.5], atol=0.02)

    loop.cycle.set_phase(FlightPhase.LANDING)
    with pytest.raises(InputError, match="landing"):
        loop.cycle.set_goal(np.ones(3))
    output = loop.fly(6)
    assert loop.simulator.on_ground
    assert loop.velocities_m_s[:, 2].min() > -0.6
    assert output.command.thrust < 0.3
    assert loop.cycle.hover_thrust == pytest.approx(0.728, abs=0.01)


def test_the_baseline_flies_the_figure_eight():
    loop = Loop({"reference.kind": "figure_eight"}, controller="flatness")
    output = loop.fly(12)
    np.testing.assert_allclose(loop.positions_m[-1], output.reference[:3], atol=0.06)
