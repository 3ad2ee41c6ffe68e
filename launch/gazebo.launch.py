"""Gazebo, PX4 SITL with an x500, the link, estimator, mpc and px4_bridge. It flies by itself."""

import os
from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo
from launch.logging import launch_config
from launch_ros.actions import Node

from fg_control.nodes.launching import config_folder, described, end_launch
from fg_control.simulation.gazebo.arguments import ARGUMENTS
from fg_control.simulation.gazebo.plan import plan_launch
from launch import Action, LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return described(arguments, actions)


def actions(context: LaunchContext) -> list[Action]:
    # Beside the launch's log, so that PX4's flight log outlasts the run.
    folder = Path(launch_config.log_dir, "gazebo")
    plan = plan_launch(context.launch_configurations, config_folder(), folder, os.environ)
    programs = [
        ExecuteProcess(
            cmd=program.supervised_command(),
            name=program.name,
            env=program.environment,
            output="screen",
            on_exit=end_launch if program.is_essential else None,
        )
        for program in plan.programs
    ]
    nodes = [
        Node(
            package=node.package,
            executable=node.executable,
            namespace=plan.namespace or None,
            arguments=node.arguments,
            parameters=[*map(str, node.parameter_files), {"use_sim_time": True}],
            remappings=node.remappings,
            additional_env=node.environment,
            output="screen",
            on_exit=end_launch if node.is_essential else None,
        )
        for node in plan.nodes
    ]
    return [
        LogInfo(msg=f"The world, the parameters and PX4's log are in {folder}"),
        *programs,
        *nodes,
    ]
