"""Premiums and daily variation (options terms IV.2, futures IV.3)."""

import datetime as dt
from collections.abc import Collection
from decimal import Decimal

from msgspec.structs import astuple

from cierre.engine.clearing import due_dates
from cierre.engine.state.clearing import AccountDay, Fills, Payment
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying, opening_price
from cierre.rules.calendar import DAY
from cierre.rules.money import CENTAVO, to_centavos
from cierre_schemas import CashFlow


def _carried(account: AccountDay) -> int:
    """What the account holds, less what it has bought since the last price, is what it held at that price."""
    bought = sum(fills.quantity + fills.at_settlement_quantity for fills in (account.fills, account.unmarked) if fills)
    return account.holding.long - account.holding.short - bought


def alert_if_unmarked(underlying: Underlying, day: Day, series_day: SeriesDay, names: Collection[str]) -> None:
    """From the open on, when contracts are held that have no price to vary from."""
    series, clearing = series_day.series, series_day.clearing
    if series.kind != "future" or clearing.alerted_unmarked or not Phase.OPEN <= day.phase < Phase.LOCKED:
        return
    if day.references.has_board and day is underlying.state.days[0] and not series_day.trading.trades:
        return  # Positions that came with the first board. That day was settled before Cierre came.
    previous = opening_price(underlying, series_day) if day.phase == Phase.OPEN else series_day.pricing.previous_price
    if previous is None and any(_carried(clearing.accounts[name]) for name in names if name in clearing.accounts):
        clearing.alerted_unmarked, before = True, underlying.calendar.on_or_before(day.date - DAY)
        message = (
            f"Positions in {series.symbol} were carried into {day.date} with no price to mark them from, so they get "
            f"no variation for it. If it is due, send an `official_price` for {before}."
        )
        underlying.alert(day, "no_previous_price", message, series)


def _owed(series_day: SeriesDay, account: AccountDay, price: Decimal | None) -> Decimal:
    series, previous = series_day.series, series_day.pricing.previous_price
    trades = [account.fills, account.unmarked or Fills()]
    if series.kind != "future":
        return -sum((fills.cost + fills.at_settlement_cost for fills in trades), Decimal(0))
    if price is None:
        return Decimal(0)
    owed = Decimal(0) if previous is None else _carried(account) * series.size * (price - previous)
    # A trade at the settlement price is at that price however it is revised, so it varies by nothing today.
    return owed + sum(fills.quantity * series.size * price - fills.cost for fills in trades)


def _needs_rounding(day: Day, series_day: SeriesDay) -> bool:
    prices = day.terms[series_day.series.class_code].tick, day.mark(series_day), series_day.pricing.previous_price
    return any(series_day.series.size * price % CENTAVO for price in prices if price)


def _value_date(underlying: Underlying, day: Day, promised: dt.date | None = None) -> dt.date:
    today = due_dates.today(underlying)
    return due_dates.achievable(underlying, underlying.calendar.after(day.date), promised, lambda date: date < today)


def pay(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str] | None) -> None:
    """Publishes what each account is owed for the day, less what it has been told already."""
    accounts = series_day.clearing.accounts
    if not accounts or (day.phase == Phase.LOCKED and series_day.series.expiry > day.date):
        return  # Once the next day has marked from this one's price, a change shows in no further cash.
    if changed is None or _needs_rounding(day, series_day):  # Rounding keeps the total, so it looks at everyone.
        changed = accounts
    price = day.mark(series_day)
    owed = to_centavos({name: _owed(series_day, accounts[name], price) for name in changed if name in accounts})
    value_date, members = _value_date(underlying, day), underlying.state.clearing
    for name in sorted(owed):
        if cash := owed[name] - sum(payment.cash for payment in accounts[name].paid):
            _publish(underlying, day, series_day, name, Payment(value_date, members.member_of(name), cash))


def follow_calendar(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Takes back a payment whose value date has moved, and states it again."""
    today = due_dates.today(underlying)
    if series_day.clearing.last_value_date < today:
        return
    for name, account in sorted(series_day.clearing.accounts.items()):
        for promised, member, cash in [astuple(payment) for payment in account.paid]:
            if cash and promised >= today and (value_date := _value_date(underlying, day, promised)) != promised:
                _publish(underlying, day, series_day, name, Payment(promised, member, -cash))
                _publish(underlying, day, series_day, name, Payment(value_date, member, cash))


def _publish(underlying: Underlying, day: Day, series_day: SeriesDay, name: str, payment: Payment) -> None:
    series, clearing = series_day.series, series_day.clearing
    paid = clearing.accounts[name].paid
    underlying.publish(
        CashFlow(
            **underlying.stamp("cash_flow"),
            symbol=series.symbol,
            expiry=series.expiry,
            date=day.date,
            account=name,
            kind="variation" if series.kind == "future" else "premium",
            cash=payment.cash,
            value_date=payment.value_date,
            correction=bool(paid),
            member=payment.member,
        )
    )
    if same := [each for each in paid if (each.value_date, each.member) == (payment.value_date, payment.member)]:
        same[0].cash += payment.cash
    else:
        paid.append(payment)
    clearing.last_value_date = max(clearing.last_value_date, payment.value_date)
