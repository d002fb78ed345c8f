"""Reads their topics in rounds. Each round notes where every partition ends, and merges all that lies before.

So a partition with nothing to read is never waited for, and one that is busy cannot keep a round from ending.
"""

import asyncio
import datetime as dt
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import AbstractAsyncContextManager

from cierre.feeds.json.mapping import JsonMap
from cierre.feeds.source import PARCEL_SECONDS_MAX, Checkpoint, Parcel, SourceStatus, unfit
from cierre.feeds.two_times import disagreement
from cierre.gateways.json_feed.access import no_such_topic
from cierre.gateways.json_feed.merging import Cursor, Mapped, take
from cierre.gateways.json_feed.progress import Progress, named
from cierre.intake.decoding import SKEW_SECONDS_MAX
from cierre.intake.faults import FeedFault
from cierre.streaming.kafka.failures import Refused
from cierre.streaming.kafka.foreign import ForeignTopics, topic_id_of
from cierre.streaming.log import Fetched, LogError, OutOfRange, Partition
from cierre_schemas import Quote, Trade

#: About this many records are fetched at once, shared among the partitions.
FETCH_RECORDS = 40_000
#: However many partitions there are, each is asked for at least this many.
FETCH_RECORDS_MIN = 200
POLL_SECONDS = 0.5
#: An open transaction may hold earlier records, so the other partitions wait for it, but only for this long.
TRANSACTION_SECONDS = 5
#: One that stays open for this long makes the feed unready.
HUNG_SECONDS = 60
#: While a topic is being made again, a broker can give the id of one and the records of the other.
REMADE_SECONDS = 2


class TopicSource:
    kind = "json"

    def __init__(
        self, mapping: JsonMap, connect: Callable[[], AbstractAsyncContextManager[ForeignTopics]], from_end: bool
    ) -> None:
        self._map = mapping
        self._connect = connect
        self._from_end = from_end
        self.status = SourceStatus({"kafka": "the feed is finding their topics"})
        self.status.events.update(dict.fromkeys(("read", "filtered", "skipped", "tombstone"), 0))

    async def parcels(self, checkpoint: Checkpoint | None) -> AsyncGenerator[Parcel]:
        position = checkpoint.position if checkpoint else b""
        progress = Progress(position, self._from_end)
        async with self._connect() as topics:
            reading = _Reading(topics, self._map, progress, self.status)
            step = asyncio.create_task(reading.step())
            try:
                while True:
                    await asyncio.wait([step], timeout=PARCEL_SECONDS_MAX - 1)
                    parcel = None
                    if step.done():  # The next is read while this one is committed.
                        parcel = step.result()
                        step = asyncio.create_task(reading.step())
                    elif time.monotonic() - topics.log.stall.at < PARCEL_SECONDS_MAX:
                        self.status.problems["kafka"] = f"their topics cannot be read: {topics.log.stall.cause}"
                    position = parcel.position if parcel else position
                    yield parcel or Parcel([], position)
            finally:
                step.cancel()


