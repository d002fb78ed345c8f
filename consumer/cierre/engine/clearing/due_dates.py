"""When an obligation falls due: never on a closed day, and never in the past."""

import datetime as dt
from collections.abc import Callable

from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import local


def today(underlying: Underlying) -> dt.date:
    return local(underlying.state.clock).date()


def achievable(
    underlying: Underlying, scheduled: dt.date, promised: dt.date | None, is_past: Callable[[dt.date], bool]
) -> dt.date:
    """The date of the terms if it can still be met; else one that was published already; else the next business day."""
    for date in (scheduled, promised):
        if date and not is_past(date := underlying.calendar.on_or_after(date).date):
            return date
    return underlying.calendar.after(today(underlying))
