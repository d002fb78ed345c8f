"""One series' trades of one day: the only state that grows with traffic."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from itertools import chain, count, islice, starmap
from operator import attrgetter, itemgetter
from typing import TypeAlias

import msgspec
from msgspec.structs import astuple, replace

from cierre_schemas.fields import TradeKind


class StoredTrade(msgspec.Struct, frozen=True, array_like=True, gc=False):
    trade_id: str
    time: float
    #: The price, as a number of ticks.
    ticks: int
    quantity: int
    #: As it was sent: None means "regular".
    kind: TradeKind | None = None
    buyer: str | None = None
    seller: str | None = None

    def repeats(self, other: "StoredTrade") -> bool:
        return replace(self, kind=self.kind or "regular") == replace(other, kind=other.kind or "regular")

    @property
    def parties(self) -> tuple[str, ...]:
        """The accounts that it names, each once."""
        buyer, seller = self.buyer, self.seller
        if buyer and seller and buyer != seller:
            return buyer, seller
        return (name,) if (name := buyer or seller) else ()


#: A StoredTrade on its way in. A plain tuple is quicker to make, and only this file and the fast path make one.
_Row: TypeAlias = tuple[str, float, int, int, TradeKind | None, str | None, str | None]
#: Few enough that trades are still in the processor's cache when they are packed. Snapshots depend on it.
CHUNK_TRADES = 64

_quantity_of: Callable[[_Row], int] = itemgetter(3)
_unpack = msgspec.msgpack.Decoder(list[StoredTrade]).decode
_unpack_again = lru_cache(maxsize=256)(_unpack)


class _ByAccount(msgspec.Struct):
    trades: dict[str, list[StoredTrade]] = {}
    #: How many of the series' trades have been sorted into those.
    count: int = 0


class Trades(msgspec.Struct, dict=True):
    """Trades in order of arrival, packed into chunks of bytes. Its indexes are built when first needed, and no
    snapshot holds them."""

    chunks: list[bytes] = []
    recent: list[_Row] = []
    #: The contracts in the chunks, which would be slow to unpack at the close.
    packed_quantity: int = 0

    def __len__(self) -> int:
        return CHUNK_TRADES * len(self.chunks) + len(self.recent)

    def __reversed__(self) -> Iterator[StoredTrade]:
        yield from starmap(StoredTrade, reversed(self.recent))
        for chunk in reversed(self.chunks):
            yield from reversed(_unpack(chunk))

    def since(self, place: int) -> Iterator[StoredTrade]:
        """All but the first `place` to arrive."""
        whole = min(place // CHUNK_TRADES, len(self.chunks))
        trades = chain(chain.from_iterable(map(_unpack, self.chunks[whole:])), starmap(StoredTrade, self.recent))
        return islice(trades, place - whole * CHUNK_TRADES, None)

    @cached_property
    def places(self) -> dict[str, int]:
        """Each id's place in the order of arrival."""
        return dict(zip(map(attrgetter("trade_id"), self.since(0)), count()))

    @cached_property
    def _by_account(self) -> _ByAccount:
        return _ByAccount()

    def quantity(self) -> int:
        return self.packed_quantity + sum(map(_quantity_of, self.recent))

    def find(self, trade_id: str) -> StoredTrade | None:
        if (place := self.places.get(trade_id)) is None:
            return None
        if (unpacked := place - CHUNK_TRADES * len(self.chunks)) >= 0:
            return StoredTrade(*self.recent[unpacked])
        return _unpack_again(self.chunks[place // CHUNK_TRADES])[place % CHUNK_TRADES]

    def of_account(self, name: str) -> list[StoredTrade]:
        """In order of arrival. Only an exercise or a late statement asks, so most series never sort theirs."""
        if (index := self._by_account).count < len(self):
            for trade in self.since(index.count):
                for party in trade.parties:
                    index.trades.setdefault(party, []).append(trade)
            index.count = len(self)
        return index.trades.get(name, [])

    def store(self, trade: StoredTrade) -> None:
        """Its id must be new."""
        self.places[trade.trade_id] = len(self)
        self.recent.append(astuple(trade))
        self.pack()

    def pack(self) -> None:
        """Packs whole chunks of the recent trades."""
        if whole := len(self.recent) // CHUNK_TRADES * CHUNK_TRADES:
            for start in range(0, whole, CHUNK_TRADES):
                self.chunks.append(msgspec.msgpack.encode(self.recent[start : start + CHUNK_TRADES]))
            self.packed_quantity += sum(map(_quantity_of, self.recent[:whole]))
            del self.recent[:whole]
