"""Fits an underlying's days to a change of sessions or rules, and says what a late one could not change."""

import datetime as dt
import math
from collections.abc import Iterator

from cierre.codes import AlertCode
from cierre.engine import notices, settlement, timeline
from cierre.engine.clearing import due_dates, obligations, proposals
from cierre.engine.events import challenges, trades_and_quotes
from cierre.engine.pricing import closing_window
from cierre.engine.series import listing
from cierre.engine.state.market import first_day_reached
from cierre.engine.state.snapshot import Day, Phase
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import DAY, Calendar, Timetable, local, seconds_at
from cierre_schemas import Session


def apply_session(underlying: Underlying, session: Session, time: float, before: Calendar) -> None:
    """Follows a calendar that was `before` until this session. The underlying may have gone past `time` already."""
    today = underlying.today
    was_on = today.date
    timetable = underlying.calendar.timetable(today.date)
    if timetable != before.timetable(today.date):
        if timetable is None and today.phase == Phase.OPEN and not _has_begun(today):
            today.phase = Phase.PENDING
        elif timetable and today.phase >= Phase.CLOSED:
            _undo_close(underlying, today, timetable)
    _alert_if_expiry_was_used(underlying, time, before)
    if overtaken := [*_overtaken(underlying, session, time, before)]:
        message = f"A session came after {' and '.join(overtaken)}, which stand as the calendar was then. Check them."
        underlying.alert(today, AlertCode.SESSION_AFFECTED, message)
    published = len(underlying.outbox.outputs)
    reschedule(underlying)
    if any(map(due_dates.came_after_its_time, underlying.outbox.outputs[published:])):
        message = (
            f"The closure of {underlying.now.date()} came after {due_dates.DUE_AT}. What fell due then is now due on "
            "the next business day. Whatever was settled all the same must be taken off when it falls due again."
        )
        underlying.alert(underlying.today, AlertCode.SESSION_AFFECTED, message)
    _alert_if_day_stands(underlying, session, time, before, was_on)


def reschedule(underlying: Underlying) -> None:
    """A day keeps its terms once it opens, and its hours once it closes."""
    underlying.touch()
    today = underlying.today
    if today.phase == Phase.PENDING:
        _move_day(underlying, today)
    else:
        if today.phase == Phase.OPEN and (timetable := underlying.calendar.timetable(today.date)):
            _change_hours(underlying, today, timetable)
            if underlying.state.clock < timetable.open and not _has_begun(today):
                today.phase = Phase.PENDING  # The open was put off before anything happened, so notices are in time.
        _move_expiries(underlying, today)
    obligations.recompute_due_dates(underlying)
    proposals.revise_all(underlying)
    notices.revise(underlying)
    timeline.advance(underlying, underlying.state.clock)


def _has_begun(day: Day) -> bool:
    traded = any(series_day.trading.trades for series_day in day.series_days.values())
    return bool(traded or day.adjustments.at or day.references.close or day.references.basket_closes)


def _move_day(underlying: Underlying, today: Day) -> None:
    previous = underlying.previous
    earliest = max(local(underlying.state.clock).date(), previous.date + DAY if previous else dt.date.min)
    moved = underlying.market.new_day(underlying.state.name, earliest)
    if moved.date < today.date and underlying.state.clock >= moved.timetable.final:  # A day that is over is not run.
        moved = underlying.market.new_day(underlying.state.name, moved.date + DAY)
    if moved.date != today.date:
        trades_and_quotes.forget_waiting_cancels(underlying, today)
    for series_day in today.series_days.values():
        code = series_day.series.class_code
        if (moved.date, moved.terms[code].tick) != (today.date, today.terms[code].tick):
            trades_and_quotes.forget_quote(series_day)
    today.date = moved.date
    today.timetable = moved.timetable
    today.terms = moved.terms
    listing.begin_day(underlying)


def _change_hours(underlying: Underlying, day: Day, timetable: Timetable) -> None:
    old = day.timetable
    day.timetable = timetable
    if timetable.close != old.close:
        trades_and_quotes.fit_quotes_to_close(underlying, day)
    if timetable != old:
        trades_and_quotes.alert_if_outside_hours(underlying, day)


def _undo_close(underlying: Underlying, day: Day, timetable: Timetable) -> None:
    """Takes a day back to just after its close, at other hours, unless an exercise has been published.

    It does not go back to `OPEN`, because the close has locked the day before.
    """
    if any(series_day.clearing.exercises for series_day in day.series_days.values()):
        return
    _change_hours(underlying, day, timetable)
    day.phase = Phase.CLOSED
    day.inputs_checked = False
    for series_day in day.series_days.values():
        series_day.clearing.early_exercise_ran = False
        closing_window.total(day, series_day)
        override = series_day.dispute.override
        if override and override.ts.timestamp() < timetable.close:
            challenges.lapse(underlying, day, series_day, "the close has moved to after it")


