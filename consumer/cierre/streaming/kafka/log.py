"""The Log on real Kafka."""

from collections.abc import Iterable, Mapping, Sequence

from aiokafka.errors import GroupAuthorizationFailedError
from aiokafka.protocol.admin import DescribeGroupsRequest_v2
from aiokafka.protocol.commit import OffsetFetchRequest

from cierre.streaming.kafka import offsets
from cierre.streaming.kafka.calls import PATIENCE_SECONDS, Caller
from cierre.streaming.kafka.cluster import GROUP, Cluster
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.failures import Refused, check
from cierre.streaming.kafka.reader import Reader
from cierre.streaming.kafka.wire import Versions
from cierre.streaming.kafka.writer import Writer
from cierre.streaming.log import FETCH_RECORDS, Fetched, LogError, OutgoingRecord, Partition, group_name


class KafkaLog:
    def __init__(
        self,
        settings: KafkaSettings,
        counts: Mapping[str, int],
        cluster: Cluster | None = None,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        """Logs may share a `cluster`, which its maker closes."""
        self.prefix = settings.prefix
        self._counts = counts
        self._shares = cluster is not None
        self._caller = Caller(cluster or Cluster(settings, counts), patience)
        self._reader = Reader(self._caller)
        self.stall = self._caller.stall
        self._writer: Writer | None = None

    def has(self, topic: str) -> bool:
        return topic in self._counts

    def partitions(self, topic: str) -> int:
        return self._counts[topic]

    async def fetch(
        self, positions: Mapping[Partition, int], wait_seconds: float = 0, records_max: int = FETCH_RECORDS
    ) -> dict[Partition, Fetched]:
        return await self._reader.fetch(positions, wait_seconds, records_max)

    async def starts(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return await offsets.confirmed(self._caller, partitions, offsets.EARLIEST)

    async def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return await self._reader.ends(partitions)

    async def _group_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, tuple[int, str]]:
        group = group_name(self.prefix)
        request = OffsetFetchRequest(group, self._caller.by_topic((each, each.number) for each in partitions))
        reply = await self._caller.coordinated("reading the group's offsets", GROUP, group, request)
        return {each: (offset, note) for each, (offset, note, _) in self._caller.rows_of(reply).items() if offset >= 0}

    async def committed(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return {partition: offset for partition, (offset, _) in (await self._group_offsets(partitions)).items()}

    async def notes(self, partitions: Iterable[Partition]) -> dict[Partition, str]:
        return {partition: note for partition, (_, note) in (await self._group_offsets(partitions)).items() if note}

    async def members(self) -> int | None:
        group = group_name(self.prefix)

        async def attempt(doubt: bool) -> int | None:
            reply = await self._caller.to_coordinator(GROUP, group, Versions(DescribeGroupsRequest_v2([group])), doubt)
            code, *_, members = reply.groups[0]
            check(code, f"the group {group}")
            return len(members)

        try:
            return await self._caller.persist("asking for the workers", attempt)
        except Refused as error:
            if error.code != GroupAuthorizationFailedError.errno:
                raise
            return None

    async def take_over(self, writer: str, partitions: Sequence[Partition] = ()) -> None:
        self._writer = None
        made = Writer(self._caller, writer)
        await made.take_over(partitions)
        self._writer = made

    async def commit(self, records: Sequence[OutgoingRecord], offsets: Mapping[Partition, int], note: str = "") -> None:
        # A writer that has failed holds half a transaction, which it must never go on to commit.
        writer = self._writer
        self._writer = None
        if writer is None:
            raise LogError("A writer must take over before it writes, and again after a failure")
        await writer.commit(records, offsets, note)
        self._writer = writer

    async def confirm(self, seconds: float = 0) -> None:
        writer = self._writer
        self._writer = None
        if writer:
            await writer.confirm(seconds)
        self._writer = writer

    async def close(self) -> None:
        self._writer = None
        self._reader.close()
        if not self._shares:
            self._caller.cluster.close()
