"""Adjustments whose notice came after the open: the reject, and knowing the action when it is announced again."""

import datetime as dt
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from itertools import product

from msgspec.structs import replace

from cierre.codes import AlertCode, RejectCode
from cierre.engine.events import between_ex_dates, factors
from cierre.engine.state.events import AnnouncedAction, LateNotice, ShareFacts
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.rules import adjustments
from cierre.rules.adjustments import AppliedAdjustment, ImpossibleAction
from cierre.rules.money import round_to
from cierre.text import shown
from cierre_schemas import CorporateAction

#: An action that goes ex this soon after a late notice of it is that action, announced again.
ANNOUNCED_AGAIN_DAYS = 7
#: No size that is worked out from a ratio rounded to this differs in its four decimals.
_FINE_STEP = Decimal("1e-18")


def repeated_by(underlying: Underlying, action: CorporateAction) -> CorporateAction | None:
    """The rejected notice that this action repeats: under its id or, if no other has taken it up, by its figures."""
    share = underlying.state.share
    earlier = [late for late in share.late_notices.values() if late.action.ex_date <= action.ex_date]
    for late in earlier:
        if late.action.action_id == action.action_id and action.kind in (late.action.kind, "factor"):
            return late.action
    for late in earlier:
        is_alike = adjustments.figures(action) in (adjustments.figures(late.action), ("factor", None, late.factor))
        is_taken = any(each.late_notice == late.action for each in taken_up_by(share, late.action, action.action_id))
        if is_alike and action.ex_date <= _last_day(late) and not is_taken:
            return late.action
    return None


def _is_a_guess(action: CorporateAction, repeated: CorporateAction) -> bool:
    """Two actions can have the same figures. A factor that is the advised one, to eight decimals, is no accident."""
    return action.action_id != repeated.action_id and action.kind != "factor"


def taken_up_by(share: ShareFacts, notice: CorporateAction, but: str | None = None) -> list[AnnouncedAction]:
    """The actions that announce this notice again, and wait for their day."""
    waiting = (
        known for name, known in share.actions.items() if not (known.done or known.action.cancelled or name == but)
    )
    return [known for known in waiting if known.late_notice and known.late_notice.action_id == notice.action_id]


def call_off(underlying: Underlying, cancellation: CorporateAction) -> bool:
    """Forgets the notice that this cancels, if any. To cancel only its new announcement is to leave it open."""
    share = underlying.state.share
    name = cancellation.action_id
    late = share.late_notices.get(name)
    known = share.actions.get(name)
    if late is None or (known and (cancellation.ex_date != late.action.ex_date or not known.action.cancelled)):
        return False
    if cancellation.ts < late.action.ts or any(each.action.action_id == name for each in share.adjustments):
        return False
    del share.late_notices[name]
    for other in taken_up_by(share, late.action):
        other_name = other.action.action_id
        message = (
            f"{shown(name)} is cancelled, but {shown(other_name)}, which announced it again, stands. Cancel it too."
        )
        underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=other_name)
    return True


def alert_if_in_doubt(underlying: Underlying, action: CorporateAction, repeated: CorporateAction | None) -> None:
    """Says how an action has been taken, where that may not be what was meant. One notice is taken up once."""
    share = underlying.state.share
    if repeated and _is_a_guess(action, repeated):
        message = (
            f"{shown(action.action_id)} is taken to announce {shown(repeated.action_id)} again, since it has the same "
            "figures. If it is another action, announce the first again with its own id, before that day opens."
        )
        underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=action.action_id)
    unmatched = [] if repeated else [action]
    for other in taken_up_by(share, repeated, action.action_id) if repeated else ():
        other.late_notice = None
        unmatched.append(other.action)
    for each, (name, late) in product(unmatched, share.late_notices.items()):
        if late.action.ex_date < each.ex_date and each.kind in (late.action.kind, "factor"):
            message = (
                f"{shown(each.action_id)} counts as a new action, which reaches every series. If it was to make up for "
                f"{shown(name)}, of {late.action.ex_date}, cancel it. That takes the figures that were advised, once."
            )
            underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=each.action_id)


def _last_day(late: LateNotice) -> dt.date:
    return (late.told_on or late.action.ts.date()) + dt.timedelta(ANNOUNCED_AGAIN_DAYS)


