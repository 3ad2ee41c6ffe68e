"""Bags of px4_msgs. rosbags serializes them, so the layouts are checked against its CDR."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from log_writers import FLU_TO_FRD, bag_writer, cut, make_flight, px4_fields
from scipy.spatial.transform import Rotation

import fg_control as fg
from fg_control.errors import InputError
from fg_control.logs.opening import open_log
from fg_control.logs.truth import Truth

FLIGHT = make_flight(6.0)
STAMPS = "uint64 timestamp; uint64 timestamp_sample"
QUALITY = "float32 s_variance_m_s; float32 c_variance_rad; uint8 fix_type; float32 eph; float32 epv"
# As in PX4 1.16, with `rest` for the fields that follow those in use.
LAYOUTS = {
    "SensorCombined": "uint64 timestamp; float32[3] gyro_rad; uint32 gyro_integral_dt; "
    "int32 accelerometer_timestamp_relative; float32[3] accelerometer_m_s2; uint8[8] rest",
    "VehicleOdometry": f"uint32 MESSAGE_VERSION = 0; {STAMPS}; uint8 pose_frame  # NED; "
    "float32[3] position; float32[4] q; uint8 velocity_frame; float32[3] velocity; "
    "float32[3] angular_velocity; float32[3] position_variance; float32[3] orientation_variance; "
    "float32[3] velocity_variance; uint8 reset_counter; int8 quality",
    "VehicleAttitude": f"{STAMPS}; float32[4] q; float32[4] delta_q_reset; "
    "uint8 quat_reset_counter",
    "VehicleLocalPosition": f"{STAMPS}; bool xy_valid; bool z_valid; bool v_xy_valid; "
    "bool v_z_valid; float32 x; float32 y; float32 z; float32[2] delta_xy; uint8 xy_reset_counter; "
    "float32 delta_z; uint8 z_reset_counter; float32 vx; float32 vy; float32 vz; uint8[152] rest",
    "SensorGps": f"{STAMPS}; uint32 device_id; float64 latitude_deg; float64 longitude_deg; "
    f"float64 altitude_msl_m; float64 altitude_ellipsoid_m; {QUALITY}; uint8[83] rest",
}
GPS_OF_1_14 = (
    f"{STAMPS}; uint32 device_id; int32 lat; int32 lon; int32 alt; int32 alt_ellipsoid; "
    f"{QUALITY}; uint8[85] rest"
)
USUAL = {"sensor_combined": "SensorCombined", "vehicle_odometry": "VehicleOdometry"}
ALL = USUAL | {
    "vehicle_local_position_v1": "VehicleLocalPosition",
    "vehicle_attitude": "VehicleAttitude",
    "vehicle_gps_position": "SensorGps",
}


def values_at(row, position, velocity, attitude):
    stamp_us = int(FLIGHT.stamps_ns[row]) // 1000
    return {
        "timestamp": stamp_us,
        "timestamp_sample": stamp_us,
        "gyro_rad": FLIGHT.gyro[row] @ FLU_TO_FRD,
        "accelerometer_m_s2": FLIGHT.forces[row] @ FLU_TO_FRD,
        "position": position[row],
        "velocity": velocity[row],
        "q": attitude[row],
        **dict(
            zip(["x", "y", "z", "vx", "vy", "vz"], [*position[row], *velocity[row]], strict=True)
        ),
        **dict.fromkeys(["pose_frame", "velocity_frame", "xy_valid", "z_valid"], 1),
        "latitude_deg": 47.5,
        "longitude_deg": 8.5,
        "altitude_ellipsoid_m": 500.0,
        "lat": 475_000_000,
        "lon": 85_000_000,
        "alt_ellipsoid": 500_000,
        "fix_type": 3 if row else 0,
        "eph": 0.5,
        "epv": 1.0,
    }


def write_px4_bag(path, form, topics=USUAL, spaces=("",), layouts=LAYOUTS, has_definitions=True):
    typesys = pytest.importorskip("rosbags.typesys")
    store, motion = typesys.get_typestore(typesys.Stores.EMPTY), px4_fields(FLIGHT)
    texts = {kind: layouts[kind].replace("; ", "\n") for kind in topics.values()}
    for kind, text in texts.items():
        store.register(typesys.get_types_from_msg(text, f"px4_msgs/msg/{kind}"))

    def message(kind, row):
        given, fields = values_at(row, *motion), {}
        if kind == "SensorGps":  # A 0, once DDS has added the offset of the clocks.
            given["timestamp_sample"] = int(FLIGHT.stamps_ns[0]) // 1000 - 60_000_000
        for element, length, name in re.findall(
            r"(?m)^(\w+)(?:\[(\d+)\])? ([a-z]\w*)", texts[kind]
        ):
            value = given.get(name, 0)
            fields[name] = np.full(int(length), value, element) if length else value
        name = f"px4_msgs/msg/{kind}"
        return store.serialize_cdr(store.types[name](**fields), name)

    with bag_writer(path, form) as writer:
        connections = [
            (
                kind,
                writer.add_connection(
                    f"{space}/fmu/out/{topic}",
                    f"px4_msgs/msg/{kind}",
                    msgdef=texts[kind] if has_definitions else "#",
                    rihs01="RIHS01_" + "0" * 64,
                ),
            )
            for space in spaces
            for topic, kind in topics.items()
        ]
        for row, stamp_ns in enumerate(FLIGHT.stamps_ns.tolist()):
            for order, (kind, connection) in enumerate(connections):
                if kind == "SensorCombined" or row in FLIGHT.pose_rows:
                    writer.write(connection, stamp_ns + order, message(kind, row))
    if form == "sqlite3" and not has_definitions:  # As on Humble.
        with closing(sqlite3.connect(next(path.glob("*.db3")))) as database:
            database.execute("DROP TABLE message_definitions")
    return path


def assert_is_the_flight(sample, row=595):
    assert sample.stamp_ns == FLIGHT.stamps_ns[row]
    np.testing.assert_allclose(sample.position_world_m, FLIGHT.noisy_positions[row], atol=1e-6)
    attitude = Rotation.from_quat(sample.orientation_xyzw)
    assert (attitude.inv() * FLIGHT.rotations[row]).magnitude() < 1e-6
    velocity = attitude.apply(sample.velocity_body_m_s)
    np.testing.assert_allclose(velocity, FLIGHT.velocities[row], atol=1e-5)


@pytest.mark.parametrize("form", ["mcap", "sqlite3"])
@pytest.mark.parametrize("has_definitions", [True, False])
def test_each_topic_comes_out_in_enu_and_flu(tmp_path, form, has_definitions):
    layouts = LAYOUTS | ({"SensorGps": GPS_OF_1_14} if form == "sqlite3" else {})
    bag = write_px4_bag(tmp_path / "run", form, ALL, ["/px4_1"], layouts, has_definitions)
    log = open_log(bag, pytest.fail)
    assert [topic.count for topic in log.topics.values()] == [600, 120, 120, 119]
    records = list(log.read(log.topics))
    stamps = [record.stamp_ns for _, record in records]
    assert stamps == sorted(stamps) and len(stamps) == 959
    last = {log.topics[topic].px4_name: record for topic, record in records}
    imu, fix = last["sensor_combined"], last["vehicle_gps_position"]
    np.testing.assert_allclose(imu.angular_velocity_rad_s, FLIGHT.gyro[-1], rtol=1e-6)
    np.testing.assert_allclose(imu.specific_force_m_s2, FLIGHT.forces[-1], rtol=1e-6)
    assert_is_the_flight(last["vehicle_odometry"])
    assert_is_the_flight(last["vehicle_local_position"])
    assert (fix.latitude_deg, fix.longitude_deg, fix.altitude_m) == (47.5, 8.5, 500.0)
    assert Truth(bag, None, pytest.fail).name.endswith("/vehicle_odometry")


@pytest.mark.parametrize("share", [1.0, 0.9])
def test_a_layout_of_a_later_release_is_read_by_its_definition_alone(tmp_path, share):
    later = LAYOUTS["VehicleOdometry"].replace("uint8 pose_frame", "float64 new; uint8 pose_frame")
    layouts, warnings = LAYOUTS | {"VehicleOdometry": later}, []
    bag = write_px4_bag(tmp_path / "a", "mcap", layouts=layouts)
    cut(next(bag.glob("*.mcap")), share)
    samples = list(open_log(bag, warnings.append).read(["/fmu/out/vehicle_odometry"]))
    assert_is_the_flight(samples[50][1], 250)
    bag = write_px4_bag(tmp_path / "b", "mcap", layouts=layouts, has_definitions=False)
    assert list(open_log(bag, warnings.append).topics) == ["/fmu/out/sensor_combined"]
    assert "vehicle_odometry is left out: its layout is none of PX4 1.14" in warnings[-1]


def test_a_damaged_message_costs_only_itself(tmp_path):
    bag, warnings = write_px4_bag(tmp_path / "run", "sqlite3"), []
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("UPDATE messages SET data = substr(data, 1, 30) WHERE id IN (1, 3, 8)")
    log = open_log(bag, warnings.append)
    stamps = [record.stamp_ns for _, record in log.read(log.topics)]
    assert stamps == sorted(stamps) and len(stamps) == 717
    assert all("damaged messages on /fmu/out/" in text for text in warnings) and warnings


def error_m(result):
    rows = np.searchsorted(FLIGHT.stamps_ns, result.estimate.stamps_ns)
    assert len(rows) > 500
    return np.linalg.norm(result.estimate.positions_m - FLIGHT.positions[rows], axis=1).max()


@pytest.mark.parametrize(
    ("form", "topics", "source"),
    [
        ("mcap", USUAL, "vehicle_odometry"),
        ("sqlite3", ALL, "vehicle_odometry"),
        (
            "mcap",
            {n: k for n, k in ALL.items() if "odometry" not in n},
            "vehicle_local_position_v1",
        ),
    ],
)
def test_a_bag_replays_with_no_parameter_file(tmp_path, form, topics, source):
    result = fg.replay(
        write_px4_bag(tmp_path / "run", form, topics, has_definitions=form == "mcap")
    )
    assert error_m(result) < 0.05
    assert f"/fmu/out/{source}" not in result.summary["unused_topics"]
    assert result.summary["warnings"] == []


def test_of_two_vehicles_in_a_bag_the_user_chooses_one(tmp_path):
    bag = write_px4_bag(tmp_path / "run", "mcap", ALL, ["/px4_1", "/px4_2"])
    with pytest.raises(InputError, match=r"several topics .* imu\.topic .*/px4_2/fmu/out/sensor"):
        fg.replay(bag)
    topics = {"imu.topic": "sensor_combined", "sources.odometry.topic": "vehicle_local_position"}
    params = {key: f"/px4_2/fmu/out/{topic}" for key, topic in topics.items()}
    assert error_m(fg.replay(bag, params=params)) < 0.05
