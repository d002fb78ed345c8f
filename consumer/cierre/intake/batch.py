"""Records in bulk, and the one order in which several streams of them are taken."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate, compress, count, islice
from operator import eq, itemgetter
from typing import Any

from msgspec import Struct

from cierre.intake.decoding import decode_trade_or_quote
from cierre.intake.page import Page
from cierre.intake.records import Record, Row, UnusableRecord, topic_of
from cierre.intake.scanning import read_all
from cierre.intake.texts import Texts
from cierre_schemas import INPUT_TOPICS

_RANK = {topic: rank for rank, topic in enumerate(INPUT_TOPICS)}


class _Stretch(Struct, gc=False):
    """Records that were read together, with their offsets."""

    raws: Texts
    offsets: list[int]


class Batch(Struct):
    """Parallel lists, so that no object is made per record. A record's source is its entry in `sources`, then its
    offset or line number."""

    records: list[Record | Row] = []
    times: list[float] = []
    #: Each record's bytes, or where to find them.
    texts: list[bytes | _Stretch] = []
    sources: list[str] = []
    offsets: list[int] = []

    @classmethod
    def decode(cls, raws: Sequence[bytes], source: str, offsets: list[int], now: float) -> "Batch":
        records, times = read_all(raws, now)
        texts: list[Any] = [_Stretch(raws, offsets.copy())] * len(raws) if isinstance(raws, Texts) else [*raws]
        return cls(records, times, texts, [source] * len(raws), offsets)

    @classmethod
    def decode_page(cls, page: Page, source: str, now: float) -> "Batch":
        raws, numbers = page.filled()
        return cls.decode(raws, source, numbers, now)

    def raw(self, index: int) -> bytes:
        text = self.texts[index]
        return text.raws[bisect_left(text.offsets, self.offsets[index])] if isinstance(text, _Stretch) else text

    @property
    def raws(self) -> list[bytes]:
        return [*map(self.raw, range(len(self)))]

    def message(self, index: int) -> Record:
        """The record, decoded if it is a row."""
        record = self.records[index]
        return decode_trade_or_quote(self.raw(index)) if isinstance(record, Row) else record

    def messages(self) -> list[Record]:
        return [*map(self.message, range(len(self)))]

    def __len__(self) -> int:
        return len(self.records)

    def _columns(self) -> tuple[list[Any], ...]:
        return self.records, self.times, self.texts, self.sources, self.offsets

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
        self.records, self.times, self.texts, self.sources, self.offsets = rest
        return head

    def reorder(self, start: int, order: Sequence[int]) -> None:
        """Puts the records at the indexes `order`, two or more, in the places from `start` on."""
        pick = itemgetter(*order)
        for column in self._columns():
            column[start : start + len(order)] = pick(column)


def latest(times: list[float]) -> float:
    """Or 0. Times are nearly in order, and to sort them then takes a third as long as `max`."""
    return sorted(times)[-1] if times else 0.0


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
    done, ties = 0, list(compress(count(), map(eq, times, islice(times, 1, None))))
    shapes = [record[0] if type(record) is Row else type(record) for record in records] if ties else []
    for tie in ties if len(set(shapes)) > 1 or UnusableRecord in shapes else ():
        if tie < done or shapes[tie] == shapes[tie + 1] != UnusableRecord:
            continue
        start, done = tie, tie + 2
        while start and times[start - 1] == times[tie]:
            start -= 1
        while done < len(times) and times[done] == times[tie]:
            done += 1
        ranks = [_RANK[topic_of(record)] for record in records[start:done]]
        if ranks != sorted(ranks):
            batch.reorder(start, [index for _, index in sorted(zip(ranks, count(start)))])
