"""Names what has happened between a late action's true ex-date and its new one, which is not redone."""

import datetime as dt

from cierre.codes import AlertCode
from cierre.engine.events import factors
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.text import named, shown
from cierre_schemas import CorporateAction

TRADES_NAMED_MAX = 20


def series_reached(underlying: Underlying, notice: CorporateAction) -> tuple[dt.date, int]:
    """The last first day, and the highest number, of the series that were listed when the share went ex.

    An adjustment that was applied on time that day will have listed standard series after it.
    """
    state = underlying.state
    went_ex = factors.opening_day(underlying, notice.ex_date)
    counts = (each.series_count for each in state.share.adjustments if each.date >= went_ex and not each.first_id)
    return went_ex, min([state.listings.series_count, *counts])


def alert_after_final_run(underlying: Underlying, day: Day) -> None:
    for late in underlying.state.share.late_notices.values():
        _alert_on_day(underlying, late.action, day)


def _unapplied_at(underlying: Underlying, time: float) -> list[CorporateAction]:
    """The late notices that had not been made up for by then."""
    share = underlying.state.share
    notices = [late.action for late in share.late_notices.values()]
    for applied in share.adjustments:
        known = share.actions.get(applied.action.action_id) if applied.first_id else None
        if known and known.late_notice and time < _open_of(underlying, applied.date):
            notices.append(known.late_notice)
    return notices


def _open_of(underlying: Underlying, date: dt.date) -> float:
    return underlying.calendar.on_or_after(date).timetable.open


def alert_on_late_trade(underlying: Underlying, day: Day, series_day: SeriesDay, trade_id: str, time: float) -> None:
    """For a trade that comes after its day's final run, which has listed the others."""
    for notice in _unapplied_at(underlying, time):
        if _is_reached(underlying, notice, day, series_day):
            _alert_on_trades(underlying, notice, day, series_day, [trade_id])


def alert_on_position(
    underlying: Underlying, day: Day, series_day: SeriesDay, time: float, how: str = "stated"
) -> None:
    series = series_day.series
    for notice in _unapplied_at(underlying, time):
        if time >= _open_of(underlying, notice.ex_date) and _is_reached(underlying, notice, day, series_day):
            message = (
                f"Positions in {series.symbol} were {how} after the {notice.kind} of {notice.ex_date}, whose notice "
                "came late. They count as unadjusted: once it is announced again, they are adjusted with the rest, and "
                "are paid back that day's fall. State again, after that open, any that are then wrong."
            )
            underlying.alert(day, AlertCode.ADJUSTMENT_AFFECTED, message, series, action_id=notice.action_id)


def alert_on_kept_days(underlying: Underlying, notice: CorporateAction) -> None:
    for day in underlying.state.days[:-1]:
        _alert_on_day(underlying, notice, day)


def _is_reached(underlying: Underlying, notice: CorporateAction, day: Day, series_day: SeriesDay) -> bool:
    """Whether the action should have adjusted the series by that day."""
    went_ex, series_count = series_reached(underlying, notice)
    series = series_day.series
    return series.first_day <= went_ex <= day.date and series.number <= series_count and notice.kind != "early_expiry"


def _alert_on_day(underlying: Underlying, notice: CorporateAction, day: Day) -> None:
    """Names what has happened since the share went ex, and will not be as if the notice had come on time."""
    for series_day in day.series_days.values():
        series = series_day.series
        trading = series_day.trading
        if not (series_day.clearing.accounts and _is_reached(underlying, notice, day, series_day)):
            continue
        if series.expiry == day.date:
            message = f"{series.symbol} expires without the {notice.kind} of {notice.ex_date}, whose notice came late. "
            if series.kind == "future" and day.terms[series.class_code].settlement == "cash":
                message += "Announcing it again does not reach it: send a `cash_correction` for the difference."
            else:
                message += "Announcing it again adjusts only the shares delivered."
            underlying.alert(day, AlertCode.ADJUSTMENT_AFFECTED, message, series, action_id=notice.action_id)
        trades = trading.trades.since(0)
        if ids := [each.trade_id for each in trades if each.parties and each.trade_id not in trading.cancelled]:
            _alert_on_trades(underlying, notice, day, series_day, ids)


def _alert_on_trades(
    underlying: Underlying, notice: CorporateAction, day: Day, series_day: SeriesDay, ids: list[str]
) -> None:
    message = (
        f"{series_day.series.symbol} traded on {day.date} without the {notice.kind} of {notice.ex_date}, whose notice "
        "came late. Once it is announced again, these trades are adjusted with the rest, so cancel any that should not "
        f"be: {named([*map(shown, ids)], TRADES_NAMED_MAX)}."
    )
    underlying.alert(day, AlertCode.ADJUSTMENT_AFFECTED, message, series_day.series, action_id=notice.action_id)


def alert_on_past_days(underlying: Underlying, notice: CorporateAction) -> None:
    alert_on_kept_days(underlying, notice)
    for day in underlying.state.days:
        for series_day in day.series_days.values():
            accounts = series_day.clearing.accounts.values()
            if times := [each.stated_positions[-1].time for each in accounts if each.stated_positions]:
                alert_on_position(underlying, day, series_day, max(times))
            if times := [each.time for each in series_day.clearing.transfers.values() if not each.cancelled_at]:
                alert_on_position(underlying, day, series_day, max(times), "transferred")
    if notice.ex_date <= (until := underlying.state.clearing.forgotten_until) and notice.kind != "early_expiry":
        message = (
            f"Trades, positions, expiries or deliveries from {notice.ex_date} to {until} are no longer kept. "
            f"Announcing the {notice.kind} again adjusts what they left open, but none of those expiries or deliveries."
        )
        underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=notice.action_id)
