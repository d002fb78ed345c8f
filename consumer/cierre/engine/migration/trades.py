"""The trades in a snapshot of version 1 to 4, which kept their kinds and accounts beside them, by id."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import localcontext
from itertools import starmap
from typing import Protocol

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from cierre.engine.clearing import legs, positions
from cierre.engine.state.market import Market
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.snapshot import Day, EngineState, Phase, SeriesDay
from cierre.engine.state.trade_store import StoredTrade, Trades
from cierre.engine.state.underlying import Underlying
from cierre.rules.money import EXACT
from cierre_schemas.fields import TradeKind


class PlainTrades(Struct):
    """Each trade is its id, time, ticks and quantity."""

    chunks: list[bytes] = []
    recent: list[tuple[str, float, int, int]] = []

    def __iter__(self) -> Iterator[StoredTrade]:
        for chunk in self.chunks:
            yield from msgspec.msgpack.decode(chunk, type=list[StoredTrade])
        yield from starmap(StoredTrade, self.recent)


class Detail(Protocol):
    kind: TradeKind
    buyer: str | None
    seller: str | None


def store_of(trades: Iterable[StoredTrade], details: Mapping[str, Detail]) -> Trades:
    store = Trades()
    for trade in trades:
        if detail := details.get(trade.trade_id):
            trade = replace(trade, kind=detail.kind, buyer=detail.buyer, seller=detail.seller)
        store.store(trade)
    return store


# What versions 3 and 4 have and today's structs do not. These must never change.
class _DetailedTrade(Struct, array_like=True):
    time: float
    ticks: int
    quantity: int
    kind: TradeKind
    buyer: str | None
    seller: str | None


class _Trading(Struct):
    trades: PlainTrades = field(default_factory=PlainTrades)
    details: dict[str, _DetailedTrade] = {}


class _Clearing(Struct):
    #: The ids of the trades that are not in their accounts' sums.
    unfiled: list[str] = []


class _SeriesDay(Struct):
    trading: _Trading
    clearing: _Clearing


class _Day(Struct):
    series_days: dict[str, _SeriesDay]


class _Underlying(Struct):
    days: list[_Day]


class EarlierTrades(Struct):
    underlyings: dict[str, _Underlying]


def restore(state: EngineState, earlier: EarlierTrades) -> EngineState:
    """Restores the trades, from one snapshot of version 3 or 4 that has been read in both forms."""
    market = Market(state.market, state.rules)
    with localcontext(EXACT):
        for name, stored in state.underlyings.items():
            underlying = Underlying(stored, market, b"", Outbox({}, 0))
            for day, old in zip(stored.days, earlier.underlyings[name].days, strict=True):
                for symbol, series_day in day.series_days.items():
                    _restore(underlying, day, series_day, old.series_days[symbol])
    return state


def _restore(underlying: Underlying, day: Day, series_day: SeriesDay, old: _SeriesDay) -> None:
    trading = series_day.trading
    details = old.trading.details
    trading.trades = store_of(old.trading.trades, details)
    if day.phase == Phase.LOCKED and details:
        kept = (StoredTrade(trade_id, each.time, each.ticks, each.quantity) for trade_id, each in details.items())
        trading.locked_trades = store_of(kept, details)
    unfiled = filter(None, map(trading.accounts_trades.find, old.clearing.unfiled))
    positions.add_trades(
        underlying, day, series_day, [leg for each in unfiled for leg in legs.of_trade(series_day, each)]
    )
