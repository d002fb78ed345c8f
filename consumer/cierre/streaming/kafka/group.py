"""A worker's membership of the consumer group, which shares the shards out."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Any

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, errors
from aiokafka.coordinator.assignors.range import RangePartitionAssignor

from cierre.errors import CierreError
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.log import group_name

#: The shortest that a broker allows by default: a dead worker's shards move after this long.
SESSION_SECONDS = 6
HEARTBEAT_SECONDS = 1.5
#: Longer than a heartbeat, so that a worker that was fenced learns that its shard has moved before it retries.
RETRY_SECONDS = 2.5

logger = structlog.get_logger()


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Calls `on_rebalance` when the group starts to share the shards out again, and `on_assigned` with ours."""

    def __init__(
        self, kafka: KafkaSettings, on_rebalance: Callable[[], None], on_assigned: Callable[[set[int]], None]
    ) -> None:
        self._group, self._on_rebalance, self._on_assigned = group_name(kafka.prefix), on_rebalance, on_assigned
        self._consumer = AIOKafkaConsumer(
            **kafka.client(),
            group_id=self._group,
            enable_auto_commit=False,
            partition_assignment_strategy=[RangePartitionAssignor],
            session_timeout_ms=1000 * SESSION_SECONDS,
            heartbeat_interval_ms=int(1000 * HEARTBEAT_SECONDS),
            request_timeout_ms=15_000,
            retry_backoff_ms=250,
            consumer_timeout_ms=5000,
        )
        self._consumer.subscribe([f"{kafka.prefix}.trades"], listener=self)

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self._on_rebalance()

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._consumer.pause(*assigned)  # The consumer is there for its membership. Shards do the reading.
        self._on_assigned({each.partition for each in assigned})

    async def keep(self) -> None:
        """Joins the group, and stays in it until cancelled."""
        try:
            await self._consumer.start()
        except errors.KafkaError as error:
            raise CierreError(f"Cannot join the group {self._group}: {error!r}. Check Kafka.") from None
        while True:
            try:
                await self._consumer.getmany(timeout_ms=30_000)
            except errors.KafkaError as error:
                logger.warning("group_error", cause=repr(error))
                await asyncio.sleep(RETRY_SECONDS)

    async def leave(self) -> None:
        """Hands the shards on at once. With the broker gone that would hang, so it gets one second."""
        await asyncio.wait([asyncio.create_task(self._consumer.stop())], timeout=1)
