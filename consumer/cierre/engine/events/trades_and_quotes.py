"""Trades, cancellations and quotes."""

import datetime as dt
import math
from collections.abc import Callable

from cierre.codes import AlertCode, RejectCode
from cierre.engine import settlement
from cierre.engine.clearing import cover, legs, limits, moves, positions
from cierre.engine.events import between_ex_dates, consequences
from cierre.engine.pricing import closing_window, official
from cierre.engine.series import suspension, withdrawals
from cierre.engine.state.alerts_raised import LASTING
from cierre.engine.state.clearing import Unfinished
from cierre.engine.state.events import NO_QUOTE, BestQuote, SeriesTrading, WaitingCancel
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.trade_store import StoredTrade, Trades
from cierre.engine.state.underlying import Underlying
from cierre.intake.decoding import decode
from cierre.intake.numbers import in_ticks
from cierre.intake.records import FeedQuote, FeedTrade, WrittenPrice
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules.calendar import DAY, Timetable, local
from cierre.rules.terms import Terms
from cierre.text import named, shown
from cierre_schemas import Allocation, TradeCancel

WAITING_CANCELS_MAX = 10_000


def check_hours(record: FeedTrade | FeedQuote, time: float, timetable: Timetable | None, terms: Terms) -> None:
    """Terms III.2 and III.3. A quote may come at any hour of a business day."""
    if timetable is None:
        raise Rejection(RejectCode.OUTSIDE_SESSION, f"{local(time).date()} is not a business day")
    if isinstance(record, FeedQuote):
        return
    if record.kind == "at_settlement" and not terms.trades_at_settlement:
        raise Rejection(RejectCode.OUTSIDE_SESSION, "this class does not trade at the settlement price")
    start, end = _hours(timetable, record.kind)
    if not start <= time <= end:
        what = "trading at settlement" if record.kind == "at_settlement" else "the session"
        raise Rejection(
            RejectCode.OUTSIDE_SESSION,
            f"{what} runs from {local(start):%H:%M} to {local(end):%H:%M}, Mexico City time",
        )


def _hours(timetable: Timetable, kind: str | None) -> tuple[float, float]:
    if kind == "at_settlement":
        return timetable.at_settlement_start, timetable.at_settlement_end
    return timetable.open, timetable.close


def alert_if_outside_hours(underlying: Underlying, day: Day) -> None:
    """Names the trades that were accepted before the day's hours changed, and would not be now."""
    outside = []
    for symbol, series_day in day.series_days.items():
        for each in series_day.trading.trades.since(0):
            start, end = _hours(day.timetable, each.kind)
            if not start <= each.time <= end and each.trade_id not in series_day.trading.cancelled:
                outside.append(f"{shown(each.trade_id)} of {symbol}")
    if outside:
        message = f"Trades lie outside the new hours of {day.date}. Cancel those that are void: {named(outside)}."
        underlying.alert(day, AlertCode.SESSION_AFFECTED, message)


def quoted_prices(record: FeedQuote, terms: Terms) -> dict[WrittenPrice, int]:
    """The bid and the ask, as they were written, in ticks."""
    prices = {}
    for name, price, quantity in (
        ("bid", record.bid, record.bid_quantity),
        ("ask", record.ask, record.ask_quantity),
    ):
        if price is not None and not quantity:
            raise Rejection(RejectCode.INVALID_FIELD, f"a `{name}` needs a `{name}_quantity` above zero")
        if price is not None:
            prices[price] = in_ticks(price, name, terms.tick)
    return prices


