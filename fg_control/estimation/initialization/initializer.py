"""How firmly a window stands: what ties it to the world, and whether it is fit to publish."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fg_control.core.factors.inertial import InertialState
from fg_control.estimation.health.isolation import is_dead_reckoned
from fg_control.estimation.initialization.heading import FOUND_SIGMA_RAD, HeadingFit
from fg_control.estimation.initialization.prior import (
    GAUGE_SIGMA,
    UNKNOWN_ANGLE_RAD,
    Prior,
    about_vertical,
)
from fg_control.estimation.inputs.channel import Channel
from fg_control.estimation.inputs.imu_history import ImuHistory, Span
from fg_control.estimation.inputs.observations import (
    HEADING,
    HORIZONTAL,
    LINEAR,
    VERTICAL,
    Observation,
)
from fg_control.estimation.inputs.source import Parts
from fg_control.estimation.window.measurement_factors import attitude_error
from fg_control.records import NS_PER_S

_PLACE = LINEAR | HEADING
_SETTLING_NS, _SETTLING_MEASUREMENTS = 200_000_000, 3
# How long the first output waits for absolute sources that are declared but not heard yet.
_PATIENCE_NS = 2 * NS_PER_S


class Footing:
    """An axis of position or heading is anchored once something has tied it to the world.

    While the position is anchored and the heading is not, `heading_fit` searches for it.
    `aided_ns` is the stamp of the last position or velocity that was fused: a horizontal one if
    any source has those, or a barometer would hide that the others are gone.
    """

    def __init__(self, channels: Sequence[Channel], history: ImuHistory) -> None:
        self._channels, self._history, self._span = channels, history, Span(history)
        self._awaited = declared = 0
        for channel in channels:
            declared |= channel.reader.axes
            self._awaited |= channel.reader.axes & _PLACE if channel.is_absolute_pose else 0
        self._aiding_axes = declared & HORIZONTAL or declared & VERTICAL or declared
        self.begin(0)

    def begin(self, stamp_ns: int) -> None:
        self._begun_ns = self.aided_ns = stamp_ns
        self._height_ns: int | None = None
        self._anchored = self._aids = 0
        self.is_settled = False
        self.heading_fit: HeadingFit | None = None

    def unaided_since_ns(self) -> int:
        """Since when the position has coasted, or a height that was measured earlier."""
        return self.aided_ns if self._height_ns is None else min(self.aided_ns, self._height_ns)

    def anchor_all(self) -> None:
        self._anchored, self.heading_fit = _PLACE, None

    def note_fused(self, stamp_ns: int, axes: int) -> None:
        if axes & VERTICAL and (self._height_ns is None or stamp_ns > self._height_ns):
            self._height_ns = stamp_ns
        if not axes & self._aiding_axes:
            return
        self.aided_ns = max(self.aided_ns, stamp_ns)
        if not self.is_settled:
            self._aids += 1
            wait_ns = _PATIENCE_NS if self._awaited & ~self._anchored else _SETTLING_NS
            self.is_settled = (
                self._aids >= _SETTLING_MEASUREMENTS and stamp_ns - self._begun_ns >= wait_ns
            )

    def is_changed_by(self, parts: Parts) -> bool:
        """Whether a measurement anchors another axis, or is the first to aid the heading's fit."""
        fit = self.heading_fit
        for channel, seen in parts:
            if channel.is_absolute_pose:
                if seen.weighting.axes & _PLACE & ~self._anchored:
                    return True
            elif fit is not None and not fit.is_aided and seen.weighting.axes & HORIZONTAL:
                return True
        return False

    def withholds(self, stamp_ns: int, channel: Channel, seen: Observation) -> bool:
        """Positions would fight with dead reckoning whose heading is still arbitrary."""
        return (
            self.heading_fit is not None
            and channel.is_absolute_pose
            and bool(seen.weighting.axes & HORIZONTAL)
            and is_dead_reckoned(self._channels, stamp_ns)
        )

    def placed(self, stamp_ns: int, guess: Prior, parts: Parts) -> Prior:
        """The guess for a window that opens on this measurement, whose axes are then anchored."""
        is_aided = is_dead_reckoned(self._channels, stamp_ns)
        for channel, seen in parts:
            if channel.is_absolute_pose:
                guess = guess.at_pose(seen, channel.rig)
                self._anchored |= seen.weighting.axes & _PLACE
                continue
            is_aided |= bool(seen.weighting.axes & HORIZONTAL)
            if not channel.is_pose:
                guess = guess.at_twist(seen, channel.rig)
        if self._anchored & (HORIZONTAL | HEADING) != HORIZONTAL:
            self.heading_fit = None
            return guess
        # A track by the IMU alone does not depend on the window, so it outlives a restart.
        if is_aided or self.heading_fit is None or self.heading_fit.is_aided:
            self.heading_fit = HeadingFit(is_aided, self._span)
        return guess.with_heading_sigma(GAUGE_SIGMA if is_aided else UNKNOWN_ANGLE_RAD)

    def search_heading(self, stamp_ns: int, parts: Parts, present: Prior) -> Prior | None:
        """Hand a position to the fit. Returns a better guess if that finds another heading."""
        fit, (channel, seen), state = self.heading_fit, parts[0], present.state
        if fit is None or not channel.is_absolute_pose or ~seen.weighting.axes & HORIZONTAL:
            return None
        found = fit.add(stamp_ns, seen, state, channel.rig, self._history.stamps_ns[0])
        if found is None:
            return None
        self._anchored, self.heading_fit = self._anchored | HEADING, None
        error_rad = attitude_error(found, state.orientation)[2]
        if fit.is_aided:
            velocity = about_vertical(error_rad) @ state.velocity
            state = state._replace(orientation=found, velocity=velocity)
        elif abs(error_rad) > FOUND_SIGMA_RAD:
            # The biases have soaked up the wrong heading.
            state = InertialState(found, state.position, state.velocity, np.zeros(3), np.zeros(3))
        else:
            return None
        return replace(present, state=state).with_heading_sigma(FOUND_SIGMA_RAD)
