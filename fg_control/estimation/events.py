"""Counts what goes wrong, and tells each kind of it once."""

from collections import Counter
from collections.abc import Callable

_RECENT_NS = 3_000_000_000


class EventLog:
    """`now_ns` is the IMU's clock, which the owner keeps up to date."""

    def __init__(self, on_warning: Callable[[str], None]) -> None:
        self.counters: Counter[str] = Counter()
        self.now_ns = 0
        self._on_warning = on_warning
        self._told: set[str] = set()
        self._latest: dict[str, tuple[int, str]] = {}

    def tell(self, kind: str, text: str) -> None:
        """Something worth knowing that is no fault."""
        if kind not in self._told:
            self._told.add(kind)
            self._on_warning(text)

    def show(self, kind: str, text: str) -> None:
        """A fault, which stays among the recent ones for a while."""
        self._latest[kind] = (self.now_ns, text)
        self.tell(kind, text)

    def fault(self, counter: str, text: str) -> None:
        """Count a fault and show it."""
        self.counters[counter] += 1
        self.show(counter, text)

    def recent(self) -> tuple[str, ...]:
        """The faults of the last few seconds."""
        faults = self._latest.values()
        return tuple(text for when_ns, text in faults if 0 <= self.now_ns - when_ns < _RECENT_NS)
