"""Where a MAVLink autopilot is found."""

import ipaddress
from dataclasses import dataclass

from fg_control.errors import InputError

_EXAMPLES = "udpin://127.0.0.1:14540, udpout://127.0.0.1:14580 or serial:///dev/ttyUSB0:921600"
_HIGHEST_NUMBER = {"udpin": 65535, "udpout": 65535, "serial": 20_000_000}


@dataclass(frozen=True)
class Address:
    """A host and its port, or a device and its baud rate."""

    scheme: str
    place: str
    number: int

    def __str__(self) -> str:
        return f"{self.scheme}://{self.place}:{self.number}"

    @property
    def is_loopback(self) -> bool:
        """Judged from the text alone, so that no name is ever looked up."""
        if self.scheme == "serial":
            return False
        try:
            return ipaddress.IPv4Address(self.place).is_loopback
        except ValueError:
            return False


def parse_address(text: str) -> Address:
    """Read the `mavlink.address` parameter."""
    scheme, _, rest = text.partition("://")
    place, _, number = rest.rpartition(":")
    is_number = number.isascii() and number.isdigit() and len(number) < 10
    if not (place and is_number and 0 < int(number) <= _HIGHEST_NUMBER.get(scheme, 0)):
        raise InputError(f"mavlink.address is {text!r}; it must look like {_EXAMPLES}")
    return Address(scheme, "127.0.0.1" if place == "localhost" else place, int(number))
