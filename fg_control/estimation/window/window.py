"""The factor graph of the last few states: built once, then shifted in place."""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fg_control.core.codegen.chain import Chain, Copy, shifts
from fg_control.core.factors.inertial import (
    AT_REST,
    NO_INCREMENT,
    InertialState,
    bias_walk_factor,
    imu_factor,
    predict,
)
from fg_control.core.geometry.rotation import SO3
from fg_control.core.graph.graph import Graph, problem_of
from fg_control.core.problem.losses import Cauchy
from fg_control.core.problem.marginal import Marginalizer, linear_prior
from fg_control.core.problem.noise import Noise
from fg_control.core.solvers.realtime import RealTimeSolver
from fg_control.errors import SolveError
from fg_control.estimation.inputs.imu_history import ImuHistory, Span
from fg_control.estimation.parameters import AXES, EstimatorParameters, MountingParameters
from fg_control.estimation.window import measurement_factors as factors
from fg_control.estimation.window.drifting_frame import FRAME, DriftingFrame
from fg_control.estimation.window.layout import (
    INCREMENT,
    POSITION,
    STATE,
    STATE_BIASES,
    STATE_POSITION,
    TURN,
)
from fg_control.estimation.window.links import Links
from fg_control.estimation.window.own_factors import OwnFactor
from fg_control.estimation.window.slots import Slots
from fg_control.records import NS_PER_S, Array

# Damping holds the standard deviation of a position that nothing measures below this. Beyond it
# the factorization would lose the position in rounding. The estimate itself is not pulled.
_WIDEST_POSITION_M = 100.0
_UNANCHORED_FRAME_ROOT = 1e3
# The length of a step, over the whole window, that is linear enough to need no second one.
_SETTLED_STEP = 0.25


def rig_of(mounting: MountingParameters, params: EstimatorParameters) -> factors.Rig:
    """The constants of a sensor that is mounted like this."""
    return factors.Rig(
        SO3.from_rpy(*mounting.roll_pitch_yaw_rad),
        np.subtract(mounting.position_m, params.imu.mounting.position_m),
        np.array([0.0, 0.0, -params.gravity_m_s2]),
    )


