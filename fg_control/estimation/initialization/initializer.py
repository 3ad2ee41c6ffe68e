"""Decides when a new window must open, and on what prior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fg_control.core.factors.inertial import InertialState
from fg_control.estimation.events import EventLog
from fg_control.estimation.health.heading_drift import HeadingDrift
from fg_control.estimation.health.isolation import Rejections, Verdict, announce, is_dead_reckoned
from fg_control.estimation.initialization.heading import FOUND_SIGMA_RAD, HeadingFit
from fg_control.estimation.initialization.prior import (
    GAUGE_SIGMA,
    UNKNOWN_ANGLE_RAD,
    Prior,
    about_vertical,
)
from fg_control.estimation.initialization.search import Search
from fg_control.estimation.inputs.channel import Channel
from fg_control.estimation.inputs.factor_source import FactorChannel
from fg_control.estimation.inputs.imu_history import Span
from fg_control.estimation.inputs.observations import HEADING, HORIZONTAL, LINEAR, Observation
from fg_control.estimation.inputs.source import Measurement
from fg_control.estimation.window.layout import MOTION
from fg_control.estimation.window.measurement_factors import attitude_error
from fg_control.estimation.window.window import Window

_PLACE = LINEAR | HEADING
_LOST_HEADING_RAD = 0.35
_LEVELLING_NS = 200_000_000
_RESTING_FORCE_IN_G = 0.3, 3.0


class Initializer:
    """An axis of position or heading is anchored once something has tied it to the world.

    While the position is anchored and the heading is not, `heading_fit` searches for it. What no
    source measures resumes from `last_good`.
    """

    def __init__(
        self, window: Window, channels: Sequence[Channel], rejections: Rejections, events: EventLog
    ) -> None:
        self._window, self._history, self._span = window, window.history, Span(window.history)
        self._channels, self._rejections, self._events = channels, rejections, events
        own = [each for each in channels if isinstance(each, FactorChannel) and each.is_absolute]
        self._search = Search(window, own) if own else None
        self._drift = HeadingDrift(window)
        self._anchored = self._expected = 0
        for channel in own:
            self._expected |= channel.factor.absolute_axes
        # What must be tied before the estimate is in the world of the own factors.
        self._needed = self._expected & HORIZONTAL
        for other in channels if not self._needed else ():
            self._expected |= other.axes & _PLACE if other.is_pose and other.is_absolute else 0
        self.heading_fit: HeadingFit | None = None
        self.last_good: InertialState | None = None

    @property
    def awaits_source(self) -> bool:
        return bool(self._expected & ~self._anchored)

    @property
    def has_position(self) -> bool:
        return bool(self._anchored & HORIZONTAL)

    def unresolved(self) -> str:
        """What is still to be found, in words. Empty if nothing is."""
        if self._search is not None and (missing := self._needed & ~self._anchored):
            return f"the {'position' if missing & LINEAR else 'heading'} is {self._search.obstacle}"
        if self.heading_fit is not None:
            return "the heading is unknown: move the vehicle, or set its pose"
        return ""

    def check_heading(self, stamp_ns: int, is_measured: bool) -> None:
        """A heading that only motion reveals fades at rest, and must then be found again."""
        if not (self._anchored & HEADING and self._anchored & self._needed & HORIZONTAL):
            self._drift.forget()
            return
        is_aided = is_dead_reckoned(self._channels, stamp_ns)
        if self._drift.sigma_rad(stamp_ns, is_measured, is_aided) > _LOST_HEADING_RAD:
            self._anchored &= ~HEADING
            self.heading_fit = HeadingFit(is_aided, self._span)
            self._drift.forget()

    def set_anchored(self, is_anchored: bool) -> None:
        self._anchored, self.heading_fit = _PLACE * is_anchored, None
        self._drift.forget()
        self._end_aided_track()

    def prior_for(self, measurement: Measurement, has_estimate: bool) -> Prior | None:
        """A prior, if there is no window yet or the measurement ties it to the world anew."""
        if not self._window.stamps_ns:
            return self.levelled(measurement.stamp_ns)
        fit = self.heading_fit
        for channel, seen in measurement.parts:
            if isinstance(channel, FactorChannel) and channel.is_absolute:
                return self._searched(channel, measurement, has_estimate)
            if channel.is_absolute:
                if seen.weighting.axes & _PLACE & ~self._anchored:
                    return self.carried_over()
            elif fit is not None and not fit.is_aided and seen.weighting.axes & HORIZONTAL:
                return self.carried_over()
        return None if fit is None else self._with_fitted_heading(fit, measurement)

    def levelled(self, stamp_ns: int) -> Prior:
        """The prior with no window to go by: the accelerometer gives the tilt."""
        history, span = self._history, self._span
        span.cover(max(stamp_ns - _LEVELLING_NS, history.stamps_ns[0]), stamp_ns, np.zeros(6))
        motion = MOTION.unflatten(span.motion)
        force = motion.rotation.inverse() @ motion.velocity
        force = force / span.duration_s if force.any() else history.force_at(stamp_ns)
        size, (least, most) = float(np.linalg.norm(force)), _RESTING_FORCE_IN_G
        if not least < size / -self._window.gravity[2] < most:
            self._events.fault(
                "imu.odd_force",
                f"The accelerometer reads {size:.3g} at the start. It must be in m/s² and include "
                "gravity.",
            )
        return Prior.from_force(force, self.last_good)

    def carried_over(self, least_speed_sigma_m_s: float = 1.0) -> Prior:
        """The prior that goes on from the window's prediction."""
        window = self._window
        return Prior.from_estimate(window.predicted(), window.covariance(), least_speed_sigma_m_s)

    def withholds(self, stamp_ns: int, channel: Channel, seen: Observation) -> bool:
        """Positions would fight with dead reckoning whose heading is still arbitrary."""
        if isinstance(channel, FactorChannel) and channel.factor.absolute_axes & ~self._anchored:
            return True
        return (
            self.heading_fit is not None
            and channel.is_absolute
            and bool(seen.weighting.axes & HORIZONTAL)
            and is_dead_reckoned(self._channels, stamp_ns)
        )

    def anchor(self, prior: Prior, measurement: Measurement) -> Prior:
        """Move a prior to the measurement that opens the window, whose axes are then anchored."""
        is_aided = is_dead_reckoned(self._channels, measurement.stamp_ns)
        for channel, seen in measurement.parts:
            is_aided |= not channel.is_absolute and bool(seen.weighting.axes & HORIZONTAL)
            if channel.is_pose and channel.is_absolute:
                prior = prior.at_pose(seen, channel.rig)
                self._anchored |= seen.weighting.axes & _PLACE
            elif not (channel.is_pose or isinstance(channel, FactorChannel)):
                prior = prior.at_twist(seen, channel.rig)
        self._end_aided_track()
        if self._anchored & (HORIZONTAL | HEADING) != HORIZONTAL:
            self.heading_fit = None
            return prior
        # A track by the IMU alone does not depend on the window, so it outlives a restart.
        if is_aided or self.heading_fit is None or self.heading_fit.is_aided:
            self.heading_fit = HeadingFit(is_aided, self._span)
        return prior.with_heading_sigma(GAUGE_SIGMA if is_aided else UNKNOWN_ANGLE_RAD)

    def _end_aided_track(self) -> None:
        if self._search is not None and self._search.is_aided:
            self._search.forget()

    def _searched(
        self, channel: FactorChannel, measurement: Measurement, has_estimate: bool
    ) -> Prior | None:
        """Hand a datum to the search, if anything is missing or in dispute."""
        search, stamp_ns = self._search, measurement.stamp_ns
        assert search is not None
        self._needed |= channel.factor.absolute_axes
        disputed = self._rejections.disputed_axes(self._channels, stamp_ns)
        lacks_heading = self.heading_fit is not None
        wanted = self._needed & ~self._anchored | disputed | HEADING * lacks_heading
        if not wanted:
            search.forget()
            return None
        is_aided = has_estimate and is_dead_reckoned(self._channels, stamp_ns)
        if not search.add(channel, stamp_ns, measurement.parts[0][1].values, is_aided):
            return None
        # Dead reckoning in an arbitrary direction has left the position that was found.
        adrift = HORIZONTAL * (is_aided and lacks_heading)
        present = self.carried_over(3.0)
        found, prior = search.run(present, self._anchored & ~disputed & ~adrift, wanted | adrift)
        unanchored = channel.factor.absolute_axes & ~self._anchored
        if not found & wanted or (unanchored | adrift | disputed) & ~found:
            return None
        self._anchored |= found
        if disputed:
            self._rejections.forget()
            announce(Verdict.FOLLOW, channel, self._events)
        if not found & HEADING:
            return prior
        error_rad = abs(attitude_error(prior.state.orientation, present.state.orientation)[2])
        if found == HEADING and max(error_rad, present.pose_sigmas[5]) < FOUND_SIGMA_RAD / 2:
            self.heading_fit = None
            return None
        if is_aided:
            return prior
        # The bias has soaked up the wrong heading.
        return replace(prior, state=prior.state._replace(accelerometer_bias=np.zeros(3)))

    def _with_fitted_heading(self, fit: HeadingFit, measurement: Measurement) -> Prior | None:
        """Hand a position to the fit. Returns a prior if that finds another heading."""
        channel, seen = measurement.parts[0]
        if not channel.is_absolute or ~seen.weighting.axes & HORIZONTAL:
            return None
        present = self.carried_over(3.0)
        state = present.state
        found = fit.add(measurement.stamp_ns, seen, state, channel.rig, self._history.stamps_ns[0])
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
