"""Takes announcements of corporate actions. `ex_date` applies them."""

from decimal import Decimal

from msgspec.structs import replace

from cierre.codes import RejectCode
from cierre.engine import settlement
from cierre.engine.events import ex_date, factors, late_notices, outdated_factors
from cierre.engine.events.closes import CLOSES_KEPT
from cierre.engine.pricing import price_inputs
from cierre.engine.state.events import AnnouncedAction, ShareFacts
from cierre.engine.state.market import Market
from cierre.engine.state.series import FormerExpiry
from cierre.engine.state.snapshot import Day, Phase
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import adjustments
from cierre.rules.adjustments import ImpossibleAction
from cierre.rules.money import plain
from cierre.text import shown
from cierre_schemas import CorporateAction

ACTIONS_MAX = 2000
FORMER_DATES_MAX = 20
_NO_FACTOR = ("spin_off", "early_expiry")


def check(action: CorporateAction, time: float, market: Market) -> None:
    """Rejects an action whose figures are impossible whatever the share's close."""
    if not action.cancelled:
        try:
            adjustments.check_figures(action)
            if action.kind not in adjustments.NEEDS_CLOSE:
                adjustments.factor(action, None, Decimal(0))
        except ImpossibleAction as error:
            raise Rejection(RejectCode.IMPOSSIBLE_ACTION, str(error)) from None


def announce(underlying: Underlying, action: CorporateAction, time: float) -> None:
    share = underlying.state.share
    today = underlying.today
    action = _under_id_applied(share, action)
    known = share.actions.get(action.action_id)
    calls_off_notice = action.cancelled and late_notices.call_off(underlying, action)
    if known and not calls_off_notice:
        _check_replacement(share, known, action, time)
        if _has_taken_effect(share, known):
            raise _too_late_to_replace(underlying, known, action, time)
    elif not calls_off_notice:
        _check_new(share, action, time)
    date = factors.opening_day(underlying, action.ex_date)
    begun = date < today.date or (date == today.date and today.phase >= Phase.OPEN)
    late_notice = None
    if not action.cancelled and action.kind != "cash_dividend":
        late_notice = late_notices.repeated_by(underlying, action)
        if begun:
            raise late_notices.rejection(underlying, action, late_notice, date)
        _check_factor(underlying, action, late_notice or action)
        late_notices.alert_if_in_doubt(underlying, action, late_notice)
    announced = AnnouncedAction(action, plain(action.amount or Decimal(0), 2), time, begun, late_notice)
    announced.first_ts = known.turn[1] if known and _amends(action, known) else share.free_turn(action)
    if known and known.action.kind == action.kind == "early_expiry":
        announced.former_dates = (*known.former_dates[-FORMER_DATES_MAX:], FormerExpiry(known.action.ex_date, time))
    share.actions[action.action_id] = announced
    _catch_up(underlying, announced, time)
    versions = [action, known.action] if known else [action]
    if ex_dates := [each.ex_date for each in versions if each.kind == "cash_dividend"]:
        outdated_factors.alert(underlying, ex_dates)
        settlement.note_if_past_revising(underlying, time, "A dividend")
    settlement.revise(underlying, today)


def _under_id_applied(share: ShareFacts, action: CorporateAction) -> CorporateAction:
    """A late action that was announced again and applied under another id goes by that id from then on."""
    own = share.actions.get(action.action_id)
    if own is None or (own.action.cancelled and not _has_taken_effect(share, own)):
        for name, known in share.actions.items():
            first = known.late_notice or known.action
            if first.action_id == action.action_id and _has_taken_effect(share, known):
                return replace(action, action_id=name)
    return action


def _amends(action: CorporateAction, known: AnnouncedAction) -> bool:
    return action.ex_date == known.action.ex_date and not (action.cancelled or known.action.cancelled)


def _check_replacement(share: ShareFacts, known: AnnouncedAction, action: CorporateAction, time: float) -> None:
    name = shown(action.action_id)
    if _amends(action, known) and not known.done:  # An older version that comes second still gives it its place.
        known.first_ts = min(known.turn[1], share.free_turn(action))
    if replace(known.action, ts=action.ts, underlying=action.underlying) == action:
        known.confirmed_at = max(known.confirmed_at, time)
        raise Repeat
    if known.confirmed_at > time:
        raise Rejection(RejectCode.SUPERSEDED, f"a newer version of {name} has been applied")


