"""Brings the trades that the fast path has only stored into their accounts' positions."""

from collections.abc import Iterator
from decimal import Decimal

from cierre.engine.clearing import holdings, limits
from cierre.engine.state.clearing import AccountDay, Holding
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.trade_store import Trades
from cierre.engine.state.underlying import Underlying
from cierre.intake import scanning

#: The fast path takes no trade whose ticks times quantity exceed this.
TURNOVER_MAX = 2**44
#: Fewer trades than this are not worth a call to compiled code.
COMPILED_TRADES_MIN = 16


def by_account(trades: Trades, start: int) -> Iterator[tuple[str, int, int, int, float]]:
    """For the trades from `start` on: an account, what it bought and sold, the net cost in ticks, and the last time.

    An account may come more than once.
    """
    if scanning.is_on() and len(trades) - start >= COMPILED_TRADES_MIN:
        from cierre.engine.clearing import summing

        if (sums := summing.by_account(trades.packed_between(start, len(trades)), len(trades) - start)) is not None:
            yield from sums
            return
    for trade in trades.since(start):
        if trade.buyer:
            yield trade.buyer, trade.quantity, 0, trade.quantity * trade.ticks, trade.time
        if trade.seller:
            yield trade.seller, 0, trade.quantity, -trade.quantity * trade.ticks, trade.time


def file(underlying: Underlying, day: Day, series_day: SeriesDay, tick_value: Decimal) -> None:
    """Adds the series' unfiled trades to their accounts. The fast path has checked them against any position limit."""
    clearing = series_day.clearing
    trades = series_day.trading.trades
    members = underlying.state.clearing.members
    accounts = clearing.accounts
    long = clearing.total.long
    short = clearing.total.short
    gross = underlying.market.register.ever_gross
    changed = {}
    for name, bought, sold, cost, last in by_account(trades, clearing.filed):
        if (account := accounts.get(name)) is None:
            account = accounts[name] = AccountDay()
            members.setdefault(name)
        fills = account.fills
        was = account.holding
        account.bought += bought
        account.sold += sold
        fills.quantity += bought - sold
        fills.cost += cost * tick_value
        if last > account.last_fact_at:
            account.last_fact_at = last
        if account.stated_positions or name in gross:
            stated_at = account.stated_positions[-1].time if account.stated_positions else 0.0
            assert last > stated_at, "a trade as old as a stated position is filed at once"
            holding = holdings.latest(underlying, day, series_day, name, account)
        else:
            holding = holdings.after_trades(was, bought, sold)
        changed[name] = account.holding = holding
        long += holding.long - was.long
        short += holding.short - was.short
    clearing.total = Holding(long, short)
    clearing.filed = len(trades)
    limits.note_checked(underlying, series_day.series, changed)
