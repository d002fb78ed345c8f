"""What the shards rely on, checked on real Kafka and on the simulator's log alike."""

import asyncio
import random

import pytest
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.structs import TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from cierre.intake.routing import partition_of
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.kafka.topics import check_topics
from cierre.streaming.log import LogError, OutgoingRecord, OutOfRange, Partition, read_range
from tests.rigs.memory_log import Cluster, MemoryLog

TRADES, QUOTES = Partition("trades", 1), Partition("quotes", 0)


class InMemory:
    def __init__(self):
        self.cluster = Cluster(2, random.Random(0))

    async def log(self):
        return MemoryLog(self.cluster)

    async def leave_open(self, log, value):
        end = len(self.cluster.logs[TRADES])
        committing = asyncio.create_task(log.commit([OutgoingRecord(TRADES, None, value)], {TRADES: 99}))
        while len(self.cluster.logs[TRADES]) == end:
            await asyncio.sleep(0)
        committing.cancel()

    async def delete_before(self, offset):
        self.cluster.starts[TRADES] = offset


class OnKafka:
    def __init__(self, settings):
        self.settings, self.logs = settings, []

    async def log(self):
        self.logs.append(KafkaLog(self.settings, await check_topics(self.settings)))
        return self.logs[-1]

    async def leave_open(self, log, value):
        log._producer.commit_transaction = lambda: asyncio.sleep(0)
        await log.commit([OutgoingRecord(TRADES, None, value)], {TRADES: 99})

    async def delete_before(self, offset):
        admin = AIOKafkaAdminClient(**self.settings.client())
        await admin.start()
        await admin.delete_records({TopicPartition(f"{self.settings.prefix}.trades", 1): RecordsToDelete(offset)})
        await admin.close()


@pytest.fixture(params=["memory", pytest.param("kafka", marks=pytest.mark.servers)])
def backend(request):
    return InMemory() if request.param == "memory" else OnKafka(request.getfixturevalue("deployment").create().settings)


@pytest.fixture
async def log(backend):
    made = await backend.log()
    await made.take_over("writer")
    yield made
    for each in getattr(backend, "logs", ()):
        await each.close()


async def settled(log, partition, end):
    """Markers are written just after a commit returns."""
    async with asyncio.timeout(20):
        while (await log.ends([partition]))[partition] < end:
            await asyncio.sleep(0.01)
    return await read_range(log, partition, 0, end)


async def test_records_and_offsets_commit_together_and_a_marker_takes_an_offset(log):
    assert await log.committed([TRADES]) == {}
    await log.commit(
        [OutgoingRecord(TRADES, b"k", b"a"), OutgoingRecord(QUOTES, None, b"q"), OutgoingRecord(TRADES, None, b"b")],
        {TRADES: 7},
    )
    await log.commit([OutgoingRecord(TRADES, None, b"c")], {})
    assert await settled(log, TRADES, 5) == ([0, 1, 3], [b"a", b"b", b"c"])
    assert await read_range(log, TRADES, 1, 3) == ([1], [b"b"])
    assert await log.committed([TRADES, QUOTES]) == {TRADES: 7}
    assert (await log.fetch({TRADES: 5}, 0.05))[TRADES] == ([], [], 5)


async def test_an_open_transaction_counts_in_the_end_and_hides_all_after_it_until_a_takeover(backend, log):
    await backend.leave_open(log, b"lost")
    other = await backend.log()
    await other.take_over("other")
    await other.commit([OutgoingRecord(TRADES, None, b"kept")], {})
    assert await settled(other, TRADES, 3) == ([], [])
    await (await backend.log()).take_over("writer")
    assert await settled(other, TRADES, 4) == ([1], [b"kept"])
    assert await other.committed([TRADES]) == {}


async def test_a_writer_that_was_replaced_cannot_commit(backend, log):
    successor = await backend.log()
    await successor.take_over("writer")
    with pytest.raises(LogError):
        await log.commit([OutgoingRecord(TRADES, None, b"zombie")], {TRADES: 1})
    await successor.commit([OutgoingRecord(TRADES, None, b"successor")], {})
    assert (await settled(successor, TRADES, 2))[1] == [b"successor"]


async def test_offsets_that_were_deleted_or_never_written_are_out_of_range(backend, log):
    await log.commit([OutgoingRecord(TRADES, None, b"a"), OutgoingRecord(TRADES, None, b"b")], {})
    await settled(log, TRADES, 3)
    await backend.delete_before(1)
    assert await log.starts([TRADES, QUOTES]) == {TRADES: 1, QUOTES: 0}
    for offset in (0, 9):
        with pytest.raises(OutOfRange):
            await log.fetch({TRADES: offset})


@given(st.text(min_size=1), st.integers(1, 64))
def test_keys_are_placed_as_the_java_client_places_them(key, partitions):
    everywhere = list(range(partitions))
    assert partition_of(key, partitions) == DefaultPartitioner()(key.encode(), everywhere, everywhere)
