"""The barrier factors of a horizon: which obstacle each slot holds, and how the plan fares."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fg_control.control.obstacles.barriers import Gains, obstacle_barrier
from fg_control.control.obstacles.fence_keeper import FenceKeeper, GroundContact
from fg_control.control.obstacles.forecast import EXAMPLE_TRACK, TRACK, Track, expected, feared
from fg_control.control.obstacles.shapes import RoundedBox, separation
from fg_control.control.obstacles.tracker import MOST_TRACKED
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import HOVER, State
from fg_control.core.codegen.kernel import Operand, rows_of
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.traced import maximum
from fg_control.core.graph.graph import Graph
from fg_control.core.problem.problem import Problem
from fg_control.records import Array

# How far each row of a barrier yields under the greatest pull of the reference. It must yield, as
# an obstacle may turn up already too close. Stiffer rows excite the autopilot's rate loop.
_GIVE_M = 0.05
# The second row acts on velocity, which would ring if it were stiff at once, so it sets in slowly.
_ONSET_S = np.array([1e-9, 0.6])
# It starts a dodge early, against commands that then cost more, so it counts for more there.
_DODGING_ROOTS = np.array([1.0, 3.5])
# A fast obstacle is near for only a moment, so each moment must weigh more: twice at this speed.
_DOUBLING_SPEED_M_S = 0.5
# An obstacle exactly in the way gives no gradient to either side. Moving all of them by this much,
# in no special direction, breaks the tie; the same amount is kept free on top.
_TIE_BREAK_M = np.array([0.0071, 0.0113, -0.0037])
# A plan is unsafe if two checks in a row say so; one alone may have met it half adapted.
_CHECK_PERIOD_S = 0.04
_REPEAT_WARNING_S = 5.0
_EXAMPLE_GAINS = Gains(0.0, 0.0)

UNSAFE_WARNING = "no safe plan: the least unsafe one falls %.2f m short"
DROPPED_WARNING = "%d obstacles beyond barrier.capacity are ignored, the least urgent"

_logger = logging.getLogger(__name__)


def barrier_roots(parameters: MpcParameters, offsets_s: Array) -> Array:
    """The weights of a barrier's two rows at each of these times from the start of the horizon."""
    weights = parameters.weights
    pull = max(*weights.position, 1.0) * weights.huber_m * (1 + weights.terminal_s / offsets_s[-1])
    stiffness = np.diff(offsets_s, prepend=0.0)[:, None] * pull / _GIVE_M
    return np.array(np.sqrt(stiffness) * np.minimum(offsets_s[:, None] / _ONSET_S, 1.0))


def _avoided(track: Track, start_s: Any, offset_s: Any, excused_m: Any) -> RoundedBox:
    obstacle = feared(track, start_s + offset_s)
    return obstacle._replace(
        centre_world_m=obstacle.centre_world_m + _TIE_BREAK_M,
        radius_m=obstacle.radius_m - excused_m,
    )


def _present(track: Track, start_s: Any, start: State, gains: Gains, least_m: Any) -> Array:
    """h now, and how much of the obstacle is excused: what the clearance lacks of `least_m`.

    A vehicle deep inside a large obstacle would otherwise be flung out at any cost.
    """
    excused_m = maximum(least_m - _clearance(track, start_s, 0.0, start), 0.0)
    obstacle = _avoided(track, start_s, 0.0, excused_m)
    return np.array([obstacle_barrier(start, obstacle, gains, 0.0)[1], excused_m])


def _clearance(track: Track, start_s: Any, offset_s: Any, state: State) -> Any:
    return separation(state.position_world_m, expected(track, start_s + offset_s)).clearance_m


def _threat_time(track: Track, time_s: Any, state: State) -> Any:
    """Seconds to contact if the vehicle also turned towards it at a brisk 3 m/s."""
    obstacle = expected(track, time_s)
    apart = separation(state.position_world_m, obstacle)
    velocity = obstacle.rotation.inverse() @ (
        state.velocity_world_m_s - obstacle.velocity_world_m_s
    )
    return apart.clearance_m / (3.0 + np.maximum(-(apart.normal @ velocity), 0.0))


