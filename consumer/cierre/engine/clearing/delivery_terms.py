"""What one contract delivers, after the orders and adjustments that reach it (terms IV.1, VII.2 and VIII.2)."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from cierre.engine.clearing.due_dates import falls_due_at
from cierre.engine.state.clearing import KeptOrder
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import adjustments
from cierre.rules.adjustments import AppliedAdjustment
from cierre.rules.money import round_to
from cierre_schemas import DeliveryOrder

#: Fine enough that the cash for a billion fractions of a share is right to the centavo.
_CLOSE_STEP = Decimal("1e-12")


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


def of_one_contract(underlying: Underlying, day: Day, series_day: SeriesDay, due: dt.date) -> ContractDelivery | None:
    """What one contract delivers on `due`, or None if that is all cash, at a close that is not known."""
    series = series_day.series
    in_cash = _is_in_cash(underlying, day, series_day, due)
    # Terms VII.2.d: shares follow what has gone ex by their delivery. Cash in their place is fixed at the close.
    until = day.date if in_cash else due
    later = [each for each in day.adjustments.later if each.first_ex_date <= until and each.reaches(series)]
    closes, awaited = _closes(day, later)
    whole: dict[str | None, int] = {}
    cash = -(series.strike or series_day.price or 0) * series.size
    unvalued = []
    for security, shares in _shares(series, later).items():
        whole[security] = 0 if in_cash else int(shares)
        if rest := shares - whole[security]:
            if security in closes:
                cash += rest * closes[security]
            else:
                unvalued.append(awaited if security is None else security)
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
        basket = applied.basket_after(basket, size)
        size = adjustments.adjusted_size(size, applied.ratio)
    return dict([(None, size), *basket.items()])


def _closes(day: Day, later: list[AppliedAdjustment]) -> tuple[dict[str | None, Decimal], str | None]:
    """The price at which each security is paid in cash, after these adjustments; and the spun-off share, if any, whose
    value must be known before the underlying's own can be."""
    references = day.references
    closes: dict[str | None, Decimal] = {name: close.value for name, close in references.basket_closes.items()}
    own = Fraction(references.close.value) if references.close else None
    awaited = None
    for applied in later:
        if (name := adjustments.spun_off(applied.action)) is not None:
            if applied.action.price is not None:
                closes.setdefault(name, applied.action.price)
            elif name in references.spun_off_closes:
                closes.setdefault(name, references.spun_off_closes[name].price)
        if own is None or day.date >= applied.first_ex_date:
            continue
        if name is None:
            own *= applied.ratio
        elif name in closes:  # The close still held the new share, which the contract now delivers by itself.
            own -= applied.spun_off_per_share * Fraction(closes[name])
        else:
            own = None
            awaited = name
    if own is not None:
        closes[None] = round_to(own, _CLOSE_STEP)
    return closes, awaited
