"""The Log on real Kafka.

Reads are plain Fetch and ListOffsets requests through aiokafka's client, not its consumer. The caller names
each offset, so nothing is prefetched, reset or unfairly shared, and no object is built per record.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.client import AIOKafkaClient, CoordinationType
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.log import (
    FETCH_BYTES,
    FETCH_RECORDS,
    LogError,
    Outgoing,
    OutOfRange,
    Place,
    Slice,
    group_name,
)

#: With the broker gone aiokafka waits for ever, so every call has this deadline.
CALL_SECONDS = 15
TRANSACTION_SECONDS = 60
BATCH_BYTES = 256 * 1024
#: A long poll holds a connection until it returns, so with several leaders each is asked briefly in turn.
SPREAD_WAIT_SECONDS = 0.1
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_LATEST, _EARLIEST = -1, -2
_MOVED = (
    errors.NotLeaderForPartitionError,
    errors.UnknownTopicOrPartitionError,
    errors.LeaderNotAvailableError,
)


@asynccontextmanager
async def _call(what: str, extra_seconds: float = 0) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(CALL_SECONDS + extra_seconds):
            yield
    except TimeoutError:
        raise LogError(f"Kafka did not answer while {what}") from None
    except (errors.KafkaError, errors.IllegalOperation, OSError, AssertionError) as error:
        # aiokafka asserts on the state of a transaction that has failed.
        raise LogError(f"Kafka failed while {what}: {type(error).__name__} {str(error)[:200]}") from error


def _unpack(data: bytes, aborted: list[tuple[int, int]], position: int, records_max: int) -> Slice:
    """Keeps what a read_committed consumer would see. `aborted` is (producer, its first offset)."""
    offsets: list[int] = []
    values: list[bytes] = []
    batches, waiting, aborting = MemoryRecords(data), sorted(aborted, key=lambda each: -each[1]), set()
    while len(offsets) < records_max and batches.has_next():
        batch = batches.next_batch()
        if not batch.validate_crc():
            raise errors.CorruptRecordException("a record batch fails its checksum")
        while waiting and waiting[-1][1] < batch.next_offset:
            aborting.add(waiting.pop()[0])
        if batch.is_control_batch:
            if (marker := next(iter(batch), None)) and ControlRecord.parse(marker.key) == ABORT_MARKER:
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            records = list(batch)
            if batch.base_offset < position:
                records = [record for record in records if record.offset >= position]
            offsets += [record.offset for record in records]
            values += [record.value or b"" for record in records]
        position = max(position, batch.next_offset)
    return Slice(offsets, values, position)


class KafkaLog:
    def __init__(self, settings: KafkaSettings, counts: Mapping[str, int]) -> None:
        self.prefix = settings.prefix
        self._settings, self._counts = settings, counts
        self._client: Any = None
        self._producer: Any = None
        self._coordinator: int | None = None

    def partitions(self, topic: str) -> int:
        return self._counts[topic]

    def _name(self, topic: str) -> str:
        return f"{self.prefix}.{topic}"

    def _place(self, name: str, partition: int) -> Place:
        return Place(name[len(self.prefix) + 1 :], partition)

    async def _by_leader(self, places: Iterable[Place]) -> dict[int, dict[str, list[Place]]]:
        if self._client is None:
            self._client = AIOKafkaClient(**self._settings.client())
            await self._client.bootstrap()
            await self._client.set_topics([self._name(topic) for topic in self._counts])
        leaders: dict[int, dict[str, list[Place]]] = defaultdict(lambda: defaultdict(list))
        for place in places:
            name = self._name(place.topic)
            leader = self._client.cluster.leader_for_partition(TopicPartition(name, place.partition))
            if leader is None or leader < 0:
                raise errors.LeaderNotAvailableError(name)
            leaders[leader][name].append(place)
        return leaders

    async def _ask(self, places: Iterable[Place], request: Any) -> dict[Place, Sequence[Any]]:
        """Sends each leader `request(its topics, number of leaders)`, following leaders that have moved."""
        places = list(places)
        while True:
            try:
                leaders = await self._by_leader(places)
                replies = await asyncio.gather(
                    *(self._client.send(node, request(topics, len(leaders))) for node, topics in leaders.items())
                )
                answers = {}
                for name, partitions in (topic for reply in replies for topic in reply.topics):
                    for partition, code, *fields in partitions:
                        if code == errors.OffsetOutOfRangeError.errno:
                            raise OutOfRange(self._place(name, partition))
                        if code:
                            raise errors.for_code(code)(name)
                        answers[self._place(name, partition)] = fields
                if len(answers) < len(places):
                    raise errors.KafkaError("a reply left out a partition")
                return answers
            except _MOVED:
                await asyncio.sleep(0.1)
                await self._client.force_metadata_update()

    async def fetch(
        self, positions: Mapping[Place, int], wait_seconds: float = 0, records_max: int = FETCH_RECORDS
    ) -> dict[Place, Slice]:
        # Half of FETCH_BYTES still holds the largest batch that a broker takes by default.
        size = FETCH_BYTES if records_max >= FETCH_RECORDS else FETCH_BYTES // 2 + 1024

        def request(topics: dict[str, list[Place]], leaders: int) -> Any:
            wait = wait_seconds if leaders == 1 else min(wait_seconds, SPREAD_WAIT_SECONDS)
            wanted = [(name, [(p.partition, positions[p], size) for p in places]) for name, places in topics.items()]
            return FetchRequest(int(1000 * wait), 1, 32 * FETCH_BYTES, _READ_COMMITTED, wanted)

        async with _call("reading", wait_seconds):
            # After the high watermark come: last stable offset, log start, aborted, preferred replica, records.
            return {
                place: _unpack(fields[-1], fields[3] or [], positions[place], records_max)
                if fields[-1]
                else Slice([], [], positions[place])
                for place, fields in (await self._ask(positions, request)).items()
            }

    async def _offsets(self, places: Iterable[Place], which: int) -> dict[Place, int]:
        def request(topics: dict[str, list[Place]], _: int) -> Any:
            wanted = [(name, [(place.partition, which) for place in places]) for name, places in topics.items()]
            return OffsetRequest(-1, _READ_UNCOMMITTED, wanted)

        async with _call("reading offsets"):
            return {place: fields[1] for place, fields in (await self._ask(places, request)).items()}

    async def starts(self, places: Iterable[Place]) -> dict[Place, int]:
        return await self._offsets(places, _EARLIEST)

    async def ends(self, places: Iterable[Place]) -> dict[Place, int]:
        return await self._offsets(places, _LATEST)

    async def committed(self, places: Iterable[Place]) -> dict[Place, int]:
        group, wanted = group_name(self.prefix), defaultdict(list)
        for place in places:
            wanted[self._name(place.topic)].append(place.partition)
        async with _call("reading the group's offsets"):
            await self._by_leader(())
            while True:
                try:
                    if self._coordinator is None:
                        self._coordinator = await self._client.coordinator_lookup(CoordinationType.GROUP, group)
                    reply = await self._client.send(self._coordinator, OffsetFetchRequest(group, list(wanted.items())))
                    rows = [(name, *row) for name, partitions in reply.topics for row in partitions]
                    # An error comes with an offset of -1, just as "none committed" does.
                    if code := max([reply.error_code, *(row[-1] for row in rows)], key=abs):
                        raise errors.for_code(code)(group)
                    return {self._place(row[0], row[1]): row[2] for row in rows if row[2] >= 0}
                except errors.BrokerResponseError as error:
                    if not error.retriable:
                        raise
                    self._coordinator = None
                    await asyncio.sleep(0.1)

    async def take_over(self, writer: str) -> None:
        async with _call("taking over"):
            self._producer = AIOKafkaProducer(
                **self._settings.client(),
                transactional_id=f"{group_name(self.prefix)}-{writer}",
                transaction_timeout_ms=1000 * TRANSACTION_SECONDS,
                max_batch_size=BATCH_BYTES,
                retry_backoff_ms=20,
            )
            await self._producer.start()
            # Named at once: a producer that meets topics one by one can forget the earlier ones.
            await self._producer.client.set_topics([self._name(topic) for topic in self._counts])

    def _batches(self, records: Sequence[Outgoing]) -> list[list[tuple[Place, Any]]]:
        """The records in rounds, each with at most one batch for a partition."""
        by_place: dict[Place, list[Any]] = {}
        for place, key, value in records:
            batches = by_place.get(place) or by_place.setdefault(place, [self._producer.create_batch()])
            if batches[-1].append(timestamp=None, key=key, value=value) is None:
                batches.append(self._producer.create_batch())
                batches[-1].append(timestamp=None, key=key, value=value)
        return [
            [(place, batches[n]) for place, batches in by_place.items() if n < len(batches)]
            for n in range(max(map(len, by_place.values()), default=0))
        ]

    async def commit(self, records: Sequence[Outgoing], offsets: Mapping[Place, int]) -> None:
        producer = self._producer
        async with _call("beginning a transaction"):
            await producer.begin_transaction()
        for batches in self._batches(records):
            async with _call("writing"):
                sent = [await producer.send_batch(b, self._name(p.topic), partition=p.partition) for p, b in batches]
                # aiokafka would commit even if a send had failed.
                results = await asyncio.gather(*sent, return_exceptions=True)
            for (place, _), result in zip(batches, results, strict=True):
                if isinstance(result, BaseException):
                    raise LogError(f"Kafka refused a write to {self._name(place.topic)}: {type(result).__name__}")
        async with _call("committing"):
            if offsets:
                await producer.send_offsets_to_transaction(
                    {TopicPartition(self._name(p.topic), p.partition): offset for p, offset in offsets.items()},
                    group_name(self.prefix),
                )
            await producer.commit_transaction()

    async def close(self) -> None:
        producer, client = self._producer, self._client
        self._producer = self._client = self._coordinator = None
        for closing in (
            producer and producer.stop,
            producer and producer.client.close,
            client and client.close,
        ):
            if closing:
                # A producer that has failed raises its failure again here, and one with no broker hangs.
                with suppress(Exception):
                    await asyncio.wait_for(closing(), 1)
