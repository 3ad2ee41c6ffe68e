"""A user's own factor as the only source and beside others, through the public interface."""

import runpy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from synthetic_flight import Flight, changed, ns, rms, seconds, without

import fg_control as fg

ALONE = {"sources.odometry.enabled": False}
BEACONS_M = np.array([[-6.0, -7, 0], [7, -6, 5], [6, 5, 0], [-5, 6, 5], [0, 8, 1], [8, 0, 4]])
LEVEL_BEACONS_M = BEACONS_M[:4] * [1, 1, 0]


def range_error(state, beacon_m, range_m):
    return np.linalg.norm(state.position_world_m - beacon_m) - range_m


def sighting_error(state, landmark_m, seen_m):
    return state.rotation.inverse() @ (landmark_m - state.position_world_m) - seen_m


def ranges(flight, beacons_m=BEACONS_M[:4], rate_hz=40, at_once=False, late_s=0.0, shift_m=0.0):
    events = []
    for index, time_s in enumerate(np.arange(0.003, flight.duration_s, 1 / rate_hz)):
        for beacon_m in beacons_m if at_once else [beacons_m[index % len(beacons_m)]]:
            true_m = np.linalg.norm(flight.position([time_s])[0] - beacon_m)
            data = ns(time_s), beacon_m + shift_m, flight.random.normal(true_m, 0.05)
            events.append((time_s + late_s, "range", data))
    return events


class Session:
    def __init__(self, flight, params=ALONE, with_ranges=True):
        self.flight, self.estimator, self.states, self.levels = flight, fg.Estimator(params), [], []
        if with_ranges:
            self.estimator.add_factor("range", range_error, np.zeros(3), 0.0, noise=0.05)

    def play(self, *streams, start_s=0.0, end_s=np.inf):
        events = [event for stream in streams for event in stream if start_s <= event[0] < end_s]
        for _, source, sample in sorted(events, key=lambda event: event[0]):
            if isinstance(sample, tuple):
                self.estimator.add_data(source, *sample)
            elif source:
                self.estimator.add_measurement(source, sample)
            elif (state := self.estimator.add_imu(sample)) and state.stamp_ns % 10**8 == 0:
                self.states.append(state)
                self.levels.append(self.estimator.status().level)
        return self.estimator.status()

    def errors(self, start_s=0.0, shift_m=0.0):
        """Of position and attitude, wherever the status was ok."""
        pairs = zip(self.states, self.levels, strict=True)
        states = [s for s, level in pairs if level == "ok" and s.stamp_ns >= ns(start_s)]
        assert states, self.estimator.status()
        times = np.array([seconds(state.stamp_ns) for state in states])
        turns = Rotation.from_quat([state.orientation_xyzw for state in states])
        misses = [state.position_world_m - shift_m for state in states] - self.flight.position(
            times
        )
        return rms(misses), (turns * self.flight.orientation(times).inv()).magnitude().max()


@pytest.mark.parametrize(
    ("heading", "polling", "shift_m"),
    [
        (3.0, {}, 0.0),
        (-1.5, {"beacons_m": BEACONS_M, "at_once": True, "rate_hz": 10}, [4e3, -2e3, 300.0]),
        (1.0, {"rate_hz": 10, "late_s": 0.1}, 0.0),
    ],
)
def test_ranges_alone_give_position_and_heading(heading, polling, shift_m):
    flight = Flight(10, attitude=(0.0, 0.0, heading))
    session = Session(flight)
    status = session.play(flight.imu(), ranges(flight, shift_m=shift_m, **polling))
    assert status.level == "ok" and "range.thinned" not in status.values
    assert session.levels[0] == "error" or polling
    assert np.less(session.errors(shift_m=shift_m), (0.2, 0.3)).all()


def test_at_rest_the_heading_stays_unknown_though_the_default_source_is_left_on():
    flight = Flight(11, pace=0.0, attitude=(0.0, 0.0, 2.0))
    session = Session(flight, None)
    status = session.play(flight.imu(), ranges(flight))
    assert set(session.levels) == {"error"} and "heading is unknown" in status.message
    assert session.states[0].stamp_ns < ns(1.5)
    assert session.states[-1].position_world_m == pytest.approx([1, -2, 2], abs=0.15)


