"""Where each day's records lie in the topics, so that a day is read without the days before it."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from cierre.engine.state.outbox import Remark
from cierre.rules.terms import SessionChange
from cierre.streaming.log import Partition
from cierre.streaming.shard.journal import Run
from cierre_schemas import CashFlow, Output

#: The topics whose messages have a `date`, all but an `adjustment_notice`.
INDEXED_TOPICS = ("settlement-prices", "exercise-notices", "obligations", "positions", "alerts", "announcements")
#: Over a year of business days. An older day is found by reading from the start.
DAYS_INDEXED = 400
#: What a shard did with a record. Unless it was a repeat or was forwarded, it may also have been rejected.
#: Among many repeats the engine does not say which they were.
Fate: TypeAlias = Remark | Literal["taken", "taken or repeat", "forwarded"]


class Span(Struct, array_like=True):
    """A shard has written `count` of a day's outputs to this partition, none of them before the offset `first`."""

    topic: str
    number: int
    first: int
    count: int


class IndexedDay(Struct, array_like=True):
    spans: list[Span] = []
    #: The offsets of the day's first and last official price, in the shard's partition of `operations`.
    official: tuple[int, int] | None = None
    #: The dates on which the day's cash flows and deliveries fall due. None if an earlier release began the day.
    due: list[dt.date] | None = None


class OperatorRun(Struct, array_like=True):
    """Records of one input that name an operator, were read on one day and had one fate. Others lie between them."""

    input: int
    first: int
    last: int
    #: By the worker's own clock.
    read_on: dt.date
    #: The bounds of the dates of their `ts`.
    earliest: dt.date
    latest: dt.date
    fate: Fate
    rejects: list[Span] = []


class OperatorIndex(Struct):
    #: People may have sent records on earlier days that are in no run.
    whole_from: dt.date
    #: Oldest first. A record that was set aside as early may lie in two, and then the later one is its own.
    runs: list[OperatorRun] = []
    #: The records that are still set aside, whoever sent them.
    waiting: list[Run] = []


class DayIndex(Struct):
    #: Earlier days may have records that are not counted here.
    whole_from: dt.date
    days: dict[dt.date, IndexedDay] = {}
    #: None if an earlier release wrote the index.
    operators: OperatorIndex | None = None
    #: The changes to the days that `session` messages have made, each with its time, as a `Calendar` takes them.
    sessions: list[tuple[float, SessionChange]] = []


class Indexer:
    """Keeps the index without asking Kafka: other writers and aborted transactions only move a record further on."""

    def __init__(self, index: DayIndex, ends: dict[Partition, int]) -> None:
        self.index = index
        #: For each partition, an offset that the shard's next output there will not precede.
        self.ends = Counter(ends)

    def _ensure_day(self, date: dt.date) -> IndexedDay:
        index = self.index
        if (day := index.days.get(date)) is None:
            day = index.days[date] = IndexedDay(due=[])
            if len(index.days) > DAYS_INDEXED:
                del index.days[oldest := min(index.days)]
                index.whole_from = max(index.whole_from, oldest + dt.timedelta(days=1))
        return day

    def add(self, transaction: Iterable[tuple[Partition, Sequence[Output]]]) -> None:
        """Each run of the transaction has outputs of one type."""
        written = set()
        for partition, outputs in transaction:
            if partition.topic in INDEXED_TOPICS and hasattr(outputs[0], "date"):
                written.add(partition)
                for date, run in groupby(map(attrgetter("date"), outputs)):
                    count = len(list(run))
                    self._ensure_span(date, partition).count += count
                    self.ends[partition] += count
            elif partition.topic == "rejects":
                written.add(partition)
                self.ends[partition] += len(outputs)
            if partition.topic == "obligations":
                self._note_due_dates(outputs)
        self.ends.update(written)  # The transaction's marker takes an offset too.

    def _note_due_dates(self, outputs: Sequence[Any]) -> None:
        dates = {(each.date, each.value_date if type(each) is CashFlow else each.delivery_date) for each in outputs}
        for date, due in sorted(dates):
            if (known := self._ensure_day(date).due) is not None and due not in known:
                known.append(due)

    def _ensure_span(self, date: dt.date, partition: Partition) -> Span:
        spans = self._ensure_day(date).spans
        if not (span := next((each for each in spans if (each.topic, each.number) == partition), None)):
            spans.append(span := Span(*partition, self.ends[partition], 0))
        return span

    def add_official(self, date: dt.date, offset: int) -> None:
        day = self._ensure_day(date)
        first, last = day.official or (offset, offset)
        day.official = min(first, offset), max(last, offset)
