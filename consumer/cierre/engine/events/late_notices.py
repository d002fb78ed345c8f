"""Adjustments whose notice came after the open: the reject, and knowing the action when it is announced again."""

import datetime as dt
from contextlib import suppress

from cierre.codes import AlertCode, RejectCode
from cierre.engine.state.events import LateNotice
from cierre.engine.state.snapshot import Day
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.rules import adjustments
from cierre.rules.adjustments import AppliedAdjustment, ImpossibleAction
from cierre.text import named, shown
from cierre_schemas import CorporateAction

#: An action that goes ex this soon after a late notice of it is that action, announced again.
ANNOUNCED_AGAIN_DAYS = 7
TRADES_NAMED_MAX = 20


def repeated_by(underlying: Underlying, action: CorporateAction) -> CorporateAction | None:
    """The rejected notice that this action repeats: under its id, with its figures, or as its factor."""
    recent = [
        late
        for late in underlying.state.share.late_notices.values()
        if late.action.ex_date < action.ex_date <= late.action.ts.date() + dt.timedelta(ANNOUNCED_AGAIN_DAYS)
    ]
    by_id = (each for each, _ in recent if each.action_id == action.action_id and action.kind in (each.kind, "factor"))
    by_figures = (
        each
        for each, factor in recent
        if adjustments.figures(action) in (adjustments.figures(each), ("factor", None, factor))
    )
    return next(by_id, None) or next(by_figures, None)


def rejection(underlying: Underlying, notice: CorporateAction, date: dt.date) -> Rejection:
    share = underlying.state.share
    factor = None
    price = close.price if (close := share.close_before(notice.ex_date)) else None
    for earlier, its_factor in share.late_notices.values():  # They compound in the order announced.
        if earlier.action_id == notice.action_id:
            break
        if close and price and its_factor and earlier.ex_date <= notice.ex_date:
            would_be = AppliedAdjustment(earlier, earlier.ex_date, its_factor, earlier.ex_date, earlier.kind)
            price = would_be.close_after(close.date, price)
    with suppress(ImpossibleAction):
        factor = adjustments.factor(notice, price, share.ordinary_dividend(notice, notice.ex_date))
    share.late_notices[notice.action_id] = LateNotice(notice, factor)
    message = f"Notice of a {notice.kind} came after its ex-date, {date}, had opened. Nothing was adjusted."
    underlying.alert(underlying.today, AlertCode.LATE_ACTION, message, action_id=notice.action_id)
    alert_on_kept_days(underlying, notice)
    _alert_on_forgotten_days(underlying, notice)
    as_factor = f", as it is or as a `factor` of {factor}" if factor not in (None, 1) else ""
    return Rejection(
        RejectCode.TOO_LATE, f"{date} has opened; announce the adjustment again with a later `ex_date`{as_factor}"
    )


def series_reached(underlying: Underlying, notice: CorporateAction) -> tuple[dt.date, int]:
    """The last first day, and the highest number, of the series that were listed when the share went ex.

    An adjustment that was applied on time that day will have listed standard series after it.
    """
    state = underlying.state
    went_ex = underlying.calendar.on_or_after(notice.ex_date).date
    counts = (each.series_count for each in state.share.adjustments if each.date >= went_ex and not each.first_id)
    return went_ex, min([state.listings.series_count, *counts])


def alert_after_final_run(underlying: Underlying, day: Day) -> None:
    for notice, _ in underlying.state.share.late_notices.values():
        _alert_on_day(underlying, notice, day)


def alert_on_kept_days(underlying: Underlying, notice: CorporateAction) -> None:
    for day in underlying.state.days[:-1]:
        _alert_on_day(underlying, notice, day)


def _alert_on_day(underlying: Underlying, notice: CorporateAction, day: Day) -> None:
    """Names what has happened since the share went ex, and will not be as if the notice had come on time."""
    went_ex, series_count = series_reached(underlying, notice)
    if day.date < went_ex or notice.kind == "early_expiry":
        return
    action = f"the {notice.kind} of {notice.ex_date}, whose notice came late"
    for series_day in day.series_days.values():
        series = series_day.series
        trading = series_day.trading
        if series.first_day > went_ex or series.number > series_count or not series_day.clearing.accounts:
            continue
        messages = []
        if series.expiry == day.date:
            messages.append(
                f"{series.symbol} expires without {action}. Announcing it again adjusts only the shares delivered."
            )
        trades = trading.trades.since(0)
        if ids := [shown(each.trade_id) for each in trades if each.parties and each.trade_id not in trading.cancelled]:
            messages.append(
                f"{series.symbol} traded on {day.date} without {action}. Announcing it again adjusts these trades "
                f"with the rest, so cancel any that should not be: {named(ids, TRADES_NAMED_MAX)}."
            )
        for message in messages:
            underlying.alert(day, AlertCode.ADJUSTMENT_AFFECTED, message, series, action_id=notice.action_id)


def _alert_on_forgotten_days(underlying: Underlying, notice: CorporateAction) -> None:
    if notice.ex_date <= (until := underlying.state.clearing.forgotten_until) and notice.kind != "early_expiry":
        message = (
            f"Trades, expiries or deliveries from {notice.ex_date} to {until} are no longer kept. Announcing the "
            f"{notice.kind} again adjusts the positions from those trades, but none of those expiries or deliveries."
        )
        underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=notice.action_id)


def forget_old(underlying: Underlying) -> None:
    share = underlying.state.share
    oldest = underlying.today.date - dt.timedelta(ANNOUNCED_AGAIN_DAYS)
    share.late_notices = {name: late for name, late in share.late_notices.items() if late.action.ts.date() >= oldest}
