"""Keeps a window on the vehicle: starts it, feeds it, and starts it again when it goes astray."""

import time
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fg_control.core.factors.inertial import InertialState, predict
from fg_control.errors import SolveError
from fg_control.estimation.events import EventLog
from fg_control.estimation.health.isolation import Verdict, judge
from fg_control.estimation.initialization.initializer import Footing
from fg_control.estimation.initialization.prior import UNKNOWN_SPEED_M_S, Prior, frame_that_explains
from fg_control.estimation.inputs.channel import Channel
from fg_control.estimation.inputs.imu_history import ImuHistory, Span
from fg_control.estimation.inputs.observations import Observation
from fg_control.estimation.inputs.source import Parts
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.estimation.reports import Outcome
from fg_control.estimation.window.layout import INCREMENT, MOTION, STATE, STATE_BIASES
from fg_control.estimation.window.measurement_factors import Rig
from fg_control.estimation.window.window import Window
from fg_control.records import NS_PER_S, Array

# Jitter must not cost a source at the nominal spacing its state.
_SPACING_SHARE = 0.9
_LEVELLING_NS = 200_000_000
# A controller takes a smaller correction in its stride; a larger one is a reset.
_JUMP_M, _JUMP_RAD = 0.5, 0.3
_REWEIGHTING_ITERATIONS = 3
_RESTING_FORCE_IN_G = 0.3, 3.0


