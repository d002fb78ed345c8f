"""Gives notice of adjustments (options terms VII.2, futures VI.2).

A notice is indicative until its ex-date is the next day to open. It is final from then, and follows every change.
"""

import datetime as dt
from decimal import Decimal
from operator import attrgetter

from msgspec.structs import replace

from cierre.engine import rehearsal
from cierre.engine.rehearsal import Opening
from cierre.engine.state.events import AnnouncedAction, GivenNotice
from cierre.engine.state.snapshot import Phase
from cierre.engine.state.underlying import Underlying
from cierre_schemas import AdjustmentNotice, SeriesChange

#: With the longest names, and a few spun-off shares in each basket, so many stay well within a Kafka record.
SERIES_A_MESSAGE = 200
_CHANGE = attrgetter(*SeriesChange.__struct_fields__)
_TERMS = attrgetter("number", "symbol", "expiry", "size", "first_day", "first_price")
_UNCHANGED = Decimal("1.00000000")


def _is_final(underlying: Underlying, date: dt.date) -> bool:
    return date == underlying.today.date and underlying.today.phase == Phase.PENDING


def drafts(underlying: Underlying, until: dt.date = dt.date.max) -> list[AdjustmentNotice]:
    """The notice that each action would be given now, in one piece and with no id."""
    openings = {opening.date: opening for opening in rehearsal.openings(underlying, until)}
    dated = [(known, rehearsal.takes_effect(underlying, known)) for known in rehearsal.waiting(underlying)]
    return [_draft(underlying, known, date, openings.get(date)) for known, date in dated if date <= until]


def _draft(underlying: Underlying, known: AnnouncedAction, date: dt.date, opening: Opening | None) -> AdjustmentNotice:
    name = known.action.action_id
    notice = AdjustmentNotice(
        *("", underlying.now, underlying.state.name, name, known.action.ex_date),
        status="final" if _is_final(underlying, date) else "indicative",
        kind=known.action.kind,
        takes_effect=date,
        part=1,
        parts=1,
        series=[],
    )
    if opening is None:
        return replace(notice, note=f"Only the next {rehearsal.EX_DATES_MAX} ex-dates are worked out ahead.")
    if name in opening.failures:
        return replace(notice, note=f"As things stand, its open will raise this alert: {opening.failures[name]}")
    factor = next((each.factor for each in opening.applied if each.action.action_id == name), _UNCHANGED)
    series = [SeriesChange(*_CHANGE(each)) for each in opening.adjustments if each.action_id == name]
    return replace(notice, factor=factor, series=series)


def follow_series(underlying: Underlying) -> None:
    """After a record that can change only series and prices. A board has thousands, and most change neither."""
    given = underlying.state.share.notices.values()
    if any(each.notice.status == "final" for each in given) and _basis(underlying) != underlying.noticed_from:
        revise(underlying)


def _basis(underlying: Underlying) -> object:
    if underlying.today.phase != Phase.PENDING:
        return None
    announced = [series.symbol for series in underlying.state.listings.announced_series]
    return announced, [(_TERMS(series), price) for series, price in rehearsal.priced_series(underlying)]


def revise(underlying: Underlying) -> None:
    """Publishes each notice that is due, or that has changed."""
    share = underlying.state.share
    _cancel_those_dropped(underlying)
    due = {known.action.action_id: known for known in rehearsal.waiting(underlying) if _is_due(underlying, known)}
    if not due:
        return
    underlying.noticed_from = _basis(underlying)
    for draft in drafts(underlying, max(rehearsal.takes_effect(underlying, known) for known in due.values())):
        if known := due.get(draft.action_id):
            last = share.notices.get(draft.action_id)
            same_words = last and replace(last.notice, id=draft.id, ts=draft.ts) == draft
            if not (last and same_words and last.action == known.action):
                share.notices[draft.action_id] = GivenNotice(known.action, draft)
                _publish(underlying, draft)


def _is_due(underlying: Underlying, known: AnnouncedAction) -> bool:
    """An indicative notice is not given again as prices move."""
    date = rehearsal.takes_effect(underlying, known)
    last = underlying.state.share.notices.get(known.action.action_id)
    stands = last and (last.action, last.notice.takes_effect, last.notice.status) == (known.action, date, "indicative")
    return _is_final(underlying, date) or not stands


def _cancel_those_dropped(underlying: Underlying) -> None:
    share = underlying.state.share
    for name, given in list(share.notices.items()):
        if not share.actions[name].adjusts:
            del share.notices[name]
            _publish(underlying, replace(given.notice, status="cancelled", series=[], factor=None, note=None))


def forget_final(underlying: Underlying) -> None:
    """At the open, which has done what they said."""
    share = underlying.state.share
    share.notices = {name: given for name, given in share.notices.items() if given.notice.status != "final"}


def _publish(underlying: Underlying, notice: AdjustmentNotice) -> None:
    starts = range(0, max(1, len(notice.series)), SERIES_A_MESSAGE)
    for part, start in enumerate(starts, 1):
        series = notice.series[start : start + SERIES_A_MESSAGE]
        stamp = underlying.stamp("adjustment_notice")
        underlying.publish(replace(notice, **stamp, part=part, parts=len(starts), series=series))
