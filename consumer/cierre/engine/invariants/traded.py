"""What each account has traded in a series, summed afresh from the stored trades."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from cierre.engine.state.snapshot import SeriesDay
from cierre.engine.state.trade_store import StoredTrade
from cierre.intake import scanning

#: Fewer trades than this are not worth a call to compiled code.
COMPILED_TRADES_MIN = 16


class Sums(NamedTuple):
    """Net purchases. Each list is in the order of the series' accounts."""

    since_stated: list[int]
    all_day: list[int]
    #: Without the futures that were traded at the settlement price, which have no price of their own.
    priced: list[int]
    #: What those cost, in ticks.
    cost: list[int]


def by_account(series_day: SeriesDay) -> Sums | None:
    """None if a trade names an account that the series does not have."""
    accounts = series_day.clearing.accounts
    trades = series_day.trading.accounts_trades
    is_future = series_day.series.kind == "future"
    stated_at = [each.stated_positions[-1].time if each.stated_positions else 0.0 for each in accounts.values()]
    columns = None
    if scanning.is_on() and len(trades) >= COMPILED_TRADES_MIN:
        from cierre.engine.invariants import recounting

        columns = recounting.by_account(trades, list(accounts), stated_at, is_future)
    sums = Sums(*columns or ([0] * len(accounts) for _ in Sums._fields))
    booked = series_day.trading.booked
    changes = [
        (trade, -1, max(at, booked.get(trade_id, 0.0)))
        for trade_id, at in series_day.trading.cancelled.items()
        if (trade := trades.find(trade_id))
    ]
    for trade_id, at in booked.items():  # It counts from then, and not from its own time.
        changes += [(trade, sign, since) for sign, since in ((-1, 0.0), (1, at)) if (trade := trades.find(trade_id))]
    if columns is None:
        changes += [(trade, 1, 0.0) for trade in trades.since(0)]
    changes += _allocations_as_trades(series_day)
    transfers = series_day.clearing.transfers.values()
    places = {name: place for place, name in enumerate(accounts)} if changes or transfers else {}
    for each in transfers:
        net = (each.long - each.short) * (series_day.series.multiple // each.multiple)
        for party, moved in ((each.receiver, net), (each.giver, -net)):
            if (place := places.get(party)) is None:
                return None
            if each.time > stated_at[place]:
                sums.since_stated[place] += moved
            if each.cancelled_at and max(each.time, each.cancelled_at) > stated_at[place]:
                sums.since_stated[place] -= moved
    for trade, sign, cancelled_at in changes:
        for name, side in ((trade.buyer, sign), (trade.seller, -sign)):
            if name in places:
                # A stated position holds the trades until then, so one that is cancelled later comes out of it.
                is_since = max(trade.time, cancelled_at) > stated_at[places[name]]
                _add(sums, places[name], trade, side, is_since, is_future)
            elif name:
                return None
    return sums


def _allocations_as_trades(series_day: SeriesDay) -> Iterator[tuple[StoredTrade, int, float]]:
    """An allocation is a trade, at its own time and the first trade's price, that passes the side on."""
    trading = series_day.trading
    for trade_id, allocations in series_day.clearing.allocations.items():
        if trade := trading.accounts_trades.find(trade_id):
            for each in allocations:
                buyer, seller = (each.account, trade.buyer) if each.side > 0 else (trade.seller, each.account)
                quantity = each.quantity or trade.quantity
                since = max(each.time, trading.booked.get(trade_id, 0.0))
                passed = replace(trade, time=max(trade.time, since), quantity=quantity, buyer=buyer, seller=seller)
                ends = [time for time in (each.cancelled_at, trading.cancelled.get(trade_id)) if time]
                if since < min(ends, default=math.inf):
                    yield passed, 1, 0.0
                    yield from ((passed, -1, min(ends)) for _ in ends[:1])


def _add(sums: Sums, place: int, trade: StoredTrade, side: int, is_since: bool, is_future: bool) -> None:
    bought = side * trade.quantity
    if is_since:
        sums.since_stated[place] += bought
    sums.all_day[place] += bought
    if not (is_future and trade.kind == "at_settlement"):
        sums.priced[place] += bought
        sums.cost[place] += bought * trade.ticks
