"""Corporate actions: their announcement, and what they do on the ex-date (options VII, futures VI)."""

import datetime as dt
import math
from contextlib import suppress
from decimal import Decimal

from msgspec.structs import replace

from cierre.engine import settlement
from cierre.engine.clearing import obligations
from cierre.engine.events import trades_and_quotes
from cierre.engine.pricing import price_inputs
from cierre.engine.series import adjusting, ladders
from cierre.engine.state.events import AnnouncedAction, LateNotice
from cierre.engine.state.series import FormerExpiry
from cierre.engine.state.snapshot import Day, Phase
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import adjustments
from cierre.rules.adjustments import AppliedAdjustment, ImpossibleAction
from cierre.rules.money import plain
from cierre.text import shown
from cierre_schemas import CorporateAction

ACTIONS_MAX = 2000
ACTION_DAYS_KEPT = 400
#: An action that goes ex this soon after a late notice of it is that action, announced again.
ANNOUNCED_AGAIN_DAYS = 7
FORMER_DATES_MAX = 20


def check(action: CorporateAction) -> None:
    """What can be told from the record alone."""
    if not action.cancelled:
        try:
            adjustments.check_figures(action)
            if action.kind not in adjustments.NEEDS_CLOSE:
                adjustments.factor(action, None, Decimal(0))
        except ImpossibleAction as error:
            raise Rejection("impossible_action", str(error)) from None


def _ordinary(underlying: Underlying, action: CorporateAction, ex_date: dt.date) -> Decimal:
    """The ordinary dividend that goes ex on the same day."""
    return sum(
        (
            known.amount
            for known in underlying.state.share.actions.values()
            if known.action.kind == "cash_dividend"
            and known.action.ex_date == ex_date
            and known.action.action_id != action.action_id
            and not known.action.cancelled
        ),
        Decimal(0),
    )


def _factor(underlying: Underlying, action: CorporateAction, ex_date: dt.date) -> Decimal:
    """`ex_date` is when the share itself went ex, which is before the action's own if its notice came late."""
    close = underlying.state.share.close_before(ex_date)
    return adjustments.factor(action, close.price if close else None, _ordinary(underlying, action, ex_date))


def announce(underlying: Underlying, action: CorporateAction, time: float) -> None:
    share, today = underlying.state.share, underlying.today
    known, name = share.actions.get(action.action_id), shown(action.action_id)
    if known and replace(known.action, ts=action.ts, underlying=action.underlying) == action:
        known.confirmed_at = max(known.confirmed_at, time)
        raise Repeat
    if known and known.confirmed_at > time:
        raise Rejection("superseded", f"a newer version of {name} has been applied")
    if known and known.done and not known.action.cancelled:
        raise Rejection("too_late", f"{name} has taken effect; correct it with a new `factor`")
    if not known and len(share.actions) + len(share.late_notices) >= ACTIONS_MAX:
        raise Rejection("limit_exceeded", f"an underlying has {ACTIONS_MAX} corporate actions at most")
    if action.cancelled and not known:
        share.actions[action.action_id] = AnnouncedAction(action, Decimal(0), time)  # Its action may still come.
        raise Rejection("unknown_action", f"there is no action {name} to cancel")
    date, late_notice = underlying.calendar.on_or_after(action.ex_date).date, _late_notice_of(underlying, action)
    begun = date < today.date or (date == today.date and today.phase >= Phase.OPEN)
    if begun and action.kind != "cash_dividend" and not action.cancelled:
        raise _too_late(underlying, replace(action, ex_date=(late_notice or action).ex_date), date)
    if share.last_close and not action.cancelled:
        try:
            _factor(underlying, action, (late_notice or action).ex_date)
        except ImpossibleAction as error:
            if share.close_before((late_notice or action).ex_date):
                raise Rejection("impossible_action", str(error)) from None
    share.actions.pop(action.action_id, None)
    amount = plain(action.amount or Decimal(0), 2)
    announced = share.actions[action.action_id] = AnnouncedAction(action, amount, time, begun, late_notice)
    if known and known.action.kind == action.kind == "early_expiry":
        announced.former_dates = (*known.former_dates[-FORMER_DATES_MAX:], FormerExpiry(known.action.ex_date, time))
    _catch_up_dividend(underlying, announced, time)
    settlement.revise(underlying, today)


def _late_notice_of(underlying: Underlying, action: CorporateAction) -> CorporateAction | None:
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


def _too_late(underlying: Underlying, notice: CorporateAction, date: dt.date) -> Rejection:
    share, factor = underlying.state.share, None
    price = close.price if (close := share.close_before(notice.ex_date)) else None
    for earlier, its_factor in share.late_notices.values():  # They compound in the order announced.
        if earlier.action_id == notice.action_id:
            break
        if close and price and its_factor and earlier.ex_date <= notice.ex_date:
            would_be = AppliedAdjustment(earlier, earlier.ex_date, its_factor, earlier.ex_date, earlier.kind)
            price = would_be.close_after(close.date, price)
    with suppress(ImpossibleAction):
        factor = adjustments.factor(notice, price, _ordinary(underlying, notice, notice.ex_date))
    share.late_notices[notice.action_id] = LateNotice(notice, factor)
    message = f"Notice of a {notice.kind} came after its ex-date, {date}, had opened. Nothing was adjusted."
    underlying.alert(underlying.today, "late_action", message, action_id=notice.action_id)
    for day in underlying.state.days[:-1]:
        alert_if_expired_unadjusted(underlying, day)
    as_factor = f", as it is or as a `factor` of {factor}" if factor not in (None, 1) else ""
    return Rejection("too_late", f"{date} has opened; announce the adjustment again with a later `ex_date`{as_factor}")


