"""What a Kafka cluster holds: record batches, transactions whose markers take offsets, and a group's offsets."""

import asyncio
import struct
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

APPEND_TIME, CONTROL = 0x08, 0x20
CONCURRENT, OUT_OF_ORDER, FENCED, WRONG_STATE = 51, 45, 47, 48


@dataclass(eq=False)
class Transaction:
    producer: tuple
    outcome: str | None = None
    offsets: dict = field(default_factory=dict)
    #: The first offset in each partition, or None before the first write; and where its marker is.
    firsts: dict = field(default_factory=dict)
    markers: dict = field(default_factory=dict)
    #: Where its marker was skipped: None, or the outcome of the same producer's next marker there.
    skipped: dict = field(default_factory=dict)

    @property
    def ending(self):
        return self.outcome and len(self.markers.keys() | self.skipped.keys()) < len(self.firsts)

    def outcome_on(self, partition):
        return self.skipped.get(partition, self.outcome)


class Stored(NamedTuple):
    end: int
    data: bytes
    values: list
    transaction: Transaction


def batch_of(producer, records):
    builder = DefaultRecordBatchBuilder(2, 0, 1, *producer, 0, 2**30)
    for index, (key, value) in enumerate(records):
        builder.append(index, 0, key, value, [])
    return bytes(builder.build())


