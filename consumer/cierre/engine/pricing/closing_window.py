"""The trades of a stretch of time: the closing window, and the rolling one."""

from collections.abc import Iterator

from cierre.engine.state.snapshot import Book, Day
from cierre.engine.state.trade_store import TradeEntry


def counts_for_price(day: Day, book: Book, trade_id: str) -> bool:
    detail = book.details.get(trade_id)
    if detail is None or detail.kind == "regular":
        return True
    return detail.kind == "block" and day.terms[book.series.class_code].block_trades_in_window


def trades_between(day: Day, book: Book, start: float, end: float) -> Iterator[TradeEntry]:
    """The trades that count for a price, both ends included, last to arrive first.

    Trades are kept in order of arrival and none came more than `lateness` behind, so the search stops early
    and a trade need do no more than be stored.
    """
    give_up = start - day.lateness - 1e-3
    for trade in reversed(book.trades):
        trade_id, time = trade[:2]
        if time < give_up:
            return
        if start <= time <= end and trade_id not in book.cancelled and counts_for_price(day, book, trade_id):
            yield trade


def closing_window(day: Day, book: Book) -> tuple[float, float]:
    return day.timetable.close - day.terms[book.series.class_code].window_seconds, day.timetable.close


def tally(book: Book, trade: TradeEntry, sign: int) -> None:
    """Adds a trade to the closing window's totals or, with a sign of -1, takes it out."""
    _, _, ticks, quantity = trade
    book.window_trades += sign
    book.window[ticks] = book.window.get(ticks, 0) + sign * quantity
    if not book.window[ticks]:
        del book.window[ticks]
