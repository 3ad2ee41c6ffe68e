"""The barrier factors of a horizon: which obstacle each slot holds, and how the plan fares."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fg_control.codegen.tracing import CompiledFunction
from fg_control.control.barriers import (
    Fence,
    Gains,
    fence_barrier,
    fence_clearances,
    obstacle_barrier,
)
from fg_control.control.model import HOVER, NOMINAL, State
from fg_control.control.parameters import MpcParameters
from fg_control.geometry.manifold import product_of
from fg_control.graph.graph import Graph
from fg_control.graph.problem import Problem
from fg_control.obstacles.shapes import Obstacle, separation, sphere
from fg_control.obstacles.tracker import MOST_TRACKED, OBSTACLE
from fg_control.records import Array

_EXAMPLE_OBSTACLE = sphere(np.zeros(3), 1.0)
_EXAMPLE_GAINS = Gains(1.0, 0.0, 0.0)
_EXAMPLE_FENCE = Fence(np.zeros(3), np.zeros(3), np.zeros(3), 1.0)

# How far a barrier yields under the pull of a Huber-sized position error. It must yield, since an
# obstacle may turn up already too close.
_GIVE_M = 0.01
# A command has little say over the first moments, so insisting there would only amplify noise.
_RESPONSE_S = 0.15
# An obstacle exactly in the way gives no gradient to either side. Moving all of them by this much,
# in no special direction, breaks the tie; the same amount is kept free on top.
_TIE_BREAK_M = np.array([0.0071, 0.0113, -0.0037])


def _clearance(state: State, obstacle: Obstacle, time_s: Any) -> Any:
    return separation(state.position_world_m, obstacle.after(time_s)).clearance_m


def _threat_time(state: State, obstacle: Obstacle, time_s: Any) -> Any:
    """Seconds to contact if the vehicle also turned towards it at a brisk 3 m/s."""
    apart = separation(state.position_world_m, obstacle.after(time_s))
    velocity = obstacle.rotation.inverse() @ (
        state.velocity_world_m_s - obstacle.velocity_world_m_s
    )
    return apart.clearance_m / (3.0 + np.maximum(-(apart.normal @ velocity), 0.0))


class KeepOut:
    """Adds its factors to a graph, and is then bound to the problem made from it."""

    def __init__(self, graph: Graph, states: Sequence[int], capacity: int) -> None:
        self._steps, self._capacity = len(states), capacity
        for state in states:
            self._fence_factor = graph.add_inequality(
                fence_barrier, [state], _EXAMPLE_FENCE, _EXAMPLE_GAINS, NOMINAL, noise=1.0
            )
        for state in list(states) * capacity:
            self._obstacle_factor = graph.add_inequality(
                obstacle_barrier,
                [state],
                _EXAMPLE_OBSTACLE,
                0.0,
                _EXAMPLE_GAINS,
                NOMINAL,
                noise=1.0,
            )
        self.count = 0
        self.dropped = 0
        self._table: Array | None = None
        self._floor_holds = False

    def bind(self, problem: Problem, states: Array) -> None:
        """`states` are the coordinates of the horizon's states, the fixed first one included."""
        self._states = states
        self._fence = problem.batch(self._fence_factor)
        self._obstacles = obstacles = problem.batch(self._obstacle_factor)
        slots = (self._capacity, self._steps, -1)
        self._shapes, self._times_s, _, self._models = (d.reshape(slots) for d in obstacles.data)
        obstacles.active[:] = False

        self._candidates = np.zeros((MOST_TRACKED + self._capacity, OBSTACLE.size))
        self._threat_times_s = np.zeros((len(self._candidates), 1))
        self._now_s = np.zeros(1)
        self._rank = CompiledFunction(_threat_time, HOVER, _EXAMPLE_OBSTACLE, 0.0).bind(
            states[0], self._candidates, self._now_s, out=self._threat_times_s
        )
        self._clearances_m = np.zeros((self._capacity, self._steps, 1))
        clearance = CompiledFunction(_clearance, HOVER, _EXAMPLE_OBSTACLE, 0.0)
        self._measure = [
            clearance.bind(states[1:], shapes, times_s, out=clearances_m)
            for shapes, times_s, clearances_m in zip(
                self._shapes, self._times_s, self._clearances_m, strict=True
            )
        ]

    def configure(self, parameters: MpcParameters, offsets_s: Array) -> None:
        """`offsets_s` are the times of the free states, from the start of the horizon."""
        barrier, geofence = parameters.barrier, parameters.geofence
        self._barrier, self._geofence, self._offsets_s = barrier, geofence, offsets_s[:, None]
        weights = parameters.weights
        pull = max(*weights.position, 1.0) * weights.huber_m * (offsets_s[-1] + weights.terminal_s)
        stiffness = pull / _GIVE_M * np.diff(offsets_s, prepend=0.0) / offsets_s[-1]
        self._roots = np.sqrt(stiffness) * np.minimum(offsets_s / _RESPONSE_S, 1.0) ** 2

        keep_free_m = barrier.body_radius_m + barrier.margin_m + np.linalg.norm(_TIE_BREAK_M)
        self._obstacles.data[2][:] = (barrier.alpha_per_s, barrier.gamma_s, keep_free_m)
        self._obstacles.root_information[:, 0] = np.tile(self._roots, self._capacity)
        self._table = None

        centre_m, half_m = np.array(geofence.centre_m), np.array(geofence.size_m) / 2
        self._fence_shape = Fence(
            np.append(centre_m[:2] - half_m, geofence.floor_m),
            np.append(centre_m[:2] + half_m, geofence.ceiling_m),
            centre_m,
            geofence.radius_m,
        )
        self._fence.data[0][:] = product_of(_EXAMPLE_FENCE).flatten(self._fence_shape)
        self._fence.data[1][:] = (barrier.alpha_per_s, barrier.gamma_s, barrier.margin_m)
        self._is_fenced = barrier.enabled and geofence.shape != "none"
        self._fence.active[:] = self._is_fenced
        self._weigh_fence()

    def _weigh_fence(self) -> None:
        is_box = self._geofence.shape == "box"
        self._fence_rows = np.array(
            [is_box, is_box, self._floor_holds, is_box, is_box, True, not is_box]
        )
        self._fence.root_information[:] = self._roots[:, None] * self._fence_rows

    def set_model(self, model: Array) -> None:
        self._model = model
        self._fence.data[2][:] = model
        self._models[: self.count] = model

    def update(self, start_s: float, table: Array, may_land: bool) -> None:
        """Fill the slots for a horizon that starts at `start_s`, from `ObstacleTracker.table`."""
        if self._is_fenced:
            is_above = self._states[0, 2] > self._geofence.floor_m + self._barrier.margin_m
            floor_holds = not may_land and (self._floor_holds or is_above)
            if floor_holds != self._floor_holds:
                self._floor_holds = floor_holds
                self._weigh_fence()
        if table is not self._table or self.dropped:
            self._table = table
            self._fill(start_s, table if self._barrier.enabled else table[:0])
        if self.count:
            self._times_s[: self.count] = self._offsets_s + start_s

    def _fill(self, start_s: float, table: Array) -> None:
        self.dropped = max(len(table) - self._capacity, 0)
        if self.dropped:
            known = min(len(table), len(self._candidates))
            self._candidates[:known], self._now_s[0] = table[:known], start_s
            self._rank(0, known)
            worst = np.argpartition(self._threat_times_s[:known, 0], self._capacity)
            table = table[np.sort(worst[: self._capacity])]
        self.count = len(table)
        self._shapes[: self.count] = table[:, None]
        self._shapes[: self.count, :, :3] += _TIE_BREAK_M
        self._models[: self.count] = self._model
        self._obstacles.active[: self.count * self._steps] = True
        self._obstacles.active[self.count * self._steps :] = False

    def planned_clearance_m(self) -> float:
        """The least room that the plan leaves: body to obstacle, or centre to fence."""
        for measure in self._measure[: self.count]:
            measure()
        least_m = self._clearances_m[: self.count].min(initial=math.inf)
        least_m -= self._barrier.body_radius_m
        if self._is_fenced:
            for position_m in self._states[:, :3]:
                room_m = fence_clearances(position_m, self._fence_shape)[self._fence_rows]
                least_m = min(least_m, room_m.min())
        return float(least_m)
