"""A flight known in closed form, written in every format that replay reads."""

import struct
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fg_control.logs.recording import Kind

START_NS = 1_700_000_000_123_456_000
GYRO_BIAS = np.array([0.02, -0.01, 0.015])
# Written out here, so that a fault in the package's own frame conversions cannot cancel.
ENU_TO_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_TO_FRD = np.diag([1.0, -1, -1])


@dataclass
class Flight:
    stamps_ns: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    rotations: Rotation
    rates: np.ndarray
    gyro: np.ndarray
    forces: np.ndarray
    noisy_positions: np.ndarray

    @property
    def pose_rows(self):
        return range(0, len(self.stamps_ns), 5)


def make_flight(duration_s=6.0, position_noise_m=0.01):
    """100 Hz samples of a swaying climb that starts at rest. Every fifth has a pose."""
    random = np.random.default_rng(0)
    t = np.arange(round(duration_s * 100))[:, None] / 100
    size, pace = np.array([1.0, -0.6, 0.3]), np.array([1.0, 1.4, 0.7])

    def attitude(time):
        angles = [0.7, 0.1, -0.05] + np.array([0.5, 0.15, -0.2]) * (1 - np.cos(pace * time))
        return Rotation.from_euler("ZYX", angles)

    positions = [1.0, 2.0, 3.0] + size * (1 - np.cos(pace * t)) ** 2
    velocities = 2 * size * pace * (1 - np.cos(pace * t)) * np.sin(pace * t)
    accelerations = 2 * size * pace**2 * (np.cos(pace * t) - np.cos(2 * pace * t))
    rates = (attitude(t - 1e-5).inv() * attitude(t + 1e-5)).as_rotvec() / 2e-5
    forces = attitude(t).inv().apply(accelerations + np.array([0, 0, 9.80665]))
    return Flight(
        START_NS + np.arange(len(t)) * 10_000_000,
        positions,
        velocities,
        attitude(t),
        rates,
        rates + GYRO_BIAS + random.normal(0, 1e-3, rates.shape),
        forces + random.normal(0, 1e-2, rates.shape),
        positions + random.normal(0, position_noise_m, rates.shape),
    )


def write_table(path, header, stamps, values, delimiter=","):
    rows = [
        delimiter.join([str(stamp), *(f"{value:.9f}" for value in row)])
        for stamp, row in zip(stamps, values, strict=True)
    ]
    path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return path


def write_text_files(folder, flight):
    """Returns the paths of IMU, odometry and truth."""
    imu = np.hstack([flight.gyro, flight.forces])
    quaternions = flight.rotations.as_quat()
    poses = np.hstack([flight.noisy_positions, quaternions])[flight.pose_rows]
    seconds = [f"{ns // 10**9}.{ns % 10**9:09d}" for ns in flight.stamps_ns[flight.pose_rows]]
    truth = np.hstack([flight.positions, np.roll(quaternions, 1, axis=1)])
    return (
        write_table(folder / "imu.csv", "time,wx,wy,wz,ax,ay,az", flight.stamps_ns, imu),
        write_table(folder / "poses.tum", "# time x y z qx qy qz qw", seconds, poses, " "),
        write_table(folder / "truth.csv", "time,x,y,z,qw,qx,qy,qz", flight.stamps_ns, truth),
    )


class Messages:
    """Builds a flight's ROS messages."""

    def __init__(self, flight, ros1):
        self.flight, self.ros1 = flight, ros1
        typesys = pytest.importorskip("rosbags.typesys")
        self.store = typesys.get_typestore(typesys.Stores["ROS1_NOETIC" if ros1 else "ROS2_HUMBLE"])
        self.serialize = self.store.serialize_ros1 if ros1 else self.store.serialize_cdr

    def new(self, name, *fields):
        package, _, kind = name.rpartition("/")
        return self.store.types[f"{package or 'geometry_msgs'}/msg/{kind}"](*fields)

    def build(self, kind, row):
        new, flight = self.new, self.flight
        stamp = new("builtin_interfaces/Time", *divmod(int(flight.stamps_ns[row]), 10**9))
        header = new("std_msgs/Header", *([row] if self.ros1 else []), stamp, "frame")
        make = self.store.types[kind.value]
        orientation = new("Quaternion", *flight.rotations[row].as_quat())
        if kind is Kind.IMU:
            gyro, force = new("Vector3", *flight.gyro[row]), new("Vector3", *flight.forces[row])
            unknown, absent = np.zeros(9), np.array([-1.0] + [0] * 8)
            return make(header, orientation, absent, gyro, unknown, force, unknown)
        if kind is Kind.GNSS:
            status = new("sensor_msgs/NavSatStatus", -1 if row == 5 else 0, 1)
            east, north, up = flight.noisy_positions[row]
            place = (north / 110574.3, east / 111319.5, up)
            return make(header, status, *place, np.eye(3).ravel() * 1e-4, 2)
        pose = new("Pose", new("Point", *flight.noisy_positions[row]), orientation)
        if kind is Kind.POSE:
            return make(header, pose)
        velocity = new("Vector3", *flight.rotations[row].inv().apply(flight.velocities[row]))
        twist = new("Twist", velocity, new("Vector3", *flight.rates[row]))
        pose = new("PoseWithCovariance", pose, np.eye(6).ravel() * 1e-4)
        twist = new("TwistWithCovariance", twist, np.eye(6).ravel() * 4e-4)
        if kind is Kind.ODOMETRY:
            return make(header, "base_link", pose, twist)
        return make(header, pose if kind is Kind.POSE_WITH_COVARIANCE else twist)


