"""Records in bulk, and the one order in which several streams of them are taken."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate, compress, count, islice
from operator import eq, itemgetter
from typing import Any

from msgspec import Struct

from cierre.intake.decoding import decode_all
from cierre.intake.page import Page
from cierre.intake.records import Record, UnusableRecord, topic_of
from cierre_schemas import INPUT_TOPICS

_RANK = {topic: rank for rank, topic in enumerate(INPUT_TOPICS)}


class Batch(Struct):
    """Parallel lists, so that no object is made per record. A record's source is its entry in `sources`, then its
    offset or line number."""

    records: list[Record] = []
    times: list[float] = []
    raws: list[bytes] = []
    sources: list[str] = []
    offsets: list[int] = []

    @classmethod
    def decode(cls, raws: list[bytes], source: str, offsets: list[int], now: float) -> "Batch":
        records, times = decode_all(raws, now)
        return cls(records, times, [*raws], [source] * len(raws), offsets)

    @classmethod
    def decode_page(cls, page: Page, source: str, now: float) -> "Batch":
        raws, numbers = page.filled()
        return cls.decode(raws, source, numbers, now)

    def __len__(self) -> int:
        return len(self.records)

    def _columns(self) -> tuple[list[Any], ...]:
        return self.records, self.times, self.raws, self.sources, self.offsets

    def extend(self, other: "Batch") -> None:
        for column, more in zip(self._columns(), other._columns(), strict=True):
            column += more

    def clear(self) -> None:
        for column in self._columns():
            column.clear()

    def put_back(self, head: "Batch") -> None:
        """Undoes a `cut`."""
        for column, earlier in zip(self._columns(), head._columns(), strict=True):
            column[:0] = earlier

    def part(self, start: int, end: int) -> "Batch":
        return Batch(*(column[start:end] for column in self._columns()))

    def cut(self, size: int) -> "Batch":
        """Removes the first `size` records and returns them."""
        rest = [column[size:] for column in self._columns()]
        for column in self._columns():
            del column[size:]
        head = Batch(*self._columns())
        self.records, self.times, self.raws, self.sources, self.offsets = rest
        return head

    def reorder(self, start: int, order: Sequence[int]) -> None:
        """Puts the records at the indexes `order`, two or more, in the places from `start` on."""
        pick = itemgetter(*order)
        for column in self._columns():
            column[start : start + len(order)] = pick(column)


def _reached(times: list[float]) -> list[float]:
    """The latest time so far, at each record: a record out of order is taken right after the one before it."""
    return times if times == sorted(times) else list(accumulate(times, max))


def merge(streams: Iterable[Batch]) -> Batch:
    """What taking the earliest head again and again would give, the earlier stream winning a tie."""
    streams = [stream for stream in streams if stream]
    if len(streams) == 1:
        return streams[0]
    merged, keys = Batch(), []
    for stream in streams:
        merged.extend(stream)
        keys += _reached(stream.times)
    if merged:
        merged.reorder(0, sorted(range(len(keys)), key=keys.__getitem__))
    return merged


def ready(streams: Sequence[Batch], unfinished: Iterable[int], before: float = float("inf")) -> list[int]:
    """How many records of each stream can be merged now, when the `unfinished` ones have more to come."""
    reached = [_reached(stream.times) for stream in streams]
    horizon, owner = min(
        [(before, -1)] + [(reached[index][-1] if reached[index] else -1.0, index) for index in unfinished]
    )
    return [(bisect_right if index <= owner else bisect_left)(keys, horizon) for index, keys in enumerate(reached)]


def order_ties(batch: Batch) -> None:
    """Puts neighbours with equal times in the order of their topics, as a merge of the topics would."""
    records, times = batch.records, batch.times
    done = 0
    if len(shapes := set(map(type, records))) == 1 and UnusableRecord not in shapes:
        return
    for tie in list(compress(count(), map(eq, times, islice(times, 1, None)))):
        if tie < done or type(records[tie]) is type(records[tie + 1]) is not UnusableRecord:
            continue
        start, done = tie, tie + 2
        while start and times[start - 1] == times[tie]:
            start -= 1
        while done < len(times) and times[done] == times[tie]:
            done += 1
        ranks = [_RANK[topic_of(record)] for record in records[start:done]]
        if ranks != sorted(ranks):
            batch.reorder(start, [index for _, index in sorted(zip(ranks, count(start)))])
