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


@pytest.fixture(scope="module")
def workspace():
    if not shutil.which("ros2"):
        pytest.skip("needs `ros2 launch`, as under colcon test")
    if subprocess.run(["ros2", "pkg", "prefix", "fg_control"], capture_output=True).returncode:
        pytest.skip("fg_control is not in a sourced workspace")


def test_the_robot_s_launch_ends_if_the_bridge_cannot_start(workspace, processes, tmp_path):
    address = f"address:=serial://{tmp_path}/no_port:921600"
    launch = subprocess.run(
        ["ros2", "launch", "fg_control", "robot.launch.py", address, "param:=mine.yaml"],
        env=processes.isolation.environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert launch.returncode == 1
    assert "px4_bridge: error:" in launch.stdout + launch.stderr
    assert "param:= is ignored. Did you mean params:=?" in launch.stdout + launch.stderr


def test_the_launch_takes_off_in_its_namespace_and_ends_cleanly(workspace, processes, tmp_path):
    from nav_msgs.msg import Odometry

    bench, environment = processes.bench, processes.isolation.environment()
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
