"""What is particular to the DDS link, with generated message types."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fg_control.errors import InputError
from fg_control.records import FlightPhase, VehicleState


@pytest.mark.parametrize(("release", "reliable"), [("1.14", False), ("1.16", True)])
def test_older_releases_fly_whatever_the_reliability(dds_bench, release, reliable):
    bench = dds_bench(release=release, reliable=reliable)
    bench.take_off()
    assert bench.flight.status.airborne


def test_px4_msgs_of_another_release_is_named_as_the_cause(dds_bench):
    bench = dds_bench(release="1.18", installed="1.16")
    bench.run(0.3)
    for words in ("vehicle_status_v1:", "vehicle_status_v4", "px4_msgs does not match"):
        assert words in bench.flight.message


def test_a_garbled_status_is_not_believed(dds_bench):
    bench = dds_bench(system_id=0)
    bench.run(0.3)
    assert "makes no sense, so px4_msgs does not match" in bench.flight.message


@pytest.mark.parametrize(
    ("stream", "topic"),
    [("status", "vehicle_status_v4"), ("imu", "sensor_combined"), ("odometry", "vehicle_odometry")],
)
def test_a_silent_topic_is_named(dds_bench, stream, topic):
    bench = dds_bench()
    bench.port.muted = {stream}
    bench.run(0.3)
    assert f"/fmu/out/{topic}:" in bench.flight.message
    assert bench.bridge.status(bench.now_ns).level == "warn"


def test_one_setting_moves_every_topic_and_the_id_comes_from_the_status(dds_bench):
    bench = dds_bench({"dds.namespace": "/px4_1"}, namespace="/px4_1", system_id=2)
    bench.take_off()
    assert bench.px4.requested_modes() == ["offboard"]


def test_a_wrong_namespace_or_id_is_pointed_out(dds_bench):
    bench = dds_bench(namespace="/px4_2")
    bench.run(0.1)
    assert "/px4_2/fmu/out/vehicle_status_v4; if that is this vehicle" in bench.flight.message

    bench = dds_bench({"system_id": 1}, system_id=2)
    bench.run(0.1)
    assert "comes from system 2, not 1" in bench.flight.message

    with pytest.raises(InputError, match="no ROS namespace"):
        dds_bench({"dds.namespace": "px4 1"})


def test_without_acknowledgements_a_refused_hold_still_becomes_land(dds_bench):
    bench = dds_bench(release="1.14")
    bench.take_off()
    bench.px4.refused_modes = {"hold"}
    bench.alter_command = lambda command: None
    bench.run_until(lambda: bench.px4.mode == "land", 3.5)


def test_a_px4_msgs_without_the_types_for_braking_flies_and_warns(dds_bench):
    bench = dds_bench(
        lacking=("VehicleLocalPosition", "TrajectorySetpoint", "VehicleAttitudeSetpoint")
    )
    bench.take_off()
    status = bench.bridge.status(bench.now_ns)
    assert status.level == "warn" and "vehicle_local_position is not heard" in status.message
    bench.flight.hand_over(bench.now_ns, "a test")
    bench.run_until(lambda: bench.px4.mode == "hold", 0.02)
    assert bench.px4.setpoints[-1].rates_frd == (0, 0, 0)


def test_rates_follow_offboard_at_once_although_the_status_is_slow(dds_bench):
    bench = dds_bench()
    bench.start()
    bench.port.muted = {"status"}
    bench.run_until(lambda: bench.px4.mode == "offboard", 1.5)
    bench.run_until(lambda: bench.px4.setpoints, 0.04)


def test_an_old_report_of_the_land_detector_is_not_believed(dds_bench):
    bench = dds_bench()
    bench.run(0.1)
    bench.port.muted = {"landed"}
    bench.px4.arm()
    bench.px4.switch_to("position", height_m=2.0)
    bench.run_until(lambda: bench.flight.status.airborne, 3.0)


def test_external_vision_is_stamped_on_px4s_clock(dds_bench):
    vision = {"external_vision.send": True, "external_vision.north_aligned": True}
    bench = dds_bench({**vision, "odometry.publish": False})
    bench.run(0.5)
    facing_north = np.array([0, 0, 0.5**0.5, 0.5**0.5])
    stamp_ns = bench.ros_ns - 20_000_000
    state = VehicleState(stamp_ns, np.array([2.0, 1, 3]), facing_north, np.ones(3), np.zeros(3))
    bench.bridge.on_state(state, bench.ros_ns)
    bench.poll()
    (message,) = bench.px4.vision
    assert message.timestamp_sample == bench.px4.stamp_us - 20_000
    assert (message.pose_frame, message.velocity_frame) == (1, 3)
    assert_allclose(message.position, [1, 2, -3])
    assert_allclose(message.q, [1, 0, 0, 0], atol=1e-6)
    assert_allclose(message.velocity, [1, 1, -1], atol=1e-6)
    assert bench.flight.phase is FlightPhase.WAITING