def test_a_heading_that_drifts_at_rest_does_not_stay_ok():
    flight = Flight(20, pace=0.0)
    flight.gyroscope_bias[2] = 0.015
    session = Session(flight)
    session.estimator.set_pose([1, -2, 2], [0, 0, 0, 1], np.eye(6) / 100)
    status = session.play(flight.imu(20), ranges(flight, rate_hz=10))
    assert session.levels[100] == "ok" and "heading is unknown" in status.message


@pytest.mark.parametrize(
    ("beacons_m", "word"), [(LEVEL_BEACONS_M, "ambiguous"), (BEACONS_M[:2], "undetermined")]
)
def test_too_few_beacons_give_no_state(beacons_m, word):
    flight = Flight(2.5, pace=0.0)
    session = Session(flight)
    status = session.play(flight.imu(), ranges(flight, beacons_m))
    assert not session.states and status.level == "error" and f"is {word}" in status.message


def test_a_set_pose_settles_the_mirror_image():
    flight = Flight(3)
    session = Session(flight)
    session.estimator.set_pose([1, -2, 2], [0, 0, 0, 1], np.eye(6) / 100)
    assert session.play(flight.imu(), ranges(flight, LEVEL_BEACONS_M)).level == "ok"
    assert session.errors(1)[0] < 0.15


@pytest.mark.parametrize("left", [0, 2])
def test_it_is_lost_with_too_few_beacons_and_recovers(left):
    flight = Flight(19)
    few = [e for e in ranges(flight, BEACONS_M[:2]) if left and 6 <= e[0] < 11]
    session, streams = Session(flight), (flight.imu(), without(ranges(flight), 6, 11), few)
    assert session.play(*streams, end_s=6).level == "ok"
    assert session.play(*streams, start_s=6, end_s=8.5).values["mode"] == "coasting"
    status = session.play(*streams, start_s=8.5, end_s=10.5)
    assert status.level == "error" and status.message.startswith("lost")
    assert session.play(*streams, start_s=10.5).level == "ok"
    assert np.less(session.errors(11), (0.15, 0.3)).all()


def test_a_faulty_beacon_is_gated_and_a_new_origin_is_followed():
    flight = Flight(14)
    good = ranges(flight, BEACONS_M)
    stream = changed(good, lambda d: (*d[:2], d[2] + 2.0 * (d[1][0] == 7)), 6, 8)
    stream = changed(stream, lambda d: (d[0], d[1] + 5.0, d[2]), 9)
    session, imu = Session(flight), flight.imu()
    status = session.play(imu, stream, end_s=9)
    assert status.values["range.gated"] in (13, 14) and session.errors()[0] < 0.12
    status = session.play(imu, stream, start_s=9)
    assert status.values["range.recoveries"] == 1 and status.level != "error"
    assert session.states[-1].position_world_m - 5 == pytest.approx(
        flight.position([13.9])[0], abs=0.2
    )


@pytest.mark.parametrize("kind", ["absolute", "relative", "twist"])
def test_ranges_beside_odometry(kind):
    flight = Flight(8, attitude=(0.0, 0.0, 2.5))
    session = Session(flight, {"sources.odometry.relative": kind == "relative"})
    odometry = flight.twists() if kind == "twist" else flight.poses()
    status = session.play(flight.imu(), odometry, ranges(flight))
    assert status.values["range.fused"] > 150 and status.level == "ok"
    assert np.less(session.errors(), (0.1, 0.2)).all()


def test_sightings_give_the_heading_at_rest_with_a_mounted_imu():
    flight, mounting = (
        Flight(3, pace=0.0, attitude=(0.1, 0.0, -2.8)),
        ((0.3, 0.0, 0.2), (0, 0, 1.0)),
    )
    keys = {"position_m": mounting[0], "roll_pitch_yaw_rad": mounting[1]}
    session = Session(flight, [ALONE, {"imu": {"mounting": keys}}], with_ranges=False)
    noise = fg.Noise.from_covariance(0.002 * np.eye(3) + 0.0005)
    session.estimator.add_factor("seen", sighting_error, [0, 0, 0], [0, 0, 0], noise=noise)
    into_body, stream = flight.orientation([0.0])[0].inv(), []
    for time_s, _, (stamp_ns, landmark_m, _) in ranges(flight):
        seen_m = flight.random.normal(into_body.apply(landmark_m - [1, -2, 2]), 0.05)
        stream.append((time_s, "seen", (stamp_ns, landmark_m, seen_m)))
    assert session.play(flight.imu(mounting=mounting), stream).level == "ok"
    assert np.less(session.errors(), (0.08, 0.05)).all()


