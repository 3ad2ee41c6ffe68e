"""Goals, users' trajectories and landing."""

import math

import numpy as np
import pytest
from spoiled import DEFAULT_CAPABILITY

from fg_control.control.guidance.guidance import Guidance
from fg_control.control.guidance.parameters import ReferenceParameters
from fg_control.control.guidance.points import Points
from fg_control.errors import InputError

STEP_S = 0.002


def hovering(position=(0, 0, 2), yaw=0.0, **values):
    guidance = Guidance(ReferenceParameters(**values), DEFAULT_CAPABILITY)
    guidance.hold(0.0, np.array(position, float), yaw)
    return guidance


def between(guidance, start_s, end_s):
    return guidance.sample(np.arange(round(start_s / STEP_S), round(end_s / STEP_S)) * STEP_S)


def streamed(guidance, period_s, end_s, request):
    """The reference that results when `request(time_s)` is called once in each period."""
    parts = []
    for time_s in np.arange(0, end_s, period_s):
        request(time_s)
        parts.append(between(guidance, time_s, time_s + period_s))
    return np.vstack(parts)


def assert_within_limits(samples):
    sizes = [np.linalg.norm(samples[:, at : at + 3], axis=1).max() for at in (3, 6, 9)]
    found = [*sizes, samples[:, 5].max(), -samples[:, 5].min(), np.abs(samples[:, 13]).max()]
    assert (np.array(found) <= np.array([3, 3, 24, 1.5, 1, 0.8]) + 1e-6).all(), found


def on_circle(time_s, order=0):
    angle = time_s + order * math.pi / 2
    return np.array([2 * math.cos(angle), 2 * math.sin(angle), 0 if order else 2])


def circle_points(times_s, given=1, start_s=0.0):
    rows = (np.array([on_circle(start_s + t, order) for t in times_s]) for order in range(given))
    return Points.of(times_s, *rows)


def gaps_to_circle(samples, start_s):
    wanted = [on_circle(start_s + row * STEP_S) for row in range(len(samples))]
    return np.linalg.norm(samples[:, :3] - wanted, axis=1)


def test_a_far_goal_is_reached_on_a_straight_line_at_cruising_speed(assert_smooth):
    guidance = hovering()
    guidance.go_to(0.0, np.array([30.0, 40.0, 2.0]), 2.0)
    samples = between(guidance, 0, 19)
    assert_smooth(samples, STEP_S)
    assert_within_limits(samples)
    assert np.mean(np.linalg.norm(samples[:, 3:6], axis=1) > 2.999) > 0.75
    assert np.abs(4 * samples[:, 0] - 3 * samples[:, 1]).max() < 1e-9
    assert samples[:, 0].max() <= 30 + 1e-9
    assert samples[-1] == pytest.approx([30, 40, 2, *[0] * 9, 2, 0])


@pytest.mark.parametrize("period_s", [0.02, 0.1, 0.7])
def test_wild_goals_at_any_rate_keep_the_limits(period_s, assert_smooth):
    guidance, generator = hovering(), np.random.default_rng(1)

    def request(time_s):
        guidance.go_to(time_s, generator.uniform(-30, 30, 3), generator.uniform(-9, 9))

    samples = streamed(guidance, period_s, 14, request)
    assert_smooth(samples, STEP_S)
    assert_within_limits(samples)


def test_every_move_ends_at_its_goal_from_any_motion(assert_smooth):
    generator = np.random.default_rng(2)
    for _ in range(40):
        limits = {"max_speed_m_s": generator.uniform(1, 8), "kind": "figure_eight", "laps": 0}
        guidance = hovering(max_acceleration_m_s2=generator.uniform(2.5, 5), **limits)
        guidance.start(0.0, np.array([0, 0, 2.0]), np.zeros(3), 0.0)
        time_s = generator.integers(5, 50)
        goal = generator.normal(size=3) * 10 ** generator.uniform(-3, 1)
        before = between(guidance, time_s - 0.1, time_s)
        guidance.go_to(time_s, goal, 1.0)
        after = between(guidance, time_s, guidance.trajectory.end_s + 0.1)
        assert_smooth(np.vstack([before, after]), STEP_S)
        assert after[-1, :3] == pytest.approx(goal)


