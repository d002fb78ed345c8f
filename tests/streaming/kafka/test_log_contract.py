"""What the shards rely on, checked on real Kafka and on the simulator's brokers alike."""

import asyncio
import random
import time

import pytest
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.structs import TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from cierre.intake.routing import partition_of
from cierre.streaming.kafka import wire
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.failures import Retry
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.kafka.pool import Pool
from cierre.streaming.kafka.topics import ALL_TOPICS, check_topics
from cierre.streaming.log import Aborted, LogError, OutgoingRecord, OutOfRange, Partition, read_range
from tests.rigs.simulated.brokers import SERVERS, Brokers

TRADES, QUOTES = Partition("trades", 1), Partition("quotes", 0)


class Backend:
    def __init__(self):
        self.logs = []

    async def leave_open(self, log, value):
        log._writer._end = lambda: asyncio.sleep(0)
        await log.commit([OutgoingRecord(TRADES, None, value)], {TRADES: 99})


class Simulated(Backend):
    def __init__(self):
        super().__init__()
        self.counts = dict.fromkeys(ALL_TOPICS, 2)
        self.brokers = Brokers("simulated", self.counts, random.Random(0), time.time)

    async def log(self):
        self.logs.append(KafkaLog(KafkaSettings(SERVERS, "simulated"), self.counts))
        return self.logs[-1]

    async def delete_before(self, offset):
        self.brokers.store.starts["simulated.trades", 1] = offset


class OnKafka(Backend):
    def __init__(self, settings):
        super().__init__()
        self.settings = settings

    async def log(self):
        self.logs.append(KafkaLog(self.settings, await check_topics(self.settings)))
        return self.logs[-1]

    async def delete_before(self, offset):
        admin = AIOKafkaAdminClient(**self.settings.client())
        await admin.start()
        await admin.delete_records({TopicPartition(f"{self.settings.prefix}.trades", 1): RecordsToDelete(offset)})
        await admin.close()


@pytest.fixture(params=["simulated", pytest.param("kafka", marks=pytest.mark.servers)])
def backend(request):
    if request.param == "kafka":
        yield OnKafka(request.getfixturevalue("deployment").create().settings)
    else:
        with (made := Simulated()).brokers.installed():
            yield made


@pytest.fixture
async def log(backend):
    made = await backend.log()
    await made.take_over("writer")
    yield made
    for each in backend.logs:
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
    assert (await log.fetch({TRADES: 5}, 0.05))[TRADES][:3] == ([], [], 5)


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
    with pytest.raises(Aborted):
        await log.commit([OutgoingRecord(TRADES, None, b"zombie")], {TRADES: 1})
    await successor.commit([OutgoingRecord(TRADES, None, b"successor")], {})
    assert (await settled(successor, TRADES, 2))[1] == [b"successor"]


async def test_a_writer_that_has_failed_never_commits_what_it_had_written(log):
    async def fail(*_):
        raise LogError("failed")

    log._writer._write_offsets = fail
    for _ in range(2):
        with pytest.raises(LogError, match=r"failed|take over"):
            await log.commit([OutgoingRecord(TRADES, None, b"half")], {TRADES: 1})
    await log.take_over("writer")
    assert await settled(log, TRADES, 2) == ([], [])


async def test_every_request_of_a_transaction_can_be_repeated(log, monkeypatch):
    send, seen = Pool.send, []

    async def lose_each_first_reply(self, address, request, *rest):
        reply = await send(self, address, request, *rest)
        if request.API_KEY in (0, 24, 25, 26, 28) and seen.count(request.API_KEY) % 2 == 0:
            seen.append(request.API_KEY)
            raise Retry("lost")
        seen.append(request.API_KEY)
        return reply

    monkeypatch.setattr(Pool, "send", lose_each_first_reply)
    for offset, value in enumerate([b"a", b"b"]):
        await log.commit([OutgoingRecord(TRADES, None, value)], {TRADES: offset})
    assert (await settled(log, TRADES, 4))[1] == [b"a", b"b"]
    assert 22 in seen  # A new epoch, in case the first request to commit is still on its way.


async def test_a_new_epoch_is_refused_to_a_writer_that_was_replaced(backend, log):
    await (await backend.log()).take_over("writer")
    log._writer._stray_commit = True
    with pytest.raises(Aborted):
        await log.commit([OutgoingRecord(TRADES, None, b"zombie")], {})


async def test_a_note_lasts_until_the_next_offset(log):
    for note, expected in (("halted", {TRADES: "halted"}), ("", {})):
        await log.commit([OutgoingRecord(QUOTES, None, b"q")], {TRADES: 3}, note)
        await log.take_over("writer")  # It returns once the last transaction has ended everywhere.
        assert await log.notes([TRADES, QUOTES]) == expected


async def test_records_say_when_the_broker_took_them(log):
    before = time.time()
    await log.commit([OutgoingRecord(TRADES, None, b"a"), OutgoingRecord(TRADES, None, b"b")], {})
    await settled(log, TRADES, 3)
    ((count, arrival),) = (await log.fetch({TRADES: 0}))[TRADES].arrivals
    assert count == 2 and before - 0.001 <= arrival <= time.time()


async def test_offsets_that_were_deleted_or_never_written_are_out_of_range(backend, log):
    await log.commit([OutgoingRecord(TRADES, None, b"a"), OutgoingRecord(TRADES, None, b"b")], {})
    await settled(log, TRADES, 3)
    await backend.delete_before(1)
    assert await log.starts([TRADES, QUOTES]) == {TRADES: 1, QUOTES: 0}
    for offset in (0, 9):
        with pytest.raises(OutOfRange):
            await log.fetch({TRADES: offset})


async def test_a_broker_that_knows_list_offsets_only_up_to_version_4(log, monkeypatch):
    prepare = wire.Versions.prepare
    monkeypatch.setattr(wire.Versions, "prepare", lambda self, known: prepare(self, known | {2: (0, 4)}))
    await log.commit([OutgoingRecord(TRADES, None, b"a")], {})
    await settled(log, TRADES, 2)
    assert (await log.starts([TRADES]), await log.ends([TRADES, QUOTES])) == ({TRADES: 0}, {TRADES: 2, QUOTES: 0})


@given(st.text(min_size=1), st.integers(1, 64))
def test_keys_are_placed_as_the_java_client_places_them(key, partitions):
    everywhere = list(range(partitions))
    assert partition_of(key, partitions) == DefaultPartitioner()(key.encode(), everywhere, everywhere)
