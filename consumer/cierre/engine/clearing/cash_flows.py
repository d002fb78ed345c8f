"""Premiums and daily variation (options terms IV.2, futures IV.3)."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Literal

from msgspec.structs import astuple

from cierre.codes import AlertCode
from cierre.engine.clearing import due_dates
from cierre.engine.clearing.workings import Sheet
from cierre.engine.state.clearing import AccountDay, Payment
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying, opening_price
from cierre.rules.calendar import DAY
from cierre.rules.money import CENTAVO, to_centavos
from cierre_schemas import CashFlow

_ZERO = Decimal(0)


def _carried(account: AccountDay) -> int:
    """What the account holds, less what it has bought since the last price, is what it held at that price."""
    holding = account.holding
    fills = account.fills
    carried = holding.long - holding.short - fills.quantity - fills.at_settlement_quantity
    if unmarked := account.unmarked:
        carried -= unmarked.quantity + unmarked.at_settlement_quantity
    return carried


def alert_if_unmarked(underlying: Underlying, day: Day, series_day: SeriesDay, names: Collection[str]) -> None:
    """Alerts, from the open on, if any of these accounts holds contracts that have no price to vary from."""
    series = series_day.series
    clearing = series_day.clearing
    if series.kind != "future" or clearing.alerted_unmarked or not Phase.OPEN <= day.phase < Phase.LOCKED:
        return
    if day.references.has_board and day is underlying.state.days[0] and not series_day.trading.trades:
        return  # Positions that came with the exchange's first board. That day was settled before Cierre came.
    previous = opening_price(underlying, series_day) if day.phase == Phase.OPEN else series_day.pricing.previous_price
    if previous is None and any(_carried(clearing.accounts[name]) for name in names if name in clearing.accounts):
        clearing.alerted_unmarked = True
        before = underlying.calendar.on_or_before(day.date - DAY)
        message = (
            f"Positions in {series.symbol} were carried into {day.date} with no price to mark them from, so they get "
            f"no variation for it. If it is due, send an `official_price` for {before}."
        )
        underlying.alert(day, AlertCode.NO_PREVIOUS_PRICE, message, series)


def _premium(account: AccountDay) -> Decimal:
    return -sum((fills.cost + fills.at_settlement_cost for fills in (account.fills, account.unmarked) if fills), _ZERO)


def _owed(series_day: SeriesDay, accounts: Mapping[str, AccountDay], price: Decimal | None) -> dict[str, Decimal]:
    series = series_day.series
    previous = series_day.pricing.previous_price
    if series.kind != "future":
        return {name: _premium(account) for name, account in accounts.items()}
    if price is None:
        return dict.fromkeys(accounts, _ZERO)
    value = series.size * price
    change = _ZERO if previous is None else series.size * (price - previous)
    owed = {}
    for name, account in accounts.items():
        # A trade at the settlement price is at that price however it is revised, so it varies by nothing today.
        owed[name] = _carried(account) * change + account.fills.quantity * value - account.fills.cost
        if unmarked := account.unmarked:
            owed[name] += unmarked.quantity * value - unmarked.cost
    return owed


def _needs_rounding(day: Day, series_day: SeriesDay) -> bool:
    prices = day.terms[series_day.series.class_code].tick, day.mark(series_day), series_day.pricing.previous_price
    return series_day.clearing.has_unmarked or any(
        series_day.series.size * price % CENTAVO for price in prices if price
    )


def _value_date(underlying: Underlying, day: Day, promised: dt.date | None = None) -> dt.date:
    return due_dates.achievable(underlying, day, underlying.calendar.after(day.date), promised)


def pay(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str] | None, sheet: Sheet) -> None:
    """Publishes what each account is owed for the day, less what it has been told already."""
    accounts = series_day.clearing.accounts
    if not accounts or (day.phase == Phase.LOCKED and series_day.series.expiry > day.date):
        return  # Once the next day has marked from this one's price, a change shows in no further cash.
    # Rounding keeps the total, so it looks at everyone.
    if changed is not None and not _needs_rounding(day, series_day):
        accounts = {name: accounts[name] for name in changed if name in accounts}
    owed = to_centavos(_owed(series_day, accounts, day.mark(series_day)))
    value_date = _value_date(underlying, day)
    payments = []
    for name in sorted(owed):
        paid = accounts[name].paid
        cash = owed[name] - sum(payment.cash for payment in paid) if paid else owed[name]
        if cash:
            payments.append((name, Payment(value_date, underlying.member_of(day, name), cash)))
    is_change = changed is not None or series_day.clearing.last_value_date > dt.date.min
    _publish(underlying, day, series_day, payments, sheet)
    if payments and is_change:
        _alert_if_fallen_due(underlying, day, series_day, value_date)


def _alert_if_fallen_due(underlying: Underlying, day: Day, series_day: SeriesDay, value_date: dt.date) -> None:
    if value_date > (usual := underlying.calendar.after(day.date)):
        message = (
            f"The cash of {series_day.series.symbol} for {day.date}, which fell due on {usual}, has changed since. "
            f"The difference is due on {value_date}."
        )
        underlying.alert(day, AlertCode.CASH_AFFECTED, message, series_day.series)


def follow_member(underlying: Underlying, day: Day, series_day: SeriesDay, name: str, sheet: Sheet) -> None:
    """Moves the account's cash to the member that the register now gives it. Past revising, only if all is pending."""
    paid = series_day.clearing.accounts[name].paid
    fallen_due = (each for each in paid if each.cash and due_dates.is_past(underlying, day, each.value_date))
    if day.phase == Phase.LOCKED and any(fallen_due):
        return  # A pending correction stays with the amount that it corrects.
    totals = defaultdict[str | None, Decimal](Decimal)
    for payment in paid:
        totals[payment.member] += payment.cash
    for member, cash in totals.items():
        if cash and (right := underlying.member_for(day, name, member)) != member:
            value_date = _value_date(underlying, day, series_day.clearing.last_value_date)
            _publish(underlying, day, series_day, [(name, Payment(value_date, member, -cash))])
            _publish(underlying, day, series_day, [(name, Payment(value_date, right, cash))], sheet)
            _alert_if_fallen_due(underlying, day, series_day, value_date)


