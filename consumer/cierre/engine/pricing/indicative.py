"""The rolling windows: a view of the state, which changes nothing."""

from decimal import Decimal, localcontext
from operator import attrgetter

from cierre.engine.pricing import price_inputs
from cierre.engine.pricing.closing_window import trades_between
from cierre.engine.pricing.futures import theoretical_price
from cierre.engine.series import suspension
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import local
from cierre.rules.money import EXACT, round_to
from cierre.rules.prices import trade_average
from cierre_schemas import PriceInputs
from cierre_schemas.fields import Method
from cierre_schemas.windows import Window

AVERAGE_STEP = Decimal("1e-6")


def windows(underlying: Underlying) -> list[Window]:
    """Every future of the latest session, and the options that traded or were quoted in it."""
    day = underlying.latest_session
    with localcontext(EXACT):
        return [
            _window(underlying, day, series_day)
            for series_day in day.series_days.values()
            if series_day.series.kind == "future"
            or series_day.trading.trades
            or series_day.trading.quote.time
            or series_day.trading.quote_after_close.time
        ]


def is_rolling(underlying: Underlying) -> bool:
    """Whether the passing of time alone would change a window."""
    day, now = underlying.today, underlying.state.clock
    return day.phase == Phase.OPEN and any(
        any(trades_between(day, series_day, now - day.terms[series_day.series.class_code].window_seconds, now))
        for series_day in day.series_days.values()
        if series_day.trading.trades
    )


def _window(underlying: Underlying, day: Day, series_day: SeriesDay) -> Window:
    terms, end = day.terms[series_day.series.class_code], min(underlying.state.clock, day.timetable.close)
    tick = terms.tick
    trades = list(trades_between(day, series_day, end - terms.window_seconds, end))
    trades.reverse()  # Trades of one moment stay in their order of arrival.
    trades.sort(key=attrgetter("time"))
    volume = sum(trade.quantity for trade in trades)
    average = trade_average(tick * sum(trade.ticks * trade.quantity for trade in trades), volume) if volume else None
    price: Decimal | None
    method: Method
    if series_day.settlement.published:
        price, method = series_day.settlement.published.price, series_day.settlement.published.method
    elif series_day.series.expiry == day.date:
        price, method = None, "expiry"
    elif average is not None:
        price, method = round_to(average, tick), "trades"
    elif quoted := price_inputs.quote_average(suspension.quote_in_force(underlying, day, series_day, end), tick):
        price, method = round_to(quoted.average, tick), "quotes"
    elif (
        series_day.series.kind == "future"
        and underlying.state.share.last_close
        and (curve := underlying.market.curve(day.date, "futures"))
    ):
        # A guide only, from the last close known. No published price is ever made this way.
        guide = theoretical_price(
            underlying, day, series_day.series, underlying.state.share.last_close.price, curve, PriceInputs(tick)
        )
        price, method = guide.value, guide.method
    else:
        price, method = None, "none"
    quote = (
        series_day.trading.quote_after_close if series_day.trading.quote_after_close.time else series_day.trading.quote
    )
    return Window(
        series_day.series.symbol,
        series_day.series.expiry,
        local(end),
        [(trade.time, trade.ticks * tick, trade.quantity, trade.trade_id) for trade in trades],
        volume,
        None if average is None else round_to(average, AVERAGE_STEP),
        quote.bid * tick if quote.bid else None,
        quote.bid_quantity if quote.bid else None,
        quote.ask * tick if quote.ask else None,
        quote.ask_quantity if quote.ask else None,
        price,
        method,
    )
