"""Replies that come in pieces, wrong, or not at all. Real brokers' replies are in every test that has one."""

import asyncio
import random
from contextlib import asynccontextmanager

import pytest
import uvloop
from aiokafka import errors
from aiokafka.protocol.fetch import FetchRequest_v11, FetchResponse_v11

from cierre.streaming.kafka import wire
from cierre.streaming.kafka.frames import create_conn

FETCH = wire.Versions(FetchRequest_v11(-1, 0, 1, 1, 1, 0, -1, [], [], ""))
#: No error, and one kind of request: Fetch, in versions 0 to 11.
VERSIONS = bytes.fromhex("0000 00000001 0001 0000 000b 00000000")


def framed(number, body):
    return (4 + len(body)).to_bytes(4) + number + body


def fetched(records):
    return FetchResponse_v11(0, 0, 0, [("t", [(0, 0, 1, 1, 0, [], -1, records)])]).encode()


@asynccontextmanager
async def connection_to(*answers):
    """Each answer takes a request's number and gives the pieces to send. The server then hangs up."""

    async def serve(reader, writer):
        for answer in (lambda number: [framed(number, VERSIONS)], *answers):
            request = await reader.readexactly(int.from_bytes(await reader.readexactly(4)))
            for piece in answer(request[4:8]):
                writer.write(piece)
                await asyncio.sleep(0.001)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server, asyncio.timeout(20):
        connection = await create_conn(*server.sockets[0].getsockname())
        yield connection
        connection.close()


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
def test_replies_are_whole_however_they_are_cut(run):
    sent = [random.Random(size).randbytes(size) for size in (0, 100, 2**15, 2**15 + 1, 3_000_000)]

    def in_pieces(records):
        def answer(number):
            reply = framed(number, fetched(records))
            return [reply[:1], reply[1:3], reply[3:6], reply[6:-1], reply[-1:]]

        return answer

    async def main():
        async with connection_to(*map(in_pieces, sent)) as connection:
            replies = [await connection.send(FETCH) for _ in sent]
            assert [reply.topics[0][1][0][-1] for reply in replies] == sent
            while connection.connected():
                await asyncio.sleep(0.01)
            with pytest.raises(errors.KafkaConnectionError):
                await connection.send(FETCH)

    run(main())


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
@pytest.mark.parametrize(
    ("answer", "failure"),
    [
        (lambda number: [], errors.KafkaConnectionError),
        (lambda number: [framed(number, fetched(b"x" * 99_999))[:-1]], errors.KafkaConnectionError),
        (lambda number: [b"\xff" * 20], errors.KafkaConnectionError),
        (lambda number: [bytes(20)], errors.KafkaConnectionError),
        (lambda number: [framed(b"else", fetched(b""))], errors.CorrelationIdError),
        (lambda number: [framed(number, fetched(b"x" * 99_999)[:-1])], ValueError),
    ],
)
def test_a_broken_reply_is_a_failure(run, answer, failure):
    async def main():
        async with connection_to(answer) as connection:
            with pytest.raises(failure):
                await connection.send(FETCH)

    run(main())
