"""Which gaps in the commands are bridged, and which end the flight."""

from collections import deque

from fg_control.records import NS_PER_S

_MOST_STALLS, _WITHIN_NS = 3, 10 * NS_PER_S
_WARNING_NS = 5 * NS_PER_S


class Stalls:
    """A stall lasts from the last command that went out until the next."""

    def __init__(self) -> None:
        self.count = 0
        self.is_under_way = False
        self._cause = ""
        self._began_ns: deque[int] = deque(maxlen=_MOST_STALLS + 1)

    def begin(self, cause: str, last_command_ns: int) -> None:
        self.count += 1
        self.is_under_way, self._cause = True, cause
        self._began_ns.append(last_command_ns)

    def end(self) -> None:
        self.is_under_way = False

    def objection(self, cause: str | None, longest_s: float, now_ns: int) -> str | None:
        """Why the stall under way cannot be bridged. `cause` is the newest explanation."""
        self._cause = cause or self._cause
        first_ns, last_ns = self._began_ns[0], self._began_ns[-1]
        if not 0 <= now_ns - last_ns <= longest_s * NS_PER_S:
            return self._cause
        if len(self._began_ns) > _MOST_STALLS and 0 <= last_ns - first_ns < _WITHIN_NS:
            return f"{len(self._began_ns)} stalls in {_WITHIN_NS // NS_PER_S} s: {self._cause}"
        return None

    def warning(self, now_ns: int) -> str | None:
        if self._began_ns and 0 <= now_ns - self._began_ns[-1] < _WARNING_NS:
            return f"PX4 had to bridge a stall: {self._cause}"
        return None
