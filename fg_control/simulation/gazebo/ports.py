"""The proof that an instance is free, before a bridge that arms unasked listens on its port."""

import socket
from contextlib import ExitStack, suppress

from fg_control.errors import InputError
from fg_control.simulation.gazebo.arguments import Instance

LOOPBACK = "127.0.0.1"
# An autopilot sends a heartbeat every second.
_LISTENING_S = 1.2
_REMEDY = "End it, or choose another instance:=N"


def require_free_ports(instance: Instance, link: str) -> None:
    """Raise `InputError` if a port is taken, or if an autopilot already sends to the bridge's."""
    with ExitStack() as sockets:
        _bind(sockets, instance.px4_port, "a PX4")
        if link == "dds":
            _bind(sockets, instance.agent_port, "a Micro XRCE-DDS agent")
            return
        listener = _bind(sockets, instance.bridge_port, "a px4_bridge or MAVROS")
        listener.settimeout(_LISTENING_S)
        with suppress(TimeoutError):
            listener.recv(1)
            raise InputError(
                f"something already sends to UDP port {instance.bridge_port}. It may be a router "
                f"with a real vehicle behind it, which this launch would arm. {_REMEDY}"
            )


def _bind(sockets: ExitStack, port: int, suspect: str) -> socket.socket:
    listener = sockets.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    try:
        listener.bind((LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"UDP port {port} cannot be used ({error.strerror}): {suspect} may be running "
            f"already. {_REMEDY}"
        ) from None
    return listener
