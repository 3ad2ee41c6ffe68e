"""Bytes to and from a MAVLink autopilot, over UDP or a serial port. Nothing here blocks."""

import select
import socket
import time
from typing import Any

from fg_control.core.optional import require
from fg_control.errors import InputError
from fg_control.px4.address import Address

_MOST_DATAGRAMS_PER_READ = 500
_REOPEN_PERIOD_S = 1.0

# The bytes, and who sent them.
Packet = tuple[bytes, object]


class UdpTransport:
    """Sends to one peer only: the configured one, or the one that `answer_to` names."""

    def __init__(self, address: Address) -> None:
        self.error: str | None = None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._peer: Any = None
        try:
            if address.scheme == "udpin":
                self._socket.bind((address.place, address.number))
            else:
                self._socket.connect((address.place, address.number))
                self._peer = self._socket.getpeername()
        except (OSError, UnicodeError) as error:
            self._socket.close()
            raise InputError(
                f"Cannot open {address}: {error}. Is MAVROS, MAVSDK or another bridge using the "
                "port, and is the host right (for udpin, an address of this computer)?"
            ) from error
        self._socket.setblocking(False)

    def answer_to(self, sender: object) -> None:
        self._peer = sender

    def read(self) -> list[Packet]:
        packets: list[Packet] = []
        try:
            while len(packets) < _MOST_DATAGRAMS_PER_READ:
                packets.append(self._socket.recvfrom(65535))
        except BlockingIOError:
            pass
        except OSError as error:
            self.error = error.strerror
        if packets:
            self.error = None
        return packets

    def write(self, data: bytes) -> None:
        if self._peer is not None:
            try:
                self._socket.sendto(data, self._peer)
            except OSError as error:
                self.error = error.strerror

    def close(self) -> None:
        self._socket.close()


class SerialTransport:
    """Opens the port again after it has vanished, as USB ports do when PX4 reboots."""

    def __init__(self, address: Address) -> None:
        self.error: str | None = None
        self._address = address
        self._serial = require("serial")
        self._port: Any = None
        self._opened_s = 0.0
        self._open()
        if self._port is None:
            raise InputError(
                f"Cannot open {address}: {self.error}. Check the device's name, that you are in "
                "the group dialout, and that no other program has it open"
            )

    def answer_to(self, sender: object) -> None:
        """A serial line has one peer."""

    def read(self) -> list[Packet]:
        if self._port is None and time.monotonic() - self._opened_s > _REOPEN_PERIOD_S:
            self._open()
        if self._port is not None:
            try:
                data = self._port.read(65535)
            except OSError as error:
                self._fail(error)
            else:
                return [(data, None)] if data else []
        return []

    def write(self, data: bytes) -> None:
        # Dropping is right when the line is full: a queued setpoint would arrive stale.
        try:
            if self._port is not None and select.select([], [self._port], [], 0)[1]:
                self._port.write(data)
        except OSError as error:
            self._fail(error)

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
            self._port = None

    def _open(self) -> None:
        self._opened_s = time.monotonic()
        try:
            self._port = self._serial.Serial(
                self._address.place,
                self._address.number,
                timeout=0,
                write_timeout=0,
                exclusive=True,
            )
            self.error = None
        except (OSError, ValueError) as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.error = str(error)
        self.close()


def open_transport(address: Address) -> UdpTransport | SerialTransport:
    """Raises `InputError` if the address cannot be opened."""
    return SerialTransport(address) if address.scheme == "serial" else UdpTransport(address)
