"""The parameters with which robot.launch.py starts its nodes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fg_control.errors import InputError
from fg_control.parameters.catalog import node_parameters
from fg_control.parameters.files import load
from fg_control.parameters.sources import layers_of
from fg_control.parameters.values import flatten

NODES = ("estimator", "mpc", "px4_bridge")


def robot_parameters(
    files: Sequence[Path], arguments: Mapping[str, str]
) -> dict[str, dict[str, Any]]:
    """Each node's checked values, from the files and the launch arguments that are not empty."""
    given = {name: text for name, text in arguments.items() if text}
    prefix = f"/{given.get('namespace', '').strip('/')}".rstrip("/")
    system_id = given.get("system_id")
    if system_id is not None and not system_id.isdecimal():
        raise InputError(f"system_id must be a whole number, not {system_id!r}")
    changes = {
        "link": given.get("link"),
        "mavlink.address": given.get("address"),
        "system_id": system_id and int(system_id),
    }
    last = layers_of(
        {name: value for name, value in changes.items() if value is not None}, "px4_bridge"
    )
    nodes: dict[str, Any] = {
        name: load(node_parameters()[name], f"{prefix}/{name}", *files, *last) for name in NODES
    }
    bridge = nodes["px4_bridge"]

    values = {name: flatten(parameters) for name, parameters in nodes.items()}
    uses_sim_time = given.get("use_sim_time", "").lower() == "true"
    for name in NODES:
        # A bridge that publishes the clock has no need to listen to it.
        follows = name != "px4_bridge" if bridge.publish_clock else uses_sim_time
        values[name]["use_sim_time"] = follows
    return values
