"""The proof that an autopilot is a simulation on this computer, before anything arms it."""

import time

from fg_control.errors import InputError
from fg_control.px4.address import parse_address
from fg_control.px4.link import AutopilotStatus
from fg_control.px4.mavlink_link import MavlinkLink
from fg_control.px4.parameters import BridgeParameters

_ONLY_SITL = "`fly` arms by itself, so it flies only a PX4 SITL on this computer"
_USE_LAUNCH = "For a real vehicle use robot.launch.py"


def require_local_sitl(parameters: BridgeParameters, patience_s: float = 10.0) -> None:
    """Raise `InputError` unless a disarmed SITL answers. Nothing is sent beyond loopback."""
    if parameters.link != "mavlink":
        raise InputError(f"link is {parameters.link}, but --plant px4 attaches over MAVLink")
    address = parse_address(parameters.mavlink.address)
    if not address.is_loopback:
        raise InputError(f"{address} is not on loopback, and {_ONLY_SITL}. {_USE_LAUNCH}")

    link, status = MavlinkLink(parameters), None
    deadline_s = time.monotonic() + patience_s
    try:
        while link.is_simulation is None and time.monotonic() < deadline_s:
            time.sleep(0.01)
            for report in link.receive(time.monotonic_ns()):
                status = report if isinstance(report, AutopilotStatus) else status
    finally:
        link.close()

    if status is None:
        raise InputError(
            f"{link.explain_silence('status')}. In PX4's folder, start it with: "
            "make px4_sitl sihsim_quadx"
        )
    # A router or a tunnel can bring a real vehicle to a loopback port.
    if not link.is_simulation:
        raise InputError(
            f"the autopilot on {address} does not identify itself as SITL, and {_ONLY_SITL}. "
            f"{_USE_LAUNCH}"
        )
    if status.armed:
        raise InputError(f"the PX4 on {address} is armed already: land it or restart it")
