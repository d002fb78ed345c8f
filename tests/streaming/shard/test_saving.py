"""A shard reads on while Kafka takes its snapshot."""

import asyncio
from itertools import pairwise

import pytest

from cierre.streaming.log import LogError
from cierre.streaming.shard import commits
from cierre.streaming.shard.barrier import HALTED
from cierre.streaming.shard.journal import decode_entry
from tests.rigs import feed
from tests.rigs.simulated import brokers
from tests.rigs.simulated.scene import play
from tests.rigs.simulated.simulator import PREFIX, NoRedis

SP = "AXL SP25"


@pytest.mark.parametrize("fate", ["runs on", "is stopped", "is killed", "is replaced", "halts"])
def test_trades_that_come_while_a_snapshot_is_on_its_way_count_once(fate, monkeypatch, tmp_path):
    let_through, shown = asyncio.Event(), []

    async def produce(self, node, request):
        if any(name.endswith("snapshots") and b"first" in rows[0][1] for name, rows in request.topics):
            await let_through.wait()
        return await brokers.Brokers._produce(self, node, request)

    async def offer(self, engine, entry, behind=False):
        shown.append(entry.sequence)
        return 60

    monkeypatch.setitem(brokers._HANDLERS, 0, produce)
    monkeypatch.setattr(NoRedis, "offer", offer)
    monkeypatch.setattr(commits, "SNAPSHOT_RECORDS_MIN", 1)
    monkeypatch.setattr(commits, "SNAPSHOT_BYTES_PER_RECORD", 10**9)

    async def story(scene):
        def journal():
            return [*map(decode_entry, scene.store.committed((f"{PREFIX}.journal", 0)))]

        def read(entries):
            return sum(offset < entries[-1].ends[3] for offset in (0, 2))  # A marker follows each trade.

        scene.start()
        await scene.send(feed.trade("06-03 14:56", SP, "16.00", 1, "first"))
        await asyncio.sleep(1)
        await scene.send(feed.trade("06-03 14:57", SP, "17.00", 3, "second"))
        await asyncio.sleep(1)
        shard, task = scene.shards[0], scene.tasks[0]
        assert len(shard.engine.underlyings["AMX B"].today.series_days[SP].trading.trades) == 2
        assert read(journal()) == 1 and max(shown, default=0) <= journal()[-1].sequence
        if fate == "is stopped":
            shard.stopping.set()
        elif fate == "is killed":
            task.cancel()
        elif fate == "is replaced":
            scene.start()
        elif fate == "halts":
            await scene.store.feed([((f"{PREFIX}.forwarded", 0), b"9 from a later release\n{}")])
        await asyncio.sleep(1)
        let_through.set()
        await asyncio.sleep(1)
        if fate == "halts":
            assert scene.store.group[f"{PREFIX}.forwarded", 0][1] == HALTED
            return
        if fate == "is replaced":
            assert isinstance(task.exception(), LogError)
        elif fate != "runs on":
            assert read(journal()) == (2 if fate == "is stopped" else 1)
            scene.start()
        await scene.send(feed.clock("06-03 15:01"))
        await asyncio.sleep(5)
        assert scene.outputs.history(SP, "06-03") == [("16.75", "trades", "preliminary", 0)]
        assert all(earlier.ends == later.starts for earlier, later in pairwise(journal()))
        await scene.assert_record_replays(tmp_path)

    play(story, "06-04 10:00", wall_clock=False)
