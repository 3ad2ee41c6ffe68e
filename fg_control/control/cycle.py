"""From states, goals and obstacles to commands: one pass for each control period."""

import math
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fg_control.control import status
from fg_control.control.ground_handling import GroundHandling
from fg_control.control.guidance.points import Points
from fg_control.control.mission import Mission
from fg_control.control.monitor.escalation import Step
from fg_control.control.monitor.monitor import FlightMonitor
from fg_control.control.monitor.symptoms import PREDICTION_S, Observation
from fg_control.control.mpc.baseline import FlatnessController
from fg_control.control.mpc.horizon import Mpc
from fg_control.control.mpc.user_terms import UserTerm
from fg_control.control.obstacles.shapes import RoundedBox
from fg_control.control.obstacles.tracker import ObstacleTracker
from fg_control.control.parameters import CONTROLLERS, MpcParameters
from fg_control.control.planning.detours import Detours
from fg_control.control.planning.worker import InlinePlanner, Planner
from fg_control.control.vehicle.adaptation import Adaptation
from fg_control.control.vehicle.model import Model
from fg_control.control.vehicle.predictor import Predictor
from fg_control.core.graph.user_factor import UserFactor
from fg_control.errors import InputError
from fg_control.parameters.shapes import FARTHEST_M
from fg_control.records import (
    NS_PER_S,
    STANDARD_GRAVITY_M_S2,
    Array,
    Command,
    FlightPhase,
    Status,
    VehicleState,
)

# Beyond these a state is a fault of its source, not a motion.
_FASTEST_M_S, _FASTEST_RAD_S = 200.0, 100.0
# A user's factor that was not finite is tried again this often.
_RETRY_TERMS_S = 0.5


@dataclass(frozen=True, slots=True)
class ControlOutput:
    command: Command
    reference: Array  # a sample of the `Trajectory` at the command's stamp
    solve_time_s: float


