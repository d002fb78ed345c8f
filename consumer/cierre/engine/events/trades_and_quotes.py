"""Trades, cancellations and quotes."""

import datetime as dt

from cierre.engine import settlement
from cierre.engine.clearing import positions
from cierre.engine.pricing import closing_window
from cierre.engine.series import suspension
from cierre.engine.state.snapshot import (
    BestQuote,
    Day,
    EarlyCancel,
    Phase,
    SeriesDay,
    TradeDetail,
)
from cierre.engine.state.trade_store import StoredTrade
from cierre.engine.state.underlying import Underlying
from cierre.intake.decoding import decode
from cierre.intake.numbers import in_ticks
from cierre.intake.records import FeedQuote, FeedTrade, WrittenPrice
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules.calendar import Timetable, local
from cierre.rules.terms import Terms
from cierre.text import shown
from cierre_schemas import TradeCancel

EARLY_CANCELS_MAX = 10_000


def check_hours(record: FeedTrade | FeedQuote, time: float, timetable: Timetable | None, terms: Terms) -> None:
    """Terms III.2 and III.3. A quote may come at any hour of a business day."""
    if timetable is None:
        raise Rejection("outside_session", f"{local(time).date()} is not a business day")
    if isinstance(record, FeedQuote):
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


def quoted_prices(record: FeedQuote, terms: Terms) -> dict[WrittenPrice, int]:
    """The bid and the ask, as they were written, in ticks."""
    prices = {}
    for name, price, quantity in (
        ("bid", record.bid, record.bid_quantity),
        ("ask", record.ask, record.ask_quantity),
    ):
        if price is not None and not quantity:
            raise Rejection("invalid_field", f"a `{name}` needs a `{name}_quantity` above zero")
        if price is not None:
            prices[price] = in_ticks(price, name, terms.tick)
    return prices


def trade(underlying: Underlying, day: Day, record: FeedTrade, time: float, ticks: int) -> SeriesDay:
    series_day, trade_id = underlying.listed(day, record.symbol), record.trade_id
    entry = StoredTrade(trade_id, time, ticks, record.quantity)
    detail = TradeDetail(record.kind or "regular", record.buyer, record.seller)
    if first := series_day.trades.find(trade_id):
        known = series_day.details.get(trade_id, TradeDetail("regular", None, None))
        if first == entry and TradeDetail(known.kind, known.buyer, known.seller) == detail:
            raise Repeat
        raise Rejection("trade_id_reused", f"trade {shown(trade_id)} of this series and day had other contents")
    if suspension.is_suspended(underlying, day, series_day.series, time):
        raise Rejection("suspended", f"{underlying.state.name} is suspended")
    price = ticks * day.terms[series_day.series.class_code].tick
    if detail.kind == "at_settlement" and series_day.prices_published and price not in series_day.prices_published:
        raise Rejection(
            "not_settlement_price", f"the settlement price is {series_day.prices_published[-1]}, not {price}"
        )
    positions.admit(underlying, record.buyer, record.seller)
    series_day.trades.store(entry)
    day.lateness = max(day.lateness, underlying.state.clock - time)
    if detail.kind != "regular" or detail.buyer or detail.seller:
        series_day.details[trade_id] = detail
    if series_day.early_cancels.pop(trade_id, None):
        series_day.cancelled.add(trade_id)
    else:
        _count(underlying, day, series_day, entry, 1, time)
    return series_day


def _count(underlying: Underlying, day: Day, series_day: SeriesDay, entry: StoredTrade, sign: int, time: float) -> None:
    """Makes a trade count, or with a sign of -1 undoes it, and revises what was published."""
    detail = series_day.details.get(entry.trade_id)
    if detail:
        positions.apply_trade(underlying, day, series_day, entry, detail, sign, time)
    if day.phase >= Phase.CLOSED:
        start, end = closing_window.bounds(day, series_day)
        if start <= entry.time <= end and closing_window.counts_for_price(day, series_day, entry.trade_id):
            closing_window.tally(series_day, entry, sign)
            settlement.revise(underlying, day, series_day)
        elif detail:
            settlement.clear(underlying, day, [series_day])


def cancel(underlying: Underlying, record: TradeCancel, time: float, raw: bytes, source: str) -> bool:
    """Returns whether the series has cancellations that wait for their trades."""
    day, series_day = _day_of_cancelled_trade(underlying, record, local(time).date())
    if record.trade_id in series_day.cancelled or record.trade_id in series_day.early_cancels:
        raise Repeat
    if entry := series_day.trades.find(record.trade_id):
        series_day.cancelled.add(record.trade_id)
        _count(underlying, day, series_day, entry, -1, time)
    elif (
        day.phase < Phase.FINAL and day.date <= local(time).date() and len(series_day.early_cancels) < EARLY_CANCELS_MAX
    ):
        # A producer's retry can put a cancellation ahead of its trade.
        series_day.early_cancels[record.trade_id] = EarlyCancel(raw, source)
    else:
        raise _unknown_trade(record.trade_id, day)
    return bool(series_day.early_cancels)


def _day_of_cancelled_trade(underlying: Underlying, record: TradeCancel, sent: dt.date) -> tuple[Day, SeriesDay]:
    """With no `date`, a cancellation is of that day's trade; before the open, of the last session's."""
    date = record.date
    if date is None:
        unopened = underlying.today.phase == Phase.PENDING and underlying.previous and sent >= underlying.previous.date
        date = underlying.previous.date if unopened and underlying.previous else sent
    day = underlying.revisable_day(date)
    return day, underlying.listed(day, record.symbol)


def _unknown_trade(trade_id: str, day: Day) -> Rejection:
    return Rejection(
        "unknown_trade", f"this series has no trade {shown(trade_id)} on {day.date}; `date` names another day"
    )


def reject_unmatched_cancels(underlying: Underlying, day: Day) -> None:
    for series_day in day.series_days.values():
        for trade_id, (raw, source) in series_day.early_cancels.items():
            underlying.outbox.reject(
                underlying.state.name,
                _unknown_trade(trade_id, day),
                decode(raw).ts or local(underlying.state.clock),
                raw,
                source,
            )
        series_day.early_cancels = {}


def quote(
    underlying: Underlying, day: Day, record: FeedQuote, time: float, prices: dict[WrittenPrice, int]
) -> SeriesDay:
    series_day = underlying.listed(day, record.symbol)
    bid, ask = (0 if price is None else prices[price] for price in (record.bid, record.ask))
    entry = BestQuote(time, bid, record.bid_quantity, ask, record.ask_quantity)
    if time > day.timetable.close:
        if time >= series_day.quote_after_close.time:
            series_day.quote_after_close = entry
    elif time >= series_day.quote.time:
        series_day.quote = entry
        settlement.revise(underlying, day, series_day)
    return series_day
