"""QoS, diagnostics and the watch on inputs, which all nodes share."""

from dataclasses import dataclass

import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.serialization import deserialize_message
from ros_harness import BEST_EFFORT, RELIABLE, RosBench, values_of
from std_msgs.msg import String, UInt32

from fg_control.nodes import base, silence
from fg_control.nodes.base import BaseNode, Health
from fg_control.records import NS_PER_S


@dataclass(frozen=True)
class Nothing:
    pass


class Listener(BaseNode):
    NAME = "listener"

    def __init__(self, **options):
        super().__init__(Nothing, **options)
        self.heard, self.requests = [], []
        self.subscribe(String, "words", self.heard.append, silent_after_s=1.0)
        self.subscribe_to_requests(String, "request", self.requests.append)

    def health(self):
        return Health("ok", "listening", {"gain": 1 / 3, "axes": (1.0, 2.0)})


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(silence, "_FIRST_MESSAGE_S", 0.0)
    monkeypatch.setattr(base, "_DIAGNOSTICS_PERIOD_S", 0.05)


@pytest.mark.parametrize(("qos", "twins"), [(BEST_EFFORT, 1), (RELIABLE, 2)])
def test_any_publisher_is_heard_and_each_request_once(ros, qos, twins):
    node = ros.add(Listener)
    ros.publisher(String, "words", qos).publish(String(data="hello"))
    assert ros.wait_for(lambda: node.heard)[0].data == "hello"

    def requests():
        return [deserialize_message(data, String).data for data in node.requests]

    publisher = ros.publisher(String, "request", qos, listeners=twins)
    for word in ("up", "up", "down"):
        publisher.publish(String(data=word))
    ros.wait_for(lambda: "down" in requests())
    ros.status("listener")
    assert requests() == ["up", "up", "down"]


def test_a_silent_topic_is_named_as_resolved_with_the_likely_cause(ros):
    ros.add(Listener, cli_args=["--ros-args", "-r", "words:=radio/words"])
    topic = f"{ros.namespace}/radio/words"
    ros.wait_for_warning(f"no message yet on {topic}: it has no publisher")
    status = ros.status("listener")
    assert status.level == DiagnosticStatus.WARN
    assert topic in status.message
    assert values_of(status) == {"gain": "0.333333", "axes": "[1, 2]"}


def test_a_publisher_of_the_wrong_type_is_pointed_out(processes):
    # In two contexts, because Fast DDS allows one type for a topic within a participant.
    other = RosBench(processes.isolation)
    try:
        other.probe.create_publisher(UInt32, "words", 1)
        processes.bench.add(Listener)
        processes.bench.wait_for_warning("it carries std_msgs/msg/UInt32, not std_msgs/msg/String")
    finally:
        other.close()


def test_silence_is_measured_on_simulated_time(ros):
    node = ros.add(Listener, {"use_sim_time": True})
    ros.wait_for_warning(f"no message yet on {ros.namespace}/clock")
    ros.wait_for(lambda: node.now_ns() == 5 * NS_PER_S, lambda: ros.set_clock(5 * NS_PER_S))
    words = ros.publisher(String, "words")
    words.publish(String())
    ros.wait_for(lambda: ros.status("listener").level == DiagnosticStatus.OK)
    # Over a second of wall time in a paused simulation.
    assert all(ros.status("listener").level == DiagnosticStatus.OK for _ in range(24))

    ros.set_clock(7 * NS_PER_S)
    ros.wait_for_warning(f"no more messages on {ros.namespace}/words: its publisher is silent")
    words.publish(String())
    ros.wait_for(lambda: ros.status("listener").message == "listening")