def _has_taken_effect(share: ShareFacts, known: AnnouncedAction) -> bool:
    """An adjustment that was made stands even if it has been cancelled since."""
    if known.action.cancelled:
        return any(each.action.action_id == known.action.action_id for each in share.adjustments)
    return known.done and known.action.kind != "cash_dividend"


def _too_late_to_replace(
    underlying: Underlying, known: AnnouncedAction, action: CorporateAction, time: float
) -> Rejection:
    """New figures for an adjustment that has been made are noted, to work out the factor that corrects it."""
    share = underlying.state.share
    done = f"{shown(action.action_id)} has taken effect"
    ex_date, first_ts = known.turn
    is_forgotten = len(share.closes) >= CLOSES_KEPT and known.action.ex_date <= share.closes[0].date
    if known.action.kind in _NO_FACTOR or is_forgotten:
        return Rejection(RejectCode.TOO_LATE, f"{done}, and no factor can correct it")
    kinds = {(known.late_notice or known.action).kind, action.kind} - {"factor"}
    is_same_sort = kinds <= {*adjustments.NEEDS_CLOSE} or kinds <= {*adjustments.CHANGES_SHARE_COUNT}
    if action.cancelled:
        action = replace(known.action, ts=action.ts, cancelled=True)
    elif not is_same_sort or action.ex_date not in (ex_date, known.action.ex_date):
        return Rejection(
            RejectCode.TOO_LATE, f"{done}; announce this with a new id, and cancel that only if it was wrong"
        )
    known.action = action
    known.confirmed_at = time
    known.late_notice = replace(action, ts=first_ts, action_id=(known.late_notice or action).action_id, ex_date=ex_date)
    later_ex_dates = {each.turn[0] for each in share.actions.values() if each.turn > known.turn}
    outdated_factors.alert(underlying, later_ex_dates, changed=action.action_id)
    advice = "if its factor differs now, `adjustment_affected` gives the `factor` that corrects it"
    return Rejection(RejectCode.TOO_LATE, f"{done}; {advice}")


def _check_new(share: ShareFacts, action: CorporateAction, time: float) -> None:
    if len(share.actions) + len(share.late_notices) >= ACTIONS_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"an underlying has {ACTIONS_MAX} corporate actions at most")
    if action.cancelled:
        share.actions[action.action_id] = AnnouncedAction(action, Decimal(0), time)  # Its action may still come.
        raise Rejection(RejectCode.UNKNOWN_ACTION, f"there is no action {shown(action.action_id)} to cancel")


def _check_factor(underlying: Underlying, action: CorporateAction, first: CorporateAction) -> None:
    """Tries the action against the last close known, unless another action is to change that first."""
    share = underlying.state.share
    ahead = (
        known.action
        for known in share.actions.values()
        if not (known.done or known.action.cancelled) and known.action.action_id != action.action_id
    )
    close_changes = any(each.kind != "cash_dividend" and each.ex_date <= action.ex_date for each in ahead)
    if share.close_before(first.ex_date) and not close_changes:
        try:
            factors.in_turn(underlying, action, (first.ex_date, first.ts), share.adjustments)
        except ImpossibleAction as error:
            raise Rejection(RejectCode.IMPOSSIBLE_ACTION, str(error)) from None


def _catch_up(underlying: Underlying, announced: AnnouncedAction, time: float) -> None:
    """An announcement that arrives late does what it would have done on time."""
    previous = underlying.previous
    today = underlying.today
    applied = underlying.state.share.adjustments
    for each in applied:
        if each.date < today.date:
            ex_date.read_across(underlying, announced, each)
    if previous and previous.phase == Phase.FINAL and time < previous.timetable.final:
        others = [each for each in previous.references.dividends if each.action_id != announced.action.action_id]
        previous.references.dividends = sorted(others + price_inputs.as_dividends([announced]))
        settlement.revise(underlying, previous)
    for each in applied:
        if each.date >= today.date:
            ex_date.read_across(underlying, announced, each)


def freeze_dividends(underlying: Underlying, day: Day) -> None:
    day.references.dividends = price_inputs.forecast_dividends(underlying, day)
