"""Brings the `obstacles` topic to a controller by RViz's rules, a bounded amount in each cycle."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message
from visualization_msgs.msg import Marker, MarkerArray

from fg_control.control.cycle import ControlCycle
from fg_control.control.obstacles.shapes import RoundedBox
from fg_control.control.sightings import OTHER_CLOCK_WARNING, is_recent
from fg_control.errors import InputError
from fg_control.nodes.conversion import stamp_ns_of
from fg_control.nodes.markers import LIST_TYPES, obstacles_of
from fg_control.nodes.requests import check_frame
from fg_control.records import NS_PER_S

_MOST_PER_CYCLE = 60
# A small message, of some eight markers, is decoded at once. A large one takes many cycles.
_MOST_BYTES_AT_ONCE = 2500
# Beyond these, the oldest message makes way, or the vehicle would fly by ever older news.
_MOST_WAITING, _LONGEST_WAIT_NS = 200, NS_PER_S // 2

Name = tuple[str, int]


class _Added(NamedTuple):
    obstacles: list[RoundedBox]
    # The points of a list have no identity, so they get no velocity.
    is_list: bool
    frame: str
    stamp_ns: int
    lifetime_ns: int


@dataclass
class _Changes:
    """The net effect of a message: what it adds outlasts what it deletes."""

    added: dict[Name, _Added] = field(default_factory=dict)
    deleted: set[Name] = field(default_factory=set)
    # Namespaces; the empty one stands for all.
    cleared: set[str] = field(default_factory=set)
    refused: list[tuple[Name, str]] = field(default_factory=list)

    def removes(self, name: Name) -> bool:
        return name in self.deleted or name[0] in self.cleared or "" in self.cleared


def _decode(data: bytes) -> _Changes:
    changes = _Changes()
    message: Any = deserialize_message(data, MarkerArray)
    for marker in message.markers:
        name = (marker.ns, marker.id)
        if marker.action == Marker.DELETE:
            changes.deleted.add(name)
            changes.added.pop(name, None)
        elif marker.action == Marker.DELETEALL:
            changes.cleared.add(marker.ns)
            changes.added = {n: a for n, a in changes.added.items() if marker.ns not in ("", n[0])}
        else:
            try:
                changes.added[name] = _added(marker)
            except InputError as error:
                changes.refused.append((name, str(error)))
    return changes


def _added(marker: Any) -> _Added:
    if marker.action != Marker.ADD:
        raise InputError(f"its action {marker.action} is not ADD, DELETE or DELETEALL")
    return _Added(
        obstacles_of(marker),
        marker.type in LIST_TYPES,
        marker.header.frame_id,
        stamp_ns_of(marker.header.stamp),
        stamp_ns_of(marker.lifetime),
    )


class MarkerFeed:
    """`warn` takes a subject and a text. `refusals` counts the markers that could not be used."""

    def __init__(self, cycle: ControlCycle, warn: Callable[[str, str], None]) -> None:
        self._cycle, self._warn = cycle, warn
        self._decoder = ThreadPoolExecutor(max_workers=1)
        self._waiting: deque[tuple[int, Future[_Changes]]] = deque()
        self._world_frame: str | None = None
        self._work: Iterator[None] = iter(())
        # The frames of what came before the world's frame was known.
        self._unchecked: dict[Name, str] = {}
        self._digests: deque[int] = deque(maxlen=_MOST_WAITING)
        self.refusals = 0

    def receive(self, data: bytes, now_ns: int, only_if_new: bool = False) -> None:
        if only_if_new and hash(data) in self._digests:
            return
        self._digests.append(hash(data))
        while len(self._waiting) == _MOST_WAITING or self._is_behind(now_ns):
            self._waiting.popleft()[1].cancel()
            self._warn(
                "obstacles backlog", "obstacles arrive faster than they are read; some are lost"
            )
        if len(data) > _MOST_BYTES_AT_ONCE:
            decoded = self._decoder.submit(_decode, data)
        else:
            decoded = Future()
            decoded.set_result(_decode(data))
        self._waiting.append((now_ns, decoded))

    def take_up(self, world_frame: str | None, now_ns: int) -> None:
        """Hand the controller the next of what has been decoded."""
        self._world_frame = world_frame
        if world_frame is not None and self._unchecked:
            self._check_earlier_frames(world_frame)
        for _ in range(_MOST_PER_CYCLE):
            if next(self._work, StopIteration) is StopIteration:
                if not self._waiting or not self._waiting[0][1].done():
                    return
                arrived_ns, decoded = self._waiting.popleft()
                # Before the first /clock, an arrival has no time.
                self._work = self._apply(decoded.result(), arrived_ns or now_ns)

    def close(self) -> None:
        self._decoder.shutdown(wait=False, cancel_futures=True)

    def _is_behind(self, now_ns: int) -> bool:
        """A few that wait are no backlog, however long a large one takes."""
        return len(self._waiting) > 4 and 0 < self._waiting[0][0] < now_ns - _LONGEST_WAIT_NS

    def _apply(self, changes: _Changes, arrived_ns: int) -> Iterator[None]:
        """Yields after each obstacle. Deletions come last, so that no cycle sees a gap."""
        for name, cause in changes.refused:
            self._refuse(name, cause)
        kept: set[Hashable] = set()
        for name, added in changes.added.items():
            try:
                if self._world_frame is None:
                    self._unchecked[name] = added.frame
                check_frame(added.frame, self._world_frame or "")
                seen_ns = self._seen_ns(added.stamp_ns, arrived_ns)
                expiry_ns = arrived_ns + added.lifetime_ns if added.lifetime_ns > 0 else None
                for index, obstacle in enumerate(added.obstacles):
                    key = (name, index)
                    self._cycle.set_obstacle(key, obstacle, seen_ns, expiry_ns, added.is_list)
                    kept.add(key)
                    yield
                # With the points that a list no longer has.
                changes.deleted.add(name)
            except InputError as error:
                self._refuse(name, str(error))
        self._remove(changes, kept)

    def _check_earlier_frames(self, world_frame: str) -> None:
        changes = _Changes()
        while self._unchecked:
            name, frame = self._unchecked.popitem()
            try:
                check_frame(frame, world_frame)
            except InputError as error:
                self._refuse(name, str(error))
                changes.deleted.add(name)
        self._remove(changes, set())

    def _remove(self, changes: _Changes, kept: set[Hashable]) -> None:
        keys: list[Any] = self._cycle.obstacle_keys()
        for key in keys:
            if key not in kept and changes.removes(key[0]):
                self._cycle.remove_obstacle(key)

    def _seen_ns(self, stamp_ns: int, arrived_ns: int) -> int:
        if is_recent(stamp_ns, arrived_ns) and stamp_ns:
            return stamp_ns
        if stamp_ns:
            off_s = abs(arrived_ns - stamp_ns) / NS_PER_S
            self._warn("obstacle stamp", OTHER_CLOCK_WARNING.format(off_s))
        return arrived_ns

    def _refuse(self, name: Name, cause: str) -> None:
        self.refusals += 1
        # By the first words, so that one kind of fault does not hide another.
        subject = "obstacle " + " ".join(cause.split()[:2])
        self._warn(subject, f"the obstacle {name[0]!r} {name[1]} is NOT avoided: {cause}")
