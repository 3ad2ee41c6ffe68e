"""What is particular to the MAVLink link."""

import socket
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from px4_stand_in.autopilot import Autopilot
from px4_stand_in.mavlink_port import MavlinkPort, SerialLine, UdpLine
from pymavlink.dialects.v20 import common as mavlink

from fg_control.errors import InputError
from fg_control.parameters.values import updated
from fg_control.px4.address import parse_address
from fg_control.px4.mavlink_link import MavlinkLink
from fg_control.px4.mavlink_messages import odometry_from_message
from fg_control.px4.parameters import BridgeParameters
from fg_control.records import FlightPhase, VehicleState

VISION = {"external_vision.send": True, "odometry.publish": False}


def test_it_flies_over_a_serial_line_with_noise_on_it(mavlink_bench):
    line = SerialLine()
    bench = mavlink_bench(line=line)
    # A pseudo-terminal delivers a little later, so wait for each step's bytes.
    send = bench.port.send
    bench.port.send = lambda: (send(), line.write(b"\n"), line.wait_until_readable())
    line.write(b"NuttShell (NSH)\r\nnsh> \x00\xff")
    bench.take_off()
    assert bench.px4.mode == "offboard"


def test_garbage_and_nan_from_the_link_reach_nobody(mavlink_bench):
    bench = mavlink_bench()
    bench.reach(FlightPhase.READY)
    random, codec, nan = np.random.default_rng(0), bench.port.codec, [np.nan]
    for length in range(1, 300, 3):
        bench.port.line.write(random.bytes(length))
        stamp_us = bench.px4.stamp_us + 1000
        codec.highres_imu_send(stamp_us, *nan * 13, 63)
        codec.odometry_send(stamp_us, 1, 1, *nan * 3, nan * 4, *nan * 6, nan * 21, nan * 21, 3)
        bench.step()
    assert np.isfinite([sample.specific_force_m_s2 for sample in bench.imu]).all()
    assert np.isfinite([sample.position_world_m for sample in bench.odometry]).all()
    bench.run(0.2)
    bench.reach(FlightPhase.READY)


def test_udpout_calls_px4_first(mavlink_bench):
    mavlink_bench(line=UdpLine()).reach(FlightPhase.READY)


def test_an_acknowledged_but_refused_mode_is_not_believed(mavlink_bench):
    bench = mavlink_bench()
    bench.px4.refused_modes = {"offboard"}
    bench.start()
    bench.reach(FlightPhase.HANDED_BACK)
    assert "refused 4 requests to enter Offboard (temporarily rejected)" in bench.flight.message
    assert not bench.px4.armed
    assert FlightPhase.TAKE_OFF not in bench.phases


def test_unanswered_commands_are_reported(mavlink_bench):
    bench = mavlink_bench()
    bench.start()
    bench.port.is_deaf = True
    bench.reach(FlightPhase.HANDED_BACK)
    assert "did not answer" in bench.flight.message


def test_a_line_that_only_carries_one_way_is_never_ready(mavlink_bench):
    bench = mavlink_bench()
    bench.port.is_deaf = True
    bench.run(3.5)
    assert bench.flight.phase is FlightPhase.WAITING
    assert "does not answer" in bench.flight.message


def test_a_slow_line_is_never_ready(mavlink_bench, monkeypatch):
    monkeypatch.setattr("fg_control.px4.mavlink_link._SLOWEST_ROUND_TRIP_NS", 0)
    bench = mavlink_bench()
    bench.run_until(lambda: "a round trip to PX4 takes over" in bench.flight.message, 1.0)


def test_auto_start_never_arms_a_real_autopilot(mavlink_bench):
    bench = mavlink_bench({"auto_start": True, "publish_clock": True})
    bench.port.uid = 0x3238511200420031
    bench.run(3.5)
    assert "not identified itself as SITL" in bench.flight.message
    assert not bench.px4.keep_alives_s


def test_an_old_report_of_the_land_detector_allows_no_start(mavlink_bench):
    bench = mavlink_bench()
    bench.reach(FlightPhase.READY)
    bench.port._send_extended_sys_state = lambda: None
    bench.reach(FlightPhase.WAITING, 3.0)
    assert "whether it is in the air" in bench.flight.start(bench.now_ns)


def test_a_reset_of_px4s_estimate_between_start_and_arming_moves_nothing(mavlink_bench):
    bench = mavlink_bench()
    bench.start()
    send = bench.port._send_odometry
    bench.port._send_odometry = lambda estimate: send(
        replace(estimate, position_ned=estimate.position_ned + 5, reset_counter=9)
    )
    bench.reach(FlightPhase.TAKE_OFF)
    assert np.abs([sample.position_world_m for sample in bench.odometry]).max() < 0.1


def test_when_px4_falls_silent_it_is_still_asked_to_hold(mavlink_bench):
    bench = mavlink_bench()
    bench.take_off()
    bench.port.is_mute = True
    bench.run_until(lambda: bench.px4.mode == "hold", 0.6)
    bench.run(2.0)
    assert set(bench.px4.requested_modes()[1:]) == {"hold"}
    assert bench.px4.commands[-1][0] < bench.px4.time_s - 0.4, "and then left alone"


