"""The marker rules of the `obstacles` topic, and their way from the simulator to the mpc."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from ros_harness import BEST_EFFORT, RELIABLE, values_of
from test_mpc_node import Vehicle
from visualization_msgs.msg import Marker, MarkerArray

from fg_control.control.obstacles.tracker import OBSTACLE, ObstacleTracker
from fg_control.nodes.base import LATCHED
from fg_control.nodes.conversion import fill_stamp, xyz
from fg_control.nodes.flight.ros_flight import fly_with_ros
from fg_control.nodes.marker_feed import MarkerFeed
from fg_control.simulation.flight.scoring import summarize
from fg_control.simulation.scenarios.loader import load_scenario

CLEAR = Marker(action=Marker.DELETEALL)


def marker(x=1.0, scale=(1.0, 1.0, 1.0), frame="odom", stamp_s=0.0, life_s=0.0, **fields):
    made = Marker(**({"type": Marker.SPHERE} | fields))
    made.header.frame_id, made.pose.position.x = frame, x
    made.scale.x, made.scale.y, made.scale.z = scale
    fill_stamp(made.header.stamp, round(stamp_s * 1e9))
    fill_stamp(made.lifetime, round(life_s * 1e9))
    return made


class Bench:
    """A feed with a real tracker where the controller would be."""

    def __init__(self):
        self.tracker, self.warnings, self.now_s, self.frame = ObstacleTracker(), [], 100.0, "odom"
        self.remove_obstacle, self.obstacle_keys = self.tracker.remove, self.tracker.keys
        self.feed = MarkerFeed(self, lambda _, text: self.warnings.append(text))

    def set_obstacle(self, key, obstacle, stamp_ns, expiry_ns, still):
        self.tracker.sight(key, obstacle, stamp_ns / 1e9, (expiry_ns or math.inf) / 1e9, still)

    def send(self, *markers, after_s=0.1):
        self.now_s += after_s
        self.feed.receive(serialize_message(MarkerArray(markers=markers)), round(self.now_s * 1e9))
        return self.cycle()

    def cycle(self):
        self.feed.take_up(self.frame, round(self.now_s * 1e9))
        return [OBSTACLE.unflatten(row).after(self.now_s) for row in self.tracker.table(self.now_s)]


@pytest.fixture
def bench():
    made = Bench()
    yield made
    made.feed.close()


def places(obstacles):
    return sorted(round(each.centre_world_m[0], 2) for each in obstacles)


def test_namespace_and_id_name_an_obstacle(bench):
    first = (marker(1.0, ns="a"), marker(2.0, ns="a", id=1), marker(3.0, ns="b"), marker(4.0))
    assert places(bench.send(*first)) == [1, 2, 3, 4]
    assert places(bench.send(marker(7.0, ns="a"), after_s=5.0)) == [2, 3, 4, 7]
    assert places(bench.send(Marker(ns="a", id=1, action=Marker.DELETE))) == [3, 4, 7]
    assert places(bench.send(Marker(ns="b", action=Marker.DELETEALL))) == [4, 7]
    assert places(bench.send(marker(8.0, id=8), CLEAR, marker(9.0, id=9))) == [9]
    assert bench.warnings == []


def test_a_lifetime_counts_from_arrival_and_zero_is_for_ever(bench):
    bench.send(marker(1.0, life_s=1.0, stamp_s=99.5), marker(2.0, id=1))
    assert places(bench.send(after_s=0.9)) == [1, 2]
    assert places(bench.send(after_s=0.2)) == [2]


def test_scale_is_a_diameter_or_an_edge(bench):
    ball, post, crate = bench.send(
        marker(scale=(0.6, 0.6, 0.6)),
        marker(scale=(0.4, 0.4, 2.0), id=1, type=Marker.CYLINDER),
        marker(scale=(1.0, 2.0, 3.0), id=2, type=Marker.CUBE),
    )
    assert [ball.radius_m, post.radius_m, crate.radius_m] == [0.3, 0.2, 0.0]
    assert not ball.half_extents_m.any()
    assert post.half_extents_m[2] > 1e3
    assert crate.half_extents_m.tolist() == [0.5, 1.0, 1.5]


@pytest.mark.parametrize("clock_offset_s", [0.0, None, 5000.0], ids=["own", "zero", "foreign"])
def test_a_velocity_survives_delete_all_and_any_stamp(bench, clock_offset_s):
    for step in range(8):
        stamp_s = 0.0 if clock_offset_s is None else bench.now_s + 0.05 + clock_offset_s
        (moving,) = bench.send(CLEAR, marker(0.2 * step, stamp_s=stamp_s))
    assert moving.velocity_world_m_s[0] == pytest.approx(2.0, abs=0.05)
    assert any("off this clock" in text for text in bench.warnings) == bool(clock_offset_s)


def test_a_list_is_turned_replaced_whole_and_still(bench):
    def row(*ys):
        made = marker(type=Marker.CUBE_LIST, points=[Point(y=y) for y in ys])
        made.pose.orientation.z = made.pose.orientation.w = math.sqrt(0.5)
        return made

    assert places(bench.send(row(1.0, 2.0, 3.0))) == [-2, -1, 0]
    (left,) = bench.send(row(1.3))
    assert places([left]) == [-0.3]
    assert not left.velocity_world_m_s.any()


def test_a_large_message_is_spread_over_cycles_and_leaves_no_gap(bench):
    bench.send(marker(-1.0, id=7))
    points = [Point(x=float(x)) for x in range(300)]
    counts = [len(bench.send(CLEAR, marker(type=Marker.SPHERE_LIST, points=points)))]
    while -1.0 in places(bench.cycle()):
        counts.append(len(bench.tracker.keys()))
    assert np.diff(counts).max() <= 60
    assert len(bench.cycle()) == 300


def test_a_backlog_is_cut_short_with_a_warning(bench):
    for step in range(20):
        data = serialize_message(MarkerArray(markers=[marker(float(step), id=step)]))
        bench.feed.receive(data, round((98.1 + 0.1 * step) * 1e9))
    assert places(bench.cycle()) == [14, 15, 16, 17, 18, 19]
    assert "faster than they are read" in bench.warnings[0]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (marker(type=Marker.MESH_RESOURCE), "its type is MESH_RESOURCE"),
        (marker(frame="camera"), "'camera'"),
        (marker(math.nan), "not finite"),
        (marker(1e9), "not a usable number"),
        (marker(scale=(-1.0, 1.0, 1.0)), "negative"),
        (marker(action=1), "action 1"),
    ],
)
def test_an_unusable_marker_is_named_and_costs_no_other(bench, bad, cause):
    bench.send(marker(1.0))
    assert places(bench.send(bad, marker(2.0, id=1))) == [1, 2]
    (warning,) = bench.warnings
    assert cause in warning
    assert "'' 0 is NOT avoided" in warning


def test_markers_from_before_the_first_state_are_checked_later(bench):
    bench.frame = None
    bench.send(marker(1.0), marker(2.0, id=1, frame="map"))
    bench.frame = "odom"
    assert places(bench.cycle()) == [1]
    assert "'map'" in bench.warnings[0]


@pytest.mark.parametrize("qos", [RELIABLE, BEST_EFFORT], ids=["reliable", "best effort"])
def test_the_node_backs_away_from_a_marker(ros, qos):
    vehicle = Vehicle(ros)
    vehicle.next_command()
    near = marker(0.8)
    near.pose.position.z = 2.0
    publisher = ros.publisher(MarkerArray, "obstacles", qos)

    def tick():
        publisher.publish(MarkerArray(markers=[near, marker(id=1, type=Marker.ARROW)]))
        vehicle.tick()

    ros.wait_for(lambda: vehicle.commands[-1].twist.angular.y < -0.3, tick)
    ros.wait_for_warning("its type is ARROW", tick)


def test_the_node_hears_a_latched_map_and_shows_its_fence(ros):
    ros.probe.create_publisher(MarkerArray, "obstacles", LATCHED).publish(
        MarkerArray(markers=[marker(5.0)])
    )
    shown = ros.record(MarkerArray, "keep_out")
    vehicle = Vehicle(ros, {"geofence.shape": "box", "geofence.floor_m": 1.0})
    vehicle.until(lambda: shown and values_of(ros.status("mpc"))["obstacles"] == "1")
    fence = shown[-1].markers[-1]
    assert (xyz(fence.pose.position), xyz(fence.scale)) == ((0, 0, 3), (10, 10, 4))


def test_the_real_nodes_dodge_a_thrown_ball():
    scenario = load_scenario("thrown_ball").updated(
        settings={"duration_s": 4.5},
        simulator={"initial_position_m": [0.0, 0.0, 2.0], "obstacles.ball.throw_time_s": 0.8},
    )
    summary = summarize(scenario, fly_with_ros(scenario))
    assert summary["success"], summary
    assert 0.0 < summary["min_clearance_m"] < 1.5
    assert summary["tracking_max_m"] > 0.3
