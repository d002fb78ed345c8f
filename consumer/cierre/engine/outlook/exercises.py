"""What an underlying's holders will exercise, as things stand."""

import datetime as dt
import math
from collections.abc import Iterator
from decimal import Decimal, localcontext

from msgspec.structs import replace

from cierre.engine import rehearsal
from cierre.engine.clearing import exercise, instructions, positions
from cierre.engine.pricing import price_inputs
from cierre.engine.state.clearing import Instruction
from cierre.engine.state.coming import ComingExercise, ProposedSeries
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import prices
from cierre.rules.money import EXACT, plain


def proposed(day: Day, series_day: SeriesDay) -> Iterator[ProposedSeries]:
    series = series_day.series
    if not (standing := series_day.clearing.proposed.values()):
        return
    terms = day.terms[series.class_code]
    close, _ = price_inputs.share_inputs(day, series, terms.tick)
    assert series.strike and close, "only an option is proposed, and only once its close is known"
    long = sum(each.long for each in standing)
    quantity = sum(each.quantity for each in standing)
    regrets = prices.regrets(series.kind, series.strike, close, terms, quantity, long - quantity)
    about = series.symbol, series.kind, series.strike, series.expiry
    yield ProposedSeries(*about, close, long, quantity, day.timetable.expiry_instructions, regrets)


def coming_exercises(underlying: Underlying, expiry: dt.date | None = None) -> list[ComingExercise]:
    """The long positions of one expiry, or else of the nearest that is held, and any with instructions pending.

    It files the day's trades under their accounts, which changes no output.
    """
    today = underlying.today
    with localcontext(EXACT):
        made_up = _made_up_for(underlying)
        found = [
            each
            for day in underlying.state.days
            for series_day in day.series_days.values()
            if series_day.series.strike and (day is today or day.awaits_expiry(series_day))
            for each in _exercises_of(underlying, day, series_day, made_up.get(series_day.series.number))
        ]
    if expiry:
        return [each for each in found if each.date == expiry]
    nearest = min((each.expiry for each in found if each.long and each.expiry >= today.date), default=dt.date.max)
    return [each for each in found if each.expiry <= nearest or each.instructions]


def _made_up_for(underlying: Underlying) -> dict[int, tuple[Decimal, Decimal]]:
    """By series number: the strike, and the last close in its terms, once late actions have been applied after all.

    Until then the share has gone ex and the strikes have not, so the two cannot be compared.
    """
    late = [rehearsal.takes_effect(underlying, known) for known in rehearsal.waiting(underlying) if known.late_notice]
    found = {}
    for opening in rehearsal.openings(underlying, max(late)) if late else ():
        close = opening.after.state.share.last_close
        for series in opening.after.live_series():
            if close and series.strike and not series.basket:
                found[series.number] = series.strike, plain(close.price, 2)
    return found


def _last_close(underlying: Underlying, day: Day, series_day: SeriesDay) -> tuple[Decimal | None, dt.date | None]:
    """The last close known of what the series delivers, and its date."""
    series = series_day.series
    for each in (day, underlying.previous if day is underlying.today else None):
        is_in_same_terms = each and (each is day or (series.basket and not day.adjustments.at))
        if each and is_in_same_terms and (close := price_inputs.share_inputs(each, series, Decimal(1))[0]):
            return close, each.date
    last = None if series.basket else underlying.state.share.close_before(day.date)
    return (plain(last.price, 2), last.date) if last else (None, None)


def _exercises_of(
    underlying: Underlying, day: Day, series_day: SeriesDay, made_up: tuple[Decimal, Decimal] | None
) -> Iterator[ComingExercise]:
    series = series_day.series
    positions.file_trades(underlying, day, series_day)
    if not (series_day.clearing.total.long or series.number in underlying.state.clearing.instructions):
        return
    terms = day.terms[series.class_code]
    strike = series.strike or Decimal(0)
    close, close_date = _last_close(underlying, day, series_day)
    if made_up:
        strike, close = made_up
    in_the_money = close is not None and exercise.is_in_the_money(replace(series, strike=strike), close, terms)
    doubts = []
    if underlying.state.share.late_notices:
        doubts = ["as a late action will adjust it" if made_up else "not adjusted for a late action"]
    ending = (known for known in rehearsal.waiting(underlying) if known.action.kind == "early_expiry")
    expiry = min([series.expiry, *(rehearsal.takes_effect(underlying, known) for known in ending)])
    at_expiry = day.timetable if expiry == day.date else underlying.calendar.on_or_after(expiry).timetable
    # An instruction that a change of hours has overtaken waits for the next day's cut-off.
    next_day = underlying.calendar.on_or_after(underlying.calendar.after(day.date))
    early_on, at_early = (day.date, day.timetable) if day.phase < Phase.EXERCISED else next_day

    def row(name: str, long: int, quantity: int | None, pending: list[Instruction], early: bool) -> ComingExercise:
        exercised = quantity or 0
        left = 0 if early else long - exercised
        return ComingExercise(
            *(underlying.member_of(day, name), name, underlying.state.name, series.symbol, expiry),
            occasion="early" if early else "expiry",
            date=early_on if early else expiry,
            strike=strike,
            close=close,
            close_date=close_date,
            long=long,
            quantity=quantity,
            cut_off=at_early.early_exercise if early else at_expiry.expiry_instructions,
            instructions=[_described(series_day, each) for each in pending],
            regrets=(prices.regrets(series.kind, strike, close, terms, exercised, left) if close else []) + doubts,
        )

    for name, account in series_day.clearing.accounts.items():
        long = account.holding.long
        pending = instructions.pending(underlying, day, series, name, math.inf)
        is_early = series.style == "american" and early_on < expiry
        if early := [each for each in pending if is_early and each.action == "exercise"]:
            yield row(name, long, taken := min(long, instructions.contracts(early, series, long)), early, early=True)
            pending = [each for each in pending if each not in early]
            long -= taken
        if long or pending:
            due = instructions.due_at_expiry(pending, series, long, in_the_money) if close else None
            yield row(name, long, due, pending, early=False)


def _described(series_day: SeriesDay, instruction: Instruction) -> str:
    contracts = instructions.contracts([instruction], series_day.series, 0) or "all"
    return f"{instruction.instruction_id}: {instruction.action} {contracts}"
