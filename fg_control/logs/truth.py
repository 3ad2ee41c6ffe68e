"""The poses that an estimate is scored against."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fg_control.errors import InputError
from fg_control.logs import columns, px4_topics
from fg_control.logs.opening import open_log
from fg_control.logs.recording import POSE_KINDS, Kind, Record, Recording, Warn, list_topics
from fg_control.logs.stamps import with_arrival
from fg_control.logs.text_log import TextFile
from fg_control.records import Array, OdometrySample


class Truth:
    """A CSV or TUM file, or the topic of a bag or ULog that is the nearest thing to truth."""

    def __init__(self, path: Path, imu_span_ns: tuple[int, int] | None, warn: Warn) -> None:
        self._log = open_log(path, warn)
        if self._log:
            self._topic = _truth_topic(self._log)
            self.name = f"{path}: {self._topic}"
            self.files = self._log.files
            return
        self._text = TextFile(path, columns.TRUTH, warn, imu_span_ns)
        self.name = str(path)
        self.files = [path]
        if self._text.topic.kind is Kind.GNSS or next(self.poses(), None) is None:
            raise InputError(f"{path}: truth needs positions x, y, z in metres")

    def poses(self) -> Iterator[tuple[int, Array, "Array | None"]]:
        """Stamps, positions and, where they are known, orientations."""
        for (_, place_ns), record in with_arrival(self._records()):
            assert isinstance(record, OdometrySample)
            if place_ns != record.stamp_ns:  # A stray stamp would hide all truth behind it.
                continue
            position, orientation = record.position_world_m, record.orientation_xyzw
            if position is not None and np.isfinite(position).all():
                known = orientation is not None and 0.5 < orientation @ orientation < 2.0
                yield record.stamp_ns, position, orientation if known else None

    def _records(self) -> Iterator[Record]:
        if self._log:
            return (record for _, record in self._log.read([self._topic]))
        return self._text.records()


def _truth_topic(log: Recording) -> str:
    poses = {name: topic for name, topic in log.topics.items() if topic.kind in POSE_KINDS}
    names = [name for name in poses if "truth" in name.lower()]
    if not names and all(topic.px4_name for topic in poses.values()):
        for usual in px4_topics.ESTIMATE_TOPICS:
            names = names or [name for name, topic in poses.items() if topic.px4_name == usual]
    elif not names:  # A topic of ROS goes before the autopilot's own estimate.
        names = [name for name, topic in poses.items() if not topic.px4_name]
    if len(names or poses) != 1:
        raise InputError(
            f"{log.name}: truth must be the only topic with poses, or the only one with 'truth' "
            f"in its name; candidates: {list_topics(poses)}"
        )
    return next(iter(names or poses))
