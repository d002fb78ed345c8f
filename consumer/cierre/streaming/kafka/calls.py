"""Sees a request through: past closed connections, quotas, and leaders or coordinators that move."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

from cierre.streaming.kafka.cluster import Cluster
from cierre.streaming.kafka.failures import (
    Retry,
    check,
)
from cierre.streaming.kafka.pool import REQUEST_SECONDS, Address, shown
from cierre.streaming.log import LogError, Partition, Stall

Result = TypeVar("Result")
#: A call fails once Kafka has failed it for this long. Kafka itself takes about ten seconds to replace a broker.
PATIENCE_SECONDS = 30.0
#: While an answer is overdue, this is how often the brokers are asked whether it should come from another.
WATCH_SECONDS = 1.0
#: Failures that last less than this are no outage: feeds will not have noticed.
STALL_SECONDS = 2.0
#: The pause between attempts grows from the first of these to the second.
BACKOFF_SECONDS_MIN = 0.005
BACKOFF_SECONDS_MAX = 0.5


async def all_of(calls: Iterable[Awaitable[Result]]) -> list[Result]:
    """Like `gather`, but the first failure ends the rest."""
    if len(calls := list(calls)) == 1:
        return [await calls[0]]
    tasks = [asyncio.ensure_future(call) for call in calls]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()


class Caller:
    def __init__(self, cluster: Cluster, patience: float = PATIENCE_SECONDS) -> None:
        self.cluster = cluster
        self.stall = Stall()
        self._patience = patience

    def note_stall(self, cause: str) -> None:
        self.stall.note(asyncio.get_running_loop().time(), cause)
        self.cluster.report("waiting_for_kafka", cause)

    async def persist(self, what: str, attempt: Callable[[bool], Awaitable[Result]]) -> Result:
        """Repeats `attempt` while it raises Retry. Each attempt is told whether the one before has failed."""
        clock = asyncio.get_running_loop().time
        failing_since = None
        backoff = BACKOFF_SECONDS_MIN
        while True:
            try:
                await self.cluster.refresh(doubt=backoff > 8 * BACKOFF_SECONDS_MIN)
                return await attempt(backoff > 8 * BACKOFF_SECONDS_MIN)
            except Retry as error:
                failing_since = clock() if failing_since is None else max(failing_since, self.stall.throttled_at)
                if clock() - failing_since > self._patience:
                    raise LogError(f"Kafka failed for {self._patience:.0f} s while {what}: {error}") from None
                if clock() - failing_since > STALL_SECONDS:
                    self.note_stall(str(error))
            await asyncio.sleep(backoff)
            backoff = min(2 * backoff, BACKOFF_SECONDS_MAX)

    async def send(
        self, address: Address, request: Any, moved: Callable[[], Awaitable[bool]], wait_seconds: float = 0
    ) -> Any:
        """Sends a request, which the broker may hold for `wait_seconds`. Gives it up once `moved` is true."""
        pool = self.cluster.pool
        clock = asyncio.get_running_loop().time
        while (held := pool.quota_wait(address, request)) > 0:
            self.cluster.report("throttled", f"a quota at {shown(address)} holds requests back for {held:.1f} s")
            await asyncio.sleep(min(held, WATCH_SECONDS))
            self.stall.throttled_at = clock()  # Time spent so is no failure.
            if await moved():
                raise Retry(f"{shown(address)} has been replaced")
        sending = asyncio.create_task(pool.send(address, request, wait_seconds + REQUEST_SECONDS))
        due = clock() + wait_seconds
        try:
            await asyncio.wait([sending], timeout=min(wait_seconds, 4) + WATCH_SECONDS)
            while not sending.done():
                if await moved() and not sending.done():
                    raise Retry(f"{shown(address)} has been replaced")
                await asyncio.wait([sending], timeout=WATCH_SECONDS)
                if not sending.done() and clock() - due > STALL_SECONDS:
                    self.note_stall(f"{shown(address)} does not answer")
            return sending.result()
        finally:
            sending.cancel()

    async def to_leader(self, address: Address, partitions: list[Partition], request: Any, wait: float = 0) -> Any:
        async def moved() -> bool:
            await self.cluster.refresh(doubt=True)
            return any(self.cluster.leader(partition)[0] != address for partition in partitions)

        return await self.send(address, request, moved, wait)

    async def to_coordinator(self, kind: int, key: str, request: Any, doubt: bool, wait: float = 0) -> Any:
        address = await self.cluster.coordinator(kind, key, doubt)

        async def moved() -> bool:
            return await self.cluster.coordinator(kind, key, doubt=True) != address

        return await self.send(address, request, moved, wait)

    async def coordinated(self, what: str, kind: int, key: str, request: Any) -> Any:
        """The coordinator's reply, once it has no error in any row."""

        async def attempt(doubt: bool) -> Any:
            reply = await self.to_coordinator(kind, key, request, doubt)
            rows = [(row[-1], name) for name, found in getattr(reply, "errors", ()) for row in found]
            rows += [(row[-1], name) for name, found in getattr(reply, "topics", ()) for row in found]
            # Code 55 says only that another row failed.
            for code, subject in sorted([(getattr(reply, "error_code", 0), key), *rows], key=lambda row: row[0] == 55):
                check(code, subject)
            return reply

        return await self.persist(what, attempt)

    def by_topic(self, rows: Iterable[tuple[Partition, Any]]) -> list[tuple[str, list[Any]]]:
        """Groups the rows by their topics' full names, as requests hold them."""
        topics: dict[str, list[Any]] = {}
        for partition, row in rows:
            topics.setdefault(self.cluster.name(partition.topic), []).append(row)
        return list(topics.items())

    def rows_of(self, reply: Any) -> dict[Partition, tuple[Any, ...]]:
        """A reply's rows, from their error codes on."""
        start = len(self.cluster.name(""))
        return {Partition(name[start:], row[0]): row[1:] for name, rows in reply.topics for row in rows}

    def by_leader(self, partitions: Iterable[Partition]) -> dict[Address, list[Partition]]:
        leaders: dict[Address, list[Partition]] = {}
        for partition in partitions:
            leaders.setdefault(self.cluster.leader(partition)[0], []).append(partition)
        return leaders

    def named(self, partition: Partition) -> str:
        return f"{self.cluster.name(partition.topic)}[{partition.number}]"
