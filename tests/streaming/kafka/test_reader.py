"""Replies that have no records and no error although records are there, from the simulator's brokers."""

import asyncio
import math

import pytest

from cierre.streaming.kafka.failures import Refused, check
from cierre.streaming.kafka.reader import Reader
from cierre.streaming.log import Fetched, LogError, Partition, read_range
from tests.rigs.simulated.brokers import NODES
from tests.rigs.simulated.scene import play
from tests.rigs.simulated.simulator import PREFIX, simulate
from tests.rigs.sizes import size

TRADES, QUOTES, CLOSES = PARTITIONS = [Partition(topic, 0) for topic in ("trades", "quotes", "close-prices")]


def stored(partition):
    return f"{PREFIX}.{partition.topic}", partition.number


def read(story, fault="cold"):
    """One broker leads the partitions, each of which has three transactions of one record."""

    async def whole(scene):
        for number in range(3):
            await scene.store.feed([(stored(each), f"{each.topic} {number}".encode()) for each in PARTITIONS])
            await asyncio.sleep(1)
        scene.brokers.truth.leaders |= {stored(each): (NODES[0], 0) for each in PARTITIONS}
        scene.brokers.faults[NODES[0]] = fault
        await story(scene.brokers, scene.log())

    play(whole, "06-03 10:00")


@pytest.mark.parametrize(
    ("cold_seconds", "remote_wait_seconds"),
    [
        (0, 0.5),  # Each reply still has only one partition.
        (0.7, 0.5),
        (20, 0.5),  # The three together take longer than a call's patience.
        (0.7, None),  # A request that does not wait never gets a record.
    ],
)
def test_a_call_that_does_not_wait_reads_every_cold_partition(cold_seconds, remote_wait_seconds):
    async def story(brokers, log):
        brokers.cold_seconds, brokers.remote_wait_seconds = cold_seconds, remote_wait_seconds
        if remote_wait_seconds is None:
            brokers._warm_at = Forgetful()
        found = await log.fetch(dict.fromkeys(PARTITIONS, 0))
        assert [found[each].values[:1] for each in PARTITIONS] == [[b"trades 0"], [b"quotes 0"], [b"close-prices 0"]]

    read(story)


class Forgetful(dict):
    """A store with no cache, in which every read is a first one."""

    def setdefault(self, key, default):
        return default


def test_calls_that_wait_come_to_a_partition_behind_one_that_always_has_records():
    async def story(brokers, log):
        for _ in range(100):
            if values := (await log.fetch({TRADES: 0, QUOTES: 0}, 0.1))[QUOTES].values:
                break
        assert values[:1] == [b"quotes 0"]

    read(story)


@pytest.mark.parametrize("wait_seconds", [0, 0.1])
def test_a_store_that_never_answers_is_an_error_that_names_the_partition(wait_seconds):
    async def story(brokers, log):
        brokers.cold_seconds = math.inf
        with pytest.raises(LogError, match=r"simulated.quotes\[0\] goes on past offset 2.*remote.fetch.max.wait.ms"):
            for _ in range(400 if wait_seconds else 1):
                await log.fetch({TRADES: 6, QUOTES: 2}, wait_seconds)
        assert "quotes[0]" in log.stall.cause

    read(story)


def test_a_gap_left_by_compaction_is_read_across():
    async def story(brokers, log):
        del brokers.store.logs[stored(TRADES)][1:4]
        assert await read_range(log, TRADES, 1, 6) == ([4], [b"trades 2"])
        assert (await log.fetch({TRADES: 6}))[TRADES][:3] == ([], [], 6)

    read(story, fault=None)


@pytest.mark.parametrize("seed", range(size(3, 300)))
def test_shards_on_cold_brokers(seed, tmp_path):
    simulate(seed, tmp_path, ("cold",))


def test_the_simulator_catches_a_reader_that_takes_a_slow_read_for_the_end(monkeypatch, tmp_path):
    records_of = Reader._records_of

    async def credulous(self, partition, cursor, *rest):
        return await records_of(self, partition, cursor, *rest) or Fetched([], [], cursor.position, (), cursor.reign)

    monkeypatch.setattr(Reader, "_records_of", credulous)
    with pytest.raises(Exception, match=r"twice|differ|deleted|lost|cut short"):
        for seed in range(30):
            simulate(seed, tmp_path, ("cold",))


@pytest.mark.parametrize(
    ("code", "shown"), [(-1, "UnknownServerError"), (10, "MessageSizeTooLarge"), (131, "error 131")]
)
def test_a_refusal_gives_the_errors_name_or_else_its_number(code, shown):
    with pytest.raises(Refused, match=f"Kafka refused a write: {shown}"):
        check(code, "a write")
