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


def drafts(underlying: Underlying, actions: list[AnnouncedAction]) -> list[AdjustmentNotice]:
    """The notice that each of these waiting actions would be given now, in one piece and with no id."""
    dates = [rehearsal.takes_effect(underlying, known) for known in actions]
    until = max({*dates} & {*rehearsal.next_ex_dates(underlying)}, default=dt.date.min)
    openings = {opening.date: opening for opening in rehearsal.openings(underlying, until)}
    return [_draft(underlying, known, date, openings.get(date)) for known, date in zip(actions, dates, strict=True)]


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
    if not (due := [known for known in rehearsal.waiting(underlying) if _is_due(underlying, known)]):
        return
    underlying.noticed_from = _basis(underlying)
    for known, draft in zip(due, drafts(underlying, due), strict=True):
        last = share.notices.get(draft.action_id)
        if last is None or (last.action, replace(last.notice, ts=draft.ts)) != (known.action, draft):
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
