"""Decides when a new window must open, and on what prior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fg_control.core.factors.inertial import InertialState
from fg_control.estimation.events import EventLog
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
from fg_control.estimation.inputs.observations import HEADING, HORIZONTAL, LINEAR, Observation
from fg_control.estimation.inputs.source import Measurement
from fg_control.estimation.window.layout import MOTION
from fg_control.estimation.window.measurement_factors import attitude_error
from fg_control.estimation.window.window import Window

_PLACE = LINEAR | HEADING
_LEVELLING_NS = 200_000_000
_RESTING_FORCE_IN_G = 0.3, 3.0


class Initializer:
    """An axis of position or heading is anchored once something has tied it to the world.

    While the position is anchored and the heading is not, `heading_fit` searches for it. What no
    source measures resumes from `last_good`.
    """

    def __init__(
        self, window: Window, history: ImuHistory, channels: Sequence[Channel], events: EventLog
    ) -> None:
        self._window, self._history, self._span = window, history, Span(history)
        self._channels, self._events = channels, events
        self._expected = self._anchored = 0
        for channel in channels:
            self._expected |= channel.axes & _PLACE if channel.is_absolute_pose else 0
        self.heading_fit: HeadingFit | None = None
        self.last_good: InertialState | None = None

    @property
    def awaits_source(self) -> bool:
        return bool(self._expected & ~self._anchored)

    def set_anchored(self, is_anchored: bool) -> None:
        self._anchored, self.heading_fit = _PLACE * is_anchored, None

    def prior_for(self, measurement: Measurement) -> Prior | None:
        """A prior, if there is no window yet or the measurement ties it to the world anew."""
        if not self._window.stamps_ns:
            return self.levelled(measurement.stamp_ns)
        fit = self.heading_fit
        for channel, seen in measurement.parts:
            if channel.is_absolute_pose:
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
        return (
            self.heading_fit is not None
            and channel.is_absolute_pose
            and bool(seen.weighting.axes & HORIZONTAL)
            and is_dead_reckoned(self._channels, stamp_ns)
        )

    def anchor(self, prior: Prior, measurement: Measurement) -> Prior:
        """Move a prior to the measurement that opens the window, whose axes are then anchored."""
        is_aided = is_dead_reckoned(self._channels, measurement.stamp_ns)
        for channel, seen in measurement.parts:
            if channel.is_absolute_pose:
                prior = prior.at_pose(seen, channel.rig)
                self._anchored |= seen.weighting.axes & _PLACE
                continue
            is_aided |= bool(seen.weighting.axes & HORIZONTAL)
            if not channel.is_pose:
                prior = prior.at_twist(seen, channel.rig)
        if self._anchored & (HORIZONTAL | HEADING) != HORIZONTAL:
            self.heading_fit = None
            return prior
        # A track by the IMU alone does not depend on the window, so it outlives a restart.
        if is_aided or self.heading_fit is None or self.heading_fit.is_aided:
            self.heading_fit = HeadingFit(is_aided, self._span)
        return prior.with_heading_sigma(GAUGE_SIGMA if is_aided else UNKNOWN_ANGLE_RAD)

    def _with_fitted_heading(self, fit: HeadingFit, measurement: Measurement) -> Prior | None:
        """Hand a position to the fit. Returns a prior if that finds another heading."""
        channel, seen = measurement.parts[0]
        if not channel.is_absolute_pose or ~seen.weighting.axes & HORIZONTAL:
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
