"""Records from the fields of PX4's topics, in their old and new layouts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fg_control.logs.recording import Kind, Record, Warn
from fg_control.px4 import frames
from fg_control.records import Array, GnssFix, ImuSample

Fields: TypeAlias = dict[str, Array]

IMU_TOPIC = "sensor_combined"
ESTIMATE_TOPICS = ("vehicle_odometry", "vehicle_local_position")
TRUTH_TOPIC = "vehicle_local_position_groundtruth"
_ODOMETRY_TOPICS = ("vehicle_odometry", "vehicle_visual_odometry", "vehicle_mocap_odometry")
_ATTITUDE_TOPICS = {
    "vehicle_local_position": "vehicle_attitude",
    TRUTH_TOPIC: "vehicle_attitude_groundtruth",
}
_GNSS_TOPICS = ("vehicle_gps_position", "sensor_gps")
USUAL_TOPICS = (*ESTIMATE_TOPICS, *_GNSS_TOPICS)
LOADED_TOPICS = (
    IMU_TOPIC,
    *_ODOMETRY_TOPICS,
    *_ATTITUDE_TOPICS,
    *_ATTITUDE_TOPICS.values(),
    *_GNSS_TOPICS,
)

_VELOCITY_FRAME_BODY = 3
_FIX_3D = 3
_LONGEST_ATTITUDE_GAP_NS = 250_000_000


@dataclass(frozen=True)
class Stream:
    """A topic's fields, which of its rows are usable, and how rows become records."""

    kind: Kind
    fields: Fields
    rows: Array
    convert: Callable[[Fields], Iterator[Record]]


def find_streams(datasets: dict[str, Fields], warn: Warn) -> dict[str, Stream]:
    """The topics that hold usable rows, the IMU first. KeyError names a field that is missing."""
    streams = {}
    for name in filter(datasets.__contains__, LOADED_TOPICS):
        fields = datasets[name]
        rows = np.arange(len(fields["timestamp"]))
        if name == IMU_TOPIC:
            streams[name] = Stream(Kind.IMU, fields, rows, _imu)
        elif name in _ODOMETRY_TOPICS:
            streams[name] = Stream(Kind.ODOMETRY, fields, rows, _odometry)
        elif name in _GNSS_TOPICS:
            streams[name] = Stream(Kind.GNSS, fields, rows[fields["fix_type"] >= _FIX_3D], _fixes)
        elif name in _ATTITUDE_TOPICS:
            if name != TRUTH_TOPIC:
                rows = rows[fields["z_valid"] != 0]
                if held := int(np.sum(fields["xy_valid"][rows] == 0)):
                    warn(
                        f"PX4 had no horizontal position in {held} of {len(rows)} samples of "
                        f"{name}, which hold its last one there"
                    )
            attitude = _attitude_at(_stamps_ns(fields), datasets.get(_ATTITUDE_TOPICS[name]))
            joined = fields | {f"q[{index}]": attitude[:, index] for index in range(4)}
            streams[name] = Stream(Kind.ODOMETRY, joined, rows, _local_position)
    for stream in streams.values():
        list(stream.convert({name: values[:1] for name, values in stream.fields.items()}))
    return {name: stream for name, stream in streams.items() if len(stream.rows)}


def _stamps_ns(fields: Fields) -> Array:
    """When each row was measured. Drivers that do not know leave `timestamp_sample` at 0."""
    sampled_us = fields.get("timestamp_sample", fields["timestamp"])
    return np.where(sampled_us > 0, sampled_us, fields["timestamp"]).astype(np.int64) * 1000


def _stack(fields: Fields, *names: str) -> Array:
    return np.column_stack([fields[name] for name in names]).astype(float)


def _vector(fields: Fields, name: str, size: int = 3) -> Array:
    return _stack(fields, *(f"{name}[{index}]" for index in range(size)))


def _imu(fields: Fields) -> Iterator[Record]:
    rates = frames.flu_from_frd(_vector(fields, "gyro_rad"))
    forces = frames.flu_from_frd(_vector(fields, "accelerometer_m_s2"))
    return map(ImuSample, _stamps_ns(fields).tolist(), rates, forces)


