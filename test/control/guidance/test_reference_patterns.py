"""The shipped references, with their take-off, entry and exit."""

import math
from dataclasses import replace

import numpy as np
import pytest
from spoiled import DEFAULT_CAPABILITY

from fg_control.control.guidance.guidance import Guidance
from fg_control.control.guidance.parameters import KINDS, ReferenceParameters
from fg_control.errors import InputError

STEP_S = 0.002
ROOMY = replace(DEFAULT_CAPABILITY, most_thrust=25.0)


def started(position=(0, 0, 0), velocity=(0, 0, 0), time_s=0.0, **values):
    guidance = Guidance(ReferenceParameters(**values), ROOMY)
    guidance.start(time_s, np.array(position, float), np.array(velocity, float), 0.7)
    return guidance


def size(samples, first):
    return np.linalg.norm(samples[:, first : first + 3], axis=1).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("position", "velocity"), [((0, 0, 0), (0, 0, 0)), ((5, -3, 4), (1, 2, -0.5))]
)
def test_every_pattern_is_smooth_from_the_start_to_rest(kind, position, velocity, assert_smooth):
    guidance = started(position, velocity, kind=kind)
    samples = guidance.sample(np.arange(0, guidance.trajectory.end_s + 1, STEP_S))
    assert samples[0] == pytest.approx([*position, *velocity, *[0] * 6, 0.7, 0])
    assert_smooth(samples, STEP_S)
    assert not samples[-1, 3:12].any()
    assert (guidance.sample(np.array([1e6])) == samples[-1]).all()
    assert samples[:, 2].min() >= 0.0
    if kind != "figure_eight":
        assert size(samples, 3) <= 3 + 1e-9
        assert size(samples, 6) <= 3 + 1e-9


@pytest.mark.parametrize("factor", [0.5, 1.0, 1.4])
@pytest.mark.parametrize("laps", [3, 0])
def test_figure_eight_is_the_stated_curve(factor, laps):
    guidance = started(kind="figure_eight", speed_factor=factor, laps=laps)
    start_s, end_s = guidance.pattern_interval_s
    assert end_s - start_s == pytest.approx(laps * math.tau / factor or math.inf)
    elapsed_s = np.linspace(0, min(end_s - start_s, 5000), 999)
    samples = guidance.sample(start_s + elapsed_s)
    t = math.atan2(samples[0, 0], samples[0, 3] / factor) + factor * elapsed_s
    for order in range(4):
        x = 3 * factor**order * np.sin(t + order * math.pi / 2)
        y = 1.5 * (2 * factor) ** order * np.sin(2 * t + order * math.pi / 2)
        expected = np.column_stack([x, y, np.full_like(t, 0 if order else 2)])
        assert samples[:, 3 * order : 3 * order + 3] == pytest.approx(expected, abs=1e-4)


def test_entry_and_exit_of_the_figure_eight_ask_no_more_than_its_laps():
    samples = started(kind="figure_eight").sample(np.arange(0, 30, 0.01))
    assert size(samples, 3) <= math.sqrt(18) + 1e-6
    assert size(samples, 6) <= 6.376
    assert np.abs(samples[:, :2]).max(axis=0) == pytest.approx([3, 1.5], abs=1e-3)
    assert samples[-1, :3] == pytest.approx([0, 0, 2])


def test_circle_keeps_its_centre_and_radius():
    guidance = started(kind="circle", centre_m=(1.0, -2.0), circle_radius_m=1.5, height_m=3.0)
    samples = guidance.sample(np.linspace(*guidance.pattern_interval_s, 200))
    assert np.linalg.norm(samples[:, :3] - [1, -2, 3], axis=1) == pytest.approx(1.5)
    assert np.linalg.norm(samples[:, 3:6], axis=1) == pytest.approx(1.5)


def test_waypoints_are_visited_in_order_with_their_headings():
    stops = np.array([[0, 0, 2, 3.0], [3, 0, 2, -3.0], [3, 3, 1, 0.0]])
    guidance = started(
        kind="waypoints",
        waypoints_m=tuple(stops[:, :3].ravel()),
        waypoint_yaws_rad=tuple(stops[:, 3]),
        waypoint_pause_s=1.0,
    )
    samples = guidance.sample(np.arange(*guidance.pattern_interval_s, 0.01))
    visits = [np.flatnonzero(np.abs(samples[:, :3] - at[:3]).max(1) < 1e-9) for at in stops]
    assert all(len(rows) >= 99 for rows in visits)
    assert visits[0][-1] < visits[1][0] < visits[2][0]
    # From 3 to -3 rad the short way leads on through π.
    assert samples[visits[0][0], 12] == pytest.approx(3.0)
    assert samples[:, 12].min() == pytest.approx(3.0)
    assert samples[-1, 12] == pytest.approx(math.tau)


def test_take_off_is_vertical_and_a_start_in_the_air_has_none():
    samples = started((4, 4, 0), kind="line").sample(np.arange(0, 10, 0.01))
    low = samples[samples[:, 2] < 0.999]
    assert np.abs(low[:, :2] - 4).max() < 1e-9
    heights = started((4, 4, 2), kind="line").sample(np.arange(0, 20, 0.01))[:, 2]
    assert heights == pytest.approx(2.0)


def test_the_default_holds_where_the_flight_started():
    guidance = started((1, 2, 3))
    assert guidance.pattern_interval_s is None
    assert guidance.sample(np.array([0.5, 50.0]))[:, :3] == pytest.approx(
        np.tile([1, 2, 3], (2, 1))
    )


def test_a_wall_clock_gives_the_same_reference():
    times_s = np.arange(0, 40, 0.125)
    late = started(time_s=1.8e9, kind="figure_eight", laps=0).sample(1.8e9 + times_s)
    assert late == pytest.approx(started(kind="figure_eight", laps=0).sample(times_s), abs=1e-3)


def test_a_new_kind_in_flight_is_entered_smoothly(assert_smooth):
    guidance = started(kind="figure_eight", laps=0)
    before = guidance.sample(np.arange(10_000, 15_000) * STEP_S)
    guidance.set_parameters(replace(ReferenceParameters(), kind="circle"), ROOMY)
    after = guidance.sample(np.arange(15_000, 25_000) * STEP_S)
    assert_smooth(np.vstack([before, after]), STEP_S)
    assert np.hypot(*after[-1, :2]) == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"waypoints_m": (1.0, 2.0)}, "has 2 numbers"),
        ({"waypoints_m": (), "kind": "waypoints"}, "has 0 numbers"),
        ({"waypoint_yaws_rad": (1.0,)}, "1 headings for the 5 waypoints"),
    ],
)
def test_bad_waypoints_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        ReferenceParameters(**values)
