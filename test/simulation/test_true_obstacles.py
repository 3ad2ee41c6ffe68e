"""The simulator's obstacles, and what is reported of them."""

import itertools
import math

import numpy as np
import pytest

from fg_control.errors import InputError
from fg_control.records import Command
from fg_control.simulation.plants.obstacles import true_obstacles
from fg_control.simulation.plants.simulator import Simulator
from fg_control.simulation.scenarios.loader import load_scenario


def world(name, **changes):
    return load_scenario(name).updated(simulator=changes).simulator


def test_the_ellipse_is_flown_at_constant_speed():
    (obstacle,) = true_obstacles(world("moving_obstacle"))
    centres_m = obstacle.centres_m(np.arange(0.0, 13.0, 0.01))
    np.testing.assert_allclose(np.linalg.norm(np.diff(centres_m, axis=0), axis=1), 0.024, rtol=1e-3)
    np.testing.assert_allclose(np.hypot(*((centres_m[:, :2] - [3, 0]) / [3, 1.5]).T), 1, atol=1e-4)


@pytest.mark.parametrize("falls", [False, True])
def test_the_ball_comes_from_6_m_and_arrives_at_5_m_s(falls):
    (ball,) = true_obstacles(world("thrown_ball", **{"obstacles.ball.falls": falls}))
    target_m = np.array([0.0, 0.0, 2.0])
    ball.throw_at(target_m)
    times_s = ball.parameters.throw_time_s + np.array([-0.1, 0.0, 0.6, 1.2])
    absent, start_m, middle_m, end_m = ball.centres_m(times_s)
    assert np.isnan(absent).all()
    assert math.dist(start_m, target_m) == pytest.approx(6.0)
    assert middle_m[2] == pytest.approx(2.0 + falls * 9.80665 * 0.18)
    np.testing.assert_allclose(end_m, target_m, atol=1e-9)


def test_the_seed_places_the_field():
    first, again, other = (
        [each.parameters for each in true_obstacles(world("cluttered", seed=seed))]
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert len(first) == 20
    assert sum(abs(each.position_m[1]) < each.radius_m for each in first) >= 4
    for a, b in itertools.combinations(first, 2):
        assert math.dist(a.position_m[:2], b.position_m[:2]) >= a.radius_m + b.radius_m + 1.0


def test_a_field_that_cannot_fit_is_refused():
    cramped = {"clutter.count": 3, "clutter.end_m": [2.5, 0, 2], "clutter.width_m": 0.5}
    with pytest.raises(InputError, match="only 1 of 3 obstacles fit"):
        Simulator(world("cluttered", **cramped))


def test_sightings_are_late_and_noisy_and_motion_waits_for_the_first_command():
    simulator = Simulator(world("static_obstacle", **{"obstacles.sphere.velocity_m_s": [1, 0, 0]}))
    outputs = simulator.advance_to(10**9)
    simulator.apply(Command(0, np.zeros(3), 0.0))
    outputs += simulator.advance_to(5 * 10**9)
    seen = [(output.imu.stamp_ns, each) for output in outputs for each in output.sightings]
    assert len(seen) == pytest.approx(100, abs=2)
    assert {round((now_ns - each.stamp_ns) / 1e7) for now_ns, each in seen} == {5}
    errors_m = [s.centre_world_m - [5 + max(s.stamp_ns / 1e9 - 1, 0), 0, 2] for _, s in seen]
    assert np.sqrt(np.mean(np.square(errors_m))) == pytest.approx(0.02, rel=0.15)
