"""A node's life as a process: signals, start-up errors, the hand-over and the exit code.

Imports nothing heavy, so that Ctrl-C is handled from the first moment.
"""

import gc
import importlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from fg_control.core.optional import require
from fg_control.errors import InputError

if TYPE_CHECKING:
    from fg_control.nodes.base import BaseNode
    from fg_control.nodes.loop import Loop

# Set by a program that starts nodes, so that they end with it however it ends.
PARENT_VARIABLE = "_FG_CONTROL_PARENT_PID"
# How `fly --ros` passes on --controller and --plant, which are no parameters of the nodes.
CONTROLLER_VARIABLE = "_FG_CONTROL_CONTROLLER"
PLANT_VARIABLE = "_FG_CONTROL_PLANT"
INPUT_ERROR_CODE = 2

_LONGEST_WAIT_S = 0.05
# `ros2 launch` grows impatient after five seconds.
_LONGEST_WIND_DOWN_S = 4.0


class _Interrupted(BaseException):
    """Ends a start-up wherever it stands."""


class _Signals:
    """Stands in for rclpy's handlers, which would shut ROS down before a hand-over."""

    def __init__(self) -> None:
        self.stop_requested = False
        self.starting = True

    def install(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._handle)

    def _handle(self, *_: object) -> None:
        # Under `ros2 launch` one Ctrl-C can arrive twice, and must not cut a hand-over short.
        first, self.stop_requested = not self.stop_requested, True
        if first and self.starting:
            raise _Interrupted


_signals = _Signals()


def start(name: str) -> int:
    """Import the node module of this name and run its `main`."""

    def import_and_run() -> int:
        require("rclpy")
        return int(importlib.import_module(f"fg_control.nodes.{name}").main())

    return _guarded(name, import_and_run)


def run_node(kind: "type[BaseNode[Any]]", **options: Any) -> int:
    """Run a node until a signal ends it, and return the exit code."""
    return _guarded(kind.NAME, lambda: _run(kind, options))


def _guarded(name: str, work: Callable[[], int]) -> int:
    try:
        _signals.install()
        return work()
    except BaseException as error:
        # Native code that is interrupted turns the exception into one of its own.
        if _signals.stop_requested and _signals.starting:
            return 0
        if not isinstance(error, InputError):
            raise
        print(f"{name}: error: {error}", file=sys.stderr)
        return INPUT_ERROR_CODE
    finally:
        # Python's exit restores the default action, and a late signal would spoil the exit code.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def _run(kind: "type[BaseNode[Any]]", options: dict[str, Any]) -> int:
    import rclpy

    from fg_control.nodes.arguments import initialize_ros
    from fg_control.nodes.loop import Loop

    _end_with_parent()
    parameter_files = initialize_ros(sys.argv)
    try:
        node = kind(parameter_files=parameter_files, **options)
        loop = Loop(node)
        _tune_interpreter()
        _signals.starting = False
        node.get_logger().info("started")
        node.publish_diagnostics()
        try:
            while not _signals.stop_requested:
                loop.spin_once(_LONGEST_WAIT_S)
        finally:
            _wind_down(node, loop)
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
    return 0


def _wind_down(node: "BaseNode[Any]", loop: "Loop") -> None:
    deadline_s = time.monotonic() + _LONGEST_WIND_DOWN_S
    while not node.wind_down() and time.monotonic() < deadline_s:
        loop.spin_once(0.01)


def _tune_interpreter() -> None:
    # A full collection of all that start-up made takes tens of milliseconds: several cycles.
    gc.collect()
    gc.freeze()
    # The longest that a background thread can keep the control loop waiting, each time it waits.
    sys.setswitchinterval(0.0005)


def _end_with_parent() -> None:
    parent = os.environ.pop(PARENT_VARIABLE, None)

    def watch() -> None:
        while str(os.getppid()) == parent:
            time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGTERM)

    if parent is not None:
        threading.Thread(target=watch, daemon=True).start()
