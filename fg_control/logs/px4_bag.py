"""The topics of px4_msgs in a ROS 2 bag, which hold what a ULog's do."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fg_control.logs import px4_topics
from fg_control.logs.px4_topics import Fields, Stream
from fg_control.logs.recording import Record, Warn
from fg_control.logs.recovery import RawMessage

_HEADER_BYTES = 4
_LITTLE_ENDIAN_CDR = b"\x00\x01"
_MOST_FIELDS = 1000
_FIELD = re.compile(
    r"(bool|u?int(?:8|16|32|64)|float(?:32|64))(?:\[([1-9]\d{0,2})\])?\s+(\w+)(\s+[^=\s].*)?",
    re.ASCII,
)
_STAMPS = "uint64 timestamp; uint64 timestamp_sample"
_FIX = "float32[2] accuracies; uint8 fix_type; float32 eph; float32 epv"
# For bags without definitions: the topic that each type usually has, and how its messages begin.
# Their size in whole words of four bytes tells PX4's releases apart, from 1.14 to 1.18.
_TYPES: dict[str, tuple[str, dict[tuple[int, ...], str]]] = {
    "px4_msgs/msg/SensorCombined": (
        px4_topics.IMU_TOPIC,
        {
            (48,): "uint64 timestamp; float32[3] gyro_rad; uint32 gyro_integral_dt; "
            "int32 accelerometer_timestamp_relative; float32[3] accelerometer_m_s2"
        },
    ),
    "px4_msgs/msg/VehicleOdometry": (
        "vehicle_odometry",
        {
            (116,): f"{_STAMPS}; uint8 pose_frame; float32[3] position; float32[4] q; "
            "uint8 velocity_frame; float32[3] velocity; float32[3] angular_velocity; "
            "float32[3] position_variance; float32[3] orientation_variance; "
            "float32[3] velocity_variance"
        },
    ),
    "px4_msgs/msg/VehicleLocalPosition": (
        "vehicle_local_position",
        {
            (184, 200, 216): f"{_STAMPS}; bool xy_valid; bool z_valid; float32 x; float32 y; "
            "float32 z; float32[5] resets; float32 vx; float32 vy; float32 vz"
        },
    ),
    "px4_msgs/msg/VehicleAttitude": (
        "vehicle_attitude",
        {(52,): f"{_STAMPS}; float32[4] q; float32[4] delta_q_reset; uint8 quat_reset_counter"},
    ),
    "px4_msgs/msg/SensorGps": (
        "vehicle_gps_position",
        {
            (144,): f"{_STAMPS}; uint32 device_id; int32 lat; int32 lon; int32 alt; "
            f"int32 alt_ellipsoid; {_FIX}",
            (160, 164, 176): f"{_STAMPS}; uint32 device_id; float64 latitude_deg; "
            f"float64 longitude_deg; float64 altitude_msl_m; float64 altitude_ellipsoid_m; {_FIX}",
        },
    ),
}
MESSAGE_TYPES = frozenset(_TYPES)


class Px4Topics:
    """They are read ahead and held packed, since a position needs the attitudes around it."""

    def __init__(
        self, messages: Iterable[RawMessage], definitions: Mapping[str, str], warn: Warn
    ) -> None:
        """`definitions` are the .msg texts in the bag by type."""
        found: dict[str, _Messages] = {}
        for topic, message_type, data in messages:
            if message_type in _TYPES:
                if topic not in found:
                    found[topic] = _Messages(message_type, definitions.get(message_type, ""))
                found[topic].add(data)
        datasets = {}
        for topic, own in found.items():
            if (fields := own.fields()) is None:
                warn(f"{topic} is left out: its layout is none of PX4 1.14 to 1.18, nor in the bag")
                continue
            if own.damaged_rows:
                warn(f"damaged messages on {topic} are left out")
            name = px4_topics.name_in(topic) or _TYPES[own.message_type][0]
            datasets[topic] = name, fields
        self.streams: dict[str, Stream] = px4_topics.find_streams(datasets, warn)
        self._damaged_rows = {topic: found[topic].damaged_rows for topic in self.streams}

    def records(self, topic: str) -> Iterator[Record | None]:
        """One for each message of a topic in turn, or None where it holds none."""
        stream, damaged = self.streams[topic], np.array(self._damaged_rows[topic], dtype=int)
        is_usable = np.zeros(len(stream.fields["timestamp"]), dtype=bool)
        is_usable[stream.rows] = True
        records = stream.records()
        for has_record in np.insert(is_usable, damaged - np.arange(len(damaged)), False):
            yield next(records) if has_record else None


class _Messages:
    """Those of one topic, packed. They all have one size, which is how damage shows."""

    def __init__(self, message_type: str, definition: str) -> None:
        self.message_type = message_type
        self._layouts = {
            size: _layout(text.split(";"))
            for sizes, text in _TYPES[message_type][1].items()
            for size in sizes
        }
        if (stated := _layout(definition.splitlines())) is not None:
            self._layouts = {_padded(stated.itemsize): stated}
        self._layout: Any = None
        self._packed, self._count = bytearray(), 0
        self.damaged_rows: list[int] = []

    def add(self, data: bytes) -> None:
        layout: Any = self._layouts.get(_padded(len(data) - _HEADER_BYTES))
        is_whole = layout is not None and len(data) >= _HEADER_BYTES + layout.itemsize
        if (
            is_whole
            and data[:2] == _LITTLE_ENDIAN_CDR
            and (not self._packed or layout is self._layout)
        ):
            self._layout = layout
            self._packed += data[_HEADER_BYTES : _HEADER_BYTES + layout.itemsize]
        else:
            self.damaged_rows.append(self._count)
        self._count += 1

    def fields(self) -> Fields | None:
        if not self._packed:
            return None
        table = np.frombuffer(self._packed, self._layout)
        return {name: table[name] for name in self._layout.names}


def _layout(lines: Iterable[str]) -> "np.dtype[Any] | None":
    """That of a message of numbers alone, whose fields CDR aligns to their size."""
    fields: Any = {}
    end = 0
    for line in lines:
        text = line.partition("#")[0].strip()
        if not text or "=" in text:
            continue
        if not (match := _FIELD.fullmatch(text)) or len(fields) > _MOST_FIELDS:
            return None
        element, length, name, _ = match.groups()
        kind = np.dtype("uint8" if element == "bool" else element).newbyteorder("<")
        end += -end % kind.itemsize
        for each in [f"{name}[{index}]" for index in range(int(length))] if length else [name]:
            fields[each], end = (kind, end), end + kind.itemsize
    return np.dtype(fields) if fields else None


def _padded(size: int) -> int:
    return size + -size % 4