class Store:
    """Partitions are (full name, number)."""

    def __init__(self, draw, now):
        self.draw, self.now = draw, now
        self.logs, self.starts, self.group = defaultdict(list), defaultdict(int), {}
        self.producers, self.transactions, self.sequences = {}, {}, defaultdict(int)
        self._before_bump, self._written_to = {}, defaultdict(list)
        #: Kafka 4.3 and 4.4.0 write no marker to these.
        self.leaderless = set()

    def end(self, partition):
        return log[-1].end if (log := self.logs[partition]) else 0

    def append(self, partition, data, transaction, flags=APPEND_TIME):
        start, stamped = self.end(partition), bytearray(data)
        values = [record.value for record in MemoryRecords(data).next_batch()]
        stamped[22] |= flags
        struct.pack_into(">q", stamped, 0, start)
        struct.pack_into(">q", stamped, 35, int(1000 * self.now()))
        struct.pack_into(">I", stamped, 17, calc_crc32c(bytes(stamped[21:])))
        if transaction.firsts.get(partition) is None:
            transaction.firsts[partition] = start
            self._written_to[partition].append(transaction)
        self.logs[partition].append(
            Stored(start + len(values), bytes(stamped), values * (flags != CONTROL), transaction)
        )

    def cut(self, partition, end):
        """As an unclean election does."""
        self.logs[partition] = [each for each in self.logs[partition] if each.end <= end]
        self._written_to[partition] = [each for each in self._written_to[partition] if each.firsts[partition] < end]

    def stable(self, partition, end):
        unmarked = (each for each in self._written_to[partition] if each.markers.get(partition, end) >= end)
        return min([end, *(each.firsts[partition] for each in unmarked)])

    def read(self, partition, start, end):
        """What a broker that has the log up to `end` serves: batches, the aborted among them, and the stable offset."""
        known = [each for each in self._written_to[partition] if each.firsts[partition] < end]
        stable, log = self.stable(partition, end), self.logs[partition]
        batches = [
            each.data for each in log[bisect_right(log, start, key=lambda each: each.end) :] if each.end <= stable
        ]
        aborted = [
            (each.producer[0], each.firsts[partition])
            for each in known
            if each.outcome_on(partition) == "abort" and each.markers.get(partition, -1) >= start
        ]
        return batches, aborted, stable

    def committed(self, partition):
        batches = (each for each in self.logs[partition] if each.transaction.outcome_on(partition) == "commit")
        return [value for each in batches for value in each.values]

    def _mark(self, transaction, partition):
        if partition in self.leaderless:
            transaction.skipped[partition] = None
        elif partition not in transaction.markers:
            transaction.markers[partition] = self.end(partition)
            for earlier in self._written_to[partition]:
                if earlier.producer[0] == transaction.producer[0] and not earlier.outcome_on(partition):
                    earlier.skipped[partition], earlier.markers[partition] = transaction.outcome, self.end(partition)
            key = struct.pack(">hh", 0, transaction.outcome == "commit")
            self.append(partition, batch_of(transaction.producer, [(key, b"")]), transaction, CONTROL)

    def finish(self, transaction, outcome):
        """The coordinator sees a decided transaction through. Markers reach the partitions one by one."""
        if not transaction.outcome:
            transaction.outcome = outcome
            self.group |= transaction.offsets if outcome == "commit" else {}
            for partition in transaction.firsts:
                asyncio.get_running_loop().call_later(self.draw.random() / 100, self._mark, transaction, partition)

    def init_producer(self, name, timeout, producer=(-1, -1)):
        current, transaction = self.producers.get(name, (len(self.producers), -1, 0)), self.transactions.get(name)
        if producer != (-1, -1) and producer != current[:2]:
            return (0, *current[:2]) if self._before_bump.get(name) == producer else (FENCED, -1, -1)
        if transaction and not transaction.outcome:
            self._abort(name, transaction)
        if transaction and transaction.ending:
            return CONCURRENT, -1, -1
        self.producers[name], self._before_bump[name] = (
            (current[0], self.producers.get(name, current)[1] + 1, timeout),
            producer,
        )
        self.transactions.pop(name, None)
        return 0, *self.producers[name][:2]

    def _abort(self, name, transaction):
        if not transaction.outcome:
            number, epoch, timeout = self.producers[name]
            self.producers[name], self._before_bump[name] = (number, epoch + 1, timeout), None
            self.finish(transaction, "abort")

    def state(self, name):
        if (transaction := self.transactions.get(name)) is None or not transaction.outcome:
            return "Ongoing" if transaction else "Empty"
        return ("Prepare" if transaction.ending else "Complete") + transaction.outcome.title()

    def is_fenced(self, name, producer):
        return self.producers[name][:2] != producer

    def begin(self, name, producer, partitions=()):
        if self.is_fenced(name, producer):
            return FENCED
        transaction = self.transactions.get(name)
        if transaction and transaction.ending:
            return CONCURRENT
        if transaction is None or transaction.outcome:
            transaction = self.transactions[name] = Transaction(producer)
            asyncio.get_running_loop().call_later(self.producers[name][2], self._abort, name, transaction)
        transaction.firsts = dict.fromkeys(partitions) | transaction.firsts
        return 0

    def produce(self, name, partition, data):
        number, epoch, sequence, count = struct.unpack_from(">qhii", data, 43)
        transaction, key = self.transactions.get(name), (number, epoch, partition)
        if self.is_fenced(name, (number, epoch)):
            return FENCED
        if sequence < self.sequences[key]:
            return 0
        if transaction is None or transaction.outcome or partition not in transaction.firsts:
            return WRONG_STATE
        if sequence > self.sequences[key]:
            return OUT_OF_ORDER
        self.sequences[key] += count
        self.append(partition, bytes(data), transaction)
        return 0

    def offset_of(self, partition, data):
        """Where a batch was put, by its producer, epoch and sequence."""
        same = (each.data for each in reversed(self.logs[partition]) if each.data[43:57] == data[43:57])
        return int.from_bytes(next(same, b"")[:8])

    def commit_offsets(self, name, producer, offsets):
        if self.is_fenced(name, producer) or name not in self.transactions:
            return FENCED
        self.transactions[name].offsets |= offsets
        return 0

    def end_transaction(self, name, producer, commit):
        if self.is_fenced(name, producer):
            return FENCED
        if (transaction := self.transactions.get(name)) is None:
            return WRONG_STATE
        if transaction.ending:
            return CONCURRENT
        self.finish(transaction, "commit" if commit else "abort")
        return 0

    async def feed(self, records):
        """Somebody else's producer, which always finds the leader: one transaction of (partition, value)."""
        transaction = Transaction((10**6 + sum(map(len, self.logs.values())), 0))
        for partition in dict.fromkeys(partition for partition, _ in records):
            values = [(None, value) for each, value in records if each == partition]
            self.append(partition, batch_of(transaction.producer, values), transaction)
            await asyncio.sleep(self.draw.random() / 100)
        self.finish(transaction, "commit")
