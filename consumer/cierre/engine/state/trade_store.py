"""One series' trades of one day: the only state that grows with traffic."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count, starmap
from operator import attrgetter, itemgetter
from typing import TypeAlias

import msgspec
from msgspec.structs import astuple


class StoredTrade(msgspec.Struct, frozen=True, array_like=True, gc=False):
    trade_id: str
    time: float
    #: The price, as a number of ticks.
    ticks: int
    quantity: int


#: A StoredTrade on its way in. A plain tuple is quicker to make, and only this file and the fast path make one.
_Row: TypeAlias = tuple[str, float, int, int]
#: Few enough that trades are still in the processor's cache when they are packed.
CHUNK_TRADES = 64

_quantity_of: Callable[[_Row], int] = itemgetter(3)
_unpack = msgspec.msgpack.Decoder(list[StoredTrade]).decode


@lru_cache(maxsize=256)
def _by_id(chunk: bytes) -> dict[str, StoredTrade]:
    return {trade.trade_id: trade for trade in _unpack(chunk)}


def _rank(trade_id: str) -> tuple[int, str]:
    """Orders ids as a counter does: "9" comes before "10"."""
    return len(trade_id), trade_id


@dataclass(slots=True)  # As UnderlyingState: every trade sets `highest`.
class Trades:
    """Trades in order of arrival, packed into chunks of bytes.

    Feeds usually number their trades. While the ids rise, a higher one is new with no look-up at all, and an
    old one is found by bisection. That spares a dictionary, whose cache misses were the largest cost of a
    trade. The first new id that does not rise brings the dictionary in, for the rest of the day.
    """

    chunks: list[bytes] = field(default_factory=list)
    first_ids: list[str] = field(default_factory=list)
    recent: list[_Row] = field(default_factory=list)
    #: While ids rise: the last one, and its length. The fast path reads and sets these itself.
    highest: str = ""
    digits: int = 0
    #: Once they have not: each id's place in the order of arrival.
    places: dict[str, int] | None = None
    #: A trade's place gives its chunk. The default is for version 1 of the snapshot, which does not say.
    chunk_trades: int = 256
    #: The contracts in the chunks, which would be slow to unpack at the close. Earlier snapshots do not say.
    packed_quantity: int | None = None

    @classmethod
    def empty(cls) -> "Trades":
        return cls(chunk_trades=CHUNK_TRADES, packed_quantity=0)

    def __len__(self) -> int:
        return self.chunk_trades * len(self.chunks) + len(self.recent)

    def __reversed__(self) -> Iterator[StoredTrade]:
        yield from starmap(StoredTrade, reversed(self.recent))
        for chunk in reversed(self.chunks):
            yield from reversed(_unpack(chunk))

    def quantity(self) -> int:
        if self.packed_quantity is None:
            self.packed_quantity = sum(trade.quantity for chunk in self.chunks for trade in _unpack(chunk))
        return self.packed_quantity + sum(map(_quantity_of, self.recent))

    def find(self, trade_id: str) -> StoredTrade | None:
        if self.places is not None:
            if (place := self.places.get(trade_id)) is None:
                return None
            packed = self.chunk_trades * len(self.chunks)
            if place < packed:
                return _by_id(self.chunks[place // self.chunk_trades])[trade_id]
            return StoredTrade(*self.recent[place - packed])
        rank = _rank(trade_id)
        if rank > _rank(self.highest):
            return None
        if index := bisect_right(self.recent, rank, key=lambda row: _rank(row[0])):
            return trade if (trade := StoredTrade(*self.recent[index - 1])).trade_id == trade_id else None
        index = bisect_right(self.first_ids, rank, key=_rank)
        return _by_id(self.chunks[index - 1]).get(trade_id) if index else None

    def store(self, trade: StoredTrade) -> None:
        self.add(astuple(trade))
        self.pack()

    def add(self, row: _Row) -> bool:
        """False if the id is taken, and then nothing changes."""
        trade_id, places = row[0], self.places
        if places is None and _rank(trade_id) > _rank(self.highest):
            self.digits, self.highest = _rank(trade_id)
        else:
            if places is None:
                if self.find(trade_id):
                    return False
                self.places = places = dict(zip(map(attrgetter("trade_id"), reversed(self)), count(len(self) - 1, -1)))
                self.digits, self.highest = 0, ""
            if places.setdefault(trade_id, place := len(places)) != place:
                return False
        self.recent.append(row)
        return True

    def pack(self) -> None:
        """Packs whole chunks of the recent trades."""
        size = self.chunk_trades
        whole = len(self.recent) // size * size
        for start in range(0, whole, size):
            self.chunks.append(msgspec.msgpack.encode(self.recent[start : start + size]))
            self.first_ids.append(self.recent[start][0])
        if whole and self.packed_quantity is not None:
            self.packed_quantity += sum(map(_quantity_of, self.recent[:whole]))
        del self.recent[:whole]
