"""Moves an underlying through its days: each deadline, in order, at its own event time."""

import datetime as dt

from msgspec import Struct

from cierre.engine import settlement
from cierre.engine.clearing import cash_flows, delivery, exercise, limits, positions
from cierre.engine.events import corporate_actions, trades_and_quotes
from cierre.engine.pricing import closing_window, price_inputs
from cierre.engine.series import listing
from cierre.engine.state.market import Market
from cierre.engine.state.snapshot import NO_QUOTE, Day, Phase, SeriesDay
from cierre.engine.state.trade_store import Trades
from cierre.engine.state.underlying import Underlying, last_price
from cierre.rules.calendar import DAY, INSTANT, local


def new_day(market: Market, underlying: str, earliest: dt.date) -> Day:
    date, timetable = market.calendar.on_or_after(earliest)
    return Day(date, timetable, {code: market.rules.classes[code].on(date) for code in market.classes_on[underlying]})


class Deadline(Struct, gc=False):
    moment: float
    #: The time that sets it off: just after `moment`, where a record of that very moment still counts.
    passed_at: float


def next_deadline(day: Day) -> Deadline:
    times = day.timetable
    moment = (times.open, times.close, times.preliminary, times.early_exercise, times.final)[day.phase]
    return Deadline(moment, moment + (INSTANT / 2 if day.phase in (Phase.OPEN, Phase.PRELIMINARY) else 0))


def advance(underlying: Underlying, time: float) -> None:
    state = underlying.state
    while (deadline := next_deadline(day := underlying.today)).passed_at <= time:
        state.clock = max(state.clock, deadline.moment)
        if day.phase == Phase.EXERCISED:
            _finish(underlying, day)
            continue
        day.phase = Phase(day.phase + 1)
        if day.phase == Phase.OPEN:
            corporate_actions.take_effect(underlying)
        elif day.phase == Phase.CLOSED:
            _close(underlying, day)
        elif day.phase == Phase.PRELIMINARY:
            settlement.revise(underlying, day)
        else:
            exercise.exercise_early(underlying, day)
    state.clock = max(state.clock, time)


def _close(underlying: Underlying, day: Day) -> None:
    """Totals the closing windows, takes over what the day before hands on, and locks that day."""
    before = underlying.previous
    old_series_days = (
        {series_day.series.number: series_day for series_day in before.series_days.values()} if before else {}
    )
    for series_day in day.series_days.values():
        for trade in closing_window.trades_between(day, series_day, *closing_window.bounds(day, series_day)):
            closing_window.tally(series_day, trade, 1)
        if before and (old := old_series_days.get(series_day.series.number)):
            series_day.previous_price = last_price(before, old)
            series_day.previous_volatility = old.previous_volatility if old.volatility is None else old.volatility
            cash_flows.inherit_unpriced(before, old, series_day)
    for old_day in underlying.state.days[:-1]:
        _lock(old_day, day.date)
    state = underlying.state
    state.days = [kept for kept in state.days if kept.series_days or kept is day]
    state.delivery_orders = {date: order for date, order in state.delivery_orders.items() if date >= state.days[0].date}
    past = sum(change.time < day.timetable.open for change in state.statuses)
    del state.statuses[: max(0, past - 1)]
    positions.forget_flat(underlying, day.timetable.open)


def _lock(day: Day, today: dt.date) -> None:
    """Drops all of a day but its unfinished business."""
    day.phase = Phase.LOCKED
    day.series_days = {
        symbol: series_day
        for symbol, series_day in day.series_days.items()
        if series_day.challenged
        or day.awaits_expiry(series_day)
        or (
            series_day.pending_delivery
            and (series_day.pending_delivery.stale or series_day.pending_delivery.due > today)
        )
    }
    for series_day in day.series_days.values():
        series_day.trades, series_day.details, series_day.cancelled = Trades.empty(), {}, set()


def _finish(underlying: Underlying, day: Day) -> None:
    state = underlying.state
    day.dividends, day.last_volatility = price_inputs.forecast_dividends(underlying, day), state.last_volatility
    day.phase = Phase.FINAL
    trades_and_quotes.reject_unmatched_cancels(underlying, day)
    for series_day in day.series_days.values():
        cash_flows.note_carried(underlying, series_day)
    settlement.revise(underlying, day)
    limits.escalate(underlying, day)
    state.days.append(following := new_day(underlying.market, state.name, day.date + DAY))
    following.series_days = {
        symbol: SeriesDay(series_day.series)
        for symbol, series_day in day.series_days.items()
        if series_day.series.expiry > day.date
    }
    _begin(underlying)
    if day.close:
        listing.list_options(underlying, day.close.value)
    listing.list_announced_expiries(underlying)


def _begin(underlying: Underlying) -> None:
    """Brings in the series that start today, which is a day not yet open."""
    state, today = underlying.state, underlying.today
    today.series_days |= {
        series.symbol: SeriesDay(series) for series in state.announced_series if series.first_day <= today.date
    }
    state.announced_series = [series for series in state.announced_series if series.first_day > today.date]
    listing.move_expiries(underlying)
    listing.list_futures(underlying)


def follow_calendar(underlying: Underlying) -> None:
    """After a change of sessions or rules. A day keeps its terms once it opens, and its hours once it closes."""
    state, today = underlying.state, underlying.today
    if today.phase == Phase.PENDING:
        earliest = max(
            local(state.clock).date(), underlying.previous.date + DAY if underlying.previous else dt.date.min
        )
        moved = new_day(underlying.market, state.name, earliest)
        if (moved.date, moved.terms) != (today.date, today.terms):
            for series_day in today.series_days.values():
                series_day.quote = NO_QUOTE
        today.date, today.timetable, today.terms = moved.date, moved.timetable, moved.terms
        _begin(underlying)
    else:
        if today.phase == Phase.OPEN:
            today.timetable = underlying.calendar.timetable(today.date) or today.timetable
        listing.move_expiries(underlying)
    delivery.redeliver(underlying)
    advance(underlying, state.clock)
