"""The command line and the environment of each process of a simulation."""

import re
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fg_control.simulation.gazebo import supervisor
from fg_control.simulation.gazebo.arguments import Instance, Request
from fg_control.simulation.gazebo.installation import Px4Folder
from fg_control.simulation.gazebo.ports import LOOPBACK
from fg_control.simulation.gazebo.world import ROS_ODOMETRY_TOPIC, odometry_topic

# An own PX4_PARAM_<NAME> in the environment wins.
_PX4_PARAMETERS = {
    # Arm without a ground station and without sticks.
    "NAV_DLL_ACT": "0",
    "COM_RC_IN_MODE": "4",
    # Stamps in simulated time.
    "UXRCE_DDS_SYNCT": "0",
    # The airframe's 0.60 is too little, so the vehicle would drop when PX4 takes over.
    "MPC_THR_HOVER": "0.73",
    # Gazebo's GNSS has no delay. PX4 assumes 110 ms, under one name or the other.
    "EKF2_GPS_DELAY": "0",
    "SENS_GPS0_DELAY": "0",
    # Before 1.16, EKF2 would by default fuse Gazebo's true pose as external vision.
    "EKF2_EV_CTRL": "0",
}
# Gazebo takes a C int, and 0 for no seed.
_SEEDS = 2**31 - 1
_STARTUP_NAME = "startup.sh"
# Some releases let the airframe's default win over the environment, so one is set again.
_STARTUP = """PATH="$PATH:."
. etc/init.d-posix/rcS
param set NAV_DLL_ACT "$PX4_PARAM_NAV_DLL_ACT"
"""


@dataclass(frozen=True)
class Program:
    """A process that is no ROS node. The end of an essential one ends them all."""

    name: str
    command: list[str]
    environment: dict[str, str]
    is_essential: bool = True

    def supervised_command(self) -> list[str]:
        # Isolated, since the supervisor's folder is no place to import from.
        return [sys.executable, "-I", supervisor.__file__, *self.command]


@dataclass(frozen=True)
class RosNode:
    """`environment` is added to the launch's own."""

    package: str
    executable: str
    arguments: list[str] = field(default_factory=list)
    parameter_files: list[Path] = field(default_factory=list)
    remappings: list[tuple[str, str]] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    is_essential: bool = True


def transport_variables(instance: Instance, inherited: Mapping[str, str]) -> dict[str, str]:
    """What every process that talks to this Gazebo must share."""
    return {"GZ_PARTITION": instance.partition, "GZ_IP": inherited.get("GZ_IP", LOOPBACK)}


def gazebo_programs(
    world_file: Path, resources: Path, request: Request, inherited: Mapping[str, str]
) -> list[Program]:
    """Apart, so that the simulation outlives its window. `resources` may hold a world's models."""
    environment, px4 = dict(inherited), Px4Folder(request.px4_dir)
    command = shutil.which("gz", path=inherited.get("PATH", ""))
    for variable, folders in (
        # Gazebo embeds Python, and aborts if the first one on the PATH is a foreign venv's.
        ("PATH", [Path(command).absolute().parent] if command else []),
        ("GZ_SIM_RESOURCE_PATH", [px4.models, resources]),
        ("GZ_SIM_SYSTEM_PLUGIN_PATH", [px4.plugins]),
    ):
        environment[variable] = ":".join(
            filter(None, [*map(str, folders), inherited.get(variable)])
        )
    seed = [] if request.seed is None else ["--seed", str(1 + request.seed % _SEEDS)]
    options = ["-s", "-r", "-v", "1", *seed]
    server = Program("gazebo", ["gz", "sim", *options, str(world_file)], environment)
    window = Program("gazebo_gui", ["gz", "sim", "-g"], environment, is_essential=False)
    return [server, window] if request.gui else [server]


def px4_program(
    px4: Px4Folder, folder: Path, world_name: str, instance: Instance, inherited: Mapping[str, str]
) -> Program:
    """PX4 attaches to the vehicle in the world. It keeps its parameters and logs in `folder`."""
    environment = {
        **{f"PX4_PARAM_{name}": value for name, value in _PX4_PARAMETERS.items()},
        **{name: value for name, value in inherited.items() if name != "PX4_SIM_SPEED_FACTOR"},
        "PX4_SYS_AUTOSTART": "4001",
        "PX4_SIMULATOR": "gz",
        "PX4_SIM_MODEL": "gz_x500",
        "PX4_GZ_STANDALONE": "1",
        "PX4_GZ_WORLD": world_name,
        "PX4_GZ_MODEL_NAME": instance.model,
        "PX4_GZ_MODELS": str(px4.models),
        "PX4_UXRCE_DDS_NS": instance.fmu_namespace,
        "PX4_UXRCE_DDS_PORT": str(instance.agent_port),
    }
    options = ["-d", "-i", str(instance.number), "-w", str(folder), "-s", _STARTUP_NAME]
    return Program("px4", [str(px4.program("px4")), *options, str(px4.build / "etc")], environment)


def px4_scripts(px4: Program) -> dict[str, str]:
    """The name and text of each file that `px4_program` needs in its folder.

    Before 1.16, PX4 reads no PX4_PARAM_<NAME>, but runs the first px4-rc.params on the PATH.
    """
    matches = (re.fullmatch(r"PX4_PARAM_(\w+)", name, re.ASCII) for name in px4.environment)
    lines = [f'param set {match[1]} "${match[0]}"\n' for match in matches if match]
    return {_STARTUP_NAME: _STARTUP, "px4-rc.params": "".join(lines)}


def agent_program(executable: str, instance: Instance, inherited: Mapping[str, str]) -> Program:
    return Program("agent", [executable, "udp4", "-p", str(instance.agent_port)], dict(inherited))


def private_topics(instance: Instance) -> list[tuple[str, str]]:
    """Remappings of the global topics, on which two simulations would contradict each other."""
    topics = ("/clock", "/tf", "/tf_static") if instance.namespace else ()
    return [(topic, instance.namespace + topic) for topic in topics]


def gazebo_bridge(instance: Instance, inherited: Mapping[str, str]) -> RosNode:
    """Gazebo's clock and the vehicle's pose, one way into ROS."""
    odometry = odometry_topic(instance.model)
    return RosNode(
        "ros_gz_bridge",
        "parameter_bridge",
        arguments=[
            "/clock@rosgraph_msgs/msg/Clock[gz.msgs.Clock",
            f"{odometry}@nav_msgs/msg/Odometry[gz.msgs.Odometry",
        ],
        remappings=[(odometry, ROS_ODOMETRY_TOPIC), *private_topics(instance)],
        environment=transport_variables(instance, inherited),
    )
