"""Flights of a real PX4 in a real Gazebo.

Set FG_CONTROL_PX4_DIR to a PX4-Autopilot that was built with Gazebo, and have `gz` on the PATH.
Gazebo does not wait for the nodes, so the machine must not be busy.
"""

import os
from pathlib import Path

import numpy as np
import pytest

import fg_control as fg
from fg_control.simulation.gazebo.installation import find_agent

PX4_DIR = os.environ.get("FG_CONTROL_PX4_DIR")
pytestmark = pytest.mark.skipif(
    not PX4_DIR, reason="FG_CONTROL_PX4_DIR names no PX4-Autopilot that was built with Gazebo"
)


def flown(scenario, out, params=None, **options):
    flight = fg.fly(scenario, params, plant="gazebo", px4_dir=PX4_DIR, out=out, **options)
    print(flight.summary)
    assert flight.summary["success"], flight.summary["failure"]
    assert flight.summary["alarms"] == 0
    assert flight.truth.positions_m[-1, 2] == pytest.approx(0.23, abs=0.02), "it has landed"
    return flight


@pytest.mark.parametrize("link", ["mavlink", "dds"])
def test_the_figure_eight(link, tmp_path):
    if link == "dds":
        pytest.importorskip("px4_msgs.msg")
        if find_agent(os.environ) is None:
            pytest.skip("no Micro XRCE-DDS agent is on the PATH")
    flight = flown("figure_eight", tmp_path, link=link)
    assert flight.summary["tracking_rmse_m"] < 0.03

    # PX4 logs Gazebo's pose by a way of its own, in north, east and down.
    name = "vehicle_local_position_groundtruth"
    log = pytest.importorskip("pyulog").ULog(flight.summary["ulog"], [name]).get_dataset(name).data
    logged_m = [np.ptp(log[axis]) for axis in "yx"]
    assert np.ptp(flight.truth.positions_m[:, :2], axis=0) == pytest.approx(logged_m, abs=0.1)
    assert Path(flight.summary["report"]).stat().st_size > 0


def test_a_still_obstacle_is_flown_round(tmp_path):
    assert 0.0 < flown("static_obstacle", tmp_path).summary["min_clearance_m"] < 0.5
