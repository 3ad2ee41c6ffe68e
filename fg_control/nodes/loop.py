"""Runs one node's subscriptions, timers and services on one thread.

rclpy's executor builds a wait set, a task and a coroutine for each message, which costs more than
our estimator's work on it. This loop keeps one wait set, and always reads before it ticks.
"""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from fg_control.records import NS_PER_S

# A flood on one topic must not starve the others.
_LONGEST_BURST = 10


def waiting_messages(subscription: Any, limit: int) -> Iterator[Any]:
    """Take up to `limit` of the messages that have arrived, oldest first."""
    for _ in range(limit):
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken[0]


class Loop:
    """A subscription in the node's `polled` set wakes nobody: its owner reads it when it likes."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._sizes: tuple[int, int, int] | None = None
        self._wait_set: Any = None

    def spin_once(self, timeout_s: float) -> None:
        """Wait until there is work or the time is up, then do all the work that there is."""
        node = self._node
        polled = getattr(node, "polled", ())
        subscriptions = [each for each in node.subscriptions if each not in polled]
        timers, services = list(node.timers), list(node.services)
        wait_set = self._cleared_wait_set(len(subscriptions), len(timers), len(services))
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(round(timeout_s * NS_PER_S))

        if ready := wait_set.get_ready_entities("subscription"):
            for subscription in subscriptions:
                if subscription.handle.pointer in ready:
                    for message in waiting_messages(subscription, _LONGEST_BURST):
                        subscription.callback(message)
        # Asked afresh, since a message on /clock may just have made one due.
        for timer in timers:
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        if ready := wait_set.get_ready_entities("service"):
            for service in services:
                if service.handle.pointer in ready:
                    _serve(service)

    def _cleared_wait_set(self, subscriptions: int, timers: int, services: int) -> Any:
        if self._sizes != (subscriptions, timers, services):
            self._sizes = (subscriptions, timers, services)
            self._wait_set = rclpy_implementation.WaitSet(
                subscriptions, 0, timers, 0, services, 0, self._node.context.handle
            )
        self._wait_set.clear_entities()
        return self._wait_set


def _serve(service: Any) -> None:
    request, header = service.handle.service_take_request(service.srv_type.Request) or (None, None)
    if header is not None:
        response = service.callback(request, service.srv_type.Response())
        # A service that works on the side answers when that is done.
        if isinstance(response, Future):
            response.add_done_callback(lambda done: _answer(service, done.result(), header))
        else:
            _answer(service, response, header)


def _answer(service: Any, response: Any, header: Any) -> None:
    # Humble raises if the client has gone meanwhile, which must not end a flight.
    with contextlib.suppress(rclpy_implementation.RCLError):
        service.send_response(response, header)
