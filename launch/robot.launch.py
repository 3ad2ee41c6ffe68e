"""Estimator, mpc and px4_bridge. Nothing arms until the service px4_bridge/start is called."""

from launch.actions import DeclareLaunchArgument
from launch.events.process import ProcessExited

from fg_control.nodes.launching import (
    config_folder,
    described,
    end_launch,
    our_nodes,
    own_parameter_files,
    switch,
)
from fg_control.nodes.process import INPUT_ERROR_CODE
from fg_control.px4.robot import robot_parameters
from launch import Action, LaunchContext, LaunchDescription

ARGUMENTS = {
    "params": "Parameter YAML, or a shipped one's name, that lies over config/robot.yaml",
    "namespace": "Namespace of nodes and topics, PX4's fmu/ topics included",
    "link": "mavlink or dds",
    "address": "For MAVLink: udpin://HOST:PORT, udpout://HOST:PORT or serial://DEVICE:BAUD",
    "system_id": "PX4's MAV_SYS_ID, where several share a link",
}


def generate_launch_description() -> LaunchDescription:
    return described(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=description)
                for name, description in ARGUMENTS.items()
            ),
            switch("use_sim_time", "false", "Run on a simulator's /clock"),
        ],
        actions,
    )


def actions(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    # Read here, so that a mistake is named once and before anything starts.
    files = [config_folder() / "robot.yaml", *own_parameter_files(context)]
    return our_nodes(robot_parameters(files, given), given["namespace"], on_exit=end_if_refused)


def end_if_refused(event: ProcessExited, context: LaunchContext) -> list[Action]:
    """Only for a bridge that cannot start. Otherwise PX4 may be holding on our vision."""
    is_refused = (
        event.process_name.startswith("px4_bridge") and event.returncode == INPUT_ERROR_CODE
    )
    return end_launch(event, context) if is_refused else []
