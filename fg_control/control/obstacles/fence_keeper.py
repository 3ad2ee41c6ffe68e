"""The geofence factors of a horizon: which of its faces hold at the moment."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fg_control.control.obstacles.barriers import (
    FENCE_FACES,
    Fence,
    Gains,
    fence_barrier,
    fence_clearances,
)
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import HOVER, State
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.manifold import product_of
from fg_control.core.geometry.traced import minimum
from fg_control.core.graph.graph import Graph
from fg_control.core.problem.problem import Problem
from fg_control.records import Array

_EXAMPLE_FENCE = Fence(np.zeros(3), np.zeros(3), np.zeros(3), 1.0, 1.0)
_EXAMPLE_GAINS, _NO_BOUNDS = Gains(0.0, 0.0), np.zeros(2 * FENCE_FACES)
# From further out, a plan is asked to come back by only this much, which keeps the return calm.
_LONGEST_RETURN_M = 0.25


def _bounds(start: State, fence: Fence, gains: Gains, share_left: Any) -> Array:
    spare_m, value_m = fence_barrier(start, fence, gains, _NO_BOUNDS).reshape(2, -1)
    excused_m = minimum(spare_m + _LONGEST_RETURN_M, 0.0)
    return np.concatenate([excused_m, excused_m + share_left * (value_m - excused_m)])


class GroundContact(NamedTuple):
    """`ground_m` is the height of the ground, where a dodge might reach it."""

    on_ground: bool = False
    is_landing: bool = False
    ground_m: float | None = None
    is_lifting_off: bool = False


class FenceKeeper:
    """Adds its factors to a graph, and is then bound to the problem made from it."""

    def __init__(self, graph: Graph, states: Sequence[int]) -> None:
        for state in states:
            self._factor = graph.add_inequality(
                fence_barrier, [state], _EXAMPLE_FENCE, _EXAMPLE_GAINS, _NO_BOUNDS, noise=1.0
            )
        self._underside_holds = False
        self._faces = np.zeros(FENCE_FACES, dtype=bool)
        self._is_active = False

    def bind(self, problem: Problem, states: Array) -> None:
        """`states` are the coordinates of the horizon's states, the fixed first one included."""
        self._start, self._batch = states[0], problem.batch(self._factor)
        self._batch.active[:] = False
        fences, gains, bounds_m = self._batch.data
        self._shares_left = np.zeros((len(states) - 1, 1))
        self._bound = CompiledFunction(_bounds, HOVER, _EXAMPLE_FENCE, _EXAMPLE_GAINS, 0.0).bind(
            self._start, fences, gains, self._shares_left, out=bounds_m
        )
        self._clearances_m = np.zeros((len(states) - 1, len(self._faces)))
        self._measure = CompiledFunction(fence_clearances, np.zeros(3), _EXAMPLE_FENCE).bind(
            states[1:, :3], fences, out=self._clearances_m
        )

    def configure(self, parameters: MpcParameters, roots: Array, shares_left: Array) -> None:
        """For each stage: the weights of the two kinds of row, and the share of h to keep."""
        self._shares_left[:, 0] = shares_left
        barrier, self._geofence, self._roots = parameters.barrier, parameters.geofence, roots
        self._is_enabled = barrier.enabled
        self._is_fenced = barrier.enabled and self._geofence.shape != "none"
        self._batch.data[1][:] = (barrier.gamma_s, barrier.margin_m)
        self._applied: tuple[bool, bool, float | None] | None = None

    def update(self, contact: GroundContact) -> None:
        """On the ground nothing holds, since a push to the side would tip the vehicle over."""
        if contact.on_ground or contact.is_landing or not self._is_fenced:
            self._underside_holds = False
        elif not self._underside_holds:
            self._underside_holds = self._is_above_underside()
        is_free = contact.on_ground or contact.is_landing or not self._is_enabled
        wanted = (
            self._is_fenced and not contact.on_ground,
            self._underside_holds,
            None if is_free else contact.ground_m,
        )
        if wanted != self._applied:
            self._applied = wanted
            self._apply(*wanted)
        if self._is_active:
            self._bound()

    def is_pressed(self) -> bool:
        return self._is_active and bool(self._batch.residuals.min() < 0)

    def planned_clearance_m(self) -> float:
        """The least room that the plan leaves between the vehicle's centre and the fence."""
        if not self._is_active:
            return math.inf
        self._measure()
        return float(self._clearances_m[:, self._faces].min())

    def _is_above_underside(self) -> bool:
        fence, (x, y, z) = self._geofence, self._start[:3].tolist()
        distance_m = math.dist((x, y, min(z, fence.centre_m[2])), fence.centre_m)
        return z > fence.floor_m and (fence.shape == "box" or distance_m < fence.radius_m)

    def _apply(self, sides: bool, underside: bool, ground_m: float | None) -> None:
        fence = self._geofence
        floors_m = [m for m in (fence.floor_m if underside else None, ground_m) if m is not None]
        centre_m, half_m = np.array(fence.centre_m), np.array(fence.size_m) / 2
        shape = Fence(
            np.append(centre_m[:2] - half_m, max(floors_m, default=0.0)),
            np.append(centre_m[:2] + half_m, fence.ceiling_m),
            centre_m,
            fence.radius_m,
            float(underside),
        )
        self._batch.data[0][:] = product_of(shape).flatten(shape)
        walls = sides and fence.shape == "box"
        self._faces[:] = (walls, walls, bool(floors_m), walls, walls, sides, sides and not walls)
        self._batch.root_information[:] = np.kron(self._roots, self._faces)
        self._batch.active[:] = self._is_active = bool(self._faces.any())
