"""Tries the corporate actions to come on a copy of the share's series, with the very code that the open will run."""

import datetime as dt
from collections.abc import Iterator
from copy import copy, deepcopy
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from cierre.codes import AlertCode
from cierre.engine.events import ex_date, factors
from cierre.engine.state.events import AnnouncedAction
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.prices import SeriesPricing
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay, UnderlyingState
from cierre.engine.state.underlying import Underlying, last_price, opening_price
from cierre.rules.adjustments import AppliedAdjustment
from cierre_schemas import Adjustment, Alert

#: Each ex-date is tried on what the one before leaves, so only so many are.
EX_DATES_MAX = 12


class Opening(NamedTuple):
    """What the open of one ex-date would do, as things stand."""

    date: dt.date
    applied: list[AppliedAdjustment]
    adjustments: list[Adjustment]
    #: By action, the alert that it would raise in place of being applied.
    failures: dict[str | None, str]
    #: The copy, just after that open. It has no accounts, and the next opening moves it on.
    after: Underlying


def waiting(underlying: Underlying) -> list[AnnouncedAction]:
    """The actions that have yet to adjust the series, in their turn."""
    actions = underlying.state.share.actions.values()
    return sorted((known for known in actions if known.adjusts and not known.done), key=attrgetter("turn"))


def takes_effect(underlying: Underlying, known: AnnouncedAction) -> dt.date:
    today = underlying.today
    next_open = today.date if today.phase == Phase.PENDING else underlying.calendar.after(today.date)
    return max(next_open, factors.opening_day(underlying, known.action.ex_date))


def priced_series(underlying: Underlying) -> list[tuple[Series, Decimal | None]]:
    """Today's series, each with the latest price that it would be marked from."""
    today = underlying.today
    return [
        (each.series, last_price(today, each) if today.phase >= Phase.CLOSED else opening_price(underlying, each))
        for each in today.series_days.values()
        if each.withdrawn_at is None or today.phase == Phase.PENDING
    ]


def next_ex_dates(underlying: Underlying) -> list[dt.date]:
    return sorted({takes_effect(underlying, known) for known in waiting(underlying)})[:EX_DATES_MAX]


def openings(underlying: Underlying, until: dt.date = dt.date.max) -> Iterator[Opening]:
    if not (dates := [date for date in next_ex_dates(underlying) if date <= until]):
        return
    state = underlying.state
    share = replace(
        state.share,
        actions={name: copy(known) for name, known in state.share.actions.items()},
        late_notices=dict(state.share.late_notices),
    )
    scratch = UnderlyingState(state.name, state.clock, [], deepcopy(state.listings), share)
    trial = Underlying(scratch, underlying.market, b"", Outbox({}, 0))
    series = priced_series(underlying)
    for date in dates:
        _open(trial, date, series)
        applied = ex_date.take_effect(trial)
        outputs = trial.outbox.take_outputs()
        failed = (each for each in outputs if isinstance(each, Alert) and each.code == AlertCode.ACTION_NOT_APPLIED)
        adjustments = [each for each in outputs if isinstance(each, Adjustment)]
        yield Opening(date, applied, adjustments, {each.action_id: each.message for each in failed}, trial)
        series = priced_series(trial)


def _open(trial: Underlying, date: dt.date, priced: list[tuple[Series, Decimal | None]]) -> None:
    """Gives the copy that day, with the series that reach it, and a day before that holds only their prices."""
    state = trial.state
    listings = state.listings
    day = trial.market.new_day(state.name, date)
    day.phase = Phase.OPEN
    eve = Day(trial.calendar.before(date), day.timetable, day.terms, phase=Phase.FINAL)
    joining = [(series, None) for series in listings.announced_series if series.first_day <= date]
    listings.announced_series = [series for series in listings.announced_series if series.first_day > date]
    for series, price in [*priced, *joining]:
        if series.expiry >= date:
            day.series_days[series.symbol] = SeriesDay(series)
            eve.series_days[series.symbol] = SeriesDay(series, pricing=SeriesPricing(previous_price=price))
    state.days = [eve, day]
    state.clock = day.timetable.open
