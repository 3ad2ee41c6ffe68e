"""Solve times for `fly --ros` and the benchmarks, on a hidden topic that users need not know."""

from typing import Any

from std_msgs.msg import Int64MultiArray

from fg_control.nodes.base import BaseNode
from fg_control.records import NS_PER_S

TIMING_TOPIC = "_timing"
_BATCH_PERIOD_S = 0.25


class TimingLog:
    """Publishes batches of pairs, a stamp and a duration in ns, and only while someone listens."""

    def __init__(self, node: BaseNode[Any]) -> None:
        self.is_wanted = False
        self._pairs: list[int] = []
        self._publisher = node.advertise(Int64MultiArray, f"~/{TIMING_TOPIC}")
        node.create_wall_timer(_BATCH_PERIOD_S, self._publish)

    def add(self, stamp_ns: int, duration_s: float) -> None:
        if self.is_wanted:
            self._pairs += (int(stamp_ns), round(duration_s * NS_PER_S))

    def _publish(self) -> None:
        self.is_wanted = self._publisher.get_subscription_count() > 0
        if self.is_wanted:
            self._publisher.publish(Int64MultiArray(data=self._pairs))
        self._pairs = []