class KeepOut:
    """Adds its factors to a graph, and is then bound to the problem made from it.

    `count` obstacles are in the plan and `dropped` are not. `unsafe_s` adds up the time without
    a safe plan, and `most_dropped` is the most that were left out at once.
    """

    def __init__(self, graph: Graph, states: Sequence[int], capacity: int) -> None:
        self._steps, self._capacity = len(states), capacity
        self._fence = FenceKeeper(graph, states)
        examples = (EXAMPLE_TRACK.obstacle, _EXAMPLE_GAINS, 0.0)
        for state in list(states) * capacity:
            self._factor = graph.add_inequality(obstacle_barrier, [state], *examples, noise=1.0)
        self.count = self.dropped = self.most_dropped = 0
        self.unsafe_s, self._is_in_dodge = 0.0, False
        self._tracks: Array | None = None
        self._checked_s, self._was_unsafe = -math.inf, False
        self.is_unsafe = False
        self._warned_s: dict[str, float] = {}

    def bind(self, problem: Problem, states: Array) -> None:
        """`states` are the coordinates of the horizon's states, the fixed first one included."""
        self._fence.bind(problem, states)
        self._batch = batch = problem.batch(self._factor)
        batch.active[:] = False
        self._slots = np.zeros((self._capacity, TRACK.size))
        self._slot_roots = batch.root_information.reshape(self._capacity, self._steps, -1)
        self._start_s, self._offsets_s = np.zeros(1), np.zeros((len(batch), 1))
        self._clearances_m = np.zeros((len(batch), 1))
        slot, stage = np.divmod(np.arange(len(batch)), self._steps)
        forecast = (_picked(self._slots, slot), self._start_s, self._offsets_s)
        present, self._least_clearance_m = np.zeros((self._capacity, 2)), np.zeros(1)
        self._present_h_m, excused_m = present[:, :1], present[:, 1:]
        self._forecast = CompiledFunction(_avoided, EXAMPLE_TRACK, 0.0, 0.0, 0.0).bind(
            *forecast, _picked(excused_m, slot), out=batch.data[0]
        )
        self._least_h_m = batch.data[2].reshape(self._capacity, self._steps)
        self._find_h = CompiledFunction(
            _present, EXAMPLE_TRACK, 0.0, HOVER, _EXAMPLE_GAINS, 0.0
        ).bind(
            *(self._slots, self._start_s, states[0], batch.data[1], self._least_clearance_m),
            out=present,
        )
        self._measure = CompiledFunction(_clearance, EXAMPLE_TRACK, 0.0, 0.0, HOVER).bind(
            *forecast, _picked(states[1:], stage), out=self._clearances_m
        )
        self._candidates = np.zeros((MOST_TRACKED, TRACK.size))
        self._threat_times_s = np.zeros((MOST_TRACKED, 1))
        self._rank = CompiledFunction(_threat_time, EXAMPLE_TRACK, 0.0, HOVER).bind(
            self._candidates, self._start_s, states[0], out=self._threat_times_s
        )

    def configure(self, parameters: MpcParameters, offsets_s: Array) -> None:
        """`offsets_s` are the times of the free states, from the start of the horizon."""
        self._barrier = barrier = parameters.barrier
        self._parameters, self._fence_roots = parameters, barrier_roots(parameters, offsets_s)
        self._roots = _DODGING_ROOTS * self._fence_roots
        self._shares_left = np.exp(-barrier.alpha_per_s * offsets_s)
        self.set_dodging(self._is_in_dodge)
        self._keep_free_m = barrier.body_radius_m + barrier.margin_m + math.hypot(*_TIE_BREAK_M)
        self._batch.data[1][:] = (barrier.gamma_s, self._keep_free_m)
        self._offsets_s[:, 0] = np.tile(offsets_s, self._capacity)
        self._tracks = None

    def set_dodging(self, is_in_dodge: bool) -> None:
        """In a dodge, fence and ground must be as stiff as the obstacles."""
        self._is_in_dodge = is_in_dodge
        roots = self._roots if is_in_dodge else self._fence_roots
        self._fence.configure(self._parameters, roots, self._shares_left)

    def update(self, start_s: float, tracks: Array, contact: GroundContact) -> None:
        """Prepare a horizon that starts at `start_s`. See `ObstacleTracker.tracks`."""
        self._fence.update(contact)
        self._start_s[0] = start_s
        if tracks is not self._tracks or self.dropped:
            self._tracks = tracks
            self._fill(tracks if self._barrier.enabled else tracks[:0])
        if count := self.count:
            # On its legs, a vehicle that backed away from an obstacle would tip over.
            self._least_clearance_m[0] = self._keep_free_m if contact.is_lifting_off else 0.0
            self._find_h(0, count)
            self._forecast(0, count * self._steps)
            np.multiply(self._present_h_m[:count], self._shares_left, out=self._least_h_m[:count])

    def review(self) -> None:
        """Call after each solve in flight, to count and report the plans that are not safe."""
        now_s = float(self._start_s[0])
        if 0 <= now_s - self._checked_s < _CHECK_PERIOD_S:
            return
        elapsed_s, self._checked_s = min(abs(now_s - self._checked_s), 2 * _CHECK_PERIOD_S), now_s
        clearance_m = self.planned_clearance_m()
        self.is_unsafe = clearance_m < 0 and self._was_unsafe
        if self.is_unsafe:
            self.unsafe_s += elapsed_s
            self._warn(UNSAFE_WARNING, -clearance_m)
        self._was_unsafe = clearance_m < 0

    def is_pressed(self) -> bool:
        """Whether a barrier acts on the plan."""
        return self.is_dodging() or self._fence.is_pressed()

    def is_dodging(self) -> bool:
        """Whether an obstacle's does."""
        return bool(self.count and self._batch.residuals[: self.count * self._steps].min() < 0)

    def planned_clearance_m(self) -> float:
        """The least room that the plan leaves: body to obstacle, or centre to fence."""
        least_m = self._fence.planned_clearance_m()
        if rows := self.count * self._steps:
            self._measure(0, rows)
            least_m = min(least_m, self._clearances_m[:rows].min() - self._barrier.body_radius_m)
        return float(least_m)

    def _fill(self, tracks: Array) -> None:
        self.dropped = max(len(tracks) - self._capacity, 0)
        if self.dropped:
            self.most_dropped = max(self.most_dropped, self.dropped)
            self._warn(DROPPED_WARNING, self.dropped)
            tracks = tracks[self._most_threatening(tracks)]
        self._slots[: len(tracks)] = tracks
        urgencies = np.sqrt(1 + np.linalg.norm(tracks[:, 3:6], axis=1) / _DOUBLING_SPEED_M_S)
        self._slot_roots[: len(tracks)] = urgencies[:, None, None] * self._roots
        if len(tracks) != self.count:
            self.count, rows = len(tracks), len(tracks) * self._steps
            self._batch.active[:rows], self._batch.active[rows:] = True, False

    def _most_threatening(self, tracks: Array) -> Array:
        """In their own order, so that most keep their slots and with them the warm start."""
        times_s = np.empty(len(tracks))
        for first in range(0, len(tracks), MOST_TRACKED):
            part = tracks[first : first + MOST_TRACKED]
            self._candidates[: len(part)] = part
            self._rank(0, len(part))
            times_s[first : first + len(part)] = self._threat_times_s[: len(part), 0]
        return np.sort(np.argpartition(times_s, self._capacity)[: self._capacity])

    def _warn(self, text: str, figure: float) -> None:
        now_s = float(self._start_s[0])
        if abs(now_s - self._warned_s.get(text, -math.inf)) >= _REPEAT_WARNING_S:
            self._warned_s[text] = now_s
            _logger.warning(text, figure)


def _picked(array: Array, rows: Array) -> Operand:
    """These rows of an array, without a copy."""
    buffer, offsets = rows_of(array, len(array))
    return Operand(buffer, offsets[rows])