def trade(underlying: Underlying, day: Day, record: FeedTrade, time: float, ticks: int) -> SeriesDay:
    series_day = underlying.listed(day, record.symbol)
    trade_id = record.trade_id
    stored = StoredTrade(trade_id, time, ticks, record.quantity, record.kind, record.buyer, record.seller)
    trading = series_day.trading
    is_allocated = trade_id in series_day.clearing.allocations
    closing = bool(record.buyer_closes), bool(record.seller_closes)
    booked_at = record.booked_at.timestamp() if record.booked_at else 0.0
    _check_is_new(trading, stored, closing, booked_at)
    _check_can_trade(underlying, day, series_day, stored)
    positions.admit(underlying, record.buyer, record.seller)
    if is_allocated:
        withdrawals.check_not_withdrawn(series_day)
        positions.admit(underlying, *(each.account for each in series_day.clearing.allocations[trade_id]))
        moves.meet_trade(underlying, day, series_day, stored)
    if any(closing):
        trading.closing[trade_id] = closing
    if booked_at:
        trading.booked[trade_id] = booked_at
    names = legs.accounts_in(own := legs.of_trade(series_day, stored)) if stored.parties or is_allocated else []
    if names:
        positions.file_trades(underlying, day, series_day)
    trading.trades.store(stored)
    trading.waiting_cancels.pop(trade_id, None)
    day.lateness = max(day.lateness, underlying.state.clock - time)
    if names:
        withdrawals.alert_if_restated_since(underlying, day, series_day.series, time)
        positions.add_trades(underlying, day, series_day, own)
    moves_price = trade_id not in trading.cancelled and _revise_window(day, series_day, stored, 1)
    change = Unfinished(day.date, series_day.series.symbol, time, names, moves_price)
    consequences.follow(underlying, day, series_day, change, record.not_last)
    if is_allocated:
        cover.alert_if_moved_twice(underlying, day, series_day, names)
    if names and day.phase >= Phase.FINAL and trade_id not in trading.cancelled:
        between_ex_dates.alert_on_late_trade(underlying, day, series_day, trade_id, time)
    if series_day.settlement.official:  # Whether it stands in depends on whether the series has traded.
        official.compare(underlying, day, series_day)
    return series_day


def _check_is_new(trading: SeriesTrading, trade: StoredTrade, closing: tuple[bool, bool], booked_at: float) -> None:
    if first := trading.trades.find(trade.trade_id):
        marks = trading.closing.get(trade.trade_id, (False, False)), trading.booked.get(trade.trade_id, 0.0)
        if trade.repeats(first) and (closing, booked_at) == marks:
            raise Repeat
        raise Rejection(
            RejectCode.TRADE_ID_REUSED, f"trade {shown(trade.trade_id)} of this series and day had other contents"
        )


def _check_can_trade(underlying: Underlying, day: Day, series_day: SeriesDay, trade: StoredTrade) -> None:
    if trade.buyer or trade.seller or trade.time >= (series_day.withdrawn_at or math.inf):
        withdrawals.check_not_withdrawn(series_day)
    if suspension.is_suspended(underlying, day, series_day.series, trade.time):
        raise Rejection(RejectCode.SUSPENDED, f"{underlying.state.name} is suspended")
    if trade.kind == "at_settlement":
        price = trade.ticks * day.terms[series_day.series.class_code].tick
        published = series_day.settlement.prices_published
        if published and price not in published:
            raise Rejection(RejectCode.NOT_SETTLEMENT_PRICE, f"the settlement price is {published[-1]}, not {price}")


def _revise_window(day: Day, series_day: SeriesDay, trade: StoredTrade, sign: int) -> bool:
    """Adds a late trade to a window that has been totalled or, with a sign of -1, takes one out. False if neither."""
    if day.phase < Phase.CLOSED:
        return False
    start, end = closing_window.bounds(day, series_day)
    if counts := start <= trade.time <= end and closing_window.counts_for_price(day, series_day, trade):
        closing_window.tally(series_day, trade, sign)
    return counts


def cancel(underlying: Underlying, record: TradeCancel, time: float) -> Callable[[bytes, str], None] | None:
    day = underlying.revisable_day(record.date or _latest_session(underlying, time))
    series_day = underlying.listed(day, record.symbol)
    trade_id = record.trade_id
    trading = series_day.trading
    stored = trading.trades.find(trade_id)
    known_at = trading.cancelled.get(trade_id)
    if known_at is not None and known_at < time and trade_id in trading.restated:
        why = f"trade {shown(trade_id)} has been restated. Cancel what took its place, under the id that it has"
        raise Rejection(RejectCode.UNKNOWN_TRADE, why)
    if known_at is not None and known_at <= time and (stored or trade_id in trading.waiting_cancels):
        raise Repeat
    if stored is None:
        return _wait_for_trade(day, trading, trade_id, time)
    if names := legs.accounts_in(old := legs.of_trade(series_day, stored)):
        withdrawals.check_not_withdrawn(series_day)
        positions.file_trades(underlying, day, series_day)
    trading.cancelled[trade_id] = time
    if record.not_last:
        trading.restated.add(trade_id)
    if known_at is None:
        moves.alert_if_allocated(underlying, day, series_day, trade_id)
    with limits.cancelling(underlying, series_day.series, names, stored.time):
        if names:
            positions.rebook(underlying, day, series_day, old, legs.of_trade(series_day, stored))
        moves_price = known_at is None and _revise_window(day, series_day, stored, -1)
        change = Unfinished(day.date, series_day.series.symbol, stored.time, names, moves_price)
        consequences.follow(underlying, day, series_day, change, record.not_last)
    return None


