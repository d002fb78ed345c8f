"""The inputs that a day's prices wait for, all at once. Pricing itself stops at the first that it lacks."""

from typing import NamedTuple

from cierre.codes import AlertCode
from cierre.engine.pricing import price_inputs
from cierre.engine.series import suspension
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying


class MissingInput(NamedTuple):
    #: `close`, `curve` or `volatility`.
    input: str
    what: str


def waiting_series(day: Day) -> list[SeriesDay]:
    """The series that have no price and can still get one."""
    return [
        series_day
        for series_day in (day.series_days.values() if day.phase >= Phase.PRELIMINARY else ())
        if series_day.price is None and (day.phase < Phase.LOCKED or day.awaits_expiry(series_day))
    ]


def missing_inputs(underlying: Underlying, day: Day) -> list[MissingInput]:
    waiting = waiting_series(day)
    references = day.references
    found = []
    # Until the final run the close is wanted even if every series has traded: strikes and adjustments follow it.
    wanted = Phase.PRELIMINARY <= day.phase < Phase.FINAL and underlying.state.listings.delisted_at is None
    expiry_waits = day.phase >= Phase.FINAL and any(map(day.awaits_expiry, day.series_days.values()))
    if references.close is None and (waiting or wanted or expiry_waits):
        found.append(MissingInput("close", f"the close of {day.date}"))
    for name in sorted({name for each in waiting for name in each.series.basket} - references.basket_closes.keys()):
        found.append(MissingInput("close", f"the close of {name} on {day.date}"))
    uses = {"options" if each.series.strike else "futures" for each in waiting if each.series.expiry > day.date}
    if any(underlying.market.curve(day.date, use) is None for use in uses):
        found.append(MissingInput("curve", "a rate curve"))
    if "options" in uses and not _has_volatility(underlying, day, all_else_known=not found):
        found.append(MissingInput("volatility", "a volatility"))
    if waiting and not found:
        found.append(MissingInput("close", f"a close of {day.date} above the dividends that are forecast"))
    return found


def _has_volatility(underlying: Underlying, day: Day, all_else_known: bool) -> bool:
    """One option's volatility is enough, since the rest take theirs from it."""
    references = day.references
    fallback = references.last_volatility if day.phase >= Phase.FINAL else underlying.state.share.last_volatility
    options = [each for each in day.series_days.values() if each.series.strike and each.series.expiry > day.date]
    if fallback or references.supplied_volatility:
        return True
    if all_else_known:  # Then pricing has looked for one already.
        return any(each.pricing.volatility is not None for each in options)
    return any(
        each.pricing.previous_volatility is not None
        or each.series.number in references.series_volatilities
        or each.pricing.official
        or each.pricing.window
        or price_inputs.quote_average(
            suspension.quote_in_force(underlying, day, each, day.timetable.close),
            day.terms[each.series.class_code].tick,
        )
        for each in options
    )


def alert_if_missing(underlying: Underlying, day: Day) -> None:
    """A day that was over before Cierre heard of the share gets no alert: its final run follows, and says so."""
    if underlying.state.clock < day.timetable.final and (missing := missing_inputs(underlying, day)):
        what = " and ".join(each.what for each in missing)
        waiting = len(waiting_series(day))
        message = f"{underlying.state.name} still lacks {what}. Series that wait for a price: {waiting}."
        underlying.alert(day, AlertCode.INPUT_MISSING, message)
