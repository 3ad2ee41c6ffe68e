"""What the nodes of a flight open, as the kernel sees it."""

import contextlib
import os
from pathlib import Path

import pytest

from fg_control.nodes.flight.loopback import on_loopback

rclpy = pytest.importorskip("rclpy")

OUTWARD = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "localhost"}
LOOPBACK_IN_HEX = "0100007F"

needs_the_profile = pytest.mark.skipif(
    "SKIP_DEFAULT_XML_FILE" not in on_loopback({}), reason="is for Fast DDS on Jazzy or newer"
)


def bound_udp_addresses(process):
    opened = set()
    for descriptor in (process / "fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            opened.add(os.readlink(descriptor))
    rows = [line.split() for line in (process / "net" / "udp").read_text().splitlines()[1:]]
    return {row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in opened}


@needs_the_profile
def test_a_node_opens_only_loopback_and_no_shared_memory(processes):
    processes.start("simulator")
    processes.bench.status("simulator")
    process = Path("/proc", str(processes.processes["simulator"].pid))
    assert bound_udp_addresses(process) == {LOOPBACK_IN_HEX}
    assert "/dev/shm/fast" not in (process / "maps").read_text()


@needs_the_profile
def test_without_its_profile_a_node_does_not_start(processes, tmp_path):
    (variable,) = (name for name in on_loopback({}) if name.endswith("PROFILES_FILE"))
    processes.start("simulator", variables={variable: str(tmp_path / "gone.xml")})
    assert processes.processes["simulator"].wait(120) != 0
    assert "participant" in processes.output("simulator")


def test_the_user_s_own_discovery_settings_do_not_count():
    assert on_loopback(OUTWARD) == on_loopback({})


def test_another_middleware_is_confined_by_ros(monkeypatch):
    monkeypatch.setattr(rclpy, "get_rmw_implementation_identifier", lambda: "rmw_cyclonedds_cpp")
    assert on_loopback(OUTWARD)["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
