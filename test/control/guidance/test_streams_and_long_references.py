"""What the guidance makes of trajectories that keep coming, and of very long references."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from spoiled import DEFAULT_CAPABILITY, START_M, helix, smooth_line

from fg_control.control.guidance import path, patterns
from fg_control.control.guidance.guidance import Guidance
from fg_control.control.guidance.parameters import ReferenceParameters
from fg_control.control.guidance.points import Points

SLOW = replace(DEFAULT_CAPABILITY, speed=2.0, slope=0.5)
STEP_S = 0.05
HELIX = cKDTree(helix(np.linspace(0.0, 40.0, 10_000)))


def hovering(capability=DEFAULT_CAPABILITY, **values):
    guidance = Guidance(ReferenceParameters(**values), capability)
    guidance.hold(0.0, START_M, 0.0)
    return guidance


def flown(guidance, end_s, request=lambda time_s, sample: None, start_s=0.0):
    """Samples at each step. `request` is given the time and the sample before it."""
    samples = [guidance.sample(np.array([start_s]))[0]]
    for time_s in np.arange(start_s, end_s, STEP_S):
        request(time_s, samples[-1])
        samples.append(guidance.sample(time_s + np.array([0.0, STEP_S, 1.2]))[1])
    return np.array(samples)


def test_a_clean_trajectory_is_met_on_time_to_two_millimetres():
    guidance, times_s = hovering(), np.linspace(0.0, 4.0, 41)
    guidance.follow(0.0, Points.of(times_s, smooth_line(times_s)))
    wanted_m = smooth_line(np.linspace(0.0, 4.0, 81))
    assert flown(guidance, 4.0)[:, :3] == pytest.approx(wanted_m, abs=0.002)
    assert not guidance.warnings(4.0)


def test_a_sliding_window_that_is_too_fast_is_flown_whole_and_late():
    guidance, window_s = hovering(SLOW), np.linspace(0.0, 1.0, 21)

    def slide(time_s, _):
        if time_s < 2.01:
            guidance.follow(time_s, Points.of(window_s, helix(5 * (time_s + window_s))))

    samples = flown(guidance, 4.0, slide)
    assert guidance.delay_s(4.0) > 1.0 and "slowed" in guidance.warnings(4.0)[0]
    samples = np.vstack([samples, flown(guidance, 12.0, start_s=4.0)])
    assert HELIX.query(samples[:, :3])[0].max() < 0.1
    assert np.linalg.norm(samples[:, 3:6], axis=1).max() < 2.02
    assert samples[-1, :3] == pytest.approx(helix(np.array([15.0]))[0])
    assert not guidance.warnings(12.0)


def test_a_planner_that_starts_each_plan_from_the_vehicle_gets_its_speed():
    guidance, window_s = hovering(), np.linspace(0.0, 2.0, 21)

    def replan(time_s, sample):
        guidance.follow(time_s, Points.of(window_s, sample[:3] + np.outer(window_s, [1.5, 0, 0])))

    assert flown(guidance, 4.0, replan)[-20:, 3] == pytest.approx(1.5, abs=0.05)


def test_a_trajectory_that_comes_in_parts_is_flown_without_a_stop():
    guidance, part_s = hovering(), np.linspace(0.0, 4.0, 41)

    def send(time_s, _):
        if round(time_s / STEP_S) in (0, 40):
            guidance.follow(time_s, Points.of(part_s, helix(2 * time_s + part_s)), 2 * time_s)

    samples = flown(guidance, 7.0, send)
    assert samples[60:, :3] == pytest.approx(helix(STEP_S * np.arange(60, 141)), abs=0.001)


def test_streamed_positions_are_followed_closely_and_a_jump_in_them_is_a_goal():
    guidance, far_m = hovering(), np.array([[9.0, 9.0, 5.0]])

    def send(time_s, _):
        position_m = helix(np.array([time_s])) if time_s < 4.0 else far_m
        guidance.follow(time_s, Points.of(np.zeros(1), position_m))

    samples = flown(guidance, 4.0, send)
    assert HELIX.query(samples[:, :3])[0].max() < 0.03 and guidance.delay_s(4.0) < 0.8
    flown(guidance, 4.5, send, start_s=4.0)
    assert guidance.goal[:3] == pytest.approx(far_m[0])


def test_copies_change_nothing_but_the_same_points_later_are_flown_again():
    times_s = np.linspace(0.0, 2.0, 21)
    points, once, often = Points.of(times_s, smooth_line(times_s, 1.2)), hovering(), hovering()
    once.follow(0.0, points)
    samples = flown(often, 4.0, lambda time_s, _: often.follow(time_s, points))
    assert samples == pytest.approx(flown(once, 4.0), abs=1e-4)
    often.follow(9.0, points)
    assert flown(often, 12.0, start_s=9.0)[:, 0].min() < 0.01


def test_wrapped_and_noisy_yaws_give_a_steady_turn_and_wild_ones_do_not_slow_the_path():
    random, times_s = np.random.default_rng(0), np.linspace(0.0, 8.0, 401)
    for rate_rad_s in (1.0, 5.0):
        guidance, yaws_rad = hovering(), random.normal(rate_rad_s * times_s, 0.05)
        points = Points.of(times_s, helix(times_s), yaws_rad=np.angle(np.exp(1j * yaws_rad)))
        guidance.follow(0.0, points)
        samples = flown(guidance, 6.0)
        assert np.abs(samples[:, 13]).max() < 1.45
        assert rate_rad_s > 1.44 or samples[-40:, 13] == pytest.approx(rate_rad_s, abs=0.15)
        assert samples[-1, :3] == pytest.approx(helix(np.array([6.0]))[0], abs=0.001)
        assert bool(guidance.warnings(6.0)) == (rate_rad_s > 1.44)


def test_a_lower_limit_slows_a_trajectory_that_is_under_way():
    guidance, times_s = hovering(), np.linspace(0.0, 10.0, 101)
    guidance.follow(0.0, Points.of(times_s, helix(3 * times_s)))
    flown(guidance, 4.0)
    guidance.set_parameters(ReferenceParameters(), SLOW)
    samples = flown(guidance, 7.0, start_s=4.0)
    assert np.linalg.norm(samples[25:, 3:6], axis=1).max() < 2.05
    assert HELIX.query(samples[:, :3])[0].max() < 0.3


def test_ten_thousand_waypoints_are_planned_a_few_at_a_time(monkeypatch):
    places_m = np.array([(20 * ((i + 1) // 2 % 2), 2 * (i // 2), 5) for i in range(10_000)], float)
    guidance, moves, move = hovering(), [], patterns.move
    monkeypatch.setattr(patterns, "move", lambda *given: moves.append(given) or move(*given))
    route = ReferenceParameters(kind="waypoints", waypoints_m=tuple(places_m.ravel()))
    guidance.start(0.0, START_M, np.zeros(3), 0.0)
    guidance.set_parameters(route, DEFAULT_CAPABILITY)
    counts = []
    samples = flown(guidance, 100.0, lambda *_: counts.append(len(moves)))
    assert counts[0] < 10 and np.diff(counts).max() == 1 and guidance.is_planning
    assert cKDTree(samples[:, :3]).query(places_m[:18])[0].max() < 1e-3
    assert np.linalg.norm(samples[:, 3:6], axis=1).max() == pytest.approx(3.0)


def test_the_work_for_a_trajectory_does_not_grow_with_its_points(monkeypatch):
    counts, curve_through = [], path.curve_through
    monkeypatch.setattr(path, "curve_through", lambda p: counts.append(len(p)) or curve_through(p))
    guidance, times_s = hovering(), np.arange(100_000) / 5000
    guidance.follow(0.0, Points.of(times_s, helix(times_s)))
    assert flown(guidance, 5.0)[-1, :3] == pytest.approx(helix(np.array([5.0]))[0], abs=1e-4)
    assert len(counts) <= 5 and max(counts) < 1000


def test_a_pattern_below_the_ground_is_raised_unless_the_ground_may_lie_lower():
    for depth_m, height_m in [(0.0, 4.3), (10.0, 2.0)]:
        guidance = hovering(kind="hover", max_depth_m=depth_m)
        guidance.take_off_m = 4.0
        guidance.start(0.0, START_M, np.zeros(3), 0.0)
        assert guidance.sample(np.array([9.0]))[0, 2] == pytest.approx(height_m)
        assert bool(guidance.warnings(9.0)) == (depth_m == 0.0)


def wild_points(random, near_m):
    count = random.choice([1, 1, 2, 3, 8, 200])
    gaps_s = 10 ** random.uniform(-3, 0.5) * 10 ** random.uniform(-0.9, 0.5, count)
    steps_m = random.normal(size=(count, 3)) * gaps_s[:, None] * 10 ** random.uniform(-2, 1.2)
    positions_m = (
        near_m + np.cumsum(steps_m, axis=0) + random.normal(size=3) * random.choice([0, 2])
    )
    extras = [
        random.normal(size=shape) * 10 ** random.uniform(-2, 3) if random.random() < 0.4 else None
        for shape in [(count, 3), (count, 3), count]
    ]
    return Points.of(np.cumsum(gaps_s) - gaps_s[0], positions_m, *extras)


@pytest.mark.parametrize("seed", range(6))
def test_any_run_of_wild_requests_gives_a_continuous_reference_within_the_limits(seed):
    random = np.random.default_rng(seed)
    guidance, chance = hovering(SLOW, max_speed_m_s=1.9), random.choice([0.03, 0.2, 0.9])

    def send(time_s, sample):
        if random.random() < chance / 8:
            guidance.go_to(time_s, sample[:3] + random.normal(size=3))
        elif random.random() < chance:
            start_s = time_s + random.choice([0.0, 0.0, -0.5, 0.3, 2.0])
            guidance.follow(time_s, wild_points(random, sample[:3]), start_s)

    samples = flown(guidance, 6.0, send)
    speeds_m_s = np.linalg.norm(np.diff(samples[:, :3], axis=0), axis=1) / STEP_S
    accelerations_m_s2 = np.diff(samples[:, 3:6], axis=0) / STEP_S
    assert speeds_m_s.max() < 1.1 * SLOW.speed
    assert SLOW.acceleration_load(accelerations_m_s2).max() < 1.1
    assert np.abs(np.diff(samples[:, 12])).max() < 1.1 * SLOW.yaw_rate * STEP_S
