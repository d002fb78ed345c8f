"""Partitions lose their leaders just as a transaction ends, on the simulator's brokers, which then skip its markers."""

import asyncio
import random
from itertools import count

import pytest

from cierre import load_config
from cierre.desk.publishing import Publisher
from cierre.feeds.source import Parcel
from cierre.gateways.feeding import Feeder
from cierre.intake.batch import Batch
from cierre.recordings import reading
from cierre.streaming.log import LogError, OutgoingRecord, Partition
from tests.gateways.test_feeding import Counting, trade_ids
from tests.rigs import feed
from tests.rigs.deployment import by_stream, replayed
from tests.rigs.simulated.scene import play
from tests.rigs.simulated.simulator import PREFIX

SP, RULES = "AXL SP25", load_config().rules
DAY = [feed.trade("06-03 14:56", SP, "16.00"), feed.clock("06-03 15:01"), feed.clock("06-03 23:59:59.999999")]
TOPICS = {
    "all": lambda topic: True,
    "the journal": lambda topic: topic == "journal",
    "all but the journal": lambda topic: topic != "journal",
}


def strike(scene, nth, seconds, hits=TOPICS["all"]):
    """As Cierre ends its nth transaction that holds more than a journal entry. The future has the transaction."""
    finish, ended, loop = scene.store.finish, count(1), asyncio.get_running_loop()
    struck = loop.create_future()

    def finishing(transaction, outcome):
        is_own = transaction in scene.store.transactions.values() and not transaction.outcome
        if is_own and {topic for topic, _ in transaction.firsts} != {f"{PREFIX}.journal"} and next(ended) == nth:
            scene.brokers.take_leaders([each for each in transaction.firsts if hits(each[0].partition(".")[2])])
            loop.call_later(seconds, scene.brokers.give_leaders)
            struck.set_result(transaction)
        finish(transaction, outcome)

    scene.store.finish = finishing
    return struck


async def keep_running(scene, seconds):
    """As a worker does."""
    for _ in range(seconds):
        if (task := scene.tasks[0]).done():
            assert task.cancelled() or isinstance(task.exception(), LogError)
            scene.start()
        await asyncio.sleep(1)


def assert_replay_was_published(scene, folder):
    assert by_stream(scene.received) == by_stream(replayed(feed.write(folder / "day.jsonl", DAY)))


# The shard's first snapshot; the listings; the close; the final run; and the snapshot after that.
@pytest.mark.parametrize("nth", range(1, 6))
@pytest.mark.parametrize("topics", TOPICS)
@pytest.mark.parametrize(("seconds", "killed"), [(10, False), (100, False), (10, True)])
def test_a_shard_publishes_each_output_once(nth, topics, seconds, killed, tmp_path):
    async def story(scene):
        struck = strike(scene, nth, seconds, TOPICS[topics])
        if killed:
            struck.add_done_callback(lambda _: scene.tasks[0].cancel())
        scene.start()
        for record in DAY:
            await keep_running(scene, 1)
            await scene.send(record)
        await keep_running(scene, seconds + 10)
        assert struck.result().skipped and scene.statuses[0].lag == 0 and not scene.halts
        assert_replay_was_published(scene, tmp_path)
        await scene.assert_record_replays(tmp_path)

    play(story, "06-04 10:00", wall_clock=False)


def test_a_shard_with_nothing_more_to_commit_lets_its_prices_be_read():
    async def story(scene):
        scene.start()
        await scene.send(DAY[0])
        await asyncio.sleep(1)
        struck = strike(scene, 1, 10)
        await scene.send(DAY[1])
        await asyncio.sleep(9)
        assert struck.result().skipped and not scene.outputs.of("settlement_price")
        await asyncio.sleep(6)
        assert scene.outputs.history(SP, "06-03") == [("16.00", "trades", "preliminary", 0)]

    play(story, "06-04 10:00", wall_clock=False)


@pytest.mark.parametrize("topics", TOPICS)
@pytest.mark.parametrize("aborted_by", ["its timeout", "the next owner"])
def test_what_a_dead_owner_left_open_is_never_published(topics, aborted_by, tmp_path):
    async def story(scene):
        scene.start()
        await asyncio.sleep(1)
        scene.shards[0]._log._writer._end = asyncio.Event().wait
        await scene.send(*DAY)
        await asyncio.sleep(1)
        await scene.stop(cleanly=False)
        struck = strike(scene, 1, 10, TOPICS[topics])
        await asyncio.sleep(60 if aborted_by == "its timeout" else 0)
        await keep_running(scene, 20)
        assert struck.result().skipped and struck.result().outcome == "abort"
        assert_replay_was_published(scene, tmp_path)

    play(story, "06-04 10:00", wall_clock=False)


def test_publish_does_not_leave_before_its_records_can_be_read(tmp_path):
    async def story(scene):
        struck = strike(scene, 1, 10)
        await Publisher(scene.log(), RULES).publish(reading.read([feed.write(tmp_path / "day.jsonl", DAY[:1])]))
        assert struck.result().skipped
        assert scene.store.committed((f"{PREFIX}.trades", 0)) == [feed.line(DAY[0])]

    play(story, "06-04 10:00")


def test_publish_repairs_while_its_pipe_is_silent(tmp_path):
    async def story(scene):
        def pipe():
            yield from reading.read([feed.write(tmp_path / "day.jsonl", DAY[:1])])
            yield from [Batch()] * 20
            assert struck.result().skipped and scene.store.committed((f"{PREFIX}.trades", 0))

        struck = strike(scene, 1, 10)
        await Publisher(scene.log(), RULES).publish(pipe(), end_day=False, live=True)

    play(story, "06-04 10:00")


def test_another_producers_open_transaction_holds_publish_for_a_second_and_is_left_alone(tmp_path):
    async def story(scene):
        await (other := scene.log()).take_over("other")
        other._writer._end = lambda: asyncio.sleep(0)
        await other.commit([OutgoingRecord(Partition("trades", 0), None, b"open")], {})
        started = scene.wall()
        await Publisher(scene.log(), RULES).publish(reading.read([feed.write(tmp_path / "day.jsonl", DAY[:1])]))
        assert 1 <= scene.wall() - started < 1.5
        assert scene.store.end((f"{PREFIX}.trades", 0)) == 3  # Its record, and ours with one marker.

    play(story, "06-04 10:00")


class ThenSilent(Counting):
    async def parcels(self, checkpoint):
        async for parcel in super().parcels(checkpoint):
            yield parcel
            checkpoint = parcel
        while True:
            await asyncio.sleep(1)
            yield Parcel([], checkpoint.position)


@pytest.mark.parametrize("source", [Counting, ThenSilent])
@pytest.mark.parametrize(("seconds", "killed"), [(10, False), (100, False), (10, True)])
@pytest.mark.parametrize("topic", ["trades", "feeds"])
def test_a_feed_publishes_its_last_message_once(source, seconds, killed, topic):
    async def story(scene):
        def started():
            return asyncio.create_task(Feeder(scene.log(), RULES, "a", source(SP, 1, random.Random(1))).run())

        struck, running = strike(scene, 2, seconds, topic.__eq__), started()
        assert [each for each, _ in (await struck).firsts] == [f"{PREFIX}.trades", f"{PREFIX}.feeds"]
        if killed:
            running.cancel()
            running = started()
        await asyncio.sleep(seconds + 10)
        assert running.result() is None if source is Counting else running.cancel()
        assert trade_ids(scene, SP) == [1]
        assert all(struck.result().outcome_on(each) == "commit" for each in struck.result().firsts)

    play(story, "06-03 15:00", shards=2)
