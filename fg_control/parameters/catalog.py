"""Which nodes this package has, and which parameters are whose."""

import functools
import importlib

from fg_control.parameters.values import UnknownParameterError, accepts

# The section of a file that is for `fly` itself.
SCENARIO = "scenario"

# Imported on demand, because each of these modules imports this package.
_DATACLASSES = {
    "estimator": ("fg_control.estimation.parameters", "EstimatorParameters"),
    "mpc": ("fg_control.control.parameters", "MpcParameters"),
    "simulator": ("fg_control.simulation.plants.parameters", "SimulatorParameters"),
    "px4_bridge": ("fg_control.px4.parameters", "BridgeParameters"),
}
_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")


@functools.cache
def node_parameters() -> dict[str, type]:
    """The parameter dataclass of each node."""
    return {
        node: getattr(importlib.import_module(module), name)
        for node, (module, name) in _DATACLASSES.items()
    }


def is_ros_parameter(name: str) -> bool:
    """Whether ROS itself gives every node this parameter."""
    return name.partition(".")[0] in _ROS_PARAMETERS


def owners(name: str) -> list[str]:
    """The nodes that have a parameter of this name."""
    return [node for node, kind in node_parameters().items() if accepts(kind, name)]


def with_owner(error: UnknownParameterError) -> str:
    """The error's message, or a better one where the key is another node's."""
    if nodes := owners(error.name):
        return f"{error.name}: no such parameter in this node; it belongs to {' and '.join(nodes)}"
    return str(error)