def move_value_dates(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Takes back a payment whose value date has moved, and states it again."""
    if series_day.clearing.last_value_date < due_dates.today(underlying):
        return
    for name, account in sorted(series_day.clearing.accounts.items()):
        for promised, member, cash in [astuple(payment) for payment in account.paid]:
            is_pending = cash and not due_dates.is_past(underlying, day, promised)
            if is_pending and (value_date := _value_date(underlying, day, promised)) != promised:
                moved = Payment(promised, member, -cash), Payment(value_date, member, cash)
                _publish(underlying, day, series_day, [(name, payment) for payment in moved])


def _publish(
    underlying: Underlying,
    day: Day,
    series_day: SeriesDay,
    payments: list[tuple[str, Payment]],
    sheet: Sheet | None = None,
) -> None:
    """Each payment comes with its account's name."""
    if not payments:
        return
    series = series_day.series
    clearing = series_day.clearing
    flows = []
    kind: Literal["variation", "premium"] = "variation" if series.kind == "future" else "premium"
    now = underlying.now
    share = underlying.state.name
    symbol = series.symbol
    expiry = series.expiry
    date = day.date
    for flow_id, (name, payment) in zip(underlying.ids("cash_flow", len(payments)), payments, strict=True):
        account = clearing.accounts[name]
        due = payment.value_date
        member = payment.member
        paid = account.paid
        cash = payment.cash
        workings = sheet.take(name) if sheet else None
        flows.append(
            CashFlow(flow_id, now, share, symbol, expiry, date, name, kind, cash, due, bool(paid), member, workings)
        )
        for earlier in paid:
            if (earlier.value_date, earlier.member) == (due, member):
                earlier.cash += payment.cash
                break
        else:
            account.paid = (*paid, payment)
        if due > clearing.last_value_date:
            clearing.last_value_date = due
    underlying.publish_all(day, flows)
