"""Brings all that has been published about a series' accounts in line with the facts, whatever changed."""

from collections.abc import Collection

from cierre.engine.clearing import (
    cash_corrections,
    cash_flows,
    cover,
    delivery,
    exercise,
    instructions,
    position_reports,
    positions,
    proposals,
)
from cierre.engine.clearing.workings import Sheet
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying


def recompute(
    underlying: Underlying,
    day: Day,
    series_day: SeriesDay,
    changed: Collection[str] | None = None,
    only_repriced: bool = False,
) -> None:
    """Works out what the series' accounts are owed for the day, and publishes whatever they have not been told.

    `changed` names the accounts whose facts have changed. None is for a deadline or a price, which reach all.
    `only_repriced` says that nothing has happened but a new pricing of the day, which may have moved no price.
    """
    positions.file_trades(underlying, day, series_day)
    if not only_repriced:  # A price that has moved is noted where it is published.
        underlying.note_change(day, series_day)
    had_expired = series_day.expired
    expires = series_day.series.expiry == day.date
    touched = _before_final_run(underlying, day, series_day, changed)
    if day.phase < Phase.FINAL or not (series_day.clearing.accounts or touched or expires):
        return
    if expires:
        touched |= exercise.expire(underlying, day, series_day, touched)
    accounts = None if changed is None or series_day.expired != had_expired else touched
    _publish_obligations(underlying, day, series_day, accounts, only_repriced and not (touched or expires))
    if touched and not expires:
        _carry_into_today(underlying, day, series_day, touched)


def _before_final_run(
    underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str] | None
) -> set[str]:
    """Takes the steps that do not wait for the final run. Returns `changed`, and the accounts that got a notice."""
    touched = set(changed or ())
    if touched:
        cover.alert_if_moved_twice(underlying, day, series_day, touched)
        instructions.reinstate(underlying, day, series_day, touched)
        position_reports.report_adjusted(underlying, day, series_day, touched)
    names = series_day.clearing.accounts if changed is None else changed
    cash_flows.alert_if_unmarked(underlying, day, series_day, names)
    if Phase.EXERCISED <= day.phase < Phase.LOCKED:
        touched |= exercise.exercise_early(underlying, day, series_day, touched)
    proposals.revise(underlying, day, series_day, changed)
    return touched


def _publish_obligations(
    underlying: Underlying, day: Day, series_day: SeriesDay, accounts: set[str] | None, only_repriced: bool
) -> None:
    """Publishes the cash, the deliveries and the positions of these accounts or, with None, of all."""
    same_prices = _note_prices(underlying, day, series_day, for_everyone=accounts is None)
    restated = () if only_repriced and same_prices else accounts
    sheet = Sheet(underlying, day, series_day)
    cash_flows.pay(underlying, day, series_day, restated, sheet)
    delivery.deliver(underlying, day, series_day, accounts)
    if not series_day.clearing.positions_unknown:
        position_reports.report_end_of_day(underlying, day, series_day, restated, sheet)
        cover.alert_if_lacking(underlying, day, series_day, restated)
        position_reports.check_balance(underlying, day, series_day)


def _carry_into_today(underlying: Underlying, day: Day, series_day: SeriesDay, touched: set[str]) -> None:
    """A change to the day before changes what its accounts opened today with."""
    goes_on = series_day.withdrawn_at is None and day is not underlying.today
    if goes_on and (following := underlying.today.find(series_day.series)):  # The invariants see if it is missing.
        positions.carry_forward(underlying, day, series_day, following, sorted(touched))
        recompute(underlying, underlying.today, following, touched)


def _note_prices(underlying: Underlying, day: Day, series_day: SeriesDay, for_everyone: bool) -> bool:
    """Notes the prices that a payment is about to use. Returns whether every account has been paid at them already."""
    key = (day.date, series_day.series.number)
    prices = (series_day.pricing.previous_price, day.mark(series_day))
    same = underlying.paid_at.pop(key, None) == prices
    if same or for_everyone:
        underlying.paid_at[key] = prices
    return same


def recompute_after_trade(
    underlying: Underlying, day: Day, series_day: SeriesDay, names: list[str], time: float
) -> None:
    """Until the cut-off for early exercise, all that can depend on a trade or its cancellation is a proposal, or a
    later instruction that was rejected for exceeding the position."""
    uncovered = series_day.clearing.uncovered
    if day.phase >= Phase.EXERCISED or (
        uncovered and any(time <= each.time for name in names for each in uncovered.get(name, ()))
    ):
        recompute(underlying, day, series_day, names)
    else:
        proposals.revise(underlying, day, series_day, names)


def recompute_after_adjustment(underlying: Underlying) -> None:
    today = underlying.today
    for series_day in today.series_days.values():
        positions.file_trades(underlying, today, series_day)
        names = sorted(series_day.clearing.accounts)
        for name in filter(lambda name: series_day.clearing.accounts[name].transfers, names):
            positions.recount(today, series_day, name)  # A split may have multiplied its contracts.
        positions.derive(underlying, today, series_day, names)
        position_reports.report_adjusted(underlying, today, series_day, names)
    delivery.redeliver(underlying)


def recompute_due_dates(underlying: Underlying) -> None:
    for day in underlying.state.days:
        for series_day in day.series_days.values():
            cash_flows.move_value_dates(underlying, day, series_day)
    cash_corrections.restate_all(underlying)
    delivery.redeliver(underlying)


def is_unsettled(underlying: Underlying, day: Day, series_day: SeriesDay) -> bool:
    """Whether an expiry, a delivery or a payment of this day is still to come, or a late notice may change one."""
    late_notices = underlying.state.share.late_notices.values()
    return (
        day.awaits_expiry(series_day)
        or delivery.is_pending(underlying, day, series_day)
        or series_day.clearing.last_value_date > underlying.today.date
        or any(late.action.ex_date <= delivery.last_due_date(series_day) for late in late_notices)
    )


def note_locked(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Notes how far the facts and the deliveries go that a late notice can no longer look at."""
    clearing = underlying.state.clearing
    if series_day.clearing.accounts:
        stated = (each.stated_positions for each in series_day.clearing.accounts.values())
        if series_day.trading.trades or series_day.expired or series_day.clearing.transfers or any(stated):
            clearing.forgotten_until = max(clearing.forgotten_until, day.date)
        if series_day.clearing.deliveries and not (series_day.challenged or is_unsettled(underlying, day, series_day)):
            day.delivered.append(series_day.series.symbol)
            clearing.forgotten_until = max(clearing.forgotten_until, delivery.last_due_date(series_day))
