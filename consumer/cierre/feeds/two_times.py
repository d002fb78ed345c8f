"""Whether a record's own time agrees with a second that it bears, such as when it was sent, in every format."""

import datetime as dt

#: How far the clock that stamps trades may be ahead of the one that stamps messages.
SKEW = dt.timedelta(minutes=1)
#: A record may be late by any time. One that is late by whole hours, give or take this, is in another zone.
_DELAY_SECONDS_MAX = 10
_ZONES_APART_HOURS_MAX = 14


def disagreement(own: dt.datetime, sent: dt.datetime) -> str | None:
    """How `own` stands to `sent`, such as `6 hours before`. None if both can be right."""
    seconds = (sent - own).total_seconds()
    hours = round(seconds / 3600)
    if 0 < abs(hours) <= _ZONES_APART_HOURS_MAX and abs(seconds - 3600 * hours) <= _DELAY_SECONDS_MAX:
        return f"{abs(hours)} {'hour' if abs(hours) == 1 else 'hours'} {'before' if hours > 0 else 'after'}"
    return "over a minute after" if own - sent > SKEW else None
