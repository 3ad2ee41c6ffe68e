"""A flight of the three real nodes, each in its own process, over DDS."""

import time
from typing import TYPE_CHECKING

from fg_control.core.optional import require
from fg_control.errors import InputError
from fg_control.logs.progress import progress_bar
from fg_control.nodes.flight.node_flight import (
    LONGEST_COMPILATION_S,
    LONGEST_STANDSTILL_S,
    SOLVERS,
    FlightFailed,
    failure_of,
    listen,
    start_nodes,
)
from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.records import NS_PER_S
from fg_control.simulation.flight.clearance import status_details
from fg_control.simulation.flight.record import FlightRecord, Recorder
from fg_control.simulation.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from fg_control.nodes.flight.recorder import TopicRecorder

NODES = (*SOLVERS, "simulator")

# How late a command may be, beyond one control period, before the clock waits for it.
_ALLOWED_LATENCY_S = 0.01
# In simulated time.
_LONGEST_START_S, _LONGEST_SILENCE_S = 10.0, 0.5


def with_bounded_lag(scenario: Scenario) -> Scenario:
    """Make the simulator's clock wait for a slow node, unless the user has set a bound."""
    if scenario.simulator.pacing.max_lag_s > 0.0:
        return scenario
    lag_s = 1.0 / scenario.mpc.rate_hz + _ALLOWED_LATENCY_S
    return scenario.updated(simulator={"pacing.max_lag_s": lag_s})


def fly_with_ros(scenario: Scenario) -> FlightRecord:
    """Fly on simulated time, which keeps to real time for as long as the nodes keep up."""
    require("rclpy")
    from fg_control.nodes.flight.recorder import TopicRecorder, listening

    scenario = with_bounded_lag(scenario)
    if scenario.simulator.pacing.real_time_factor == 0.0:
        raise InputError("pacing.real_time_factor is 0 for simulator, so the flight would not end")
    with NodeProcesses() as nodes, listening(nodes.isolation) as node:
        flight = _Flight(scenario, nodes, TopicRecorder(node))
        if failure := failure_of(flight.start):
            return Recorder().finish(failure=failure)
        failure = failure_of(flight.fly)
        nodes.relay_warnings()
    return flight.finish(failure)


class _Flight:
    def __init__(self, scenario: Scenario, nodes: NodeProcesses, topics: "TopicRecorder") -> None:
        self._scenario, self._nodes, self._topics = scenario, nodes, topics
        self._now_ns = 0
        self._began_s = self._advanced_s = time.monotonic()

    def start(self) -> None:
        """With the clock paused, so that the flight is the same however long they compile."""
        paused = self._scenario.updated(simulator={"pacing.real_time_factor": 0.0})
        start_nodes(self._nodes, paused, NODES)
        while not self._topics.is_ready(NODES):
            self._listen()
            if time.monotonic() - self._began_s > LONGEST_COMPILATION_S:
                missing = [name for name in NODES if not self._topics.is_ready((name,))]
                raise FlightFailed(f"nothing was heard from {' and '.join(missing)} over DDS")

    def fly(self) -> None:
        topics, duration_ns = self._topics, round(self._scenario.duration_s() * NS_PER_S)
        self._set_speed(self._scenario.simulator.pacing.real_time_factor)
        self._began_s = self._advanced_s = time.monotonic()
        while (first_command_ns := topics.stamp_ns("command", 0)) is None:
            self._follow_clock(_LONGEST_START_S)
        with progress_bar(f"flying {self._scenario.name}", duration_ns) as progress:
            while (before_ns := self._now_ns) < first_command_ns + duration_ns:
                self._follow_clock(_LONGEST_SILENCE_S)
                progress.update(self._now_ns - before_ns)
        # The last solve times are still on their way.
        self._set_speed(0.0)
        batches = topics.batch_count() + 2
        while topics.batch_count() < batches and not self._is_standing_still():
            self._listen()

    def finish(self, failure: str | None) -> FlightRecord:
        factor = self._now_ns / NS_PER_S / max(self._advanced_s - self._began_s, 1e-3)
        first_ns = self._topics.values("simulator").get("_first_command_ns")
        return self._topics.decoded().finish(
            pattern_interval_ns=self._topics.pattern_interval_ns(),
            failure=failure,
            learned=self._topics.learned(),
            details={
                "real_time_factor": round(factor, 2),
                **status_details(self._topics.values("mpc")),
            },
            obstacles_start_ns=None if first_ns is None else int(first_ns),
        )

    def _set_speed(self, factor: float) -> None:
        name = "pacing.real_time_factor"
        if not self._topics.set_parameter("simulator", name, factor, LONGEST_STANDSTILL_S):
            raise FlightFailed(self._nodes.failure() or "the simulator does not answer")

    def _listen(self) -> None:
        listen(self._topics)
        if failure := self._nodes.failure():
            raise FlightFailed(failure)

    def _is_standing_still(self) -> bool:
        return time.monotonic() - self._advanced_s > LONGEST_STANDSTILL_S

    def _follow_clock(self, patience_s: float) -> None:
        """Listen once. `patience_s` is how long the commands may stay away."""
        # From before this reading, so that a stall of this process is not taken for silence.
        known_ns = self._now_ns
        self._listen()
        now_ns = self._topics.stamp_ns("truth") or 0
        if now_ns > self._now_ns:
            self._now_ns, self._advanced_s = now_ns, time.monotonic()
        if self._is_standing_still():
            raise FlightFailed(f"the simulator's clock stopped at {now_ns / NS_PER_S:.2f} s")
        commanded_ns = self._topics.stamp_ns("command") or 0
        if known_ns - commanded_ns > patience_s * NS_PER_S:
            causes = (f"{name}: {self._topics.statuses[name].message}" for name in SOLVERS)
            raise FlightFailed(
                f"no command came after {commanded_ns / NS_PER_S:.2f} s ({'; '.join(causes)})"
            )
