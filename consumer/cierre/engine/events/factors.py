"""An action's factor, from the close and the ordinary dividend as they stood at its turn."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from msgspec.structs import replace

from cierre.engine.state.underlying import Underlying
from cierre.rules import adjustments
from cierre.rules.adjustments import FACTOR_STEP, AppliedAdjustment
from cierre.rules.money import round_to
from cierre_schemas import CorporateAction


def opening_day(underlying: Underlying, ex_date: dt.date) -> dt.date:
    """An ex-date on which the market is closed takes effect with the next."""
    return underlying.calendar.on_or_after(ex_date).date


def ordinary_dividend(underlying: Underlying, ex_date: dt.date) -> Decimal:
    """All the ordinary dividends that go ex at the same open."""
    day = opening_day(underlying, ex_date)
    amounts = (
        known.amount
        for known in underlying.state.share.actions.values()
        if known.action.kind == "cash_dividend"
        and not known.action.cancelled
        and opening_day(underlying, known.action.ex_date) == day
    )
    return sum(amounts, Decimal(0))


def in_turn(
    underlying: Underlying,
    action: CorporateAction,
    turn: tuple[dt.date, dt.datetime],
    applied: Iterable[AppliedAdjustment],
) -> Decimal:
    """The close is read through those of the `applied` adjustments that come before it."""
    ex_date, _ = turn
    day = opening_day(underlying, ex_date)
    ordinary = Fraction(ordinary_dividend(underlying, ex_date))
    earlier = []
    for each in applied:
        if each.turn < turn:
            earlier.append(each)
        elif each.first_kind in adjustments.CHANGES_SHARE_COUNT and each.first_ex_date <= day:
            ordinary /= each.ratio  # It has rescaled the dividend since.
    close = replace(underlying.state.share, adjustments=earlier).close_before(ex_date)
    return adjustments.factor(action, close.price if close else None, round_to(ordinary, FACTOR_STEP))
