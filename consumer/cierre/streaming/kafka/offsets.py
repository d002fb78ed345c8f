"""Where partitions start and end, from leaders that their followers confirm.

A broker that has been replaced as leader may never be told, and its ends are too low. So each replica in sync is asked
too, under the leader's epoch. A follower that knows a later epoch says so. Whatever a new leader has acknowledged, a
majority of the replicas has; so if a majority knows no later epoch, nothing acknowledged lies past the end.
"""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from cierre.streaming.kafka import wire
from cierre.streaming.kafka.calls import STALL_SECONDS, WATCH_SECONDS, Caller
from cierre.streaming.kafka.cluster import Leader
from cierre.streaming.kafka.failures import (
    FENCED_LEADER_EPOCH,
    NOT_LEADER,
    UNKNOWN_LEADER_EPOCH,
    Retry,
    check,
)
from cierre.streaming.kafka.pool import Address, shown
from cierre.streaming.log import LogError, Partition

LATEST = -1
EARLIEST = -2
#: What a follower answers when it knows no later epoch.
_CONFIRMS = (NOT_LEADER, UNKNOWN_LEADER_EPOCH)


class _Poll:
    """One attempt: the same question, put to every replica at once."""

    def __init__(self, caller: Caller, partitions: list[Partition], which: int, stable: bool) -> None:
        self._caller = caller
        self._which = which
        self._stable = stable
        self._leaders = self._look_up(partitions)
        self._offsets: dict[Partition, int] = {}
        self._confirmed: Counter[Partition] = Counter()

    def _look_up(self, partitions: Iterable[Partition]) -> dict[Partition, tuple[Address, Leader]]:
        return {partition: self._caller.cluster.leader(partition) for partition in partitions}

    def _settled(self) -> bool:
        return len(self._offsets) == len(self._leaders) and all(
            2 * self._confirmed[partition] > leader.in_sync for partition, (_, leader) in self._leaders.items()
        )

    async def _ask(self, address: Address, partitions: list[Partition]) -> Any:
        rows = ((each, (each.number, self._leaders[each][1].epoch, self._which)) for each in partitions)
        request = wire.list_offsets(self._caller.by_topic(rows), self._stable)
        pool = self._caller.cluster.pool
        try:
            if (held := pool.quota_wait(address, request)) > 0:
                await asyncio.sleep(held)
            return await pool.send(address, request)
        except (Retry, LogError) as error:
            return error

    def _count(self, address: Address, partitions: list[Partition], reply: Any) -> None:
        rows = {} if isinstance(reply, Exception) else self._caller.rows_of(reply)
        for partition in partitions:
            code, _, offset, _ = rows.get(partition, (None,) * 4)
            leads = self._leaders[partition][0] == address
            if leads and code is None:
                raise reply if isinstance(reply, Exception) else Retry("a reply left out a partition")
            if code and (leads or code == FENCED_LEADER_EPOCH):
                check(code, self._caller.named(partition))
            if leads:
                self._offsets[partition] = offset
            self._confirmed[partition] += leads or code in _CONFIRMS

    async def run(self) -> dict[Partition, int]:
        asked = defaultdict(list)
        for partition, (address, leader) in self._leaders.items():
            for replica in (address, *leader.followers):
                asked[replica].append(partition)
        loop = asyncio.get_running_loop()
        cluster = self._caller.cluster
        pending = {asyncio.create_task(self._ask(*item)): item for item in asked.items()}
        started = loop.time()
        try:
            while not self._settled():
                if not pending:
                    raise Retry("too few replicas confirm their leader")
                done, _ = await asyncio.wait(pending, timeout=WATCH_SECONDS, return_when=asyncio.FIRST_COMPLETED)
                for task in [task for task in pending if task in done]:
                    self._count(*pending.pop(task), task.result())
                if not done:
                    cause = f"{', '.join(shown(address) for address, _ in pending.values())} does not answer"
                    if loop.time() - started > STALL_SECONDS:
                        self._caller.note_stall(cause)
                    await cluster.refresh(doubt=True)
                    if self._look_up(self._leaders) != self._leaders:
                        raise Retry(cause)
            return self._offsets
        finally:
            for task, (address, _) in pending.items():
                cluster.pool.let_finish(address, task)


async def confirmed(
    caller: Caller, partitions: Iterable[Partition], which: int, stable: bool = False
) -> dict[Partition, int]:
    wanted = list(partitions)
    return await caller.persist("reading offsets", lambda _: _Poll(caller, wanted, which, stable).run())
