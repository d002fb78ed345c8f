"""Moves an underlying through its days: each deadline, in order, at its own event time."""

from typing import Literal

from msgspec import Struct

from cierre.codes import AlertCode
from cierre.engine import invariants, notices, settlement
from cierre.engine.clearing import (
    cash_corrections,
    cash_flows,
    delivery_orders,
    due_dates,
    instructions,
    limits,
    moves,
    obligations,
    positions,
    proposals,
)
from cierre.engine.events import (
    between_ex_dates,
    consequences,
    corporate_actions,
    ex_date,
    trades_and_quotes,
    volatilities,
)
from cierre.engine.pricing import closing_window, missing, official, price_inputs
from cierre.engine.series import ladders, listing, shortfalls, suspension
from cierre.engine.state.alerts_raised import Raised
from cierre.engine.state.events import DatedClose
from cierre.engine.state.snapshot import Day, Phase
from cierre.engine.state.underlying import Underlying
from cierre.errors import Defect
from cierre.rules.calendar import DAY, INSTANT, local

#: The close, the curve and a volatility are expected this long after the close.
INPUTS_DUE_SECONDS = 600


class Deadline(Struct, gc=False):
    moment: float
    #: The time that sets it off: just after `moment`, where a record of that very moment still counts.
    passed_at: float
    #: Most start the next phase. The others lie within one: the check for missing inputs, and the cut-off for
    #: instructions at expiry, at which nothing happens but that another deadline becomes the next.
    kind: Literal["phase", "inputs", "instructions"] = "phase"


def next_deadline(day: Day, clock: float) -> Deadline:
    times = day.timetable
    moment = (times.open, times.close, times.preliminary, times.early_exercise, times.final)[day.phase]
    if day.phase >= Phase.PRELIMINARY and not day.inputs_checked and (due := times.close + INPUTS_DUE_SECONDS) < moment:
        return Deadline(due, due, "inputs")
    if day.phase == Phase.EXERCISED and clock < times.expiry_instructions:
        return Deadline(times.expiry_instructions, times.expiry_instructions, "instructions")
    return Deadline(moment, moment + (INSTANT / 2 if day.phase in (Phase.OPEN, Phase.PRELIMINARY) else 0))


def next_turn(underlying: Underlying) -> float:
    """The next time from which a late record is treated otherwise, although no deadline passes."""
    clock = underlying.state.clock
    times = underlying.today.timetable
    long_after = (each + instructions.LONG_AFTER_SECONDS for each in (times.early_exercise, times.expiry_instructions))
    return min([due_dates.next_turn(clock), *(each for each in long_after if each > clock)])


def advance(underlying: Underlying, time: float) -> None:
    state = underlying.state
    if state.clearing.unfinished and time > state.clock:
        consequences.finish_all(underlying)
    while (deadline := next_deadline(day := underlying.today, state.clock)).passed_at <= time:
        state.clock = max(state.clock, deadline.moment)
        try:
            _pass(underlying, day, deadline)
        except Exception as error:
            defect = Defect.of(error)
            defect.deadline = f"the deadline of {local(deadline.moment):%H:%M:%S on %Y-%m-%d} for {state.name}"
            raise defect from defect.__cause__
    state.clock = max(state.clock, time)


def _pass(underlying: Underlying, day: Day, deadline: Deadline) -> None:
    underlying.touch()
    if deadline.kind == "inputs":
        day.inputs_checked = True
        missing.alert_if_missing(underlying, day)
    if deadline.kind != "phase":
        return
    if day.phase == Phase.EXERCISED:
        _finish(underlying, day)
        return
    if day.phase == Phase.PENDING:
        notices.revise(underlying)  # A snapshot of an earlier release has none.
    day.phase = Phase(day.phase + 1)
    if day.phase == Phase.OPEN:
        _open(underlying, day)
    elif day.phase == Phase.CLOSED:
        _close(underlying, day)
    elif day.phase == Phase.PRELIMINARY:
        settlement.revise(underlying, day)
    else:
        for series_day in day.series_days.values():
            obligations.recompute(underlying, day, series_day)


def _open(underlying: Underlying, day: Day) -> None:
    outputs = underlying.outbox.outputs
    count = len(outputs)
    ex_date.take_effect(underlying)
    notices.forget_final(underlying)
    positions.follow_limit_terms(underlying)
    shortfalls.alert_if_lacking(underlying)
    for series_day in day.series_days.values():
        official.alert_if_unusual(underlying, day, series_day)
        cash_flows.alert_if_unmarked(underlying, day, series_day, series_day.clearing.accounts)
    invariants.check_open(underlying, outputs[count:])


def _close(underlying: Underlying, day: Day) -> None:
    """Totals the closing windows, takes over what the day before hands on, and locks that day."""
    state = underlying.state
    before = underlying.previous
    for series_day in day.series_days.values():
        if series_day.trading.trades.count:
            closing_window.total(day, series_day)
    if before:
        for old, series_day in underlying.continuing(before):
            price_inputs.carry_last_price(before, old, series_day)
            positions.carry_unmarked(before, old, series_day)
    for series_day in day.series_days.values():
        official.begin_from(underlying, day, series_day)
    if differences := day.raised.alerts.get(AlertCode.OFFICIAL_PRICE_DIFFERS):
        differences.subjects.clear()  # They are the day before's, which nobody can change from here on.
    invariants.check_close(underlying)
    for old_day in state.days[:-1]:
        _lock(underlying, old_day)
    correcting = cash_corrections.days_pending(underlying)
    state.days = [kept for kept in state.days if kept.series_days or kept is day or kept.date in correcting]
    delivery_orders.forget_spent(underlying)
    suspension.forget_before(underlying, day.timetable.open)
    positions.forget_idle(underlying)
    moves.forget_old(underlying)
    cash_corrections.forget_old(underlying)
    proposals.revise_all(underlying)


def _lock(underlying: Underlying, day: Day) -> None:
    """Drops all of a day but its unfinished business."""
    day.phase = Phase.LOCKED
    kept = {}
    for symbol, series_day in day.series_days.items():
        obligations.note_locked(underlying, day, series_day)
        if series_day.challenged or obligations.is_unsettled(underlying, day, series_day):
            kept[symbol] = series_day
            trades_and_quotes.forget_trades(series_day)
    day.series_days = kept


def _finish(underlying: Underlying, day: Day) -> None:
    """The final run, and the start of the next day."""
    state = underlying.state
    corporate_actions.freeze_dividends(underlying, day)
    volatilities.freeze_fallback(underlying, day)
    day.phase = Phase.FINAL
    underlying.paid_at.clear()
    trades_and_quotes.reject_unmatched(underlying, day)
    settlement.revise(underlying, day)
    between_ex_dates.alert_after_final_run(underlying, day)
    instructions.alert_if_overtaken(underlying, day)
    limits.escalate(underlying, day)
    state.days.append(following := underlying.market.new_day(state.name, day.date + DAY))
    following.start = day.timetable.final
    following.raised = state.raised_ahead
    state.raised_ahead = Raised()
    following.adjustments.earlier_at = day.adjustments.at or day.adjustments.earlier_at
    listing.carry_series(underlying, day)
    for old, series_day in underlying.continuing(day):
        positions.carry_forward(underlying, day, old, series_day)
    listing.begin_day(underlying)
    if close := day.references.close:
        ladders.list_for_close(underlying, DatedClose(day.date, close.value, close.time))
    else:
        ladders.list_without_close(underlying, day.date)
    ladders.list_announced_expiries(underlying)
    notices.revise(underlying)
    invariants.check_final_run(underlying, day)
