"""What the estimator is doing, and whether its output is fit to fly on."""

from collections.abc import Sequence
from enum import Enum

from fg_control.estimation.health.isolation import Rejections
from fg_control.estimation.inputs.channel import Channel
from fg_control.estimation.inputs.factor_source import FactorChannel
from fg_control.estimation.inputs.observations import HORIZONTAL, VERTICAL
from fg_control.records import NS_PER_S

_STARTING_NS, _STARTING_MEASUREMENTS = 200_000_000, 3
# How long the first output waits for absolute sources that are declared but not heard yet.
_PATIENCE_NS = 2 * NS_PER_S
_WARNING_SHARE = 0.15


class Mode(Enum):
    WAITING = "waiting"  # for the IMU and a first measurement
    STARTING = "starting"  # there is a window, but too little in it to publish
    TRACKING = "tracking"
    COASTING = "coasting"  # on the IMU alone, for half of `lost_timeout_s` or more
    LOST = "lost"  # waiting, after an estimate had to be given up


class Monitor:
    """Only this class changes `mode`. `cause` is what ended the last estimate, if anything did.

    `aided_ns` is the stamp of the last position or velocity that was fused: a horizontal one if
    any source has those, or a barometer would hide that the others are gone.
    """

    def __init__(self, channels: Sequence[Channel], timeout_s: float) -> None:
        self.timeout_s, self.rejections = timeout_s, Rejections()
        self.channels, declared = channels, 0
        for channel in channels:
            declared |= channel.axes
        self.has_own_factors = any(isinstance(channel, FactorChannel) for channel in channels)
        declared |= HORIZONTAL * self.has_own_factors
        self._aiding_axes = declared & HORIZONTAL or declared & VERTICAL or declared
        self.mode, self.cause = Mode.WAITING, ""
        self._started_ns = self.aided_ns = self._aids = 0
        self._height_ns: int | None = None
        self._coasted_s = 0.0

    @property
    def has_estimate(self) -> bool:
        return self.mode is Mode.TRACKING or self.mode is Mode.COASTING

    @property
    def has_height(self) -> bool:
        return self._height_ns is not None

    def start(self, stamp_ns: int) -> None:
        self.mode, self._aids, self._height_ns = Mode.STARTING, 0, None
        self._started_ns = self.aided_ns = stamp_ns

    def stop(self, cause: str) -> None:
        """With no cause, it was asked for. A start that fails leaves the earlier cause."""
        if self.has_estimate or not cause:
            self.cause = cause
        self.rejections.forget()
        self.mode = Mode.LOST if self.cause else Mode.WAITING

    def note_fused(self, stamp_ns: int, axes: int, awaits_source: bool) -> None:
        if axes & VERTICAL and (self._height_ns is None or stamp_ns > self._height_ns):
            self._height_ns = stamp_ns
        if not axes & self._aiding_axes:
            return
        self.aided_ns, self._aids = max(self.aided_ns, stamp_ns), self._aids + 1
        if self.mode is Mode.STARTING and self._aids >= _STARTING_MEASUREMENTS:
            wait_ns = _PATIENCE_NS if awaits_source else _STARTING_NS
            if stamp_ns - self._started_ns >= wait_ns:
                self.mode, self.cause = Mode.TRACKING, ""

    def check_aiding(self, now_ns: int) -> str:
        """Tells tracking from coasting. Returns why the window must be given up, if it must."""
        since_ns = self.aided_ns if self._height_ns is None else min(self.aided_ns, self._height_ns)
        self._coasted_s = (now_ns - since_ns) / NS_PER_S
        if self.has_estimate:
            self.mode = Mode.TRACKING if self._coasted_s < self.timeout_s / 2 else Mode.COASTING
        if self._coasted_s <= self.timeout_s:
            return ""
        # The height's source may have spoken a moment before the others fell silent too.
        is_height = now_ns - self.aided_ns < (now_ns - since_ns) / 2
        return f"no {'height' if is_height else 'position or velocity'} was fused for too long"

    def describe(self) -> str:
        if self.has_estimate:
            is_coasting = self.mode is Mode.COASTING
            return f"coasting for {self._coasted_s:.1f} s" if is_coasting else "tracking"
        sources = " or ".join(dict.fromkeys(channel.source for channel in self.channels))
        doing = "initializing" if self.mode is Mode.STARTING else f"waiting for {sources}"
        return f"lost: {self.cause}; {doing}" if self.cause else doing

    def warnings(self) -> list[str]:
        texts = [self.describe()] if self.mode is Mode.COASTING else []
        for channel in self.channels:
            name, count = channel.source, channel.rejected_in_a_row
            if count > 2:
                texts.append(f"{name}: its last {count} measurements were rejected.")
            elif (share := self.rejections.share(channel)) > _WARNING_SHARE:
                texts.append(f"{name}: {share:.0%} of the recent data were rejected.")
        return texts