@pytest.mark.parametrize("period_s", [0.02, 0.1])
def test_a_moving_goal_is_trailed_at_its_own_speed(period_s):
    guidance = hovering()
    samples = streamed(guidance, period_s, 10, lambda t: guidance.go_to(t, [1.5 * t, 0, 2], 0.0))
    assert samples[-2000:, 3] == pytest.approx(1.5, abs=0.15)
    assert 15 - samples[-1, 0] < 1.8


def test_a_repeated_goal_changes_nothing_and_yaw_turns_the_short_way():
    once, often = hovering(yaw=3.0), hovering(yaw=3.0)
    once.go_to(0.0, [5, 0, 3], -3.0)
    samples = streamed(often, 0.1, 6, lambda time_s: often.go_to(time_s, [5, 0, 3], -3.0))
    assert samples == pytest.approx(between(once, 0, 6))
    assert samples[-1, 12] == pytest.approx(math.tau - 3)


@pytest.mark.parametrize("goal", [[math.nan, 0, 0], [0, math.inf, 0], [1e8, 0, 0], [1, 2]])
def test_a_bad_goal_is_refused_and_changes_nothing(goal):
    guidance = hovering()
    with pytest.raises(InputError, match="goal"):
        guidance.go_to(1.0, goal, 0.0)
    assert guidance.sample(np.array([9.0]))[0, :3] == pytest.approx([0, 0, 2])


def test_a_lower_speed_limit_slows_a_move_that_is_under_way():
    guidance = hovering()
    guidance.go_to(0.0, [50, 0, 2], 0.0)
    guidance.set_parameters(ReferenceParameters(max_speed_m_s=1.0), DEFAULT_CAPABILITY)
    assert between(guidance, 5, 10)[[0, -1], 3] == pytest.approx([3, 1])


def test_landing_stops_first_and_descends_without_end(assert_smooth):
    guidance = hovering()
    guidance.go_to(0.0, [50, 0, 2], 0.0)
    before = between(guidance, 0, 5)
    guidance.land(5.0)
    after = between(guidance, 5, 30)
    assert_smooth(np.vstack([before, after]), STEP_S)
    assert after[:, 5].min() >= -0.5 - 1e-6
    assert after[-1, 3:6] == pytest.approx([0, 0, -0.5], abs=1e-3)
    assert after[-1, 2] < -9


@pytest.mark.parametrize("given", [1, 2, 3])
def test_a_trajectory_is_flown_as_timed_and_ends_at_its_last_point(given, assert_smooth):
    guidance = hovering(on_circle(0))
    guidance.follow(0.0, circle_points(np.arange(101) / 10, given))
    samples = between(guidance, 0, 15)
    assert_smooth(samples, STEP_S)
    assert gaps_to_circle(samples[2000:4500], 4.0).max() < 1e-4
    assert samples[3000, 6:9] == pytest.approx(on_circle(6.0, 2), abs=0.01)
    assert samples[-1, :6] == pytest.approx([*on_circle(10), 0, 0, 0])


def test_sparse_points_far_away_are_approached_and_then_flown_whole(assert_smooth):
    corners = np.array([[20.0, 0, 2], [20, 4, 2], [24, 4, 3]])
    guidance = hovering(yaw=math.tau)
    yaws = np.array([0.0, math.nan, 2.0])
    guidance.follow(0.0, Points.of(4.0 * np.arange(3), corners, yaws_rad=yaws, has_gaps=True))
    samples = between(guidance, 0, 20)
    assert_smooth(samples, STEP_S)
    assert_within_limits(samples)
    for corner in corners:
        assert np.linalg.norm(samples[:, :3] - corner, axis=1).min() < 0.01
    assert samples[-1, 12] == pytest.approx(math.tau + 2)


