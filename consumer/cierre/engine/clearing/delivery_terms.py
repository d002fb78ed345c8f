"""What one contract delivers, after the orders and adjustments that reach it (terms IV.1, VII.2 and VIII.2)."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from cierre.engine.clearing.due_dates import falls_due_at
from cierre.engine.state.clearing import Instalment, KeptOrder
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import adjustments
from cierre.rules.adjustments import AppliedAdjustment
from cierre.rules.calendar import DAY
from cierre.rules.money import plain, round_to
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
    #: Each security that is paid in cash, with how many shares and at what close.
    in_cash: Sequence[tuple[str | None, Decimal, Decimal]] = ()


def applies(kept: KeptOrder, day: Day, series_day: SeriesDay) -> bool:
    """An order names a date. It follows the series that were to expire then, wherever their expiry moves."""
    order = kept.order
    if order.date == day.date:
        return True
    moved_at = 0.0
    for date, until in series_day.series.former_expiries if series_day.series.expiry == day.date else ():
        since = moved_at if moved_at < until else 0.0  # The dates announced for an early expiry come out of turn.
        if order.date == date and (since <= order.ts.timestamp() <= until or kept.names_closed_day):
            return True
        moved_at = until
    return False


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
    return _deliverable(day, series_day, due, is_in_cash(underlying, day, series_day, due))


def of_one_made(
    underlying: Underlying, day: Day, series_day: SeriesDay, made: Instalment, dates: list[dt.date]
) -> ContractDelivery | None:
    """What one contract of an instalment that has fallen due is owed in all. `dates` are those of every instalment.

    A late notice or order changes that afterwards. The contract is then owed what it would deliver on the date of the
    correction, less what the shares that it has had have become by then.
    """
    series = series_day.series
    in_cash = is_in_cash(underlying, day, series_day, made.due)
    was_in_cash = in_cash if made.in_cash is None else made.in_cash
    gone_ex = _gone_ex(day, series, made.due)
    known_then = [each for each in gone_ex if each.date <= made.due]
    if known_then == gone_ex and was_in_cash == in_cash:
        return _deliverable(day, series_day, made.due, in_cash)
    earliest = max([made.due + DAY, *(each.date for each in gone_ex)])
    corrected_on = next((date for date in dates if date >= earliest), earliest)
    owed = _deliverable(day, series_day, corrected_on, in_cash)
    if owed is None or was_in_cash:
        return owed
    had = {name: int(count) for name, count in _shares(series.size, series.basket, known_then).items()}
    later = _gone_ex(day, series, corrected_on)
    basket = {name: Decimal(count) for name, count in had.items() if name is not None}
    become = _handed_over(
        day, _shares(Decimal(had[None]), basket, [each for each in later if each not in gone_ex]), later
    )
    shares = Counter(owed.shares)
    shares.update(had)
    shares.subtract(become.shares)
    return ContractDelivery(shares, owed.cash - become.cash, owed.unvalued + become.unvalued)


def _gone_ex(day: Day, series: Series, until: dt.date) -> list[AppliedAdjustment]:
    return [each for each in day.adjustments.later if each.first_ex_date <= until and each.reaches(series)]


def _deliverable(day: Day, series_day: SeriesDay, due: dt.date, in_cash: bool) -> ContractDelivery | None:
    """Terms VII.2.d: shares follow what has gone ex by their delivery. Cash in their place is fixed at the close."""
    series = series_day.series
    if in_cash:
        # Only a late notice can have gone ex by then, and it counts on the actions that were applied before it.
        due = max([day.date, *(each.date for each in _gone_ex(day, series, day.date))])
    later = _gone_ex(day, series, due)
    handed = _handed_over(day, _shares(series.size, series.basket, later), later, in_cash)
    if in_cash and handed.unvalued:
        return None
    cash = handed.cash - (series.strike or series_day.price or 0) * series.size
    if settles_in_cash(day, series) and (cash < 0 if series.kind == "call" else cash > 0):
        return ContractDelivery(handed.shares, Decimal(0), [])  # An intrinsic value is never below zero.
    return handed._replace(cash=cash)


def _handed_over(
    day: Day, shares: dict[str | None, Decimal], later: list[AppliedAdjustment], in_cash: bool = False
) -> ContractDelivery:
    """The whole shares among these, and cash for the rest."""
    closes, awaited = _closes(day, later)
    whole: dict[str | None, int] = {}
    cash = Decimal(0)
    unvalued = []
    paid = []
    for security, count in shares.items():
        whole[security] = 0 if in_cash else int(count)
        if rest := count - whole[security]:
            if security in closes:
                cash += rest * closes[security]
                paid.append((security, plain(rest), plain(closes[security], 2)))
            else:
                unvalued.append(awaited if security is None else security)
    return ContractDelivery(whole, cash, unvalued, paid)


def settles_in_cash(day: Day, series: Series) -> bool:
    return day.terms[series.class_code].settlement == "cash"


def is_in_cash(underlying: Underlying, day: Day, series_day: SeriesDay, due: dt.date) -> bool:
    """The newest order that came before the delivery fell due decides, unless the class never delivers shares."""
    if settles_in_cash(day, series_day.series):
        return True
    for order in _orders(underlying, day, series_day):
        if order.in_cash is not None and order.ts.timestamp() <= falls_due_at(day, due):
            return order.in_cash
    return False


def _shares(size: Decimal, basket: dict[str, Decimal], later: list[AppliedAdjustment]) -> dict[str | None, Decimal]:
    """What these shares become through these adjustments, by security. None is the underlying itself."""
    for applied in later:
        size = adjustments.adjusted_size(size, applied.ratio)
        basket = applied.basket_after(basket, size)
    return dict([(None, size), *basket.items()])


def _closes(day: Day, later: list[AppliedAdjustment]) -> tuple[dict[str | None, Decimal], str | None]:
    """The price at which each security is paid in cash, after these adjustments; and the spun-off share, if any, whose
    value must be known before the underlying's own can be."""
    references = day.references
    closes: dict[str | None, Decimal] = {name: close.value for name, close in references.basket_closes.items()}
    own = Fraction(references.close.value) if references.close else None
    awaited = None
    for applied in sorted(later, key=lambda applied: applied.turn):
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
            own -= adjustments.new_per_old(applied.action) * Fraction(closes[name])
        else:
            own = None
            awaited = name
    if own is not None:
        closes[None] = round_to(own, _CLOSE_STEP)
    return closes, awaited
