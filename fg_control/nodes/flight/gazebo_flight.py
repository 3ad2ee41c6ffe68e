"""A flight of PX4's x500 in Gazebo, for which everything is started and ended here."""

import logging
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from fg_control.core.optional import require
from fg_control.errors import InputError
from fg_control.logs.output_folder import prepare_output_folder
from fg_control.nodes.flight.node_flight import LONGEST_STANDSTILL_S, SOLVERS, FlightFailed
from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.nodes.flight.px4_flight import Px4Flight
from fg_control.parameters.values import updated
from fg_control.records import NS_PER_S
from fg_control.simulation.flight.record import FlightRecord, StateSeries
from fg_control.simulation.gazebo.arguments import Request
from fg_control.simulation.gazebo.installation import require_installation
from fg_control.simulation.gazebo.instances import free_instance
from fg_control.simulation.gazebo.node_parameters import node_parameters
from fg_control.simulation.gazebo.plan import furnished_world, plan_programs
from fg_control.simulation.gazebo.processes import Program
from fg_control.simulation.gazebo.running import RunningPrograms
from fg_control.simulation.gazebo.world import BODY_HEIGHT_M
from fg_control.simulation.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from rclpy.node import Node

_ULOG = "px4.ulg"
_PROCESSES = ("gazebo", "gazebo_gui", "relay", "agent", "px4", *SOLVERS, "px4_bridge")
_KEPT = (_ULOG, "world.sdf", "parameters.yaml", *(f"{name}.txt" for name in _PROCESSES))
# In wall time. A world may have large meshes to load.
_LONGEST_LOADING_S = 120.0
# The agent then keeps to loopback, as the nodes do.
_PX4_VARIABLES = {"PX4_PARAM_UXRCE_DDS_PTCFG": "1"}

_logger = logging.getLogger(__name__)


def fly_in_gazebo(scenario: Scenario, request: Request, out: Path | None) -> FlightRecord:
    """Take off, fly and land. PX4's log and what each process said go to `out`/gazebo."""
    require("rclpy")
    from fg_control.nodes.flight.recorder import listening

    request = replace(request, real_time_factor=_factor(scenario), seed=scenario.simulator.seed)
    parameters = node_parameters(scenario, request)
    world = furnished_world(request, parameters)
    require_installation(request, parameters.px4_bridge.link, os.environ)
    kept = None if out is None else _prepare_kept(out / "gazebo", [*scenario.files, world.path])
    # Left in the opposite order: first the nodes end, so that the bridge can hand over to PX4.
    with ExitStack() as stack:
        instance = stack.enter_context(free_instance(parameters.px4_bridge.link))
        request, parameters = replace(request, instance=instance), parameters.wired_to(instance)
        folder = stack.enter_context(_working_folder(kept))
        running = stack.enter_context(RunningPrograms(folder))
        nodes = stack.enter_context(NodeProcesses())
        stack.callback(_save_outputs, nodes, folder)
        environment = nodes.isolation.environment() | _PX4_VARIABLES
        programs = plan_programs(request, parameters, world, folder, environment)
        node = stack.enter_context(listening(nodes.isolation))
        told = replace(scenario, mpc=parameters.mpc)
        flight = _GazeboFlight(told, nodes, node, running, programs, instance.model)
        record = flight.run(updated(parameters.px4_bridge, {"auto_start": True}))
    if kept is None:
        return record
    ulog = {"ulog": str(kept / _ULOG)} if (kept / _ULOG).exists() else {}
    return replace(record, details=record.details | ulog)


def _factor(scenario: Scenario) -> float | None:
    """None leaves the speed to the world."""
    factor = scenario.simulator.pacing.real_time_factor
    if factor == 0.0:
        raise InputError("pacing.real_time_factor is 0 for simulator, so the flight would not end")
    return None if factor == 1.0 else factor


def _prepare_kept(folder: Path, inputs: list[Path]) -> Path:
    prepare_output_folder(folder, "", _KEPT, inputs)
    # An earlier flight's log must not pass for this one's.
    for name in _KEPT:
        (folder / name).unlink(missing_ok=True)
    return folder


