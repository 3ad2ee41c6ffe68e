"""Gives IMU samples that were stamped as they arrived, several at once, even stamps again."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from statistics import median_low

from fg_control.logs.recording import Record, Recording, Warn
from fg_control.logs.stamps import LARGEST_BUNCH

_HEAD_SAMPLES = 400
# As shares of the period: a shorter step is within a bunch, and none is stretched beyond the other.
_SHORT_STEP, _LONG_STEP = 0.25, 1.5
_MOST_HELD = 1000

Entry = tuple[str, Record]


def evenly_stamped(log: Recording, imu_topic: str, warn: Warn) -> Recording:
    """The log itself, unless the first of its IMU's samples come in bunches."""
    stamps_ns = [record.stamp_ns for _, record in islice(log.read([imu_topic]), _HEAD_SAMPLES)]
    stride = min(len(stamps_ns) // 4, 3 * LARGEST_BUNCH)
    if not stride:
        return log
    period_ns = (
        median_low(b - a for a, b in zip(stamps_ns, stamps_ns[stride:], strict=False)) / stride
    )
    short = sum(0 <= b - a < _SHORT_STEP * period_ns for a, b in pairwise(stamps_ns))
    if short < len(stamps_ns) / 5:
        return log
    size = len(stamps_ns) / (len(stamps_ns) - short)
    warn(
        f"{log.name}: the IMU's samples were stamped about {size:.0f} at a time; "
        "their stamps are spread evenly up to the last of each bunch"
    )
    return _Spread(log, imu_topic, period_ns)


class _Spread:
    def __init__(self, log: Recording, imu_topic: str, period_ns: float) -> None:
        self.name, self.files, self.topics = log.name, log.files, log.topics
        self._log, self._imu_topic, self._period_ns = log, imu_topic, period_ns

    def read(self, topics: Collection[str]) -> Iterator[Entry]:
        """What arrives between two bunches is held with the first, to keep the order."""
        held: list[Entry] = []
        before_ns = last_ns = None
        for topic, record in self._log.read(topics):
            is_imu = topic == self._imu_topic
            step_ns = -1 if last_ns is None else record.stamp_ns - last_ns
            begins_bunch = is_imu and not 0 <= step_ns < _SHORT_STEP * self._period_ns
            if begins_bunch or len(held) >= _MOST_HELD:
                yield from self._spread(held, before_ns)
                held, before_ns = [], last_ns
            held.append((topic, record))
            last_ns = record.stamp_ns if is_imu else last_ns
        yield from self._spread(held, before_ns)

    def _spread(self, held: list[Entry], before_ns: int | None) -> list[Entry]:
        places = [index for index, (topic, _) in enumerate(held) if topic == self._imu_topic]
        if len(places) > 1:
            last_ns, step_ns = held[places[-1]][1].stamp_ns, self._period_ns
            if before_ns is not None and 0 <= last_ns - before_ns < _LONG_STEP * step_ns * len(
                places
            ):
                step_ns = (last_ns - before_ns) / len(places)
            for back, index in enumerate(reversed(places)):
                record = replace(held[index][1], stamp_ns=last_ns - round(back * step_ns))
                held[index] = self._imu_topic, record
        return held
