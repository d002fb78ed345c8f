"""The rolling windows: a view of the state, which changes nothing."""

from decimal import Decimal, localcontext
from operator import itemgetter

from cierre.engine.pricing import price_inputs
from cierre.engine.pricing.closing_window import trades_between
from cierre.engine.pricing.futures import theoretical_price
from cierre.engine.state.snapshot import Book, Day, Phase
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import local
from cierre.rules.money import EXACT, round_to
from cierre.rules.prices import trade_average
from cierre_schemas import PriceInputs
from cierre_schemas.fields import Method
from cierre_schemas.windows import Window

AVERAGE_STEP = Decimal("1e-6")


def windows(u: Underlying) -> list[Window]:
    """Every future of the latest session, and the options that traded or were quoted in it."""
    day = u.previous if u.today.phase == Phase.PENDING and u.previous else u.today
    with localcontext(EXACT):
        return [
            _window(u, day, book)
            for book in day.books.values()
            if book.series.kind == "future" or book.trades or book.quote[0] or book.quote_after_close[0]
        ]


def is_rolling(u: Underlying) -> bool:
    """Whether the passing of time alone would change a window."""
    day, now = u.today, u.state.clock
    return day.phase == Phase.OPEN and any(
        any(trades_between(day, book, now - day.terms[book.series.class_code].window_seconds, now))
        for book in day.books.values()
        if book.trades
    )


def _window(u: Underlying, day: Day, book: Book) -> Window:
    terms, end = day.terms[book.series.class_code], min(u.state.clock, day.timetable.close)
    tick = terms.tick
    trades = [
        (time, ticks * tick, quantity, trade_id)
        for trade_id, time, ticks, quantity in trades_between(day, book, end - terms.window_seconds, end)
    ]
    trades.reverse()
    trades.sort(key=itemgetter(0))
    volume = sum(trade[2] for trade in trades)
    average = trade_average(sum((t[1] * t[2] for t in trades), Decimal(0)), volume) if volume else None
    price: Decimal | None
    method: Method
    if book.published:
        price, method = book.published.price, book.published.method
    elif book.series.expiry == day.date:
        price, method = None, "expiry"
    elif average is not None:
        price, method = round_to(average, tick), "trades"
    elif quoted := price_inputs.quote_average(book.quote, tick):
        price, method = round_to(quoted[0], tick), "quotes"
    elif book.series.kind == "future" and u.state.last_close and (curve := u.market.curve(day.date, "futures")):
        # A guide only, from the last close known. No published price is ever made this way.
        price, method, _ = theoretical_price(u, day, book.series, u.state.last_close[1], curve, PriceInputs(tick))
    else:
        price, method = None, "none"
    _, bid, bid_quantity, ask, ask_quantity = book.quote_after_close if book.quote_after_close[0] else book.quote
    return Window(
        book.series.symbol,
        book.series.expiry,
        local(end),
        trades,
        volume,
        None if average is None else round_to(average, AVERAGE_STEP),
        bid * tick if bid else None,
        bid_quantity if bid else None,
        ask * tick if ask else None,
        ask_quantity if ask else None,
        price,
        method,
    )
