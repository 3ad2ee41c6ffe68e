"""What all our nodes share: parameters, matching QoS, diagnostics and a watch on their inputs."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from fg_control.nodes.binding import ParameterNode, Parameters
from fg_control.nodes.loop import waiting_messages
from fg_control.nodes.silence import TopicWatch

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_DIAGNOSTICS_PERIOD_S = 0.5
_REPEAT_WARNING_S = 5.0
_TWIN_WITHIN_S = 5.0
_LEVELS = {
    "ok": DiagnosticStatus.OK,
    "warn": DiagnosticStatus.WARN,
    "error": DiagnosticStatus.ERROR,
}


class Health(NamedTuple):
    """A node's own account for /diagnostics. `level` is ok, warn or error."""

    level: str
    message: str
    values: Mapping[str, Any]


class BaseNode(ParameterNode[Parameters]):
    """A subclass sets `NAME`, and passes its dataclass and all keyword options to `__init__`."""

    NAME: ClassVar[str]

    def __init__(self, kind: type[Parameters], **options: Any) -> None:
        super().__init__(self.NAME, kind, **options)
        self._log_handler = _ToRosLog(self)
        logging.getLogger("fg_control").addHandler(self._log_handler)
        self.polled: set[Any] = set()
        self.uses_sim_time = bool(self.get_parameter("use_sim_time").value)
        self._watches: list[TopicWatch] = []
        self._clock_watch = TopicWatch(self.resolve_topic_name("/clock"), 0.0)
        self._complaints: list[str] = []
        self._warned_s: dict[str, float] = {}
        self._diagnostics = self.advertise(DiagnosticArray, "/diagnostics")
        self.create_wall_timer(_DIAGNOSTICS_PERIOD_S, self.publish_diagnostics)

    def health(self) -> Health:
        """Asked twice a second."""
        return Health("ok", "running", {})

    def wind_down(self) -> bool:
        """Asked after Ctrl-C or an error, with callbacks still running, until it says True."""
        return True

    def now_ns(self) -> int:
        """The node's time: simulated under `use_sim_time`, where 0 means not yet known."""
        return int(self.get_clock().now().nanoseconds) if self.uses_sim_time else time.time_ns()

    def create_wall_timer(self, period_s: float, callback: Callable[[], None]) -> Any:
        """A timer that neither simulated time nor a step of the system clock can stop."""
        return self.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def advertise(self, kind: Any, topic: str, *, latched: bool = False) -> Any:
        """A reliable publisher, which subscribers of either reliability can hear."""
        return self.create_publisher(kind, topic, LATCHED if latched else 10)

    def subscribe(
        self,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        *,
        depth: int = 10,
        latched: bool = False,
        silent_after_s: float | None = None,
        raw: bool = False,
    ) -> Any:
        """Best effort, which hears any publisher. With `silent_after_s`, silence is reported."""
        watch = self._watch(topic, silent_after_s)

        def receive(message: Any) -> None:
            watch.count += 1
            callback(message)

        best_effort = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        qos = LATCHED if latched else best_effort
        return self.create_subscription(kind, topic, receive, qos, raw=raw)

    def subscribe_polled(
        self, kind: Any, topic: str, callback: Callable[[Any], None], **options: Any
    ) -> Callable[[], None]:
        """Like `subscribe`, but messages wait until the returned function is called."""
        subscription = self.subscribe(kind, topic, callback, **options)
        self.polled.add(subscription)

        def poll() -> None:
            for message in waiting_messages(subscription, subscription.qos_profile.depth):
                subscription.callback(message)

        return poll

    def subscribe_to_requests(
        self, kind: Any, topic: str, callback: Callable[[bytes], None]
    ) -> None:
        """For what is sent once and may be large. The callback gets each message once, serialized.

        A reliable subscription makes up for lost packets, and a best-effort twin hears the
        publishers that are not reliable.
        """
        unpaired: tuple[deque[tuple[float, int]], ...] = (deque(maxlen=100), deque(maxlen=100))

        def receive(twin: int, data: bytes) -> None:
            now_s, digest = time.monotonic(), hash(data)
            for heard in unpaired[1 - twin]:
                if heard[1] == digest and now_s - heard[0] < _TWIN_WITHIN_S:
                    unpaired[1 - twin].remove(heard)
                    return
            unpaired[twin].append((now_s, digest))
            callback(data)

        self.subscribe(kind, topic, lambda data: receive(0, data), raw=True)
        self.create_subscription(kind, topic, lambda data: receive(1, data), 10, raw=True)

    def warn_throttled(self, subject: str, text: str) -> None:
        """Log a warning, unless there was one on this subject in the last few seconds."""
        now_s = time.monotonic()
        if now_s >= self._warned_s.get(subject, now_s - _REPEAT_WARNING_S) + _REPEAT_WARNING_S:
            self._warned_s[subject] = now_s
            self.get_logger().warning(text)

    def publish_diagnostics(self) -> None:
        level, message, values = self.health()
        if complaints := self._check_inputs():
            level = "error" if level == "error" else "warn"
            message = "; ".join([*complaints, message])
        status = DiagnosticStatus(
            level=_LEVELS[level],
            name=self.full_name,
            message=message,
            hardware_id=self.get_namespace(),
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)

    def destroy_node(self) -> Any:
        logging.getLogger("fg_control").removeHandler(self._log_handler)
        return super().destroy_node()

    def _watch(self, topic: str, silent_after_s: float | None) -> TopicWatch:
        watch = TopicWatch(self.resolve_topic_name(topic), silent_after_s or 0.0)
        if silent_after_s is not None:
            self._watches.append(watch)
        return watch

    def _check_inputs(self) -> list[str]:
        now_ns = self.now_ns()
        watches = self._watches if now_ns else [self._clock_watch, *self._watches]
        complaints = [text for watch in watches if (text := watch.complaint(self, now_ns))]
        for text in complaints:
            if text not in self._complaints:
                self.get_logger().warning(text)
        if self._complaints and not complaints:
            self.get_logger().info("all inputs are heard")
        self._complaints = complaints
        return complaints


class _ToRosLog(logging.Handler):
    """Brings the warnings of the ROS-free code to the console and to /rosout."""

    def __init__(self, node: Any) -> None:
        super().__init__(logging.WARNING)
        self._node = node

    def emit(self, record: logging.LogRecord) -> None:
        # Two calls, because rclpy ties a severity to each line that logs.
        if record.levelno >= logging.ERROR:
            self._node.get_logger().error(record.getMessage())
        else:
            self._node.get_logger().warning(record.getMessage())


def _text(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
