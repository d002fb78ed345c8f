"""Series that end before their expiry, because the exchange has withdrawn them."""

from msgspec.structs import replace

from cierre.codes import AlertCode, RejectCode
from cierre.engine.series import listing
from cierre.engine.state.series import SERIES_MAX, Series, withdrawal_key
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import symbols
from cierre.rules.calendar import local


def check_not_withdrawn(series_day: SeriesDay) -> None:
    """Rejects a change of position in a withdrawn series, which has no next day to carry it into."""
    if series_day.withdrawn_at is not None:
        message = (
            f"{series_day.series.symbol} has been withdrawn; if its symbol is free, state it again and resend this"
        )
        raise Rejection(RejectCode.NOT_LISTED, message)


def alert_if_restated_since(underlying: Underlying, day: Day, series: Series, time: float) -> None:
    """For a trade or a position of that time. Had it come on time, the series would have kept the terms that it had."""
    if time < series.restated_at:
        message = (
            f"A trade or position in {series.symbol} is older than the exchange's `series` of "
            f"{local(series.restated_at):%Y-%m-%d %H:%M}, before which the symbol may have had other terms or been "
            f"withdrawn. It is booked from {day.date}, with a size of {series.size} and an expiry of {series.expiry}."
        )
        underlying.alert(day, AlertCode.SYMBOL_REUSED, message, series)


def check_newer(underlying: Underlying, series: Series, time: float) -> None:
    if time < underlying.state.listings.withdrawn.get(withdrawal_key(series), 0):
        raise Rejection(RejectCode.SUPERSEDED, f"{series.symbol} has been withdrawn since")


def withdraw(underlying: Underlying, series: Series, time: float) -> None:
    """A withdrawal is remembered even if the series was never listed, so that no ladder lists it."""
    withdrawn = underlying.state.listings.withdrawn
    today = underlying.today
    previous = underlying.previous
    if time < series.stated_at:
        raise Rejection(RejectCode.SUPERSEDED, f"the exchange has stated {series.symbol} since")
    if len(withdrawn) >= SERIES_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"an underlying has {SERIES_MAX} withdrawn series at most")
    series_day = today.find(series)
    if series_day and series_day.clearing.accounts:
        message = f"accounts hold {series.symbol}, or have held it since the last final run, so it stays listed"
        raise Rejection(RejectCode.SERIES_HELD, message)
    before = underlying.day_before(series_day) if series_day else None
    if previous and before and before.clearing.accounts and series.kind == "future" and previous.mark(before) is None:
        raise Rejection(RejectCode.SERIES_HELD, f"the trades of {previous.date} in {series.symbol} wait for a price")
    withdrawn[withdrawal_key(series)] = time
    if not series.number or (series_day and series_day.withdrawn_at is not None):
        raise Repeat
    remove(underlying, series, time, "withdrawn")


def remove(underlying: Underlying, series: Series, time: float, reason: str) -> None:
    """Ends a series. If it has traded today, or its session is over, it still gets today's price."""
    listings = underlying.state.listings
    today = underlying.today
    series_day = today.find(series)
    if series_day is None:
        listings.announced_series = [each for each in listings.announced_series if each.number != series.number]
    elif series_day.withdrawn_at is not None:
        return
    else:
        if before := underlying.day_before(series_day):
            before.withdrawn_at = time
        if today.phase >= Phase.CLOSED or series_day.trading.trades or series_day.trading.waiting_cancels:
            series_day.withdrawn_at = time
        else:
            del today.series_days[series.symbol]
    listing.publish_end(underlying, series, reason)


def take_back(underlying: Underlying, series: Series) -> bool:
    """Lets a series that was to end with today go on. Returns whether it was such a one."""
    series_day = underlying.today.find(series)
    if series_day is None or series_day.withdrawn_at is None:
        return False
    for each in filter(None, (series_day, underlying.day_before(series_day))):
        each.withdrawn_at = None
    underlying.state.listings.withdrawn.pop(withdrawal_key(series), None)
    listing.publish(underlying, series, "exchange")
    return True


def restore(underlying: Underlying, wanted: Series, sized: bool) -> bool:
    """Lets a series that ended with the day before go on, if nothing stands in the way. Returns whether it did."""
    today = underlying.today
    previous = underlying.previous
    before = previous.series_days.get(wanted.symbol) if previous else None
    resized = sized and before and not symbols.sizes_agree(before.series.size, wanted.size)
    if (
        before is None
        or before.withdrawn_at is None
        or withdrawal_key(before.series) != withdrawal_key(wanted)
        or (resized and before.clearing.accounts)
        or wanted.first_day != today.date
        or wanted.symbol in today.series_days
        or today.adjustments.at
    ):
        return False
    before.withdrawn_at = None
    if resized:  # The day before hands on its price, and takes its official one, by these terms.
        before.series = replace(before.series, size=wanted.size, adjusted=wanted.adjusted, restated_at=wanted.stated_at)
    stated = replace(before.series, expiry=wanted.expiry, announced=wanted.announced)
    stated = replace(stated, stated_at=wanted.stated_at, stated_as=wanted.stated_as)
    listing.enter(underlying, stated, "exchange")
    return True