def test_a_trajectory_that_began_in_the_past_is_caught_up_with(assert_smooth):
    guidance = hovering((8, 0, 2))
    guidance.follow(0.0, circle_points(np.arange(200) / 10), start_s=-3.0)
    samples = between(guidance, 0, 16)
    assert samples[0, :12] == pytest.approx([8, 0, 2, *[0] * 9], abs=1e-6)
    assert_smooth(samples, STEP_S)
    assert np.linalg.norm(samples[:, 3:6], axis=1).max() < 3.01
    assert gaps_to_circle(samples, 3.0)[-500:].max() < 1e-4


def test_a_trajectory_for_later_takes_over_from_endless_laps(assert_smooth):
    guidance = hovering(kind="circle", laps=0)
    guidance.start(0.0, np.array([2, 0, 2.0]), np.zeros(3), 0.0)
    expected = between(guidance, 100, 112)
    ahead = guidance.sample(109 + np.arange(30) / 10)
    guidance.follow(100.0, Points.of(np.arange(30) / 10, ahead[:, :3]), 109.0)
    samples = between(guidance, 100, 112)
    assert_smooth(samples, STEP_S)
    assert samples[:5600, :3] == pytest.approx(expected[:5600, :3], abs=0.01)


# A single point says nothing of jerk, which leaves a gap on a curve.
@pytest.mark.parametrize(("period_s", "count", "gap_m"), [(0.1, 20, 0.001), (0.02, 1, 0.1)])
def test_a_running_planner_or_setpoint_stream_is_joined(period_s, count, gap_m):
    guidance = hovering()

    def request(time_s):
        guidance.follow(time_s, circle_points(np.arange(count) / 10, 3, time_s))

    samples = streamed(guidance, period_s, 12, request)
    assert np.linalg.norm(samples[:, 6:9], axis=1).max() < 6.0
    assert gaps_to_circle(samples, 0.0)[-1000:].max() < gap_m


def test_one_point_at_rest_is_a_goal():
    guidance = hovering(yaw=1.0)
    guidance.follow(0.0, Points.of(np.zeros(1), np.array([[10.0, 0, 2]])), start_s=-0.1)
    samples = between(guidance, 0, 8)
    assert_within_limits(samples)
    assert samples[-1] == pytest.approx([10, 0, 2, *[0] * 9, 1, 0])


STILL = np.zeros((2, 3))


def second(value):
    return np.array([[0.0] * 3, [value] * 3])


@pytest.mark.parametrize(
    ("times_s", "columns", "start_s", "cause"),
    [
        ([1, 1], [STILL], 0, "point 1 has a time that is not at least"),
        ([1, 0.5], [STILL], 0, "point 1 has a time that is not at least"),
        ([1, math.nan], [STILL], 0, "point 1 has a time outside"),
        ([1, 2], [second(math.nan)], 0, "point 1 has a position that is not finite"),
        ([1, 2], [second(1e8)], 0, "point 1 has a position beyond"),
        ([1, 2], [STILL, second(math.inf)], 0, "velocity that is not finite"),
        ([1, 2], [STILL, None, None, second(math.nan)[:, 0]], 0, "yaw that is not finite"),
        ([1, 1.001], [second(1)], 0, "takes over 100 m/s"),
        ([1, 2], [STILL], 1.8e9, "same clock"),
        ([1, 2], [STILL], -60, "ended 58.0 s ago"),
        ([], [STILL[:0]], 0, "needs 1 to"),
        (range(100_001), [STILL], 0, "needs 1 to 100000 points, not 100001"),
    ],
)
def test_a_bad_trajectory_is_refused_and_changes_nothing(times_s, columns, start_s, cause):
    guidance = hovering()
    with pytest.raises(InputError, match=cause):
        guidance.follow(0.0, Points.of(np.array(times_s, float), *columns), start_s)
    assert guidance.sample(np.array([9.0]))[0, :3] == pytest.approx([0, 0, 2])
