"""What one contract delivers, after the orders and adjustments that reach it (terms IV.1, VII.2 and VIII.2)."""

import datetime as dt
from decimal import Decimal
from itertools import takewhile
from typing import NamedTuple

from cierre.engine.state.clearing import KeptOrder
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import adjustments
from cierre.rules.adjustments import AppliedAdjustment
from cierre.rules.calendar import seconds_at
from cierre_schemas import DeliveryOrder

#: Terms IV.1 and IV.2.
DELIVERY_AT = "13:00"


class ContractDelivery(NamedTuple):
    """What the receiver of one contract gets."""

    #: Whole shares, by security. None is the underlying itself.
    shares: dict[str | None, int]
    cash: Decimal
    #: The securities whose part in cash is left out, for want of a close.
    unvalued: list[str | None]


def applies(kept: KeptOrder, day: Day, series_day: SeriesDay) -> bool:
    """An order names a date. It follows the series that were to expire then, wherever their expiry moves."""
    series = series_day.series
    order = kept.order
    return order.date == day.date or (
        series.expiry == day.date
        and any(
            order.date == date and (order.ts.timestamp() <= until or kept.names_closed_day)
            for date, until in series.former_expiries
        )
    )


def _orders(underlying: Underlying, day: Day, series_day: SeriesDay) -> list[DeliveryOrder]:
    """The orders that apply to the series, newest first."""
    orders = reversed(underlying.state.clearing.delivery_orders)
    return [kept.order for kept in orders if applies(kept, day, series_day)]


def scheduled_date(underlying: Underlying, day: Day, series_day: SeriesDay) -> dt.date:
    usual = underlying.calendar.after(day.date, day.terms[series_day.series.class_code].delivery_days)
    postponed = (order.delivery_date for order in _orders(underlying, day, series_day) if order.delivery_date)
    return max(usual, next(postponed, usual))


def falls_due_at(day: Day, due: dt.date) -> float:
    """A class that delivers on the day of the exercise itself has until midnight."""
    return seconds_at(due, DELIVERY_AT) + (11 * 3600 if due == day.date else 0)


def of_one_contract(underlying: Underlying, day: Day, series_day: SeriesDay, due: dt.date) -> ContractDelivery | None:
    """What one contract delivers on `due`, or None if that is all cash, at a close that is not known."""
    series = series_day.series
    in_cash = _is_in_cash(underlying, day, series_day, due)
    # Terms VII.2.d: shares still to be delivered follow an adjustment. Cash in their place does not.
    later = [] if in_cash else [*takewhile(lambda applied: applied.date <= due, day.adjustments.later)]
    closes = _closes(day, later)
    whole: dict[str | None, int] = {}
    cash = -(series.strike or series_day.price or 0) * series.size
    unvalued = []
    for security, shares in _shares(series, later).items():
        whole[security] = 0 if in_cash else int(shares)
        if rest := shares - whole[security]:
            if security in closes:
                cash += rest * closes[security]
            else:
                unvalued.append(security)
    return None if in_cash and unvalued else ContractDelivery(whole, cash, unvalued)


def _is_in_cash(underlying: Underlying, day: Day, series_day: SeriesDay, due: dt.date) -> bool:
    """The newest order that came before the delivery fell due decides."""
    for order in _orders(underlying, day, series_day):
        if order.in_cash is not None and order.ts.timestamp() <= falls_due_at(day, due):
            return order.in_cash
    return False


def _shares(series: Series, later: list[AppliedAdjustment]) -> dict[str | None, Decimal]:
    """The shares in one contract after these adjustments, by security. None is the underlying itself."""
    size = series.size
    basket = series.basket
    for applied in later:
        if adjustments.spun_off(applied.action):
            basket = applied.basket_after(basket, size)
        size = adjustments.adjusted_size(size, applied.factor)
    return dict([(None, size), *basket.items()])


def _closes(day: Day, later: list[AppliedAdjustment]) -> dict[str | None, Decimal]:
    """The price at which each security is paid in cash, after these adjustments."""
    references = day.references
    closes: dict[str | None, Decimal] = {name: close.value for name, close in references.basket_closes.items()}
    if references.close:
        closes[None] = references.close.value
    for applied in later:
        if name := adjustments.spun_off(applied.action):
            if applied.action.price is not None:
                closes.setdefault(name, applied.action.price)
            elif name in references.spun_off_closes:
                closes.setdefault(name, references.spun_off_closes[name].price)
        if None in closes and day.date < applied.first_ex_date:
            closes[None] *= applied.factor
    return closes
