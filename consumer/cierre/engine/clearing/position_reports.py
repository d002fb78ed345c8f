"""The report of positions (futures terms VI.3, options VII.3), and the check that they balance."""

from collections.abc import Collection

from cierre.codes import AlertCode
from cierre.engine.clearing import holdings
from cierre.engine.state.clearing import FLAT, Holding, ReportReason
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import INSTANT
from cierre_schemas import PositionReport


def report_end_of_day(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str] | None) -> None:
    """An account that has closed its position is reported once, with zeros."""
    accounts = series_day.clearing.accounts
    news = {}
    for name in sorted(accounts if changed is None else accounts.keys() & changed):
        account = accounts[name]
        was_open = account.opening.long or account.opening.short or "adjustment" in account.reported
        if account.holding != account.reported.get("end_of_day", None if was_open else FLAT):
            news[name] = account.reported["end_of_day"] = account.holding
    _publish(underlying, day, series_day, "end_of_day", news)


def report_adjusted(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str]) -> None:
    """Reports the positions with which the series opened, if it was adjusted then."""
    accounts = series_day.clearing.accounts
    news = {}
    for name in sorted(accounts.keys() & changed) if series_day.before_open else ():
        holding = holdings.before_trading(series_day, name, day.adjustments.at - INSTANT / 2)
        if holding != accounts[name].reported.get("adjustment", FLAT):
            news[name] = accounts[name].reported["adjustment"] = holding
    _publish(underlying, day, series_day, "adjustment", news)


def _publish(
    underlying: Underlying, day: Day, series_day: SeriesDay, reason: ReportReason, news: dict[str, Holding]
) -> None:
    if not news:
        return
    now = underlying.now
    share = underlying.state.name
    member_of = underlying.state.clearing.member_of
    symbol = series_day.series.symbol
    expiry = series_day.series.expiry
    date = day.date
    reports = [
        PositionReport(
            report_id, now, share, symbol, expiry, date, name, held.long, held.short, reason, member_of(name)
        )
        for report_id, (name, held) in zip(underlying.ids("position_report", len(news)), news.items(), strict=True)
    ]
    underlying.publish_all(day, reports)


def check_balance(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Alerts only once for a series and day, since each position of a late file changes the totals."""
    series = series_day.series
    clearing = series_day.clearing
    long = clearing.total.long
    short = clearing.total.short
    if long != short and day.terms[series.class_code].check_open_interest and not clearing.alerted_unbalanced:
        clearing.alerted_unbalanced = True
        message = f"{series.symbol} has {long} contracts held long and {short} short. A position or trade is missing."
        underlying.alert(day, AlertCode.OPEN_INTEREST_UNBALANCED, message, series, contracts=abs(long - short))
    elif long == short and clearing.alerted_unbalanced:
        underlying.put_right(AlertCode.OPEN_INTEREST_UNBALANCED, series)
