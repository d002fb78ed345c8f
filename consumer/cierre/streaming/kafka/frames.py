"""A connection that receives each reply straight into a buffer of its own.

aiokafka opens it and signs in. Its own reading would copy every byte of a fetch five times.
"""

import asyncio
from io import BytesIO
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.fetch import FetchRequest

_LENGTH_BYTES = 4
#: No text of the protocol is longer than this, so whatever is longer holds records.
_TEXT_BYTES_MAX = 2**15


class _Fetch:
    """A reply to decode as from a BytesIO, except that its records are not copied."""

    def __init__(self, frame: bytearray) -> None:
        self._view = memoryview(frame)
        self._at = 0

    def read(self, size: int) -> bytes | memoryview:
        part = self._view[self._at : self._at + size]
        self._at += size
        return part if size > _TEXT_BYTES_MAX else bytes(part)


class Connection(asyncio.BufferedProtocol):
    """A connection takes one request at a time, and is of no more use after one that fails or is cancelled."""

    def __init__(self, opened: Any, transport: Any) -> None:
        self._opened = opened
        self._transport = transport
        self._earlier = transport.get_protocol()
        self._requests = 0
        self._reply = asyncio.Future[bytearray | None]()
        #: A frame's length, or the frame; and how much of it has come.
        self._buffer = bytearray(_LENGTH_BYTES)
        self._is_frame = False
        self._filled = 0
        transport.set_protocol(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return memoryview(self._buffer)[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        if self._filled < len(self._buffer):
            return
        if self._is_frame:
            self._answer(self._buffer)
        size = _LENGTH_BYTES if self._is_frame else int.from_bytes(self._buffer, signed=True)
        if size < _LENGTH_BYTES:
            self.close()
        self._buffer = bytearray(max(size, _LENGTH_BYTES))
        self._is_frame = not self._is_frame
        self._filled = 0

    def connection_lost(self, exc: Exception | None) -> None:
        self._earlier.connection_lost(exc)
        self.close()

    def _answer(self, frame: bytearray | None) -> None:
        if not self._reply.done():
            self._reply.set_result(frame)

    def connected(self) -> bool:
        return bool(self._opened.connected() and not self._transport.is_closing())

    def close(self) -> None:
        self._opened.close()
        self._answer(None)

    async def send(self, request: Any) -> Any:
        if not self.connected():
            raise errors.KafkaConnectionError("the connection is closed")
        form = request.prepare(self._opened._versions)
        self._requests = (self._requests + 1) % 2**31
        header = form.build_request_header(self._requests, self._opened._client_id).encode()
        body = form.encode()
        self._reply = asyncio.Future()
        self._transport.writelines([(len(header) + len(body)).to_bytes(_LENGTH_BYTES) + header, body])
        frame = await self._reply
        self._reply = asyncio.Future()  # An idle connection must not hold its last reply.
        if frame is None:
            raise errors.KafkaConnectionError("the connection was closed")
        data = _Fetch(frame) if form.API_KEY == FetchRequest.API_KEY else BytesIO(frame)
        if form.parse_response_header(data).correlation_id != self._requests:
            raise errors.CorrelationIdError("the reply is to another request")
        return form.RESPONSE_TYPE.decode(data)


async def create_conn(host: str, port: int, **settings: Any) -> Connection:
    opened = AIOKafkaConnection(host, port, **settings)
    if tokens := settings.get("sasl_oauth_token_provider"):
        # aiokafka's own exchange takes a broker's refusal of the token for success.
        opened.authenticator_oauth = lambda: tokens
    _, writer = await opened.connect()
    return Connection(opened, writer.transport)
