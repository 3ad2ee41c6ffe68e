"""Records from the fields of PX4's topics, in their old and new layouts."""

import re
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fg_control.logs.recording import Kind, Record, Topic, Warn, unversioned
from fg_control.px4 import frames
from fg_control.records import Array, GnssFix, ImuSample

Fields: TypeAlias = dict[str, Array]

IMU_TOPIC = "sensor_combined"
ESTIMATE_TOPICS = ("vehicle_odometry", "vehicle_local_position")
TRUTH_TOPIC = "vehicle_local_position_groundtruth"
_ODOMETRY_TOPICS = ("vehicle_odometry", "vehicle_visual_odometry", "vehicle_mocap_odometry")
ATTITUDE_TOPICS = {
    "vehicle_local_position": "vehicle_attitude",
    TRUTH_TOPIC: "vehicle_attitude_groundtruth",
}
_GNSS_TOPICS = ("vehicle_gps_position", "sensor_gps")
USUAL_TOPICS = (*ESTIMATE_TOPICS, *_GNSS_TOPICS)
SOURCE_TOPICS = (*USUAL_TOPICS, *_ODOMETRY_TOPICS[1:], TRUTH_TOPIC)
LOADED_TOPICS = (IMU_TOPIC, *SOURCE_TOPICS, *ATTITUDE_TOPICS.values())
# By these a header is known to be PX4's, although it names no axis.
ARRAY_FIELDS = frozenset(
    f"{name}[{index}]" for name in ("gyro_rad", "position", "q") for index in range(3)
)

_NAME = re.compile(
    rf"(?<![a-z])({'|'.join(sorted(LOADED_TOPICS, key=len, reverse=True))})(?!_?(?!v\d)[a-z])"
)
_READ_FIELD = re.compile(
    r"(gyro_rad|accelerometer_m_s2|position|q|(angular_)?velocity|\w+variance)\[\d+\]|v?[xyz]"
    r"|timestamp_sample|accelerometer_timestamp_relative|velocity_frame|(roll|pitch|yaw)speed"
    r"|(xy|z)_valid|e[pv][hv]|quat_reset_counter|fix_type|lat|lon|alt|alt_ellipsoid"
    r"|(lat|long)itude_deg|altitude_(ellipsoid|msl)_m"
)
_VELOCITY_FRAME_BODY = 3
_FIX_3D = 3
_NO_ACCELEROMETER = 2**31 - 1
_LONGEST_ATTITUDE_GAP_NS = 250_000_000
_OLDEST_SAMPLE_US = 5_000_000
_BLOCK_ROWS = 2048


@dataclass(frozen=True)
class Stream:
    """A topic's fields, which of its rows are usable, and how rows become records."""

    kind: Kind
    name: str
    fields: Fields
    rows: Array
    convert: Callable[[Fields], Iterator[Record]]

    @property
    def topic(self) -> Topic:
        return Topic(self.kind, len(self.rows), self.name)

    def records(self) -> Iterator[Record]:
        for start in range(0, len(self.rows), _BLOCK_ROWS):
            yield from self.block(self.rows[start : start + _BLOCK_ROWS])

    def block(self, rows: Array) -> list[Record]:
        with np.errstate(all="ignore"):  # A damaged number is the estimator's to count.
            return list(self.convert({name: values[rows] for name, values in self.fields.items()}))


def name_in(text: str) -> str:
    """Which of PX4's topics a ROS topic or a file is named after, if any."""
    return str(names[-1]) if (names := _NAME.findall(text.lower())) else ""


def name_by_fields(label: str, fields: Set[str]) -> str:
    """Which of PX4's topics a table with this label holds, if any. Many tables have x, y and z."""
    named = name_in(label)
    if {"gyro_rad[0]", "accelerometer_m_s2[0]"} <= fields:
        return IMU_TOPIC
    has_place = bool(fields & {"position[0]", "x"})
    for names, fits, marks in (
        (_GNSS_TOPICS, "fix_type" in fields, {"alt_ellipsoid", "altitude_ellipsoid_m"}),
        (_ODOMETRY_TOPICS, has_place, {"pose_frame", "velocity_frame", "local_frame"}),
        (tuple(ATTITUDE_TOPICS), has_place, {"z_valid"}),
    ):
        if fits and (named in names or fields & marks):
            return named if named in names else names[0]
    # PX4's odometry has these two arrays, and an export of a few series has no more.
    return _ODOMETRY_TOPICS[0] if {"position[0]", "q[0]"} <= fields else ""


def is_read(field: str) -> bool:
    return bool(_READ_FIELD.fullmatch(field))


def find_streams(datasets: Mapping[str, tuple[str, Fields]], warn: Warn) -> dict[str, Stream]:
    """Of topics, each with PX4's name for it and its fields, those that hold usable rows."""
    streams = {}
    for topic, (name, fields) in datasets.items():
        attitude_topic = unversioned(topic).replace(name, ATTITUDE_TOPICS.get(name, ""))
        attitude = next(
            (own for t, (_, own) in datasets.items() if unversioned(t) == attitude_topic), None
        )
        try:
            with np.errstate(all="ignore"):
                stream = _stream(name, fields, attitude, warn)
            if stream and stream.block(stream.rows[:1]):
                streams[topic] = stream
        except KeyError as error:
            warn(f"{topic} is left out, since it has no field {error}")
    return streams