class Tracker:
    """`on_leaving` gets the index of each settled state just before it leaves the window.

    The private methods that take the index of a state expect `_span` to lead on from it.
    """

    def __init__(
        self,
        params: EstimatorParameters,
        window: Window,
        history: ImuHistory,
        channels: list[Channel],
        events: EventLog,
        on_leaving: Callable[[int], None] | None,
    ) -> None:
        self.params = params
        self._window, self._history, self._channels = window, history, channels
        self._events, self._on_leaving = events, on_leaving
        self._span = Span(history)
        self._gravity = np.array([0.0, 0.0, -params.gravity_m_s2])
        self.footing = Footing(channels, history)
        self.update_count, self.update_time_s, self._began_s = 0, 0.0, 0.0
        self.has_jumped = False
        self.last_good: InertialState | None = None

    def stop(self, keep_place: bool) -> None:
        """Empty the window. With `keep_place`, what no source measures resumes where it was."""
        stamps = self._window.stamps_ns
        if not keep_place:
            self.last_good = None
        elif stamps and self.footing.is_settled:
            aided = self._window.states[max(bisect_right(stamps, self.footing.aided_ns) - 1, 0)]
            if np.isfinite(aided).all():
                self.last_good = STATE.unflatten(aided.copy())
        self._let_go(len(stamps))
        stamps.clear()
        self.footing.begin(0)
        for channel in self._channels:
            channel.forget()

    def coast(self, now_ns: int) -> None:
        """Add states on a timer, far enough back to leave the present to late measurements."""
        stamps = self._window.stamps_ns
        spacing_ns = round(self.params.window.max_spacing_s * NS_PER_S)
        while now_ns - stamps[-1] > 2 * spacing_ns:
            self._began_s = time.perf_counter()
            self._cover(len(stamps) - 1, stamps[-1] + spacing_ns)
            self._append(stamps[-1] + spacing_ns)
            self._solve()

    def set_pose(self, stamp_ns: int, pose: Observation, sigmas: Array, body: Rig) -> None:
        """Start again from a pose of the body that is known this well."""
        self._began_s = time.perf_counter()
        if count := len(self._window.stamps_ns):
            self._cover(count - 1, stamp_ns)
            guess = self._carried_over(count - 1)
        else:
            guess = self._first_guess(stamp_ns)
        self.footing.anchor_all()
        self._open(stamp_ns, replace(guess.at_pose(pose, body), pose_sigmas=sigmas))
        self._solve()

    def fuse(self, stamp_ns: int, parts: Parts, residuals: Array | None) -> Outcome:
        """Fuse a measurement that the IMU has caught up with, and note its `residuals`."""
        self._began_s = time.perf_counter()
        stamps, footing = self._window.stamps_ns, self.footing
        state = bisect_right(stamps, stamp_ns) - 1
        needs_imu_from_ns = stamps[state] if state >= 0 else stamp_ns
        if (stamps and state < 0) or needs_imu_from_ns < self._history.stamps_ns[0]:
            return Outcome.TOO_OLD if footing.is_settled else Outcome.INITIALIZING
        if not stamps:
            return self._restart(stamp_ns, self._first_guess(stamp_ns), parts, None)
        spacing_ns = _SPACING_SHARE * self.params.window.min_spacing_s * NS_PER_S
        opens_state = stamp_ns - stamps[-1] >= spacing_ns
        if not opens_state and any(channel.slots.is_full(state) for channel, _ in parts):
            return Outcome.THINNED
        self._cover(state, stamp_ns)
        if footing.is_changed_by(parts):
            return self._restart(stamp_ns, self._carried_over(state), parts, state)
        if footing.heading_fit is not None and parts[0][0].is_absolute_pose:
            guess = footing.search_heading(stamp_ns, parts, self._carried_over(state, 3.0))
            if guess is not None:
                return self._restart(stamp_ns, guess, parts, state)
        return self._admit(stamp_ns, state, opens_state, parts, residuals)

    def _admit(
        self, stamp_ns: int, state: int, opens_state: bool, parts: Parts, residuals: Array | None
    ) -> Outcome:
        """Take each part to the gate, and solve with those that pass."""
        rate, covariance = self._history.rate_at(stamp_ns), self._window.covariance(state)
        outcome, iterations = Outcome.FUSED, 1
        accepted: Parts = []
        to_anchor = None
        for channel, seen in parts:
            if channel.frame is not None and not channel.frame.is_anchored:
                to_anchor = channel, seen
                continue
            if stamp_ns < channel.anchored_ns or self.footing.withholds(stamp_ns, channel, seen):
                outcome = Outcome.INITIALIZING
                continue
            channel.load(seen, state, self._span, rate)
            if channel.passes_gate(seen, state, covariance, residuals):
                accepted.append((channel, seen))
                iterations = _REWEIGHTING_ITERATIONS if channel.is_underrated else iterations
                continue
            verdict = judge(channel, self._channels, stamp_ns, self.footing.is_settled)
            if verdict is Verdict.START_OVER:
                self._events.fault(
                    f"{channel.source}.false_starts",
                    f"{channel.source}: its first poses disagree with each other, so the start is "
                    "repeated. If this goes on, its noise is set too low.",
                )
                self.stop(keep_place=True)
                return Outcome.GATED
            if verdict is Verdict.FOLLOW:
                return self._follow(stamp_ns, state, channel, parts)
            if verdict is Verdict.ANCHOR_AGAIN:
                to_anchor = channel, seen
            else:
                outcome = Outcome.GATED

        # A frame can only jump between two states.
        if to_anchor is not None and state == 0 and not opens_state:
            outcome, to_anchor = Outcome.INITIALIZING, None
        if not accepted and to_anchor is None:
            return outcome
        estimate = None if to_anchor is None else self._predicted(state)
        if opens_state:
            self._append(stamp_ns)
            state = len(self._window.stamps_ns) - 1
        for channel, seen in accepted:
            if opens_state:
                channel.load(seen, state, None, rate)
            channel.insert(stamp_ns, state, seen)
            self.footing.note_fused(stamp_ns, seen.weighting.axes)
        if to_anchor is not None and estimate is not None:
            channel, seen = to_anchor
            self._anchor(stamp_ns, state, channel, seen, estimate)
            channel.load(seen, state, None if opens_state else self._span, rate)
            channel.insert(stamp_ns, state, seen)
        self._solve(iterations)
        return outcome

    def _anchor(
        self, stamp_ns: int, state: int, channel: Channel, seen: Observation, then: InertialState
    ) -> None:
        frame = channel.frame
        assert frame is not None
        if frame.is_anchored:
            self._events.fault(
                f"{channel.source}.origin_resets",
                f"{channel.source} jumped; its changes count again from its new origin.",
            )
        value = frame_that_explains(seen, then, channel.rig, frame.pivots[state])
        frame.anchor(state, len(self._window.stamps_ns), value, seen.weighting.axes)
        channel.slots.clear(state)
        channel.anchored_ns, channel.fused_since_anchor = stamp_ns, 0

    def _follow(self, stamp_ns: int, state: int, channel: Channel, parts: Parts) -> Outcome:
        self._events.fault(
            f"{channel.source}.recoveries",
            f"{channel.source} kept disagreeing with the estimate, which now follows it. Either "
            "it jumped, or its noise or the IMU's is set too low.",
        )
        if channel.is_frozen:
            # The step may be small, but a controller would fly away on what follows it.
            self.has_jumped = True
            self._events.fault(
                f"{channel.source}.freezes",
                f"{channel.source} repeats one pose while the IMU moves: has it lost track?",
            )
        speed_sigma = UNKNOWN_SPEED_M_S
        if channel.is_pose:
            # The velocity cannot be much more wrong than it takes to stray this far.
            speed_sigma = min(1 + channel.miss_m() / max(channel.run_s(stamp_ns), 0.1), speed_sigma)
        return self._restart(stamp_ns, self._carried_over(state, speed_sigma), parts, state)

    def _first_guess(self, stamp_ns: int) -> Prior:
        history = self._history
        self.footing.begin(stamp_ns)
        self._span.cover(max(stamp_ns - _LEVELLING_NS, history.stamps_ns[0]), stamp_ns, np.zeros(6))
        motion = MOTION.unflatten(self._span.motion)
        force = motion.rotation.inverse() @ motion.velocity
        force = force / self._span.duration_s if force.any() else history.force_at(stamp_ns)
        size, (least, most) = float(np.linalg.norm(force)), _RESTING_FORCE_IN_G
        if not least < size / self.params.gravity_m_s2 < most:
            self._events.fault(
                "imu.odd_force",
                f"The accelerometer reads {size:.3g} at the start. It must be in m/s² and include "
                "gravity.",
            )
        return Prior.from_force(force, self.last_good)

    def _carried_over(self, state: int, least_speed_sigma_m_s: float = 1.0) -> Prior:
        covariance = self._window.covariance(state)
        return Prior.from_estimate(self._predicted(state), covariance, least_speed_sigma_m_s)

    def _restart(self, stamp_ns: int, guess: Prior, parts: Parts, state: int | None) -> Outcome:
        """Open a new window on this measurement."""
        guess = self.footing.placed(stamp_ns, guess, parts)
        if state is not None:
            before = self._predicted(state)
            turn = (before.orientation.inverse() @ guess.state.orientation).log()
            self.has_jumped |= bool(
                np.linalg.norm(guess.state.position - before.position) > _JUMP_M
                or np.linalg.norm(turn) > _JUMP_RAD
            )
        self._open(stamp_ns, guess)
        direct = [(channel, seen) for channel, seen in parts if channel.frame is None]
        for channel, seen in direct:
            channel.load(seen, 0, None, self._history.rate_at(stamp_ns))
            channel.insert(stamp_ns, 0, seen)
            self.footing.note_fused(stamp_ns, seen.weighting.axes)
        self._solve()
        return Outcome.FUSED if direct else Outcome.INITIALIZING

    def _open(self, stamp_ns: int, guess: Prior) -> None:
        self._let_go(bisect_left(self._window.stamps_ns, stamp_ns))
        root = guess.root_information(self.params.imu)
        self._window.start(stamp_ns, STATE.flatten(guess.state), root)
        for channel in self._channels:
            channel.run_length = 0

    def _let_go(self, count: int) -> None:
        if self._on_leaving is not None and self.footing.is_settled:
            for state in range(count):
                if np.isfinite(self._window.states[state]).all():
                    self._on_leaving(state)

    def _cover(self, state: int, stamp_ns: int) -> None:
        window = self._window
        self._span.cover(window.stamps_ns[state], stamp_ns, window.states[state, STATE_BIASES])

    def _predicted(self, state: int) -> InertialState:
        start = STATE.unflatten(self._window.states[state].copy())
        return predict(start, INCREMENT.unflatten(self._span.increment), self._gravity)

    def _append(self, stamp_ns: int) -> None:
        if len(self._window.stamps_ns) == self._window.capacity:
            self._let_go(1)
        self._window.append(stamp_ns, self._span)

    def _solve(self, least_iterations: int = 1) -> None:
        if not self._window.solve(least_iterations, self.params.window.max_iterations):
            raise SolveError("a step of the window's solver was not finite")
        self.update_count += 1
        self.update_time_s = time.perf_counter() - self._began_s
