"""Estimator, mpc and the built-in simulator."""

import shutil
import tempfile
from pathlib import Path

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from fg_control.errors import InputError
from fg_control.flight.ros_flight import NODES, with_bounded_lag
from fg_control.nodes.launching import end_launch
from fg_control.scenarios.loader import load_scenario
from fg_control.scenarios.shipped import shipped_scenarios
from launch import Action, LaunchContext, LaunchDescription

SWITCH = ["true", "false", "True", "False"]


def generate_launch_description() -> LaunchDescription:
    argument = DeclareLaunchArgument
    return LaunchDescription(
        [
            argument(
                "scenario",
                default_value="figure_eight",
                description=f"A YAML file, or one of: {', '.join(shipped_scenarios())}",
            ),
            argument("params", default_value="", description="Parameter YAML over the scenario"),
            argument("namespace", default_value="", description="Namespace of nodes and topics"),
            argument("seed", default_value="", description="Seed of the simulator's noise"),
            argument("rviz", default_value="false", choices=SWITCH, description="Start RViz"),
            argument(
                "use_sim_time",
                default_value="true",
                choices=SWITCH,
                description="Run on the simulator's /clock, which waits for slow nodes",
            ),
            OpaqueFunction(function=actions),
        ]
    )


def actions(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    if given["seed"] and not given["seed"].isdecimal():
        raise InputError(f"seed must be a whole number from 0 up, not {given['seed']!r}")
    # Read here, so that a mistake is named once and before anything starts.
    scenario = load_scenario(
        given["scenario"],
        [Path(given["params"]).expanduser()] if given["params"] else [],
        seed=int(given["seed"]) if given["seed"] else None,
    )
    if scenario.settings.true_state:
        raise InputError("scenario.true_state works only in lock step: use fg-control fly")
    wants_rviz = given["rviz"].lower() == "true"
    if wants_rviz and "rviz2" not in get_packages_with_prefixes():
        raise InputError("rviz:=true needs RViz: sudo apt install ros-$ROS_DISTRO-rviz2")
    folder = Path(tempfile.mkdtemp(prefix="fg_control_"))
    with_bounded_lag(scenario).write_parameters(folder / "parameters.yaml")

    clock = {"use_sim_time": given["use_sim_time"].lower() == "true"}
    common = {"namespace": given["namespace"] or None, "output": "screen"}
    clean_up = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))
    nodes = [
        Node(
            package="fg_control",
            executable=name,
            name=name,
            parameters=[str(folder / "parameters.yaml"), clock],
            on_exit=end_launch,
            **common,
        )
        for name in NODES
    ]
    if wants_rviz:
        layout = Path(get_package_share_directory("fg_control"), "config", "fg_control.rviz")
        arguments = ["-d", str(layout), "-f", scenario.estimator.frames.world]
        rviz = Node(
            package="rviz2", executable="rviz2", arguments=arguments, parameters=[clock], **common
        )
        nodes.append(rviz)
    return [RegisterEventHandler(clean_up), *nodes]
