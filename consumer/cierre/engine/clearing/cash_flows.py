"""Premiums and daily variation (options terms IV.2, futures IV.3)."""

from decimal import Decimal

from cierre.engine.state.snapshot import Day, Fills, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying, position_multiple
from cierre.rules.money import to_centavos
from cierre_schemas import CashFlow


def add_fill(series_day: SeriesDay, account: str, bought: int, cost: Decimal, kind: str) -> None:
    fills = series_day.fills.get(account) or series_day.fills.setdefault(account, Fills())
    if kind == "at_settlement":
        fills.at_settlement_quantity += bought
        fills.at_settlement_cost += cost
    else:
        fills.quantity += bought
        fills.cost += cost


def inherit_unpriced(previous_day: Day, previous: SeriesDay, series_day: SeriesDay) -> None:
    """Trades of a day that never got a price are marked on the next day that does."""
    if series_day.series.kind == "future" and previous.price is None:
        multiple = position_multiple(previous_day, previous.series)
        for account, old in previous.fills.items():
            fills = series_day.fills.setdefault(account, Fills())
            # What the day paid before its price was withdrawn has been paid back.
            fills.quantity += (old.quantity + old.at_settlement_quantity) * multiple
            fills.cost += old.cost + old.at_settlement_cost


def note_carried(underlying: Underlying, series_day: SeriesDay) -> None:
    """What each account holds, less what it bought today, is what it held at the last price."""
    if series_day.series.kind == "future":
        held = underlying.holdings(series_day.series)
        series_day.carried = {account: holding.long - holding.short for account, holding in held.items()}
        for account, fills in series_day.fills.items():
            series_day.carried[account] = (
                series_day.carried.get(account, 0) - fills.quantity - fills.at_settlement_quantity
            )


def _owed(series_day: SeriesDay) -> dict[str, Decimal]:
    series, price = series_day.series, series_day.price
    if series.kind != "future":
        return {account: -fills.cost - fills.at_settlement_cost for account, fills in series_day.fills.items()}
    if price is None:
        return {}
    change = Decimal(0) if series_day.previous_price is None else (price - series_day.previous_price) * series.size
    owed = {account: contracts * change for account, contracts in series_day.carried.items()}
    # A trade at the settlement price is at that price however it is revised, so it varies by nothing today.
    for account, fills in series_day.fills.items():
        owed[account] = owed.get(account, 0) + fills.quantity * series.size * price - fills.cost
    return owed


def pay(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Publishes what each account is owed for the day, less what it has been told already."""
    series = series_day.series
    if not (series_day.fills or series_day.carried) or (day.phase == Phase.LOCKED and series.expiry > day.date):
        return  # Once the next day has marked from this one's price, a change shows in no further cash.
    owed = to_centavos(_owed(series_day))
    value_date = underlying.calendar.after(day.date)
    for account in sorted(owed.keys() | series_day.paid.keys()):
        if cash := owed.get(account, 0) - series_day.paid.get(account, Decimal(0)):
            underlying.publish(
                CashFlow(
                    **underlying.stamp("cash_flow"),
                    symbol=series.symbol,
                    expiry=series.expiry,
                    date=day.date,
                    account=account,
                    kind="variation" if series.kind == "future" else "premium",
                    cash=cash,
                    value_date=value_date,
                    correction=account in series_day.paid,
                )
            )
    series_day.paid = owed