def _stream(name: str, fields: Fields, attitude: Fields | None, warn: Warn) -> Stream | None:
    rows = np.arange(len(fields["timestamp"]))

    def given(field: str, default: int) -> Array:
        return fields.get(field, np.full(len(fields["timestamp"]), default))

    if name == IMU_TOPIC:
        is_whole = given("accelerometer_timestamp_relative", 0) != _NO_ACCELEROMETER
        return Stream(Kind.IMU, name, fields, rows[is_whole], _imu)
    if name in _ODOMETRY_TOPICS:
        return Stream(Kind.ODOMETRY, name, fields, rows, _odometry)
    if name in _GNSS_TOPICS:
        return Stream(Kind.GNSS, name, fields, rows[fields["fix_type"] >= _FIX_3D], _fixes)
    if name not in ATTITUDE_TOPICS:
        return None
    if name != TRUTH_TOPIC:
        rows = rows[given("z_valid", 1) != 0]
        if held := int(np.sum(given("xy_valid", 1)[rows] == 0)):
            warn(
                f"PX4 had no horizontal position in {held} of {len(rows)} samples of "
                f"{name}, which hold its last one there"
            )
    blended = _attitude_at(_stamps_ns(fields), attitude)
    joined = fields | {f"q[{index}]": blended[:, index] for index in range(4)}
    return Stream(Kind.ODOMETRY, name, joined, rows, _local_position)


def _stamps_ns(fields: Fields) -> Array:
    """When each row was measured.

    Drivers that do not know leave `timestamp_sample` at 0, which over DDS becomes the time of boot.
    """
    published_us = fields["timestamp"]
    sampled_us = fields.get("timestamp_sample", published_us)
    age_us = published_us.astype(float) - sampled_us
    is_known = (sampled_us > 0) & ((abs(age_us) < _OLDEST_SAMPLE_US) | (published_us == 0))
    return np.where(is_known, sampled_us, published_us).astype(np.int64) * 1000


def _stack(fields: Fields, *names: str) -> Array:
    return np.column_stack([fields[name] for name in names]).astype(float)


def _vector(fields: Fields, name: str, size: int = 3) -> Array:
    return _stack(fields, *(f"{name}[{index}]" for index in range(size)))


def _if_given(fields: Fields, *names: str) -> Array:
    """NaN for fields that an export has left out."""
    is_given = all(name in fields for name in names)
    return (
        _stack(fields, *names)
        if is_given
        else np.full((len(fields["timestamp"]), len(names)), np.nan)
    )


def _vector_if_given(fields: Fields, name: str, size: int = 3) -> Array:
    return _if_given(fields, *(f"{name}[{index}]" for index in range(size)))


def _imu(fields: Fields) -> Iterator[Record]:
    rates = frames.flu_from_frd(_vector(fields, "gyro_rad"))
    forces = frames.flu_from_frd(_vector(fields, "accelerometer_m_s2"))
    return map(ImuSample, _stamps_ns(fields).tolist(), rates, forces)


def _odometry(fields: Fields) -> Iterator[Record]:
    if "position[0]" in fields:
        rates = [_vector_if_given(fields, name) for name in ("velocity", "angular_velocity")]
        motion = [_vector(fields, "position"), *rates]
        names = ("position_variance", "orientation_variance", "velocity_variance")
        variances = [_vector_if_given(fields, name) for name in names]
    else:  # Up to PX4 1.13, with the upper triangles of 6 x 6 covariances.
        motion = [
            _stack(fields, "x", "y", "z"),
            _if_given(fields, "vx", "vy", "vz"),
            _if_given(fields, "rollspeed", "pitchspeed", "yawspeed"),
        ]
        pose = _vector_if_given(fields, "pose_covariance", 21)
        twist = _vector_if_given(fields, "velocity_covariance", 12)
        variances = [pose[:, [0, 6, 11]], pose[:, [15, 18, 20]], twist[:, [0, 6, 11]]]
    in_body = fields.get("velocity_frame", np.zeros(len(motion[0]))) == _VELOCITY_FRAME_BODY
    return _samples(fields, motion, variances, in_body)


def _local_position(fields: Fields) -> Iterator[Record]:
    unknown = np.full((len(fields["timestamp"]), 3), np.nan)
    motion = [_stack(fields, "x", "y", "z"), _if_given(fields, "vx", "vy", "vz"), unknown]
    position, velocity = (_if_given(fields, f"e{x}h", f"e{x}h", f"e{x}v") for x in "pv")
    variances = [position**2, unknown, velocity**2]
    return _samples(fields, motion, variances, np.zeros(len(unknown), dtype=bool))


def _samples(
    fields: Fields, motion: list[Array], variances: list[Array], in_body: Array
) -> Iterator[Record]:
    attitudes = _vector_if_given(fields, "q", 4)
    for row, stamp_ns in enumerate(_stamps_ns(fields).tolist()):
        position, velocity, rates = (values[row] for values in motion)
        frame = frames.VelocityFrame.BODY if in_body[row] else frames.VelocityFrame.WORLD
        odometry = frames.Px4Odometry(
            position, attitudes[row], velocity, frame, rates, *(each[row] for each in variances)
        )
        yield frames.odometry_from_px4(stamp_ns, odometry)


def _fixes(fields: Fields) -> Iterator[Record]:
    if "latitude_deg" in fields:
        altitude = "altitude_ellipsoid_m" if "altitude_ellipsoid_m" in fields else "altitude_msl_m"
        places = _stack(fields, "latitude_deg", "longitude_deg", altitude)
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
