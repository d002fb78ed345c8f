"""Reads the deployment for the web board, and only when a page asks, so one that nobody watches costs nothing."""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine, Hashable, Mapping
from typing import TypeVar, cast

from cierre.desk.deployment import Deployment
from cierre.errors import CierreError
from cierre.rules.terms import Rules
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.log import Fetched, LogError, OutOfRange, Partition
from cierre.streaming.shard.journal import JournalEntry
from cierre.streaming.worker import Worker

FRESH_SECONDS = 1.0
KAFKA_SECONDS = 8
FETCH_RECORDS = 1000
READS_WAITING_MAX = 64
SLOW = "Kafka is slow to answer; what is shown may be old."

Value = TypeVar("Value")


class Unavailable(Exception):
    """What a page asked for cannot be read now. The message is for the page's banner."""


class _SmallFetches(KafkaLog):
    """A log that fetches little: a fetch of a shard's size unpacks into tens of megabytes, which the process keeps."""

    async def fetch(
        self, positions: Mapping[Partition, int], wait_seconds: float = 0, records_max: int = FETCH_RECORDS
    ) -> dict[Partition, Fetched]:
        return await super().fetch(positions, wait_seconds, min(records_max, FETCH_RECORDS))


class DeploymentReader:
    def __init__(self, worker: Worker) -> None:
        self.log = _SmallFetches(worker.kafka, worker.counts, worker.cluster)
        self.deployment = Deployment(self.log)
        self.lag: int | None = None
        self.problems: list[str] = []
        self.last_entries: dict[int, JournalEntry] = {}
        self._own_rules = worker.context.config.rules
        self._read_at = -math.inf
        self._reading: asyncio.Task[None] | None = None
        self._reads: dict[Hashable, asyncio.Task[object]] = {}
        self._turn = asyncio.Lock()

    @property
    def rules(self) -> Rules:
        return self.deployment.rules or self._own_rules

    @property
    def underlyings(self) -> list[str]:
        return sorted({contract.underlying for contract in self.rules.classes.values()})

    async def refresh(self) -> None:
        """Reads the summaries again. One read serves every page, and none waits long for a broker that is away."""
        if self._reading is None or self._reading.done():
            if time.monotonic() - self._read_at < FRESH_SECONDS:
                return
            self._reading = asyncio.create_task(self._read())
        if (await asyncio.wait([reading := self._reading], timeout=KAFKA_SECONDS))[0]:
            reading.result()
        else:
            self.lag = None
            self.problems = [SLOW]

    async def _read(self) -> None:
        try:
            await self.deployment.refresh()
            self.lag, self.problems = await self.deployment.backlog()
            self.last_entries = await self.deployment.read_last_entries()
        except (CierreError, LogError, OutOfRange) as error:
            self.lag = None
            self.problems = [_problem(error)]
        self._read_at = time.monotonic()

    async def read_outputs(self, what: Hashable, read: Callable[[], Coroutine[None, None, Value]]) -> Value:
        """Runs `read`, once for all the pages that are waiting for the same `what`.

        Reads take turns, so that one fetch of outputs is in memory. Each goes on when its page gives up, so that a
        long one ends.
        """
        if what not in self._reads:
            if len(self._reads) >= READS_WAITING_MAX:
                raise Unavailable(SLOW)
            self._reads[what] = asyncio.create_task(self._in_turn(what, read))
        if not (await asyncio.wait([task := self._reads[what]], timeout=KAFKA_SECONDS))[0]:
            raise Unavailable(SLOW)
        if isinstance(result := task.result(), Unavailable):
            raise result
        return cast(Value, result)

    async def _in_turn(self, what: Hashable, read: Callable[[], Coroutine[None, None, object]]) -> object:
        try:
            async with self._turn:
                return await read()
        except (CierreError, LogError, OutOfRange) as error:
            return Unavailable(_problem(error))
        finally:
            del self._reads[what]

    async def close(self) -> None:
        for task in filter(None, [self._reading, *self._reads.values()]):
            task.cancel()
        await self.log.close()


def _problem(error: Exception) -> str:
    if isinstance(error, OutOfRange):
        return "Kafka deleted records while they were being read; what is shown may be old."
    return str(error) if isinstance(error, CierreError) else f"{error}; what is shown may be old."
