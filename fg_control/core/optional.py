"""Imports of the packages that only some features need."""

import importlib
from types import ModuleType

from fg_control.errors import InputError

# For modules that `pip install <module>` does not provide.
_REMEDIES = {
    "rclpy": "Source a ROS 2 installation, or on Python 3.10 to 3.13 run: pip install '.[ros-dev]'"
    " in a checkout of fg_control",
    "px4_msgs": "Build the branch of PX4/px4_msgs that matches the firmware in your workspace",
    "tf2_ros": "Install it with: sudo apt install ros-$ROS_DISTRO-tf2-ros-py",
    "serial": "Install it with: pip install pyserial",
}


def require(name: str) -> ModuleType:
    """Import a module such as `rosbags.highlevel`, or raise `InputError` saying how to get it."""
    package = name.partition(".")[0]
    try:
        return importlib.import_module(name)
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == package
        state = "is not installed" if absent else f"cannot be imported ({error})"
        command = "pip install" if absent else "pip install --upgrade"
        remedy = _REMEDIES.get(package, f"Install it with: {command} {package}")
        raise InputError(f"This needs the package {package}, which {state}. {remedy}") from error
