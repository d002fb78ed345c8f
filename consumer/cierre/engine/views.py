"""How each underlying stands, and which series it lists: a view of the state, which decides nothing."""

import datetime as dt
from collections.abc import Container, Iterable, Iterator
from decimal import localcontext
from operator import attrgetter
from typing import Literal

from msgspec.structs import astuple

from cierre.codes import AlertCode, Urgency
from cierre.engine import rehearsal
from cierre.engine.clearing import positions
from cierre.engine.events.factors import opening_day
from cierre.engine.pricing.missing import missing_inputs, waiting_series
from cierre.engine.series import suspension
from cierre.engine.state.alerts_raised import Raised, Tally
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.standing import ActionDates, Concern, Deadline, OpenPosition, Stage, Standing
from cierre.engine.state.underlying import Underlying, opening_price
from cierre.engine.underlyings import Underlyings
from cierre.rules.calendar import local
from cierre.rules.money import EXACT, plain
from cierre.text import named, shown
from cierre_schemas.series import ListedSeries

#: By code: an alert of the level ACT is shown as its cause, which is a concern of this kind for as long as it lasts.
_CAUSES = {
    code.value: "challenge" if code == AlertCode.PRICE_CHALLENGED else "missing"
    for code in AlertCode
    if code.level == Urgency.ACT
}
#: The alerts whose own line never needs a person.
_NOTES = frozenset(code.value for code in AlertCode if code.level != Urgency.CHECK)
MEMBERS_NAMED_MAX = 200
_STAGES: dict[Phase, Stage] = {Phase.PENDING: "before the open", Phase.FINAL: "final"}


def standing(underlying: Underlying) -> Standing:
    state = underlying.state
    day = underlying.latest_session
    waits = {each.date: list(_waits(underlying, each)) for each in state.days}
    concerns = [concern for own in waits.values() for concern in own]
    concerns += _since(underlying, day, lasting={each.kind for each in concerns})
    with localcontext(EXACT):
        previous_close = state.share.close_before(day.date)
    today = underlying.today
    final_date = underlying.calendar.before(today.date) if today.start else None
    priced_today = any(each.settlement.published for each in today.series_days.values())
    return Standing(
        underlying=state.name,
        date=day.date,
        stage="trading" if day.is_trading(state.clock) else _STAGES.get(day.phase, "closed"),
        deadline=_deadline(underlying),
        priced_date=today.date if priced_today else final_date,
        final_date=final_date,
        close=day.references.close.value if day.references.close else None,
        previous_close=plain(previous_close.price, 2) if previous_close else None,
        closes={close.date: close.price for close in state.share.closes},
        listed=len(day.series_days),
        priced=sum(each.price is not None for each in day.series_days.values()),
        waiting=len(waiting_series(day)),
        overdue=sum(len(waiting_series(each)) for each in state.days if each.inputs_are_due),
        unsettled_dates=[date for date, own in waits.items() if own],
        concerns=sorted(concerns, key=lambda concern: -concern.urgency),
        has_members=bool(state.clearing.memberships or underlying.market.register.entries),
        actions=[*_actions(underlying)],
        challenged={each.date: times for each in state.days if (times := _challenged(each))},
    )


def _challenged(day: Day) -> dict[str, float]:
    return {name: time for name, each in day.series_days.items() if (time := each.dispute.challenged_at) is not None}


def volumes(underlying: Underlying) -> dict[str, int]:
    """The contracts traded in the latest session, by symbol. Unlike a standing, they change with every trade."""
    series_days = underlying.latest_session.series_days.items()
    return {name: each.trading.volume for name, each in series_days if each.trading.trades.count}


def _actions(underlying: Underlying) -> Iterator[ActionDates]:
    for known in sorted(underlying.state.share.actions.values(), key=attrgetter("turn")):
        if known.adjusts:
            action = known.action
            announced_on = local((action.ts if known.late_notice else known.turn[1]).timestamp()).date()
            yield ActionDates(action.action_id, action.kind, announced_on, opening_day(underlying, action.ex_date))


def _since(underlying: Underlying, day: Day, lasting: Container[str]) -> Iterator[Concern]:
    """The alerts, rejects and changed statements from that day on. `lasting` has the kinds of cause that still hold."""
    state = underlying.state
    raised = [*(each.raised for each in state.days if each.date >= day.date), state.raised_ahead]
    yield from _grouped(raised, lasting)
    if restated := sorted({str(date) for each in raised for date in each.restated}):
        message = f"Positions or money of {', '.join(restated)} changed after the final run. Send its statements again."
        if members := sorted({member for each in raised for member in each.restated_for}):
            message += f" The members to tell: {named([*map(shown, members)], MEMBERS_NAMED_MAX)}."
        yield Concern("restated", "statements_changed", Urgency.NOTE, 1, message)


def strays(underlyings: Underlyings) -> list[Concern]:
    """The alerts and rejects that belong to no underlying, since the final run before the latest session."""
    market = underlyings.market
    if not market.state.raised:
        return []
    since = market.calendar.latest_open(underlyings.clock)
    concerns = _grouped(raised for date, raised in sorted(market.state.raised.items()) if date >= since)
    return sorted(concerns, key=lambda concern: -concern.urgency)


