"""Estimator, mpc and the built-in simulator."""

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node

from fg_control.errors import InputError
from fg_control.nodes.flight.ros_flight import with_bounded_lag
from fg_control.nodes.launching import (
    config_folder,
    described,
    end_launch,
    our_nodes,
    own_parameter_files,
    switch,
)
from fg_control.simulation.scenarios.loader import load_scenario
from fg_control.simulation.scenarios.shipped import shipped_scenarios
from launch import Action, LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    argument = DeclareLaunchArgument
    return described(
        [
            argument(
                "scenario",
                default_value="figure_eight",
                description=f"A YAML file, or one of: {', '.join(shipped_scenarios())}",
            ),
            argument("params", default_value="", description="Parameter YAML over the scenario"),
            argument("namespace", default_value="", description="Namespace of nodes and topics"),
            argument("seed", default_value="", description="Seed of the simulator's noise"),
            switch("rviz", "false", "Start RViz"),
            switch("use_sim_time", "true", "Run on the simulator's /clock, which waits for nodes"),
        ],
        actions,
    )


def actions(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    if given["seed"] and not given["seed"].isdecimal():
        raise InputError(f"seed must be a whole number from 0 up, not {given['seed']!r}")
    # Read here, so that a mistake is named once and before anything starts.
    seed = int(given["seed"]) if given["seed"] else None
    scenario = load_scenario(given["scenario"], own_parameter_files(context), seed=seed)
    if scenario.settings.true_state:
        raise InputError("scenario.true_state works only in lock step: use fg-control fly")
    clock = {"use_sim_time": given["use_sim_time"].lower() == "true"}
    windows = []
    if given["rviz"].lower() == "true":
        windows.append(rviz(scenario.estimator.frames.world, given["namespace"], clock))
    values = {name: own | clock for name, own in with_bounded_lag(scenario).node_values().items()}
    return [*our_nodes(values, given["namespace"], on_exit=end_launch), *windows]


def rviz(world_frame: str, namespace: str, clock: dict[str, bool]) -> Action:
    if "rviz2" not in get_packages_with_prefixes():
        raise InputError("rviz:=true needs RViz: sudo apt install ros-$ROS_DISTRO-rviz2")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(config_folder() / "fg_control.rviz"), "-f", world_frame],
        parameters=[clock],
        output="screen",
    )
