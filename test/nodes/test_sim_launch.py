import os
import shutil
import signal
import subprocess

import pytest
import yaml

from fg_control.estimation.parameters import FrameParameters


def test_the_rviz_layout_shows_our_topics_in_any_namespace(checkout):
    layout = yaml.safe_load((checkout / "config" / "fg_control.rviz").read_text())
    view = layout["Visualization Manager"]
    topics = {display["Topic"]["Value"] for display in view["Displays"] if "Topic" in display}
    assert topics >= {"state", "reference", "predicted_path"}
    assert not any(topic.startswith("/") for topic in topics)
    assert view["Global Options"]["Fixed Frame"] == FrameParameters().world


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs `ros2 launch`, as under colcon test")
def test_the_launch_takes_off_in_its_namespace_and_ends_cleanly(processes, tmp_path):
    from nav_msgs.msg import Odometry

    bench, environment = processes.bench, processes.isolation.environment()
    found = subprocess.run(["ros2", "pkg", "prefix", "fg_control"], capture_output=True)
    if found.returncode != 0:
        pytest.skip("fg_control is not in a sourced workspace")
    params = tmp_path / "my params.yaml"
    params.write_text("mpc:\n  ros__parameters:\n    weights.tilt: 25\n")
    arguments = [f"namespace:={bench.namespace}", f"params:={params}", "seed:=7"]
    truths = bench.record(Odometry, "truth")
    with (tmp_path / "output.txt").open("w+") as output:
        launch = subprocess.Popen(
            ["ros2", "launch", "fg_control", "sim.launch.py", *arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            bench.wait_for(lambda: truths and truths[-1].pose.pose.position.z > 0.5)
            assert bench.get("mpc", "reference.kind") == "figure_eight"
            assert bench.get("mpc", "weights.tilt") == 25.0
            assert bench.get("simulator", "seed") == 7
        finally:
            os.killpg(launch.pid, signal.SIGINT)
            launch.wait(60)
        output.seek(0)
        assert (launch.returncode, output.read().count("has finished cleanly")) == (0, 3)
