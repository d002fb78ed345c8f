"""The board says when a share's window in Redis is out of date."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import msgspec
import pytest
import redis
from playwright.sync_api import expect

from cierre import load_config
from cierre.board.deployment_reader import DeploymentReader
from cierre.board.freshness import IN_DOUBT, MISSED_ENTRIES_MAX, OLD, Freshness
from cierre.dev_servers.redis_server import RedisServer
from cierre.streaming.kafka.topics import check_topics
from cierre.streaming.log import JOURNAL, SHARD_INPUTS, OutgoingRecord, Partition
from cierre.streaming.shard.journal import JOURNAL_VERSION, JournalEntry, Step
from cierre.streaming.shard.loop import WorkerContext
from tests.board.conftest import create_topics
from tests.rigs import feed
from tests.rigs.planted import hurried_worker


def trade(quantity):
    return feed.trade("06-03 10:00", "AXL SP25", "16.00", quantity)


def test_a_worker_that_writes_no_window_says_that_a_full_redis_has_an_old_one(deployment, page, tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        deployment.redis_url = server.url
        create_topics(deployment, 1).worker().ready()
        idle = hurried_worker(deployment, "cierre.board.freshness", BEHIND_SECONDS=2).ready()
        deployment.publish([trade(7)], "--no-end-day")
        page.goto(f"{idle.url}/#underlying=AMX+B")
        windows, notice = page.locator("#windows"), page.locator("#windows-problem")
        expect(windows).to_contain_text("volume 7")
        expect(notice).to_be_hidden()

        client = redis.Redis.from_url(server.url)
        client.set("ballast", bytes(8_000_000))
        client.config_set("maxmemory", 4_000_000)
        with pytest.raises(redis.OutOfMemoryError):
            client.set("more", 1)
        deployment.publish([trade(2)], "--no-end-day")
        expect(notice).to_contain_text("Out of date", timeout=60_000)
        expect(windows).to_contain_text("volume 7")
        page.screenshot(path=tmp_path / "old.png")
        assert (idle.metric("cierre_shard_running"), idle.metric("cierre_redis_up")) == (0, 1)
        assert json.loads(idle.get("/api/board?underlying=AMX%20B")[1])["windows_problem"] == notice.inner_text()

        client.delete("ballast")
        expect(windows).to_contain_text("volume 9")
        expect(notice).to_be_hidden()
        idle.kill()
        expect(notice).to_contain_text("may be out of date")


def test_which_journals_make_a_window_old(new_deployment):
    """No worker runs here, so a window that is not old is in doubt."""
    starts = [0] * len(SHARD_INPUTS)
    step, empty, hour = [Step(starts)], [], 3600
    # The entries that Redis lacks: each one's age in seconds, and its steps.
    cases = {
        "nothing": ([], IN_DOUBT),
        "a busy feed after a quiet hour": ([(0, step)] * 100, IN_DOUBT),
        "empty entries": ([(hour, empty), (0, empty)], IN_DOUBT),
        "a step": ([(hour, step)], OLD),
        "a step under empty entries": ([(hour, step), *[(0, empty)] * 100], OLD),
        "a step under a busy feed": ([(hour, step), *[(0, step)] * 100], OLD),
        "more empty entries than are read": ([(hour, empty)] * (MISSED_ENTRIES_MAX + 1), OLD),
    }

    async def verdict(lacking, lineage="ours"):
        settings = new_deployment.settings
        counts, context = await check_topics(settings), WorkerContext(load_config())
        reader = DeploymentReader(SimpleNamespace(kafka=settings, counts=counts, cluster=None, context=context))
        await reader.log.take_over("0")
        entries = [
            JournalEntry(JOURNAL_VERSION, "ours", sequence, 1, time.time() - age, "", starts, steps)
            for sequence, (age, steps) in enumerate([(hour, step), *lacking])
        ]
        journal = Partition(JOURNAL, 0)
        await reader.log.commit([OutgoingRecord(journal, None, msgspec.json.encode(each)) for each in entries], {})
        await reader.log.confirm(10)
        await reader.refresh()
        try:
            return await Freshness(reader).problem("AMX B", json.dumps({"lineage": lineage, "sequence": 0}).encode())
        finally:
            await reader.close()

    def run(*arguments):
        with ThreadPoolExecutor() as pool:  # Playwright keeps an event loop running in this thread.
            return pool.submit(asyncio.run, verdict(*arguments)).result()

    for name, (lacking, expected) in cases.items():
        assert run(lacking) == expected, name
    assert run([], "an earlier deployment's") == OLD
