"""Kafka's log in memory: transactions, fencing, markers that take offsets, and failures on demand."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass, field

from cierre.streaming.log import FETCH_RECORDS, Fetched, LogError, OutOfRange


@dataclass(eq=False)
class Transaction:
    offsets: dict
    outcome: str | None = None
    #: The partitions that it has written to, and that have no marker yet.
    unmarked: dict = field(default_factory=dict)


class Cluster:
    def __init__(self, partitions, draw, failure_rate=0.0):
        self.partitions, self.draw, self.failure_rate = partitions, draw, failure_rate
        self.logs = defaultdict(list)  # (value, or None for a marker; transaction)
        self.starts, self.group, self.owners, self.open = defaultdict(int), {}, {}, {}
        self.seconds = 0.0

    async def pause(self, may_fail=True):
        self.seconds += self.draw.random() / 200
        for _ in range(self.draw.choice([1, 1, 1, 2, 3, 12])):
            await asyncio.sleep(0)
        if may_fail and self.draw.random() < self.failure_rate:
            raise LogError("simulated")

    def mark(self, transaction, partition):
        if transaction.unmarked.pop(partition, None):
            self.logs[partition].append((None, transaction))

    def finish(self, transaction, outcome):
        """The coordinator sees a decided transaction through, whatever becomes of its producer."""
        transaction.outcome = transaction.outcome or outcome
        for partition in list(transaction.unmarked):
            self.mark(transaction, partition)
        if transaction.outcome == "commit":
            self.group |= transaction.offsets
        transaction.offsets = {}

    def read(self, partition, start, most):
        log, offsets, values = self.logs[partition], [], []
        if not self.starts[partition] <= start <= len(log):
            raise OutOfRange(partition)
        while start < len(log) and len(values) < most and partition not in log[start][1].unmarked:
            value, transaction = log[start]
            if value is not None and transaction.outcome == "commit":
                offsets.append(start)
                values.append(value)
            start += 1
        return Fetched(offsets, values, start)


class MemoryLog:
    prefix = "simulated"

    def __init__(self, cluster, may_fail=True):
        self.cluster, self.may_fail = cluster, may_fail

    def partitions(self, topic):
        return 1 if topic == "market" else self.cluster.partitions

    async def fetch(self, positions, wait_seconds=0, records_max=FETCH_RECORDS):
        cluster = self.cluster
        await cluster.pause(self.may_fail)
        return {
            partition: cluster.read(partition, at, min(records_max, cluster.draw.choice([1, 3, 20, 999])))
            for partition, at in positions.items()
        }

    async def starts(self, partitions):
        return {partition: self.cluster.starts[partition] for partition in partitions}

    async def ends(self, partitions):
        await self.cluster.pause(self.may_fail)
        return {partition: len(self.cluster.logs[partition]) for partition in partitions}

    async def committed(self, partitions):
        await self.cluster.pause(self.may_fail)
        return {partition: self.cluster.group[partition] for partition in partitions if partition in self.cluster.group}

    async def take_over(self, writer):
        await self.cluster.pause(self.may_fail)
        self.writer, self.cluster.owners[writer] = writer, self
        if writer in self.cluster.open:
            self.cluster.finish(self.cluster.open.pop(writer), "abort")

    async def _still_owner(self):
        await self.cluster.pause(self.may_fail)
        if self.cluster.owners[self.writer] is not self:
            raise LogError("fenced")

    async def commit(self, records, offsets):
        cluster, by_partition = self.cluster, defaultdict(list)
        await self._still_owner()
        transaction = cluster.open[self.writer] = Transaction(dict(offsets))
        for record in records:
            by_partition[record.partition].append((record.value, transaction))
        for partition in cluster.draw.sample([*by_partition], len(by_partition)):
            cluster.logs[partition] += by_partition[partition]
            transaction.unmarked[partition] = True
            await self._still_owner()
        transaction.outcome = "commit"
        try:
            # Markers reach the partitions one by one, and the producer may never hear that they did.
            for partition in cluster.draw.sample([*by_partition], len(by_partition)):
                cluster.mark(transaction, partition)
                await cluster.pause(self.may_fail)
        finally:
            cluster.finish(transaction, "commit")

    async def close(self):
        """A producer that goes away leaves its transaction open, as one that is killed does."""