def alert_if_expired_unadjusted(underlying: Underlying, day: Day) -> None:
    """An action that is announced again cannot reach a series that has expired since the share went ex."""
    for notice, _ in underlying.state.share.late_notices.values():
        for series_day in day.series_days.values() if notice.ex_date <= day.date else ():
            if series_day.series.expiry == day.date and series_day.clearing.accounts and notice.kind != "early_expiry":
                message = (
                    f"{series_day.series.symbol} expires without the {notice.kind} of {notice.ex_date}, whose notice "
                    "came late. Announcing it again adjusts only the shares that are still to be delivered."
                )
                underlying.alert(day, "adjustment_affected", message, series_day.series, action_id=notice.action_id)


def _catch_up_dividend(underlying: Underlying, announced: AnnouncedAction, time: float) -> None:
    """An announcement that arrives late does what it would have done on time."""
    previous, action = underlying.previous, announced.action
    if previous is None or previous.phase != Phase.FINAL:
        return
    if time < previous.timetable.final:
        others = [each for each in previous.references.dividends if each.action_id != action.action_id]
        previous.references.dividends = sorted(others + price_inputs.as_dividends([announced]))
        settlement.revise(underlying, previous)
    for applied in previous.adjustments.later if time < underlying.today.adjustments.at else ():
        announced.amount = applied.dividend_after(action, announced.amount)


def freeze_dividends(underlying: Underlying, day: Day) -> None:
    day.references.dividends = price_inputs.forecast_dividends(underlying, day)


def take_effect(underlying: Underlying) -> None:
    """At the open: applies the actions that go ex today, in the order in which they were announced."""
    share, today = underlying.state.share, underlying.today
    due = [known for known in share.actions.values() if not known.done and known.action.ex_date <= today.date]
    applied: list[AppliedAdjustment] = []
    for known in sorted(due, key=lambda known: known.action.ts):
        known.done = True
        action = known.action
        if action.cancelled or action.kind == "cash_dividend":
            continue
        try:
            applied += _adjust(underlying, known)
        except ImpossibleAction as error:
            message = f"The {action.kind} was not applied: {error}. Announce a `factor` with a later ex-date."
            underlying.alert(today, "action_not_applied", message, action_id=action.action_id)
    if applied:
        obligations.follow_adjustment(underlying)
        if close := share.last_close:
            ordinary = _ordinary(underlying, applied[-1].action, applied[-1].action.ex_date)
            if close.price > ordinary:
                ladders.list_around(underlying, close._replace(price=close.price - ordinary))
    share.actions = {
        name: known
        for name, known in share.actions.items()
        if (today.date - known.action.ex_date).days < ACTION_DAYS_KEPT
    }
    share.late_notices = {
        name: late
        for name, late in share.late_notices.items()
        if (today.date - late.action.ts.date()).days <= ANNOUNCED_AGAIN_DAYS
    }


def _adjust(underlying: Underlying, known: AnnouncedAction) -> list[AppliedAdjustment]:
    """Applies one action to every series, unless it changes nothing."""
    share, today, previous = underlying.state.share, underlying.today, underlying.previous
    action, first_notice = known.action, known.late_notice or known.action
    factor = _factor(underlying, action, first_notice.ex_date)
    share.late_notices.pop(first_notice.action_id, None)
    if factor == 1 and action.kind not in ("spin_off", "early_expiry"):
        return []
    if action.kind in adjustments.NEEDS_CLOSE and (close := share.close_before(first_notice.ex_date)):
        if first_notice is not action:
            message = (
                f"The {action.kind} was first announced, late, for {first_notice.ex_date}. Its factor was worked out "
                f"from the close before that, {close.price}."
            )
            underlying.alert(today, "stale_close", message, action_id=action.action_id)
        elif previous and not previous.references.close:
            message = (
                f"The {action.kind} was worked out from the last close known, {close.price}, "
                f"as {previous.date} has none."
            )
            underlying.alert(today, "stale_close", message, action_id=action.action_id)
    between = [
        each.factor for each in share.adjustments if known.late_notice and each.first_ex_date > first_notice.ex_date
    ]
    applied = AppliedAdjustment(
        action, today.date, factor, first_notice.ex_date, first_notice.kind, math.prod(between, start=Decimal(1))
    )
    announced_for = known.former_dates
    if action.kind == "early_expiry" and action.ex_date != today.date:
        announced_for += (FormerExpiry(action.ex_date, underlying.state.clock),)
    today.adjustments.renamed = adjusting.adjust(underlying, applied, announced_for)
    today.adjustments.at = underlying.state.clock
    for series_day in today.series_days.values():
        trades_and_quotes.forget_quote(series_day)
    if action.kind != "early_expiry":
        for day in underlying.state.days[:-1]:
            day.adjustments.later.append(applied)
        for each in share.actions.values():
            each.amount = applied.dividend_after(each.action, each.amount)
        oldest = share.closes[0].date if share.closes else today.date - dt.timedelta(ACTION_DAYS_KEPT)
        share.adjustments = [*(each for each in share.adjustments if each.date > oldest), applied]
    return [applied]


def alert_if_close_mattered(underlying: Underlying, day: Day) -> None:
    """A close that comes or changes after an adjustment was worked out from it does not undo it."""
    close = day.references.close
    for applied in day.adjustments.later:
        if applied.action.kind in adjustments.NEEDS_CLOSE and close and day.date < applied.first_ex_date:
            message = (
                f"The close of {day.date} became {close.value} after the {applied.action.kind} was applied "
                f"with a factor of {applied.factor}. The adjustment stands; a `factor` action corrects it."
            )
            underlying.alert(day, "adjustment_affected", message, action_id=applied.action.action_id)
