"""Writes in transactions. Every request can be repeated, so a transaction outlives a broker's failure."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter
from typing import Any

import structlog
from aiokafka import errors
from aiokafka.protocol import transaction
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from cierre.errors import CierreError
from cierre.streaming.kafka import markers, wire
from cierre.streaming.kafka.calls import Caller, all_of
from cierre.streaming.kafka.cluster import GROUP, TRANSACTION
from cierre.streaming.kafka.failures import (
    Refused,
    Retry,
    check,
)
from cierre.streaming.kafka.pool import REQUEST_SECONDS, Address
from cierre.streaming.log import CONFIRM_SECONDS, Aborted, OutgoingRecord, Partition, group_name

#: Every topic must take this much: `topic_settings` warns of one that does not.
BATCH_BYTES = 1_000_000
_ALL_REPLICAS = -1
_SEQUENCES = 2**31
_DUPLICATE_SEQUENCE = 46
#: Error codes after which a transaction cannot commit: its producer has been replaced or timed out, or has expired.
_ENDED = (45, 47, 48, 90)
_EXPIRED = (49, 59)

logger = structlog.get_logger()


@contextmanager
def _aborting() -> Iterator[None]:
    try:
        yield
    except Refused as error:
        if error.code in _ENDED:
            raise Aborted(f"{error}. Another writer has taken over, or the transaction timed out") from None
        if error.code in _EXPIRED:
            raise Aborted(
                f"{error}. Kafka has forgotten this writer, as it does one that is idle for "
                "transactional.id.expiration.ms. Nothing is lost"
            ) from None
        raise


class Writer:
    def __init__(self, caller: Caller, name: str) -> None:
        self._caller = caller
        self._group = group_name(caller.cluster.settings.prefix)
        self._name = f"{self._group}-{name}"
        self._producer = (-1, -1)
        self._sequences: Counter[Partition] = Counter()
        #: Whether a request to commit may still be on its way. It would end the next transaction, half written.
        self._stray_commit = False
        self._markers = markers.Markers(caller)
        self._has_offsets = False

    async def take_over(self, partitions: Sequence[Partition]) -> None:
        """Takes the name. Kafka then forgets how the name's last transaction ended, so that is asked first."""
        committed = await markers.last_outcome(self._caller, self._name, partitions) if partitions else None
        await self._start()
        if committed is not None and (held := await markers.held_open(self._caller, partitions)):
            with _aborting():
                await self._end_again(held, committed)
            await self.confirm(CONFIRM_SECONDS, committed)
            self._markers.forget()

    async def _start(self) -> None:
        """Takes the name, or with the name in hand moves to a new epoch, which makes all older requests void."""
        seconds = self._caller.cluster.settings.transaction_seconds
        try:
            reply = await self._tell("taking over", wire.init_producer(self._name, 1000 * seconds, self._producer))
        except Refused as error:
            if error.code != errors.InvalidTransactionTimeout.errno:
                raise
            raise CierreError(
                f"Kafka does not allow transactions of {seconds} s. "
                "Set --kafka-transaction-seconds within its transaction.max.timeout.ms."
            ) from None
        self._producer = (reply.producer_id, reply.producer_epoch)
        self._stray_commit = False
        self._sequences.clear()

    async def _tell(self, what: str, request: Any) -> Any:
        return await self._caller.coordinated(what, TRANSACTION, self._name, request)

    async def commit(self, records: Sequence[OutgoingRecord], offsets: Mapping[Partition, int], note: str) -> None:
        await self.confirm(0)  # Were this one to abort, it would take with it an earlier one that has no marker.
        with _aborting():
            if self._stray_commit:
                await self._start()
            if records:
                await self._write(records)
            if offsets:
                await self._write_offsets(offsets, note)
            if records or offsets:
                await self._end()

    async def confirm(self, seconds: float, committed: bool = True) -> None:
        with _aborting():
            while doubted := await self._markers.sift(seconds):
                await self._end_again(doubted, committed)

    async def _end_again(self, writes: Mapping[Partition, int], commit: bool) -> None:
        """Makes an empty transaction, for the sake of its markers. It changes nothing where none was missing."""
        names = [*map(self._caller.named, writes)]
        logger.info("transaction_ended_again", writer=self._name, committed=commit, partitions=names)
        for partition, offset in writes.items():
            self._markers.expect(partition, offset, self._caller.cluster.epoch(partition))
        await self._add(writes)
        if self._has_offsets:  # The group's offsets may lack their marker too.
            await self._add_group()
        await self._end(commit)

    async def _add(self, partitions: Iterable[Partition]) -> None:
        topics = self._caller.by_topic((partition, partition.number) for partition in partitions)
        await self._tell("writing", transaction.AddPartitionsToTxnRequest(self._name, *self._producer, topics))

    async def _add_group(self) -> None:
        await self._tell("committing", transaction.AddOffsetsToTxnRequest(self._name, *self._producer, self._group))
        self._has_offsets = True

    def _batches(self, records: Sequence[OutgoingRecord]) -> dict[Partition, Iterator[bytes]]:
        """Each partition's batches. A batch is built when its turn comes, so that a snapshot is not held twice."""
        by_partition: dict[Partition, list[OutgoingRecord]] = defaultdict(list)
        for partition, run in groupby(records, attrgetter("partition")):
            by_partition[partition] += run
        return {partition: self._build_batches(partition, own) for partition, own in by_partition.items()}

    def _build_batches(self, partition: Partition, records: list[OutgoingRecord]) -> Iterator[bytes]:
        start = 0
        no_headers = list[Any]()
        while start < len(records):
            builder = DefaultRecordBatchBuilder(2, 0, 1, *self._producer, self._sequences[partition], BATCH_BYTES)
            now = int(1000 * time.time())
            end = start
            # The first record of a batch is never refused.
            while end < len(records) and builder.append(
                end - start, now, (each := records[end]).key, each.value, no_headers
            ):
                end += 1
            self._sequences[partition] = (self._sequences[partition] + end - start) % _SEQUENCES
            start = end
            yield bytes(builder.build())

    async def _write(self, records: Sequence[OutgoingRecord]) -> None:
        caller = self._caller
        batches = self._batches(records)
        await self._add(batches)
        # In rounds, with one batch for a partition in each: a broker knows a batch that it has by its sequence.
        while unsent := {partition: batch for partition, built in batches.items() if (batch := next(built, None))}:

            async def attempt(_: bool, unsent: dict[Partition, bytes] = unsent) -> None:
                await all_of(self._send(*item, unsent) for item in caller.by_leader(unsent).items())
                if unsent:
                    raise Retry("a reply left out a partition")

            await caller.persist("writing", attempt)

    async def _send(self, address: Address, partitions: list[Partition], unsent: dict[Partition, bytes]) -> None:
        caller = self._caller
        topics = caller.by_topic((partition, (partition.number, unsent[partition])) for partition in partitions)
        request = ProduceRequest(self._name, _ALL_REPLICAS, 1000 * REQUEST_SECONDS, topics)
        epochs = {partition: caller.cluster.epoch(partition) for partition in partitions}
        rows = caller.rows_of(await caller.to_leader(address, partitions, request))
        for partition, (code, offset, *_) in rows.items():
            if code in (0, _DUPLICATE_SEQUENCE):
                del unsent[partition]
                self._markers.expect(partition, offset, epochs[partition])
        for partition, (code, *_) in rows.items():
            if partition in unsent:
                check(code, f"a write to {caller.named(partition)}")

    async def _write_offsets(self, offsets: Mapping[Partition, int], note: str) -> None:
        await self._add_group()
        topics = self._caller.by_topic((each, (each.number, offset, note)) for each, offset in offsets.items())
        request = transaction.TxnOffsetCommitRequest(self._name, self._group, *self._producer, topics)
        await self._caller.coordinated("committing", GROUP, self._group, request)

    async def _end(self, commit: bool = True) -> None:
        request = transaction.EndTxnRequest(self._name, *self._producer, commit)

        async def attempt(doubt: bool) -> None:
            before = self._stray_commit
            self._stray_commit = True
            reply = await self._caller.to_coordinator(TRANSACTION, self._name, request, doubt)
            self._stray_commit = before
            check(reply.error_code, self._name)

        await self._caller.persist("committing", attempt)
