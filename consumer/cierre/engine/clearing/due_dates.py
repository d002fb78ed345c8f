"""When an obligation falls due: never on a closed day, and never in the past."""

import datetime as dt

from cierre.engine.state.snapshot import Day
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import DAY, INSTANT, local, seconds_at
from cierre_schemas import CashFlow, Delivery, Output

#: Terms IV.1 and IV.2, for deliveries. They give no hour for premiums and variation, which take the same.
DUE_AT = "13:00"


def today(underlying: Underlying) -> dt.date:
    return local(underlying.state.clock).date()


def next_turn(clock: float) -> float:
    """The next time at which a late record's due date changes, although no deadline passes: 13:00 or midnight."""
    date = local(clock).date()
    due = seconds_at(date, DUE_AT) + INSTANT
    return due if clock < due else seconds_at(date + DAY, "00:00")


def falls_due_at(day: Day, due: dt.date) -> float:
    """A class that delivers on the day of the exercise itself has until midnight."""
    return seconds_at(due, DUE_AT) + (11 * 3600 if due == day.date else 0)


def is_past(underlying: Underlying, day: Day, due: dt.date) -> bool:
    """Nothing has been settled today if today turns out to be closed, however late that is known."""
    is_closed_today = due == today(underlying) and not underlying.calendar.is_business_day(due)
    return underlying.state.clock > falls_due_at(day, due) and not is_closed_today


def due_date(output: Output) -> dt.date | None:
    if isinstance(output, CashFlow):
        return output.value_date
    return output.delivery_date if isinstance(output, Delivery) else None


def came_after_its_time(output: Output) -> bool:
    """True only of the reversal of something that was due on a day whose closure came after 13:00."""
    if not (isinstance(output, CashFlow | Delivery) and (due := due_date(output))):
        return False
    return due != output.date and output.ts.timestamp() > seconds_at(due, DUE_AT)


def achievable(underlying: Underlying, day: Day, scheduled: dt.date, promised: dt.date | None) -> dt.date:
    """The date of the terms if it can still be met; else one that was published already; else the next business day."""
    for date in (scheduled, promised):
        if date and not is_past(underlying, day, date := underlying.calendar.on_or_after(date).date):
            return date
    return underlying.calendar.after(today(underlying))
