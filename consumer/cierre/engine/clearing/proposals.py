"""Proposes an expiry's exercises (options terms VI.2), from when the close is known until the final run."""

from collections.abc import Collection

from cierre.engine.clearing import exercise, instructions, positions
from cierre.engine.pricing import price_inputs
from cierre.engine.state.clearing import Proposed
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import local
from cierre_schemas import ExerciseProposal


def revise_all(underlying: Underlying, names: Collection[str] | None = None) -> None:
    today = underlying.today
    for series_day in today.series_days.values() if _is_proposing(today) else ():
        revise(underlying, today, series_day, names)


def _is_proposing(day: Day) -> bool:
    """A close that comes early waits for the end of the session, while trades still change the positions."""
    return Phase.CLOSED <= day.phase < Phase.FINAL and day.references.close is not None


def revise(underlying: Underlying, day: Day, series_day: SeriesDay, names: Collection[str] | None) -> None:
    """Publishes the proposals that have changed, of these accounts or, with None, of all."""
    series = series_day.series
    clearing = series_day.clearing
    expires = series.expiry == day.date
    if not (_is_proposing(day) and series.strike and (expires or clearing.proposed)):
        return
    terms = day.terms[series.class_code]
    close, _ = price_inputs.share_inputs(day, series, terms.tick)
    if close is None:
        return
    positions.file_trades(underlying, day, series_day)
    in_the_money = exercise.is_in_the_money(series, close, terms)
    cut_off = day.timetable.expiry_instructions
    for name in sorted(clearing.accounts.keys() if names is None else clearing.accounts.keys() & names):
        long = clearing.accounts[name].holding.long if expires else 0  # A closure may have been lifted.
        last = clearing.proposed.get(name)
        if not (long or last):
            continue
        pending = instructions.pending(underlying, day, series, name, day.timetable.final)
        quantity = instructions.due_at_expiry(pending, series, long, in_the_money)
        new = Proposed(long, quantity, cut_off, underlying.member_of(day, name))
        if new != last:
            _publish(underlying, day, series_day, name, new)


def _publish(underlying: Underlying, day: Day, series_day: SeriesDay, name: str, new: Proposed) -> None:
    if new.long:
        series_day.clearing.proposed[name] = new
    else:
        del series_day.clearing.proposed[name]
    underlying.publish(
        ExerciseProposal(
            **underlying.stamp("exercise_proposal"),
            symbol=series_day.series.symbol,
            expiry=day.date,
            date=day.date,
            account=name,
            long=new.long,
            quantity=new.quantity,
            cut_off=local(new.cut_off),
            member=new.member,
        )
    )
