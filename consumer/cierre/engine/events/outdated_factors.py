"""An adjustment stands if its close, dividend or figures change afterwards. An alert gives the factor to correct it."""

import datetime as dt
import math
from collections.abc import Collection, Iterator
from decimal import Decimal
from fractions import Fraction

from msgspec.structs import replace

from cierre.codes import AlertCode
from cierre.engine.events import between_ex_dates, factors, late_notices
from cierre.engine.state.events import AnnouncedAction, LateNotice, ShareFacts
from cierre.engine.state.underlying import Underlying
from cierre.rules import adjustments
from cierre.rules.adjustments import FACTOR_STEP, AppliedAdjustment, ImpossibleAction
from cierre.rules.money import CENTAVO, round_to
from cierre_schemas import CorporateAction


def alert_after(underlying: Underlying, date: dt.date) -> None:
    """For a change to what is known of the share on that date."""
    ex_dates = {known.turn[0] for known in underlying.state.share.actions.values()}
    alert(underlying, {ex_date for ex_date in ex_dates if date < ex_date})


def alert(underlying: Underlying, ex_dates: Collection[dt.date], changed: str | None = None) -> None:
    """Works out again the factors that depend on a close, of the actions that went ex on these dates, and that of the
    action whose figures have `changed`. Alerts on each that differs from what was applied."""
    share = underlying.state.share
    days = {factors.opening_day(underlying, ex_date) for ex_date in ex_dates}
    due: dict[str, Decimal] = {}
    for known in sorted(share.actions.values(), key=lambda known: known.turn):
        action = _as_declared(known)
        name = action.action_id
        needs_close = action.kind in adjustments.NEEDS_CLOSE and not action.cancelled
        depends = needs_close and factors.opening_day(underlying, action.ex_date) in days
        if not known.done or not (name == changed or (depends and share.close_before(action.ex_date))):
            continue
        try:
            factor = factors.in_turn(underlying, action, known.turn, _as_due(share, due))
            due[name] = Decimal(1) if known.action.cancelled else factor
        except ImpossibleAction as error:
            message = f"The {action.kind} of {action.ex_date} can no longer be worked out: {error}. Nothing is undone."
            underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=name)
        else:
            _advise(underlying, action, due[name])


def _as_declared(known: AnnouncedAction) -> CorporateAction:
    """The action with the time and the ex-date of its first notice, and its figures if it came back as a factor."""
    first = known.late_notice or known.action
    declared = first if known.action.kind == "factor" and first.kind != "factor" else known.action
    return replace(declared, ts=known.turn[1], action_id=known.action.action_id, ex_date=first.ex_date)


def _as_due(share: ShareFacts, due: dict[str, Decimal]) -> Iterator[AppliedAdjustment]:
    """The adjustments that were applied, with the right factors in `due` in place of theirs and their corrections."""
    for each in share.adjustments:
        if (name := each.action.action_id) in due:
            yield replace(each, action=replace(each.action, kind="factor", factor=due[name]), factor=due[name])
        elif each.first_id not in due:
            yield each


def _advise(underlying: Underlying, action: CorporateAction, due: Decimal) -> None:
    """The correction is kept as a late notice, so that it reaches only what the action itself did."""
    share = underlying.state.share
    name = action.action_id
    own = (each.ratio for each in share.adjustments if name in (each.action.action_id, each.first_id))
    applied = round_to(math.prod(own, start=Fraction(1)), FACTOR_STEP)
    factor = round_to(Fraction(due) / Fraction(applied), FACTOR_STEP)
    correction = CorporateAction(action.ts, name, action.underlying, "factor", action.ex_date, factor=factor)
    is_right = abs(due - applied) <= 5 * FACTOR_STEP  # An earlier correction was rounded too.
    _alert_if_correction_is_outdated(underlying, action, None if is_right else factor)
    if is_right:
        share.late_notices.pop(name, None)
        return
    is_new = name not in share.late_notices
    share.late_notices[name] = LateNotice(correction, factor, underlying.now.date())
    drift = round_to((factor + 2) * CENTAVO / 2, CENTAVO)
    message = (
        f"The {action.kind} of {action.ex_date} was applied with a factor of {applied}. What is now known gives "
        f"{due}. To correct it, announce a `factor` of {factor} with a new id, for the next day to open. "
        f"Strikes are then rounded twice, and can end up to {drift} from the exchange's."
    )
    underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=name)
    if is_new:
        between_ex_dates.alert_on_past_days(underlying, correction)


def _alert_if_correction_is_outdated(
    underlying: Underlying, corrected: CorporateAction, factor: Decimal | None
) -> None:
    for waiting in late_notices.taken_up_by(underlying.state.share, corrected):
        action = waiting.action
        if action.factor != factor:
            message = (
                f"The `factor` of {action.factor}, announced as a correction, is no longer the right one. Cancel it."
            )
            underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=action.action_id)
