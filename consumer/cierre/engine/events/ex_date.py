"""What corporate actions do at the open of their ex-date (options terms VII, futures VI)."""

import datetime as dt

from msgspec.structs import replace

from cierre.codes import AlertCode
from cierre.engine.clearing import obligations
from cierre.engine.events import factors, late_notices, outdated_factors, trades_and_quotes
from cierre.engine.series import adjusting, ladders
from cierre.engine.state.events import AnnouncedAction
from cierre.engine.state.series import FormerExpiry
from cierre.engine.state.underlying import Underlying
from cierre.rules import adjustments
from cierre.rules.adjustments import AppliedAdjustment, ImpossibleAction
from cierre.rules.calendar import DAY

ACTION_DAYS_KEPT = 400


def take_effect(underlying: Underlying) -> list[AppliedAdjustment]:
    """At the open: applies the actions that go ex today, in the order in which they were announced."""
    share = underlying.state.share
    today = underlying.today
    due = [known for known in share.actions.values() if not known.done and known.action.ex_date <= today.date]
    applied: list[AppliedAdjustment] = []
    for known in sorted(due, key=lambda known: known.turn):
        known.done = True
        action = known.action
        if not known.adjusts:
            continue
        try:
            applied += _adjust(underlying, known)
        except ImpossibleAction as error:
            if not known.late_notice:
                late_notices.keep(underlying, replace(action, ts=known.turn[1]))
            late_notices.drop_waiting_version(underlying, action)
            message = (
                f"The {action.kind} was not applied: {error}. If it is still needed, announce a `factor` with the same "
                "id and a later ex-date."
            )
            underlying.alert(today, AlertCode.ACTION_NOT_APPLIED, message, action_id=action.action_id)
    if applied:
        obligations.recompute_after_adjustment(underlying)
        if late := [each.first_ex_date for each in applied if each.first_id]:
            outdated_factors.alert_after(underlying, min(late) - DAY)
        if close := share.last_close:
            ordinary = factors.ordinary_dividend(underlying, today.date)
            if close.price > ordinary:
                ladders.list_around(underlying, close._replace(price=close.price - ordinary))
    share.actions = {
        name: known
        for name, known in share.actions.items()
        if (today.date - known.action.ex_date).days < ACTION_DAYS_KEPT
    }
    late_notices.forget_old(underlying)
    return applied


def _adjust(underlying: Underlying, known: AnnouncedAction) -> list[AppliedAdjustment]:
    """Applies one action to every series, unless it changes nothing."""
    share = underlying.state.share
    today = underlying.today
    action = known.action
    first_notice = known.late_notice or action
    factor = factors.in_turn(underlying, action, known.turn, share.adjustments)
    share.late_notices.pop(first_notice.action_id, None)
    if factor == 1 and action.kind not in ("spin_off", "early_expiry"):
        return []
    _alert_if_close_is_stale(underlying, known)
    count = underlying.state.listings.series_count
    ex_date, first_ts = known.turn
    applied = AppliedAdjustment(
        action, today.date, factor, ex_date, first_notice.kind, first_ts=first_ts, series_count=count
    )
    if known.late_notice and action.kind != "early_expiry":
        applied = late_notices.as_if_on_time(underlying, applied, known.late_notice)
    announced_for = known.former_dates
    for date in sorted({ex_date, action.ex_date} - {today.date}) if action.kind == "early_expiry" else ():
        announced_for += (FormerExpiry(date, underlying.state.clock),)
    today.adjustments.renamed = adjusting.adjust(underlying, applied, announced_for)
    today.adjustments.at = underlying.state.clock
    for series_day in today.series_days.values():
        trades_and_quotes.forget_quote(series_day)
    if action.kind != "early_expiry":
        _carry_across(underlying, applied)
    return [applied]


def _alert_if_close_is_stale(underlying: Underlying, known: AnnouncedAction) -> None:
    action = known.action
    previous = underlying.previous
    close = underlying.state.share.close_before((known.late_notice or action).ex_date)
    if action.kind not in adjustments.NEEDS_CLOSE or close is None:
        return
    unvalued = [
        each.action
        for each in underlying.state.share.adjustments
        if each.action.kind == "spin_off" and each.action.price is None and close.date < each.first_ex_date
    ]
    if unvalued:
        message = (
            f"The {action.kind} was worked out from a close, {close.price}, that still holds "
            f"{adjustments.spun_off(unvalued[0])}, whose spin-off gave no `price`. So its factor is too near to 1."
        )
    elif action.kind == "rights_issue" and (ordinary := factors.ordinary_dividend(underlying, known.turn[0])):
        message = (
            f"The rights_issue was worked out from a close, {close.price}, that still holds a dividend of {ordinary}."
        )
    elif known.late_notice:
        message = (
            f"The {action.kind} was first announced, late, for {known.late_notice.ex_date}. Its factor was worked out "
            f"from the close before that, {close.price}."
        )
    elif previous and not previous.references.close:
        message = (
            f"The {action.kind} was worked out from the last close known, {close.price}, as {previous.date} has none."
        )
    else:
        return
    underlying.alert(underlying.today, AlertCode.STALE_CLOSE, message, action_id=action.action_id)


def _carry_across(underlying: Underlying, applied: AppliedAdjustment) -> None:
    """Notes the adjustment for the earlier days and closes that must be read across it, and rescales dividends."""
    share = underlying.state.share
    for day in underlying.state.days[:-1]:
        day.adjustments.later.append(applied)
    for each in share.actions.values():
        read_across(underlying, each, applied)
    oldest = share.closes[0].date if share.closes else underlying.today.date - dt.timedelta(ACTION_DAYS_KEPT)
    share.adjustments = [*(each for each in share.adjustments if each.date > oldest), applied]


def read_across(underlying: Underlying, known: AnnouncedAction, applied: AppliedAdjustment) -> None:
    """Rescales an ordinary dividend for a change in the number of shares, and questions the figures of other actions.

    Those of a later ex-date that were announced once the share had gone ex are for each new share already.
    """
    action = known.action
    went_ex, timetable = underlying.calendar.on_or_after(applied.first_ex_date)
    ex_date, announced = known.turn
    day = factors.opening_day(underlying, ex_date)
    if applied.first_kind not in adjustments.CHANGES_SHARE_COUNT or action.cancelled or day < went_ex:
        return
    if day > went_ex and max(announced, action.ts).timestamp() >= timetable.open:
        return
    if action.kind == "cash_dividend":
        known.amount = applied.dividend_after(known.amount)
    elif ex_date > applied.first_ex_date and action.kind in (*adjustments.NEEDS_CLOSE, "spin_off"):
        message = (
            f"The {action.kind} of {ex_date} was announced before the {applied.first_kind} of {went_ex}. Its figures "
            "are taken to be for each new share. If they were for each old one, send it again with the new figures."
        )
        underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=action.action_id)
