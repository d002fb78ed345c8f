"""The client of the exchange's replay service, over TCP."""

import asyncio
import os
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from cierre.errors import CierreError
from cierre.feeds.intra import wire

#: The count is a signed number of two bytes. Less than it allows keeps each answer quick.
REQUEST_MESSAGES_MAX = 10_000
ANSWER_SECONDS = 5
_LOGIN = struct.Struct(">BcB6s10s")
_REQUEST = struct.Struct(">BcBih")
_REPLY = struct.Struct(">xBihc")
_LOGIN_REFUSALS = {b"B": "it does not serve that group", b"C": "the user is logged in elsewhere", b"D": "it is down"}
_REFUSALS = {
    b"B": "it does not serve that group",
    b"D": "it is down",
    b"E": "the user is not logged in",
    b"F": "the user is over its limit",
}
_OUT_OF_RANGE = (b"G", b"J", b"K")


class ReplayFailure(Exception):
    """Its text completes "The replay service ..."."""

    def __init__(self, cause: str, lasting: bool = False) -> None:
        super().__init__(cause)
        #: True if asking again would not help.
        self.lasting = lasting


@dataclass(frozen=True)
class ReplayService:
    host: str
    port: int
    user: str
    password: str = field(repr=False)

    def __post_init__(self) -> None:
        for name, text, letters in (("user", self.user, 6), ("password", self.password, 10)):
            if not 0 < len(text) <= letters or max(text) > "\xff":
                raise CierreError(f"The replay service's {name} has 1 to {letters} characters of Latin-1. Correct it.")

    @asynccontextmanager
    async def login(self, group: int) -> AsyncIterator["Login"]:
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                reader, writer = await asyncio.open_connection(self.host, self.port)
            try:
                user = self.user.ljust(6).encode("latin-1")
                password = self.password.ljust(10).encode("latin-1")
                writer.write(_LOGIN.pack(_LOGIN.size, b"!", group, user, password))
                login = Login(reader, writer, group)
                if (status := (await login.reply(b"&"))[1:2]) != b"A":
                    why = _LOGIN_REFUSALS.get(status, f"status {status.decode('latin-1')!r}; check the password")
                    raise ReplayFailure(f"refused the login: {why}", lasting=status not in (b"C", b"D"))
                yield login
            finally:
                writer.close()
        except TimeoutError:
            raise ReplayFailure(f"did not answer in {ANSWER_SECONDS} s") from None
        except asyncio.IncompleteReadError:
            raise ReplayFailure("closed the connection, as it may for a wrong user or password") from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ReplayFailure(f"at {self.host}:{self.port} cannot be reached: {cause}") from None


class Login:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, group: int) -> None:
        self._reader = reader
        self._writer = writer
        self._group = group

    async def _packet(self) -> wire.Packet:
        """The next packet that is not a heartbeat."""
        async with asyncio.timeout(ANSWER_SECONDS):
            while True:
                length, promised, *place, sent_ms = wire.HEADER.unpack(await self._reader.readexactly(wire.HEADER.size))
                bodies = wire.split(await self._reader.readexactly(max(0, length - wire.HEADER.size)))
                if length < wire.HEADER.size or len(bodies) != promised:
                    raise ReplayFailure("sent a packet that cannot be read")
                if bodies:
                    group, session, sequence = place
                    sent_ms = sent_ms if sent_ms in wire.PLAUSIBLE_MS else wire.PLAUSIBLE_MS.stop + 1
                    return wire.Packet(group, session, sequence, promised, sent_ms, bodies)

    async def reply(self, kind: bytes) -> bytes:
        async with asyncio.timeout(ANSWER_SECONDS):
            while (body := (await self._packet()).bodies[0])[:1] != kind:
                pass
        return body

    async def ask(self, first: int, count: int, into: list[wire.Packet]) -> int:
        """Adds messages to `into`, even if it then fails, and counts them. 0 if the service refuses the range."""
        if first >= 1 << 31:
            return 0
        self._writer.write(_REQUEST.pack(_REQUEST.size, b"#", self._group, first, count))
        if len(reply := await self.reply(b"*")) < _REPLY.size:
            raise ReplayFailure("sent a reply that cannot be read")
        _, _, granted, status = _REPLY.unpack_from(reply)
        if status in _OUT_OF_RANGE or (status == b"F" and count > 1):  # The limit may be on one request.
            return 0
        if status != b"A":
            why = _REFUSALS.get(status, f"status {status.decode('latin-1')!r}")
            raise ReplayFailure(f"refused: {why}", lasting=status not in (b"D", b"E"))
        reached = first
        end = first + min(count, granted)
        while reached < end:
            packet = await self._packet()
            if packet.group != self._group or not packet.sequence <= reached < packet.sequence + packet.promised:
                raise ReplayFailure(f"sent message {packet.sequence} of group {packet.group} for message {reached}")
            into.append(packet)
            reached = packet.sequence + packet.promised
        return reached - first
