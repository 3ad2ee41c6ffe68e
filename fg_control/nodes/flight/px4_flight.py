"""A flight of estimator, mpc and px4_bridge with a PX4 SITL."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from fg_control.core.optional import require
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
from fg_control.parameters.files import load, write_parameter_file
from fg_control.parameters.values import flatten, updated
from fg_control.px4.flight import MPC_FLIES
from fg_control.px4.parameters import BridgeParameters
from fg_control.px4.sitl import require_local_sitl
from fg_control.records import NS_PER_S
from fg_control.simulation.flight.clearance import status_details
from fg_control.simulation.flight.record import FlightRecord, Series
from fg_control.simulation.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from rclpy.node import Node

_LANDING_REQUEST_PERIOD_S = 1.0
# In wall time.
_LONGEST_START_S, _LONGEST_LANDING_S = 60.0, 180.0
_SETTLING_NS = NS_PER_S

_Series = TypeVar("_Series", bound=Series)


def fly_with_px4(scenario: Scenario) -> FlightRecord:
    """Fly a PX4 that is already running, on its clock."""
    require("rclpy")
    from fg_control.nodes.flight.recorder import listening

    bridge = load(BridgeParameters, "px4_bridge", *scenario.layers)
    require_local_sitl(bridge)
    bridge = updated(bridge, {"publish_clock": True, "auto_start": True})
    with NodeProcesses() as nodes, listening(nodes.isolation) as node:
        return Px4Flight(scenario, nodes, node).run(bridge)


def start_bridge(nodes: NodeProcesses, parameters: BridgeParameters) -> None:
    """Start px4_bridge. Started last, it is the first to be stopped, and so can hand over."""
    path = nodes.folder / "px4_bridge.yaml"
    write_parameter_file(path, {"/**/px4_bridge": flatten(parameters)}, is_reviewed=True)
    follows_clock = str(not parameters.publish_clock).lower()
    nodes.start("px4_bridge", ["--params-file", str(path), "-p", f"use_sim_time:={follows_clock}"])


class Px4Flight:
    """A subclass may start and watch the vehicle. `slowness` stretches the time-outs."""

    def __init__(
        self, scenario: Scenario, nodes: NodeProcesses, node: "Node", slowness: float = 1.0
    ) -> None:
        from std_srvs.srv import Trigger

        from fg_control.nodes.flight.recorder import TopicRecorder

        self._scenario, self._nodes, self._topics = scenario, nodes, TopicRecorder(node)
        self._landing, self._slowness = node.create_client(Trigger, "px4_bridge/land"), slowness
        self._interval_ns: tuple[int, int] | None = None
        self._flown_ns: tuple[int, int] | None = None

    def run(self, bridge: BridgeParameters) -> FlightRecord:
        """Take off, fly and land. After a fault, PX4 is still asked to land."""
        failure = failure_of(lambda: self._fly(bridge))
        scored_ns = self._flown_ns
        landing_failure = failure_of(self._land)
        # As with any plant, the reference ends with the scenario. The states show the landing.
        self._flown_ns = scored_ns
        self._nodes.relay_warnings()
        return self._finish(failure or landing_failure)

    def _start_vehicle(self) -> None:
        """Called once the solvers have compiled."""

    def _check_vehicle(self) -> None:
        """Raises `FlightFailed` if there is nothing left to fly or to land."""

    def _fly(self, bridge: BridgeParameters) -> None:
        topics = self._topics
        start_nodes(self._nodes, self._scenario)
        self._await(lambda: topics.is_ready(SOLVERS), LONGEST_COMPILATION_S, "no node started")
        self._start_vehicle()
        start_bridge(self._nodes, bridge)
        self._await(self._is_mpc_flying, self._slowness * _LONGEST_START_S, "no take-off")

        start_ns = now_ns = self._now_ns()
        duration_ns = round(self._scenario.duration_s() * NS_PER_S)
        with progress_bar(f"flying {self._scenario.name}", duration_ns) as progress:
            while (before_ns := now_ns) < max(start_ns + duration_ns, self._pattern_end_ns()):
                self._await(
                    lambda: self._now_ns() > before_ns, LONGEST_STANDSTILL_S, "PX4's clock stopped"
                )
                now_ns = self._now_ns()
                progress.update(now_ns - before_ns)

    def _land(self) -> None:
        """Asked again and again, since a request can be lost while discovery settles."""
        deadline_s = time.monotonic() + self._slowness * _LONGEST_LANDING_S
        asked_s = time.monotonic() - 0.5
        while self._bridge("armed") == "True":
            if self._nodes.processes["px4_bridge"].poll() is not None:
                raise FlightFailed("px4_bridge ended before the vehicle had landed")
            if time.monotonic() > deadline_s:
                raise FlightFailed(f"the vehicle did not land ({self._account()})")
            is_landing = self._bridge("phase") == "landing" or self._bridge("px4_mode") == "land"
            if not is_landing and time.monotonic() - asked_s > _LANDING_REQUEST_PERIOD_S:
                asked_s = time.monotonic()
                self._landing.call_async(self._landing.srv_type.Request())
            self._listen()
        self._check()

    def _finish(self, failure: str | None) -> FlightRecord:
        record = self._topics.decoded().finish(pattern_interval_ns=self._interval_ns)
        heights_m = record.estimate.positions_m[:, 2]
        return replace(
            record,
            reference=self._while_flown(record.reference),
            commands=self._while_flown(record.commands),
            # PX4's origin is where it was when it booted, which need not be the ground.
            ground_height_m=float(heights_m[0]) if len(heights_m) else 0.0,
            failure=failure,
            learned=self._topics.learned(),
            details=status_details(self._topics.values("mpc")),
        )

    def _while_flown(self, series: _Series) -> _Series:
        """The mpc also commands while it stands by, but none of that reaches PX4."""
        first_ns, last_ns = self._flown_ns or (0, 0)
        rows = (first_ns <= series.stamps_ns) & (series.stamps_ns <= last_ns)
        return replace(series, stamps_ns=series.stamps_ns[rows], values=series.values[rows])

    def _listen(self) -> None:
        before_ns = self._now_ns()
        listen(self._topics)
        self._check_vehicle()
        if self._is_mpc_flying():
            self._flown_ns = (self._flown_ns[0] if self._flown_ns else before_ns, self._now_ns())

    def _is_mpc_flying(self) -> bool:
        return any(self._bridge("phase") == phase.value for phase in MPC_FLIES)

    def _now_ns(self) -> int:
        return self._topics.stamp_ns("state") or 0

    def _pattern_end_ns(self) -> int:
        """The planned duration assumes the scenario's start pose; PX4's may take longer."""
        self._interval_ns = self._topics.pattern_interval_ns() or self._interval_ns
        if self._interval_ns is None or self._scenario.settings.duration_s > 0.0:
            return 0
        return self._interval_ns[1] + _SETTLING_NS

    def _bridge(self, key: str) -> str | None:
        return self._topics.values("px4_bridge").get(key)

    def _account(self) -> str:
        status = self._topics.statuses.get("px4_bridge")
        return "nothing was heard over DDS" if status is None else str(status.message)

    def _await(self, condition: Callable[[], bool], patience_s: float, complaint: str) -> None:
        deadline_s = time.monotonic() + patience_s
        while not condition():
            if time.monotonic() > deadline_s:
                raise FlightFailed(f"{complaint} ({self._account()})")
            self._listen()
            self._check()

    def _check(self) -> None:
        if failure := self._nodes.failure():
            raise FlightFailed(failure)
        if self._bridge("failed") == "True":
            raise FlightFailed(self._account().replace("handed_back", "PX4 took over", 1))
