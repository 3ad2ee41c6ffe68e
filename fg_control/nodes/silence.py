"""Notices an input that has never spoken, or has stopped."""

import time
from dataclasses import dataclass

from rclpy.node import Node

from fg_control.records import NS_PER_S

# Discovery takes a moment, and the other nodes may still be starting.
_FIRST_MESSAGE_S = 3.0


@dataclass
class TopicWatch:
    """Whoever receives a message adds one to `count`. `topic` is the resolved name."""

    topic: str
    patience_s: float
    count: int = 0
    _count_seen: int = 0
    _heard_ns: int = 0
    _first_asked_s: float | None = None

    def complaint(self, node: Node, now_ns: int) -> str | None:
        """Silence is measured on the node's clock, so a paused simulation raises no alarm."""
        if self._first_asked_s is None:
            self._first_asked_s = time.monotonic()
        if self.count != self._count_seen or not 0 < self._heard_ns <= now_ns:
            self._count_seen, self._heard_ns = self.count, now_ns
        if self.count == 0:
            if time.monotonic() - self._first_asked_s < max(_FIRST_MESSAGE_S, self.patience_s):
                return None
            return f"no message yet on {self.topic}{self._cause(node)}"
        if now_ns - self._heard_ns < self.patience_s * NS_PER_S:
            return None
        return f"no more messages on {self.topic}{self._cause(node)}"

    def _cause(self, node: Node) -> str:
        offered = {info.topic_type for info in node.get_publishers_info_by_topic(self.topic)}
        if not offered:
            return ": it has no publisher"
        wanted = {
            info.topic_type
            for info in node.get_subscriptions_info_by_topic(self.topic)
            if (info.node_namespace, info.node_name) == (node.get_namespace(), node.get_name())
        }
        if wanted and not wanted & offered:
            return f": it carries {min(offered)}, not {min(wanted)}"
        return ": its publisher is silent"
