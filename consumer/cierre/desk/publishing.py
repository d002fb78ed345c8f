"""Sends a recording to the input topics."""

import asyncio
import secrets
import time
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate

from cierre.errors import CierreError
from cierre.intake import sent_at
from cierre.intake.batch import Batch, latest
from cierre.intake.decoding import RECORD_BYTES_MAX
from cierre.intake.records import UnusableRecord, topic_of
from cierre.intake.routing import Router, partition_of
from cierre.recordings import export_format
from cierre.recordings.backup_format import Backup
from cierre.recordings.reading import Item
from cierre.rules.calendar import end_of_day
from cierre.rules.terms import Rules
from cierre.streaming.log import CONFIRM_SECONDS, Aborted, Log, OutgoingRecord, Partition
from cierre_schemas import Clock, encode

TRANSACTION_RECORDS = 20_000
#: Kafka aborts a transaction that an outage outlasts. It is sent again, up to this many times in all.
ATTEMPTS = 5
_EXPORT = (
    "Warning: this is an export. Publishing it does not copy a deployment: late records may count as punctual, its "
    "rules are left behind, and the same ids can name other amounts. To copy one, use `cierre restore`."
)


def _without_marks(items: Iterable[Item], warn: Callable[[str], None]) -> Iterator[Batch]:
    """The batches to send. `cierre record` writes the market records once for each shard, and only shard 0's count."""
    shard = 0
    for item in items:
        if isinstance(item, Backup):
            raise CierreError("A backup is not a recording to publish. Give it to `cierre restore`.")
        if isinstance(item, export_format.Header):
            warn(_EXPORT)
        elif isinstance(item, export_format.ShardMark):
            shard = item.shard
        elif isinstance(item, export_format.End):  # What a person has added after it is there only once.
            shard = 0
        elif isinstance(item, Batch):
            while shard and item:
                if topic_of((single := item.cut(1)).records[0]) != "market":
                    yield single
            yield item


def input_records(batch: Batch, router: Router, log: Log) -> Iterator[OutgoingRecord]:
    """Each record, for its topic and its underlying's partition."""
    for record, raw in zip(batch.messages(), batch.raws, strict=True):
        topic = topic_of(record)
        name = router.key(record)
        if isinstance(record, UnusableRecord):
            raw = raw[: RECORD_BYTES_MAX + 1]  # Still too large, but within what a broker takes.
        partition = Partition(topic, partition_of(name, log.partitions(topic)))
        yield OutgoingRecord(partition, name.encode() if name else None, raw)


class Publisher:
    """Writes in transactions, each a stretch of the recording across all topics. A shard waits for a transaction
    that it can see has begun, so it never takes a record before an earlier one on another topic."""

    def __init__(self, log: Log, rules: Rules, note: Callable[[list[OutgoingRecord]], None] = lambda _: None) -> None:
        """`note` is shown the records of each transaction once it has committed."""
        self._log = log
        self._router = Router(rules)
        self._note = note
        self._pending: list[OutgoingRecord] = []
        self._name: str | None = None
        #: The records taken from the recording, and those of them that are known to be in Kafka.
        self.sent = 0
        self.committed = 0
        self.ended_day = False
        #: If the recording is being sent again after a restore, when it first was.
        self.first_sent: float | None = None
        #: When the first transaction committed, and the last.
        self.span: tuple[float, float] | None = None

    async def start(self) -> None:
        self._name = self._name or f"publish-{secrets.token_hex(8)}"
        await self._log.take_over(self._name)

    async def publish(
        self,
        items: Iterable[Item],
        speed: float | None = None,
        end_day: bool = True,
        live: bool = False,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        """Sends the records. If `live`, the source may say no more for a while, so each batch is sent at once."""
        if self._name is None:
            await self.start()
        origin: tuple[float, float] | None = None
        reached = 0.0
        for batch in _without_marks(items, warn):
            reached = max(reached, latest(batch.times))
            while speed and batch and reached:
                origin = origin or (next(filter(None, batch.times)), time.monotonic())
                now = origin[0] + (time.monotonic() - origin[1]) * speed
                if due := bisect_right(list(accumulate(batch.times, max)), now):
                    self._add(batch.cut(due))
                    await self._flush()
                else:
                    await self._log.confirm()
                    await asyncio.sleep(min(1.0, (batch.times[0] - now) / speed))
            self._add(batch)
            if live and not self._pending:
                await self._log.confirm()
            if live or len(self._pending) >= TRANSACTION_RECORDS:
                await self._flush()
                await asyncio.sleep(0)  # Ctrl-C gets its turn.
        # The end of a day that is still going on would be rejected as dated in the future.
        if end_day and reached and (end := end_of_day(reached)).timestamp() <= (self.first_sent or time.time()):
            self._pending.append(OutgoingRecord(Partition("market", 0), None, encode(Clock(end))))
            self.ended_day = True
        await self._flush()
        await self._log.confirm(CONFIRM_SECONDS)

    def _add(self, batch: Batch) -> None:
        self._pending += input_records(batch, self._router, self._log)
        self.sent += len(batch)

    async def _flush(self) -> None:
        if self.first_sent:
            self._pending = [each._replace(value=sent_at.added(each.value, self.first_sent)) for each in self._pending]
        attempts = 0
        while self._pending:
            try:
                attempts += 1
                await self._log.commit(self._pending, {})
                self.span = (self.span[0] if self.span else time.time()), time.time()
                self._note(self._pending)
                self._pending = []
                self.committed = self.sent
            except Aborted:  # No other writer has this name, so nothing was committed.
                if attempts == ATTEMPTS:
                    raise
                await self.start()
