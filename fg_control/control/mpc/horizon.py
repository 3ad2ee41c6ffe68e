"""Model-predictive control as a factor graph, improved by about one iteration a cycle."""

import math
from collections.abc import Sequence

import numpy as np

from fg_control.control.mpc import envelope, factors
from fg_control.control.mpc.command_costs import CommandCosts
from fg_control.control.mpc.targets import target
from fg_control.control.mpc.user_terms import UserTerm
from fg_control.control.obstacles.keep_out import KeepOut
from fg_control.control.parameters import HorizonParameters, MpcParameters
from fg_control.control.vehicle.flatness import FLAT_SIZE, feed_forward, flat_state
from fg_control.control.vehicle.model import (
    HOVER,
    HOVER_ACTUATION,
    MODEL,
    NOMINAL,
    STATE,
    Model,
    Stage,
)
from fg_control.control.vehicle.response import Response
from fg_control.core.codegen.chain import Chain, Copy
from fg_control.core.codegen.kernel import BoundKernel, Operand
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.graph.graph import Graph, problem_of
from fg_control.core.solvers.realtime import RealTimeSolver
from fg_control.records import Array

_EXAMPLE_STAGE = Stage.of(0.05, np.ones(4))
# The plan is not shifted between cycles, so a step is never zero: it moves each stage on by one
# cycle. A root-mean-square step per stage above this means that something else has changed.
_SETTLED_STEP = 0.6
# A slight cost on the lagging actuation, which keeps every state's pivot positive.
_ACTUATION_SHARE = 0.01


def stage_durations_s(horizon: HorizonParameters) -> Array:
    """Short stages where the command is about to be used, long ones to see far."""
    mean_s = horizon.duration_s / horizon.steps
    first_s = min(horizon.first_step_s, mean_s)
    return np.linspace(first_s, 2 * mean_s - first_s, horizon.steps)


