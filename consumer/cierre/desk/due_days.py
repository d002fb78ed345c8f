"""The days whose obligations may fall due on a date, for when their outputs are not there to say."""

import datetime as dt
from collections.abc import Iterable, Sequence

from cierre.engine.clearing.delivery import last_due_date
from cierre.engine.clearing.due_dates import due_date
from cierre.engine.engine import Engine
from cierre.engine.state.snapshot import EngineState
from cierre.recordings.backup_format import History
from cierre.rules.calendar import Calendar
from cierre.rules.terms import Rules
from cierre_schemas import decode_output

#: A day's cash is due on the next business day, and a late correction to it on the one after.
_CASH_DAYS_MAX = 2


def usual_days(rules: Rules, due: dt.date) -> set[dt.date]:
    """The business days from which the terms can make something fall due then."""
    calendar = Calendar(rules.hours, rules.sessions)
    days = [due]
    for _ in range(max(_CASH_DAYS_MAX, *(each.on(due).delivery_days for each in rules.classes.values()))):
        days.append(calendar.before(days[-1]))
    return set(days)


def days_still_delivering(states: Iterable[EngineState], due: dt.date) -> set[dt.date]:
    """The days that have a delivery due then or later, however far it has been put off."""
    days = (day for state in states for underlying in state.underlyings.values() for day in underlying.days)
    return {
        day.date
        for day in days
        if day.date <= due <= max(map(last_due_date, day.series_days.values()), default=day.date)
    }


def day_in_doubt(history: History | None, rules: Rules, due: dt.date) -> set[dt.date]:
    """If `due` is before what a backup answers for: the last day that it lacks, which may owe something then."""
    if history is None or due >= history.since:
        return set()
    calendar = Calendar(rules.hours, rules.sessions)
    date = due
    while history.has(date):
        date = calendar.before(date)
    return {date}


def days_owing(outputs: dict[dt.date, list[bytes]], since: dt.date) -> set[dt.date]:
    """The days that have published something as due on that date or later."""
    dues = {date: map(due_date, map(decode_output, values)) for date, values in outputs.items()}
    return {date for date, own in dues.items() if any(due and due >= since for due in own)}


def days_held(engines: Iterable[Engine]) -> set[dt.date]:
    """The days that may yet publish something, such as an expiry that waits for its close."""
    return {day.date for engine in engines for each in engine.underlyings.values() for day in each.state.days}


def earlier_days_kept(engines: Sequence[Engine], since: dt.date, owing: Iterable[dt.date]) -> list[dt.date]:
    """The days before `since` that a backup keeps too: those `owing`, and all that a statement by due date reads."""
    days = {*owing, *days_held(engines)}
    for engine in engines:
        days |= usual_days(engine.state.rules, since) if engine.underlyings else set()
    return sorted(date for date in days if date < since)
