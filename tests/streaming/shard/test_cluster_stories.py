"""Single failures of a cluster, on the simulator's brokers, where minutes cost nothing."""

import asyncio
from itertools import product

import pytest

from cierre.errors import CierreError
from cierre.intake.routing import partition_of
from cierre.streaming.kafka import offsets
from cierre.streaming.log import OutgoingRecord, Partition
from cierre.streaming.shard import barrier
from tests.rigs import feed
from tests.rigs.simulated import brokers
from tests.rigs.simulated.brokers import NODES, Brokers, now
from tests.rigs.simulated.scene import play
from tests.rigs.simulated.simulator import PREFIX

SP, TRADES = "AXL SP25", (f"{PREFIX}.trades", 0)


@pytest.mark.parametrize("seconds_before", [15, 0.1])
def test_a_trade_that_only_the_new_leader_has_is_in_the_first_price(seconds_before):
    async def story(scene):
        await scene.send(feed.trade("06-03 14:56", SP, "16.00"))
        scene.start()
        await asyncio.sleep(feed.at("06-03 15:00:05.5").timestamp() - seconds_before - scene.wall())
        scene.brokers.depose(scene.brokers.truth.leaders[TRADES][0])
        await scene.send(feed.trade("06-03 14:59:45", SP, "17.00", 99))
        await scene.until("06-03 15:00:20")
        assert scene.outputs.history(SP, "06-03") == [("16.99", "trades", "preliminary", 0)]

    play(story, "06-03 14:59:30")


def test_it_is_the_followers_who_give_a_deposed_leader_away(monkeypatch):
    monkeypatch.setattr(offsets._Poll, "_settled", lambda self: len(self._offsets) == len(self._leaders))
    monkeypatch.setattr(offsets, "FENCED_LEADER_EPOCH", None)
    with pytest.raises(AssertionError, match=r"16\.00"):
        test_a_trade_that_only_the_new_leader_has_is_in_the_first_price(0.1)


def test_after_an_outage_through_the_close_the_wall_waits_for_what_the_feed_held_back():
    async def story(scene):
        await scene.send(feed.trade("06-03 14:56", SP, "16.00"))
        scene.start()
        await scene.until("06-03 14:59:55")
        scene.brokers.faults = dict.fromkeys((1, 2, 3), "frozen")
        await scene.until("06-03 15:00:15")
        scene.brokers.faults = {}
        await scene.until("06-03 15:00:18")
        await scene.send(feed.trade("06-03 14:59:58", SP, "17.00"))
        await scene.until("06-03 15:00:22")
        assert scene.outputs.history(SP, "06-03") == [("16.50", "trades", "preliminary", 0)]

    play(story, "06-03 14:59:30")


def test_an_input_behind_an_open_transaction_is_named_after_15_seconds_and_until_it_ends():
    async def story(scene):
        await (other := scene.log()).take_over("other")
        end, other._writer._end = other._writer._end, lambda: asyncio.sleep(0)
        await scene.send(feed.trade("06-03 09:59", SP, "16.00"))
        scene.start()
        await other.commit([OutgoingRecord(Partition("trades", 0), None, b"{}")], {})
        await asyncio.sleep(14)
        assert scene.statuses[0].held_by == []
        await asyncio.sleep(10)
        assert scene.statuses[0].held_by == ["a transaction that is still open at offset 2 of simulated.trades[0]"]
        await end()
        await asyncio.sleep(1)
        assert scene.statuses[0].held_by == []

    play(story, "06-03 10:00")


def test_transactions_that_follow_each_other_hold_no_input():
    async def story(scene):
        await (other := scene.log()).take_over("other")
        end, other._writer._end = other._writer._end, lambda: asyncio.sleep(0)
        scene.start()
        for _ in range(4):
            await other.commit([OutgoingRecord(Partition("trades", 0), None, b"{}")], {})
            await asyncio.sleep(13)
            assert scene.statuses[0].held_by == []
            await end()

    play(story, "06-03 10:00")


def test_an_idle_shard_asks_little(monkeypatch):
    asked, answer = [], Brokers.answer
    monkeypatch.setattr(Brokers, "answer", lambda self, *each: (asked.append(now()), answer(self, *each))[1])

    async def story(scene):
        await scene.send(feed.curve("06-03"))
        scene.start()
        await asyncio.sleep(100)
        # Every four seconds, a read and the metadata from each of three brokers.
        assert 0 < sum(time > now() - 60 for time in asked) <= 16 * 6

    play(story, "06-03 10:00")


