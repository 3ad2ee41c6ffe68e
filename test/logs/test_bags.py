import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from log_writers import cut, make_flight, write_bag

from fg_control.errors import InputError
from fg_control.logs.opening import open_log
from fg_control.logs.recording import Kind, Topic
from fg_control.logs.truth import Truth
from fg_control.records import OdometrySample

FLIGHT = make_flight(4.0)
ALL_KINDS = {f"/{kind.name.lower()}": kind for kind in Kind}
FORMS = [
    ("ros1", None),
    ("ros1", "bz2"),
    ("ros1", "lz4"),
    ("mcap", None),
    ("mcap", "storage"),
    ("mcap", "file"),
    ("sqlite3", None),
    ("sqlite3", "message"),
    ("sqlite3", "file"),
]


def read(path):
    warnings = []
    log = open_log(path, warnings.append)
    return list(log.read(log.topics)), warnings


def outline(records):
    return [(topic, record.stamp_ns) for topic, record in records]


def storage_file(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.suffix != ".yaml")


@pytest.mark.parametrize(("form", "compression"), FORMS)
def test_every_message_type_is_read_in_arrival_order(tmp_path, form, compression):
    bag = write_bag(tmp_path / "run", FLIGHT, form, ALL_KINDS, compression, range(20))
    bag = bag.rename(tmp_path / "run ?#%1")
    assert open_log(bag, pytest.fail).topics == {
        name: Topic(kind, 20 if kind is Kind.IMU else 4) for name, kind in ALL_KINDS.items()
    }
    records, (warning,) = read(bag)
    assert "/gnss marked as empty" in warning
    assert outline(read(storage_file(bag))[0]) == outline(records)
    assert outline(records)[2:4] == [
        ("/imu", FLIGHT.stamps_ns[2]),
        ("/odometry", FLIGHT.stamps_ns[0]),
    ]

    last = dict(records)
    np.testing.assert_array_equal(last["/imu"].angular_velocity_rad_s, FLIGHT.gyro[19])
    np.testing.assert_array_equal(last["/imu"].specific_force_m_s2, FLIGHT.forces[19])
    assert last["/imu"].orientation_xyzw is None
    for topic in ("/odometry", "/pose", "/pose_with_covariance"):
        np.testing.assert_array_equal(last[topic].position_world_m, FLIGHT.noisy_positions[15])
        np.testing.assert_allclose(last[topic].orientation_xyzw, FLIGHT.rotations[15].as_quat())
    for topic in ("/odometry", "/twist_with_covariance"):
        velocity = FLIGHT.rotations[15].apply(last[topic].velocity_body_m_s)
        np.testing.assert_allclose(velocity, FLIGHT.velocities[15])
        np.testing.assert_array_equal(last[topic].twist_covariance, np.eye(6) * 4e-4)
    assert last["/pose"].pose_covariance is None
    assert last["/pose_with_covariance"].velocity_body_m_s is None
    assert last["/twist_with_covariance"].position_world_m is None
    assert last["/gnss"].altitude_m == FLIGHT.noisy_positions[15, 2]
    assert last["/gnss"].latitude_deg == FLIGHT.noisy_positions[15, 1] / 110574.3


@pytest.mark.parametrize("padding", [0, 9000])
@pytest.mark.parametrize(("form", "compression"), FORMS)
def test_a_bag_cut_off_yields_what_it_holds(tmp_path, form, compression, padding):
    # zstd restores whole blocks of 128 kB, so those bags must be several blocks long.
    flight = make_flight(20.0) if compression in ("storage", "file") else FLIGHT
    bag = write_bag(tmp_path / "run", flight, form, compression=compression)
    whole = outline(read(bag)[0])
    cut(storage_file(bag), 0.7, padding)
    if bag.is_dir():
        (bag / "metadata.yaml").unlink()
    before = storage_file(bag).read_bytes()

    records, warnings = read(bag)
    assert 0.5 * len(whole) < len(records) < 0.8 * len(whole)
    assert outline(records) == whole[: len(records)]
    for _, record in records:
        is_pose = isinstance(record, OdometrySample)
        assert np.any(record.twist_covariance[5] if is_pose else record.specific_force_m_s2)
    assert any("cut off" in warning for warning in warnings)
    assert storage_file(bag).read_bytes() == before


def test_a_ros1_bag_whose_chunk_was_never_closed_is_read(tmp_path):
    bag = write_bag(tmp_path / "run.bag.active", FLIGHT, "ros1", rows=range(50))
    whole, data = outline(read(bag)[0]), bytearray(bag.read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    chunk = data.index(b"compression=none") - 16
    size_at = chunk + 4 + struct.unpack_from("<I", data, chunk)[0]
    (size,) = struct.unpack_from("<I", data, size_at)
    bag.write_bytes(data[:size_at] + bytes(4) + data[size_at + 4 :][:size])
    records, (warning,) = read(bag)
    assert outline(records) == whole
    assert "without an index" in warning


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    source = storage_file(write_bag(tmp_path / "run", FLIGHT, "sqlite3", rows=range(50)))
    left = tmp_path / "left"
    with closing(sqlite3.connect(source)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 60, topic_id, 0, data FROM messages")
        database.commit()
        shutil.copytree(source.parent, left)
    before = {file: file.read_bytes() for file in left.iterdir()}
    records, (warning,) = read(left)
    assert len(records) == 120
    assert "did not close" in warning
    assert {file: file.read_bytes() for file in left.iterdir()} == before


def test_a_split_bag_is_read_in_the_order_of_its_numbers(tmp_path):
    folder = tmp_path / "run"
    folder.mkdir()
    for number in range(11):
        rows = range(10 * number, 10 * number + 10)
        part = write_bag(tmp_path / str(number), FLIGHT, "mcap", rows=rows)
        storage_file(part).rename(folder / f"run_{number}.mcap")
    (folder / "run_11.mcap").touch()
    records, warnings = read(folder)
    stamps = [stamp for topic, stamp in outline(records) if topic == "/imu/data"]
    assert stamps == FLIGHT.stamps_ns[:110].tolist()
    assert len(warnings) == 2

    (folder / "run_4.mcap").rename(tmp_path / "other.mcap")
    assert "part 4 of the bag is missing" in read(folder)[1][0]
    (tmp_path / "other.mcap").rename(folder / "other.mcap")
    with pytest.raises(InputError, match=r"several bags.*other\.mcap, run_0\.mcap"):
        read(folder)


def test_truth_in_a_bag_is_told_by_its_name(tmp_path):
    topics = {"/odometry": Kind.ODOMETRY, "/ground_truth": Kind.POSE}
    bag = write_bag(tmp_path / "a", FLIGHT, "mcap", topics, rows=range(20))
    assert Truth(bag, None, pytest.fail).name.endswith("/ground_truth")
    topics = {"/odometry": Kind.ODOMETRY, "/mocap": Kind.POSE}
    with pytest.raises(InputError, match=r"candidates: /mocap .*/odometry"):
        Truth(write_bag(tmp_path / "b", FLIGHT, "mcap", topics, rows=range(20)), None, pytest.fail)


def test_what_is_no_bag_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no \.mcap"):
        read(tmp_path)
    with pytest.raises(InputError, match=r"absent\.bag: No such file"):
        read(tmp_path / "absent.bag")
