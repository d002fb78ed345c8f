"""Each account's position and cash are what its facts give. So where the facts name both sides, they sum to zero."""

import math
from collections.abc import Iterator
from decimal import Decimal

from cierre.engine.invariants import settling, traded
from cierre.engine.state.clearing import FLAT, AccountDay, Exercise
from cierre.engine.state.snapshot import Day, Phase, SeriesDay, UnderlyingState

_ZERO = Decimal(0)
_CENTAVO = Decimal("0.01")


def faults(state: UnderlyingState, day: Day, series_day: SeriesDay) -> Iterator[str]:
    """No fault names an account, since it may be logged."""
    clearing = series_day.clearing
    if clearing.positions_unknown or not (clearing.accounts or series_day.trading.trades):
        return
    sums = traded.by_account(series_day)
    if sums is None:
        yield "an account that has traded is missing"
        return
    yield from _position_faults(day, series_day, sums)
    # Once the next day has been marked from this one's price, an override moves no cash.
    if day.phase == Phase.FINAL or (day.phase == Phase.LOCKED and series_day.series.expiry == day.date):
        yield from _cash_faults(day, series_day, sums)
    yield from settling.faults(state, day, series_day)


def correction_faults(state: UnderlyingState, day: Day) -> Iterator[tuple[str, str]]:
    """Each comes with its series' symbol."""
    for kept in state.clearing.corrections.values():
        record = kept.record
        told = {name: each.cash for name, each in kept.standing.items()}
        if kept.date == day.date and told != {record.payer: -record.cash, record.receiver: record.cash}:
            yield record.symbol, f"a correction of {record.cash} has been published as {[*map(str, told.values())]}"


def _position_faults(day: Day, series_day: SeriesDay, sums: traded.Sums) -> Iterator[str]:
    clearing = series_day.clearing
    multiple = series_day.series.multiple
    early = clearing.exercises.get("early")
    is_reported = day.phase >= Phase.FINAL
    long = 0
    short = 0
    for name, account, net in zip(clearing.accounts, clearing.accounts.values(), sums.since_stated, strict=True):
        start = account.stated_positions[-1] if account.stated_positions else account.opening
        net += (start.long - start.short) * (multiple // start.multiple)
        if early or account.cancelled_overnight:
            net += _other_changes(name, account, early, multiple)
        held = account.holding
        if held.long - held.short != net or held.long < 0 or held.short < 0:
            yield f"an account is long {held.long} and short {held.short}, where its facts give a net {net}"
        if is_reported and (reported := account.reported.get("end_of_day", FLAT)) is not held and reported != held:
            yield f"an account is long {held.long} and short {held.short}, and that has not been reported"
        long += held.long
        short += held.short
    if (long, short) != (clearing.total.long, clearing.total.short):
        yield f"the accounts are long {long} and short {short}, which is not the series' total"


def _other_changes(name: str, account: AccountDay, early: Exercise | None, multiple: int) -> int:
    """What an early exercise, and the cancellation of the day before's trades, add since the last stated position."""
    stated_at = account.stated_positions[-1].time if account.stated_positions else None
    net = 0
    if early and (stated_at is None or stated_at < early.time):
        net += early.assigned.get(name, 0) - early.exercised.get(name, 0)
    for trade in account.cancelled_overnight:
        if stated_at is not None and stated_at < trade.cancelled_at:
            net -= trade.bought * multiple // trade.multiple
    return net


def _cash_faults(day: Day, series_day: SeriesDay, sums: traded.Sums) -> Iterator[str]:
    """An option's buyer pays what it cost. A future's also gains what it is worth now, less what it was worth."""
    series = series_day.series
    accounts = series_day.clearing.accounts.values()
    price = day.mark(series_day) if series.kind == "future" else _ZERO
    if price is None:  # Its trades wait for the next day that has a price.
        if any(sum(payment.cash for payment in account.paid) for account in accounts):
            yield "cash has been paid on a day with no price"
        return
    previous = series_day.pricing.previous_price if series.kind == "future" else None
    amounts = (price, _ZERO if previous is None else price - previous, day.terms[series.class_code].tick)
    # Whole numbers are quicker than decimals, so one contract's amounts are counted in so many units to the peso.
    units = math.lcm(*((series.size * each).as_integer_ratio()[1] for each in amounts))
    value, change, tick_value = (int(series.size * each * units) for each in amounts)
    excess = _ZERO
    for account, bought, priced, cost in zip(accounts, sums.all_day, sums.priced, sums.cost, strict=True):
        held = account.holding
        owed: int | Decimal = (held.long - held.short - bought) * change + priced * value - cost * tick_value
        if account.unmarked:
            owed += account.unmarked.quantity * (value - change) - account.unmarked.cost * units
        paid = account.paid[0].cash if len(account.paid) == 1 else sum((each.cash for each in account.paid), _ZERO)
        if (paid if units == 1 else paid * units) != owed:  # Only an adjusted size leaves a fraction of a centavo.
            over = paid - Decimal(owed) / units
            excess += over
            if abs(over) >= _CENTAVO:
                yield f"an account has been paid {paid}, where its facts give {paid - over:.4f}"
    if abs(excess) > _CENTAVO / 2:
        yield f"its cash flows sum to {excess:.4f} more than the facts give"
