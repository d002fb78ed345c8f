"""Finds the partitions on which Kafka may have left a transaction open after saying that it had ended.

A transaction ends on a partition with a marker, which the coordinator writes after it has answered. Kafka 4.3 and 4.4.0
skip the marker if the partition has no leader just then (KAFKA-20734). Readers stop there until the same producer's
next marker, which then decides both transactions. So a writer ends such a transaction again, in the same way.
"""

import asyncio
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from cierre.streaming.kafka import offsets, wire
from cierre.streaming.kafka.calls import BACKOFF_SECONDS_MIN, Caller
from cierre.streaming.kafka.cluster import TRANSACTION
from cierre.streaming.kafka.failures import Refused, TooOld, check
from cierre.streaming.log import Partition

#: A coordinator's states. Taking the name aborts a transaction that is still going on.
_COMMITS = ("PrepareCommit", "CompleteCommit")
_ABORTS = ("Ongoing", "PrepareAbort", "CompleteAbort")


class _Write(NamedTuple):
    offset: int
    #: The epoch of the partition's leader before the write. While that lasts, no marker can have been skipped.
    epoch: int | None


class Markers:
    """One writer's writes, until a reader could get past them."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller
        self._writes = dict[Partition, _Write]()

    def expect(self, partition: Partition, offset: int, epoch: int | None) -> None:
        self._writes[partition] = _Write(offset, epoch)

    def forget(self) -> None:
        self._writes.clear()

    async def sift(self, seconds: float) -> dict[Partition, int]:
        """Forgets the writes that have a marker, and returns the offsets of those left that have had a new leader.

        It waits this long for the others' markers, and no longer: another producer's open transaction would hide them.
        """
        clock = asyncio.get_running_loop().time
        cluster = self._caller.cluster
        deadline = clock() + seconds
        pause = BACKOFF_SECONDS_MIN
        while self._writes:
            stable = await offsets.confirmed(self._caller, self._writes, offsets.LATEST, stable=True)
            self._writes = {each: write for each, write in self._writes.items() if stable[each] <= write.offset}
            found = {each: write.offset for each, write in self._writes.items() if write.epoch != cluster.epoch(each)}
            if found or not self._writes or clock() >= deadline:
                return found
            await asyncio.sleep(min(pause := 2 * pause, deadline - clock()))
        return {}


async def last_outcome(caller: Caller, name: str, partitions: Iterable[Partition]) -> bool | None:
    """Whether the last transaction under this name committed, or None if Kafka does not say.

    It first waits for the partitions to have leaders, so that the answer can be acted on before it is lost.
    """

    async def attempt(doubt: bool) -> bool | None:
        await caller.cluster.refresh(doubt=True)
        caller.by_leader(partitions)
        reply = await caller.to_coordinator(TRANSACTION, name, wire.describe_transaction(name), doubt)
        ((code, _, state, *_),) = reply.states
        check(code, name)
        return state in _COMMITS if state in _COMMITS + _ABORTS else None

    try:
        return await caller.persist("taking over", attempt)
    except (Refused, TooOld):  # The name is new, or the broker is older than the fault.
        return None


async def held_open(caller: Caller, partitions: Iterable[Partition]) -> Mapping[Partition, int]:
    """The partitions that have an open transaction, whoever's it is, with its first offset."""
    ends = await offsets.confirmed(caller, partitions, offsets.LATEST)
    stable = await offsets.confirmed(caller, ends, offsets.LATEST, stable=True)
    return {partition: offset for partition, offset in stable.items() if offset < ends[partition]}
