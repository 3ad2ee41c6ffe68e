"""Obstacles as a script reports them, with stamps that may be on another clock."""

import logging
import math
from collections.abc import Hashable
from typing import NamedTuple

from fg_control.control.cycle import ControlCycle
from fg_control.control.obstacles.shapes import RoundedBox
from fg_control.records import NS_PER_S

# A stamp further from the present than this is on another clock, or from a latched message.
_MOST_EARLY_NS, _MOST_LATE_NS = NS_PER_S // 10, NS_PER_S
OTHER_CLOCK_WARNING = "an obstacle's stamp is {:.1f} s off this clock; its arrival is used"

_logger = logging.getLogger(__name__)


def is_recent(stamp_ns: int, now_ns: int) -> bool:
    return -_MOST_EARLY_NS <= now_ns - stamp_ns <= _MOST_LATE_NS


class _Sighting(NamedTuple):
    shape: RoundedBox
    stamp_ns: int
    lifetime_s: float
    used_ns: int


class Sightings:
    """A script tells the time only in its steps, so a doubtful stamp is judged at the next one."""

    def __init__(self, cycle: ControlCycle) -> None:
        self._cycle = cycle
        self._now_ns: int | None = None
        self._doubtful: dict[Hashable, _Sighting] = {}
        self._has_warned = False

    def add(self, name: Hashable, shape: RoundedBox, stamp_ns: int, lifetime_s: float) -> None:
        now_ns = self._now_ns
        used_ns = stamp_ns if now_ns is None or is_recent(stamp_ns, now_ns) else now_ns
        sighting = _Sighting(shape, stamp_ns, lifetime_s, used_ns)
        self._report(name, sighting, used_ns)
        self._doubtful.pop(name, None)
        if now_ns is None or used_ns != stamp_ns:
            self._doubtful[name] = sighting

    def remove(self, name: Hashable) -> None:
        self._doubtful.pop(name, None)
        self._cycle.remove_obstacle(name)

    def advance(self, now_ns: int) -> None:
        self._now_ns = now_ns
        while self._doubtful:
            name, sighting = self._doubtful.popitem()
            stamp_ns, used_ns = sighting.stamp_ns, sighting.used_ns
            seen_ns = next(ns for ns in (stamp_ns, used_ns, now_ns) if is_recent(ns, now_ns))
            if seen_ns != used_ns:
                self._report(name, sighting, seen_ns)
            # For what stands still for ever, zero is a fair stamp.
            is_timeless = stamp_ns == 0 and math.isinf(sighting.lifetime_s)
            if seen_ns != stamp_ns and not is_timeless and not self._has_warned:
                self._has_warned = True
                _logger.warning("%s", OTHER_CLOCK_WARNING.format(abs(now_ns - stamp_ns) / NS_PER_S))

    def _report(self, name: Hashable, sighting: _Sighting, seen_ns: int) -> None:
        lifetime_s = sighting.lifetime_s
        expiry_ns = None if math.isinf(lifetime_s) else seen_ns + round(lifetime_s * NS_PER_S)
        self._cycle.set_obstacle(name, sighting.shape, seen_ns, expiry_ns)