def _odometry(fields: Fields) -> Iterator[Record]:
    if "position[0]" in fields:
        motion = [_vector(fields, name) for name in ("position", "velocity", "angular_velocity")]
        names = ("position_variance", "orientation_variance", "velocity_variance")
        variances = [_vector(fields, name) for name in names]
    else:  # Up to PX4 1.13, with the upper triangles of 6 x 6 covariances.
        motion = [
            _stack(fields, "x", "y", "z"),
            _stack(fields, "vx", "vy", "vz"),
            _stack(fields, "rollspeed", "pitchspeed", "yawspeed"),
        ]
        pose = _vector(fields, "pose_covariance", 21)
        twist = _vector(fields, "velocity_covariance", 12)
        variances = [pose[:, [0, 6, 11]], pose[:, [15, 18, 20]], twist[:, [0, 6, 11]]]
    in_body = fields.get("velocity_frame", np.zeros(len(motion[0]))) == _VELOCITY_FRAME_BODY
    return _samples(fields, motion, variances, in_body)


def _local_position(fields: Fields) -> Iterator[Record]:
    unknown = np.full((len(fields["timestamp"]), 3), np.nan)

    def squared(horizontal: str, vertical: str) -> Array:
        known = horizontal in fields and vertical in fields
        return _stack(fields, horizontal, horizontal, vertical) ** 2 if known else unknown

    motion = [_stack(fields, "x", "y", "z"), _stack(fields, "vx", "vy", "vz"), unknown]
    variances = [squared("eph", "epv"), unknown, squared("evh", "evv")]
    return _samples(fields, motion, variances, np.zeros(len(unknown), dtype=bool))


def _samples(
    fields: Fields, motion: list[Array], variances: list[Array], in_body: Array
) -> Iterator[Record]:
    attitudes = _vector(fields, "q", 4)
    for row, stamp_ns in enumerate(_stamps_ns(fields).tolist()):
        position, velocity, rates = (values[row] for values in motion)
        frame = frames.VelocityFrame.BODY if in_body[row] else frames.VelocityFrame.WORLD
        odometry = frames.Px4Odometry(
            position, attitudes[row], velocity, frame, rates, *(each[row] for each in variances)
        )
        yield frames.odometry_from_px4(stamp_ns, odometry)


def _fixes(fields: Fields) -> Iterator[Record]:
    if "latitude_deg" in fields:
        places = _stack(fields, "latitude_deg", "longitude_deg", "altitude_ellipsoid_m")
    else:  # Up to PX4 1.14, in integers.
        altitude = "alt_ellipsoid" if np.any(fields.get("alt_ellipsoid", 0)) else "alt"
        places = _stack(fields, "lat", "lon", altitude) / [1e7, 1e7, 1e3]
    variances = _stack(fields, "eph", "eph", "epv") ** 2
    for row, stamp_ns in enumerate(_stamps_ns(fields).tolist()):
        latitude_deg, longitude_deg, altitude_m = places[row].tolist()
        yield GnssFix(stamp_ns, latitude_deg, longitude_deg, altitude_m, np.diag(variances[row]))


def _attitude_at(stamps_ns: Array, attitude: Fields | None) -> Array:
    """Quaternions blended to these stamps, not yet of unit length. NaN where none is near."""
    if attitude is None or len(attitude["timestamp"]) < 2:
        return np.full((len(stamps_ns), 4), np.nan)
    known_ns, known = _stamps_ns(attitude), _vector(attitude, "q", 4)
    after = np.clip(np.searchsorted(known_ns, stamps_ns), 1, len(known_ns) - 1)
    gap_ns = np.maximum(known_ns[after] - known_ns[after - 1], 1)
    share = np.clip((stamps_ns - known_ns[after - 1]) / gap_ns, 0, 1)
    if "quat_reset_counter" in attitude:  # Between the two sides of a reset lies no attitude.
        resets = attitude["quat_reset_counter"]
        share = np.where(resets[after] == resets[after - 1], share, np.floor(share))
    sign = np.where(np.sum(known[after] * known[after - 1], axis=1) < 0, -1, 1)
    blended = known[after - 1] * (1 - share)[:, None] + known[after] * (sign * share)[:, None]
    farther_ns = np.maximum(abs(known_ns[after] - stamps_ns), abs(stamps_ns - known_ns[after - 1]))
    return np.where((farther_ns < _LONGEST_ATTITUDE_GAP_NS)[:, None], blended, np.nan)