class ControlCycle:
    """Call `step` at the control rate. Stamps are on one clock; inside, seconds count from the
    first one seen, which keeps them exact."""

    def __init__(
        self, parameters: MpcParameters, controller: str = "mpc", planner: Planner | None = None
    ) -> None:
        if controller not in CONTROLLERS:
            raise InputError(f"the controller is {' or '.join(CONTROLLERS)}, not {controller!r}")
        self._terms: dict[str, UserTerm] = {}
        self._use(
            Mpc(parameters) if controller == "mpc" else FlatnessController(parameters), parameters
        )
        self._adaptation = Adaptation(parameters, can_learn=controller == "mpc")
        self._calibration = self._adaptation.calibration
        self._mission = Mission(parameters, 1 + len(self.method.offsets_s))
        self._ground = GroundHandling(self._mission, self._calibration)
        self.monitor = FlightMonitor(self._mission)
        self._obstacles = ObstacleTracker()
        self._detours = Detours(self._mission.guidance, self._obstacles, planner or InlinePlanner())
        self._state: VehicleState | None = None
        self._epoch_ns: int | None = None
        self._now_s = self._start_s = 0.0
        self._fault: str | None = "no state yet"
        self._failed_solves = self._bad_states = 0
        self._is_excited = self._is_down = False
        self._has_stepped, self._retry_s = False, 0.0
        # Of the last step, if that gave a command.
        self.output: ControlOutput | None = None
        self.set_parameters(parameters)

    def _use(self, method: Mpc | FlatnessController, parameters: MpcParameters) -> None:
        self.method, self._predictor = method, Predictor(parameters, out=method.start)

    @property
    def user_factors(self) -> dict[str, UserFactor]:
        return {name: term.factor for name, term in self._terms.items()}

    def add_term(self, term: UserTerm) -> None:
        """Builds the horizon anew, which is why it cannot be done in flight."""
        if self._has_stepped or not isinstance(self.method, Mpc):
            raise InputError("factors go into the MPC's horizon, and before its first step")
        self._use(Mpc(self.parameters, [*self._terms.values(), term]), self.parameters)
        self._terms[term.factor.name] = term
        self.set_parameters(self.parameters)

    def set_data(self, name: str, data: Sequence[Any]) -> None:
        if not isinstance(name, str) or name not in self._terms:
            raise InputError(f"no factor is called {name!r}; there are {list(self._terms)}")
        self._terms[name].set_data(data)

    def set_parameters(self, parameters: MpcParameters) -> None:
        self.parameters = parameters
        for part in (self.method, self._adaptation, self._ground, self.monitor):
            part.configure(parameters)
        self._mission.set_parameters(parameters)
        self._detours.configure(parameters)
        self._obstacles.configure(parameters.obstacles, self._start_s)
        self._obstacles.set_noise(parameters.barrier.sighting_noise_m)
        # The present, for the report, and then the horizon.
        self._sample_offsets_s = np.zeros(1 + len(self.method.offsets_s))
        self._use_response()
        self._use_model()

    def set_state(self, state: VehicleState) -> None:
        """A state that cannot be true is dropped, so that the last good one grows stale."""
        length = math.hypot(*state.orientation_xyzw.tolist())
        if not (
            0.5 < length < 2.0
            and math.hypot(*state.position_world_m.tolist()) < FARTHEST_M
            and math.hypot(*state.velocity_world_m_s.tolist()) < _FASTEST_M_S
            and math.hypot(*state.angular_velocity_body_rad_s.tolist()) < _FASTEST_RAD_S
        ):
            self._bad_states += 1
            self.method.forget()
        elif abs(length - 1) > 1e-6:
            self._state = replace(state, orientation_xyzw=state.orientation_xyzw / length)
        else:
            self._state = state

    def set_phase(self, phase: FlightPhase) -> None:
        self._mission.set_phase(phase)
        if not self._mission.is_under_way:
            self.monitor.reset()

    def set_goal(self, position_world_m: Array, yaw_rad: float | None = None) -> None:
        """Raises `InputError`, and flies on as before, if the goal cannot be used."""
        self.monitor.check_request()
        self._mission.request(
            lambda guidance, now_s: guidance.go_to(now_s, position_world_m, yaw_rad), self._now_s
        )

    def set_trajectory(self, points: Points, start_ns: int | None = None) -> None:
        """Times count from `start_ns`, or from now. Raises `InputError` like `set_goal`."""
        self.monitor.check_request()
        start_s = None if start_ns is None else self._seconds(start_ns)
        self._mission.follow(points, start_s, self._now_s)

    def set_obstacle(
        self,
        key: Hashable,
        obstacle: RoundedBox,
        stamp_ns: int,
        expiry_ns: int | None = None,
        still: bool = False,
    ) -> None:
        """Report where an obstacle was at `stamp_ns`, as to `ObstacleTracker.sight`."""
        expiry_s = math.inf if expiry_ns is None else self._seconds(expiry_ns)
        self._obstacles.sight(key, obstacle, self._seconds(stamp_ns), expiry_s, still)

    def remove_obstacle(self, key: Hashable) -> None:
        self._obstacles.remove(key)

    def obstacle_keys(self) -> list[Hashable]:
        return self._obstacles.keys()

    def notice_estimator_reset(self) -> None:
        """The world frame may have moved, so the plan means nothing: stay put."""
        self._state = None
        self._mission.hold()
        self._ground.notice_new_frame()
        self.method.forget()
        self._adaptation.interrupt()
        self.monitor.interrupt()

    def step(self, now_ns: int) -> ControlOutput | None:
        """The command for now, or None where there is no safe one; `status` says why."""
        began_s = time.perf_counter()
        now_s = self._advance_clock(now_ns)
        state = self._state
        if self.monitor.step is Step.HAND_OVER:
            return self._fail(str(self.monitor.message))
        if state is None:
            return self._fail("no state yet")
        stamp_s = self._seconds(state.stamp_ns)
        if abs(now_s - stamp_s) > self.parameters.state_timeout_s:
            return self._fail(status.staleness(now_s - stamp_s))
        self._follow_phase(now_s, state)
        # Time spent waiting for a plan, in lock step, is no part of a control cycle.
        began_s += self._detours.update(self._mission.time_s, state.position_world_m, now_s)
        if self._mission.is_under_way:
            self._learn(stamp_s, state)

        flat = self._mission.sample(self._sample_offsets_s)
        if self._ground.lift_off(now_s, state, flat, self._predictor, self.method):
            self._use_model()
        self._predictor.predict(state, stamp_s, now_s)
        if (keep_out := self.method.keep_out) is not None:
            tracks = self._obstacles.tracks(now_s)
            contact = self._ground.contact(flat if len(tracks) else None)
            keep_out.update(now_s + self._predictor.delay_s, tracks, contact)
        if self._terms:
            self._switch_terms(now_s, float(flat[-1, 2] - state.position_world_m[2]))
        if self._is_excited or self._adaptation.tuning.is_exciting:
            self._excite(now_s, state)
        wanted = self.method.solve(flat[1:])
        if wanted is None:
            self._failed_solves += 1
            return self._fail("the solve gave no finite command")
        rates_rad_s, thrust = self._within_limits(wanted)
        if self._mission.is_under_way:
            self._predictor.record(now_s, rates_rad_s, thrust)
            if isinstance(self.method, Mpc):
                self.method.keep_out.review()
                self._watch(self.method, stamp_s, state, flat[0], thrust)
        self._fault = None
        command = Command(now_ns, np.array(rates_rad_s), thrust)
        self.output = ControlOutput(command, flat[0].copy(), time.perf_counter() - began_s)
        return self.output

    def _switch_terms(self, now_s: float, climb_m: float) -> None:
        """On its legs, a vehicle that obeyed a user's factor could tip over."""
        assert isinstance(self.method, Mpc)
        if retry := abs(now_s - self._retry_s) > _RETRY_TERMS_S:
            self._retry_s = now_s
        is_on_legs = self._ground.is_on_legs(climb_m)
        self.method.allow_terms(self._mission.is_under_way and not is_on_legs, retry)

    def _watch(
        self, mpc: Mpc, stamp_s: float, state: VehicleState, reference: Array, thrust: float
    ) -> None:
        def look(step_s: float) -> Observation:
            return Observation(
                *(self._now_s, step_s, state, reference),
                predicted_m=mpc.position_in(PREDICTION_S - self._predictor.delay_s),
                thrust=thrust,
                thrust_exponent=self.model.thrust_exponent,
                on_ground=self._ground.on_ground,
                is_diverted=mpc.is_diverted(),
            )

        self.monitor.observe(stamp_s, state, mpc.reference_states[0], self._predictor)
        self.monitor.judge(self._now_s, look)

    def _seconds(self, stamp_ns: int) -> float:
        if self._epoch_ns is None:
            self._epoch_ns = stamp_ns
        return (stamp_ns - self._epoch_ns) / NS_PER_S

    def _advance_clock(self, now_ns: int) -> float:
        now_s = self._seconds(now_ns)
        if self._has_stepped and now_s < self._now_s - self.parameters.state_timeout_s:
            self._mission.hold()
            self._predictor.forget()
        self._now_s, self._has_stepped = now_s, True
        return now_s

    def _fail(self, reason: str) -> ControlOutput | None:
        self._fault, self.output = reason, None
        self.method.forget()
        return None

    def _follow_phase(self, now_s: float, state: VehicleState) -> None:
        if self._mission.advance(now_s, state):
            self._ground.begin_flight(state)
            self._start_s = now_s
            self._obstacles.configure(self.parameters.obstacles, now_s)
        elif not self._mission.is_under_way:
            # Whatever flies the vehicle now, it is not these commands.
            self._predictor.forget()

    def _learn(self, stamp_s: float, state: VehicleState) -> None:
        adaptation, commands = self._adaptation, self._predictor
        self._ground.observe(stamp_s, state, commands.thrust_at(stamp_s))
        is_down = self._ground.on_ground and self._mission.phase is FlightPhase.LANDING
        if is_down != self._is_down:
            self._is_down = is_down
            self._use_response()
        if not self._is_learning():
            adaptation.interrupt()
        elif self._calibration.observe(stamp_s, state, commands):
            self._use_model()
        # Never both in one cycle, for the sake of the longest.
        elif adaptation.learn_response(stamp_s, state, commands, self.monitor.swings):
            self._use_response()

    def _is_learning(self) -> bool:
        is_landing = self._mission.phase is FlightPhase.LANDING
        is_aloft = self._mission.is_under_way and self._ground.is_surely_aloft
        return self._adaptation.learns and is_aloft and not is_landing

    def _excite(self, now_s: float, state: VehicleState) -> None:
        assert isinstance(self.method, Mpc)
        tuning = self._adaptation.tuning
        is_free = self._is_learning() and self._ground.is_clear(state) and not self.monitor.step
        self._is_excited = is_free and tuning.is_exciting
        self.method.excitation[:] = tuning.excitation(now_s) if self._is_excited else 0.0

    def _use_model(self) -> None:
        model = self._flown_model = self._ground.model_to_fly()
        for part in (self.method, self._predictor, self.monitor):
            part.set_model(model)
        self._mission.set_model(self.model)

    def _use_response(self) -> None:
        response = self._adaptation.response
        self._predictor.set_response(response)
        self.monitor.set_response(response)
        if isinstance(self.method, Mpc):
            *rates, thrust = self._adaptation.tuning.cost_roots
            # The autopilot knows a landing by its low thrust, so that must not be held back.
            self.method.set_tuning(response, [*rates, 1.0 if self._is_down else thrust])
        np.add(self.method.offsets_s, self._predictor.delay_s, out=self._sample_offsets_s[1:])

    def _within_limits(self, wanted: Array) -> tuple[list[float], float]:
        """The solver meets the limits to its tolerance; what is sent meets them exactly."""
        limits = self.parameters.limits
        *rates, acceleration_m_s2 = wanted.tolist()
        thrust = min(
            self._flown_model.thrust_for(max(acceleration_m_s2, 0.0)), self._ground.ceiling
        )
        return (
            [min(max(r, -top), top) for r, top in zip(rates, limits.body_rates_rad_s, strict=True)],
            min(max(thrust, limits.min_thrust), limits.max_thrust),
        )

    @property
    def model(self) -> Model:
        """The vehicle as configured, or as learned so far."""
        return self._calibration.model

    @property
    def solve_time_s(self) -> float:
        return 0.0 if self.output is None else self.output.solve_time_s

    @property
    def has_reached(self) -> bool:
        """Whether the vehicle has come to the goal, or to the end of a trajectory or pattern."""
        return self._mission.has_reached

    @property
    def flown_s(self) -> float:
        """How long the obstacles in the parameters have been moving."""
        return self._now_s - self._start_s

    @property
    def hover_thrust(self) -> float:
        """The thrust that holds the height now, with the vertical disturbance as it is."""
        lift_m_s2 = max(STANDARD_GRAVITY_M_S2 - float(self.model.disturbance_world_m_s2[2]), 0.0)
        limits = self.parameters.limits
        thrust = float(self.model.thrust_for(lift_m_s2))
        return min(max(thrust, limits.min_thrust + 0.01, 0.05), limits.max_thrust - 0.01, 0.95)

    @property
    def pattern_interval_ns(self) -> tuple[int, int] | None:
        """When the reference's laps begin and end. Endless ones end in the far future."""
        interval_s = self._mission.pattern_interval_s
        if interval_s is None or self._epoch_ns is None:
            return None
        start_ns, end_ns = (self._epoch_ns + round(min(t, 1e9) * NS_PER_S) for t in interval_s)
        return start_ns, end_ns

    def predicted_path(self) -> tuple[Array, Array, Array]:
        """Stamps in ns, positions and orientations of the last plan."""
        states = self.method.states
        times_s = self._now_s + self._sample_offsets_s[1 : len(states) + 1]
        stamps_ns = (self._epoch_ns or 0) + np.round(times_s * NS_PER_S).astype(np.int64)
        return stamps_ns, states[:, :3].copy(), states[:, 6:10].copy()

    def status(self) -> Status:
        own = {
            "phase": self._mission.phase.value,
            "failed_solves": self._failed_solves,
            "bad_states": self._bad_states,
            "reached": self.has_reached,
            "monitor": self.monitor.step.name.lower(),
            "alarms": self.monitor.alarm_count,
            "reference_delay_s": self._mission.delay_s,
        }
        warnings = [*self._mission.warnings(), *(term.warning() for term in self._terms.values())]
        return status.combined(
            self.monitor.message if self.monitor.failsafe else self._fault,
            self._mission.activity,
            status.Report({}, list(filter(None, [self.monitor.message]))),
            status.of_barriers(self.method.keep_out, has_plan=self._fault is None),
            status.of_vehicle(self._adaptation, self._is_learning(), self.hover_thrust),
            status.of_detours(self._detours),
            status.Report(own, list(filter(None, warnings))),
        )
