"""A PX4 with its SIH simulator, started for one flight, and our nodes that fly it."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pymavlink.dialects.v20 import common as mavlink
from pyulog import ULog
from std_srvs.srv import Trigger

from fg_control.nodes.flight.node_flight import LONGEST_COMPILATION_S, SOLVERS, start_nodes
from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.nodes.flight.px4_flight import start_bridge
from fg_control.nodes.flight.recorder import TopicRecorder, listening
from fg_control.parameters.values import updated
from fg_control.px4.address import parse_address
from fg_control.px4.parameters import BridgeParameters
from fg_control.px4.transport import open_transport
from fg_control.records import NS_PER_S
from fg_control.simulation.scenarios.loader import load_scenario

# Clear of an instance 0 that may be running, and with a system id other than 1.
INSTANCE = 6
SYSTEM_ID, AGENT_PORT = 1 + INSTANCE, 8888 + INSTANCE
# A radio on MAVLink, with the kill switch on its fifth channel.
RADIO = {
    "COM_RC_IN_MODE": 0,
    "RC_CHAN_CNT": 8,
    "RC_MAP_ROLL": 1,
    "RC_MAP_PITCH": 2,
    "RC_MAP_THROTTLE": 3,
    "RC_MAP_YAW": 4,
    "RC_MAP_KILL_SW": 5,
}


class GaveUp(Exception):
    """The flight did not get as far as the trial needs."""


@contextlib.contextmanager
def running(command: list[Any], log: Path, environment: Mapping[str, str]) -> Iterator[None]:
    with log.open("w") as output:
        process = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    try:
        yield
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        process.kill()
        process.wait()


def px4_running(
    binary: Path, folder: Path, parameters: Mapping[str, object], environment: Mapping[str, str]
) -> contextlib.AbstractContextManager[None]:
    variables = {
        **environment,
        **{f"PX4_PARAM_{name}": str(value) for name, value in parameters.items()},
        "PX4_SYS_AUTOSTART": "10040",
        "PX4_SIMULATOR": "sihsim",
        "PX4_UXRCE_DDS_PORT": str(AGENT_PORT),
    }
    command = [binary, "-d", "-i", str(INSTANCE), "-w", folder, binary.parents[1] / "etc"]
    return running(command, folder / "px4.txt", variables)


def logged(folder: Path, *topics: str) -> list[dict[str, Any]]:
    """These topics of PX4's own log, once it has ended."""
    log = ULog(str(min(folder.rglob("*.ulg"))), list(topics))
    return [log.get_dataset(topic).data for topic in topics]


class Flight:
    """Time is PX4's. The pilot and the ground station speak on PX4's own port for them."""

    def __init__(self, nodes: NodeProcesses, node: Any, station: Any) -> None:
        self.nodes, self.topics = nodes, TopicRecorder(node)
        self.kill_switch: bool | None = None
        self.station = mavlink.MAVLink(station, 255, 190)
        self._start = node.create_client(Trigger, "px4_bridge/start")

    @property
    def now_s(self) -> float:
        """It stands still with the estimator, and is at most one `wait` step behind."""
        return (self.topics.stamp_ns("state") or 0) / NS_PER_S

    @property
    def phase(self) -> str | None:
        return self.topics.values("px4_bridge").get("phase")

    @property
    def message(self) -> str:
        status = self.topics.statuses.get("px4_bridge")
        return "the bridge is not heard" if status is None else status.message

    def wait(self, seconds: float) -> None:
        """By the wall clock, slowed as PX4 is."""
        end_s = time.monotonic() + seconds / float(os.environ.get("PX4_SIM_SPEED_FACTOR", 1))
        while time.monotonic() < end_s:
            if self.kill_switch is not None:
                channels = [1500] * 4 + [2000 if self.kill_switch else 1000] + [1000] * 3
                self.station.rc_channels_override_send(SYSTEM_ID, 1, *channels)
            time.sleep(0.01)
            self.topics.read()

    def wait_for(self, condition: Callable[[], Any], patience_s: float) -> None:
        deadline_s = time.monotonic() + patience_s
        while not condition():
            if time.monotonic() > deadline_s or self.phase == "handed_back" or self.nodes.failure():
                raise GaveUp(self.nodes.failure() or self.message)
            self.wait(0.01)

    def call_start(self) -> None:
        self._start.call_async(Trigger.Request())
        self.wait(0.5)

    def fly_until(self, lap_time_s: float) -> None:
        """Take off, and return this long after the laps have begun."""
        self.wait_for(lambda: self.phase == "ready", 60.0)
        self.wait_for(lambda: self.phase not in ("waiting", "ready") or self.call_start(), 30.0)
        self.wait_for(lambda: self.phase == "flying" and self.topics.pattern_interval_ns(), 60.0)
        self.wait_for(lambda: self.now_s >= self._laps_begin_s() + lap_time_s, 120.0)

    def _laps_begin_s(self) -> float:
        return (self.topics.pattern_interval_ns() or (float("inf"),))[0] / NS_PER_S


@contextlib.contextmanager
def figure_eight(
    binary: Path, agent: Path | None, folder: Path, parameters: Mapping[str, object]
) -> Iterator[Flight]:
    """Everything started, on the ground. With an agent, the link is uXRCE-DDS."""
    settings: dict[str, Any] = {"publish_clock": True}
    settings["mavlink.address"] = f"udpin://127.0.0.1:{14540 + INSTANCE}"
    with contextlib.ExitStack() as stack:
        nodes = stack.enter_context(NodeProcesses())
        station = open_transport(parse_address(f"udpout://127.0.0.1:{18570 + INSTANCE}"))
        stack.callback(station.close)
        flight = Flight(nodes, stack.enter_context(listening(nodes.isolation)), station)
        start_nodes(nodes, load_scenario("figure_eight", plant="px4"))
        flight.wait_for(lambda: flight.topics.is_ready(SOLVERS), LONGEST_COMPILATION_S)
        environment = nodes.isolation.environment()
        if agent is not None:
            command = [agent, "udp4", "-p", str(AGENT_PORT)]
            stack.enter_context(running(command, folder / "agent.txt", environment))
            settings |= {"link": "dds", "dds.namespace": f"/px4_{INSTANCE}"}
        # The nodes get the stamps of PX4's log, and the agent keeps to loopback.
        parameters = {"UXRCE_DDS_SYNCT": 0, "UXRCE_DDS_PTCFG": 1, **parameters}
        stack.enter_context(px4_running(binary, folder, parameters, environment))
        start_bridge(nodes, updated(BridgeParameters(), settings))
        try:
            yield flight
        finally:
            for name in nodes.processes:
                (folder / f"{name}.txt").write_text(nodes.output(name))
