"""The rolling windows: a view of the state, which changes nothing."""

from decimal import Decimal, localcontext
from typing import Any, cast

from msgspec.structs import astuple

from cierre.engine.pricing import price_inputs
from cierre.engine.pricing.closing_window import trades_between
from cierre.engine.pricing.futures import theoretical_price
from cierre.engine.pricing.rolling import Rolled, RollingTrades
from cierre.engine.series import suspension
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import local
from cierre.rules.money import EXACT, round_to, to_tick
from cierre.rules.prices import trade_average
from cierre_schemas import PriceInputs
from cierre_schemas.fields import Method
from cierre_schemas.windows import Window, WindowTotals

AVERAGE_STEP = Decimal("1e-6")


class RollingWindows:
    """One underlying's windows, from one look to the next."""

    def __init__(self) -> None:
        self._by_symbol: dict[str, RollingTrades] = {}

    def look(self, underlying: Underlying) -> tuple[dict[str, Rolled], list[WindowTotals]]:
        """Every future of the latest session, and the options that traded or were quoted in it."""
        day = underlying.latest_session
        end = min(underlying.state.clock, day.timetable.close)
        before, self._by_symbol = self._by_symbol, {}
        windows = {}
        totals = []
        with localcontext(EXACT):
            for symbol, series_day in day.series_days.items():
                trading = series_day.trading
                series = series_day.series
                if series.kind == "future" or trading.trades or trading.quote.time or trading.quote_after_close.time:
                    known = before.get(symbol)
                    rolling = known if known and known.follows(day, series_day) else RollingTrades(day, series_day)
                    self._by_symbol[symbol] = rolling
                    rolled = windows[series.symbol] = rolling.look(day, series_day, end)
                    head = series.symbol, series.expiry, local(end), rolled.trades, rolled.last
                    totals.append(WindowTotals(*head, *_figures(underlying, day, series_day, rolled, end)))
        return windows, totals


def whole_window(totals: WindowTotals, rolled: Rolled) -> Window:
    """Its `trades` are already JSON, so it is of use only to encode."""
    symbol, expiry, as_of, _, _, *figures = astuple(totals)
    return Window(symbol, expiry, as_of, cast(Any, [each.text for each in rolled.slices]), *figures)


def is_rolling(underlying: Underlying) -> bool:
    """Whether the passing of time alone would change a window."""
    day = underlying.today
    now = underlying.state.clock
    return day.is_trading(now) and any(
        any(trades_between(day, series_day, now - day.terms[series_day.series.class_code].window_seconds, now))
        for series_day in day.series_days.values()
        if series_day.trading.trades
    )


def _figures(underlying: Underlying, day: Day, series_day: SeriesDay, rolled: Rolled, end: float) -> tuple[Any, ...]:
    """The fields from `volume` on, which a window and its totals share."""
    terms = day.terms[series_day.series.class_code]
    tick = terms.tick
    average = trade_average(rolled.turnover, rolled.volume) if rolled.volume else None
    price: Decimal | None
    method: Method
    if series_day.settlement.published:
        price = series_day.settlement.published.price
        method = series_day.settlement.published.method
    elif series_day.series.expiry == day.date:
        price = None
        method = "expiry"
    elif average is not None:
        price = to_tick(average, tick, terms.rounding)
        method = "trades"
    elif quoted := price_inputs.quote_average(suspension.quote_in_force(underlying, day, series_day, end), tick):
        price = to_tick(quoted.average, tick, terms.rounding)
        method = "quotes"
    elif (
        series_day.series.kind == "future"
        and underlying.state.share.last_close
        and (curve := underlying.market.curve(day.date, "futures"))
    ):
        # A guide only, from the last close known. No published price is ever made this way.
        guide = theoretical_price(
            underlying, day, series_day.series, underlying.state.share.last_close.price, curve, PriceInputs(tick)
        )
        price = guide.value
        method = guide.method
    else:
        price = None
        method = "none"
    quote = (
        series_day.trading.quote_after_close if series_day.trading.quote_after_close.time else series_day.trading.quote
    )
    return (
        rolled.volume,
        None if average is None else round_to(average, AVERAGE_STEP),
        quote.bid * tick if quote.bid else None,
        quote.bid_quantity if quote.bid else None,
        quote.ask * tick if quote.ask else None,
        quote.ask_quantity if quote.ask else None,
        price,
        method,
    )