class Mpc:
    """Commands are body rates in rad/s and thrust as an acceleration in m/s².

    Before `solve`, write `start`: the coordinates of the `State` in which the command will find
    the vehicle. `states` and `commands` are the plan. `excitation` is added to the feed-forward of
    the first command, so that it keeps to the limits like any other.
    """

    def __init__(self, parameters: MpcParameters, terms: Sequence[UserTerm] = ()) -> None:
        self._terms = terms
        self._steps = steps = parameters.horizon.steps
        graph = Graph()
        commands = [graph.add_variable(HOVER_ACTUATION, fixed=True)]
        states = [graph.add_variable(HOVER, fixed=True)]
        for _ in range(steps):
            commands.append(graph.add_variable(HOVER_ACTUATION))
            states.append(graph.add_variable(HOVER))
            stage_factors = _add_stage(graph, states[-2:], commands[-2:])
        stage_factors["approach_room"] = graph.add_inequality(
            envelope.approach_room, [states[0], commands[1]], np.ones(4), NOMINAL, noise=1.0
        )
        self.keep_out = KeepOut(graph, states[1:], parameters.barrier.capacity)
        for term in terms:
            term.add_to(graph, states[1:])

        self.problem = problem = problem_of(graph)
        self.solver = RealTimeSolver(problem)
        self._batches = {name: problem.batch(factor) for name, factor in stage_factors.items()}
        self.states = problem.coordinates(states)
        self.start = self.states[0]
        self.last_command = problem.coordinates_of(commands[0])
        self.commands = problem.coordinates(commands[1:])
        self.keep_out.bind(problem, self.states)
        for term in terms:
            term.bind(problem)
        self._flat = np.zeros((steps + 1, FLAT_SIZE))
        self._model_row, self.offsets_s = np.zeros(MODEL.size), np.zeros(steps + 1)
        self._gap_m, self._reach_m, self._catch_up_m_s = np.zeros(3), np.zeros(1), np.zeros(1)
        self.reference_states = np.zeros((steps + 1, STATE.size))
        self.reference_commands = self._batches["command_error"].data[0]
        self._costs = CommandCosts(self._batches["command_error"], self._batches["command_change"])
        self.excitation, self._lags_s, self._durations_s = np.zeros(4), np.ones(4), np.ones(steps)
        self._find_stages = CompiledFunction(Stage.of, 0.05, self._lags_s).bind(
            self._durations_s[:, None], self._lags_s, out=self._batches["dynamics"].data[0]
        )
        self._begin_cycle = self._bind_references()
        self._begin_iteration = Chain(self._bind_targets(), self._bind_curvature(states[1:]))
        self._command_limits = np.zeros((2, len(HOVER_ACTUATION)))
        self._spread_model = Chain(
            Copy(self._model_row, self._batches["dynamics"].data[1]),
            Copy(self._model_row, self._batches["approach_room"].data[1]),
            *map(Copy, self._command_limits, self._batches["command_room"].data),
        )
        self._model = Model.of(parameters.vehicle)
        self._is_warm = False
        self.configure(parameters)
        self.set_tuning(Response.of(parameters.vehicle), [1.0] * 4)

    def _bind_references(self) -> Chain:
        """From the flat reference to the data of the factors."""
        states, commands = self.reference_states, self.reference_commands
        before, now = self._batches["command_change"].data
        stages = self._batches["dynamics"].data[0]
        find_state = CompiledFunction(flat_state, self._flat[0], NOMINAL, independent=True)
        find_command = CompiledFunction(feed_forward, HOVER, HOVER, _EXAMPLE_STAGE)
        excite = CompiledFunction(np.add, HOVER_ACTUATION, HOVER_ACTUATION)
        find_gap = CompiledFunction(np.subtract, self._gap_m, self._gap_m)
        return Chain(
            find_state.bind(self._flat, self._model_row, out=states),
            find_command.bind(states[:-1], states[1:], stages, out=commands),
            excite.bind(commands[0], self.excitation, out=commands[0]),
            Copy(now[:1], before[:1]),
            Copy(commands[:-1], before[1:]),
            Copy(commands, now),
            Copy(self.commands[0], self.last_command),
            find_gap.bind(self._flat[0, :3], self.start[:3], out=self._gap_m),
        )

    def _bind_targets(self) -> BoundKernel:
        return CompiledFunction(target, HOVER, HOVER, 0.0, self._gap_m, 1.0, 1.0).bind(
            *(self.reference_states[1:], self.states[1:], self.offsets_s[1:, None]),
            *(self._gap_m, self._reach_m, self._catch_up_m_s),
            out=self._batches["state_error"].data[0],
        )

    def _bind_curvature(self, states: list[int]) -> BoundKernel:
        system, program = self.problem.system, self.solver.program
        dynamics, room = self._batches["dynamics"], self._batches["state_room"]
        costates = system.rows.multiplier[dynamics.rows][:: STATE.dimension]
        pressures = program.multipliers[room.rows.start - program.rows.start :]
        examples = (HOVER, _EXAMPLE_STAGE, np.zeros(STATE.dimension), *np.ones((3, 2)))
        return CompiledFunction(envelope.curvature, *examples).bind(
            self.states[1:],
            dynamics.data[0],
            Operand(system.solution, costates),
            pressures[: room.row_count].reshape(-1, 2),
            room.root_information,
            room.data[0],
            out=Operand(system.damping, self.problem.unknowns(states)[:: STATE.dimension]),
        )

    def configure(self, parameters: MpcParameters) -> None:
        """Take new weights, limits and timing. Nothing is compiled."""
        self._parameters, batches = parameters, self._batches
        durations_s = stage_durations_s(parameters.horizon)
        self.offsets_s[1:] = np.cumsum(durations_s)
        self._durations_s[:] = durations_s
        self._find_stages()
        self._costs.configure(parameters, durations_s)

        weights, limits = parameters.weights, parameters.limits
        of_command = np.array([*weights.body_rates, weights.thrust])
        of_motion = [*weights.position, *weights.velocity, weights.tilt, weights.tilt, weights.yaw]
        of_state = np.maximum([*of_motion, *(_ACTUATION_SHARE * of_command)], 1e-6)
        between_s = (durations_s + np.append(durations_s[1:], 2 * weights.terminal_s)) / 2
        batches["state_error"].root_information[:] = np.sqrt(np.outer(between_s, of_state))
        self._reach_m[0], self._catch_up_m_s[0] = weights.huber_m, limits.catch_up_m_s

        of_states, of_approach = batches["state_room"], batches["approach_room"]
        tops = (limits.speed_m_s, limits.tilt_rad, limits.climb_m_s, limits.descent_m_s)
        of_approach.data[0][:] = envelope.SHARES * tops
        of_states.data[0][:] = of_approach.data[0][:, :2]
        onset = np.minimum(self.offsets_s[1:, None] / envelope.RESPONSE_S, 1.0) ** 2
        of_states.root_information[:] = np.sqrt(durations_s)[:, None] * envelope.ROOTS * onset
        of_approach.root_information[:] = math.sqrt(durations_s[0]) * envelope.APPROACH_ROOTS
        self._command_limits[:, :3] = np.outer([-1.0, 1.0], limits.body_rates_rad_s)
        self.keep_out.configure(parameters, self.offsets_s[1:])
        for term in self._terms:
            term.configure(durations_s)
        self._tolerance = _SETTLED_STEP * math.sqrt(self._steps)
        self.set_model(self._model)
        self._limit_tilt()

    def set_tuning(self, response: Response, cost_roots: Sequence[float]) -> None:
        """Take new lags, and a factor on the root of each command's weight."""
        self._lags_s[:] = response.with_one_delay()[1]
        self._find_stages()
        self._costs.set_tuning(cost_roots)

    def _limit_tilt(self) -> None:
        most_lift = self._command_limits[1, 3] / HOVER_ACTUATION[3]
        tilt_rad = self._costs.tilt_limit_rad(self._parameters.limits.tilt_rad, most_lift)
        for name in ("approach_room", "state_room"):
            self._batches[name].data[0][:, 1] = envelope.SHARES[1] * tilt_rad

    def set_model(self, model: Model) -> None:
        """Take a new thrust map, drag and disturbance."""
        self._model, limits = model, self._parameters.limits
        model.write(self._model_row)
        self._command_limits[0, 3] = model.acceleration_of(limits.min_thrust)
        self._command_limits[1, 3] = model.acceleration_of(limits.max_thrust)
        self._spread_model()

    def limit_climb(self, climb_m_s: float) -> None:
        """Replace the limit on the rate of climb, until the next call or `configure`."""
        self._batches["approach_room"].data[0][0, 2] = envelope.SHARES[2] * climb_m_s

    def forget(self) -> None:
        """Drop the warm start."""
        self._is_warm = False

    def solve(self, flat: Array) -> Array | None:
        """The command for a reference sampled at `offsets_s`, or None if there is no finite one."""
        self._flat[:] = flat
        is_among_obstacles = self.keep_out.count or self._costs.dodging
        if is_among_obstacles and self._costs.follow_dodge(self.keep_out.is_dodging()):
            self._limit_tilt()
            self.keep_out.set_dodging(bool(self._costs.dodging))
        self._begin_cycle()
        self._iterate()
        if not self._is_warm and (
            faulty := [t for t in self._terms if not t.is_finite(self.problem)]
        ):
            # A slip in a user's formula must not end the flight.
            for term in faulty:
                term.has_failed = True
                term.switch(False)
            self._iterate()
        return self.commands[0] if self._is_warm else None

    def position_in(self, offset_s: float) -> Array:
        """Where the plan is, this long after its start."""
        stage = max(int(self.offsets_s.searchsorted(offset_s)) - 1, 0)
        state = self.states[stage]
        return np.array(state[:3] + (offset_s - self.offsets_s[stage]) * state[3:6])

    def is_diverted(self) -> bool:
        """Whether a barrier or a user's factor holds the plan away from its reference."""
        return self.keep_out.is_pressed() or any(term.is_pressed() for term in self._terms)

    def allow_terms(self, are_allowed: bool, retry: bool) -> None:
        """Switch the user's factors. With `retry`, also those that were not finite."""
        for term in self._terms:
            term.has_failed &= not retry
            term.switch(are_allowed and not term.has_failed)

    def _iterate(self) -> None:
        if not self._is_warm:
            self._start_cold()
        for _ in range(self._parameters.horizon.max_iterations):
            self._begin_iteration()
            step = self.solver.iterate()
            if not step > self._tolerance:
                break
        self._is_warm = math.isfinite(step)

    def _start_cold(self) -> None:
        self.states[1:] = self.start
        self.states[1:, :3] += self.offsets_s[1:, None] * self.start[3:6]
        self.commands[:] = self.last_command[:] = HOVER_ACTUATION
        self._batches["command_change"].data[0][0] = HOVER_ACTUATION
        self.solver.forget()


def _add_stage(graph: Graph, states: list[int], commands: list[int]) -> dict[str, int]:
    """Add the factors that lead to the second state. Their data and weights are set later."""
    (state, following), command, example = states, commands[1], HOVER_ACTUATION
    return {
        "dynamics": graph.add_equality(
            factors.dynamics, [state, command, following], _EXAMPLE_STAGE, NOMINAL
        ),
        "state_error": graph.add_factor(factors.state_error, [following], HOVER),
        "command_error": graph.add_factor(factors.command_error, [command], example),
        "command_change": graph.add_factor(factors.command_change, commands, example, example),
        "command_room": graph.add_inequality(factors.command_room, [command], example, example),
        "state_room": graph.add_inequality(envelope.state_room, [following], np.ones(2), noise=1.0),
    }
