"""Records in bulk, and the one order in which several streams of them are taken."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import count
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from msgspec import Struct, field

from cierre.intake import scanning
from cierre.intake.decoding import decode_each, decode_trade_or_quote
from cierre.intake.page import Page
from cierre.intake.records import Record, Row, UnusableRecord, topic_of
from cierre_schemas import INPUT_TOPICS

if TYPE_CHECKING:
    from cierre.intake.scanner import Rows

_RANK = {topic: rank for rank, topic in enumerate(INPUT_TOPICS)}


class Stretch(Struct, gc=False, eq=False):
    """Records that were read together."""

    raws: Sequence[bytes]
    #: Where they all came from, or each.
    source: str | list[str]
    rows: "Rows | None"


def _numbers(values: Sequence[int]) -> "array[int]":
    if not (isinstance(values, range) and scanning.is_on()):
        return array("q", values)
    import numpy as np

    return array("q", np.arange(values.start, values.stop, values.step, dtype=np.int64).tobytes())


def _view(column: "array[Any]") -> Any:
    """The column cannot change its length while this lasts."""
    import numpy as np

    return np.frombuffer(column, column.typecode)


class Batch(Struct):
    """Parallel columns, so that no object is made for an ordinary trade or quote."""

    records: list[Record | Row] = []
    times: "array[float]" = field(default_factory=lambda: array("d"))
    #: Each record's stretch, and its place in that.
    stretches: list[Stretch] = []
    places: "array[int]" = field(default_factory=lambda: array("q"))
    #: Or line numbers.
    offsets: "array[int]" = field(default_factory=lambda: array("q"))

    @classmethod
    def decode(cls, raws: Sequence[bytes], source: str | list[str], offsets: Sequence[int], now: float) -> "Batch":
        try:
            records, times, rows = scanning.read_all(raws, now)
        except Exception:
            decoded, moments = decode_each(raws, now)
            records = [*decoded]
            times = array("d", moments)
            rows = None
        stretches = [Stretch(raws, source, rows)] * len(raws)
        return cls(records, times, stretches, _numbers(range(len(raws))), _numbers(offsets))

    @classmethod
    def decode_page(cls, page: Page, source: str, now: float) -> "Batch":
        raws, numbers = page.filled()
        return cls.decode(raws, source, numbers, now)

    def raw(self, index: int) -> bytes:
        return self.stretches[index].raws[self.places[index]]

    def source(self, index: int) -> str:
        """Where the record came from, up to its offset."""
        source = self.stretches[index].source
        return source if isinstance(source, str) else source[self.places[index]]

    def whole_source(self, index: int) -> str:
        return f"{self.source(index)}{self.offsets[index]}"

    def index_of(self, source: str) -> int | None:
        """Which record of one input's batch was read from this whole source, if any was."""
        index = bisect_left(self.offsets, int(source.rpartition("@")[2]))
        return index if index < len(self) and self.whole_source(index) == source else None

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

    def _columns(self) -> tuple[Any, ...]:
        return self.records, self.times, self.stretches, self.places, self.offsets

    def extend(self, other: "Batch") -> None:
        for column, more in zip(self._columns(), other._columns(), strict=True):
            column += more

    def clear(self) -> None:
        for column in self._columns():
            del column[:]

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
        self.records, self.times, self.stretches, self.places, self.offsets = rest
        return head

    def reorder(self, start: int, order: "array[int]") -> None:
        """Puts the records at the indexes `order`, two or more, in the places from `start` on."""
        pick = itemgetter(*order)
        moved = slice(start, start + len(order))
        self.records[moved] = pick(self.records)
        self.stretches[moved] = pick(self.stretches)
        for view in (_view(self.times), _view(self.places), _view(self.offsets)):
            view[moved] = view[_view(order)]


def latest(times: "array[float]") -> float:
    """The latest of the times, or 0 if there is none."""
    return float(_view(times).max()) if times else 0.0


def _reached(times: "array[float]") -> "array[float]":
    """The latest time so far, at each record: a record out of order is taken right after the one before it."""
    if len(times) < 2:
        return times
    import numpy as np

    return array("d", np.maximum.accumulate(_view(times)).tobytes())


def merge(streams: Iterable[Batch]) -> Batch:
    """What taking the earliest head again and again would give, the earlier stream winning a tie."""
    streams = [stream for stream in streams if stream]
    if len(streams) == 1:
        return streams[0]
    merged = Batch()
    keys = array("d")
    for stream in streams:
        merged.extend(stream)
        keys += _reached(stream.times)
    if merged:
        merged.reorder(0, array("q", _view(keys).argsort(kind="stable").tobytes()))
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
    records = batch.records
    times = batch.times
    done = 0
    ties = (_view(times)[1:] == _view(times)[:-1]).nonzero()[0].tolist()
    shapes = [record if type(record) is Row else type(record) for record in records] if ties else []
    for tie in ties if len(set(shapes)) > 1 or UnusableRecord in shapes else ():
        if tie < done or shapes[tie] == shapes[tie + 1] != UnusableRecord:
            continue
        start = tie
        done = tie + 2
        while start and times[start - 1] == times[tie]:
            start -= 1
        while done < len(times) and times[done] == times[tie]:
            done += 1
        ranks = [_RANK[topic_of(record)] for record in records[start:done]]
        if ranks != sorted(ranks):
            batch.reorder(start, array("q", [index for _, index in sorted(zip(ranks, count(start)))]))
