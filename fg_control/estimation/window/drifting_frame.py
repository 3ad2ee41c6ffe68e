"""The frame of a relative source: a chain of variables beside the states."""

import numpy as np

from fg_control.core.codegen.chain import Copy, shifts
from fg_control.core.geometry.manifold import product_of
from fg_control.core.problem.batch import Batch
from fg_control.estimation.inputs.observations import ANGULAR
from fg_control.estimation.parameters import SourceParameters
from fg_control.estimation.window.measurement_factors import NO_DRIFT, SAME_FRAME, SourceFrame
from fg_control.records import Array

FRAME = product_of(SAME_FRAME)
_DRIFT = product_of(NO_DRIFT)
_NO_DRIFT = _DRIFT.flatten(NO_DRIFT)
# About axes that the source does not measure, its frame stays aligned with the world's.
_STILL_RAD_PER_ROOT_S = 1e-4
_JUMP_M, _JUMP_RAD = 10.0, 1.0


class DriftingFrame:
    """Row k of `coordinates` and `pivots` belongs to state k, and link k leads on to k + 1."""

    def __init__(self, coordinates: Array, links: Batch, params: SourceParameters) -> None:
        self.coordinates, self._links = coordinates, links
        self.pivots = np.zeros((len(coordinates), 3))
        self._link_data = _DRIFT.views(links.data[0])
        self.params = params
        self._axes = 0
        self.is_anchored = False

    def start(self, pivot: Array) -> None:
        self.coordinates[:] = FRAME.flatten(SAME_FRAME)
        self.pivots[0] = pivot
        self._links.active[:] = False
        self._axes, self.is_anchored = 0, False

    def extend(self, last: int, pivot: Array, duration_s: float) -> None:
        """Continue the frame from state `last` to the next."""
        self.pivots[last + 1] = pivot
        self._links.data[0][last] = _NO_DRIFT
        self._link_data.pivot_travel[last] = pivot - self.pivots[last]
        self._carry(last)
        self._links.root_information[last] = 1 / np.sqrt(self.variances(duration_s))
        self._links.active[last] = True

    def variances(self, duration_s: float) -> Array:
        """How far position and orientation drift in this time."""
        turning = [
            self.params.orientation_drift if self._axes >> axis & 1 else _STILL_RAD_PER_ROOT_S
            for axis in (3, 4, 5)
        ]
        return np.asarray(np.square([self.params.position_drift] * 3 + turning) * duration_s)

    def anchor(self, state: int, count: int, frame: SourceFrame, axes: int) -> None:
        """Let the frame jump to a new value just before `state`, and forget the old one."""
        link = state - 1
        self._carry(link)
        before = FRAME.unflatten(self.coordinates[state].copy())
        self._link_data.turn[link] = (frame.rotation @ before.rotation.inverse()).quaternion_xyzw
        self._link_data.shift[link] = frame.position - before.position
        free = [axis for axis in range(6) if (axes | ~ANGULAR) >> axis & 1]
        self._links.root_information[link, free] = 1 / np.repeat([_JUMP_M, _JUMP_RAD], 3)[free]
        self.coordinates[state] = FRAME.flatten(frame)
        for later in range(state, count - 1):
            self._links.data[0][later, :7] = _NO_DRIFT[:7]
            self._carry(later)
        self._axes, self.is_anchored = axes, True

    def shift_steps(self) -> list[Copy]:
        """What drops the oldest state's frame."""
        return shifts(
            self.coordinates, self.pivots, *self._links.data, self._links.root_information
        )

    def _carry(self, link: int) -> None:
        """Give the next state the same frame, about its own pivot."""
        x, y, z, w, *position = self.coordinates[link].tolist()
        travel = self._link_data.pivot_travel[link]
        hat = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
        crossed = hat.dot(travel)
        turned = travel + 2 * (w * crossed + hat.dot(crossed))
        self.coordinates[link + 1] = (x, y, z, w, *(turned + position))
