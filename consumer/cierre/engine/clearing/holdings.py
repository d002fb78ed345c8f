"""An account's position in a series, as a function of one day's facts."""

import math
import sys
from collections.abc import Iterable
from typing import NamedTuple

from cierre.engine.state.clearing import AccountDay, Holding, StatedPosition
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import SeriesDay
from cierre.engine.state.trade_store import StoredTrade

END_OF_TIME = sys.float_info.max


class _Move(NamedTuple):
    """Contracts bought or, below zero, sold. To exercise is to sell, and to be assigned is to buy."""

    time: float
    bought: int
    cancelled_at: float = math.inf


def _netted(long: int, short: int) -> Holding:
    return Holding(long - short, 0) if long > short else Holding(0, short - long)


def after_trades(holding: Holding, bought: int, sold: int) -> Holding:
    """A trade closes opposite contracts before it opens any. So only the totals matter, and not the order."""
    long = holding.long - sold
    short = holding.short - bought
    return Holding(long, short) if long >= 0 and short >= 0 else _netted(long, short)


def traded(holding: Holding, bought: int) -> Holding:
    return after_trades(holding, max(bought, 0), max(-bought, 0))


def purchases(trade: StoredTrade, account: str) -> list[int]:
    """What the account bought in the trade: two entries if it was on both sides."""
    return [side * trade.quantity for party, side in ((trade.buyer, 1), (trade.seller, -1)) if party == account]


def in_contracts_of(series: Series, contracts: int, multiple: int) -> int:
    """Contracts that were counted when the series' multiple was `multiple`."""
    return contracts * series.multiple // multiple


def stated(series: Series, position: StatedPosition) -> Holding:
    if (multiple := position.multiple) == series.multiple:
        return Holding(position.long, position.short)
    return Holding(in_contracts_of(series, position.long, multiple), in_contracts_of(series, position.short, multiple))


def _moves(series_day: SeriesDay, name: str, account: AccountDay, trades: Iterable[StoredTrade]) -> list[_Move]:
    moves = [
        _Move(0.0, in_contracts_of(series_day.series, bought, multiple), cancelled_at)
        for bought, multiple, cancelled_at in account.cancelled_overnight
    ]
    for trade in trades:
        cancelled_at = series_day.trading.cancelled.get(trade.trade_id, math.inf)
        moves += [_Move(trade.time, bought, cancelled_at) for bought in purchases(trade, name)]
    if early := series_day.clearing.exercises.get("early"):
        changes = -early.exercised.get(name, 0), early.assigned.get(name, 0)
        moves += [_Move(early.time, bought) for bought in changes if bought]
    return moves


def _has_cancellations(account: AccountDay) -> bool:
    """Whether the account's last stated position may hold a trade that was cancelled later."""
    return bool(account.stated_positions and (account.taken_back is not None or account.cancelled_overnight))


def depends_on_order(account: AccountDay) -> bool:
    """With contracts on both sides, which side a cancelled trade comes out of depends on what it closed."""
    return _has_cancellations(account) and any(
        each.long and each.short for each in (account.opening, *account.stated_positions)
    )


def latest(series_day: SeriesDay, name: str, account: AccountDay) -> Holding:
    """What `holding_at` gives for the whole day, from the account's sums where they are enough."""
    series = series_day.series
    bought = account.bought
    sold = account.sold
    last = account.stated_positions[-1] if account.stated_positions else account.opening
    if (early := series_day.clearing.exercises.get("early")) and (
        early.time > last.time or not account.stated_positions
    ):
        bought += early.assigned.get(name, 0)
        sold += early.exercised.get(name, 0)
    if _has_cancellations(account):
        if depends_on_order(account):
            return holding_at(series_day, name)
        sold += (account.taken_back or 0) + sum(
            in_contracts_of(series, each.bought, each.multiple)
            for each in account.cancelled_overnight
            if each.cancelled_at > last.time
        )
        holding = stated(series, last)
        return _netted(holding.long + bought, holding.short + sold)
    return after_trades(stated(series, last), bought, sold)


def holding_at(series_day: SeriesDay, name: str, time: float = math.inf) -> Holding:
    """The position once the day's facts up to `time` are in. A trade that was ever cancelled does not count."""
    account = series_day.clearing.accounts.get(name)
    trades = series_day.trading.accounts_trades.of_account(name)
    return _from_facts(series_day, name, account or AccountDay(), trades, time)


def before_trading(series_day: SeriesDay, name: str, time: float) -> Holding:
    """`holding_at` for a time before the open, which need not go through the day's trades."""
    return _from_facts(series_day, name, series_day.clearing.accounts[name], (), time)


def _from_facts(
    series_day: SeriesDay, name: str, account: AccountDay, trades: Iterable[StoredTrade], time: float
) -> Holding:
    series = series_day.series
    facts: list[_Move | StatedPosition] = [*_moves(series_day, name, account, trades), *account.stated_positions]
    # The sort is stable, so a stated position follows, and holds, the trades of its own instant.
    facts = sorted((fact for fact in facts if fact.time <= time), key=lambda fact: fact.time)
    expected: dict[int, Holding] = {}

    def after(count: int, cancellations_until: float) -> Holding:
        holding = stated(series, account.opening)
        last_cancellation = 0.0
        for index, fact in enumerate(facts[:count]):
            if isinstance(fact, _Move):
                if fact.cancelled_at > cancellations_until:
                    holding = traded(holding, fact.bought)
                else:
                    last_cancellation = max(last_cancellation, fact.cancelled_at)
            elif last_cancellation > fact.time:
                if index not in expected:
                    expected[index] = after(index, fact.time)
                holding = _without_cancelled(stated(series, fact), expected[index], holding)
            else:
                holding = stated(series, fact)
        return holding

    return after(len(facts), END_OF_TIME)


def _without_cancelled(position: Holding, with_trades: Holding, without_trades: Holding) -> Holding:
    """A stated position holds the trades that stood at its time. This takes out those that were cancelled later."""
    long = position.long + without_trades.long - with_trades.long
    short = position.short + without_trades.short - with_trades.short
    both_sides = min(position.long, position.short) or min(without_trades.long, without_trades.short)
    return Holding(long, short) if both_sides and long >= 0 and short >= 0 else _netted(long, short)