def _deadline(underlying: Underlying) -> Deadline:
    """The next deadline that somebody may have to meet."""
    day = underlying.today
    times = day.timetable
    if day.phase == Phase.PENDING:
        return Deadline("the open", times.open)
    if day.is_trading(underlying.state.clock):
        return Deadline("the close", times.close)
    if day.phase < Phase.EXERCISED:
        return Deadline("the cut-off for early exercise", times.early_exercise)
    expires = any(each.series.strike and each.series.expiry == day.date for each in day.series_days.values())
    if expires and underlying.state.clock < times.expiry_instructions:
        return Deadline("the cut-off for instructions at expiry", times.expiry_instructions)
    return Deadline("the final run", times.final)


def _waits(underlying: Underlying, day: Day) -> Iterator[Concern]:
    urgency = Urgency.ACT if day.inputs_are_due else Urgency.NOTE
    waiting = len(waiting_series(day))
    for name, what in missing_inputs(underlying, day):
        yield Concern("missing", name, urgency, 1, f"Missing {what}. Series that wait for {day.date}: {waiting}.")
    series_days = day.series_days.items()
    if held := [name for name, each in series_days if (owed := each.clearing.deliveries) and owed.waits_for_close]:
        message = f"Deliveries of {day.date} wait for a close, which the alert `delivery_waiting` names: {named(held)}."
        yield Concern("missing", "close", Urgency.ACT, 1, message)
    if challenged := [*_challenged(day)]:
        message = f"Challenged on {day.date}, with no override yet: {named(challenged)}."
        yield Concern("challenge", AlertCode.PRICE_CHALLENGED.value, Urgency.ACT, len(challenged), message)


def _grouped(days: Iterable[Raised], lasting: Container[str] = ()) -> Iterator[Concern]:
    groups: dict[tuple[Literal["alert", "reject"], str], list[Tally]] = {}
    for raised in days:
        for code, tally in raised.alerts.items():
            groups.setdefault(("alert", code), []).append(tally)
        for code, tally in raised.rejects.items():
            groups.setdefault(("reject", code), []).append(tally)
    for (kind, code), tallies in sorted(groups.items()):
        stands = any(tally.subjects for tally in tallies)
        message = tallies[-1].message
        if kind == "alert" and not (_CAUSES[code] in lasting if code in _CAUSES else stands):
            message = f"Over now. It said: {message}"
        urgency = Urgency.CHECK if stands and not (kind == "alert" and code in _NOTES) else Urgency.NOTE
        yield Concern(kind, code, urgency, sum(tally.count for tally in tallies), message)


def open_positions(underlying: Underlying, account: str | None = None) -> list[OpenPosition]:
    """Files the day's trades under their accounts, which changes no output, and returns every position, or its own."""
    state = underlying.state
    with localcontext(EXACT):
        return [
            OpenPosition(
                underlying.member_of(underlying.today, name),
                name,
                state.name,
                series.symbol,
                series.expiry,
                held.long,
                held.short,
            )
            for series, name, held in positions.work_out_holdings(underlying)
            if account in (None, name)
        ]


def listed_series(underlying: Underlying) -> list[ListedSeries]:
    """Today's series, and those announced for a later day whose symbols are free already."""
    today = underlying.today
    with localcontext(EXACT):
        listed = [
            _listed(underlying, each.series, each) for each in today.series_days.values() if each.withdrawn_at is None
        ]
    taken = {each.symbol for each in listed}
    announced = underlying.state.listings.announced_series
    return listed + [_listed(underlying, series, None) for series in announced if series.symbol not in taken]


def series_on(underlying: Underlying, date: dt.date) -> list[ListedSeries]:
    """`listed_series`, as the corporate actions that go ex by that day would leave them."""
    with localcontext(EXACT):
        openings = [*rehearsal.openings(underlying, date)]
    return listed_series(openings[-1].after if openings else underlying)


def _listed(underlying: Underlying, series: Series, series_day: SeriesDay | None) -> ListedSeries:
    today = underlying.today
    previous = underlying.previous
    suspended = suspension.is_suspended(underlying, today, series, underlying.state.clock)
    terms = series.symbol, series.kind, series.expiry, series.strike, series.style, series.size, series.first_day
    status: Literal["open", "suspended"] = "suspended" if suspended else "open"
    if series_day and (own := series_day.settlement.published):
        return ListedSeries(*terms, status, own.price, today.date, own.method, own.status, own.revision)
    price = None
    told = None
    if series_day and today.phase >= Phase.CLOSED:  # The day before has handed its price on, and is gone.
        price = series_day.pricing.previous_price
        told = series_day.pricing.previous_publication
    elif series_day:
        before = underlying.day_before(series_day)
        price = opening_price(underlying, series_day)
        told = previous.publication(before) if previous and before else None
    date = underlying.calendar.before(today.date)
    if told is None:
        return ListedSeries(*terms, status, price, None if price is None else date)
    # A day with no price is marked from an older one, which is not that day's.
    return ListedSeries(*terms, status, None if told.method == "none" else price, date, *astuple(told))