def bag_writer(path, form, compression=None):
    """`form` is ros1, mcap or sqlite3."""
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    if form == "ros1":
        writer = pytest.importorskip("rosbags.rosbag1").Writer(path)
        writer.chunk_threshold = 1 << 15
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
        return writer
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[form.upper()])
    if compression:
        mode = rosbag2.CompressionMode[compression.upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    return writer


def write_bag(path, flight, form, topics=None, compression=None, rows=None):
    """Measurements are recorded two IMU samples after their stamp."""
    topics = topics or {"/imu/data": Kind.IMU, "/odom": Kind.ODOMETRY}
    messages = Messages(flight, form == "ros1")
    with bag_writer(path, form, compression) as writer:
        connections = {
            name: writer.add_connection(name, kind.value, typestore=messages.store)
            for name, kind in topics.items()
        }
        for now in rows or range(len(flight.stamps_ns)):
            for order, (name, kind) in enumerate(topics.items()):
                row = now if kind is Kind.IMU else now - 2
                if kind is Kind.IMU or row in flight.pose_rows:
                    data = messages.serialize(messages.build(kind, row), kind.value)
                    writer.write(connections[name], int(flight.stamps_ns[now]) + order, data)
    return path


def px4_fields(flight):
    """The flight in PX4's frames: position, velocity and attitude."""
    attitude = Rotation.from_matrix(ENU_TO_NED @ flight.rotations.as_matrix() @ FLU_TO_FRD)
    wxyz = np.roll(attitude.as_quat(), 1, axis=1)
    return flight.noisy_positions @ ENU_TO_NED, flight.velocities @ ENU_TO_NED, wxyz


def write_ulog(path, flight, layout="odometry"):
    """`layout` is odometry (PX4 1.14 on), old_odometry, or local_position."""
    pytest.importorskip("pyulog")
    position, velocity, attitude = px4_fields(flight)
    ones = np.ones(len(position))
    triple = np.ones((len(position), 3))
    split = dict(zip(["x", "y", "z", "vx", "vy", "vz"], [*position.T, *velocity.T], strict=True))
    truth = dict(zip("xyz", (flight.positions @ ENU_TO_NED).T, strict=True))
    topics = {
        "sensor_combined": {
            "gyro_rad": flight.gyro @ FLU_TO_FRD,
            "accelerometer_m_s2": flight.forces @ FLU_TO_FRD,
        },
        "vehicle_local_position_groundtruth": split | truth,
        "vehicle_attitude_groundtruth": {"q": attitude},
    }
    fix = {"fix_type": 3 * ones, "eph": 0.5 * ones, "epv": ones}
    if layout == "odometry":
        topics["vehicle_odometry"] = {
            "position": position,
            "q": attitude,
            "velocity": velocity,
            "velocity_frame": ones,
            "angular_velocity": flight.rates @ FLU_TO_FRD,
            "position_variance": triple * [1e-4, 2e-4, 3e-4],
            "orientation_variance": triple * 1e-4,
            "velocity_variance": triple * 1e-3,
        }
        fix |= {"latitude_deg": 47.5 * ones, "longitude_deg": 8.5 * ones}
        fix |= {"altitude_ellipsoid_m": 500 * ones}
    else:
        fix |= {"lat": 47.5e7 * ones, "lon": 8.5e7 * ones, "alt": 500e3 * ones}
    if layout == "old_odometry":
        in_body = flight.rotations.inv().apply(flight.velocities) @ FLU_TO_FRD
        triangle = np.diag([1e-4, 2e-4, 3e-4, 1e-4, 1e-4, 1e-4])[np.triu_indices(6)]
        names = ["vx", "vy", "vz", "rollspeed", "pitchspeed", "yawspeed"]
        topics["vehicle_odometry"] = (
            split
            | dict(zip(names, [*in_body.T, *(flight.rates @ FLU_TO_FRD).T], strict=True))
            | {"q": attitude, "velocity_frame": 3 * ones}
            | dict.fromkeys(["pose_covariance", "velocity_covariance"], np.outer(ones, triangle))
        )
    if layout == "local_position":
        flags = {"xy_valid": ones, "z_valid": ones, "eph": 0.02 * ones, "epv": 0.03 * ones}
        topics["vehicle_local_position"] = split | flags
        topics["vehicle_attitude"] = {"q": attitude}
    topics["vehicle_gps_position"] = fix

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    stamps_us = flight.stamps_ns // 1000
    parts = [b"ULog\x01\x12\x35\x01" + struct.pack("<Q", stamps_us[0])]
    for name, fields in topics.items():
        types = "".join(
            f"double{list(values.shape[1:]) or ''} {field};" for field, values in fields.items()
        )
        parts.append(message(b"F", f"{name}:uint64_t timestamp;{types}".encode()))
    for number, name in enumerate(topics):
        parts.append(message(b"A", struct.pack("<BH", 0, number) + name.encode()))
    tables = [np.column_stack(list(fields.values())).astype("<f8") for fields in topics.values()]
    for row, stamp_us in enumerate(stamps_us):
        for number, table in enumerate(tables):
            if number == 0 or row in flight.pose_rows:
                body = struct.pack("<HQ", number, stamp_us) + table[row].tobytes()
                parts.append(message(b"D", body))
    path.write_bytes(b"".join(parts))
    return path


def cut(path, share, padding=0):
    """Leave what a power loss would: the front of the file, and perhaps zeros behind it."""
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * share)] + bytes(padding))
