"""Suspensions and price halts (options terms VIII.1, futures III.7 and VII.1)."""

from bisect import bisect_right, insort
from operator import itemgetter

from cierre.engine.state.snapshot import Day, Series
from cierre.engine.state.underlying import Underlying
from cierre_schemas import SeriesStatus, TradingStatus


def is_suspended(u: Underlying, day: Day, series: Series, time: float) -> bool:
    index = bisect_right(u.state.statuses, time, key=itemgetter(0))
    status = u.state.statuses[index - 1][1] if index else "open"
    if status == "price_halt":
        return day.terms[series.class_code].price_halt_suspends
    return status == "suspended"


def _announce(u: Underlying, series: Series, suspended: bool) -> None:
    u.publish(
        SeriesStatus(
            **u.stamp("series_status"),
            symbol=series.symbol,
            expiry=series.expiry,
            status="suspended" if suspended else "open",
        )
    )


def announce_if_suspended(u: Underlying, series: Series) -> None:
    if is_suspended(u, u.today, series, u.state.clock):
        _announce(u, series, True)


def trading_status(u: Underlying, record: TradingStatus, time: float) -> None:
    live = u.live_series()
    before = [is_suspended(u, u.today, series, u.state.clock) for series in live]
    insort(u.state.statuses, (time, record.status), key=itemgetter(0))
    for series, was in zip(live, before, strict=True):
        if is_suspended(u, u.today, series, u.state.clock) != was:
            _announce(u, series, not was)
    if record.status == "suspended" and any(
        traded_at > time and trade_id not in book.cancelled and is_suspended(u, day, book.series, traded_at)
        for day in u.state.days
        for book in day.books.values()
        for trade_id, traded_at, _, _ in reversed(book.trades)
    ):
        message = "Trades made during this suspension were accepted before its notice came. Cancel those that are void."
        u.alert(u.today, "traded_while_suspended", message)
