"""What the flights of the real nodes share, whichever vehicle they fly."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from fg_control.nodes.flight.node_processes import NodeProcesses
from fg_control.nodes.process import CONTROLLER_VARIABLE, PLANT_VARIABLE
from fg_control.simulation.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from fg_control.nodes.flight.recorder import TopicRecorder

SOLVERS = ("estimator", "mpc")
# In wall time. The first is for a cold cache on a small, busy computer.
LONGEST_COMPILATION_S, LONGEST_STANDSTILL_S = 600.0, 30.0

_READ_PERIOD_S = 0.05


class FlightFailed(Exception):
    """The message says why."""


def failure_of(work: Callable[[], None]) -> str | None:
    """Do a part of a flight, and return why it failed if it did."""
    try:
        work()
    except FlightFailed as error:
        return str(error)
    return None


def start_nodes(nodes: NodeProcesses, scenario: Scenario, names: tuple[str, ...] = SOLVERS) -> None:
    """Start these nodes with the scenario's parameters, on simulated time."""
    path = nodes.folder / "parameters.yaml"
    scenario.write_parameters(path)
    variables = {CONTROLLER_VARIABLE: scenario.controller, PLANT_VARIABLE: scenario.plant}
    for name in names:
        nodes.start(name, ["--params-file", str(path), "-p", "use_sim_time:=true"], variables)


def listen(topics: "TopicRecorder") -> None:
    """Leave the processor to the nodes for a moment, then read what they have sent."""
    time.sleep(_READ_PERIOD_S)
    topics.read()
