"""The shipped controller's problem as CasADi expressions, for other solvers to take over.

The expressions are the controller's own factors. A stage's state also holds the command before,
which the cost on a command's change needs. Left out, in the peers' favour: the barrier on the
first command, and the empty obstacle slots and geofence.
"""

from typing import Any, NamedTuple

import casadi
import numpy as np

from fg_control.control.mpc.horizon import Mpc
from fg_control.control.vehicle.model import STATE, advance
from fg_control.core.codegen.tracing import trace
from fg_control.core.geometry.traced import as_column
from fg_control.core.problem.batch import Batch

COMMAND_SIZE = 4


class Rows(NamedTuple):
    """Factors of one kind, one for each stage from `first_stage` on."""

    batch: Batch
    factors: slice
    first_stage: int


class HorizonProblem:
    """`state`, `command` and `data` are the symbols of one stage."""

    def __init__(self, mpc: Mpc, obstacle_count: int) -> None:
        self._mpc, self.steps = mpc, len(mpc.commands)
        self._batches = {batch.kind.residual.name: batch for batch in mpc.problem.batches}
        self.state = casadi.SX.sym("x", STATE.size + COMMAND_SIZE)
        self.command = casadi.SX.sym("u", COMMAND_SIZE)
        self._sources: list[tuple[np.ndarray, int]] = []
        self._symbols: list[Any] = []
        vehicle, before = self.state[: STATE.size], self.state[STATE.size :]

        dynamics = self._rows("dynamics", 0)
        residual = dynamics.batch.kind.residual
        moved = trace(
            advance,
            [*residual.variables[:2], *residual.data],
            [vehicle, self.command, *self._data(dynamics)],
        )
        self.following = casadi.vertcat(as_column(STATE.flatten(moved)), self.command)
        self.state_cost = self._whitened(self._rows("state_error", 1), vehicle)
        self.command_cost = casadi.vertcat(
            self._whitened(self._rows("command_error", 0), self.command),
            self._whitened(self._rows("command_change", 0), before, self.command),
        )
        self._soft = [self._rows("state_room", 1)]
        self._soft += [self._rows("obstacle_barrier", 1, slot) for slot in range(obstacle_count)]
        self.room = casadi.vertcat(*(self._residual(rows, vehicle) for rows in self._soft))
        self.data = casadi.vertcat(*self._symbols)

    def _rows(self, name: str, first_stage: int, slot: int = 0) -> Rows:
        factors = slice(slot * self.steps, (slot + 1) * self.steps)
        return Rows(self._batches[name], factors, first_stage)

    def _symbol(self, array: np.ndarray, rows: Rows) -> Any:
        self._sources.append((array[rows.factors], rows.first_stage))
        self._symbols.append(casadi.SX.sym(f"p{len(self._symbols)}", array.shape[1]))
        return self._symbols[-1]

    def _data(self, rows: Rows) -> list[Any]:
        return [self._symbol(array, rows) for array in rows.batch.data]

    def _residual(self, rows: Rows, *variables: Any) -> Any:
        residual = rows.batch.kind.residual
        function = casadi.Function("residual", residual.symbols, [residual.expression])
        return function(*variables, *self._data(rows))

    def _whitened(self, rows: Rows, *variables: Any) -> Any:
        return self._symbol(rows.batch.root_information, rows) * self._residual(rows, *variables)

    def stage_data(self) -> np.ndarray:
        """The present `data` of each stage. One that a factor lacks gets its neighbour's."""
        padded = [
            np.pad(rows, ((first, 1 - first), (0, 0)), "edge") for rows, first in self._sources
        ]
        return np.hstack(padded)

    def room_stiffness(self) -> np.ndarray:
        """Twice the cost of a squared shortfall of each row of `room`, at each stage."""
        roots = np.hstack([rows.batch.root_information[rows.factors] for rows in self._soft])
        return np.vstack([np.full(roots.shape[1], 1e-6), roots**2])

    def command_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        lowest, highest = self._batches["command_room"].data
        return lowest[0], highest[0]

    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        """The controller's present states and commands."""
        commands = np.vstack([self._mpc.last_command, self._mpc.commands])
        return np.hstack([self._mpc.states, commands]), self._mpc.commands

    def adopt(self, states: np.ndarray, commands: np.ndarray) -> None:
        """Make this the controller's plan."""
        self._mpc.states[1:], self._mpc.commands[:] = states[1:, : STATE.size], commands