def _move_expiries(underlying: Underlying, today: Day) -> None:
    expiries = [(series_day, series_day.series.expiry) for series_day in today.series_days.values()]
    listing.move_expiries(underlying)
    moved = [(series_day, expiry) for series_day, expiry in expiries if series_day.series.expiry != expiry]
    for series_day, expiry in moved:
        if today.date in (expiry, series_day.series.expiry):  # A day's price and an expiry price are not the same.
            challenges.lapse(underlying, today, series_day, f"the expiry has moved to {series_day.series.expiry}")
    if moved:
        settlement.revise(underlying, today)
    cut_off = today.timetable.expiry_instructions
    ending = (each for each, _ in moved if each.series.strike and each.series.expiry == today.date)
    if underlying.state.clock > cut_off and any(each.clearing.accounts for each in ending):
        message = (
            f"Options now expire on {today.date}, whose cut-off of {local(cut_off):%H:%M} has passed, so their holders "
            "had no chance to instruct. Before the final run, send any instruction with that time as its `ts`."
        )
        underlying.alert(today, AlertCode.SESSION_AFFECTED, message, expiry=today.date)


def _alert_if_expiry_was_used(underlying: Underlying, time: float, before: Calendar) -> None:
    today = underlying.today
    if time >= today.start:
        return
    nominals = {each.series.nominal for day in underlying.state.days for each in day.series_days.values()}
    for nominal in sorted(nominals):
        old = before.expiry_of(nominal)
        new = underlying.calendar.expiry_of(nominal)
        if old != new:
            message = (
                f"A session would have moved the expiry of {old} to {new}, but came after the final run of "
                f"{local(today.start).date()}. Prices and expiries until then stand, and no series ends before "
                f"{today.date}."
            )
            underlying.alert(today, AlertCode.SESSION_AFFECTED, message, expiry=old)


def _overtaken(underlying: Underlying, session: Session, time: float, before: Calendar) -> Iterator[str]:
    """What was decided by the old calendar between the session's own time and its arrival, and is not decided again."""
    state = underlying.state
    newer = (change for at, change in underlying.market.state.sessions if at > time)
    last = min(session.until or session.date, underlying.today.date)
    if any(each.date <= last and session.date <= each.last for each in newer):
        yield "the days that a newer session has changed"
    if session.closed is not None and any(kept.order.ts.timestamp() > time for kept in state.clearing.delivery_orders):
        yield "delivery orders"
    date = underlying.now.date()
    old = before.timetable(date)
    new = underlying.calendar.timetable(date)
    if new and not old and state.clock > seconds_at(date, due_dates.DUE_AT) > time:
        yield f"the due dates that left out {date}"
    if new and old and new.final < min(old.final, state.clock) and time < new.final:
        yield f"any positions that were stated for {date} since {local(new.final):%H:%M}"
    if new and new != old and (previous := underlying.previous):
        times = (at for each in previous.series_days.values() for at in each.trading.cancelled.values())
        if any(max(new.open, time) <= at < (old.open if old else math.inf) for at in times):
            yield f"cancellations that were taken to be of {previous.date}"


def _alert_if_day_stands(
    underlying: Underlying, session: Session, time: float, before: Calendar, was_on: dt.date
) -> None:
    """Names the first day that the session changes, and that the underlying has had otherwise."""
    today = underlying.today
    oldest = underlying.state.days[0]
    date = first_day_reached(before, session, time)
    if session.date < date and (oldest.start or oldest.date < date):
        message = f"A session from {session.date} changes only the days from {date}: the rest had closed or begun."
        underlying.alert(today, AlertCode.SESSION_AFFECTED, message)
    date = max(date, session.date, dt.date.min if oldest.start else oldest.date)
    while date <= min(session.until or session.date, was_on):
        wanted = underlying.calendar.timetable(date)
        day = underlying.day(date)
        if wanted != before.timetable(date) and (day.timetable != wanted if day else date < was_on):
            message = f"A session came too late to change {date} for {underlying.state.name}. {_what_stands(day)}"
            underlying.alert(today, AlertCode.SESSION_AFFECTED, message)
            return
        date += DAY


def _what_stands(day: Day | None) -> str:
    if day is None:
        return "What was published for it, or the lack of it, stands."
    hours = f"{local(day.timetable.open):%H:%M} to {local(day.timetable.close):%H:%M}"
    return f"It keeps that day, from {hours}, with its trades, adjustments and exercises, and needs its close."
