"""What the prices of futures and options are both made from."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import astuple, replace

from cierre.codes import AlertCode
from cierre.engine.pricing import closing_window
from cierre.engine.series import suspension
from cierre.engine.state.events import AnnouncedAction, BestQuote, ForecastDividend
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying, last_price
from cierre.rules import prices
from cierre.rules.adjustments import FACTOR_STEP
from cierre.rules.calendar import local
from cierre.rules.money import plain, round_to, to_tick
from cierre.rules.terms import Terms
from cierre_schemas import BasketPart, PriceInputs, RateCurve
from cierre_schemas.fields import Method, Rounding

#: A window with more distinct prices than this is explained by its volume and turnover alone.
LEVELS_SHOWN_MAX = 100


class Price(Struct, frozen=True, gc=False):
    value: Decimal | None
    method: Method
    inputs: PriceInputs


class MarketPrice(NamedTuple):
    """What the closing window or quote says that a series is worth, not yet rounded."""

    average: Fraction
    inputs: PriceInputs


def rounding_of(terms: Terms) -> Rounding | None:
    """As a price's inputs give it."""
    return None if terms.rounding == "half_up" else terms.rounding


def rounded(value: Decimal | Fraction, method: Method, inputs: PriceInputs, terms: Terms) -> Price:
    inputs.rounding = rounding_of(terms)
    return Price(to_tick(value, inputs.tick, inputs.rounding), method, inputs)


def no_price(inputs: PriceInputs, *missing: str) -> Price:
    return Price(None, "none", replace(inputs, missing=list(missing)))


def window_average(day: Day, series_day: SeriesDay, tick: Decimal) -> MarketPrice | None:
    if not series_day.pricing.window:
        return None
    start, end = closing_window.bounds(day, series_day)
    levels = [(ticks * tick, volume) for ticks, volume in sorted(series_day.pricing.window.items())]
    volume = sum(series_day.pricing.window.values())
    turnover = sum((price * size for price, size in levels), Decimal(0))
    inputs = PriceInputs(
        tick,
        window_start=local(start),
        window_end=local(end),
        trades=series_day.pricing.window_trades,
        volume=volume,
        turnover=turnover,
        volume_by_price=levels if len(levels) <= LEVELS_SHOWN_MAX else None,
    )
    return MarketPrice(prices.trade_average(turnover, volume), inputs)


def quote_average(quote: BestQuote, tick: Decimal) -> MarketPrice | None:
    """The quote's weighted price, or None unless it has both sides and is not crossed."""
    time, bid, bid_quantity, ask, ask_quantity = astuple(quote)
    if not (0 < bid <= ask and bid_quantity and ask_quantity):
        return None
    inputs = PriceInputs(
        tick,
        quote_ts=local(time),
        bid=bid * tick,
        bid_quantity=bid_quantity,
        ask=ask * tick,
        ask_quantity=ask_quantity,
    )
    return MarketPrice(prices.quote_average(bid * tick, bid_quantity, ask * tick, ask_quantity), inputs)


def closing_quote(underlying: Underlying, day: Day, series_day: SeriesDay, tick: Decimal) -> MarketPrice | None:
    quote = suspension.quote_in_force(underlying, day, series_day, day.timetable.close)
    bid = quote.bid
    ask = quote.ask
    if quote.time > day.timetable.close:  # An earlier release kept it when the close was moved to before it.
        return None
    if bid > ask > 0:
        message = (
            f"The closing quote of {series_day.series.symbol} is crossed, {bid * tick} over {ask * tick}, "
            "and is not used."
        )
        underlying.alert(day, AlertCode.CROSSED_QUOTE, message, series_day.series)
    return quote_average(quote, tick)


def share_inputs(day: Day, series: Series, tick: Decimal) -> tuple[Decimal | None, PriceInputs]:
    """The day's close of what the series delivers. If it is None, `missing` says why."""
    missing = [] if day.references.close else [f"the close of {day.date}"]
    missing += [
        f"the close of {name} on {day.date}" for name in series.basket if name not in day.references.basket_closes
    ]
    if missing or day.references.close is None:
        return None, PriceInputs(tick, missing=missing)
    if not series.basket:
        return day.references.close.value, PriceInputs(tick, close=day.references.close.value)
    parts = [
        BasketPart(name, shares, day.references.basket_closes[name].value) for name, shares in series.basket.items()
    ]
    extra = Fraction(sum(part.shares * part.close for part in parts)) / Fraction(series.size)
    total = plain(round_to(Fraction(day.references.close.value) + extra, FACTOR_STEP), 2)
    return total, PriceInputs(tick, close=day.references.close.value, basket=parts, basket_close=total)


def rate_curve(underlying: Underlying, day: Day, use: str) -> RateCurve | None:
    curve = underlying.market.curve(day.date, use)
    if curve and curve.date < day.date and day.references.close:
        underlying.alert(
            day,
            AlertCode.STALE_CURVE,
            f"There is no curve for {day.date}. The {use} are priced with that of {curve.date}.",
        )
    return curve


def forecast_dividends(underlying: Underlying, day: Day) -> list[ForecastDividend]:
    """A dividend announced once the day is final does not revise it."""
    if day.phase >= Phase.FINAL:
        return day.references.dividends
    return as_dividends(underlying.state.share.actions.values())


def as_dividends(actions: Iterable[AnnouncedAction]) -> list[ForecastDividend]:
    return sorted(
        ForecastDividend(action.ex_date, action.pay_date or action.ex_date, known.amount, action.action_id)
        for known in actions
        if (action := known.action).kind == "cash_dividend" and not action.cancelled
    )


def carry_last_price(previous: Day, old: SeriesDay, series_day: SeriesDay) -> None:
    before = old.pricing
    pricing = series_day.pricing
    pricing.previous_price = last_price(previous, old)
    pricing.previous_publication = previous.publication(old)
    pricing.official = old.settlement.official if previous.defers(old) else None
    pricing.previous_volatility = before.previous_volatility if before.volatility is None else before.volatility
