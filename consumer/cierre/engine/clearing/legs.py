"""What each trade and transfer of a day does to each account, once allocations and cancellations are allowed for."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from cierre.engine.state.clearing import Allocated, Transferred
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import SeriesDay
from cierre.engine.state.trade_store import StoredTrade


class Leg(NamedTuple):
    """Contracts that an account bought or, below zero, sold."""

    account: str
    time: float
    bought: int
    #: Only a gross account heeds this.
    closes: bool
    #: It was on the books from one time until the other. That is what a position stated in between is taken to hold.
    since: float = 0.0
    until: float = math.inf
    trade: StoredTrade | None = None
    #: The id of its allocation or transfer.
    reference: str | None = None

    @property
    def stands(self) -> bool:
        return self.until == math.inf


def in_contracts_of(series: Series, contracts: int, multiple: int) -> int:
    """Contracts that were counted when the series' multiple was `multiple`."""
    return contracts * series.multiple // multiple


def of_trade(series_day: SeriesDay, trade: StoredTrade, allocations: Sequence[Allocated] | None = None) -> list[Leg]:
    """With its own allocations, unless others are given."""
    trading = series_day.trading
    since = trading.booked.get(trade.trade_id, 0.0)
    until = max(since, trading.cancelled.get(trade.trade_id, math.inf))
    buyer_closes, seller_closes = trading.closing.get(trade.trade_id, (False, False))
    if allocations is None:
        allocations = series_day.clearing.allocations.get(trade.trade_id, ())
    legs: list[Leg] = []
    for account, side, closes in ((trade.buyer, 1, buyer_closes), (trade.seller, -1, seller_closes)):
        whole = Leg(account or "", trade.time, side * trade.quantity, closes, since, until, trade)
        if allocations and since < until:
            legs += _shared_out(whole, [each for each in allocations if each.side == side], side)
        elif account:
            legs.append(whole)
    return legs


def _shared_out(whole: Leg, allocations: list[Allocated], side: int) -> Iterator[Leg]:
    """A leg for each allocation, and one for what the trade's own account had left in each stretch of time."""
    changes = Counter({whole.since: abs(whole.bought)})
    for each in allocations:
        quantity = each.quantity or abs(whole.bought)
        since = max(whole.since, each.time)
        if since < (until := min(whole.until, each.cancelled_at or math.inf)):
            closes = whole.closes if each.closes is None else each.closes
            yield Leg(each.account, whole.time, side * quantity, closes, since, until, whole.trade, each.move_id)
            changes[since] -= quantity
            changes[until] += quantity
    left = 0
    for since, until in pairwise(sorted({*changes, whole.until})):
        left += changes[since]
        if whole.account and left > 0:
            yield whole._replace(bought=side * left, since=since, until=until)


def of_transfer(series: Series, transfer: Transferred) -> list[Leg]:
    """The giver closes the contracts, and the receiver opens them."""
    until = transfer.cancelled_at or math.inf
    return [
        Leg(account, transfer.time, sign * moved, closes, 0.0, until, None, transfer.move_id)
        for contracts in (transfer.long, -transfer.short)
        if (moved := in_contracts_of(series, contracts, transfer.multiple))
        for account, sign, closes in ((transfer.giver, -1, True), (transfer.receiver, 1, False))
    ]


def of_account(series_day: SeriesDay, name: str, with_trades: bool = True) -> list[Leg]:
    clearing = series_day.clearing
    account = clearing.accounts.get(name)
    legs = []
    if with_trades:
        trades = series_day.trading.accounts_trades
        given = filter(None, map(trades.find, account.allocated if account else ()))
        for trade in (*trades.of_account(name), *(each for each in given if name not in each.parties)):
            legs += of_trade(series_day, trade)
    for transfer_id in account.transfers if account else ():
        legs += of_transfer(series_day.series, clearing.transfers[transfer_id])
    return [leg for leg in legs if leg.account == name]


def is_moved(series_day: SeriesDay, leg: Leg) -> bool:
    """Whether it is of a transfer, or of a trade that has been allocated."""
    return leg.trade is None or leg.trade.trade_id in series_day.clearing.allocations


def accounts_in(legs: Sequence[Leg]) -> list[str]:
    return [*dict.fromkeys(leg.account for leg in legs)]
