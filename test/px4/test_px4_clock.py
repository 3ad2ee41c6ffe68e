"""PX4's stamps against a clock that is known to the test."""

import numpy as np
import pytest

from fg_control.px4.clock import ClockMap, Timeline

PERIOD_NS = 4_000_000
PX4_NS = np.arange(1, 5001) * PERIOD_NS
EPOCH_NS = 1_700_000_000 * 10**9


def delays_ns(seed=0):
    return (500_000 + np.random.default_rng(seed).exponential(2e6, len(PX4_NS))).astype(int)


def mapped(px4_ns, arrivals_ns):
    timeline, clock_map = Timeline(), ClockMap()
    stamps_ns = []
    for stamp_ns, arrival_ns in zip(px4_ns, np.maximum.accumulate(arrivals_ns), strict=True):
        assert timeline.advance(int(stamp_ns), int(arrival_ns))
        stamps_ns.append(clock_map.to_ros(timeline.now_ns, int(arrival_ns)))
    assert (np.diff(stamps_ns) > 0).all()
    return np.array(stamps_ns), clock_map


@pytest.mark.parametrize("rate", [1.0, 1.0001, 0.96, 0.5, 2.0])
def test_drift_is_followed_and_jitter_is_not(rate):
    true_ns = EPOCH_NS + (PX4_NS / rate).astype(int)
    stamps_ns, clock_map = mapped(PX4_NS, true_ns + delays_ns())
    assert np.abs(stamps_ns - true_ns)[2500:].max() < 1_500_000
    assert np.abs(np.diff(stamps_ns)[2500:] * rate / PERIOD_NS - 1).max() < 0.01
    assert clock_map.rate == pytest.approx(rate, rel=0.005)


@pytest.mark.parametrize("step_s", [0.5, -0.5, -0.05, 1.7e9, -9.9])
def test_a_step_of_px4s_clock_is_taken_out(step_s):
    true_ns = EPOCH_NS + PX4_NS
    stepped_ns = PX4_NS + round(step_s * 1e9) * (np.arange(5000) >= 2500)
    stamps_ns, _ = mapped(stepped_ns, true_ns + delays_ns())
    assert np.abs(stamps_ns - true_ns)[500:].max() < 1_500_000


def test_a_step_small_enough_to_be_lost_samples_is_slewed_out():
    true_ns = EPOCH_NS + PX4_NS
    stamps_ns, _ = mapped(PX4_NS + 50_000_000 * (np.arange(5000) >= 2500), true_ns + delays_ns())
    assert np.abs(stamps_ns - true_ns)[3100:].max() < 1_500_000


@pytest.mark.parametrize("stall_s", [0.08, 0.4])
def test_a_burst_after_a_stall_keeps_its_stamps(stall_s):
    true_ns = EPOCH_NS + PX4_NS
    arrivals_ns = true_ns + delays_ns()
    arrivals_ns[2500] += round(stall_s * 1e9)
    stamps_ns, _ = mapped(PX4_NS, arrivals_ns)
    assert np.abs(stamps_ns - true_ns)[500:].max() < 1_500_000


def test_lost_samples_leave_their_gap():
    kept = np.r_[:2500, 2600:5000]
    true_ns = (EPOCH_NS + PX4_NS)[kept]
    stamps_ns, _ = mapped(PX4_NS[kept], true_ns + delays_ns()[kept])
    assert np.abs(stamps_ns - true_ns)[500:].max() < 1_500_000


@pytest.mark.parametrize("last_arrival_ms", [500, 502])
def test_a_gap_after_a_burst_is_no_step(last_arrival_ms):
    timeline = Timeline()
    for px4_ms, arrival_ms in [(4, 4), (8, 500), (12, 500), (496, last_arrival_ms)]:
        timeline.advance(px4_ms * 10**6, arrival_ms * 10**6)
    assert (timeline.now_ns, timeline.step_count) == (496 * 10**6, 0)


def test_after_a_pause_of_px4_the_stamps_catch_up():
    true_ns = EPOCH_NS + PX4_NS + 3 * 10**9 * (np.arange(5000) >= 2500)
    stamps_ns, clock_map = mapped(PX4_NS, true_ns + delays_ns())
    assert np.abs(stamps_ns - true_ns)[2750:].max() < 2_000_000
    assert clock_map.jump_count == 1


def test_repeated_and_swapped_samples_are_dropped():
    timeline = Timeline()
    verdicts = [timeline.advance(n * PERIOD_NS, 0) for n in (1, 2, 2, 4, 3, 5)]
    assert verdicts == [True, True, False, True, False, True]
    assert (timeline.now_ns, timeline.step_count) == (5 * PERIOD_NS, 0)
