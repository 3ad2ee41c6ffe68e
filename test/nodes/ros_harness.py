"""Runs nodes under test beside a probe that talks to them over DDS, as a user's node would."""

import time
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import Log
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from fg_control.nodes.conversion import fill_stamp
from fg_control.nodes.loop import Loop

BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=100)
# Only a failing test waits this long.
PATIENCE_S = 120.0


class RosBench:
    def __init__(self, isolation):
        self.namespace = isolation.namespace
        self.context = Context()
        with isolation.applied():
            rclpy.init(
                args=[*isolation.ros_arguments(), "-r", f"/rosout:={self.namespace}/rosout"],
                context=self.context,
                signal_handler_options=SignalHandlerOptions.NO,
            )
            self.probe = Node("probe", context=self.context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.probe)
        self._loops = {}
        self._diagnostics = self.record(DiagnosticArray, "/diagnostics")
        kept = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._logs = self.record(Log, "/rosout", kept)
        self._clock = None

    def add(self, kind, values=None, **options):
        """Make a node with these parameter values, and run it whenever the test waits."""
        overrides = [Parameter(name, value=value) for name, value in (values or {}).items()]
        node = kind(context=self.context, parameter_overrides=overrides, **options)
        self._loops[node] = Loop(node)
        return node

    def close(self):
        self._executor.shutdown()
        for node in (*self._loops, self.probe):
            node.destroy_node()
        self.context.try_shutdown()

    def spin(self):
        for loop in self._loops.values():
            loop.spin_once(0.0)
        self._executor.spin_once(timeout_sec=0.0005 if self._loops else 0.02)

    def wait_for(self, condition, repeating=lambda: None):
        """Spin until `condition()` is true and return that, calling `repeating` meanwhile."""
        deadline_s = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline_s, f"gave up waiting; warnings: {self.warnings()}"
            repeating()
            for _ in range(5):
                self.spin()
        return result

    def record(self, kind, topic, qos=RELIABLE):
        """A list that grows with each message."""
        messages = []
        self.probe.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=RELIABLE, listeners=1):
        """Returned once it is heard."""
        publisher = self.probe.create_publisher(kind, topic, qos)
        self.wait_for(lambda: publisher.get_subscription_count() >= listeners)
        return publisher

    def set_clock(self, stamp_ns):
        self._clock = self._clock or self.publisher(Clock, "/clock")
        message = Clock()
        fill_stamp(message.clock, stamp_ns)
        self._clock.publish(message)

    def status(self, node_name):
        """The node's next entry on /diagnostics."""
        name = f"{self.namespace}/{node_name}"
        self._diagnostics.clear()
        return self.wait_for(
            lambda: [s for array in self._diagnostics for s in array.status if s.name == name]
        )[-1]

    def warnings(self):
        """What has been logged on /rosout at the level of a warning or above."""
        return [log.msg for log in self._logs if log.level >= 30]

    def wait_for_warning(self, text, repeating=lambda: None):
        return self.wait_for(lambda: [w for w in self.warnings() if text in w], repeating)[0]

    def call(self, kind, service, **request):
        client = self.probe.create_client(kind, service)
        self.wait_for(client.service_is_ready)
        future = client.call_async(kind.Request(**request))
        self.wait_for(future.done)
        self.probe.destroy_client(client)
        return future.result()

    def set(self, node_name, name, value):
        """What `ros2 param set` does."""
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        service = f"{node_name}/set_parameters"
        return self.call(SetParameters, service, parameters=parameters).results[0]

    def get(self, node_name, name):
        response = self.call(GetParameters, f"{node_name}/get_parameters", names=[name])
        return parameter_value_to_python(response.values[0])

    def describe(self, node_name, name):
        service = f"{node_name}/describe_parameters"
        return self.call(DescribeParameters, service, names=[name]).descriptors[0]


def values_of(status):
    return {pair.key: pair.value for pair in status.values}


def is_running(process_id):
    """False also for a process that has ended but that nobody has waited for."""
    try:
        return Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
