"""From version 5 of the snapshot or an earlier one, whose releases checked no invariant."""

from cierre.engine.invariants.series import unended
from cierre.engine.state.snapshot import EngineState, Phase
from cierre.rules.calendar import local


def adopt(state: EngineState) -> EngineState:
    for stored in state.underlyings.values():
        stored.listings.unended = unended(stored)
        for day in stored.days:
            day.inherited = True
            for series_day in day.series_days.values():
                clearing = series_day.clearing
                clearing.has_unmarked = any(account.unmarked for account in clearing.accounts.values())
        # What was dropped is not known, so it may have been of any day that has closed.
        if (today := stored.days[-1]).start:
            stored.clearing.forgotten_until = today.date if today.phase >= Phase.CLOSED else local(today.start).date()
    return state
