"""IMU samples, poses and fixes from CSV and TUM files."""

import heapq
import math
from collections import deque
from collections.abc import Collection, Iterator
from decimal import Decimal
from pathlib import Path
from statistics import median_low

import numpy as np

from fg_control.logs import columns, px4_table, stamps
from fg_control.logs.progress import progress_bar
from fg_control.logs.recording import Kind, Record, Topic, Warn
from fg_control.logs.table import Table
from fg_control.px4 import frames
from fg_control.records import NS_PER_S, Array, GnssFix, ImuSample, OdometrySample

_HEAD_ROWS = 300
_QUATERNION_TOLERANCE = 0.05


class TextFile:
    """One table of records. Opening reads it through, so that a broken row stops a run at once."""

    def __init__(
        self,
        path: Path,
        expected: columns.Expected,
        warn: Warn,
        imu_span_ns: tuple[int, int] | None = None,
        topic: str = "",
    ) -> None:
        """`topic` chooses among those of a table that has several."""
        self.path = path
        self._table = Table(path, warn)
        self._columns = columns.find_columns(self._table, expected, warn, topic)
        self._indices = [i for indices in self._columns.quantities.values() for i in indices]
        self._scales = [self._columns.scales.get(i, 1.0) for i in self._indices]
        self._slices, start = {}, 0
        for quantity, indices in self._columns.quantities.items():
            self._slices[quantity] = slice(start, start + len(indices))
            start += len(indices)

        is_imu = expected is columns.IMU
        raw_stamps, count = self._survey(check_quaternions=not is_imu)
        self._unit_ns = stamps.find_stamp_unit_ns(
            self._table,
            raw_stamps,
            self._columns.stamp_unit_ns,
            stamps.IMU_STEPS_NS if is_imu else stamps.POSE_STEPS_NS,
            imu_span_ns,
            # PX4 counts microseconds, and TUM prescribes seconds.
            1000 if self._columns.px4_name else NS_PER_S,
        )
        self.span_ns = raw_stamps.span_ns(self._unit_ns)
        self._px4 = None
        if self._columns.px4_name:
            self._px4 = px4_table.read_stream(self._table, self._columns, self._unit_ns, warn)
        kind = Kind.IMU if is_imu else Kind.GNSS if "gnss" in self._slices else Kind.ODOMETRY
        self.topic = self._px4.topic if self._px4 else Topic(kind, count)

    def records(self) -> Iterator[Record]:
        return self._px4.records() if self._px4 else self._named_records()

    def _named_records(self) -> Iterator[Record]:
        for line, stamp, row in self._rows():
            if abs(stamp * self._unit_ns) >= 2**63:
                raise self._table.error(line, f"the stamp {stamp} is out of range")
            stamp_ns = round(stamp * self._unit_ns)
            values = np.array(
                [value * scale for value, scale in zip(row, self._scales, strict=True)]
            )
            parts = {quantity: values[part] for quantity, part in self._slices.items()}
            if self._columns.is_ned:
                _turn_from_frd(parts)
            if self.topic.kind is Kind.IMU:
                yield ImuSample(stamp_ns, parts["gyro"], parts["force"], parts.get("quaternion"))
            elif self.topic.kind is Kind.GNSS:
                yield GnssFix(stamp_ns, *parts["gnss"].tolist())
            else:
                yield OdometrySample(
                    stamp_ns, *map(parts.get, ("position", "quaternion", "velocity", "rate"))
                )

    def _rows(self) -> Iterator[tuple[int, Decimal, list[float]]]:
        rows = self._table.rows(self._columns.stamp, self._indices, self._columns.may_have_holes)
        for line, stamp, row in rows:
            yield line, stamp[0] + stamp[1] / NS_PER_S if len(stamp) > 1 else stamp[0], row

    def _survey(self, check_quaternions: bool) -> tuple[stamps.RawStamps, int]:
        head: list[Decimal] = []
        tail: deque[Decimal] = deque(maxlen=3)
        lengths, count = [], 0
        quaternion = self._slices.get("quaternion") if check_quaternions else None
        with progress_bar(f"reading {self.path.name}", self._table.estimated_rows) as progress:
            for line, stamp, row in self._rows():
                count += 1
                tail.append(stamp)
                progress.update()
                if count <= _HEAD_ROWS:
                    head.append(stamp)
                    # All zeros is how trackers write "not seen"; the estimator drops those.
                    if quaternion and any(row[quaternion]):
                        lengths.append((math.hypot(*row[quaternion]), line))
        if not count:
            needed = ", ".join(str(i + 1) for i in sorted(self._columns.stamp + self._indices))
            cause = f"no row has a number in each of the columns {needed}"
            raise self._table.error(self._table.first_line, cause)
        length, line = median_low(lengths or [(1.0, 0)])
        if abs(length - 1) > _QUATERNION_TOLERANCE:
            raise self._table.error(
                line, f"the quaternion's length is {length:.3g}, not 1; check the columns' order"
            )
        return stamps.RawStamps(head, median_low(tail)), count


def _turn_from_frd(parts: dict[str, Array]) -> None:
    if "quaternion" in parts:
        parts["quaternion"] = frames.ros_orientation_from_px4(np.roll(parts["quaternion"], 1))
    for name in parts.keys() & {"velocity", "rate"}:
        parts[name] = frames.flu_from_frd(parts[name])


class TextRecording:
    """An IMU file and a file of measurements, as the topics `imu` and `odometry`.

    The files do not tell when a row arrived, so they are merged by stamp, with
    `odometry_offset_ns` putting the measurements on the IMU's clock.
    """

    def __init__(
        self, imu_path: Path, odometry_path: Path, warn: Warn, imu_topic: str = "", topic: str = ""
    ) -> None:
        """The two may be one file, in which the topics choose the IMU and the measurements."""
        imu = TextFile(imu_path, columns.IMU, warn, None, imu_topic)
        odometry = TextFile(odometry_path, columns.POSES, warn, imu.span_ns, topic)
        # Measurements come first among equal stamps: they are known at that instant.
        self._files = {"odometry": odometry, "imu": imu}
        self.odometry_offset_ns = 0
        self.name = str(imu_path)
        self.files = [imu_path, odometry_path]
        self.topics = {topic: file.topic for topic, file in self._files.items()}

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, Record]]:
        streams = [self._keyed(topic) for topic in self._files if topic in topics]
        for _, topic, record in heapq.merge(*streams, key=lambda entry: entry[0]):
            yield topic, record

    def _keyed(self, topic: str) -> Iterator[tuple[tuple[int, int], str, Record]]:
        offset_ns = self.odometry_offset_ns if topic == "odometry" else 0
        for (jumps, stamp_ns), record in stamps.with_arrival(self._files[topic].records()):
            yield (jumps, stamp_ns + offset_ns), topic, record
