"""`fly --plant px4` arms by itself, so it must be sure of what it has attached to."""

import threading
import time

import pytest
from px4_stand_in.autopilot import Autopilot
from px4_stand_in.mavlink_port import MavlinkPort, UdpLine, free_udp_port

from fg_control.errors import InputError
from fg_control.parameters.values import updated
from fg_control.px4 import sitl
from fg_control.px4.parameters import BridgeParameters


def at(address):
    return updated(BridgeParameters(), {"mavlink.address": address})


@pytest.fixture
def port():
    port, done = MavlinkPort(Autopilot(system_id=2), UdpLine(free_udp_port())), threading.Event()
    port.periods_s["HEARTBEAT"] = 0.02

    def run():
        while not done.is_set():
            port.autopilot.step()
            port.send()
            port.receive()
            time.sleep(0.004)

    thread = threading.Thread(target=run)
    thread.start()
    yield port
    done.set()
    thread.join()
    port.close()


@pytest.mark.parametrize(
    "address",
    [
        "udpout://192.0.2.1:14580",
        "udpin://0.0.0.0:14540",
        "udpout://127.0.0.1.example.invalid:14580",
        "serial:///dev/ttyACM0:57600",
    ],
)
def test_anything_but_loopback_is_refused_before_it_is_opened(address, monkeypatch):
    monkeypatch.setattr(sitl, "MavlinkLink", lambda _: pytest.fail("the address was opened"))
    with pytest.raises(InputError, match="only a PX4 SITL on this computer"):
        sitl.require_local_sitl(at(address))


def test_a_real_autopilot_that_is_routed_to_loopback_is_refused(port):
    sitl.require_local_sitl(at(port.line.address))
    port.uid = 0x3238511200420031
    with pytest.raises(InputError, match="does not identify itself as SITL"):
        sitl.require_local_sitl(at(port.line.address))
    assert not port.autopilot.commands


def test_an_armed_vehicle_is_left_alone(port):
    port.autopilot.arm()
    with pytest.raises(InputError, match="armed already"):
        sitl.require_local_sitl(at(port.line.address))


def test_without_px4_it_says_how_to_start_one():
    with pytest.raises(InputError, match="make px4_sitl sihsim_quadx"):
        sitl.require_local_sitl(at(f"udpin://127.0.0.1:{free_udp_port()}"), patience_s=0.05)
