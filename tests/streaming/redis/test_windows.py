"""When a shard's hashes are built and written, on real Redis."""

import asyncio
import json
import math
from contextlib import suppress

import pytest

from cierre import load_config
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from cierre.streaming.redis import replacing
from cierre.streaming.redis.windows import RedisHealth, RedisWindows, connect
from cierre.streaming.shard.journal import JournalEntry
from tests.rigs import feed


def traded():
    engine, trade = Engine.new(load_config().rules, b""), feed.trade("06-03 10:00", "AXL SP25", "16.00", 7)
    engine.apply(Batch.decode([feed.line(trade)], "", [0], math.inf))
    return engine


def entry(sequence):
    return JournalEntry(1, "a", sequence, 1, 0.0, "", [0] * 8)


@pytest.mark.parametrize(
    ("backlogs", "rests"),
    [([False], False), ([True, True, False], False), ([False, False], True)],
    ids=["a restart", "the end of a backlog", "every time"],
)
async def test_slow_builds_pause_a_shard_that_has_caught_up_only_if_they_go_on(redis_server, backlogs, rests):
    windows, engine = RedisWindows(client := connect(redis_server.url), "slow", RedisHealth()), traded()
    windows._build = lambda *_: ({}, {}, {}, 5.0)
    for sequence, behind in enumerate(backlogs):
        windows._built_at = -math.inf
        assert await windows.offer(engine, entry(sequence), behind) == math.inf
    assert 100 < await windows.offer(engine, entry(9), behind=True) < math.inf
    assert (await windows.offer(engine, entry(9)) < math.inf) == rests
    windows.close()
    await client.aclose()


async def test_a_shards_last_write_may_overlap_one_that_is_under_way(redis_server, monkeypatch):
    monkeypatch.setattr(replacing, "PIECE_BYTES", 100)
    windows = RedisWindows(client := connect(redis_server.url), "last", health := RedisHealth())
    failures = []
    health.report = lambda error, writer: failures.append(error)
    await windows.offer(traded(), entry(1))
    await asyncio.gather(*(windows.write() for _ in range(5)))
    assert json.loads(await client.hget("last:v1:windows:{AMX B}", "AXL SP25"))["volume"] == 7
    assert not any(failures) and not await client.keys("last:draft:*")
    windows.close()
    await client.aclose()


async def test_a_writer_ends_when_it_is_closed_though_the_client_loses_the_cancellation(redis_server):
    """redis-py sends under `wait_for`, which in Python 3.11 drops a cancellation that comes as the sending ends."""
    sending, client, before = asyncio.Event(), connect(redis_server.url), asyncio.all_tasks()

    async def deaf(command, *_, **__):
        sending.set()
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(0.1)
        return None if command == "HGET" else 1

    client.execute_command, windows = deaf, RedisWindows(client, "deaf", RedisHealth())
    await windows.offer(traded(), entry(1))
    await sending.wait()
    writers = asyncio.all_tasks() - before
    windows.close()
    assert len(writers) == 3 and not (await asyncio.wait(writers, timeout=3))[1]
    await client.aclose()
