"""Decides from their stamps which IMU samples continue the stream."""

from enum import Enum, auto

from fg_control.estimation.events import EventLog
from fg_control.records import NS_PER_S

# Closer samples add nothing, and with this bound the history always outlasts the newest state.
SHORTEST_STEP_NS = 150_000
_LONG_STEP_PERIODS = 5
_SAMPLES_TO_CONFIRM_A_JUMP = 4


class Step(Enum):
    NEXT = auto()
    SKIP = auto()
    AFTER_GAP = auto()  # samples are missing, but few enough to bridge
    AFTER_SILENCE = auto()
    AFTER_JUMP_BACK = auto()


class ImuClock:
    """A stamp far from the last one counts only once the samples after it bear it out."""

    def __init__(self, events: EventLog) -> None:
        self._events = events
        self.now_ns: int | None = None
        self.period_ns = 0.0
        self._stray_ns = 0
        self._strays = 0

    def judge(self, stamp_ns: int, max_gap_s: float) -> Step:
        """What a sample means. Unless it is skipped, the clock moves to it."""
        if self.now_ns is None:
            self.now_ns = stamp_ns
            return Step.NEXT
        step_ns, longest_ns = stamp_ns - self.now_ns, max_gap_s * NS_PER_S
        usual_ns = min(max(_LONG_STEP_PERIODS * self.period_ns, 0.1 * NS_PER_S), longest_ns)
        if SHORTEST_STEP_NS <= step_ns <= usual_ns:
            is_gap = step_ns > _LONG_STEP_PERIODS * self.period_ns > 0
            self._strays = 0
            return self._advance(stamp_ns, step_ns, is_gap)
        if -longest_ns <= step_ns < SHORTEST_STEP_NS:
            kind = "out_of_order" if step_ns < 0 else "duplicates"
            text = "came out of order" if step_ns < 0 else "all but repeated the last stamp"
            self._events.counters[f"imu.{kind}"] += 1
            self._events.tell(kind, f"An IMU sample {text}. Such samples are skipped.")
            return Step.SKIP

        follows = self._strays and 0 < stamp_ns - self._stray_ns <= longest_ns
        self._stray_ns, self._strays = stamp_ns, self._strays + 1 if follows else 1
        is_bridged = 0 < step_ns <= longest_ns
        if self._strays < (2 if is_bridged else _SAMPLES_TO_CONFIRM_A_JUMP):
            self._events.counters["imu.stray_stamps"] += 1
            return Step.SKIP
        self._strays = 0
        if is_bridged:
            return self._advance(stamp_ns, step_ns, is_gap=True)
        self.now_ns = self._events.now_ns = stamp_ns
        self._events.fault(
            "imu.clock_jumps",
            f"The IMU's stamps jumped by {step_ns / NS_PER_S:+.3f} s, so the estimator restarts.",
        )
        return Step.AFTER_SILENCE if step_ns > 0 else Step.AFTER_JUMP_BACK

    def _advance(self, stamp_ns: int, step_ns: int, is_gap: bool) -> Step:
        self.now_ns = stamp_ns
        self.period_ns += (step_ns - self.period_ns) * (0.05 if self.period_ns else 1.0)
        if not is_gap:
            return Step.NEXT
        self._events.fault("imu.gaps", f"The IMU was silent for {step_ns / 1e6:.0f} ms.")
        return Step.AFTER_GAP
