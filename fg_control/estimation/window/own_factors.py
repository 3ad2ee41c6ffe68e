"""A user's own factor as a measurement, and what it can tell of the state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fg_control.core.codegen.kernel import BoundKernel, Operand, rows_of
from fg_control.core.factors.inertial import NO_MOTION, InertialState
from fg_control.core.geometry.group import cross
from fg_control.core.geometry.manifold import manifold_of, product_of, retract
from fg_control.core.geometry.rotation import SO3
from fg_control.core.graph.user_factor import BodyState, UserFactor
from fg_control.core.problem.losses import Loss
from fg_control.core.problem.noise import root_information
from fg_control.core.problem.residual import traced_residual
from fg_control.errors import InputError
from fg_control.estimation.inputs.observations import HEADING, LINEAR
from fg_control.estimation.window.measurement_factors import Rig, at_measurement
from fg_control.records import Array

_BODY = BodyState(np.zeros(3), np.zeros(3), SO3(), np.zeros(3))
_HEADING_TRIALS = 8


def body_of(state: InertialState, gyroscope_rate: Array, body: Rig) -> BodyState:
    """From the IMU's state to that of the body's origin."""
    rate, turn = gyroscope_rate - state.gyroscope_bias, state.orientation
    velocity = state.velocity + turn @ cross(rate, body.lever_m)
    return BodyState(state.position + turn @ body.lever_m, velocity, turn, rate)


class OwnFactor:
    """`in_window(state, slot, body)` is the residual; a slot is a motion, a rate and the data.

    `axes` are those whose position or velocity it reads. `absolute_axes` must be tied to the world
    before it can be fused: those whose position it reads or, with none, the heading if it matters.
    """

    def __init__(self, user: UserFactor, noise: Any, loss: Loss | None, gate: float) -> None:
        self.user, self.name, self.loss, self.gate = user, user.name, loss, gate
        function = user.function
        kinds = tuple(map(manifold_of, user.examples))
        residual = traced_residual(function, (product_of(_BODY),), kinds)
        root = root_information(noise, residual.rows, f"factor {user.name}")
        self.root = np.diag(root) if root.ndim == 1 else root
        read = set(residual.tangent_jacobian().sparsity().get_col())
        position = sum(1 << axis for axis in range(3) if axis in read)
        self.axes = LINEAR if read & {3, 4, 5} else position
        self.absolute_axes = position or HEADING * _reads_heading(user, residual.function)
        if not read:
            raise InputError(f"factor {user.name} does not depend on the state")
        self.empty_slot = (NO_MOTION, np.zeros(3), *user.examples)

        def in_window(state: InertialState, slot: Any, body: Rig) -> Any:
            motion, rate, *data = slot
            return function(body_of(at_measurement(state, motion, body), rate, body), *data)

        self.in_window = in_window


def _reads_heading(user: UserFactor, function: Callable[..., Any]) -> bool:
    """By trial, since a velocity in body axes reads the rotation and still tells no heading."""
    random, turn = np.random.default_rng(0), SO3.exp([0.0, 0.0, 1.0])
    for _ in range(_HEADING_TRIALS):
        body, *data = (
            retract(value, random.uniform(0.1, 0.6, manifold_of(value).dimension))
            for value in (_BODY, *user.examples)
        )
        turned = body._replace(
            velocity_world_m_s=turn @ body.velocity_world_m_s, rotation=turn @ body.rotation
        )
        with np.errstate(all="ignore"):
            values = [function(state, *data) for state in (body, turned)]
        before, after = (manifold_of(value).flatten(value) for value in values)
        if not np.allclose(before, after, atol=1e-9, equal_nan=True):
            return True
    return False


class Evaluator:
    """Linearizes `function(point, row, body)` at several points, each with many rows of data."""

    def __init__(
        self,
        function: Callable[..., Any],
        examples: tuple[Any, Any, Rig],
        root: Array,
        points: int,
        most_rows: int,
    ) -> None:
        point, row, rig = map(manifold_of, examples)
        linearization = traced_residual(function, (point,), (row, rig)).linearization(True)
        count, height = points * most_rows, len(root)
        self._points, self._rows = np.zeros((points, point.size)), np.zeros((most_rows, row.size))
        self._residuals = np.zeros((most_rows, points, height))
        self._entries = np.zeros((most_rows, points, len(linearization.columns)))
        self._jacobians = np.zeros((points, most_rows, height, point.dimension))
        self._places = (
            np.repeat(np.arange(height), linearization.row_lengths),
            linearization.columns,
        )
        which_row, which_point = np.divmod(np.arange(count), points)
        operands = [
            Operand(self._points.ravel(), which_point * point.size),
            Operand(self._rows.ravel(), which_row * row.size),
            rows_of(rig.flatten(examples[2]), count),
            rows_of(root.flatten(), count),
            rows_of(self._residuals.reshape(count, -1), count),
            rows_of(self._entries.reshape(count, -1), count),
        ]
        self._kernel = BoundKernel(linearization.kernel, operands)

    def __call__(self, points: Array, rows: Array) -> tuple[Array, Array]:
        """Whitened residuals and Jacobians by point and row, good until the next call."""
        count = len(rows)
        self._points[:], self._rows[:count] = points, rows
        self._kernel(0, count * len(self._points))
        jacobians, (down, across) = self._jacobians[:, :count], self._places
        jacobians[:, :, down, across] = self._entries[:count].swapaxes(0, 1)
        return self._residuals[:count].swapaxes(0, 1), jacobians
