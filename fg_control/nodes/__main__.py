"""`python -m fg_control.nodes NODE [--ros-args ...]`, for where there is no `ros2 run`."""

import sys

from fg_control.nodes.process import start

_NODES = ("estimator", "mpc", "px4_bridge", "simulator")

if len(sys.argv) < 2 or sys.argv[1] not in _NODES:
    sys.exit(f"usage: python -m fg_control.nodes {{{','.join(_NODES)}}} [--ros-args ...]")
sys.exit(start(sys.argv.pop(1)))
