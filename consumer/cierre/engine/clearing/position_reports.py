"""The report of positions (futures terms VI.3, options VII.3), and the check that they balance."""

from collections.abc import Collection
from decimal import Decimal

from cierre.codes import AlertCode
from cierre.engine.clearing import holdings, legs
from cierre.engine.clearing.workings import Sheet
from cierre.engine.state.clearing import FLAT, Holding, ReportReason
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying, last_price
from cierre.rules.calendar import INSTANT
from cierre_schemas import Adjusted, PositionReport


def report_end_of_day(
    underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str] | None, sheet: Sheet
) -> None:
    """An account that has closed its position is reported once, with zeros."""
    accounts = series_day.clearing.accounts
    news = {}
    for name in sorted(accounts if changed is None else accounts.keys() & changed):
        account = accounts[name]
        was_open = account.opening.long or account.opening.short or "adjustment" in account.reported
        is_news = account.holding != account.reported.get("end_of_day", None if was_open else FLAT)
        if is_news or (account.holding != FLAT and sheet.is_outdated(name)):
            news[name] = account.reported["end_of_day"] = account.holding
    _publish(underlying, day, series_day, "end_of_day", news, sheet)


def report_adjusted(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str]) -> None:
    """Reports the positions with which the series opened, if it was adjusted then."""
    accounts = series_day.clearing.accounts
    news = {}
    for name in sorted(accounts.keys() & changed) if series_day.before_open else ():
        holding = holdings.before_trading(underlying, series_day, name, day.adjustments.at - INSTANT / 2)
        if holding != accounts[name].reported.get("adjustment", FLAT):
            news[name] = accounts[name].reported["adjustment"] = holding
    _publish(underlying, day, series_day, "adjustment", news)


def follow_member(underlying: Underlying, day: Day, series_day: SeriesDay, name: str, sheet: Sheet) -> None:
    """Reports the account again if the register now gives it another member."""
    account = series_day.clearing.accounts[name]
    if (member := underlying.member_for(day, name, account.reported_member)) != account.reported_member:
        for reason, held in account.reported.items():
            _publish(underlying, day, series_day, reason, {name: held}, sheet, member)


def _adjusted(underlying: Underlying, day: Day, series_day: SeriesDay, held: Holding) -> Adjusted:
    old = series_day.before_open
    new = series_day.series
    assert old
    prices: tuple[Decimal | None, Decimal | None] = None, None
    previous = underlying.previous
    if new.kind == "future" and previous and day is underlying.today and (before := underlying.day_before(series_day)):
        prices = previous.mark(before), last_price(previous, before)
    long, short = (legs.in_contracts_of(old, each, new.multiple) for each in (held.long, held.short))
    return Adjusted(old.symbol, old.size, new.size, long, short, old.strike, new.strike, *prices)


def _publish(
    underlying: Underlying,
    day: Day,
    series_day: SeriesDay,
    reason: ReportReason,
    news: dict[str, Holding],
    sheet: Sheet | None = None,
    member: str | None = None,
) -> None:
    if not news:
        return
    accounts = series_day.clearing.accounts
    about = underlying.now, underlying.state.name, series_day.series.symbol, series_day.series.expiry, day.date
    reports = []
    for report_id, (name, held) in zip(underlying.ids("position_report", len(news)), news.items(), strict=True):
        whose = accounts[name].reported_member = member or underlying.member_of(day, name)
        workings = sheet.take(name) if sheet and reason == "end_of_day" else None
        adjusted = _adjusted(underlying, day, series_day, held) if reason == "adjustment" else None
        reports.append(
            PositionReport(report_id, *about, name, held.long, held.short, reason, whose, workings, adjusted)
        )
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