class Window:
    """The first `len(stamps_ns)` rows of `states` are in use, oldest first.

    Every change must be followed by `solve` before the next `append`, because marginalization
    and covariances come from the last linearization. A covariance runs over one state and then
    each relative source's frame at that state. `span` leads from the state at `cursor` to the
    stamp last sought. `on_leaving` gets the index of each state just before it leaves.
    """

    def __init__(
        self,
        params: EstimatorParameters,
        own_factors: Sequence[OwnFactor],
        history: ImuHistory,
        on_leaving: Callable[[int], None],
    ) -> None:
        self.params, self.capacity = params.window, params.window.states
        self.history, self.span, self.cursor = history, Span(history), 0
        self.body, self._on_leaving = rig_of(MountingParameters(), params), on_leaving
        sources = params.enabled_sources()
        relative = [name for name, source in sources.items() if source.relative]
        graph = Graph()
        values = [AT_REST] + [factors.SAME_FRAME] * len(relative)
        # One row for each state: itself, then the frames.
        ids = [[graph.add_variable(value) for value in values] for _ in range(self.capacity)]
        self._size = STATE.dimension + FRAME.dimension * len(relative)
        self._oldest_factors: list[int] = []

        def add(function: Callable[..., Any], rows: Any, *data: Any, **options: Any) -> int:
            """Add one factor for each row of variables, and return the first."""
            added = [graph.add_factor(function, row, *data, **options) for row in rows]
            self._oldest_factors += [
                f for f, row in zip(added, rows, strict=True) if row == rows[0]
            ]
            return added[0]

        def neighbours(column: int) -> list[list[int]]:
            return [[before[column], after[column]] for before, after in pairwise(ids)]

        self.gravity = gravity = self.body.gravity_world_m_s2
        prior = add(
            linear_prior, ids[:1], *values, noise=Noise.from_information(np.eye(self._size + 1))
        )
        motions = add(
            imu_factor,
            neighbours(0),
            NO_INCREMENT,
            gravity,
            noise=Noise.from_information(np.eye(9)),
        )
        walks = add(bias_walk_factor, neighbours(0))
        drifts = [
            add(factors.drift_factor, neighbours(column), factors.NO_DRIFT, group=name)
            for column, name in enumerate(relative, 1)
        ]
        self.rigs = {
            name: rig_of(params.imu.mounting if s.type == "imu" else s.mounting, params)
            for name, s in sources.items()
        }
        first_slots = {}
        for name, source in sources.items():
            for is_pose, axes in ((True, AXES[:6]), (False, AXES[6:])):
                if set(axes).isdisjoint(source.fused_axes()):
                    continue
                columns = [0, relative.index(name) + 1] if is_pose and source.relative else [0]
                rows = [[row[column] for column in columns] for row in ids]
                function, data = _factor_of(is_pose, source.relative)
                slots = [row for row in rows for _ in range(params.window.measurements_per_state)]
                first = add(
                    function,
                    slots,
                    data,
                    self.rigs[name],
                    noise=Noise.from_information(np.eye(6)),
                    loss=Cauchy(),  # replaced by the source's own, which may change in flight
                    group=name,
                )
                first_slots[name, is_pose] = first, columns
        for own in own_factors:
            first = add(
                own.in_window,
                [row[:1] for row in ids for _ in range(params.window.data_per_state)],
                own.empty_slot,
                self.body,
                noise=Noise.from_information(np.eye(len(own.root))),
                loss=own.loss,
                group=own.name,
            )
            first_slots[own.name, False] = first, [0]

        self._problem = problem = problem_of(graph)
        self._solver = RealTimeSolver(problem)
        self._marginalizer = Marginalizer(problem, self._oldest_factors, ids[0], ids[1])
        self._prior = problem.batch(prior)
        self._unknowns = np.array([problem.unknowns(row) for row in ids])
        self.states = problem.coordinates([row[0] for row in ids])
        self._chains = [self.states]
        if relative:
            frames = problem.coordinates([frame for row in ids for frame in row[1:]])
            self._chains += [frames[index :: len(relative)] for index in range(len(relative))]
        self._second_at_linearization = [chain[1].copy() for chain in self._chains]
        self.links = Links(self.states, problem.batch(motions), problem.batch(walks), params.imu)
        self.frames = {
            name: DriftingFrame(chain, problem.batch(drift), sources[name])
            for name, chain, drift in zip(relative, self._chains[1:], drifts, strict=True)
        }
        tangents = np.split(np.arange(self._size), range(STATE.dimension, self._size, 6))
        self.slots = {
            key: Slots(
                problem.batch(first),
                [self._chains[column] for column in columns],
                np.concatenate([tangents[column] for column in columns]),
                self._size,
            )
            for key, (first, columns) in first_slots.items()
        }
        self._save_second = Chain(
            *map(Copy, (chain[1] for chain in self._chains), self._second_at_linearization)
        )
        self._shift = Chain(
            *map(Copy, self._second_at_linearization, self._prior.data),
            *shifts(self.states),
            *self.links.shift_steps(),
            *(step for slots in self.slots.values() for step in slots.shift_steps()),
            *(step for frame in self.frames.values() for step in frame.shift_steps()),
        )
        self.stamps_ns: list[int] = []
        self.newest_covariance = np.eye(self._size)
        self.is_determined = True
        self.update_count, self.update_time_s, self._began_s = 0, 0.0, 0.0

    def begin_update(self) -> None:
        self._began_s = time.perf_counter()

    def clear(self, before_ns: float = math.inf) -> None:
        """Drop all states. Those from `before_ns` on are void, and nobody hears of them."""
        for state in range(bisect_left(self.stamps_ns, before_ns)):
            self._on_leaving(state)
        self.stamps_ns.clear()

    def start(self, stamp_ns: int, state: Array, root_information: Array) -> None:
        """Begin again with one state, and an upper triangular prior on it."""
        self.clear(stamp_ns)
        self.stamps_ns.append(stamp_ns)
        self.states[:] = state
        self.links.clear()
        for slots in self.slots.values():
            slots.clear()
        for frame in self.frames.values():
            frame.start(state[STATE_POSITION])
        for origin, chain in zip(self._prior.data, self._chains, strict=True):
            origin[0] = chain[0]
        root = np.diag([_UNANCHORED_FRAME_ROOT] * self._size + [0.0])
        root[: STATE.dimension, : STATE.dimension] = root_information
        self._prior.root_information[0] = root
        self._problem.system.damping[:] = 1.0
        self._release(0)

    def seek(self, state: int, stamp_ns: int) -> None:
        self.cursor = state
        self.span.cover(self.stamps_ns[state], stamp_ns, self.states[state, STATE_BIASES])

    def predicted(self) -> InertialState:
        """The state at the stamp last sought."""
        start = STATE.unflatten(self.states[self.cursor].copy())
        return predict(start, INCREMENT.unflatten(self.span.increment), self.gravity)

    def covariance(self) -> Array:
        """Of the state at the cursor."""
        if self.cursor == len(self.stamps_ns) - 1:
            return self.newest_covariance
        return self._problem.system.inverse_block(self._unknowns[self.cursor])

    def heading_variance(self) -> float:
        """Of the newest state."""
        up = SO3(self.states[len(self.stamps_ns) - 1, :4]).matrix()[2]
        return float(up @ self.newest_covariance[TURN, TURN] @ up)

    def coast(self, now_ns: int) -> None:
        """Add states on a timer, far enough back to leave the present to late measurements."""
        stamps, spacing_ns = self.stamps_ns, round(self.params.max_spacing_s * NS_PER_S)
        while now_ns - stamps[-1] > 2 * spacing_ns:
            self.begin_update()
            self.seek(len(stamps) - 1, stamps[-1] + spacing_ns)
            self.append(stamps[-1] + spacing_ns)
            self.solve()

    def append(self, stamp_ns: int) -> int:
        """Add a state at the stamp last sought, and return it. A full window loses its oldest."""
        if len(self.stamps_ns) == self.capacity:
            self._on_leaving(0)
            self._marginalize_oldest()
        else:
            self._release(len(self.stamps_ns))
        last = len(self.stamps_ns) - 1
        self.stamps_ns.append(stamp_ns)
        self.links.extend(last, self.span)
        for frame in self.frames.values():
            frame.extend(last, self.states[last + 1, STATE_POSITION], self.span.duration_s)
        return last + 1

    def solve(self, least_iterations: int = 1) -> None:
        """Improve all states, which ends an update."""
        for iteration in range(1, self.params.max_iterations + 1):
            self._save_second()
            step = self._solver.iterate()
            if math.isnan(step):
                raise SolveError("a step of the window's solver was not finite")
            if step < _SETTLED_STEP and iteration >= least_iterations:
                break
        self.is_determined = not self._solver.program.weak_unknowns
        newest = self._unknowns[len(self.stamps_ns) - 1]
        self.newest_covariance = self._problem.system.inverse_block(newest)
        self.update_count += 1
        self.update_time_s = time.perf_counter() - self._began_s

    def _release(self, state: int) -> None:
        """States that are not in use yet are held by damping."""
        damping, unknowns = self._problem.system.damping, self._unknowns[state]
        damping[unknowns] = 0.0
        damping[unknowns[POSITION]] = 1 / (_WIDEST_POSITION_M**2 * self.capacity)

    def _marginalize_oldest(self) -> None:
        self._prior.root_information[0] = self._marginalizer.root_information()
        self._shift()
        del self.stamps_ns[0]


def _factor_of(is_pose: bool, is_relative: bool) -> tuple[Callable[..., Array], Any]:
    if not is_pose:
        return factors.twist_factor, factors.NO_TWIST
    return factors.relative_pose_factor if is_relative else factors.pose_factor, factors.NO_POSE
