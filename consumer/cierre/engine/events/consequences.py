"""Publishes what follows from a trade or a cancellation, once the last record of its correction is in.

Between a cancellation and the trade that replaces it, a holder may seem to have more options than it ever had. An
exercise of those could not be taken back.
"""

from cierre.engine import settlement
from cierre.engine.clearing import obligations
from cierre.engine.state.clearing import Unfinished
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying


def follow(underlying: Underlying, day: Day, series_day: SeriesDay, change: Unfinished, not_last: bool | None) -> None:
    clearing = underlying.state.clearing
    if earlier := clearing.unfinished_in(change.date, change.symbol):
        clearing.unfinished.remove(earlier)
        change.time = min(change.time, earlier.time)
        change.accounts = [*dict.fromkeys(earlier.accounts + change.accounts)]
        change.moves_price |= earlier.moves_price
    if not_last:
        clearing.unfinished.append(change)
        return
    if change.moves_price:
        settlement.revise(underlying, day, series_day)
    if change.accounts:
        obligations.recompute_after_trade(underlying, day, series_day, change.accounts, change.time)


def finish_all(underlying: Underlying) -> None:
    """Before time moves on, since a correction's last record may have been rejected, or never sent."""
    clearing = underlying.state.clearing
    changes, clearing.unfinished = clearing.unfinished, []
    for change in changes:
        if (day := underlying.day(change.date)) and (series_day := day.series_days.get(change.symbol)):
            follow(underlying, day, series_day, change, not_last=False)
