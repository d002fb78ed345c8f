"""The service: joins the consumer group, and runs a loop for each shard that the group gives it."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import structlog
from redis.asyncio import Redis

from cierre.streaming.kafka.cluster import Cluster
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.group import RETRY_SECONDS
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.kafka.membership import Membership
from cierre.streaming.log import LogError
from cierre.streaming.redis.windows import RedisHealth, RedisWindows
from cierre.streaming.shard import defects, halting
from cierre.streaming.shard.defects import Suspicion
from cierre.streaming.shard.loop import Shard, WorkerContext
from cierre.streaming.shard.status import ShardStatus

STOP_SECONDS = 5

logger = structlog.get_logger()


class Worker:
    def __init__(self, kafka: KafkaSettings, counts: Mapping[str, int], redis: Redis, context: WorkerContext) -> None:
        self.kafka = kafka
        self.counts = counts
        self.redis = redis
        self.context = context
        self.cluster = Cluster(kafka, counts)
        self.statuses: dict[int, ShardStatus] = {}
        self.redis_health = RedisHealth()
        self.in_group = asyncio.Event()
        #: When the worker's own loop last came round, on the monotonic clock.
        self.turned_at = time.monotonic()
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._shards: dict[int, Shard] = {}
        self._stopping = asyncio.Event()
        self._fatal: BaseException | None = None

    def stop(self) -> None:
        self._stopping.set()

    def assign(self, shards: set[int]) -> None:
        for number in self._tasks.keys() - shards:
            self._tasks.pop(number).cancel()
            del self.statuses[number]
        for number in sorted(shards - self._tasks.keys()) if not self._stopping.is_set() else ():
            self.statuses[number] = status = ShardStatus(turned_at=time.monotonic())
            self._tasks[number] = asyncio.create_task(self._own(number, status))
            self._tasks[number].add_done_callback(self.end_on_failure)
        self.in_group.set()
        logger.info("shards_assigned", shards=sorted(shards))

    def end_on_failure(self, task: asyncio.Task[None]) -> None:
        """Stops the process on what no shard can get round, such as a wrong configuration."""
        if not task.cancelled() and task.exception():
            self._fatal = self._fatal or task.exception()
            self.stop()

    async def run(self) -> None:
        # Shards run on through a rebalance. Most come back, and fencing makes the rest harmless.
        membership = Membership(self.cluster, self.counts["trades"], self.in_group.clear, self.assign)
        member = asyncio.create_task(membership.keep())
        member.add_done_callback(self.end_on_failure)
        try:
            while not self._stopping.is_set():
                self.turned_at = time.monotonic()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), 2)
        finally:
            self.stop()
            await self._stop_shards()
            member.cancel()
            await membership.leave()
            self.cluster.close()
        if self._fatal:
            raise self._fatal

    async def _stop_shards(self) -> None:
        """Stops every shard. Running ones save a snapshot, and the others have nothing that is not committed."""
        for number, task in self._tasks.items():
            if shard := self._shards.get(number):
                shard.stopping.set()
            else:
                task.cancel()
        if self._tasks:
            _, late = await asyncio.wait(self._tasks.values(), timeout=STOP_SECONDS)
            for task in late:
                task.cancel()

    async def _own(self, number: int, status: ShardStatus) -> None:
        """Runs a shard. After a failure that outlasts the log's retries, it starts again with a new log and engine."""
        while not self._stopping.is_set():
            log = KafkaLog(self.kafka, self.counts, self.cluster)
            status.stall = log.stall
            try:
                if not await self._run_until_halted(log, number, status):
                    return
            except LogError as error:
                status.state = "retrying"
                status.problem = str(error)
                self.context.totals.failures += 1
                logger.warning("shard_retrying", shard=number, cause=str(error))
            finally:
                await log.close()
            if not self._stopping.is_set():
                await asyncio.sleep(RETRY_SECONDS)
                await self.in_group.wait()
                status.turned_at = time.monotonic()

    async def _run_until_halted(self, log: KafkaLog, number: int, status: ShardStatus) -> bool:
        """Returns whether the shard is to start again, because a person has had the record that halted it skipped."""
        halt = await defects.narrowed(partial(self._run_shard, log, number, status), number)
        if halt is None:
            return False
        status.state = "halted"
        status.problem = str(halt)
        if not halt.skippable:
            with suppress(LogError):
                await halting.announce(log, number, halt)
            return False
        await halting.announce(log, number, halt)
        await halting.wait_for_skip(log, number)
        logger.info("record_skipped", shard=number, source=halt.skippable)
        status.state = "recovering"
        status.problem = None
        return True

    async def _run_shard(self, log: KafkaLog, number: int, status: ShardStatus, suspicion: Suspicion | None) -> None:
        started = time.monotonic()
        if suspicion:
            status.state = "recovering"
        shard = self._shards[number] = await Shard.take_over(log, number, self.context, status, suspicion)
        if status.problem:
            log.stall.note(time.monotonic(), status.problem)
        status.state = "running"
        status.problem = None
        logger.info("shard_running", shard=number, recovery_seconds=round(time.monotonic() - started, 3))
        windows = RedisWindows(self.redis, self.kafka.prefix, self.redis_health, self.context.windows_hash)
        try:
            await shard.run(windows)
            await windows.write()
        finally:
            windows.close()
            if self._shards.get(number) is shard:
                del self._shards[number]