@pytest.mark.parametrize("other", ["is slow to start", "has halted", "never starts"])
def test_a_shard_leaves_another_behind_only_if_it_has_halted_or_after_minutes(other):
    home = partition_of("AMX B", 2)

    async def story(scene):
        await scene.send(feed.trade("06-03 14:56", SP, "16.00"), partition=home)
        await scene.send(feed.trade("06-03 14:57", SP, "17.00"), partition=1 - home)
        await scene.send(feed.clock("06-03 18:00"))
        if other == "has halted":
            await scene.store.feed([((f"{PREFIX}.forwarded", 1 - home), b"9 from a later release\n{}")])
            scene.start(1 - home)
        scene.start(home)
        await asyncio.sleep(3 if other == "has halted" else barrier.PATIENCE_SECONDS - 10)
        assert bool(scene.outputs.of("settlement_price")) == (other == "has halted")
        if other == "is slow to start":
            scene.start(1 - home)
        await asyncio.sleep(20)
        expected = "16.50" if other == "is slow to start" else "16.00"
        assert [price for price, *_ in scene.outputs.history(SP, "06-03")] == [expected] * 2

    play(story, "06-04 10:00", shards=2, wall_clock=False)


@pytest.mark.parametrize("worker", ["runs on", "is killed", "is stopped"])
@pytest.mark.parametrize("regrown", [0, 9])
def test_an_input_that_a_new_leader_has_cut_short_halts_its_shard(worker, regrown, tmp_path):
    async def story(scene):
        for number in range(5):
            await scene.send(feed.trade("06-03 10:00", SP, "16.00", 1, str(number)))
            await asyncio.sleep(0.1)
        scene.start()
        await asyncio.sleep(1)
        if worker != "runs on":
            await scene.stop(cleanly=worker == "is stopped")
        scene.brokers.faults = dict.fromkeys((1, 2, 3), "frozen")
        await asyncio.sleep(5)
        scene.store.cut(TRADES, 4)
        leader, epoch = scene.brokers.truth.leaders[TRADES]
        scene.brokers.truth.leaders[TRADES] = leader, epoch + 1
        for number in range(regrown):
            await scene.send(feed.trade("06-03 10:01", SP, "16.00", 1, f"new {number}"))
        scene.brokers.faults = {}
        if worker != "runs on":
            scene.start()
        await asyncio.sleep(10)
        assert scene.halts[0].startswith(f"{PREFIX}.trades[0] ") and "cut short or made again" in scene.halts[0]
        with pytest.raises(CierreError, match="cut short or made again"):
            await scene.assert_record_replays(tmp_path)

    play(story, "06-03 10:02")


def test_under_a_quota_a_backlog_shows_as_lag_and_is_not_fetched_many_times_over(monkeypatch):
    served, fetch, shards = [], Brokers._fetch, 12

    async def counted(self, node, request):
        reply = await fetch(self, node, request)
        served.extend(len(row[-1]) for _, rows in reply[-1] for row in rows)
        return reply

    monkeypatch.setitem(brokers._HANDLERS, 1, counted)

    async def story(scene):
        for date, hour, shard in product(("06-03", "06-04"), range(8, 15), range(shards)):
            quotes = [feed.quote(f"{date} {hour:02}:{minute:02}", "ZZ SP25", "1", 1, "2", 1) for minute in range(10)]
            await scene.send(*quotes, partition=shard)
        stored = sum(len(batch.data) for log in scene.store.logs.values() for batch in log)
        scene.brokers.faults, scene.brokers._quota_free_at = (
            dict.fromkeys(NODES, "throttled"),
            dict.fromkeys(NODES, now() + 8),
        )
        for shard in range(shards):
            scene.start(shard)
        await asyncio.sleep(4)
        assert all(status.lag >= 140 for status in scene.statuses.values())
        await asyncio.sleep(120)
        assert len(scene.outputs.rejects) == 140 * shards and not any(status.lag for status in scene.statuses.values())
        print(sum(served) / stored)
        assert sum(served) < 1.6 * stored

    play(story, "06-05 10:00", shards=shards, wall_clock=False)


def test_a_shard_passes_a_barrier_as_soon_as_its_neighbour_has_committed(monkeypatch):
    home, may_commit, asked = partition_of("AMX B", 2), asyncio.Event(), []

    async def produce(self, node, request):
        if any(name.endswith("forwarded") for name, _ in request.topics):
            await may_commit.wait()
        return await Brokers._produce(self, node, request)

    monkeypatch.setitem(brokers._HANDLERS, 0, produce)
    monkeypatch.setitem(brokers._HANDLERS, 9, lambda *each: asked.append(now()) or Brokers._offset_fetch(*each))

    async def story(scene):
        scene.start(0)
        scene.start(1)
        await asyncio.sleep(1)
        await scene.send(feed.trade("06-03 14:57", SP, "17.00"), partition=1 - home)
        await asyncio.sleep(0.1)
        await scene.send(feed.trade("06-03 14:56", SP, "16.00"), feed.clock("06-03 18:00"), partition=home)
        await asyncio.sleep(5.2)
        # Twice a second, for the offsets and for a note of a halt.
        assert (
            not scene.outputs.of("settlement_price", status="final") and sum(time > now() - 5 for time in asked) <= 22
        )
        may_commit.set()
        await asyncio.sleep(0.25)
        assert scene.outputs.history(SP, "06-03")[-1][::2] == ("16.50", "final")

    play(story, "06-04 10:00", shards=2, wall_clock=False)
