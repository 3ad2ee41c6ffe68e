"""PX4's stamps in ROS time, when the two clocks drift apart or one of them steps."""

import statistics
from collections import deque
from itertools import pairwise

from fg_control.records import NS_PER_S

_STEP_NS = NS_PER_S // 10
_REORDERING_NS = NS_PER_S // 50
_WINDOW_NS = NS_PER_S // 4
_WINDOWS_FOR_DRIFT = 9
_WINDOWS_FOR_OFFSET = 3
_SETTLING_NS = NS_PER_S // 2
_MOST_SHRINKAGE = 0.95
_SAME_CLOCK_NS, _OTHER_CLOCK_NS = NS_PER_S // 50, NS_PER_S


class Timeline:
    """PX4's time with its steps taken out: it only ever advances, by about one sample."""

    def __init__(self) -> None:
        self.now_ns = 0
        self.step_count = 0
        self._px4_ns: int | None = None
        self._arrival_ns = self._pause_ns = self._waited_ns = 0
        self._period_ns = 1

    def advance(self, px4_ns: int, arrival_ns: int) -> bool:
        """Take an IMU stamp and its arrival on any other clock. False for a repeat or straggler."""
        if self._px4_ns is None:
            self.now_ns = px4_ns
        else:
            elapsed_ns = px4_ns - self._px4_ns
            if -_REORDERING_NS < elapsed_ns <= 0:
                return False
            # Lost samples leave a gap on both clocks; a step leaves it on one. After a stall the
            # gap follows the samples that were queued, in the same reading or the next.
            if arrival_ns != self._arrival_ns:
                unexplained_ns = min(self._waited_ns, self._pause_ns)
                self._pause_ns = max(arrival_ns - self._arrival_ns, 0)
                self._waited_ns = self._pause_ns + unexplained_ns
            if elapsed_ns < 0 or elapsed_ns > self._waited_ns + _STEP_NS:
                self.step_count += 1
                elapsed_ns = self._waited_ns if self._waited_ns > _STEP_NS else self._period_ns
            elif elapsed_ns < _REORDERING_NS:
                self._period_ns = elapsed_ns
            self._waited_ns = max(self._waited_ns - elapsed_ns, 0)
            self.now_ns += elapsed_ns
        self._px4_ns, self._arrival_ns = px4_ns, arrival_ns
        return True

    def age_ns(self, px4_ns: int) -> int | None:
        """How long before the newest IMU sample a stamp lies; None if a step is in between."""
        if self._px4_ns is None or abs(self._px4_ns - px4_ns) > 3 * _STEP_NS:
            return None
        return self._px4_ns - px4_ns

    def px4_stamp_ns(self, age_ns: int) -> int:
        """The inverse of `age_ns`."""
        return (self._px4_ns or 0) - age_ns


class SharedClock:
    """Notices that PX4 runs on /clock itself, as in Gazebo.

    Its stamps are then exact, and any mapping would only add the delays of /clock to them.
    """

    def __init__(self) -> None:
        self.is_shared = False

    def observe(self, px4_ns: int, arrival_ns: int) -> bool:
        """Whether the clock is shared. One prompt sample shows it, and late ones do not undo it."""
        limit_ns = _OTHER_CLOCK_NS if self.is_shared else _SAME_CLOCK_NS
        self.is_shared = abs(arrival_ns - px4_ns) <= limit_ns
        return self.is_shared


class ClockMap:
    """Follows ROS time minus PX4 time, from the samples that travelled fastest.

    Delay only ever adds to that difference, so its lower envelope is the offset. Corrections are
    slewed, which keeps the intervals between samples as PX4 measured them.
    """

    def __init__(self) -> None:
        self.drift = 0.0
        self.jump_count = 0
        self._minima: deque[tuple[int, int]] = deque(maxlen=_WINDOWS_FOR_DRIFT + 1)
        self._window_end_ns = 0
        self._offset_ns = 0
        self._last_ns = 0
        self._last_arrival_ns = 0

    @property
    def rate(self) -> float:
        """Seconds of PX4 time per second of ROS time."""
        return 1.0 / max(1.0 + self.drift, 1e-3)

    def to_ros(self, timeline_ns: int, arrival_ns: int) -> int:
        """The ROS stamp of a sample that arrived at `arrival_ns`. Call it in the samples' order."""
        observed_ns = arrival_ns - timeline_ns
        if not self._minima or arrival_ns < self._last_arrival_ns - _STEP_NS:
            self._restart(timeline_ns, observed_ns)
        else:
            self._observe(timeline_ns, observed_ns)
            self._follow(timeline_ns)
        self._last_ns, self._last_arrival_ns = timeline_ns, arrival_ns
        return timeline_ns + self._offset_ns

    def _restart(self, timeline_ns: int, observed_ns: int) -> None:
        self.jump_count += bool(self._minima)
        self._minima.clear()
        self._minima.append((timeline_ns, observed_ns))
        self._window_end_ns = timeline_ns + _WINDOW_NS
        self._offset_ns = observed_ns

    def _observe(self, timeline_ns: int, observed_ns: int) -> None:
        if timeline_ns >= self._window_end_ns:
            slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self._minima)]
            if len(slopes) >= 3:
                self.drift = statistics.median(slopes)
            self._minima.append((timeline_ns, observed_ns))
            self._window_end_ns = timeline_ns + _WINDOW_NS
        elif observed_ns < self._carried(self._minima[-1], timeline_ns):
            # Filed under the window's start: the slope between two close minima would be noise.
            start_ns = self._minima[-1][0]
            self._minima[-1] = (start_ns, self._carried((timeline_ns, observed_ns), start_ns))

    def _follow(self, timeline_ns: int) -> None:
        elapsed_ns = timeline_ns - self._last_ns
        drifted_ns = self.drift * elapsed_ns
        recent = list(self._minima)[-_WINDOWS_FOR_OFFSET:]
        target_ns = min(self._carried(minimum, timeline_ns) for minimum in recent)
        error_ns = target_ns - self._offset_ns - drifted_ns
        if error_ns > _STEP_NS:
            self.jump_count += 1
            self._offset_ns = target_ns
        else:
            slewed_ns = error_ns * min(elapsed_ns / _SETTLING_NS, 1.0)
            self._offset_ns += round(max(drifted_ns + slewed_ns, -_MOST_SHRINKAGE * elapsed_ns))

    def _carried(self, minimum: tuple[int, int], timeline_ns: int) -> int:
        return minimum[1] + round(self.drift * (timeline_ns - minimum[0]))
