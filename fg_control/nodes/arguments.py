"""Starts ROS from a command line, keeping the parameter files for our own reader.

ROS's reader refuses `[0, 0, 1.5]`, tabs and UTF-16, and cannot name the line of a bad value.
"""

import os
import re
import tempfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from fg_control.errors import InputError
from fg_control.parameters.catalog import is_ros_parameter
from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.sources import find_parameter_file
from fg_control.parameters.syntax import parse

_NUMBER_LIST = re.compile(r"(?P<name>.+?):=(?P<list>\[[-+.,\deE\s]*\])")


def initialize_ros(arguments: Sequence[str]) -> list[Path]:
    """Initialize the default context, and return the parameter files in their order."""
    # Over shared memory, Fast DDS can block every `publish` for a second while it checks the port
    # of some other process that was killed. Our messages are too small to gain from it.
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
    passed_on, files = list(arguments), []
    with tempfile.TemporaryDirectory() as folder:
        for index, (flag, value) in enumerate(pairwise(arguments), 1):
            if flag == "--params-file":
                files.append(find_parameter_file(value))
                passed_on[index] = str(Path(folder, f"{index}.yaml"))
                write_parameter_file(passed_on[index], _ros_own_values(files[-1]))
            elif flag in ("-p", "--param") and (match := _NUMBER_LIST.fullmatch(value)):
                passed_on[index] = f"{match['name']}:='{match['list']}'"
        try:
            rclpy.init(args=passed_on, signal_handler_options=SignalHandlerOptions.NO)
            stray = remove_ros_args(passed_on)[1:]
        except RuntimeError as error:
            cause = " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())
            raise InputError(f"ROS cannot start: {cause}") from None
    if stray:
        raise InputError(
            f"unexpected argument {stray[0]}; give --ros-args -p NAME:=VALUE or "
            "--ros-args --params-file FILE"
        )
    return files


def _ros_own_values(path: Path) -> dict[str, dict[str, Any]]:
    sections: dict[str, dict[str, Any]] = {}
    for entry in parse(path):
        if is_ros_parameter(entry.name):
            sections.setdefault(entry.section, {})[entry.name] = entry.value
    return sections
