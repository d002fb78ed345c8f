"""The trades of a stretch of time: the closing window, and the rolling one."""

from collections.abc import Iterator
from operator import itemgetter

from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.trade_store import StoredTrade


def counts_for_price(day: Day, series_day: SeriesDay, trade: StoredTrade) -> bool:
    if trade.kind in (None, "regular"):
        return True
    return trade.kind == "block" and day.terms[series_day.series.class_code].block_trades_in_window


def placed_between(
    day: Day, series_day: SeriesDay, start: float, end: float, seen: int = 0
) -> Iterator[tuple[int, StoredTrade]]:
    """The trades that count for a price, both ends included, last to arrive first, each after its place in that order.
    The first `seen` to arrive are left out.

    Trades are kept in order of arrival and none came more than `lateness` behind, so the search stops early
    and a trade need do no more than be stored.
    """
    give_up = start - day.lateness - 1e-3
    trades = series_day.trading.trades
    cancelled = series_day.trading.cancelled
    for placed in zip(reversed(range(seen, len(trades))), reversed(trades), strict=False):
        if (trade := placed[1]).time < give_up:
            return
        if (
            start <= trade.time <= end
            and trade.trade_id not in cancelled
            and (trade.kind is None or counts_for_price(day, series_day, trade))
        ):
            yield placed


def trades_between(day: Day, series_day: SeriesDay, start: float, end: float) -> Iterator[StoredTrade]:
    return map(itemgetter(1), placed_between(day, series_day, start, end))


def bounds(day: Day, series_day: SeriesDay) -> tuple[float, float]:
    return day.timetable.close - day.terms[series_day.series.class_code].window_seconds, day.timetable.close


def total(day: Day, series_day: SeriesDay) -> None:
    series_day.pricing.window = {}
    series_day.pricing.window_trades = 0
    for trade in trades_between(day, series_day, *bounds(day, series_day)):
        tally(series_day, trade, 1)


def tally(series_day: SeriesDay, trade: StoredTrade, sign: int) -> None:
    """Adds a trade to the closing window's totals or, with a sign of -1, takes it out."""
    ticks = trade.ticks
    quantity = trade.quantity
    series_day.pricing.window_trades += sign
    series_day.pricing.window[ticks] = series_day.pricing.window.get(ticks, 0) + sign * quantity
    if not series_day.pricing.window[ticks]:
        del series_day.pricing.window[ticks]