def _wait_for_trade(day: Day, trading: SeriesTrading, trade_id: str, time: float) -> Callable[[bytes, str], None]:
    """A retry or a late feed can put a cancellation ahead of its trade. Returns a function that holds it."""
    if day.date > local(time).date() or len(trading.waiting_cancels) >= WAITING_CANCELS_MAX:
        raise moves.unknown_trade(trade_id, day)
    trading.cancelled[trade_id] = min(time, trading.cancelled.get(trade_id) or time)
    if day.phase >= Phase.FINAL:  # Its sender is told at once, and a late trade is still cancelled.
        raise moves.unknown_trade(trade_id, day)

    def hold(raw: bytes, source: str) -> None:
        trading.waiting_cancels[trade_id] = WaitingCancel(raw, source)

    return hold


def _latest_session(underlying: Underlying, time: float) -> dt.date:
    """The last session to have opened by `time`, which is what a cancellation with no `date` means."""
    today = underlying.today
    previous = underlying.previous
    sent = local(time).date()
    if time < today.timetable.open and previous and sent >= previous.date:
        return previous.date if time >= previous.timetable.open else underlying.calendar.on_or_before(sent - DAY)
    return sent


def allocation(underlying: Underlying, record: Allocation, time: float) -> Callable[[bytes, str], None] | None:
    return moves.allocation(underlying, record, time, record.date or _latest_session(underlying, time))


def reject_unmatched(underlying: Underlying, day: Day) -> None:
    """Rejects the cancellations and allocations whose trades have not come."""
    for series_day in day.series_days.values():
        for waiting in (series_day.trading.waiting_cancels, series_day.clearing.waiting_allocations):
            for raw, source in waiting.values():
                record = decode(raw)
                assert isinstance(record, TradeCancel | Allocation)
                why = moves.unknown_trade(record.trade_id, day)
                underlying.outbox.reject(underlying.state.name, why, record.ts, raw, source)
                day.raised.reject(why.code, why.message, LASTING)
            waiting.clear()


def forget_waiting_cancels(underlying: Underlying, day: Day) -> None:
    """A day that moves to another date must not cancel or allocate that date's trades, which may have the same ids."""
    reject_unmatched(underlying, day)
    for series_day in day.series_days.values():
        series_day.trading.cancelled = {}
        series_day.clearing.allocations = {}


def forget_trades(series_day: SeriesDay) -> None:
    """Drops the trades of a day that is past revising. Those of accounts stay, for an expiry that still waits."""
    trading = series_day.trading
    if trading.trades and series_day.clearing.accounts:
        trading.locked_trades = trading.trades
    trading.dropped_volume = trading.volume
    trading.trades = Trades()


def forget_quote(series_day: SeriesDay) -> None:
    series_day.trading.quote = NO_QUOTE


def fit_quotes_to_close(underlying: Underlying, day: Day) -> None:
    """Only the last quote on each side of the close is kept, so one that has moved may have lost its closing quote."""
    lost = []
    for symbol, series_day in day.series_days.items():
        trading = series_day.trading
        latest = trading.quote_after_close if trading.quote_after_close.time else trading.quote
        if latest.time <= day.timetable.close:
            trading.quote = latest
            trading.quote_after_close = NO_QUOTE
            continue
        if trading.quote.time > day.timetable.close:
            trading.quote = NO_QUOTE
        trading.quote_after_close = latest
        lost.append(symbol)
    if lost:
        message = (
            f"The close of {day.date} has moved to {local(day.timetable.close):%H:%M}, and later quotes may have "
            f"replaced those in force then. Send the closing quotes again, with their own times: {named(lost)}."
        )
        underlying.alert(day, AlertCode.PRICE_AFFECTED, message)


def quote(
    underlying: Underlying, day: Day, record: FeedQuote, time: float, prices: dict[WrittenPrice, int]
) -> SeriesDay:
    series_day = underlying.listed(day, record.symbol)
    bid, ask = (0 if price is None else prices[price] for price in (record.bid, record.ask))
    trading = series_day.trading
    best = BestQuote(time, bid, record.bid_quantity, ask, record.ask_quantity)
    if time < min(day.adjustments.at, day.timetable.open):
        return series_day  # Had it come on time, the adjustment would have cleared it.
    if time > day.timetable.close:
        if time >= trading.quote_after_close.time:
            trading.quote_after_close = best
    elif time >= trading.quote.time:
        trading.quote = best
        settlement.revise(underlying, day, series_day)
    return series_day
