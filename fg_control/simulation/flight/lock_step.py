"""Simulator, estimator and controller in one process, on simulated time, repeatably."""

import math

from fg_control.control.controller import HostedController
from fg_control.control.guidance.trajectory import POSITION, VELOCITY, YAW
from fg_control.control.obstacles.tracker import placed
from fg_control.control.vehicle.learned import learned_vehicle
from fg_control.estimation.hosted import HostedEstimator
from fg_control.logs.progress import progress_bar
from fg_control.records import NS_PER_S, VehicleState
from fg_control.simulation.flight.clearance import status_details
from fg_control.simulation.flight.record import FlightRecord, Recorder
from fg_control.simulation.flight.scoring import is_crash
from fg_control.simulation.plants.simulator import SensorOutput, Simulator
from fg_control.simulation.scenarios.scenario import Scenario

_LONGEST_START_S = 10.0
_LONGEST_SILENCE_S = 0.5
_STATUS_PERIOD_NS = NS_PER_S // 10


def fly_in_lock_step(scenario: Scenario, shows_progress: bool = True) -> FlightRecord:
    """Fly until the scenario ends or the flight fails. Solving takes no simulated time."""
    duration_ns = round(scenario.duration_s() * NS_PER_S)
    flight = LockStepFlight(scenario)
    while flight.started_ns is None and flight.failure is None:
        flight.tick()
    ticks = math.ceil(duration_ns / flight.period_ns)
    with progress_bar(f"flying {scenario.name}", ticks) as progress:
        for _ in range(ticks):
            if flight.failure is not None:
                break
            flight.tick()
            if shows_progress:
                progress.update()
    return flight.finish()


class LockStepFlight:
    """One flight, tick by tick. Between ticks, a caller may give goals or change the wind."""

    def __init__(self, scenario: Scenario) -> None:
        self.simulator = Simulator(scenario.simulator, scenario.plant)
        self.estimator = (
            None if scenario.settings.true_state else HostedEstimator(scenario.estimator)
        )
        self.controller = HostedController(scenario.mpc, scenario.controller)
        self.cycle = self.controller.cycle
        self.period_ns = round(NS_PER_S / scenario.mpc.rate_hz)
        # The time of the first command.
        self.started_ns: int | None = None
        self.failure: str | None = None
        self._recorder = Recorder()
        self._commanded_ns = self._status_due_ns = 0
        self._has_state = False
        self._updates = self._resets = 0

    def tick(self) -> None:
        """Advance by one control period, then solve and apply a command."""
        now_ns = self.simulator.now_ns + self.period_ns
        for output in self.simulator.advance_to(now_ns):
            self._sense(output)
        control = self.cycle.step(now_ns)
        if control is None:
            self._check_silence(now_ns)
            return
        self.simulator.apply(control.command)
        self._commanded_ns = now_ns
        if self.started_ns is None:
            self.started_ns = now_ns
        wanted = control.reference
        self._recorder.add_reference(now_ns, wanted[POSITION], wanted[VELOCITY], wanted[YAW])
        self._recorder.add_command(control.command)
        self._recorder.add_mpc_time(now_ns, control.solve_time_s)
        if now_ns >= self._status_due_ns:
            self._status_due_ns = now_ns + _STATUS_PERIOD_NS
            self._recorder.add_status("mpc", self.controller.status())
            if self.estimator is not None:
                self._recorder.add_status("estimator", self.estimator.status())

    def finish(self) -> FlightRecord:
        status_values = self.cycle.status().values
        return self._recorder.finish(
            pattern_interval_ns=self.cycle.pattern_interval_ns,
            failure=self.failure,
            details=status_details(status_values),
            learned=learned_vehicle(status_values),
        )

    def _sense(self, output: SensorOutput) -> None:
        truth = output.truth
        self._recorder.add_truth(truth)
        self._recorder.add_sensors(output.imu, output.odometry)
        if self.simulator.on_ground and is_crash(truth.velocity_world_m_s, truth.orientation_xyzw):
            self._fail("the vehicle crashed")
        for seen in output.sightings:
            obstacle = placed(seen.shape, seen.centre_world_m)
            expiry_ns = truth.stamp_ns + seen.lifetime_ns
            self.cycle.set_obstacle(seen.name, obstacle, seen.stamp_ns, expiry_ns)
        state = truth if self.estimator is None else self._estimate(self.estimator, output)
        if state is not None:
            self._has_state = True
            self._recorder.add_estimate(state)
            self.controller.set_state(state)

    def _estimate(self, estimator: HostedEstimator, output: SensorOutput) -> VehicleState | None:
        for sample in output.odometry:
            estimator.add_measurement("odometry", sample)
        state = estimator.add_imu(output.imu)
        if estimator.window.update_count != self._updates:
            self._updates = estimator.window.update_count
            self._recorder.add_window_time(output.imu.stamp_ns, estimator.window.update_time_s)
        if estimator.reset_count != self._resets:
            self._resets = estimator.reset_count
            self.controller.reset()
        if state is None and self._has_state:
            self._fail("the estimate was lost", estimator.status().message)
        return state

    def _check_silence(self, now_ns: int) -> None:
        patience_s = _LONGEST_START_S if self.started_ns is None else _LONGEST_SILENCE_S
        if now_ns - self._commanded_ns <= patience_s * NS_PER_S:
            return
        if self.estimator is not None and not self._has_state:
            self._fail("the estimator had not initialized", self.estimator.status().message)
        else:
            self._fail("the controller gave no command", self.cycle.status().message)

    def _fail(self, event: str, cause: str = "") -> None:
        if self.failure is None:
            when = f"{event} at {self.simulator.now_ns / NS_PER_S:.2f} s"
            self.failure = f"{when}: {cause}" if cause else when
