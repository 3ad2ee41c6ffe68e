"""References as users really send them, flown with config/robot.yaml on a rigid body."""

import numpy as np
import pytest
from spoiled import START_M, Case, Flight, helix, random_case, smooth_line

UTM_M = np.array([465_000.0, 5_249_000.0, 412.0])
HELIX_M = helix(np.linspace(0.0, 6.0, 601))


def assert_flown(flight, path_m, within_m):
    assert flight.path_error_m(path_m) < within_m
    assert flight.limit_shares.max() < 1.1
    values = flight.controller.status().values
    assert values["reached"] and not values["alarms"]


@pytest.mark.parametrize(
    ("count", "sending"),
    [(941, {}), (95, {"delivery": "whole", "ticks_per_message": 2, "is_stamped": False})],
)
def test_twists_left_at_zero_are_ignored_with_one_warning(count, sending):
    times_s, zeros = np.linspace(0.0, 9.4, count), np.zeros((count, 3))
    flight = Flight().follow(Case(times_s, smooth_line(times_s), zeros, zeros, **sending))
    wanted_m = smooth_line(np.linspace(0.0, 9.4, 941))[1:]
    assert np.linalg.norm(flight.positions_m[:940] - wanted_m, axis=1).max() < 0.05
    warned = np.array([bool(message) for message in flight.messages])
    assert warned[0] and np.count_nonzero(np.diff(warned)) == 1
    assert (
        flight.messages[0]
        == "the trajectory's velocities contradict its positions, and are ignored"
    )


@pytest.mark.parametrize(
    ("rate_hz", "decimals", "noise_m", "jitter_s"),
    [(25, 2, 0.0, 0.0), (100, 9, 0.004, 0.0), (50, 9, 0.0, 0.008)],
)
def test_a_rounded_noisy_or_unevenly_timed_helix_is_flown(rate_hz, decimals, noise_m, jitter_s):
    random, times_s = np.random.default_rng(0), np.linspace(0.0, 6.0, 6 * rate_hz + 1)
    positions_m = np.round(helix(times_s) + random.normal(0, noise_m, (len(times_s), 3)), decimals)
    flight = Flight().follow(Case(np.abs(random.normal(times_s, jitter_s)), positions_m))
    assert_flown(flight, HELIX_M, 0.05)
    assert not any(flight.messages)


@pytest.mark.parametrize("times_s", [[0.0, 0.5, 5.0, 6.0], [0.0, 4.0, 4.8, 8.0]])
def test_four_sharp_corners_with_uneven_times_are_kept_to(times_s):
    corners_m = START_M + np.array([[0, 0, 0], [3, 0, 0], [3, 3, 0], [0, 3, 0]])
    flight = Flight().follow(Case(np.array(times_s), corners_m))
    assert_flown(flight, corners_m, 0.3)
    assert flight.has_said("too fast for the limits, and is slowed")


def test_a_line_that_ends_at_speed_stops_at_its_last_point():
    times_s = np.linspace(0.0, 3.0, 301)
    positions_m = START_M + np.outer(times_s, [1.0, 0.0, 0.0])
    positions_m[-1] += 1e-4
    flight = Flight().follow(Case(times_s, positions_m))
    assert flight.positions_m[:, 0].max() == pytest.approx(3.0, abs=0.03)
    assert_flown(flight, positions_m, 0.03)


def test_a_goal_from_a_flat_map_keeps_the_height_and_says_so():
    flight = Flight()
    flight.controller.set_goal([1.0, 1.0, 0.0])
    flight.fly(5.0)
    assert flight.positions_m[-1] == pytest.approx([1.0, 1.0, 5.0], abs=0.1)
    assert flight.has_said("the goal is on or below the ground")
    flight.controller.set_goal([1.0, 1.0, 4.0])
    assert flight.controller.status().level == "ok"


@pytest.mark.parametrize(("heights_m", "lowest_m"), [([1, 1, -2, -2], 0.3), ([0, 0, 0, 0], 1.0)])
def test_a_trajectory_into_the_ground_is_raised(heights_m, lowest_m):
    positions_m = np.column_stack([[0, 0.5, 1, 2], np.zeros(4), heights_m]).astype(float)
    flight = Flight({"reference.take_off_height_m": 0.5}, start_m=[0.0, 0.0, 1.0])
    flight.follow(Case(np.arange(4.0), positions_m))
    assert flight.positions_m[:, 2].min() == pytest.approx(lowest_m, abs=0.08)
    assert flight.positions_m[-1, 0] == pytest.approx(2.0, abs=0.1)
    assert flight.has_said("leads into the ground")


def test_a_flight_in_utm_is_the_same_as_one_at_the_origin():
    def fly(origin_m):
        def at(*place_m):
            return (origin_m + place_m).tolist()

        wall = {"shape": "box", "position_m": at(1.5, 0, 5), "size_m": [0.2, 1.0, 9.0]}
        fence = {"shape": "box", "centre_m": at(0, 0, 0), "size_m": [9.0, 5.0]}
        fence |= {"floor_m": at(0, 0, 1)[2], "ceiling_m": at(0, 0, 7)[2]}
        flight = Flight({"obstacles.wall": wall, "geofence": fence}, origin_m=origin_m)
        flight.controller.set_goal(at(3, 0, 5))
        to_goal_m = flight.fly(12.0).positions_m
        assert flight.controller.status().values["plans"] == 1
        times_s = np.linspace(0.0, 4.0, 201)
        flight.controller.set_trajectory(times_s, at(3, 0, 5) + np.outer(times_s, [0, 1, 0]))
        return to_goal_m, flight.fly(4.0).positions_m

    (near_goal_m, near_m), (far_goal_m, far_m) = fly(np.zeros(3)), fly(UTM_M)
    assert far_goal_m[-1] == pytest.approx([3, 0, 5], abs=0.1)
    assert len(far_goal_m) == pytest.approx(len(near_goal_m), abs=30)
    assert 2.0 < far_m[:, 1].max() < 2.5
    assert far_m == pytest.approx(near_m, abs=0.05)


def test_laps_that_are_too_fast_are_slowed_and_stay_on_their_curve():
    laps = {"kind": "figure_eight", "laps": 1, "height_m": 5.0}
    flight = Flight({"reference": laps}).fly(30.0)
    angles = np.linspace(0.0, 2 * np.pi, 500)
    assert_flown(
        flight,
        np.column_stack([3 * np.sin(angles), 1.5 * np.sin(2 * angles), 5 + 0 * angles]),
        0.15,
    )
    assert flight.has_said("flown at a speed_factor of 0.68")


@pytest.mark.parametrize("seed", range(8))
def test_no_spoiled_trajectory_strays_or_passes_a_limit(seed):
    case = random_case(seed, duration_s=4.0)
    assert_flown(Flight().follow(case), case.path_m, 0.3 if case.is_gentle else 0.5)
