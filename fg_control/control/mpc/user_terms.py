"""The costs and constraints that a user adds to the horizon."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fg_control.control.vehicle.model import State
from fg_control.core.graph.graph import Graph
from fg_control.core.graph.user_factor import BodyState, UserFactor
from fg_control.core.problem.losses import Loss
from fg_control.core.problem.problem import Problem
from fg_control.records import Array

# Like the limits, a constraint sets in over this time: insisting on moments that a command can
# hardly change makes a real rate loop ring.
_ONSET_S = 0.3
# A constraint counts as not met beyond this many times its noise.
_VIOLATED_SIGMAS = 5.0


class UserTerm:
    """One factor on each free state. Adds itself to a graph, and is then bound to its problem."""

    def __init__(
        self, factor: UserFactor, is_inequality: bool, noise: Any, loss: Loss | None
    ) -> None:
        self.factor, self._is_inequality = factor, is_inequality
        self._noise, self._loss = noise, loss
        self._data = factor.coordinates(factor.examples)
        self.has_failed = False

        @functools.wraps(factor.function, updated=())
        def on_state(state: State, *data: Any) -> Any:
            body = BodyState(*state[:3], state.actuation[:3])
            return factor.function(body, *data)

        self._function = on_state

    def add_to(self, graph: Graph, states: Sequence[int]) -> None:
        options: dict[str, Any] = {"noise": self._noise, "group": self.factor.name}
        add = graph.add_inequality if self._is_inequality else graph.add_factor
        options |= {} if self._is_inequality else {"loss": self._loss}
        for state in states:
            self._id = add(self._function, [state], *self.factor.examples, **options)

    def bind(self, problem: Problem) -> None:
        self._batch = problem.batch(self._id)
        self._root = self._batch.root_information[0].copy()
        self._is_on = True
        self._write()

    def configure(self, durations_s: Array) -> None:
        """`durations_s` are those of the stages. The cost is one per second."""
        onset = np.minimum(np.cumsum(durations_s) / _ONSET_S, 1.0) ** 2
        self._scales = np.sqrt(durations_s) * (onset if self._is_inequality else 1.0)
        self._batch.root_information[:] = np.multiply.outer(self._scales, self._root)

    def set_data(self, data: Sequence[Any]) -> None:
        self._data = self.factor.coordinates(data)
        self._write()

    def _write(self) -> None:
        for rows, coordinates in zip(self._batch.data, self._data, strict=True):
            rows[:] = coordinates

    def switch(self, is_on: bool) -> None:
        if is_on != self._is_on:
            self._batch.active[:] = self._is_on = is_on

    def is_finite(self, problem: Problem) -> bool:
        """Its residuals and their derivatives, as of the last linearization."""
        rows, start = self._batch.rows, problem.system.rows.start
        entries = problem.system.jacobian[start[rows.start] : start[rows.stop]]
        return bool(np.isfinite(self._batch.residuals).all() and np.isfinite(entries).all())

    def is_pressed(self) -> bool:
        residuals = self._batch.residuals
        return bool((residuals < 0).any() if self._is_inequality else residuals.any())

    def warning(self) -> str | None:
        name = self.factor.name
        if self.has_failed:
            return f"factor {name} or its derivative is not finite, so it is left out"
        if self._is_inequality and self._is_on:
            sigmas = -float(self._batch.residuals[0].min() / self._scales[0])
            if sigmas > _VIOLATED_SIGMAS:
                return f"constraint {name} is not met, by {sigmas:.0f} times its noise"
        return None
