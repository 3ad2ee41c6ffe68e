"""The estimator's condition, in words."""

from collections.abc import Sequence
from typing import NamedTuple

from fg_control.estimation.initialization.initializer import Footing
from fg_control.estimation.inputs.channel import Channel
from fg_control.records import NS_PER_S


class Condition(NamedTuple):
    healthy: bool
    message: str
    warnings: tuple[str, ...] = ()


def while_silent(has_imu: bool, has_window: bool, sources: Sequence[str], cause: str) -> Condition:
    """Why nothing is published. `cause` is what ended the last estimate, if anything did."""
    if not has_imu:
        return Condition(False, "waiting for the IMU")
    doing = "initializing" if has_window else f"waiting for {' or '.join(sources)}"
    return Condition(False, f"lost: {cause}; {doing}" if cause else doing)


def while_publishing(
    footing: Footing,
    channels: Sequence[Channel],
    now_ns: int,
    lost_timeout_s: float,
    is_determined: bool,
) -> Condition:
    """How far what is published can be trusted."""
    if footing.heading_fit is not None:
        return Condition(False, "the heading is unknown: move the vehicle, or set its pose")
    warnings = [
        f"{channel.source}: its last {channel.rejected_in_a_row} measurements were rejected."
        for channel in channels
        if channel.rejected_in_a_row > 2
    ]
    if not is_determined:
        warnings.append("The sources leave part of the state undetermined.")
    coasted_s = (now_ns - footing.unaided_since_ns()) / NS_PER_S
    if coasted_s < lost_timeout_s / 2:
        return Condition(True, "tracking", tuple(warnings))
    message = f"coasting for {coasted_s:.1f} s"
    return Condition(True, message, (message, *warnings))
