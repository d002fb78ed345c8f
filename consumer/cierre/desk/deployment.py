"""Answers questions about a running deployment, from its shards' summaries and the one day that is asked for."""

import asyncio
import datetime as dt
import re
import time
from collections.abc import AsyncIterator, Callable, Sequence
from typing import NamedTuple

import msgspec

from cierre.engine.state.coming import Announced
from cierre.engine.state.standing import Concern, Standing
from cierre.errors import CierreError
from cierre.intake.decoding import decode
from cierre.intake.routing import partition_of
from cierre.rules.calendar import local
from cierre.rules.terms import Rules
from cierre.streaming.log import (
    JOURNAL,
    SNAPSHOTS,
    Log,
    OutOfRange,
    Partition,
    full_name,
    input_partitions,
    partitions_of,
    read_first,
    read_stretch,
)
from cierre.streaming.shard.day_index import INDEXED_TOPICS, DayIndex, Span
from cierre.streaming.shard.journal import RESTORE, Halt, JournalEntry, read_last
from cierre.streaming.shard.origin import read_history
from cierre.streaming.shard.summary import Summary, read_summary, unpack
from cierre_schemas import TOPIC_OF, CashFlow, Delivery, OfficialPrice, Output, decode_output
from cierre_schemas.series import ListedSeries

#: A shard that leaves a record or a deadline waiting this long is not keeping up, or has no worker. It is less
#: than `cierre send` waits for a verdict, so that `cierre status` can then say why none came.
BEHIND_SECONDS = 15
#: Nothing is looked for that falls due longer than this after its day.
DUE_WITHIN = dt.timedelta(days=366)
_DATE = re.compile(rb'"date":"([-0-9]{10})"')


class Backlog(NamedTuple):
    #: Input offsets that have not been applied.
    records: int
    #: Why the summaries may be out of date, as sentences.
    problems: list[str]


