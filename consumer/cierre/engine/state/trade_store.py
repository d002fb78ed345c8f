"""One series' trades of one day: the only state that grows with traffic."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, count
from operator import attrgetter
from typing import Protocol

import msgspec
from msgspec.structs import replace

from cierre_schemas.fields import TradeKind


class StoredTrade(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """`packed_trades` reads and writes these fields too, in this order."""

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
        buyer = self.buyer
        seller = self.seller
        if buyer and seller and buyer != seller:
            return buyer, seller
        return (name,) if (name := buyer or seller) else ()


#: How many are unpacked at a time. A search from the end usually stops within the first few.
_RUN_TRADES = 32
_unpack = msgspec.msgpack.Decoder(list[StoredTrade]).decode
_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


def _as_array(length: int, items: bytearray) -> bytes:
    return b"\xdd" + length.to_bytes(4) + items


class Packed(bytearray):
    """Trades as MessagePack, one after the other. Its own type lets a snapshot keep it out of JSON."""

    __slots__ = ()


class IdIndex(Protocol):
    def places(self, trade_id: str) -> Iterable[int]:
        """The places, in order of arrival, that may hold this id."""

    def add(self, trade_id: str, place: int) -> None: ...


class _Dictionary(dict[str, int]):
    """The index of a series that the fast path has not taken over."""

    def places(self, trade_id: str) -> Iterable[int]:
        return [self[trade_id]] if trade_id in self else []

    def add(self, trade_id: str, place: int) -> None:
        self[trade_id] = place


class _ByAccount(msgspec.Struct):
    trades: dict[str, list[StoredTrade]] = {}
    #: How many of the series' trades have been sorted into those.
    count: int = 0


class Trades(msgspec.Struct, dict=True):
    """Trades in order of arrival. The indexes are built when first needed, and no snapshot holds them."""

    packed: Packed = msgspec.field(default_factory=Packed)
    count: int = 0
    contracts: int = 0

    def __len__(self) -> int:
        return self.count

    def __reversed__(self) -> Iterator[StoredTrade]:
        for end in range(self.count, 0, -_RUN_TRADES):
            yield from reversed(self._run(max(0, end - _RUN_TRADES), end))

    def since(self, place: int) -> Iterator[StoredTrade]:
        """All but the first `place` to arrive."""
        for start in range(place, self.count, _RUN_TRADES):
            yield from self._run(start, min(self.count, start + _RUN_TRADES))

    def at(self, places: Sequence[int]) -> list[StoredTrade]:
        """The trades at these places, which rise."""
        if places[-1] - places[0] < len(places):
            return self._run(places[0], places[-1] + 1)
        return _unpack(_as_array(len(places), bytearray().join([self.packed_between(at, at + 1) for at in places])))

    def _run(self, start: int, end: int) -> list[StoredTrade]:
        return _unpack(_as_array(end - start, self.packed_between(start, end)))

    def packed_between(self, start: int, end: int) -> bytearray:
        return self.packed[self._starts[start] : self._starts[end]]

    @cached_property
    def _starts(self) -> "array[int]":
        """Where each trade starts in `packed`, and where the next will."""
        return array("q", accumulate(map(len, _split(_as_array(self.count, self.packed))), initial=0))

    @cached_property
    def ids(self) -> IdIndex:
        return _Dictionary(zip(map(attrgetter("trade_id"), self.since(0)), count()))

    @cached_property
    def _by_account(self) -> _ByAccount:
        return _ByAccount()

    def find(self, trade_id: str) -> StoredTrade | None:
        for place in self.ids.places(trade_id) if self.count else ():
            if place < self.count and (trade := self._run(place, place + 1)[0]).trade_id == trade_id:
                return trade
        return None

    def of_account(self, name: str) -> list[StoredTrade]:
        """The account's trades, in order of arrival. Only an exercise or a late position asks, so few are sorted."""
        if (index := self._by_account).count < self.count:
            for trade in self.since(index.count):
                for party in trade.parties:
                    index.trades.setdefault(party, []).append(trade)
            index.count = self.count
        return index.trades.get(name, [])

    def store(self, trade: StoredTrade) -> None:
        assert self.find(trade.trade_id) is None, "a series stores each id once"
        self.ids.add(trade.trade_id, self.count)
        packed = msgspec.msgpack.encode(trade)
        self.extend(packed, array("q", [len(self.packed) + len(packed)]).tobytes(), trade.quantity)

    def extend(self, packed: bytes | memoryview, ends: bytes | memoryview, contracts: int) -> None:
        """Appends trades whose ids are in the index already. `ends` has where each will end, in eight bytes."""
        self._starts.frombytes(ends)
        self.packed += packed
        self.count = len(self._starts) - 1
        self.contracts += contracts
