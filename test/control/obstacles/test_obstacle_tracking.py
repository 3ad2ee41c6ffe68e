"""Velocities from sightings, and the comings and goings of obstacles."""

import math

import numpy as np
import pytest

from fg_control.control.obstacles.forecast import TRACK, expected, feared
from fg_control.control.obstacles.shapes import sphere
from fg_control.control.obstacles.tracker import MOST_TRACKED, OBSTACLE, ObstacleTracker
from fg_control.errors import InputError
from fg_control.parameters.shapes import ShapeParameters


def watch(path, duration_s, rate_hz=20.0, tracker=None):
    """The track after each noisy sighting."""
    tracker, noise = tracker or ObstacleTracker(), np.random.default_rng(0)
    tracks = []
    for time_s in np.arange(0.0, duration_s + 1e-9, 1 / rate_hz):
        seen = sphere(path(time_s) + noise.normal(0.0, 0.02, 3), 0.3)
        tracker.sight("it", seen, time_s, math.inf)
        tracks.append(TRACK.unflatten(tracker.tracks(time_s)[0]))
    return tracks


def test_noise_does_not_move_a_still_obstacle():
    tracks = watch(lambda _: np.ones(3), 20.0)
    assert max(np.linalg.norm(track.obstacle.velocity_world_m_s) for track in tracks) < 0.05
    later = feared(tracks[-1], 21.0)
    assert np.linalg.norm(later.centre_world_m - 1) < 0.02
    assert later.radius_m < 0.31


@pytest.mark.parametrize("rate_hz", [1.0, 10.0, 100.0])
def test_a_steady_velocity_is_found(rate_hz):
    velocity_m_s = np.array([5.0, -1.0, 0.5])
    track = watch(lambda t: t * velocity_m_s, 4.0, rate_hz)[-1]
    np.testing.assert_allclose(expected(track, 5.0).centre_world_m, 5 * velocity_m_s, atol=0.2)


def test_a_fall_is_foreseen():
    def lob(time_s):
        return np.array([5.0 * time_s, 0.0, 6.0 * time_s - 4.9 * time_s**2])

    assert np.linalg.norm(expected(watch(lob, 0.7)[-1], 1.1).centre_world_m - lob(1.1)) < 0.35


def test_an_obstacle_that_sets_off_is_followed_within_half_a_second():
    track = watch(lambda t: np.array([2.0 * max(t - 5.0, 0.0), 0.0, 0.0]), 5.5)[-1]
    np.testing.assert_allclose(track.obstacle.velocity_world_m_s, [2.0, 0.0, 0.0], atol=0.7)


def test_a_jump_is_a_new_place_and_no_motion():
    tracks = watch(lambda t: np.array([3.0 * (t > 2.01), 0.0, 0.0]), 2.5)
    assert max(np.linalg.norm(track.obstacle.velocity_world_m_s) for track in tracks) < 0.05
    assert tracks[-1].obstacle.centre_world_m[0] == pytest.approx(3.0, abs=0.03)


def test_repeated_and_overtaken_sightings_change_nothing_and_silence_stops_it():
    tracker = ObstacleTracker()
    for time_s in (0.0, 0.1, 0.2, 0.3, 0.3, 0.25):
        tracker.remove("it")
        tracker.sight("it", sphere([2 * time_s, 0, 0], 0.3), time_s, 9.0)
    moving = OBSTACLE.unflatten(tracker.table(0.4)[0])
    assert moving.after(0.4).centre_world_m[0] == pytest.approx(0.8, abs=0.03)
    halted = OBSTACLE.unflatten(tracker.table(5.0)[0])
    assert halted.after(5.0).centre_world_m[0] == pytest.approx(0.6, abs=0.03)
    assert len(tracker.table(9.0)) == 0
    assert tracker.keys() == []


def test_obstacles_from_parameters_move_from_the_start():
    tracker = ObstacleTracker()
    tracker.configure({"a": ShapeParameters(position_m=(1, 0, 0), velocity_m_s=(0, 2, 0))}, 10.0)
    obstacle = feared(TRACK.unflatten(tracker.tracks(11.0)[0]), 11.5)
    np.testing.assert_allclose(obstacle.centre_world_m, [1.0, 3.0, 0.0])
    assert obstacle.radius_m == 0.5


def test_a_full_tracker_says_so_and_reuses_what_is_freed():
    tracker = ObstacleTracker()
    for key in range(MOST_TRACKED):
        tracker.sight(key, sphere([key, 0, 0], 0.1), 0.0, math.inf)
    with pytest.raises(InputError, match="one more than"):
        tracker.sight("new", sphere([5.2, 0, 0], 0.1), 0.1, math.inf)
    tracker.remove(5)
    tracker.sight("new", sphere([5.2, 0, 0], 0.1), 0.1, math.inf)
    assert tracker.table(0.1)[5, :6].tolist() == pytest.approx([5.2, 0, 0, 0, 0, 0])


@pytest.mark.parametrize("bad", [sphere([math.nan, 0, 0], 1.0), sphere([0, 0, 0], -1.0)])
def test_a_bad_sighting_leaves_the_obstacle_as_it_was(bad):
    tracker = ObstacleTracker()
    tracker.sight("it", sphere([1, 2, 3], 0.5), 0.0, math.inf)
    with pytest.raises(InputError):
        tracker.sight("it", bad, 0.1, math.inf)
    assert tracker.table(0.1)[0, :3].tolist() == [1, 2, 3]