def as_if_on_time(underlying: Underlying, applied: AppliedAdjustment, notice: CorporateAction) -> AppliedAdjustment:
    """An action that is announced again does what it would have done on time, to the series that there were then."""
    action = applied.action
    is_exact = notice.kind in adjustments.CHANGES_SHARE_COUNT  # Even if it has come back as its rounded factor.
    if is_exact and applied.factor == adjustments.factor(notice, None, Decimal(0)):
        action = replace(notice, ts=action.ts, action_id=action.action_id, ex_date=action.ex_date)
    went_ex, series_count = between_ex_dates.series_reached(underlying, notice)
    between = Fraction(1)
    spun_off = defaultdict[str, Fraction](Fraction)
    for each in sorted(underlying.state.share.adjustments, key=lambda each: each.turn, reverse=True):
        if each.turn > (notice.ex_date, notice.ts):
            between *= each.ratio
            if (name := adjustments.spun_off(each.action)) is not None:
                spun_off[name] += between * adjustments.new_per_old(each.action)
    between_ex_dates.alert_on_kept_days(underlying, notice)
    # A factor that corrects a split changes the number of shares, as the split did.
    corrected = (each for each in underlying.state.share.adjustments if each.action.action_id == notice.action_id)
    return replace(
        applied,
        action=action,
        first_kind=next(corrected, applied).first_kind,
        factors_between=round_to(between, _FINE_STEP),
        spun_off_between={name: round_to(each, _FINE_STEP) for name, each in spun_off.items()},
        first_id=notice.action_id,
        listed_by=went_ex,
        series_count=series_count,
    )


def keep(underlying: Underlying, notice: CorporateAction) -> LateNotice:
    """Remembers an action that has gone ex and was not applied, with the factor that it would have had."""
    share = underlying.state.share
    notice = replace(notice, ts=share.free_turn(notice))
    turn = notice.ex_date, notice.ts
    would_be = [
        AppliedAdjustment(other, other.ex_date, its_factor, other.ex_date, other.kind)
        for other, its_factor, _ in share.late_notices.values()
        if its_factor and (other.ex_date, other.ts) < turn and other.action_id != notice.action_id
    ]
    factor = None
    with suppress(ImpossibleAction):
        factor = factors.in_turn(underlying, notice, turn, share.adjustments + would_be)
    late = share.late_notices[notice.action_id] = LateNotice(notice, factor, underlying.now.date())
    return late


def rejection(
    underlying: Underlying, action: CorporateAction, repeated: CorporateAction | None, date: dt.date
) -> Rejection:
    """`repeated` is the notice that the action was announcing again, if it has missed another open."""
    notice = action
    if repeated and _is_a_guess(action, repeated):
        message = (
            f"{shown(action.action_id)} has the figures of {shown(repeated.action_id)}, which is late too, and counts "
            "as another action. If they are one, cancel it, and announce the first again with its own id."
        )
        underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=action.action_id)
    elif repeated and repeated.action_id == action.action_id and repeated.kind == action.kind:
        notice = replace(action, ts=repeated.ts, ex_date=repeated.ex_date)
    elif repeated:
        notice = repeated
    late = keep(underlying, notice)
    drop_waiting_version(underlying, action)
    message = f"Notice of a {action.kind} came after its ex-date, {date}, had opened. Nothing was adjusted."
    underlying.alert(underlying.today, AlertCode.LATE_ACTION, message, action_id=action.action_id)
    between_ex_dates.alert_on_past_days(underlying, notice)
    as_factor = f", as it is or as a `factor` of {late.factor}" if late.factor not in (None, 1) else ""
    advice = f"announce the adjustment again with a later `ex_date`, {_last_day(late)} at the latest{as_factor}"
    return Rejection(RejectCode.TOO_LATE, f"{date} has opened; {advice}")


def drop_waiting_version(underlying: Underlying, action: CorporateAction) -> None:
    """The version that was known is superseded, though the one that replaces it cannot be applied."""
    if known := underlying.state.share.actions.get(action.action_id):
        known.action = replace(action, cancelled=True)
        known.confirmed_at = max(known.confirmed_at, action.ts.timestamp())


def forget_old(underlying: Underlying) -> None:
    """Gives up on the notices that have not been announced again in time."""
    share = underlying.state.share
    for name, late in list(share.late_notices.items()):
        if _last_day(late) < underlying.today.date and not taken_up_by(share, late.action):
            del share.late_notices[name]
            message = (
                f"The {late.action.kind} of {late.action.ex_date} has not been announced again, so nothing was "
                "adjusted. To take it up now, send it with its true ex-date first: else it counts as a new action."
            )
            underlying.alert(underlying.today, AlertCode.LATE_ACTION, message, action_id=name)
