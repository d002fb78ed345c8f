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
    Fetched,
    LogError,
    OutgoingRecord,
    OutOfRange,
    Partition,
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


def _unpack(data: bytes, aborted: list[tuple[int, int]], position: int, records_max: int) -> Fetched:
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
    return Fetched(offsets, values, position)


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

    def _partition(self, name: str, number: int) -> Partition:
        return Partition(name[len(self.prefix) + 1 :], number)

    async def _by_leader(self, partitions: Iterable[Partition]) -> dict[int, dict[str, list[Partition]]]:
        if self._client is None:
            self._client = AIOKafkaClient(**self._settings.client())
            await self._client.bootstrap()
            await self._client.set_topics([self._name(topic) for topic in self._counts])
        leaders: dict[int, dict[str, list[Partition]]] = defaultdict(lambda: defaultdict(list))
        for partition in partitions:
            name = self._name(partition.topic)
            leader = self._client.cluster.leader_for_partition(TopicPartition(name, partition.number))
            if leader is None or leader < 0:
                raise errors.LeaderNotAvailableError(name)
            leaders[leader][name].append(partition)
        return leaders

    async def _ask(self, partitions: Iterable[Partition], request: Any) -> dict[Partition, Sequence[Any]]:
        """Sends each leader `request(its topics, number of leaders)`, following leaders that have moved."""
        partitions = list(partitions)
        while True:
            try:
                leaders = await self._by_leader(partitions)
                replies = await asyncio.gather(
                    *(self._client.send(node, request(topics, len(leaders))) for node, topics in leaders.items())
                )
                answers = {}
                for name, rows in (topic for reply in replies for topic in reply.topics):
                    for number, code, *fields in rows:
                        if code == errors.OffsetOutOfRangeError.errno:
                            raise OutOfRange(self._partition(name, number))
                        if code:
                            raise errors.for_code(code)(name)
                        answers[self._partition(name, number)] = fields
                if len(answers) < len(partitions):
                    raise errors.KafkaError("a reply left out a partition")
                return answers
            except _MOVED:
                await asyncio.sleep(0.1)
                await self._client.force_metadata_update()

    async def fetch(
        self, positions: Mapping[Partition, int], wait_seconds: float = 0, records_max: int = FETCH_RECORDS
    ) -> dict[Partition, Fetched]:
        # Half of FETCH_BYTES still holds the largest batch that a broker takes by default.
        size = FETCH_BYTES if records_max >= FETCH_RECORDS else FETCH_BYTES // 2 + 1024

        def request(topics: dict[str, list[Partition]], leaders: int) -> Any:
            wait = wait_seconds if leaders == 1 else min(wait_seconds, SPREAD_WAIT_SECONDS)
            wanted = [
                (name, [(partition.number, positions[partition], size) for partition in partitions])
                for name, partitions in topics.items()
            ]
            return FetchRequest(int(1000 * wait), 1, 32 * FETCH_BYTES, _READ_COMMITTED, wanted)

        async with _call("reading", wait_seconds):
            # After the high watermark come: last stable offset, log start, aborted, preferred replica, records.
            return {
                partition: _unpack(fields[-1], fields[3] or [], positions[partition], records_max)
                if fields[-1]
                else Fetched([], [], positions[partition])
                for partition, fields in (await self._ask(positions, request)).items()
            }

    async def _offsets(self, partitions: Iterable[Partition], which: int) -> dict[Partition, int]:
        def request(topics: dict[str, list[Partition]], _: int) -> Any:
            wanted = [
                (name, [(partition.number, which) for partition in partitions]) for name, partitions in topics.items()
            ]
            return OffsetRequest(-1, _READ_UNCOMMITTED, wanted)

        async with _call("reading offsets"):
            return {partition: fields[1] for partition, fields in (await self._ask(partitions, request)).items()}

    async def starts(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return await self._offsets(partitions, _EARLIEST)

    async def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return await self._offsets(partitions, _LATEST)

    async def committed(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        group, wanted = group_name(self.prefix), defaultdict(list)
        for partition in partitions:
            wanted[self._name(partition.topic)].append(partition.number)
        async with _call("reading the group's offsets"):
            await self._by_leader(())
            while True:
                try:
                    if self._coordinator is None:
                        self._coordinator = await self._client.coordinator_lookup(CoordinationType.GROUP, group)
                    reply = await self._client.send(self._coordinator, OffsetFetchRequest(group, list(wanted.items())))
                    rows = [(name, *row) for name, found in reply.topics for row in found]
                    # An error comes with an offset of -1, just as "none committed" does.
                    if code := max([reply.error_code, *(row[-1] for row in rows)], key=abs):
                        raise errors.for_code(code)(group)
                    return {self._partition(name, number): offset for name, number, offset, *_ in rows if offset >= 0}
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

    def _batches(self, records: Sequence[OutgoingRecord]) -> list[list[tuple[Partition, Any]]]:
        """The records in rounds, each with at most one batch for a partition."""
        by_partition: dict[Partition, list[Any]] = {}
        for partition, key, value in records:
            batches = by_partition.get(partition) or by_partition.setdefault(partition, [self._producer.create_batch()])
            if batches[-1].append(timestamp=None, key=key, value=value) is None:
                batches.append(self._producer.create_batch())
                batches[-1].append(timestamp=None, key=key, value=value)
        return [
            [(partition, batches[turn]) for partition, batches in by_partition.items() if turn < len(batches)]
            for turn in range(max(map(len, by_partition.values()), default=0))
        ]

    async def commit(self, records: Sequence[OutgoingRecord], offsets: Mapping[Partition, int]) -> None:
        producer = self._producer
        async with _call("beginning a transaction"):
            await producer.begin_transaction()
        for batches in self._batches(records):
            async with _call("writing"):
                sent = [
                    await producer.send_batch(batch, self._name(partition.topic), partition=partition.number)
                    for partition, batch in batches
                ]
                # aiokafka would commit even if a send had failed.
                results = await asyncio.gather(*sent, return_exceptions=True)
            for (partition, _), result in zip(batches, results, strict=True):
                if isinstance(result, BaseException):
                    raise LogError(f"Kafka refused a write to {self._name(partition.topic)}: {type(result).__name__}")
        async with _call("committing"):
            if offsets:
                await producer.send_offsets_to_transaction(
                    {
                        TopicPartition(self._name(partition.topic), partition.number): offset
                        for partition, offset in offsets.items()
                    },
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
