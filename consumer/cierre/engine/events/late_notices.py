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
from cierre_schemas import CorporateAction

#: An action that goes ex this soon after a late notice of it is that action, announced again.
ANNOUNCED_AGAIN_DAYS = 7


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
    for day in underlying.state.days[:-1]:
        alert_if_expired_unadjusted(underlying, day)
    as_factor = f", as it is or as a `factor` of {factor}" if factor not in (None, 1) else ""
    return Rejection(
        RejectCode.TOO_LATE, f"{date} has opened; announce the adjustment again with a later `ex_date`{as_factor}"
    )


def alert_if_expired_unadjusted(underlying: Underlying, day: Day) -> None:
    """An action that is announced again cannot reach a series that has expired since the share went ex."""
    for notice, _ in underlying.state.share.late_notices.values():
        for series_day in day.series_days.values() if notice.ex_date <= day.date else ():
            if series_day.series.expiry == day.date and series_day.clearing.accounts and notice.kind != "early_expiry":
                message = (
                    f"{series_day.series.symbol} expires without the {notice.kind} of {notice.ex_date}, whose notice "
                    "came late. Announcing it again adjusts only the shares that are still to be delivered."
                )
                underlying.alert(
                    day, AlertCode.ADJUSTMENT_AFFECTED, message, series_day.series, action_id=notice.action_id
                )


def forget_old(underlying: Underlying) -> None:
    share = underlying.state.share
    oldest = underlying.today.date - dt.timedelta(ANNOUNCED_AGAIN_DAYS)
    share.late_notices = {name: late for name, late in share.late_notices.items() if late.action.ts.date() >= oldest}
