"""The report of positions (futures terms VI.3, options VII.3), and the check that they balance."""

from collections.abc import Collection

from cierre.engine.clearing import holdings
from cierre.engine.state.clearing import FLAT, Holding, ReportReason
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import INSTANT
from cierre_schemas import PositionReport


def report_end_of_day(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str] | None) -> None:
    """An account that has closed its position is reported once, with zeros."""
    accounts = series_day.clearing.accounts
    for name in sorted(accounts if changed is None else accounts.keys() & changed):
        opening = accounts[name].opening
        was_open = bool(opening.long or opening.short) or "adjustment" in accounts[name].reported
        _report(underlying, day, series_day, name, "end_of_day", accounts[name].holding, was_open)


def report_adjusted(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str]) -> None:
    """The positions with which the series opened, if it was adjusted then."""
    for name in sorted(series_day.clearing.accounts.keys() & changed) if series_day.before_open else ():
        holding = holdings.before_trading(series_day, name, day.adjustments.at - INSTANT / 2)
        _report(underlying, day, series_day, name, "adjustment", holding, even_if_flat=False)


def _report(
    underlying: Underlying,
    day: Day,
    series_day: SeriesDay,
    name: str,
    reason: ReportReason,
    holding: Holding,
    even_if_flat: bool,
) -> None:
    reported = series_day.clearing.accounts[name].reported
    if holding != reported.get(reason, None if even_if_flat else FLAT):
        reported[reason] = holding
        underlying.publish(
            PositionReport(
                **underlying.stamp("position_report"),
                symbol=series_day.series.symbol,
                expiry=series_day.series.expiry,
                date=day.date,
                account=name,
                long=holding.long,
                short=holding.short,
                reason=reason,
                member=underlying.state.clearing.member_of(name),
            )
        )


def check_balance(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Once for a series and day, since each statement of a late file changes the totals."""
    series, clearing = series_day.series, series_day.clearing
    long, short = clearing.total.long, clearing.total.short
    if long != short and day.terms[series.class_code].check_open_interest and not clearing.alerted_unbalanced:
        clearing.alerted_unbalanced = True
        message = f"{series.symbol} has {long} contracts held long and {short} short. A position or trade is missing."
        underlying.alert(day, "open_interest_unbalanced", message, series, contracts=abs(long - short))
    elif long == short and clearing.alerted_unbalanced:
        underlying.put_right("open_interest_unbalanced", series)
