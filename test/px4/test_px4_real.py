"""Flights of a real PX4 with its SIH simulator, judged by PX4's own log.

Set FG_CONTROL_PX4_BINARY to build/px4_sitl_default/bin/px4. PX4 does not wait for slow nodes, so
on a busy machine also set PX4_SIM_SPEED_FACTOR to 0.5 or less. For uXRCE-DDS, set
FG_CONTROL_PX4_AGENT to MicroXRCEAgent, and source the px4_msgs of that PX4.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fg_control.cli.main import main
from fg_control.parameters.files import write_parameter_file

BINARY = os.environ.get("FG_CONTROL_PX4_BINARY")
pytestmark = pytest.mark.skipif(not BINARY, reason="FG_CONTROL_PX4_BINARY names no PX4 SITL")

AGENT = os.environ.get("FG_CONTROL_PX4_AGENT")
TRIALS = [
    *("estimator", "mpc", "ctrl_c", "stall", "bridge_stall", "pilot"),
    *("gnss_loss", "kill_switch", "no_position"),
]


def test_the_figure_eight(checkout, monkeypatch, tmp_path, capsys):
    pytest.importorskip("rclpy")
    monkeypatch.syspath_prepend(checkout / "benchmarks")
    from px4_sitl import INSTANCE, logged, px4_running

    params = tmp_path / "params.yaml"
    address = f"udpin://127.0.0.1:{14540 + INSTANCE}"
    write_parameter_file(params, {"px4_bridge": {"mavlink.address": address}})
    options = ["--params", str(params), "--out", str(tmp_path / "out"), "--json"]
    with px4_running(Path(BINARY).resolve(), tmp_path, {}, os.environ):
        code = main(["fly", "figure_eight", "--plant", "px4", *options])
    summary = json.loads(capsys.readouterr().out)
    print(summary)
    assert code == 0
    assert summary["estimated_tracking_rmse_m"] <= 0.15
    (truth,) = logged(tmp_path, "vehicle_local_position_groundtruth")
    assert np.ptp(truth["y"]) == pytest.approx(6, abs=1.5), "x of the figure is PX4's east"
    assert np.ptp(truth["x"]) == pytest.approx(3, abs=1.5)
    assert -0.05 < truth["z"][-1] < 0.3, "SIH's ground lets a braking vehicle sink in a little"


@pytest.mark.parametrize("trial", TRIALS)
@pytest.mark.parametrize("link", ["mavlink", "dds"])
def test_a_fault_leads_to_what_it_should(checkout, link, trial):
    if link == "dds" and not AGENT:
        pytest.skip("FG_CONTROL_PX4_AGENT names no MicroXRCEAgent")
    script = checkout / "benchmarks" / "px4_faults.py"
    options = ["--runs", "1", "--json", *(["--agent", AGENT] if link == "dds" else [])]
    command = [sys.executable, script, BINARY, trial, *options]
    result = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=900)
    assert json.loads(result.stdout)["passed"], result.stdout
