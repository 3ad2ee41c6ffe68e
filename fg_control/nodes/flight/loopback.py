"""The environment that keeps a ROS process to this computer."""

import importlib.util
from collections.abc import Mapping
from pathlib import Path

from fg_control.core.optional import require

_PROFILE = Path(__file__).with_suffix(".xml")
_OUTWARD = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)


def on_loopback(environment: Mapping[str, str]) -> dict[str, str]:
    """A copy for the middleware that this process uses. Fast DDS reads it once in a process."""
    variables = {name: value for name, value in environment.items() if name not in _OUTWARD}
    variables["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    middleware = require("rclpy").get_rmw_implementation_identifier()
    # Only Humble lacks this module and needs the variable, of which later releases complain.
    if importlib.util.find_spec("rclpy.event_handler") is None:
        variables["ROS_LOCALHOST_ONLY"] = "1"
    elif middleware.startswith("rmw_fastrtps"):
        variables |= _without_shared_memory()
    return variables


def _without_shared_memory() -> dict[str, str]:
    """LOCALHOST would add it. A killed process then stalls the others, and litters /dev/shm."""
    # Fast DDS 3 has renamed both the library and the variable, and warns of the old one.
    name = "FASTDDS" if b"/libfastdds" in Path("/proc/self/maps").read_bytes() else "FASTRTPS"
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        f"{name}_DEFAULT_PROFILES_FILE": str(_PROFILE),
        # A profile in the working directory would replace ours.
        "SKIP_DEFAULT_XML_FILE": "1",
        # Should the profile not load, there is no transport at all, rather than the network.
        "FASTDDS_BUILTIN_TRANSPORTS": "NONE",
    }