@contextmanager
def _working_folder(kept: Path | None) -> Iterator[Path]:
    """A new one, so that PX4 starts from its defaults. Its files are kept after Ctrl-C too."""
    with tempfile.TemporaryDirectory(prefix="fg_control_") as name:
        folder = Path(name)
        try:
            yield folder
        finally:
            # PX4 opens another log if it is armed again.
            logs = sorted(folder.glob("px4/log/*/*.ulg"), key=lambda log: log.stat().st_size)
            if logs:
                logs[-1].rename(folder / _ULOG)
            for path in (folder / name for name in _KEPT):
                if kept is not None and path.exists():
                    shutil.copyfile(path, kept / path.name)


def _save_outputs(nodes: NodeProcesses, folder: Path) -> None:
    for name in nodes.processes:
        (folder / f"{name}.txt").write_text(nodes.output(name), encoding="utf-8")


class _GazeboFlight(Px4Flight):
    def __init__(
        self,
        scenario: Scenario,
        nodes: NodeProcesses,
        node: "Node",
        running: RunningPrograms,
        programs: list[Program],
        model: str,
    ) -> None:
        slowness = 1.0 / min(scenario.simulator.pacing.real_time_factor, 1.0)
        super().__init__(scenario, nodes, node, slowness)
        self._running, self._model = running, model
        self._programs = {program.name: program for program in programs}
        # The wall time and the simulated time of the first and the newest pose.
        self._first: tuple[float, int] | None = None
        self._newest = (time.monotonic(), 0)

    def _start_vehicle(self) -> None:
        """PX4 comes last, since it waits only half a minute for the world."""
        names = [name for name in self._programs if name.startswith("gazebo")]
        for name in names:
            self._running.start(self._programs[name])
        command = [sys.executable, "-m", "fg_control.nodes.flight.gazebo_relay", self._model]
        command += self._nodes.isolation.ros_arguments()
        relay = Program("relay", command, self._programs["px4"].environment)
        # `-m` looks there first, so it runs this very copy of the package.
        self._running.start(relay, working_folder=Path(__file__).parents[3])
        deadline_s = time.monotonic() + _LONGEST_LOADING_S
        while self._first is None:
            if time.monotonic() > deadline_s:
                said = self._running.last_words("gazebo") or "it said nothing"
                raise FlightFailed(f"Gazebo did not send the vehicle's pose ({said})")
            self._listen()
            self._check()
        for name in ("agent", "px4"):
            if name in self._programs:
                self._running.start(self._programs[name])

    def _check_vehicle(self) -> None:
        if failure := self._running.failure():
            raise FlightFailed(failure)
        now = time.monotonic(), self._topics.stamp_ns("truth") or 0
        if now[1] > self._newest[1]:
            self._first, self._newest = self._first or now, now
        elif self._first and now[0] - self._newest[0] > LONGEST_STANDSTILL_S:
            raise FlightFailed(f"Gazebo's clock stopped at {now[1] / NS_PER_S:.2f} s")

    def _finish(self, failure: str | None) -> FlightRecord:
        # A node may notice the loss of a program a moment before we do, and blame the silence.
        failure = failure and "; ".join(
            dict.fromkeys(filter(None, (failure, self._running.failure())))
        )
        if ending := self._running.ending("gazebo_gui"):
            _logger.warning("%s", ending)
        record = super()._finish(failure)
        # The first twists are differences from a pose of zero.
        rows = record.truth.stamps_ns >= (self._flown_ns or (0, 0))[0]
        truth = StateSeries(record.truth.stamps_ns[rows], record.truth.values[rows])
        resting_m = min([BODY_HEIGHT_M, *truth.positions_m[:1, 2].tolist()])
        details = dict(record.details)
        if self._first and self._first != self._newest:
            wall_s, simulated_ns = (b - a for a, b in zip(self._first, self._newest, strict=True))
            details["real_time_factor"] = round(simulated_ns / NS_PER_S / wall_s, 2)
        return replace(record, truth=truth, ground_height_m=resting_m, details=details)