@pytest.mark.parametrize(
    ("function", "truth", "level", "words"),
    [
        (
            lambda state, height_m: state.position_world_m[2] - height_m,
            lambda flight, t: flight.position(t)[0, 2],
            "error",
            "position is undetermined",
        ),
        (
            lambda state, speed: state.rotation.inverse() @ state.velocity_world_m_s - speed,
            lambda flight, t: flight.orientation(t).inv().apply(flight.velocity(t))[0],
            "warn",
            "dead-reckoned",
        ),
    ],
)
def test_a_factor_that_gives_no_position_is_never_ok(function, truth, level, words):
    flight = Flight(2.5)
    session = Session(flight, with_ranges=False)
    stream = [(t, "own", (ns(t), truth(flight, np.array([t])))) for t in np.arange(0, 2.5, 0.05)]
    session.estimator.add_factor("own", function, stream[0][2][1], noise=0.05)
    status = session.play(flight.imu(), stream)
    assert status.level == level and words in status.message and "ok" not in session.levels


def test_bad_data_are_counted_and_a_caller_s_mistakes_are_named():
    flight = Flight(1)
    session, stream = Session(flight, None), ranges(flight)
    estimator = session.estimator
    for call, words in [
        (lambda: estimator.add_factor("range", range_error), "is taken"),
        (lambda: estimator.add_factor("odometry", range_error), "is taken"),
        (lambda: estimator.add_factor("a", range_error, 1.0), "cannot trace range_error"),
        (lambda: estimator.add_factor("a", lambda _, x: x, 1.0), "does not depend on the state"),
        (lambda: estimator.add_factor("a", range_error, [0, 0, 0], 1, noise=[1, 1]), "its noise"),
        (lambda: estimator.add_data("rang", 0), "no factor 'rang'"),
        (lambda: estimator.add_data("range", 0.5, np.zeros(3), 1.0), "whole nanoseconds"),
        (lambda: estimator.add_data("range", 0, np.zeros(2), 1.0), "must be like"),
        (lambda: estimator.add_data("range", 0, np.zeros(3)), "takes 2 pieces"),
        (lambda: estimator.add_imu((0, [0, 0, 0], [0, 0, 9.8])), "takes an ImuSample"),
        (lambda: estimator.add_measurement("odometry", fg.GnssFix(0, 1, 2, 3)), "OdometrySample"),
        (lambda: estimator.add_measurement([], fg.OdometrySample(0)), "no source"),
        (lambda: fg.Estimator(ALONE).add_imu(flight.imu()[0][2]), "none is enabled"),
    ]:
        with pytest.raises(fg.InputError, match=words):
            call()
    bad = [stream[20], (0.6, "range", (ns(0.6), np.zeros(3), np.nan))]
    values = session.play(flight.imu(), stream, bad).values
    assert values["range.duplicate"] == values["range.invalid"] == 1
    with pytest.raises(fg.InputError, match="before the first sample"):
        estimator.add_factor("late", range_error, np.zeros(3), 0.0)


def test_the_interface_is_small_and_a_state_never_changes():
    flight = Flight(1)
    session = Session(flight, "sim", with_ranges=False)
    names = "add_data add_factor add_imu add_measurement reset reset_count set_pose status"
    assert [name for name in dir(session.estimator) if name[0] != "_"] == names.split()
    streams = flight.imu(), flight.poses()
    session.play(*streams, end_s=0.5)
    before = repr(session.states)
    count = len(session.states)
    session.play(*streams, start_s=0.5)
    assert count and repr(session.states[:count]) == before


def test_the_example(checkout, capsys):
    path = checkout / "examples" / "beacon_ranges.py"
    runpy.run_path(str(path), run_name="__main__")
    level, *_, error_m, _ = capsys.readouterr().out.split()
    assert level == "ok:" and float(error_m) < 0.08 and len(path.read_text().splitlines()) < 30
