"""A close or an ordinary dividend that comes after an adjustment was worked out does not undo it. It is reported."""

import datetime as dt
import math
from collections.abc import Collection
from decimal import Decimal
from fractions import Fraction

from msgspec.structs import replace

from cierre.codes import AlertCode
from cierre.engine.state.events import AnnouncedAction, LateNotice, ShareFacts
from cierre.engine.state.underlying import Underlying
from cierre.rules import adjustments
from cierre.rules.adjustments import FACTOR_STEP, ImpossibleAction
from cierre.rules.money import round_to
from cierre_schemas import CorporateAction


def alert_after(underlying: Underlying, date: dt.date) -> None:
    """For a change to what is known of the share on that date."""
    ex_dates = {(known.late_notice or known.action).ex_date for known in underlying.state.share.actions.values()}
    alert(underlying, {ex_date for ex_date in ex_dates if date < ex_date})


def alert(underlying: Underlying, ex_dates: Collection[dt.date]) -> None:
    """Works out again the factors of the actions that went ex on these dates, and alerts on each that differs."""
    share = underlying.state.share
    due: dict[str, Decimal] = {}
    for known in sorted(share.actions.values(), key=lambda known: known.turn):
        action = _as_declared(known)
        if not known.done or action.cancelled or action.kind not in adjustments.NEEDS_CLOSE:
            continue
        if action.ex_date not in ex_dates or share.close_before(action.ex_date) is None:
            continue
        name = action.action_id
        own = [each for each in share.adjustments if name in (each.action.action_id, each.first_id)]
        applied = round_to(math.prod((each.ratio for each in own), start=Fraction(1)), FACTOR_STEP)
        try:
            due[name] = _factor_now(share, known, due)
        except ImpossibleAction as error:
            message = f"The {action.kind} of {action.ex_date} can no longer be worked out: {error}. Nothing is undone."
            underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=name)
        else:
            _advise(underlying, action, applied, due[name])


def _as_declared(known: AnnouncedAction) -> CorporateAction:
    """The action with its true ex-date, and its own figures if it was announced again as a factor."""
    first = known.late_notice or known.action
    declared = first if known.action.kind == "factor" else known.action
    return replace(declared, action_id=known.action.action_id, ex_date=first.ex_date)


def _factor_now(share: ShareFacts, known: AnnouncedAction, due: dict[str, Decimal]) -> Decimal:
    """`due` has the right factors of the actions before it, through which the close is read."""
    action = _as_declared(known)
    ordinary = Fraction(share.ordinary_dividend(action, action.ex_date))
    earlier = []
    for each in share.adjustments:
        other = share.actions.get(each.action.action_id)
        if other and other.turn < known.turn and each.first_id not in due.keys() - {each.action.action_id}:
            earlier.append(replace(each, factor=due.get(each.action.action_id, each.factor)))
        elif each.first_kind in adjustments.CHANGES_SHARE_COUNT and each.first_ex_date == action.ex_date:
            ordinary /= each.ratio  # It has rescaled the dividend since.
    close = replace(share, adjustments=earlier).close_before(action.ex_date)
    return adjustments.factor(action, close.price if close else None, round_to(ordinary, FACTOR_STEP))


def _advise(underlying: Underlying, action: CorporateAction, applied: Decimal, due: Decimal) -> None:
    """The correction is kept as a late notice, so that it reaches only what the action itself did."""
    late_notices = underlying.state.share.late_notices
    late_notices.pop(action.action_id, None)
    if abs(due - applied) <= 5 * FACTOR_STEP:  # An earlier correction was rounded too.
        return
    factor = round_to(Fraction(due) / Fraction(applied), FACTOR_STEP)
    name = action.action_id
    correction = CorporateAction(underlying.now, name, action.underlying, "factor", action.ex_date, factor=factor)
    late_notices[name] = LateNotice(correction, factor)
    message = (
        f"The {action.kind} of {action.ex_date} was applied with a factor of {applied}. The close and dividends now "
        f"known give {due}. To correct it, announce a `factor` of {factor} with a new id, for the next day to open."
    )
    underlying.alert(underlying.today, AlertCode.ADJUSTMENT_AFFECTED, message, action_id=name)
