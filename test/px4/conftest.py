"""Benches on which the bridge meets the PX4 stand-in, over either link."""

import itertools
import time
from types import SimpleNamespace

import pytest
from px4_stand_in import generate
from px4_stand_in.autopilot import Autopilot
from px4_stand_in.bench import Bench
from px4_stand_in.mavlink_port import MavlinkPort, UdpLine, free_udp_port

from fg_control.parameters.values import updated
from fg_control.px4.mavlink_link import MavlinkLink
from fg_control.px4.parameters import BridgeParameters

_numbers = itertools.count()


@pytest.fixture(scope="session")
def px4_msgs():
    """Real generated message types, also for child processes."""
    pytest.importorskip("rclpy")
    generate.activate()


@pytest.fixture
def mavlink_bench(request, monkeypatch):
    # It is timed on the wall clock, which a busy machine would hold against the link.
    monkeypatch.setattr("fg_control.px4.mavlink_link._SLOWEST_ROUND_TRIP_NS", 10**12)

    def make(settings=None, line=None, **autopilot):
        line = line or UdpLine(free_udp_port())
        port = MavlinkPort(Autopilot(**autopilot), line)
        request.addfinalizer(port.close)
        settings = {"mavlink.address": line.address, **(settings or {})}
        parameters = updated(BridgeParameters(), settings)
        link = MavlinkLink(parameters)
        request.addfinalizer(link.close)
        return Bench(parameters, link, port, port.receive)

    return make


@pytest.fixture(scope="module")
def ros_context(px4_msgs):
    import rclpy

    context = rclpy.Context()
    rclpy.init(context=context, args=[])
    yield context
    context.shutdown()


@pytest.fixture
def dds_bench(request, ros_context):
    import rclpy
    from px4_msgs import msg
    from px4_stand_in.dds_port import RELEASES, DdsPort

    from fg_control.nodes.px4_dds import DdsLink

    def make(
        settings=None,
        release="1.18",
        installed=None,
        namespace=None,
        reliable=False,
        lacking=(),
        **autopilot,
    ):
        """The firmware is of `release`, and px4_msgs of `installed` if that is another."""
        own_namespace = f"/vehicle_{next(_numbers)}"
        node = rclpy.create_node(
            "bench", namespace=own_namespace, context=ros_context, start_parameter_services=False
        )
        request.addfinalizer(node.destroy_node)
        parameters = updated(BridgeParameters(), {"link": "dds", **(settings or {})})
        port = DdsPort(Autopilot(**autopilot), node, namespace or own_namespace, release, reliable)
        types = {**vars(msg), "VehicleStatus": RELEASES[installed or release][0]}
        types = {name: kind for name, kind in types.items() if name not in lacking}
        link = DdsLink(node, parameters, SimpleNamespace(**types))
        deadline_s = time.monotonic() + 20
        while not all(node.count_publishers(each.topic_name) for each in port.publishers.values()):
            assert time.monotonic() < deadline_s
            time.sleep(0.01)
        subscriptions = list(node.subscriptions)

        def deliver():
            """Ten times faster than an executor, and it knows when it has finished."""
            for subscription in subscriptions:
                while taken := subscription.handle.take_message(subscription.msg_type, False):
                    subscription.callback(taken[0])

        return Bench(parameters, link, port, deliver)

    return make


@pytest.fixture(params=["mavlink", "dds"])
def any_bench(request):
    return request.getfixturevalue(f"{request.param}_bench")
