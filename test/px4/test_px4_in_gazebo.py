"""What is different in Gazebo: PX4 runs on /clock, and its checks take a while to pass."""

import numpy as np
import pytest

from fg_control.px4.bridge import Bridge
from fg_control.px4.parameters import BridgeParameters
from fg_control.records import FlightPhase, ImuSample

PERIOD_NS = 4_000_000


class ImuLink:
    def __init__(self):
        self.reports = []

    def receive(self, now_ns):
        reports, self.reports = self.reports, []
        return reports

    def explain_silence(self, stream):
        return stream

    def problem(self):
        return None


def stamps_and_bridge(px4_ns, clock_ns):
    link = ImuLink()
    bridge, stamps_ns = Bridge(BridgeParameters(), link, on_sim_time=True), []
    bridge.poll(0)
    for stamp_ns, now_ns in zip(px4_ns.tolist(), clock_ns.tolist(), strict=True):
        link.reports.append(ImuSample(stamp_ns, np.zeros(3), np.zeros(3)))
        stamps_ns += [sample.stamp_ns for sample in bridge.poll(now_ns).imu]
    return np.array(stamps_ns), bridge


def test_stamps_on_the_simulators_clock_are_kept_however_late_that_arrives():
    px4_ns = np.arange(1000, 2000) * PERIOD_NS
    lag_ns = np.random.default_rng(0).integers(-1, 3, 1000) * PERIOD_NS
    clock_ns = np.maximum.accumulate(px4_ns - lag_ns)
    clock_ns[500:540] = clock_ns[500]
    stamps_ns, bridge = stamps_and_bridge(px4_ns, clock_ns)
    assert stamps_ns.tolist() == px4_ns.tolist()
    assert bridge.clock_warning(int(clock_ns[-1])) is None


def test_a_px4_that_booted_after_the_simulator_is_still_mapped():
    px4_ns = np.arange(1, 500) * PERIOD_NS
    clock_ns = px4_ns + 300_000_000
    assert stamps_and_bridge(px4_ns, clock_ns)[0] == pytest.approx(clock_ns, abs=1e6)


def test_auto_start_waits_for_the_pre_flight_checks(any_bench):
    bench = any_bench({"auto_start": True})
    bench.px4.fails_checks = True
    bench.run(4.0)
    assert bench.flight.phase is FlightPhase.WAITING
    assert "pre-flight checks" in bench.flight.message
    bench.px4.fails_checks = False
    bench.reach(FlightPhase.OFFBOARD, 3.0)


def test_auto_start_does_not_wait_for_ever(mavlink_bench, monkeypatch):
    monkeypatch.setattr("fg_control.px4.bridge._CHECKS_PATIENCE_NS", 3 * 10**9)
    bench = mavlink_bench({"auto_start": True})
    bench.px4.fails_checks = True
    assert bench.reach(FlightPhase.OFFBOARD, 6.0) > 3.9