class _Reading:
    def __init__(self, topics: ForeignTopics, mapping: JsonMap, progress: Progress, status: SourceStatus) -> None:
        self._topics = topics
        self._doubted = set[str]()
        self._map = mapping
        self._progress = progress
        self._status = status
        #: The ends of the partitions that exist. None while they must be asked for before anything is fetched.
        self._ends: dict[Partition, int] | None = None

    async def step(self) -> Parcel | None:
        cursors = self._progress.cursors
        try:
            if self._ends is None or all(cursor.done for cursor in cursors.values()):
                if self._ends is not None:
                    await self._wait_for_records()
                await self._begin_round()
            await self._fill()
        except Refused:
            raise
        except OutOfRange:
            self._ends = None
            await asyncio.sleep(POLL_SECONDS)
            return None
        except LogError as error:
            self._ends = None
            self._status.problems["kafka"] = f"their topics cannot be read: {error}"
            await asyncio.sleep(POLL_SECONDS)
            return None
        self._status.problems.pop("kafka", None)
        taken = take(cursors.values())
        messages = [*self._progress.gaps, *(message for each in taken for message in each.messages)]
        sent_at = [0.0] * len(self._progress.gaps) + [each.sent_at for each in taken for _ in each.messages]
        self._progress.gaps = []
        if self._ends is not None:
            self._status.lag = sum(max(0, end - cursors[each].position) for each, end in self._ends.items())
        return Parcel(messages, self._progress.position(), sent_at=sent_at)

    async def _wait_for_records(self) -> None:
        cursors = self._progress.cursors
        if not self._ends:
            await asyncio.sleep(POLL_SECONDS)
        elif empty := {each: cursors[each] for each in self._ends if not cursors[each].waiting}:
            await self._fetch(empty, 0 if len(empty) < len(self._ends) else POLL_SECONDS)

    async def _begin_round(self) -> None:
        progress = self._progress
        problems = self._status.problems
        extents = await self._topics.survey()
        if any(progress.looks_remade(*item) for item in extents.items()):
            await asyncio.sleep(REMADE_SECONDS)
            extents = await self._topics.survey()
        problems.clear()
        for topic in self._map.topics:
            if topic not in extents:
                if topic not in progress.ids:
                    raise no_such_topic(topic)
                problems[topic] = f"their topic {topic} has been deleted"
        progress.begin_round(extents)
        self._ends = {
            Partition(name, number): end for name, each in extents.items() for number, (_, end) in each.spans.items()
        }

    async def _fill(self) -> None:
        """Fetches for the partitions that are running low."""
        cursors = self._progress.cursors
        now = time.monotonic()
        for partition, cursor in cursors.items():
            if cursor.blocked_at is not None and now - cursor.blocked_at >= TRANSACTION_SECONDS:
                cursor.end = min(cursor.end, cursor.next)
                if now - cursor.blocked_at >= HUNG_SECONDS:
                    self._status.problems[named(partition)] = f"{named(partition)} has a transaction that stays open"
        unread = {partition: cursor for partition, cursor in cursors.items() if cursor.next < cursor.end}
        if all(cursor.waiting for cursor in unread.values()):
            return
        low = {each: cursor for each, cursor in unread.items() if 2 * len(cursor.waiting) < self._share()}
        if not await self._fetch(low, 0):
            for cursor in low.values():
                cursor.blocked_at = now if cursor.blocked_at is None else cursor.blocked_at
            await self._fetch(low, POLL_SECONDS)

    def _share(self) -> int:
        return max(FETCH_RECORDS_MIN, FETCH_RECORDS // max(1, len(self._ends or ())))

    async def _fetch(self, cursors: dict[Partition, Cursor], wait_seconds: float) -> bool:
        """Fetches records for these partitions, and returns whether any moved on."""
        positions = {partition: cursor.next for partition, cursor in cursors.items()}
        fetched = await self._topics.log.fetch(positions, wait_seconds, self._share())
        moved = {partition: found for partition, found in fetched.items() if found.next > positions[partition]}
        for partition, found in moved.items():
            if topic_id_of(found) != self._progress.ids[partition.topic]:
                raise OutOfRange(partition)
            self._absorb(partition, cursors[partition], found)
            await asyncio.sleep(0)  # Health checks get their turn.
        return bool(moved)

    def _doubt_time(self, topic: str, ts: dt.datetime, stamp: float, source: str, raw: bytes) -> list[FeedFault]:
        """Reports, once for a topic, that its times do not agree with Kafka's, as when the map has the wrong zone."""
        if topic in self._doubted or not (how := disagreement(ts, sent := dt.datetime.fromtimestamp(stamp, dt.UTC))):
            return []
        self._doubted.add(topic)
        text = f"`ts` is {how} the record's Kafka timestamp. Such records count at their `ts`: check the map's zone"
        return [unfit(text, source, raw, min(ts, sent))]

    def _absorb(self, partition: Partition, cursor: Cursor, found: Fetched) -> None:
        apply = self._map.apply
        events = self._status.events
        where = named(partition)
        latest = time.time() + SKEW_SECONDS_MAX
        for offset, raw, stamp in zip(found.offsets, found.values, found.stamps, strict=True):
            cursor.sent_at = max(cursor.sent_at, stamp if stamp <= latest else 0.0)
            messages, left_out = apply(partition.topic, raw, f"{where}@{offset}")
            if left_out:
                events[left_out] += 1
            else:
                if isinstance(messages[0], Trade | Quote) and 0 < stamp <= latest:
                    messages += self._doubt_time(partition.topic, messages[0].ts, stamp, f"{where}@{offset}", raw)
                at = ts.timestamp() if (ts := messages[0].ts) else 0
                # A timestamp that is only the event's own time does not say when the record was sent.
                sent_at = cursor.sent_at if 0 < stamp <= latest and abs(cursor.sent_at - at) >= 0.001 else 0.0
                # One that is dated in the future would keep its whole partition behind all the others.
                cursor.waiting.append(Mapped(at if at <= latest else 0, offset, len(raw), messages, sent_at))
        events["read"] += len(found.offsets)
        cursor.next = found.next
        cursor.blocked_at = None
