"""`fly` picks an instance that neither another flight nor another PX4 has."""

import subprocess
import sys
import tempfile

import pytest

from fg_control.errors import InputError
from fg_control.simulation.gazebo import instances

HOLD = (
    "import fcntl, sys; f = open(sys.argv[1], 'w'); fcntl.lockf(f, 2); print(flush=True); input()"
)


@pytest.fixture
def busy_ports(tmp_path, monkeypatch):
    busy = set()

    def require_free_ports(instance, link):
        if instance.number in busy:
            raise InputError("the port is taken")

    monkeypatch.setattr(instances, "require_free_ports", require_free_ports)
    monkeypatch.setattr(instances, "_PX4_LOCK", str(tmp_path / "px4_lock-{}"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return busy


def test_an_instance_is_held_for_as_long_as_its_flight(busy_ports):
    with instances.free_instance("dds") as first, instances.free_instance("dds") as second:
        assert (first.number, second.number) == (1, 2)
    with instances.free_instance("dds") as again:
        assert again.number == 1


def test_a_running_px4_and_a_taken_port_are_passed_over(busy_ports, tmp_path):
    busy_ports.add(2)
    # What a killed PX4 leaves behind.
    (tmp_path / "px4_lock-3").touch()
    command = [sys.executable, "-I", "-c", HOLD, str(tmp_path / "px4_lock-1")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as px4:
        px4.stdout.readline()
        with instances.free_instance("mavlink") as instance:
            px4.communicate(b"\n")
    assert instance.number == 3


def test_without_a_free_one_the_cause_is_named(busy_ports):
    busy_ports.update(range(10))
    with pytest.raises(InputError, match=r"all in use.*port is taken"):
        instances.free_instance("mavlink").__enter__()
