"""Estimator, mpc and px4_bridge. Nothing arms until the service px4_bridge/start is called."""

import shutil
import tempfile
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from fg_control.parameters.files import write_parameter_file
from fg_control.px4.robot import robot_parameters
from launch import Action, LaunchContext, LaunchDescription

ARGUMENTS = {
    "params": "Parameter YAML that lies over config/robot.yaml",
    "namespace": "Namespace of nodes and topics, PX4's fmu/ topics included",
    "link": "mavlink or dds",
    "address": "For MAVLink: udpin://HOST:PORT, udpout://HOST:PORT or serial://DEVICE:BAUD",
    "system_id": "PX4's MAV_SYS_ID, where several share a link",
}


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=description)
                for name, description in ARGUMENTS.items()
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="false",
                choices=["true", "false", "True", "False"],
                description="Run on a simulator's /clock",
            ),
            OpaqueFunction(function=actions),
        ]
    )


def actions(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    files = [Path(get_package_share_directory("fg_control"), "config", "robot.yaml")]
    files += [Path(given["params"]).expanduser()] if given["params"] else []
    # Read here, so that a mistake is named once and before anything starts.
    values = robot_parameters(files, given)
    folder = Path(tempfile.mkdtemp(prefix="fg_control_"))
    path = folder / "parameters.yaml"
    write_parameter_file(path, {f"/**/{name}": own for name, own in values.items()})

    clean_up = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))
    # One node's end does not end the others: PX4 may be holding on the estimator's vision.
    nodes = [
        Node(
            package="fg_control",
            executable=name,
            name=name,
            namespace=given["namespace"] or None,
            parameters=[str(path)],
            output="screen",
        )
        for name in values
    ]
    return [RegisterEventHandler(clean_up), *nodes]