def test_after_a_stall_of_the_bridge_px4_is_not_called_back(mavlink_bench):
    bench = mavlink_bench()
    bench.take_off()
    for _ in range(300):
        bench.px4.step()
        bench.ros_ns += 4_000_000
    assert bench.px4.mode == "return"
    bench.run(0.5)
    assert [mode for _, mode in bench.px4.mode_changes].count("offboard") == 1
    assert bench.flight.failed


def test_the_system_id_is_learned_or_chosen(mavlink_bench):
    bench = mavlink_bench(system_id=2)
    bench.start()
    bench.reach(FlightPhase.TAKE_OFF)

    bench = mavlink_bench({"system_id": 1}, system_id=2)
    bench.run(0.1)
    assert "system_id is 1, but PX4 is 2" in bench.flight.message


@pytest.mark.parametrize(("system_id", "phase"), [(0, FlightPhase.WAITING), (1, FlightPhase.READY)])
def test_two_autopilots_on_one_port_need_a_system_id(mavlink_bench, system_id, phase):
    bench = mavlink_bench({"system_id": system_id})
    other = MavlinkPort(Autopilot(3, {"initial_position_m": [9.0, 9.0, 0.0]}), bench.port.line)
    for _ in range(900):
        bench.step()
        other.autopilot.step()
        other.send()
    assert bench.flight.phase is phase
    assert np.abs([sample.position_world_m for sample in bench.odometry]).max() < 1


def test_half_speed_on_the_wall_clock_flies_and_gives_a_hint(mavlink_bench):
    bench = mavlink_bench()
    bench.real_time_factor = 0.5
    bench.take_off()
    assert abs(bench.imu[-1].stamp_ns - bench.ros_ns) < 5_000_000
    status = bench.bridge.status(bench.now_ns)
    assert status.values["px4_clock_rate"] == pytest.approx(0.5, abs=0.01)
    assert "UXRCE_DDS_SYNCT" in status.message


def test_on_px4s_own_clock_half_speed_pauses_and_steps_do_not_show(mavlink_bench):
    bench = mavlink_bench({"publish_clock": True})
    bench.real_time_factor = 0.5
    bench.take_off()
    for _ in range(30):
        bench.ros_ns += 100_000_000
        bench.poll()
    for step_ns in (500_000_000, -500_000_000):
        bench.px4.clock_offset_ns += step_ns
        bench.run(0.3)
    assert bench.flight.phase is FlightPhase.FLYING
    assert set(np.diff([sample.stamp_ns for sample in bench.imu[10:]])) == {4_000_000}


def test_external_vision_and_time_synchronization(mavlink_bench):
    bench = mavlink_bench(VISION)
    facing_north = np.array([0, 0, 0.5**0.5, 0.5**0.5])
    for _ in range(250):
        bench.step()
        position, velocity = np.array([2.0, 1, 3]), np.array([0.0, 4, 0])
        state = VehicleState(bench.ros_ns, position, facing_north, velocity, np.zeros(3))
        bench.bridge.on_state(state, bench.ros_ns)
    bench.port.ping()
    bench.poll()
    assert bench.port.timesync_answers[-1].tc1 == bench.ros_ns
    assert not bench.odometry
    assert 35 <= len(bench.px4.vision) <= 43
    vision = bench.px4.vision[-1]
    assert (vision.frame_id, vision.child_frame_id) == (20, 12)
    assert_allclose(
        [vision.x, vision.y, vision.z, vision.vx, vision.vy], [1, 2, -3, 4, 0], atol=1e-6
    )
    assert_allclose(vision.q, [1, 0, 0, 0], atol=1e-6)
    assert 0 <= bench.ros_ns - vision.time_usec * 1000 < 30_000_000


def test_the_loop_through_both_estimators_is_refused():
    with pytest.raises(InputError, match="loop"):
        updated(BridgeParameters(), {"external_vision.send": True})


@pytest.mark.parametrize(("child_frame", "expected"), [(1, [2, 1, 0]), (12, [1, -2, 0]), (0, None)])
def test_the_velocity_frame_of_odometry_is_obeyed(child_frame, expected):
    facing_east = [0.5**0.5, 0, 0, 0.5**0.5]
    unknown = [np.nan] * 21
    message = mavlink.MAVLink_odometry_message(
        0, 1, child_frame, 0, 0, 0, facing_east, 1, 2, 0, 0, 0, 0, unknown, unknown
    )
    velocity = odometry_from_message(message).sample.velocity_body_m_s
    assert velocity is None if expected is None else np.allclose(velocity, expected)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "14540",
        "udp://:14540",
        "udpin://127.0.0.1",
        "udpin://127.0.0.1:70000",
        "serial:///dev/x",
    ],
)
def test_a_malformed_address_is_refused_with_examples(text):
    with pytest.raises(InputError, match="udpin://127"):
        parse_address(text)


def test_what_cannot_be_opened_is_named(tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        for address, hint in (
            (f"udpin://localhost:{taken.getsockname()[1]}", "another bridge"),
            (f"serial://{tmp_path}/absent:57600", "dialout"),
        ):
            with pytest.raises(InputError, match=hint):
                MavlinkLink(updated(BridgeParameters(), {"mavlink.address": address}))


def test_silence_names_the_address(mavlink_bench):
    bench = mavlink_bench()
    bench.poll()
    assert f"no HEARTBEAT on {bench.port.line.address}" in bench.flight.message
