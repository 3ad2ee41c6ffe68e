"""What the launch files share. Only they may import this, since it needs `launch`."""

import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event_handlers import OnShutdown
from launch.events.process import ProcessExited
from launch.logging import get_logger
from launch_ros.actions import Node

from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.sources import find_parameter_file
from fg_control.parameters.spelling import slips
from launch import Action, LaunchContext, LaunchDescription


def described(
    arguments: Sequence[DeclareLaunchArgument], actions: Callable[[LaunchContext], list[Action]]
) -> LaunchDescription:
    """`launch` takes any argument in silence. A slip only warns: it may be an outer launch's."""

    def start(context: LaunchContext) -> list[Action]:
        known = [argument.name for argument in arguments]
        # That one is launch_ros's own, for a namespace that an outer launch has pushed.
        given = [name for name in context.launch_configurations if name != "ros_namespace"]
        for name, meant in slips(given, known).items():
            get_logger("fg_control").warning(f"{name}:= is ignored. Did you mean {meant}:=?")
        return actions(context)

    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def config_folder() -> Path:
    return Path(get_package_share_directory("fg_control"), "config")


def switch(name: str, default: str, description: str) -> DeclareLaunchArgument:
    """An argument that is true or false."""
    choices = ["true", "false", "True", "False"]
    return DeclareLaunchArgument(
        name, default_value=default, choices=choices, description=description
    )


def own_parameter_files(context: LaunchContext) -> list[Path]:
    """What `params` names."""
    text = context.launch_configurations["params"]
    return [find_parameter_file(text)] if text else []


def our_nodes(
    values: Mapping[str, Mapping[str, Any]], namespace: str, **options: Any
) -> list[Action]:
    """A node for each name, with its values in a file that lasts as long as the launch."""
    folder = Path(tempfile.mkdtemp(prefix="fg_control_"))
    path = folder / "parameters.yaml"
    write_parameter_file(
        path, {f"/**/{name}": own for name, own in values.items()}, is_reviewed=True
    )
    clean_up = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))
    options |= {"namespace": namespace or None, "parameters": [str(path)], "output": "screen"}
    nodes = [Node(package="fg_control", executable=name, name=name, **options) for name in values]
    return [RegisterEventHandler(clean_up), *nodes]


def end_launch(event: ProcessExited, context: LaunchContext) -> list[Action]:
    """No node is of use without the others. An exception is what gives the launch exit code 1."""
    if event.returncode != 0 and not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} has ended with exit code {event.returncode}")
    return [] if context.is_shutdown else [Shutdown(reason=f"{event.process_name} has ended")]
