"""What the prices of futures and options are both made from."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from msgspec.structs import replace

from cierre.engine.pricing import closing_window
from cierre.engine.state.snapshot import Book, Day, Phase, QuoteEntry, Series
from cierre.engine.state.underlying import Underlying
from cierre.rules import prices
from cierre.rules.adjustments import FACTOR_STEP
from cierre.rules.calendar import local
from cierre.rules.money import plain, round_to
from cierre_schemas import BasketPart, PriceInputs, RateCurve
from cierre_schemas.fields import Method

#: A window with more distinct prices than this is explained by its volume and turnover alone.
LEVELS_SHOWN_MAX = 100


class Price(NamedTuple):
    value: Decimal | None
    method: Method
    inputs: PriceInputs


def no_price(inputs: PriceInputs, *missing: str) -> Price:
    return Price(None, "none", replace(inputs, missing=list(missing)))


def window_average(day: Day, book: Book, tick: Decimal) -> tuple[Fraction, PriceInputs] | None:
    if not book.window:
        return None
    start, end = closing_window.closing_window(day, book)
    levels = [(ticks * tick, volume) for ticks, volume in sorted(book.window.items())]
    volume, turnover = sum(book.window.values()), sum((price * size for price, size in levels), Decimal(0))
    return prices.trade_average(turnover, volume), PriceInputs(
        tick,
        window_start=local(start),
        window_end=local(end),
        trades=book.window_trades,
        volume=volume,
        turnover=turnover,
        volume_by_price=levels if len(levels) <= LEVELS_SHOWN_MAX else None,
    )


def quote_average(quote: QuoteEntry, tick: Decimal) -> tuple[Fraction, PriceInputs] | None:
    """None unless the quote has both sides and is not crossed."""
    time, bid, bid_quantity, ask, ask_quantity = quote
    if not (0 < bid <= ask and bid_quantity and ask_quantity):
        return None
    return prices.quote_average(bid * tick, bid_quantity, ask * tick, ask_quantity), PriceInputs(
        tick,
        quote_ts=local(time),
        bid=bid * tick,
        bid_quantity=bid_quantity,
        ask=ask * tick,
        ask_quantity=ask_quantity,
    )


def closing_quote(u: Underlying, day: Day, book: Book, tick: Decimal) -> tuple[Fraction, PriceInputs] | None:
    time, bid, _, ask, _ = book.quote
    if time > day.timetable.close:  # The close was moved to before it.
        return None
    if bid > ask > 0:
        message = (
            f"The closing quote of {book.series.symbol} is crossed, {bid * tick} over {ask * tick}, and is not used."
        )
        u.alert(day, "crossed_quote", message, book.series)
    return quote_average(book.quote, tick)


def share_inputs(day: Day, series: Series, tick: Decimal) -> tuple[Decimal | None, PriceInputs]:
    """The day's close of what the series delivers. If it is None, `missing` says why."""
    missing = [] if day.close else [f"the close of {day.date}"]
    missing += [f"the close of {name} on {day.date}" for name in series.basket if name not in day.basket_closes]
    if missing or day.close is None:
        return None, PriceInputs(tick, missing=missing)
    if not series.basket:
        return day.close.value, PriceInputs(tick, close=day.close.value)
    parts = [BasketPart(name, shares, day.basket_closes[name].value) for name, shares in series.basket.items()]
    extra = Fraction(sum(part.shares * part.close for part in parts)) / Fraction(series.size)
    total = plain(round_to(Fraction(day.close.value) + extra, FACTOR_STEP), 2)
    return total, PriceInputs(tick, close=day.close.value, basket=parts, basket_close=total)


def rate_curve(u: Underlying, day: Day, use: str) -> RateCurve | None:
    curve = u.market.curve(day.date, use)
    if curve and curve.date < day.date and day.close:
        u.alert(
            day,
            "stale_curve",
            f"There is no curve for {day.date}. The {use} are priced with that of {curve.date}.",
        )
    return curve


def forecast_dividends(u: Underlying, day: Day) -> list[tuple[dt.date, dt.date, Decimal]]:
    """(ex-date, pay date, amount). A dividend announced once the day is final does not revise it."""
    if day.phase >= Phase.FINAL:
        return day.dividends
    return sorted(
        (known.action.ex_date, known.action.pay_date or known.action.ex_date, known.amount)
        for known in u.state.actions.values()
        if known.action.kind == "cash_dividend" and not known.action.cancelled
    )
