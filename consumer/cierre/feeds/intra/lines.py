"""The sockets that the feed listens on, and the bounded buffer that they fill whatever else is waiting."""

import asyncio
import ipaddress
import socket
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import NamedTuple

from cierre.errors import CierreError

BUFFER_BYTES_MAX = 64 << 20
SOCKET_BYTES = 16 << 20
#: What Python spends on holding a datagram.
_OVERHEAD_BYTES = 120
_READS_PER_TURN = 2000


class Address(NamedTuple):
    host: ipaddress.IPv4Address
    port: int


def _ipv4(text: str, flag: str) -> ipaddress.IPv4Address:
    try:
        return ipaddress.IPv4Address("127.0.0.1" if text == "localhost" else text)
    except ValueError:
        raise CierreError(f"{flag} needs an IPv4 address in figures, not {text!r}.") from None


def host_and_port(text: str, flag: str) -> tuple[str, int]:
    """The two parts of HOST:PORT, neither of which has a default."""
    host, _, port = text.rpartition(":")
    if not (host and port.isascii() and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 65_536):
        raise CierreError(f"{flag} takes HOST:PORT, with both parts, not {text!r}.")
    return host.strip("[]"), int(port)


class Lines:
    def __init__(self, listen: Sequence[str], interface: str | None, events: Counter[str]) -> None:
        pairs = [host_and_port(each, "--listen") for each in listen]
        self._addresses = list(dict.fromkeys(Address(_ipv4(host, "--listen"), port) for host, port in pairs))
        self._interface = _ipv4(interface, "--interface") if interface else None
        if self._interface is None and any(each.host.is_multicast for each in self._addresses):
            raise CierreError("A multicast --listen needs --interface: this machine's address on the BMV's network.")
        self._events = events
        self._bytes = 0
        self.buffer: deque[tuple[float, bytes]] = deque()
        self.heard_at = time.monotonic()

    def _open(self, address: Address, stack: ExitStack) -> socket.socket:
        line = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        try:
            line.setblocking(False)
            line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BYTES)
            if address.host.is_multicast:  # Other programs here may take the same group.
                line.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            line.bind((str(address.host), address.port))
            if address.host.is_multicast and self._interface:
                membership = address.host.packed + self._interface.packed
                line.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        except OSError as error:
            raise CierreError(
                f"Cannot listen on {address.host}:{address.port}: {error.strerror}. Check --listen and --interface."
            ) from None
        return line

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        with ExitStack() as stack:
            for address in self._addresses:
                line = self._open(address, stack)
                loop.add_reader(line.fileno(), self._read, line)
                stack.callback(loop.remove_reader, line.fileno())
            yield

    def _read(self, line: socket.socket) -> None:
        self.heard_at = time.monotonic()
        with suppress(BlockingIOError):
            for _ in range(_READS_PER_TURN):
                self.put(line.recv(65_535))

    def put(self, datagram: bytes) -> None:
        """Buffers a datagram. A full buffer drops the newest, because the replay service keeps those longest."""
        if self._bytes >= BUFFER_BYTES_MAX:
            self._events["buffer_overflows"] += 1
            return
        self._bytes += len(datagram) + _OVERHEAD_BYTES
        self.buffer.append((self.heard_at, datagram))

    def take(self) -> tuple[float, bytes]:
        """The oldest datagram, and when it came."""
        came_at, datagram = self.buffer.popleft()
        self._bytes -= len(datagram) + _OVERHEAD_BYTES
        return came_at, datagram
