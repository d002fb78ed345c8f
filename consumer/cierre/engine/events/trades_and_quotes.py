"""Trades, cancellations and quotes."""

import datetime as dt

from cierre.engine import settlement
from cierre.engine.clearing import positions
from cierre.engine.pricing import closing_window
from cierre.engine.series import suspension
from cierre.engine.state.snapshot import Book, Day, Phase, TradeDetail
from cierre.engine.state.trade_store import TradeEntry
from cierre.engine.state.underlying import Underlying
from cierre.intake.decoding import decode
from cierre.intake.numbers import in_ticks
from cierre.intake.records import QuoteTick, TradeTick
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules.calendar import Timetable, local
from cierre.rules.terms import Terms
from cierre.text import shown
from cierre_schemas import TradeCancel

EARLY_CANCELS_MAX = 10_000


def check_hours(record: TradeTick | QuoteTick, time: float, timetable: Timetable | None, terms: Terms) -> None:
    """Terms III.2 and III.3. A quote may come at any hour of a business day."""
    if timetable is None:
        raise Rejection("outside_session", f"{local(time).date()} is not a business day")
    if isinstance(record, QuoteTick):
        return
    start, end, what = timetable.open, timetable.close, "the session"
    if record.kind == "at_settlement":
        if not terms.trades_at_settlement:
            raise Rejection("outside_session", "this class does not trade at the settlement price")
        start, end, what = timetable.at_settlement_start, timetable.at_settlement_end, "trading at settlement"
    if not start <= time <= end:
        raise Rejection(
            "outside_session",
            f"{what} runs from {local(start):%H:%M} to {local(end):%H:%M}, Mexico City time",
        )


def quote_sides(record: QuoteTick, terms: Terms) -> tuple[int, int]:
    """The bid and the ask in ticks, 0 for an empty side."""
    sides = []
    for name, price, quantity in (
        ("bid", record.bid, record.bid_quantity),
        ("ask", record.ask, record.ask_quantity),
    ):
        if price is not None and not quantity:
            raise Rejection("invalid_field", f"a `{name}` needs a `{name}_quantity` above zero")
        sides.append(0 if price is None else in_ticks(price, name, terms.tick))
    return sides[0], sides[1]


def trade(u: Underlying, day: Day, record: TradeTick, time: float, ticks: int) -> Book:
    book, trade_id = u.book(day, record.symbol), record.trade_id
    entry = (trade_id, time, ticks, record.quantity)
    detail = TradeDetail(record.kind or "regular", record.buyer, record.seller)
    if first := book.trades.find(trade_id):
        known = book.details.get(trade_id, TradeDetail("regular", None, None))
        if first == entry and TradeDetail(known.kind, known.buyer, known.seller) == detail:
            raise Repeat
        raise Rejection("trade_id_reused", f"trade {shown(trade_id)} of this series and day had other contents")
    if suspension.is_suspended(u, day, book.series, time):
        raise Rejection("suspended", f"{u.state.name} is suspended")
    price = ticks * day.terms[book.series.class_code].tick
    if detail.kind == "at_settlement" and book.prices_published and price not in book.prices_published:
        raise Rejection("not_settlement_price", f"the settlement price is {book.prices_published[-1]}, not {price}")
    positions.admit(u, record.buyer, record.seller)
    book.trades.add(entry)
    book.trades.pack()
    day.lateness = max(day.lateness, u.state.clock - time)
    if detail.kind != "regular" or detail.buyer or detail.seller:
        book.details[trade_id] = detail
    if book.early_cancels.pop(trade_id, None):
        book.cancelled.add(trade_id)
    else:
        _count(u, day, book, entry, 1, time)
    return book


def _count(u: Underlying, day: Day, book: Book, entry: TradeEntry, sign: int, time: float) -> None:
    """Makes a trade count, or with a sign of -1 undoes it, and revises what was published."""
    detail = book.details.get(trade_id := entry[0])
    if detail:
        positions.book_trade(u, day, book, entry, detail, sign, time)
    if day.phase >= Phase.CLOSED:
        start, end = closing_window.closing_window(day, book)
        if start <= entry[1] <= end and closing_window.counts_for_price(day, book, trade_id):
            closing_window.tally(book, entry, sign)
            settlement.revise(u, day, book)
        elif detail:
            settlement.clear(u, day, [book])


def cancel(u: Underlying, record: TradeCancel, time: float, raw: bytes, source: str) -> bool:
    """Returns whether the series has cancellations that wait for their trades."""
    day, book = _cancelled_book(u, record, local(time).date())
    if record.trade_id in book.cancelled or record.trade_id in book.early_cancels:
        raise Repeat
    if entry := book.trades.find(record.trade_id):
        book.cancelled.add(record.trade_id)
        _count(u, day, book, entry, -1, time)
    elif day.phase < Phase.FINAL and day.date <= local(time).date() and len(book.early_cancels) < EARLY_CANCELS_MAX:
        # A producer's retry can put a cancellation ahead of its trade.
        book.early_cancels[record.trade_id] = (raw, source)
    else:
        raise _unknown_trade(record.trade_id, day)
    return bool(book.early_cancels)


def _cancelled_book(u: Underlying, record: TradeCancel, sent: dt.date) -> tuple[Day, Book]:
    """With no `date`, a cancellation is of that day's trade; before the open, of the last session's."""
    date = record.date
    if date is None:
        unopened = u.today.phase == Phase.PENDING and u.previous and sent >= u.previous.date
        date = u.previous.date if unopened and u.previous else sent
    day = u.revisable_day(date)
    return day, u.book(day, record.symbol)


def _unknown_trade(trade_id: str, day: Day) -> Rejection:
    return Rejection(
        "unknown_trade", f"this series has no trade {shown(trade_id)} on {day.date}; `date` names another day"
    )


def reject_unmatched_cancels(u: Underlying, day: Day) -> None:
    for book in day.books.values():
        for trade_id, (raw, source) in book.early_cancels.items():
            u.reject(
                u.state.name,
                _unknown_trade(trade_id, day),
                decode(raw).ts or local(u.state.clock),
                raw,
                source,
            )
        book.early_cancels = {}


def quote(u: Underlying, day: Day, record: QuoteTick, time: float, bid: int, ask: int) -> Book:
    book = u.book(day, record.symbol)
    entry = (time, bid, record.bid_quantity, ask, record.ask_quantity)
    if time > day.timetable.close:
        if time >= book.quote_after_close[0]:
            book.quote_after_close = entry
    elif time >= book.quote[0]:
        book.quote = entry
        settlement.revise(u, day, book)
    return book
