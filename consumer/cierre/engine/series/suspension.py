"""Suspensions and price halts (options terms VIII.1, futures III.7 and VII.1)."""

from bisect import bisect_right, insort
from operator import attrgetter

from cierre.engine.state.snapshot import (
    Day,
    Series,
    StatusChange,
)
from cierre.engine.state.underlying import Underlying
from cierre_schemas import SeriesStatus, TradingStatus


def is_suspended(underlying: Underlying, day: Day, series: Series, time: float) -> bool:
    index = bisect_right(underlying.state.statuses, time, key=attrgetter("time"))
    status = underlying.state.statuses[index - 1].status if index else "open"
    if status == "price_halt":
        return day.terms[series.class_code].price_halt_suspends
    return status == "suspended"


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


def trading_status(underlying: Underlying, record: TradingStatus, time: float) -> None:
    live = underlying.live_series()
    before = [_is_suspended_now(underlying, series) for series in live]
    insort(underlying.state.statuses, StatusChange(time, record.status), key=attrgetter("time"))
    for series, was in zip(live, before, strict=True):
        if _is_suspended_now(underlying, series) != was:
            _announce(underlying, series, not was)
    if record.status == "suspended" and any(
        trade.time > time
        and trade.trade_id not in series_day.cancelled
        and is_suspended(underlying, day, series_day.series, trade.time)
        for day in underlying.state.days
        for series_day in day.series_days.values()
        for trade in reversed(series_day.trades)
    ):
        message = "Trades made during this suspension were accepted before its notice came. Cancel those that are void."
        underlying.alert(underlying.today, "traded_while_suspended", message)
