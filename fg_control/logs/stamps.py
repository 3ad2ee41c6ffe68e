"""The unit of a table's stamps, and the order in which separate files' rows would have arrived."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, pairwise
from statistics import median_low

from fg_control.logs.recording import Record
from fg_control.logs.table import Table
from fg_control.records import NS_PER_S

_UNIT_NAMES = {NS_PER_S: "s", 10**6: "ms", 10**3: "µs", 1: "ns"}
# The IMU's range spans a factor of 1000, so exactly one unit fits: 8 Hz to 8 kHz.
IMU_STEPS_NS = (125_000, 125_000_000)
POSE_STEPS_NS = (125_000, 600 * NS_PER_S)
_LATEST_STAMP_NS = 2**63 - 1
_CLOCK_JUMP_NS = NS_PER_S
LARGEST_BUNCH = 32


@dataclass(frozen=True)
class RawStamps:
    """A table's stamps as written: the first few hundred, and the middle one of the last few."""

    head: list[Decimal]
    last: Decimal

    def span_ns(self, unit_ns: int) -> tuple[int, int]:
        return int(median_low(self.head[:3]) * unit_ns), int(self.last * unit_ns)


def find_stamp_unit_ns(
    table: Table,
    stamps: RawStamps,
    declared_ns: int | None,
    steps_ns: tuple[int, int],
    imu_span_ns: tuple[int, int] | None,
    usual_ns: int,
) -> int:
    """The unit that gives a believable rate and, among several, covers the IMU's time best."""
    step = _typical_step(table, stamps.head, may_bunch=steps_ns == IMU_STEPS_NS)
    if step is not None and step < 0:
        raise table.error(table.first_line, "the stamps run backwards; sort the rows oldest first")
    fitting = [
        unit
        for unit in _UNIT_NAMES
        if abs(stamps.head[0]) * unit <= _LATEST_STAMP_NS
        and (step is None or steps_ns[0] < step * unit <= steps_ns[1])
    ]
    if declared_ns and (declared_ns in fitting or not fitting):
        return declared_ns
    if declared_ns:
        raise table.error(
            table.first_line,
            f"the header says {_UNIT_NAMES[declared_ns]}, but stamps such as {stamps.head[0]} "
            f"that are {step} apart look like {_UNIT_NAMES[fitting[0]]}; correct the header",
        )
    if not fitting:
        raise table.error(
            table.first_line,
            f"stamps such as {stamps.head[0]} that are {step} apart fit none of s, ms, µs and ns; "
            "name the unit in the header, as in 'time [s]'",
        )
    if imu_span_ns:
        overlaps = {unit: _overlap(stamps.span_ns(unit), imu_span_ns) for unit in fitting}
        if max(overlaps.values()) > 0:
            return max(fitting, key=overlaps.__getitem__)
        # On another clock, the file still lasts about as long as the IMU's.
        imu_ns, lasts = imu_span_ns[1] - imu_span_ns[0], float(stamps.last - stamps.head[0])
        if imu_ns > 0 and lasts > 0:
            return min(fitting, key=lambda unit: abs(math.log(lasts) + math.log(unit / imu_ns)))
    return usual_ns if usual_ns in fitting else fitting[0]


def _typical_step(table: Table, head: list[Decimal], may_bunch: bool) -> Decimal | None:
    """An IMU's samples may be stamped as they arrive, several at once, so take a mean step."""
    steps = [later - earlier for earlier, later in pairwise(head)]
    moving = [step for step in steps if step]
    if len(steps) > 3 and len(moving) < len(steps) / (LARGEST_BUNCH if may_bunch else 3):
        raise table.error(
            table.first_line,
            f"most rows repeat the stamp before them ({head[0]}); "
            "a spreadsheet may have rounded them, so export the log again with all digits",
        )
    stride = min(len(head) // 4, LARGEST_BUNCH) if may_bunch else 1
    means = [
        (b - a) / stride for a, b in zip(head, head[stride:], strict=False) if stride > 1 and a != b
    ]
    return median_low(means or moving) if moving else None


def _overlap(first: tuple[int, int], second: tuple[int, int]) -> float:
    shared = min(first[1], second[1]) - max(first[0], second[0])
    return shared / max(max(first[1], second[1]) - min(first[0], second[0]), 1)


def with_arrival(records: Iterable[Record]) -> Iterator[tuple[tuple[int, int], Record]]:
    """Each record with a key to merge by: how often its clock has jumped back, and its stamp.

    A lone stamp far from its neighbours keeps its place, or it would hold up all behind it.
    """
    jumps, previous_ns = 0, None
    for record, following in pairwise(chain(records, [None])):
        assert record is not None
        stamp_ns = record.stamp_ns
        following_ns = stamp_ns if following is None else following.stamp_ns
        if previous_ns is None:
            stamp_ns = min(stamp_ns, following_ns)
        elif abs(stamp_ns - previous_ns) > _CLOCK_JUMP_NS:
            if stamp_ns > previous_ns:
                stamp_ns = previous_ns if following_ns < stamp_ns else stamp_ns
            elif following_ns >= previous_ns:
                stamp_ns = previous_ns
            else:
                jumps += 1
        previous_ns = stamp_ns
        yield (jumps, stamp_ns), record
