"""Keeps a window on the vehicle: starts it, feeds it, and starts it again when it goes astray."""

import time
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fg_control.errors import SolveError
from fg_control.estimation.channel import Channel
from fg_control.estimation.guess import (
    GAUGE_SIGMA,
    UNKNOWN_ANGLE_RAD,
    UNKNOWN_SPEED_M_S,
    Guess,
    about_vertical,
    frame_that_explains,
)
from fg_control.estimation.heading import FOUND_SIGMA_RAD, HeadingFit
from fg_control.estimation.imu_history import ImuHistory, Span
from fg_control.estimation.layout import INCREMENT, MOTION, STATE, STATE_BIASES
from fg_control.estimation.measurement_factors import Rig, attitude_error
from fg_control.estimation.notices import Notices
from fg_control.estimation.observations import HEADING, HORIZONTAL, LINEAR, Observation
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.estimation.reports import Outcome
from fg_control.estimation.source import Parts
from fg_control.estimation.window import Window
from fg_control.factors.inertial import InertialState, predict
from fg_control.records import NS_PER_S, Array

_PLACE = LINEAR | HEADING
# Jitter must not cost a source at the nominal spacing its state.
_SPACING_SHARE = 0.9
_LEVELLING_NS = 200_000_000
_SETTLING_NS, _SETTLING_MEASUREMENTS = 200_000_000, 3
# How long the first output waits for absolute sources that are declared but not heard yet.
_PATIENCE_NS = 2 * NS_PER_S
_RECENT_NS = 3 * NS_PER_S // 2
# A controller takes a smaller correction in its stride; a larger one is a reset.
_JUMP_M, _JUMP_RAD = 0.5, 0.3
_FUSED_TO_TRUST_AN_ANCHOR = 10


