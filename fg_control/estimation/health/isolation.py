"""Fault isolation: whom to believe when a source and the estimate disagree."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from fg_control.estimation.events import EventLog
from fg_control.estimation.initialization.prior import UNKNOWN_SPEED_M_S
from fg_control.estimation.inputs.channel import Channel
from fg_control.estimation.inputs.factor_source import FactorChannel
from fg_control.estimation.inputs.observations import HORIZONTAL, LINEAR, VERTICAL
from fg_control.records import NS_PER_S

_RECENT_NS = 3 * NS_PER_S // 2
_FUSED_TO_TRUST_AN_ANCHOR = 10
_RUN_TO_ANCHOR_AGAIN = 3
_RECENT_DATA, _DISPUTING_SHARE = 24, 0.4
# A source that jumps is off by a step. An error that keeps growing is the estimate's velocity.
_WAIT_SHARE_IF_GROWING = 0.2


class Verdict(Enum):
    """The values are the names of their counters."""

    REJECT = ""
    ANCHOR_AGAIN = "origin_resets"  # a relative source has a new origin
    FOLLOW = "recoveries"  # the estimate must give way
    START_OVER = "false_starts"  # one of the first few poses is wrong, and none can tell which


_ANNOUNCEMENTS = {
    Verdict.ANCHOR_AGAIN: " jumped; its changes count again from its new origin.",
    Verdict.FOLLOW: " kept disagreeing with the estimate, which now follows it. Either it jumped, "
    "or its noise or the IMU's is set too low.",
    Verdict.START_OVER: ": its first poses disagree with each other, so the start is repeated. If "
    "this goes on, its noise is set too low.",
}


def judge(
    channel: Channel, channels: Sequence[Channel], stamp_ns: int, has_estimate: bool
) -> Verdict:
    """What to do about a measurement beyond the gate, which has just been compared."""
    channel.note_rejected(stamp_ns)
    if isinstance(channel, FactorChannel):
        return Verdict.REJECT  # One datum gives no state to follow: that takes a search.
    others = [other for other in in_good_standing(channels, stamp_ns) if other is not channel]
    disputed = 1 << int(np.abs(channel.slots.normalized_innovation()).argmax())
    # A barometer says nothing of motion over the ground, and wheels say nothing of height.
    needed = (channel.axes & HORIZONTAL and HORIZONTAL, disputed & VERTICAL, LINEAR)
    is_alone = not all(any(o.fused_axes & axes for o in others) for axes in needed if axes)
    if channel.frame is not None:
        return _judge_relative(channel, is_alone)
    if channel.is_pose:
        is_alone = not any(o.is_absolute and o.fused_axes & disputed for o in others)
        if is_alone and not has_estimate:
            return Verdict.START_OVER
    wait_s = channel.gate_timeout_s * (_WAIT_SHARE_IF_GROWING if channel.is_growing else 1)
    insists = channel.run_length > 1 and channel.run_s(stamp_ns) >= wait_s
    return Verdict.FOLLOW if is_alone and insists else Verdict.REJECT


class Rejections:
    """The share of recent data that the gate rejected, over own factors that tie the same axes."""

    def __init__(self) -> None:
        self._shares: dict[int, float] = {}

    def forget(self) -> None:
        self._shares.clear()

    def note(self, channel: FactorChannel, is_rejected: bool) -> None:
        share = self.share(channel)
        self._shares[channel.factor.absolute_axes] = share + (is_rejected - share) / _RECENT_DATA

    def share(self, channel: Channel) -> float:
        if not isinstance(channel, FactorChannel):
            return 0.0
        return self._shares.get(channel.factor.absolute_axes, 0.0)

    def disputed_axes(self, channels: Sequence[Channel], stamp_ns: int) -> int:
        """Those on which own factors contradict the estimate, and no other source confirms it."""
        axes = 0
        for tied, share in self._shares.items():
            axes |= tied if share > _DISPUTING_SHARE else 0
        for other in in_good_standing(channels, stamp_ns) if axes else ():
            if other.is_absolute and self.share(other) <= _DISPUTING_SHARE:
                axes &= ~other.fused_axes
        return axes


def announce(verdict: Verdict, channel: Channel, events: EventLog) -> None:
    name = channel.source
    if verdict is not Verdict.REJECT:
        events.fault(f"{name}.{verdict.value}", name + _ANNOUNCEMENTS[verdict])
    if verdict is Verdict.FOLLOW and channel.is_frozen:
        text = f"{name} repeats one pose while the IMU moves: has it lost track?"
        events.fault(f"{name}.freezes", text)


def speed_sigma(channel: Channel, stamp_ns: int) -> float:
    """The velocity cannot be much more wrong than it takes to stray this far from a source."""
    strayed_m_s = channel.miss_m() / max(channel.run_s(stamp_ns), 0.1)
    return min(1 + strayed_m_s, UNKNOWN_SPEED_M_S) if channel.is_pose else UNKNOWN_SPEED_M_S


def is_dead_reckoned(channels: Sequence[Channel], stamp_ns: int) -> bool:
    """Whether a twist or a relative pose tells how the vehicle moves over the ground."""
    return any(
        not channel.is_absolute and channel.fused_axes & HORIZONTAL
        for channel in in_good_standing(channels, stamp_ns)
    )


def _judge_relative(channel: Channel, is_alone: bool) -> Verdict:
    if channel.run_length < _RUN_TO_ANCHOR_AGAIN:
        return Verdict.REJECT
    was_in_vain = channel.fused_since_anchor < _FUSED_TO_TRUST_AN_ANCHOR
    channel.anchors_in_vain = channel.anchors_in_vain + 1 if was_in_vain else 0
    if is_alone and (channel.is_growing or channel.anchors_in_vain > 1):
        channel.anchors_in_vain = 0
        return Verdict.FOLLOW
    return Verdict.ANCHOR_AGAIN


def in_good_standing(channels: Sequence[Channel], stamp_ns: int) -> list[Channel]:
    return [
        channel
        for channel in channels
        if stamp_ns - channel.fused_ns < _RECENT_NS and channel.run_length < 2
    ]
