"""`fly --ros`: the three real nodes in closed loop."""

import os
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")

from fg_control.nodes.flight import ros_flight
from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.nodes.flight.ros_flight import fly_with_ros
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario


@pytest.fixture
def started(monkeypatch):
    """The node processes of the flight, by name."""
    nodes = NodeProcesses()
    monkeypatch.setattr(ros_flight, "NodeProcesses", lambda: nodes)
    return nodes.processes


def once_airborne(monkeypatch, action):
    monkeypatch.setattr("tqdm.tqdm.update", lambda *_: action())


def test_the_figure_eight_is_flown_within_eight_centimetres(started):
    scenario = load_scenario("figure_eight").updated(simulator={"pacing.real_time_factor": 3})
    environment = dict(os.environ)
    record = fly_with_ros(scenario)
    summary = summarize(scenario, record)
    assert record.failure is None
    assert summary["success"]
    assert summary["tracking_rmse_m"] <= 0.08
    assert summary["estimate_rmse_m"] <= 0.02

    start_ns, end_ns = record.pattern_interval_ns
    assert (end_ns - start_ns) / 1e9 == pytest.approx(4 * np.pi, abs=0.01)
    # However busy the machine is, the clock waits: no more than a period and the allowed latency.
    # From the batches of solve times, since a starved recorder can lose single commands.
    commanded_ns = record.mpc_times_s.stamps_ns
    assert np.diff(commanded_ns[commanded_ns > start_ns]).max() <= 20_000_000
    assert record.mpc_times_s.stamps_ns[-1] > end_ns
    assert len(record.window_times_s) > 100
    assert [process.returncode for process in started.values()] == [0, 0, 0]
    assert dict(os.environ) == environment


def test_a_node_that_dies_fails_the_flight_and_the_others_end(started, monkeypatch):
    once_airborne(monkeypatch, lambda: started["mpc"].kill())
    record = fly_with_ros(load_scenario("hover"))
    assert record.failure == "the mpc node was killed by signal 9"
    assert len(record.truth) > 0
    assert [process.returncode for process in started.values()] == [0, -9, 0]


def test_ctrl_c_leaves_no_process(started, monkeypatch):
    once_airborne(monkeypatch, lambda: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt):
        fly_with_ros(load_scenario("hover"))
    assert [process.returncode for process in started.values()] == [0, 0, 0]