class Deployment:
    """What the shards' summaries said at the last `refresh`, and the reads that those summaries guide."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.shards = log.partitions(SNAPSHOTS)
        self.rules: Rules | None = None
        self._summaries: dict[int, Summary] = {}
        self._packed_rules = b""
        self._ends: dict[Partition, int] = {}
        self._last_entries: dict[Partition, tuple[int, JournalEntry | None]] = {}

    async def refresh(self) -> None:
        ends = await self.log.ends(Partition(SNAPSHOTS, shard) for shard in range(self.shards))
        if not (moved := sorted(partition for partition, end in ends.items() if end != self._ends.get(partition))):
            return
        starts = await self.log.starts(moved)
        found = await asyncio.gather(*(self._read_summary(each, starts[each], ends[each]) for each in moved))
        self._summaries |= {each.number: summary for each, summary in zip(moved, found, strict=True) if summary}
        self._ends = ends
        if (latest := next(filter(None, found), None)) and latest.rules != self._packed_rules:
            self.rules = msgspec.json.decode(unpack(latest.rules), type=Rules)
            self._packed_rules = latest.rules

    async def _read_summary(self, partition: Partition, start: int, end: int) -> Summary | None:
        if summary := await read_summary(self.log, partition.number, start, end):
            return summary
        # The end may have been read in the middle of a transaction, which has committed since.
        later = (await self.log.ends([partition]))[partition]
        return await read_summary(self.log, partition.number, start, later) if later > end else None

    @property
    def version(self) -> tuple[int, ...]:
        return tuple(end for _, end in sorted(self._ends.items()))

    @property
    def unsummarised(self) -> list[int]:
        """The shards that no worker of this release has run."""
        return [shard for shard in range(self.shards) if shard not in self._summaries]

    @property
    def wall_clock(self) -> bool:
        return any(summary.wall_clock for summary in self._summaries.values())

    @property
    def clock(self) -> float:
        return max((summary.clock for summary in self._summaries.values()), default=0.0)

    @property
    def standings(self) -> dict[str, Standing]:
        every = (standing for summary in self._summaries.values() for standing in summary.standings)
        return {standing.underlying: standing for standing in sorted(every, key=lambda each: each.underlying)}

    @property
    def strays(self) -> list[Concern]:
        """The concerns of all shards that belong to no underlying, with like ones grouped."""
        groups: dict[tuple[str, str], Concern] = {}
        for _, summary in sorted(self._summaries.items()):
            for new in summary.strays:
                if old := groups.get((new.kind, new.code)):
                    new = Concern(new.kind, new.code, max(old.urgency, new.urgency), old.count + new.count, new.message)
                groups[new.kind, new.code] = new
        return sorted(groups.values(), key=lambda concern: -concern.urgency)

    @property
    def indexes(self) -> dict[int, DayIndex]:
        """By shard."""
        return {shard: summary.index for shard, summary in self._summaries.items()}

    def series(self, underlying: str) -> list[ListedSeries]:
        summary = self._summaries.get(partition_of(underlying, self.shards))
        packed = summary.series.get(underlying) if summary else None
        return msgspec.json.decode(unpack(packed), type=list[ListedSeries]) if packed else []

    def announced(self, underlying: str) -> Announced:
        summary = self._summaries.get(partition_of(underlying, self.shards))
        packed = summary.announced.get(underlying) if summary else None
        return msgspec.json.decode(unpack(packed), type=Announced) if packed else Announced([], [])

    def volumes(self, underlying: str) -> tuple[float, dict[str, int]] | None:
        """A time, and the contracts that each series had traded in the latest session by then."""
        summary = self._summaries.get(partition_of(underlying, self.shards))
        return (summary.clock, summary.volumes[underlying]) if summary and underlying in summary.volumes else None

    def dates(self) -> list[dt.date]:
        """The days that are known to have prices, oldest first."""
        indexed = {
            date
            for summary in self._summaries.values()
            for date, day in summary.index.days.items()
            if any(span.topic == "settlement-prices" for span in day.spans)
        }
        latest = {date for each in self.standings.values() for date in (each.priced_date, each.final_date) if date}
        return sorted(indexed | latest)

    def revision(self, date: dt.date, underlying: str) -> object:
        """A value that changes whenever the underlying's outputs or official prices of that day may have."""
        shard = partition_of(underlying, self.shards)
        if not (summary := self._summaries.get(shard)):
            return self.version
        return msgspec.json.encode(summary.index.days.get(date))

    def is_indexed(self, date: dt.date) -> bool:
        return not self.unsummarised and all(each.index.whole_from <= date for each in self._summaries.values())

    def knows_due_dates(self, date: dt.date) -> bool:
        days = (index.days.get(date) for index in self.indexes.values())
        return self.is_indexed(date) and all(day.due is not None for day in days if day)

    def _spans(self, date: dt.date, partition: Partition) -> list[Span]:
        days = filter(None, (summary.index.days.get(date) for summary in self._summaries.values()))
        return [span for day in days for span in day.spans if (span.topic, span.number) == partition]

    async def outputs(
        self, date: dt.date, topics: Sequence[str], underlying: str | None = None
    ) -> AsyncIterator[list[Output]]:
        """The outputs of that day, each underlying's in the order of publication."""
        assert set(topics) <= set(INDEXED_TOPICS), "only these topics' messages have a date"
        log = self.log
        indexed = self.is_indexed(date)
        # An index begins after the days that a restore found under way.
        if not indexed and (history := await read_history(log)):
            history.check_has(date)
            earlier = history.outputs.get(date, [])
            shown = map(decode_output, _having(earlier, "underlying", underlying) if underlying else earlier)
            yield [output for output in shown if TOPIC_OF[type(output)] in topics]
        partitions = [
            each
            for each in partitions_of(log, topics)
            if underlying is None or each.number == partition_of(underlying, log.partitions(each.topic))
        ]
        if not (partitions := [each for each in partitions if not indexed or self._spans(date, each)]):
            return
        starts = await log.starts(partitions)
        ends = await log.ends(partitions)
        for partition in partitions:
            spans = self._spans(date, partition) if indexed else []
            read = 0
            first = min((span.first for span in spans), default=0)
            count = sum(span.count for span in spans)
            if not indexed and starts[partition]:
                await self._check_kept(partition, starts[partition], date)
            async for _, values in read_stretch(
                log, partition, max(first, starts[partition]), ends[partition], indexed
            ):
                read += len(dated := _having(values, "date", date))
                yield list(
                    filter(None, map(_decoded, _having(dated, "underlying", underlying) if underlying else dated))
                )
                if indexed and read >= count:
                    break
            if read < count:
                raise CierreError(
                    f"{full_name(log, partition)} has only {read} of its {count} messages of {date}. {_DELETED}"
                )

    async def outputs_between(
        self, first: dt.date, last: dt.date, topics: Sequence[str], underlying: str | None
    ) -> list[Output]:
        """The outputs of these days, of those that have prices. The days before the index are read in one pass."""
        found = []
        if self.is_indexed(first):
            for date in (date for date in self.dates() if first <= date <= last):
                async for outputs in self.outputs(date, topics, underlying):
                    found += outputs
            return found
        if history := await read_history(self.log):
            history.check_has(first, and_all_later=True)
        for partition, start in (await self.log.starts(partitions_of(self.log, topics))).items():
            if start:
                await self._check_kept(partition, start, first)

        def is_wanted(value: bytes) -> bool:
            return bool((date := _DATE.search(value)) and str(first) <= date[1].decode() <= str(last))

        return [each for each in await self._scan(topics, is_wanted) if underlying in (None, each.underlying)]

    async def days_due(self, due: dt.date) -> set[dt.date]:
        """The days that have published something as due on that date. Any that the index cannot vouch for are read."""
        days = [each for index in self.indexes.values() for each in index.days.items()]
        found = {date for date, day in days if due in (day.due or ())}
        recent = due - DUE_WITHIN
        if not self.is_indexed(recent) or any(day.due is None and recent <= date <= due for date, day in days):
            written = [msgspec.json.encode({field: due})[1:-1] for field in ("value_date", "delivery_date")]
            owed = await self._scan(["obligations"], lambda value: written[0] in value or written[1] in value)
            found |= {each.date for each in owed if isinstance(each, (CashFlow, Delivery))}
        return found

    async def _scan(self, topics: Sequence[str], is_wanted: Callable[[bytes], bool]) -> list[Output]:
        """What is wanted of all that these topics still hold, and of what a restore kept."""
        history = await read_history(self.log)
        found = (
            [value for values in history.outputs.values() for value in values if is_wanted(value)] if history else []
        )
        starts = await self.log.starts(partitions := partitions_of(self.log, topics))
        for partition, end in (await self.log.ends(partitions)).items():
            async for _, values in read_stretch(self.log, partition, starts[partition], end):
                found += filter(is_wanted, values)
        return [each for each in filter(None, map(_decoded, found)) if TOPIC_OF[type(each)] in topics]

    async def _check_kept(self, partition: Partition, start: int, date: dt.date) -> None:
        """Checks, with no count to go by, that the topic's oldest message comes before the day."""
        oldest = [_decoded(value) for value in (await read_first(self.log, partition, start)).values]
        if not (oldest and oldest[0] and local(oldest[0].ts.timestamp()).date() < date):
            raise CierreError(f"{full_name(self.log, partition)} does not reach back to {date}. {_DELETED}")

    async def official_prices(self, date: dt.date) -> list[OfficialPrice]:
        """The official prices that were sent for that day, whether or not they were applied."""
        partitions = [Partition("operations", shard) for shard in range(self.shards)]
        starts = await self.log.starts(partitions)
        ends = await self.log.ends(partitions)
        found = []
        for partition in partitions:
            stretches = [(0, ends[partition])]
            if self.is_indexed(date):
                summary = self._summaries[partition.number]
                stretches = [(summary.operations_read, ends[partition])]
                if (day := summary.index.days.get(date)) and day.official:
                    stretches.insert(0, (day.official[0], day.official[1] + 1))
            for start, end in stretches:
                async for _, values in read_stretch(self.log, partition, max(start, starts[partition]), end):
                    written = date.isoformat().encode()
                    records = (decode(value) for value in values if written in value and b"official_price" in value)
                    found += [each for each in records if isinstance(each, OfficialPrice) and each.date == date]
        return found

    async def read_last_entries(self) -> dict[int, JournalEntry]:
        """The last journal entry of each shard that has run."""
        ends = await self.log.ends(Partition(JOURNAL, shard) for shard in range(self.shards))
        moved = [each for each, end in ends.items() if end != self._last_entries.get(each, (0,))[0]]
        found = await asyncio.gather(*(self._last_entry(each.number) for each in moved))
        self._last_entries |= {each: (ends[each], entry) for each, entry in zip(moved, found, strict=True)}
        return {each.number: entry for each, (_, entry) in self._last_entries.items() if entry}

    async def _last_entry(self, shard: int) -> JournalEntry | None:
        try:
            return await read_last(self.log, shard)
        except (Halt, OutOfRange):  # The shard halts on it too, and so falls behind.
            return None

    async def backlog(self) -> Backlog:
        entries = await self.read_last_entries()
        now = time.time()
        ends = await self.log.ends({each for shard in range(self.shards) for each in input_partitions(shard)})
        unread = {
            (shard, partition): position
            for shard, entry in entries.items()
            for partition, position in zip(input_partitions(shard), entry.ends, strict=True)
            if position < ends[partition]
        }
        ages = await asyncio.gather(*(self._age(partition, at, now) for (_, partition), at in unread.items()))
        behind = {shard for (shard, _), age in zip(unread, ages, strict=True) if age > BEHIND_SECONDS}
        behind |= {
            shard
            for shard, summary in self._summaries.items()
            if summary.wall_clock and any(each.deadline.at < now - BEHIND_SECONDS for each in summary.standings)
        }
        halted = {shard: entry.halted for shard, entry in sorted(entries.items()) if entry.halted}
        problems = [f"Shard {shard} has halted. {each.cause}" for shard, each in halted.items()]
        if lost := sorted(self._summaries.keys() - entries.keys()):
            problems.append(f"The journal of {_shards(lost)} is lost or cannot be read. {RESTORE}")
        if never := self.unsummarised:
            problems.append(f"No worker of this release has run {_shards(never)}. Start `cierre run`.")
        if late := sorted(behind.difference(never, halted, lost)):
            problems.append(
                f"Records or deadlines have waited over {BEHIND_SECONDS} s in {_shards(late)}, so what is shown may be "
                "old. See that a worker is running, and read its /readyz."
            )
        return Backlog(sum(ends[partition] - at for (_, partition), at in unread.items()), problems)

    async def _age(self, partition: Partition, position: int, now: float) -> float:
        """How long the first record from there on has been in Kafka."""
        try:
            found = await read_first(self.log, partition, position)
        except OutOfRange:
            return now
        arrival = next((arrival for count, arrival in found.arrivals if count), 0.0)
        return now - arrival if arrival else 0.0


_DELETED = "The rest has been deleted. Keep outputs longer, or give this command a recording of that day."


def _shards(numbers: list[int]) -> str:
    return f"shard{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _having(values: list[bytes], field: str, value: object) -> list[bytes]:
    """The messages whose `field` has this value, found without decoding them.

    That is exact: no nested field has these names, and quotes inside text are escaped.
    """
    written = msgspec.json.encode({field: value})[1:-1]
    return [each for each in values if written in each]


def _decoded(value: bytes) -> Output | None:
    try:
        return decode_output(value)
    except (msgspec.DecodeError, UnicodeDecodeError):  # Not from Cierre.
        return None
