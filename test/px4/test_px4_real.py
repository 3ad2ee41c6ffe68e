"""Flights of a real PX4 with its SIH simulator, judged by PX4's own log.

Set FG_CONTROL_PX4_BINARY to build/px4_sitl_default/bin/px4. PX4 does not wait for slow nodes, so
on a busy machine also set PX4_SIM_SPEED_FACTOR to 0.5 or less.
"""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from fg_control.cli.main import main
from fg_control.nodes.flight.node_flight import start_nodes
from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.nodes.flight.px4_flight import start_bridge
from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.values import updated
from fg_control.px4.parameters import BridgeParameters
from fg_control.simulation.scenarios.loader import load_scenario

BINARY = os.environ.get("FG_CONTROL_PX4_BINARY")
pytestmark = pytest.mark.skipif(not BINARY, reason="FG_CONTROL_PX4_BINARY names no PX4 SITL")

# Clear of an instance 0 that may be running, and with a system id other than 1.
INSTANCE = 6
ADDRESS = f"udpin://127.0.0.1:{14540 + INSTANCE}"
HOLD = 4


class Px4:
    def __init__(self, folder):
        self._folder, binary = folder, Path(BINARY).resolve()
        folder.mkdir()
        with (folder / "output.txt").open("w") as output:
            self._process = subprocess.Popen(
                [binary, "-d", "-i", str(INSTANCE), "-w", folder, binary.parents[1] / "etc"],
                env={**os.environ, "PX4_SYS_AUTOSTART": "10040", "PX4_SIMULATOR": "sihsim"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def stop(self):
        self._process.terminate()
        try:
            self._process.wait(10)
        finally:
            self._process.kill()

    def logged(self, *topics):
        self.stop()
        log = pytest.importorskip("pyulog").ULog(str(min(self._folder.rglob("*.ulg"))), topics)
        return [log.get_dataset(topic).data for topic in topics]


@pytest.fixture
def px4(tmp_path):
    pytest.importorskip("rclpy")
    px4 = Px4(tmp_path / "px4")
    yield px4
    px4.stop()


def test_the_figure_eight(px4, tmp_path, capsys):
    params = tmp_path / "params.yaml"
    write_parameter_file(params, {"px4_bridge": {"mavlink.address": ADDRESS}})
    options = ["--params", str(params), "--out", str(tmp_path / "out"), "--json"]
    code = main(["fly", "figure_eight", "--plant", "px4", *options])
    summary = json.loads(capsys.readouterr().out)
    print(summary)
    assert code == 0
    assert summary["estimated_tracking_rmse_m"] <= 0.15
    (truth,) = px4.logged("vehicle_local_position_groundtruth")
    assert np.ptp(truth["y"]) == pytest.approx(6, abs=1.5), "x of the figure is PX4's east"
    assert np.ptp(truth["x"]) == pytest.approx(3, abs=1.5)
    assert -0.05 < truth["z"][-1] < 0.3, "SIH's ground lets a braking vehicle sink in a little"


@pytest.mark.parametrize(
    ("victim", "number"),
    [("mpc", signal.SIGKILL), ("estimator", signal.SIGKILL), ("px4_bridge", signal.SIGINT)],
)
def test_px4_holds_within_200_ms(px4, victim, number):
    from fg_control.nodes.flight.recorder import TopicRecorder, listening

    settings = {"mavlink.address": ADDRESS, "publish_clock": True, "auto_start": True}
    with NodeProcesses() as nodes, listening(nodes.isolation) as node:
        topics = TopicRecorder(node)
        start_nodes(nodes, load_scenario("figure_eight", plant="px4"))
        start_bridge(nodes, updated(BridgeParameters(), settings))
        deadline_s = time.monotonic() + 300
        while not is_mid_lap(topics):
            has_failed = "handed_back" in (output := nodes.output("px4_bridge"))
            assert time.monotonic() < deadline_s and not has_failed, output
            time.sleep(0.01)
            topics.read()
        # The bridge's clock is PX4's, and this stamp is from before the signal.
        signalled_us = topics.stamp_ns("state") // 1000
        nodes.processes[victim].send_signal(number)
        time.sleep(5.0 / float(os.environ.get("PX4_SIM_SPEED_FACTOR", 1)))

    status, truth = px4.logged("vehicle_status", "vehicle_local_position_groundtruth")
    delay_s = (status["nav_state_timestamp"][-1] - signalled_us) / 1e6
    after = truth["timestamp"] > signalled_us
    speed_m_s, heights_m = np.hypot(truth["vx"], truth["vy"])[after], -truth["z"][after]
    print(
        f"{victim}: {delay_s:.3f} s at {speed_m_s[0]:.1f} m/s, {heights_m[0] - heights_m.min()} m"
    )
    assert status["nav_state"][-1] == HOLD
    assert 0 < delay_s <= 0.2
    assert not status["failsafe"].any()
    assert heights_m.min() > 0.5
    assert speed_m_s[0] > 2 > speed_m_s[-1]


def is_mid_lap(topics):
    """Half a lap into the figure eight the vehicle is at its fastest."""
    if "mpc" not in topics.statuses or "px4_bridge" not in topics.statuses:
        return False
    interval_ns = topics.pattern_interval_ns()
    is_flying = topics.statuses["px4_bridge"].message.startswith("flying")
    return is_flying and interval_ns and topics.stamp_ns("state") > interval_ns[0] + np.pi * 1e9