class Tracker:
    """`on_leaving` gets the index of each settled state just before it leaves the window.

    `anchored` has the axes of position and heading that something has tied to the world. While
    the position is anchored and the heading is not, `heading_fit` searches for it.
    """

    def __init__(
        self,
        params: EstimatorParameters,
        window: Window,
        history: ImuHistory,
        channels: list[Channel],
        notices: Notices,
        on_leaving: Callable[[int], None] | None,
    ) -> None:
        self.params = params
        self._window, self._history, self._channels = window, history, channels
        self._notices, self._on_leaving = notices, on_leaving
        self._span, self._heading_span = Span(history), Span(history)
        self._gravity = np.array([0.0, 0.0, -params.gravity_m_s2])
        self._awaited, self._has_translation = 0, False
        for channel in channels:
            self._awaited |= channel.reader.axes & _PLACE if channel.is_absolute_pose else 0
            self._has_translation |= bool(channel.reader.axes & LINEAR)
        self.update_count, self.update_time_s = 0, 0.0
        self.has_jumped = self.is_settled = False
        self.heading_fit: HeadingFit | None = None
        self._anchored = self._aids = self._begun_ns = self.aided_ns = 0
        self._earlier: InertialState | None = None

    def stop(self, keep_place: bool) -> None:
        """Empty the window. With `keep_place`, what no source measures resumes where it was."""
        stamps = self._window.stamps_ns
        if not keep_place:
            self._earlier = None
        elif stamps and self.is_settled:
            newest = self._window.states[max(bisect_right(stamps, self.aided_ns) - 1, 0)]
            if np.isfinite(newest).all():
                self._earlier = STATE.unflatten(newest.copy())
        self._let_go(len(stamps))
        stamps.clear()
        self.is_settled, self.heading_fit = False, None
        self._anchored = self._aids = 0
        for channel in self._channels:
            channel.forget()

    def coast(self, now_ns: int) -> None:
        """Add states on a timer, far enough back to leave the present to late measurements."""
        stamps = self._window.stamps_ns
        spacing_ns = round(self.params.window.max_spacing_s * NS_PER_S)
        while stamps and now_ns - stamps[-1] > 2 * spacing_ns:
            began_s = time.perf_counter()
            self._cover(len(stamps) - 1, stamps[-1] + spacing_ns)
            self._append(stamps[-1] + spacing_ns)
            self._solve(1, began_s)

    def set_pose(self, stamp_ns: int, pose: Observation, sigmas: Array, body: Rig) -> None:
        """Start again from a pose of the body that is known this well."""
        began_s = time.perf_counter()
        if self._window.stamps_ns:
            state = len(self._window.stamps_ns) - 1
            self._cover(state, stamp_ns)
            guess = self._carried_over(state, 1.0)
        else:
            guess = self._first_guess(stamp_ns)
        self._anchored, self.heading_fit = _PLACE, None
        self._open(stamp_ns, replace(guess.at_pose(pose, body), pose_sigmas=sigmas))
        self._solve(1, began_s)

    def fuse(self, stamp_ns: int, parts: Parts, residuals: Array | None) -> Outcome:
        """Fuse a measurement that the IMU has caught up with, and note its `residuals`."""
        began_s = time.perf_counter()
        window, stamps = self._window, self._window.stamps_ns
        if stamp_ns < self._history.stamps_ns[0] or (stamps and stamp_ns < stamps[0]):
            return Outcome.TOO_OLD if self.is_settled else Outcome.INITIALIZING
        if not stamps:
            return self._restart(stamp_ns, self._first_guess(stamp_ns), parts, began_s)
        state = bisect_right(stamps, stamp_ns) - 1
        spacing_ns = _SPACING_SHARE * self.params.window.min_spacing_s * NS_PER_S
        opens_state = stamp_ns - stamps[-1] >= spacing_ns
        if not opens_state and any(channel.slots.is_full(state) for channel, _ in parts):
            return Outcome.THINNED
        self._cover(state, stamp_ns)
        guess = self._reason_to_restart(stamp_ns, state, parts)
        if guess is not None:
            return self._restart(stamp_ns, guess, parts, began_s)

        rate, covariance = self._history.rate_at(stamp_ns), window.covariance(state)
        outcome, iterations = Outcome.FUSED, 1
        accepted: list[tuple[Channel, Observation, bool]] = []
        for channel, seen in parts:
            if channel.frame is not None and not channel.frame.is_anchored:
                accepted.append((channel, seen, True))
                continue
            if stamp_ns < channel.anchored_ns or self._is_withheld(stamp_ns, channel, seen):
                outcome = Outcome.INITIALIZING
                continue
            channel.load(seen, state, self._span, rate)
            distance_squared = channel.slots.squared_distance(state, covariance)
            if residuals is not None:
                _note_residuals(channel, seen, residuals)
            if distance_squared <= channel.params.gate**2 or not channel.params.gate:
                accepted.append((channel, seen, False))
                # The loss judges by the residual, which a vague prediction makes large at first.
                residual = channel.slots.residual
                if residual.dot(residual) > max(2 * distance_squared, channel.params.loss_scale**2):
                    iterations = 3
                continue
            channel.note_rejected(stamp_ns)
            if not self.is_settled and channel.is_absolute_pose:
                # One of the first few is wrong, and there is no telling which.
                self.stop(keep_place=True)
                return Outcome.GATED
            if not channel.insists(stamp_ns) or self._is_contradicted(stamp_ns, channel):
                outcome = Outcome.GATED
            elif channel.frame is not None and self._may_anchor_again(stamp_ns, channel):
                accepted.append((channel, seen, True))
            else:
                return self._recover(stamp_ns, state, channel, parts, began_s)

        if not opens_state and state == 0 and any(anchors for _, _, anchors in accepted):
            return Outcome.INITIALIZING  # a frame can only jump between two states
        if accepted:
            self._insert(stamp_ns, state, opens_state, accepted)
            self._solve(iterations, began_s)
        return outcome

    def _insert(
        self,
        stamp_ns: int,
        state: int,
        opens_state: bool,
        accepted: list[tuple[Channel, Observation, bool]],
    ) -> None:
        stamps, rate = self._window.stamps_ns, self._history.rate_at(stamp_ns)
        estimate = self._predicted(state) if any(anchors for *_, anchors in accepted) else None
        if opens_state:
            self._append(stamp_ns)
            state = len(stamps) - 1
        for channel, seen, anchors in accepted:
            if anchors and estimate is not None and channel.frame is not None:
                frame = frame_that_explains(
                    seen, estimate, channel.rig, channel.frame.pivots[state]
                )
                channel.frame.anchor(state, len(stamps), frame, seen.weighting.axes)
                channel.slots.clear(state)
                channel.anchored_ns, channel.fused_since_anchor = stamp_ns, 0
            if opens_state or anchors:
                channel.load(seen, state, None if opens_state else self._span, rate)
            channel.slots.insert(state)
            self._note_fused(stamp_ns, channel, seen, is_aid=not anchors)

    def _note_fused(self, stamp_ns: int, channel: Channel, seen: Observation, is_aid: bool) -> None:
        channel.note_fused(stamp_ns, seen.weighting.axes)
        if not is_aid or (self._has_translation and not seen.weighting.axes & LINEAR):
            return
        self.aided_ns = max(self.aided_ns, stamp_ns)
        if not self.is_settled:
            self._aids += 1
            wait_ns = _PATIENCE_NS if self._awaited & ~self._anchored else _SETTLING_NS
            self.is_settled = (
                self._aids >= _SETTLING_MEASUREMENTS and stamp_ns - self._begun_ns >= wait_ns
            )

    def _reason_to_restart(self, stamp_ns: int, state: int, parts: Parts) -> Guess | None:
        """A guess to start from, if this measurement ties another axis to the world."""
        fit = self.heading_fit
        for channel, seen in parts:
            axes = seen.weighting.axes
            if channel.is_absolute_pose and axes & _PLACE & ~self._anchored:
                return self._carried_over(state, 1.0)
            if fit is None or axes & HORIZONTAL == 0:
                continue
            if not channel.is_absolute_pose and not fit.is_aided:
                return self._carried_over(state, 1.0)
            if channel.is_absolute_pose and axes & HORIZONTAL == HORIZONTAL:
                return self._fit_heading(fit, stamp_ns, state, channel, seen)
        return None

    def _fit_heading(
        self, fit: HeadingFit, stamp_ns: int, state: int, channel: Channel, fix: Observation
    ) -> Guess | None:
        estimate = self._predicted(state)
        found = fit.add(stamp_ns, fix, estimate, channel.rig, self._history.stamps_ns[0])
        if found is None:
            return None
        self._anchored, self.heading_fit = self._anchored | HEADING, None
        error_rad = attitude_error(found, estimate.orientation)[2]
        if fit.is_aided:
            velocity = about_vertical(error_rad) @ estimate.velocity
            estimate = estimate._replace(orientation=found, velocity=velocity)
        elif abs(error_rad) > FOUND_SIGMA_RAD:
            # The biases have soaked up the wrong heading.
            estimate = InertialState(found, estimate.position, estimate.velocity, *np.zeros((2, 3)))
        else:
            return None
        guess = self._carried_over(state, 3.0)
        return replace(guess, state=estimate).with_heading_sigma(FOUND_SIGMA_RAD)

    def _is_withheld(self, stamp_ns: int, channel: Channel, seen: Observation) -> bool:
        """Positions would fight with dead reckoning whose heading is still arbitrary."""
        return (
            self.heading_fit is not None
            and channel.is_absolute_pose
            and bool(seen.weighting.axes & HORIZONTAL)
            and self._is_dead_reckoned(stamp_ns)
        )

    def _is_dead_reckoned(self, stamp_ns: int) -> bool:
        return any(
            not other.is_absolute_pose and other.fused_axes & HORIZONTAL
            for other in self._recently_fused(stamp_ns)
        )

    def _recently_fused(self, stamp_ns: int) -> list[Channel]:
        return [
            channel
            for channel in self._channels
            if stamp_ns - channel.fused_ns < _RECENT_NS and channel.run_length < 2
        ]

    def _is_contradicted(self, stamp_ns: int, channel: Channel) -> bool:
        """Whether another source vouches for the estimate where this one disputes it."""
        if channel.frame is not None:
            return False
        disputed = 1 << int(np.abs(channel.slots.normalized_innovation()).argmax())
        others = [other for other in self._recently_fused(stamp_ns) if other is not channel]
        if channel.is_pose:
            return any(other.is_absolute_pose and other.fused_axes & disputed for other in others)
        return any(other.fused_axes & LINEAR for other in others)

    def _may_anchor_again(self, stamp_ns: int, channel: Channel) -> bool:
        """If new anchors do not help and nothing else is fused, the fault is the estimate's."""
        was_in_vain = channel.fused_since_anchor < _FUSED_TO_TRUST_AN_ANCHOR
        channel.anchors_in_vain = channel.anchors_in_vain + 1 if was_in_vain else 0
        if channel.anchors_in_vain > 1 and not any(
            other.fused_axes & LINEAR for other in self._recently_fused(stamp_ns)
        ):
            return False
        self._notices.fault(
            f"{channel.source}.origin_resets",
            f"{channel.source} jumped; its changes count again from its new origin.",
        )
        return True

    def _recover(
        self, stamp_ns: int, state: int, channel: Channel, parts: Parts, began_s: float
    ) -> Outcome:
        self._notices.fault(
            f"{channel.source}.recoveries",
            f"{channel.source} kept disagreeing with the estimate, which now follows it. Either "
            "it jumped, or its noise or the IMU's is set too low.",
        )
        speed_sigma = UNKNOWN_SPEED_M_S
        if channel.is_absolute_pose:
            # The velocity cannot be much more wrong than it takes to stray this far.
            weights = channel.slots.root.diagonal()[:3]
            strayed_m = np.linalg.norm(channel.slots.residual[:3] / np.where(weights, weights, 1))
            speed_sigma = min(1 + float(strayed_m) / max(channel.run_s(stamp_ns), 0.1), speed_sigma)
        channel.anchors_in_vain = 0
        return self._restart(stamp_ns, self._carried_over(state, speed_sigma), parts, began_s)

    def _first_guess(self, stamp_ns: int) -> Guess:
        history = self._history
        start_ns = max(stamp_ns - _LEVELLING_NS, history.stamps_ns[0])
        self._span.cover(start_ns, stamp_ns, np.zeros(6))
        motion = MOTION.unflatten(self._span.motion)
        force = motion.rotation.inverse() @ motion.velocity
        self._begun_ns = self.aided_ns = stamp_ns
        return Guess.from_force(force if force.any() else history.force_at(stamp_ns), self._earlier)

    def _carried_over(self, state: int, least_speed_sigma_m_s: float) -> Guess:
        covariance = self._window.covariance(state)
        speed_sigma = max(least_speed_sigma_m_s, np.sqrt(np.abs(covariance.diagonal()[6:9]).max()))
        return Guess.from_estimate(self._predicted(state), covariance, speed_sigma)

    def _restart(self, stamp_ns: int, guess: Guess, parts: Parts, began_s: float) -> Outcome:
        """Open a new window on this measurement."""
        before = self._predicted_if_settled(stamp_ns)
        is_dead_reckoned = self._is_dead_reckoned(stamp_ns)
        for channel, seen in parts:
            if channel.is_absolute_pose:
                guess = guess.at_pose(seen, channel.rig)
                self._anchored |= seen.weighting.axes & _PLACE
                continue
            is_dead_reckoned |= bool(seen.weighting.axes & HORIZONTAL)
            if not channel.is_pose:
                guess = guess.at_twist(seen, channel.rig)
        if self._anchored & (HORIZONTAL | HEADING) != HORIZONTAL:
            self.heading_fit = None
        else:
            guess = guess.with_heading_sigma(GAUGE_SIGMA if is_dead_reckoned else UNKNOWN_ANGLE_RAD)
            if is_dead_reckoned or self.heading_fit is None or self.heading_fit.is_aided:
                self.heading_fit = HeadingFit(is_dead_reckoned, self._heading_span)
        if before is not None:
            turn = (before.orientation.inverse() @ guess.state.orientation).log()
            self.has_jumped |= bool(
                np.linalg.norm(guess.state.position - before.position) > _JUMP_M
                or np.linalg.norm(turn) > _JUMP_RAD
            )
        self._open(stamp_ns, guess)
        direct = [(channel, seen) for channel, seen in parts if channel.frame is None]
        for channel, seen in direct:
            channel.load(seen, 0, None, self._history.rate_at(stamp_ns))
            channel.slots.insert(0)
            self._note_fused(stamp_ns, channel, seen, is_aid=True)
        self._solve(1, began_s)
        return Outcome.FUSED if direct else Outcome.INITIALIZING

    def _predicted_if_settled(self, stamp_ns: int) -> InertialState | None:
        if not self.is_settled:
            return None
        return self._predicted(bisect_right(self._window.stamps_ns, stamp_ns) - 1)

    def _open(self, stamp_ns: int, guess: Guess) -> None:
        self._let_go(bisect_right(self._window.stamps_ns, stamp_ns - 1))
        root = guess.root_information(self.params.imu)
        self._window.start(stamp_ns, STATE.flatten(guess.state), root)
        for channel in self._channels:
            channel.run_length = 0

    def _let_go(self, count: int) -> None:
        if self._on_leaving is not None and self.is_settled:
            for state in range(count):
                self._on_leaving(state)

    def _cover(self, state: int, stamp_ns: int) -> None:
        window = self._window
        self._span.cover(window.stamps_ns[state], stamp_ns, window.states[state, STATE_BIASES])

    def _predicted(self, state: int) -> InertialState:
        """Where the span leads from this state."""
        start = STATE.unflatten(self._window.states[state].copy())
        return predict(start, INCREMENT.unflatten(self._span.increment), self._gravity)

    def _append(self, stamp_ns: int) -> None:
        if len(self._window.stamps_ns) == self._window.capacity:
            self._let_go(1)
        self._window.append(stamp_ns, self._span)

    def _solve(self, least_iterations: int, began_s: float) -> None:
        if not self._window.solve(least_iterations, self.params.window.max_iterations):
            raise SolveError("a step of the window's solver was not finite")
        self.update_count += 1
        self.update_time_s = time.perf_counter() - began_s


def _note_residuals(channel: Channel, seen: Observation, residuals: Array) -> None:
    is_used = seen.weighting.inverse_variances > 0
    own = residuals[:6] if channel.is_pose else residuals[6:]
    np.copyto(own, channel.slots.normalized_innovation(), where=is_used)
