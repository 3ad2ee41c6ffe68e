"""The parameters with which gazebo.launch.py starts its nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.files import load
from fg_control.parameters.values import flatten, updated
from fg_control.px4.parameters import BridgeParameters
from fg_control.simulation.gazebo.arguments import Request
from fg_control.simulation.gazebo.obstacles import all_obstacles
from fg_control.simulation.gazebo.ports import LOOPBACK
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.scenarios.parameters import ScenarioParameters


@dataclass(frozen=True)
class NodeParameters:
    """Of `simulator`, only the obstacles and the initial pose have a meaning in Gazebo."""

    estimator: EstimatorParameters
    mpc: MpcParameters
    px4_bridge: BridgeParameters
    simulator: SimulatorParameters

    def sections(self) -> dict[str, dict[str, Any]]:
        """The values of the nodes that run, for `write_parameter_file`."""
        nodes = {"estimator": self.estimator, "mpc": self.mpc, "px4_bridge": self.px4_bridge}
        return {f"/**/{name}": flatten(own) for name, own in nodes.items()}


def load_node_parameters(files: Sequence[Path], request: Request) -> NodeParameters:
    """Later files win, but none can point the bridge at anything but this simulation."""
    if load(ScenarioParameters, "scenario", *files).true_state:
        raise InputError("scenario.true_state works only in lock step: use fg-control fly")
    instance = request.instance
    wiring = {
        "mavlink.address": f"udpin://{LOOPBACK}:{instance.bridge_port}",
        "dds.namespace": f"/{instance.fmu_namespace}",
        "system_id": instance.system_id,
        "publish_clock": False,
        **({"link": request.link} if request.link else {}),
    }
    mpc, simulator = (
        load(MpcParameters, "mpc", *files),
        load(SimulatorParameters, "simulator", *files),
    )
    return NodeParameters(
        estimator=load(EstimatorParameters, "estimator", *files),
        mpc=replace(mpc, obstacles=all_obstacles(mpc.obstacles, simulator)),
        px4_bridge=updated(load(BridgeParameters, "px4_bridge", *files), wiring),
        simulator=simulator,
    )
