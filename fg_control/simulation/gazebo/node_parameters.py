"""The parameters with which the nodes fly in Gazebo."""

from dataclasses import dataclass, replace
from typing import Any

from fg_control.control.parameters import MpcParameters
from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.files import load
from fg_control.parameters.values import flatten, updated
from fg_control.px4.parameters import BridgeParameters
from fg_control.simulation.gazebo.arguments import Instance, Request
from fg_control.simulation.gazebo.obstacles import all_obstacles
from fg_control.simulation.gazebo.ports import LOOPBACK
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.scenarios.scenario import Scenario


@dataclass(frozen=True)
class NodeParameters:
    """`simulator` is no node here: it gives the world its obstacles and the vehicle its start."""

    estimator: EstimatorParameters
    mpc: MpcParameters
    px4_bridge: BridgeParameters
    simulator: SimulatorParameters

    def sections(self) -> dict[str, dict[str, Any]]:
        """The values of the nodes that run, for `write_parameter_file`."""
        nodes = {"estimator": self.estimator, "mpc": self.mpc, "px4_bridge": self.px4_bridge}
        return {f"/**/{name}": flatten(own) for name, own in nodes.items()}

    def wired_to(self, instance: Instance) -> "NodeParameters":
        """A copy whose bridge reaches only this simulation, whatever address it was given."""
        wiring = {
            "mavlink.address": f"udpin://{LOOPBACK}:{instance.bridge_port}",
            "dds.namespace": f"/{instance.fmu_namespace}",
            "system_id": instance.system_id,
            "publish_clock": False,
        }
        return replace(self, px4_bridge=updated(self.px4_bridge, wiring))


def node_parameters(scenario: Scenario, request: Request) -> NodeParameters:
    """Raises `InputError` for what cannot be flown in Gazebo."""
    if scenario.settings.true_state:
        raise InputError("scenario.true_state works only in lock step: use fg-control fly")
    mpc, simulator = scenario.mpc, scenario.simulator
    bridge = load(BridgeParameters, "px4_bridge", *scenario.layers)
    return NodeParameters(
        estimator=scenario.estimator,
        mpc=replace(mpc, obstacles=all_obstacles(mpc.obstacles, simulator)),
        px4_bridge=updated(bridge, {"link": request.link} if request.link else {}),
        simulator=simulator,
    ).wired_to(request.instance)
