"""Listens to a flight of the real nodes, from the process that started them."""

import contextlib
import json
import time
from collections.abc import Iterator
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Int64MultiArray

from fg_control.control.mission import heading_rad
from fg_control.control.vehicle.learned import learned_vehicle
from fg_control.nodes import conversion
from fg_control.nodes.flight.node_processes import Isolation
from fg_control.nodes.loop import waiting_messages
from fg_control.nodes.timing import TIMING_TOPIC
from fg_control.records import NS_PER_S, Status
from fg_control.simulation.flight.record import Recorder

_TOPICS = {"truth": Odometry, "state": Odometry, "reference": Odometry, "command": TwistStamped}
_SOLVERS = ("estimator", "mpc")
_COMPLAINTS: dict[Any, Any] = {DiagnosticStatus.WARN: "warn", DiagnosticStatus.ERROR: "error"}
# Enough for a stall of many seconds, so reading can be rare and cheap.
_DEPTH = 5000
# A precaution: rclpy has crashed in closing just after a peer was killed, which costs the report.
_left_open: list[Node] = []


@contextlib.contextmanager
def listening(isolation: Isolation) -> Iterator[Node]:
    """A node among the isolated ones, with a context of its own and no signal handlers."""
    context = Context()
    with isolation.applied():
        rclpy.init(
            args=isolation.ros_arguments(),
            context=context,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        node = Node("fly", context=context, start_parameter_services=False, enable_rosout=False)
    try:
        yield node
    finally:
        if isolation.has_killed_node():
            _left_open.append(node)
        else:
            node.destroy_node()
            context.try_shutdown()


class TopicRecorder:
    """Keeps messages serialized until the end, to leave the processor to the flight."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.statuses: dict[str, Any] = {}
        self._in_flight: list[Status] = []
        self._data: dict[str, list[bytes]] = {topic: [] for topic in _TOPICS}
        self._timings: dict[str, list[Any]] = {name: [] for name in _SOLVERS}
        for topic, kind in _TOPICS.items():
            node.create_subscription(kind, topic, self._data[topic].append, _DEPTH, raw=True)
        for name, batches in self._timings.items():
            topic = f"{name}/{TIMING_TOPIC}"
            node.create_subscription(Int64MultiArray, topic, batches.append, _DEPTH)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, _DEPTH)

    def read(self) -> None:
        """Take in all that has arrived."""
        for subscription in self._node.subscriptions:
            for message in waiting_messages(subscription, _DEPTH):
                subscription.callback(message)

    def is_ready(self, names: tuple[str, ...]) -> bool:
        """Whether these nodes have compiled, and the solvers among them know of this listener."""
        return all(name in self.statuses and self._timings.get(name, True) for name in names)

    def batch_count(self) -> int:
        """How many batches of solve times the slower of the two solvers has sent."""
        return min(map(len, self._timings.values()))

    def stamp_ns(self, topic: str, index: int = -1) -> int | None:
        """The stamp of a recorded message, by default the newest."""
        data = self._data[topic]
        return conversion.stamp_ns_of_serialized(data[index]) if data else None

    def set_parameter(self, node_name: str, name: str, value: Any, timeout_s: float) -> bool:
        """Whether the node has confirmed the value in time."""
        service = f"{node_name}/set_parameters_atomically"
        client = self._node.create_client(SetParametersAtomically, service)
        executor = SingleThreadedExecutor(context=self._node.context)
        executor.add_node(self._node)
        request = SetParametersAtomically.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        deadline_s = time.monotonic() + timeout_s
        try:
            # Asked again, since a request or an answer can be lost while discovery settles.
            while time.monotonic() < deadline_s:
                if client.wait_for_service(timeout_sec=1.0):
                    future = client.call_async(request)
                    executor.spin_until_future_complete(future, timeout_sec=1.0)
                    if (response := future.result()) is not None:
                        return bool(response.result.successful)
            return False
        finally:
            executor.remove_node(self._node)
            executor.shutdown()
            self._node.destroy_client(client)

    def values(self, node_name: str) -> dict[str, str]:
        """What a node last reported in its diagnostics. Empty until it has been heard."""
        status = self.statuses.get(node_name)
        return {} if status is None else conversion.status_values(status)

    def pattern_interval_ns(self) -> tuple[int, int] | None:
        """The start and end of the laps, as the mpc last reported them."""
        stamps_ns = json.loads(self.values("mpc")["_pattern_interval_ns"])
        return (stamps_ns[0], stamps_ns[1]) if stamps_ns else None

    def learned(self) -> dict[str, Any]:
        """What the mpc last reported to have learned of the vehicle."""
        return learned_vehicle(self.values("mpc"))

    def decoded(self) -> Recorder:
        """All that was heard, ready for `finish`."""
        recorder = Recorder()
        for status in self._in_flight:
            recorder.add_status("mpc", status)
        for state in map(conversion.state_from_message, self._messages("truth")):
            recorder.add_truth(state)
        for state in map(conversion.state_from_message, self._messages("state")):
            recorder.add_estimate(state)
        for state in map(conversion.state_from_message, self._messages("reference")):
            recorder.add_reference(
                state.stamp_ns, state.position_world_m, state.velocity_world_m_s, heading_rad(state)
            )
        for message in self._messages("command"):
            recorder.add_command(conversion.command_from_message(message))
        for name, add in (("mpc", recorder.add_mpc_time), ("estimator", recorder.add_window_time)):
            for batch in self._timings[name]:
                for stamp_ns, duration_ns in zip(batch.data[::2], batch.data[1::2], strict=True):
                    add(stamp_ns, duration_ns / NS_PER_S)
        return recorder

    def _messages(self, topic: str) -> Iterator[Any]:
        return (deserialize_message(data, _TOPICS[topic]) for data in self._data[topic])

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            node = status.name.rpartition("/")[2]
            self.statuses[node] = status
            level = _COMPLAINTS.get(status.level)
            if node == "mpc" and level and self.values(node).get("commands", "0") != "0":
                self._in_flight.append(Status(level, status.message))
