"""What is about to happen to an underlying: a view of the state, which decides nothing."""

from decimal import localcontext

from cierre.engine.outlook.exercises import proposed
from cierre.engine.state.coming import Announced
from cierre.engine.state.underlying import Underlying
from cierre.rules.money import EXACT


def announced(underlying: Underlying) -> Announced | None:
    today = underlying.today
    with localcontext(EXACT):
        proposals = [each for series_day in today.series_days.values() for each in proposed(today, series_day)]
    given = [each.notice for each in underlying.state.share.notices.values()]
    return Announced(proposals, given) if proposals or given else None
