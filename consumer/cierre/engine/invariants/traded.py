"""What each account has traded in a series, summed afresh from the stored trades."""

from typing import TypeAlias

from cierre.engine.state.snapshot import SeriesDay
from cierre.engine.state.trade_store import StoredTrade
from cierre.intake import scanning

#: An account's net purchases: since its last stated position, in the whole day, and at a price of their own; and the
#: cost of the last, in ticks. A future that is traded at the settlement price has no price of its own.
Sums: TypeAlias = list[int]
#: Fewer trades than this are not worth a call to compiled code.
COMPILED_TRADES_MIN = 16


def by_account(series_day: SeriesDay) -> list[Sums]:
    """In the order of the series' accounts. A last entry has the trades of any account that is not among them."""
    accounts = series_day.clearing.accounts
    trades = series_day.trading.accounts_trades
    is_future = series_day.series.kind == "future"
    stated_at = [each.stated_positions[-1].time if each.stated_positions else 0.0 for each in accounts.values()]
    sums = None
    if scanning.is_on() and len(trades) >= COMPILED_TRADES_MIN:
        from cierre.engine.invariants import recounting

        sums = recounting.by_account(trades, list(accounts), stated_at, is_future)
    changes = [(trade, -1, at) for name, at in series_day.trading.cancelled.items() if (trade := trades.find(name))]
    if sums is None:
        sums = [[0, 0, 0, 0] for _ in range(len(accounts) + 1)]
        changes += [(trade, 1, 0.0) for trade in trades.since(0)]
    places = {name: place for place, name in enumerate(accounts)} if changes else {}
    for trade, sign, cancelled_at in changes:
        for name, side in ((trade.buyer, sign), (trade.seller, -sign)):
            if name in places:
                # A stated position holds the trades until then, so one that is cancelled later comes out of it.
                is_since = max(trade.time, cancelled_at) > stated_at[places[name]]
                _add(sums[places[name]], trade, side, is_since, is_future)
            elif name:
                sums[-1][0] += trade.quantity
    return sums


def _add(sums: Sums, trade: StoredTrade, side: int, is_since: bool, is_future: bool) -> None:
    bought = side * trade.quantity
    if is_since:
        sums[0] += bought
    sums[1] += bought
    if not (is_future and trade.kind == "at_settlement"):
        sums[2] += bought
        sums[3] += bought * trade.ticks
