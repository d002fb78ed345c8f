"""Sums of the trades that the fast path has stored and that are not in their accounts' positions yet."""

from collections.abc import Iterable
from decimal import Decimal

from cierre.engine.clearing import holdings
from cierre.engine.state.clearing import AccountDay, Clearing, Holding, SeriesClearing, Unfiled


def start(clearing: Clearing, series: SeriesClearing, name: str) -> Unfiled:
    """Raises KeyError for an account that has not been admitted."""
    if (account := series.accounts.get(name)) is None:
        if name not in clearing.members:
            raise KeyError(name)
        sums = Unfiled()
    else:
        sums = Unfiled(account.holding)
        if account.statements:
            sums.after = holdings.END_OF_TIME if holdings.depends_on_order(account) else account.statements[-1].time
    if name in series.uncovered:
        sums.after = max(sums.after, *(instruction.time for instruction in series.uncovered[name]))
    series.unfiled[name] = sums
    return sums


def file(series: SeriesClearing, tick_value: Decimal, names: Iterable[str] | None = None) -> None:
    """Adds these accounts' sums, or everyone's, to their facts. A position limit has counted them already."""
    accounts, unfiled, long, short = series.accounts, series.unfiled, series.total.long, series.total.short
    taken = unfiled if names is None else {name: unfiled.pop(name) for name in names if name in unfiled}
    for name, sums in taken.items():
        if not sums.last:
            continue
        account = accounts.get(name) or accounts.setdefault(name, AccountDay())
        bought, sold, fills, was = sums.bought, sums.sold, account.fills, account.holding
        account.bought += bought
        account.sold += sold
        fills.quantity += bought - sold
        fills.cost += sums.cost * tick_value
        if sums.last > account.last_fact_at:
            account.last_fact_at = sums.last
        account.holding = holding = holdings.after_trades(was, bought, sold)
        long += holding.long - was.long
        short += holding.short - was.short
    taken.clear()
    series.total = Holding(long, short)
