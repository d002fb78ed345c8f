"""The one path by which every feed publishes: each parcel and its checkpoint in one transaction."""

import asyncio
import secrets
import time
from collections import Counter
from contextlib import aclosing
from dataclasses import dataclass, field

import msgspec
import structlog

from cierre.codes import RejectCode
from cierre.errors import CierreError
from cierre.feeds.source import Checkpoint, Parcel, Source
from cierre.gateways.checkpoints import Mark, Stored, checkpoint_records, read_checkpoint
from cierre.intake import sent_at
from cierre.intake.faults import FeedFault
from cierre.intake.routing import Router, partition_of
from cierre.rules.terms import Rules
from cierre.streaming.kafka.failures import Refused
from cierre.streaming.log import CONFIRM_SECONDS, FEEDS, Log, LogError, OutgoingRecord, Partition, partitions_of
from cierre_schemas import INPUT_TOPICS, TOPIC_OF, Input

RETRY_SECONDS = 1
#: Unfit records are logged once in this long. Each one is a reject all the same.
LOG_SECONDS = 10

logger = structlog.get_logger()


@dataclass
class FeedStatus:
    running: bool = False
    #: Why Kafka is not taking the feed's messages.
    problem: str | None = None
    #: When the source last gave a parcel, or Kafka was last tried, on the monotonic clock.
    turned_at: float = field(default_factory=time.monotonic)
    #: What has been committed: messages by topic, and faults by code.
    published: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    kafka_failures: int = 0


class Feeder:
    def __init__(self, log: Log, rules: Rules, name: str, source: Source, again: bool = False) -> None:
        """If the messages are being sent `again`, after a restore, each gets its `sent_at`."""
        self._again = again
        self.log = log
        self.name = name
        self.source = source
        self.status = FeedStatus()
        self._router = Router(rules)
        self._mark = Mark(secrets.token_hex(8), 0)
        self._position = b""
        self._has_state = False
        self._logged_at = -float(LOG_SECONDS)
        #: Set while nothing has been taken from the source that is not committed.
        self.idle = asyncio.Event()

    async def run(self) -> None:
        """Publishes the source's parcels until it ends, or the task is cancelled."""
        self.idle.set()
        checkpoint = await self._start()
        self.status.running = True
        logger.info("feed_running", feed=self.name, resumed=checkpoint is not None)
        async with aclosing(self.source.parcels(checkpoint)) as parcels:
            async for parcel in parcels:
                self.status.turned_at = time.monotonic()
                self.idle.clear()
                if parcel.messages or parcel.position != self._position or parcel.state is not None:
                    await self._publish(parcel)
                else:
                    await self._confirm(0)
                self.idle.set()
                await asyncio.sleep(0)  # A stop gets its turn.
        await self._confirm(CONFIRM_SECONDS)

    async def _confirm(self, seconds: float) -> None:
        try:
            await self.log.confirm(seconds)
        except LogError as error:
            await self._failed(error)
            await self._publish(Parcel([], self._position))  # That takes the name again, which confirms.

    async def _take_over(self) -> Stored | None:
        """Ends any transaction under this name, so that the checkpoint says whether it took effect."""
        while True:
            try:
                await self.log.take_over(f"feed-{self.name}", partitions_of(self.log, [*INPUT_TOPICS, FEEDS]))
                return await read_checkpoint(self.log, self.name)
            except LogError as error:
                await self._failed(error)

    async def _failed(self, error: LogError) -> None:
        if isinstance(error, Refused):
            raise error
        self.status.problem = str(error)
        self.status.turned_at = time.monotonic()
        self.status.kafka_failures += 1
        logger.warning("feed_retrying", feed=self.name, cause=str(error))
        await asyncio.sleep(RETRY_SECONDS)

    async def _start(self) -> Checkpoint | None:
        """Puts this run's mark on the checkpoint, by which an older run under the same name knows to stop."""
        while True:
            stored = await self._take_over()
            if stored and stored.checkpoint and stored.kind != self.source.kind:
                raise CierreError(f"The name {self.name} belongs to a `feed {stored.kind}`. Choose another --name.")
            checkpoint = stored.checkpoint if stored else None
            self._position = checkpoint.position if checkpoint else b""
            self._has_state = bool(checkpoint and checkpoint.state is not None)
            if await self._commit([], self._position, None):
                return checkpoint

    async def _commit(self, records: list[OutgoingRecord], position: bytes, state: bytes | None) -> bool:
        """Commits records with their checkpoint. After a failure, which gives False, the commit may yet have held."""
        has_state = self._has_state or state is not None
        own = checkpoint_records(self.name, self.source.kind, self._mark, position, state, has_state)
        try:
            await self.log.commit(records + own, {})
        except LogError as error:
            await self._failed(error)
            return False
        self.status.problem = None
        return True

    async def _publish(self, parcel: Parcel) -> None:
        records = [self._record(message) for message in parcel.messages]
        if self._again:
            for index, at in enumerate(parcel.sent_at):
                if at:
                    records[index] = records[index]._replace(value=sent_at.added(records[index].value, at))
        self._mark = Mark(self._mark.run, self._mark.sequence + 1)
        while not await self._commit(records, parcel.position, parcel.state):
            stored = await self._take_over()
            if stored and stored.mark.run != self._mark.run:
                raise CierreError(f"Another feed has started under the name {self.name}. Give each its own --name.")
            if stored and stored.mark == self._mark:
                self.status.problem = None
                break
        self._position = parcel.position
        self._has_state = self._has_state or parcel.state is not None
        self.status.published.update(record.partition.topic for record in records)
        for fault in (message for message in parcel.messages if isinstance(message, FeedFault)):
            self._report(fault)

    def _record(self, message: Input | FeedFault) -> OutgoingRecord:
        topic = "operations"
        name = None
        if not isinstance(message, FeedFault):
            topic = TOPIC_OF[type(message)]
            name = self._router.key(message)
        elif message.ts and message.ts.timestamp() > time.time():  # Its reject would say only that.
            message = msgspec.structs.replace(message, ts=None)
        partition = Partition(topic, partition_of(name, self.log.partitions(topic)))
        return OutgoingRecord(partition, name.encode() if name else None, msgspec.json.encode(message))

    def _report(self, fault: FeedFault) -> None:
        self.status.faults[fault.code] += 1
        if fault.reject_code == RejectCode.FEED_GAP:
            logger.error("feed_gap", feed=self.name, cause=fault.message)
        elif time.monotonic() - self._logged_at > LOG_SECONDS:
            self._logged_at = time.monotonic()
            logger.warning("feed_record", feed=self.name, cause=fault.message, source=fault.source)
