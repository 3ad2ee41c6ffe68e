"""The stand-in among the real nodes, each of which is a process."""

import time

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from std_msgs.msg import String
from std_srvs.srv import Trigger

from fg_control.nodes.base import LATCHED
from fg_control.nodes.conversion import fill_stamp, stamp_ns_of_serialized
from fg_control.nodes.loop import waiting_messages
from px4_stand_in.autopilot import Autopilot
from px4_stand_in.dds_port import DdsPort
from px4_stand_in.mavlink_port import MavlinkPort, UdpLine, free_udp_port

# Time waits for each node, so a busy machine makes a flight slower, but no different.
LARGEST_LAG_NS = 20_000_000
# For a node that stays behind, time creeps on by one step at a time. That outlasts a lost message
# or a stall of many seconds, and still lets the bridge notice a node that has really stopped.
PATIENCE_S = 1.0
GIVEN_UP_LAG_NS = 150_000_000
FOLLOWED = {"imu": Imu, "state": Odometry, "command": TwistStamped}
STREAMING = ("offboard", "take_off", "flying", "landing")


class World:
    """Over MAVLink the bridge publishes /clock, as with SIH. Over DDS we do, as Gazebo would."""

    def __init__(self, node, link):
        self.px4 = Autopilot(vehicle={"initial_yaw_rad": 1.5})
        self.phase = None
        self.truth = []
        self._node = node
        self._stamps_ns, self._ignored = {}, set()
        self._clock = None
        if link == "mavlink":
            self.port = MavlinkPort(self.px4, UdpLine(free_udp_port()))
            self.settings = {"mavlink.address": self.port.line.address, "publish_clock": True}
        else:
            self.port = DdsPort(self.px4, node, node.get_namespace())
            self.settings = {"link": "dds"}
            self._clock = node.create_publisher(Clock, "/clock", 10)
        newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        for topic, kind in FOLLOWED.items():
            node.create_subscription(
                kind, topic, lambda data, topic=topic: self._hear(topic, data), newest, raw=True
            )
        node.create_subscription(String, "flight_phase", self._on_phase, LATCHED)
        self._subscriptions = list(node.subscriptions)
        self._clients = {
            name: node.create_client(Trigger, f"px4_bridge/{name}") for name in ("start", "land")
        }

    def stop_waiting_for(self, *topics):
        self._ignored.update(topics)

    def step(self):
        deadline_s = time.monotonic() + PATIENCE_S
        self._receive()
        for topic in self._behind(GIVEN_UP_LAG_NS):
            del self._stamps_ns[topic]
        while self._behind(LARGEST_LAG_NS) and time.monotonic() < deadline_s:
            time.sleep(0.0005)
            self._receive()
        if not self._stamps_ns or self.phase == "waiting":
            time.sleep(0.004)  # Or time would outrun an estimator that is not yet waited for.
        self.px4.step()
        self.truth.append(self.px4.simulator.truth)
        if self._clock is not None:
            clock = Clock()
            fill_stamp(clock.clock, self.px4.simulator.now_ns)
            self._clock.publish(clock)
        self.port.send()

    def run_until(self, condition, within_s):
        """The simulated time that it took."""
        start_s = self.px4.time_s
        while not condition():
            assert self.px4.time_s - start_s <= within_s, (self.phase, self.px4.mode)
            self.step()
        return self.px4.time_s - start_s

    def run(self, duration_s):
        end_s = self.px4.time_s + duration_s
        self.run_until(lambda: self.px4.time_s >= end_s, duration_s + 1)

    def call(self, service, phase):
        """Call it until the phase follows, since a request can be lost while discovery settles."""
        for _ in range(100):
            self._clients[service].call_async(Trigger.Request())
            self.run(0.2)
            if self.phase == phase:
                return
        raise AssertionError(f"{service} led to {self.phase}")

    def _behind(self, lag_ns):
        oldest_ns = self.px4.simulator.now_ns - lag_ns
        stamps = self._stamps_ns.items()
        return [topic for topic, ns in stamps if ns <= oldest_ns and topic not in self._ignored]

    def _receive(self):
        for subscription in self._subscriptions:
            for message in waiting_messages(subscription, 100):
                subscription.callback(message)
        if self._clock is None:
            self.port.receive()
            self._follow_setpoints()

    def _follow_setpoints(self):
        """The bridge reads MAVLink itself, so only a setpoint shows that DDS's thread has run."""
        if self.phase in STREAMING and self.px4.keep_alives_s and "command" not in self._ignored:
            self._stamps_ns["setpoint"] = round(1e9 * self.px4.keep_alives_s[-1])
        else:
            self._stamps_ns.pop("setpoint", None)

    def _hear(self, topic, data):
        # At start-up a node may be heard late, or have a gap that it needs more time to end.
        if self.phase not in (None, "waiting") or topic == "imu":
            self._stamps_ns[topic] = stamp_ns_of_serialized(data)

    def _on_phase(self, message):
        self.phase = message.data
