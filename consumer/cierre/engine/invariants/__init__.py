"""What must always hold of the books. It is checked before the step that could break it is published.

This folder reads the state, and works its figures out by itself: it imports none of the arithmetic that it checks.
Inputs that do not balance break no invariant. Each check allows for exactly what they lack.

A broken invariant is a defect, and raises `BrokenInvariant`. In a day that an earlier release began it may be that
release's, so it raises an alert. Those days are checked only at deadlines, which come at the same place in every run.
"""

from collections.abc import Iterable

from cierre.codes import AlertCode
from cierre.engine.invariants import accounts, adjustments, series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.errors import BrokenInvariant
from cierre_schemas import Adjustment, Output


def check_open(underlying: Underlying, published: Iterable[Output]) -> None:
    """`published` is what the open has published."""
    for output in published:
        if isinstance(output, Adjustment):
            for fault in adjustments.faults_in(output):
                raise BrokenInvariant(underlying.state.name, output.symbol, output.date, fault)
    _check_inherited(underlying)


def check_close(underlying: Underlying) -> None:
    """Runs once the day before has handed on its positions and prices, and before it is locked."""
    check_corrections(underlying)
    _check_inherited(underlying)
    if before := underlying.previous:
        following = {each.series.number: each for each in underlying.today.series_days.values()}
        for old in before.series_days.values():
            _report(underlying, before, old, series.handover_faults(before, old, following.get(old.series.number)))


def check_final_run(underlying: Underlying, day: Day) -> None:
    """Runs once the day after `day` has been given its series."""
    for series_day in day.series_days.values():
        underlying.unchecked.pop((day.date, series_day.series.number), None)
        _check(underlying, day, series_day)
    check_corrections(underlying)
    for symbol, fault in (*series.listing_faults(underlying.state), *accounts.correction_faults(underlying.state, day)):
        raise BrokenInvariant(underlying.state.name, symbol, day.date, fault)


def check_corrections(underlying: Underlying) -> None:
    """Checks each series that has changed since its notices or its money were published."""
    for key, (day, series_day) in [*underlying.unchecked.items()]:
        if underlying.state.clearing.unfinished_in(day.date, series_day.series.symbol):
            continue  # It is checked once the rest of its correction is in.
        del underlying.unchecked[key]
        if not day.inherited:
            _check(underlying, day, series_day)


def _check_inherited(underlying: Underlying) -> None:
    for day in underlying.state.days[:-1]:
        for series_day in day.series_days.values() if day.inherited else ():
            _check(underlying, day, series_day)


def _check(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    if day.phase >= Phase.FINAL:
        _report(underlying, day, series_day, series.price_faults(day, series_day))
    _report(underlying, day, series_day, accounts.faults(underlying.state, day, series_day))


def _report(underlying: Underlying, day: Day, series_day: SeriesDay, faults: Iterable[str]) -> None:
    """Acts on the first fault, if there is one."""
    if fault := next(iter(faults), None):
        broken = BrokenInvariant(underlying.state.name, series_day.series.symbol, day.date, fault)
        if not day.inherited:
            raise broken
        message = f"{broken} An earlier release began that day."
        underlying.alert(day, AlertCode.BOOKS_UNBALANCED, message, series_day.series)
