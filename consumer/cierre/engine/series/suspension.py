"""Suspensions and price halts (options terms VIII.1, futures III.7 and VII.1)."""

from bisect import bisect_right, insort
from operator import attrgetter

from cierre.codes import AlertCode
from cierre.engine.state.events import NO_QUOTE, BestQuote
from cierre.engine.state.series import Series, StatusChange
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre_schemas import SeriesStatus
from cierre_schemas.fields import ShareStatus


def is_suspended(underlying: Underlying, day: Day, series: Series, time: float) -> bool:
    index = bisect_right(underlying.state.listings.statuses, time, key=attrgetter("time"))
    status = underlying.state.listings.statuses[index - 1].status if index else "open"
    if status == "price_halt":
        return day.terms[series.class_code].price_halt_suspends
    return status == "suspended"


def quote_in_force(underlying: Underlying, day: Day, series_day: SeriesDay, time: float) -> BestQuote:
    """Futures terms IV.4.b counts only a quote in force: not one sent during a suspension, nor any while one lasts."""
    quote = series_day.trading.quote
    suspended = (is_suspended(underlying, day, series_day.series, moment) for moment in (quote.time, time))
    return NO_QUOTE if underlying.state.listings.statuses and any(suspended) else quote


def _is_suspended_now(underlying: Underlying, series: Series) -> bool:
    return is_suspended(underlying, underlying.today, series, underlying.state.clock)


def _announce(underlying: Underlying, series: Series, suspended: bool) -> None:
    underlying.publish(
        SeriesStatus(
            **underlying.stamp("series_status"),
            symbol=series.symbol,
            expiry=series.expiry,
            status="suspended" if suspended else "open",
        )
    )


def announce_if_suspended(underlying: Underlying, series: Series) -> None:
    if _is_suspended_now(underlying, series):
        _announce(underlying, series, True)


def change_status(underlying: Underlying, status: ShareStatus, time: float) -> None:
    ended = {each.series.number for each in underlying.today.series_days.values() if each.withdrawn_at is not None}
    live = [series for series in underlying.live_series() if series.number not in ended]
    before = [_is_suspended_now(underlying, series) for series in live]
    insort(underlying.state.listings.statuses, StatusChange(time, status), key=attrgetter("time"))
    for series, was in zip(live, before, strict=True):
        if _is_suspended_now(underlying, series) != was:
            _announce(underlying, series, not was)
    if status == "suspended" and any(
        trade.time > time
        and trade.trade_id not in series_day.trading.cancelled
        and is_suspended(underlying, day, series_day.series, trade.time)
        for day in underlying.state.days
        for series_day in day.series_days.values()
        for trade in reversed(series_day.trading.trades)
    ):
        message = "Trades made during this suspension were accepted before its notice came. Cancel those that are void."
        underlying.alert(underlying.today, AlertCode.TRADED_WHILE_SUSPENDED, message)


def forget_before(underlying: Underlying, time: float) -> None:
    statuses = underlying.state.listings.statuses
    del statuses[: max(0, sum(change.time < time for change in statuses) - 1)]
