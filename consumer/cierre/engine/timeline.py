"""Moves an underlying through its days: each deadline, in order, at its own event time."""

import datetime as dt

from cierre.engine import settlement
from cierre.engine.clearing import cash_flows, delivery, exercise, limits, positions
from cierre.engine.events import corporate_actions, trades_and_quotes
from cierre.engine.pricing import closing_window, price_inputs
from cierre.engine.series import listing
from cierre.engine.state.market import Market
from cierre.engine.state.snapshot import NO_QUOTE, Book, Day, Phase
from cierre.engine.state.trade_store import Trades
from cierre.engine.state.underlying import Underlying, last_price
from cierre.rules.calendar import DAY, INSTANT, local


def new_day(market: Market, underlying: str, earliest: dt.date) -> Day:
    date, timetable = market.calendar.on_or_after(earliest)
    return Day(date, timetable, {code: market.rules.classes[code].on(date) for code in market.classes_on[underlying]})


def next_deadline(day: Day) -> tuple[float, float]:
    """When the day's next deadline is, and the time that sets it off: just after, if that moment is included."""
    times = day.timetable
    moment = (times.open, times.close, times.preliminary, times.early_exercise, times.final)[day.phase]
    return moment, moment + (INSTANT / 2 if day.phase in (Phase.OPEN, Phase.PRELIMINARY) else 0)


def advance(u: Underlying, time: float) -> None:
    state = u.state
    while (deadline := next_deadline(day := u.today))[1] <= time:
        state.clock = max(state.clock, deadline[0])
        if day.phase == Phase.EXERCISED:
            _finish(u, day)
            continue
        day.phase = Phase(day.phase + 1)
        if day.phase == Phase.OPEN:
            corporate_actions.take_effect(u)
        elif day.phase == Phase.CLOSED:
            _close(u, day)
        elif day.phase == Phase.PRELIMINARY:
            settlement.revise(u, day)
        else:
            exercise.exercise_early(u, day)
    state.clock = max(state.clock, time)


def _close(u: Underlying, day: Day) -> None:
    """Totals the closing windows, takes over what the day before hands on, and locks that day."""
    before = u.previous
    old_books = {book.series.number: book for book in before.books.values()} if before else {}
    for book in day.books.values():
        for trade in closing_window.trades_between(day, book, *closing_window.closing_window(day, book)):
            closing_window.tally(book, trade, 1)
        if before and (old := old_books.get(book.series.number)):
            book.previous_price = last_price(before, old)
            book.previous_volatility = old.previous_volatility if old.volatility is None else old.volatility
            cash_flows.inherit_unpriced(before, old, book)
    for old_day in u.state.days[:-1]:
        _lock(old_day, day.date)
    state = u.state
    state.days = [kept for kept in state.days if kept.books or kept is day]
    state.delivery_orders = {date: order for date, order in state.delivery_orders.items() if date >= state.days[0].date}
    past = sum(time < day.timetable.open for time, _ in state.statuses)
    del state.statuses[: max(0, past - 1)]
    positions.forget_flat(u, day.timetable.open)


def _lock(day: Day, today: dt.date) -> None:
    """Drops all of a day but its unfinished business."""
    day.phase = Phase.LOCKED
    day.books = {
        symbol: book
        for symbol, book in day.books.items()
        if book.challenged
        or day.awaits_expiry(book)
        or (book.consignment and (book.consignment.stale or book.consignment.due > today))
    }
    for book in day.books.values():
        book.trades, book.details, book.cancelled = Trades.empty(), {}, set()


def _finish(u: Underlying, day: Day) -> None:
    state = u.state
    day.dividends, day.last_volatility = price_inputs.forecast_dividends(u, day), state.last_volatility
    day.phase = Phase.FINAL
    trades_and_quotes.reject_unmatched_cancels(u, day)
    for book in day.books.values():
        cash_flows.note_carried(u, book)
    settlement.revise(u, day)
    limits.escalate(u, day)
    state.days.append(following := new_day(u.market, state.name, day.date + DAY))
    following.books = {symbol: Book(book.series) for symbol, book in day.books.items() if book.series.expiry > day.date}
    _begin(u)
    if day.close:
        listing.list_options(u, day.close.value)
    listing.list_announced_expiries(u)


def _begin(u: Underlying) -> None:
    """Brings in the series that start today, which is a day not yet open."""
    state, today = u.state, u.today
    today.books |= {s.symbol: Book(s) for s in state.announced_series if s.first_day <= today.date}
    state.announced_series = [series for series in state.announced_series if series.first_day > today.date]
    listing.move_expiries(u)
    listing.list_futures(u)


def follow_calendar(u: Underlying) -> None:
    """After a change of sessions or rules. A day keeps its terms once it opens, and its hours once it closes."""
    state, today = u.state, u.today
    if today.phase == Phase.PENDING:
        earliest = max(local(state.clock).date(), u.previous.date + DAY if u.previous else dt.date.min)
        moved = new_day(u.market, state.name, earliest)
        if (moved.date, moved.terms) != (today.date, today.terms):
            for book in today.books.values():
                book.quote = NO_QUOTE
        today.date, today.timetable, today.terms = moved.date, moved.timetable, moved.terms
        _begin(u)
    else:
        if today.phase == Phase.OPEN:
            today.timetable = u.calendar.timetable(today.date) or today.timetable
        listing.move_expiries(u)
    delivery.redeliver(u)
    advance(u, state.clock)
