"""Each account's position and cash are what its facts give. So where the facts name both sides, they sum to zero."""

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
    if any(sums.pop()):
        yield "an account that has traded is missing"
    yield from _position_faults(day, series_day, sums)
    # Once the next day has been marked from this one's price, an override moves no cash.
    if day.phase == Phase.FINAL or (day.phase == Phase.LOCKED and series_day.series.expiry == day.date):
        yield from _cash_faults(day, series_day, sums)
    yield from settling.faults(state, day, series_day)


def _position_faults(day: Day, series_day: SeriesDay, sums: list[traded.Sums]) -> Iterator[str]:
    clearing = series_day.clearing
    multiple = series_day.series.multiple
    early = clearing.exercises.get("early")
    is_reported = day.phase >= Phase.FINAL
    long = 0
    short = 0
    for (name, account), (since, _, _, _) in zip(clearing.accounts.items(), sums, strict=True):
        start = account.stated_positions[-1] if account.stated_positions else account.opening
        net = (start.long - start.short) * multiple // start.multiple + since
        if early or account.cancelled_overnight:
            net += _other_changes(name, account, early, multiple)
        held = account.holding
        if held.long - held.short != net or held.long < 0 or held.short < 0:
            yield f"an account is long {held.long} and short {held.short}, where its facts give a net {net}"
        if is_reported and account.reported.get("end_of_day", FLAT) != held:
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


def _cash_faults(day: Day, series_day: SeriesDay, sums: list[traded.Sums]) -> Iterator[str]:
    """An option's buyer pays what it cost. A future's also gains what it is worth now, less what it was worth."""
    series = series_day.series
    tick_value = series.size * day.terms[series.class_code].tick
    value = _ZERO
    change = _ZERO
    if series.kind == "future":
        price = day.mark(series_day)
        previous = series_day.pricing.previous_price
        if price is None:  # Its trades wait for the next day that has a price.
            sums = [[0, 0, 0, 0]] * len(sums)
        else:
            value = series.size * price
            change = _ZERO if previous is None else value - series.size * previous
    excess = _ZERO
    for account, (_, bought, priced, cost) in zip(series_day.clearing.accounts.values(), sums, strict=True):
        held = account.holding
        owed = (held.long - held.short - bought) * change + priced * value - cost * tick_value
        if account.unmarked and (value or series.kind != "future"):
            owed += account.unmarked.quantity * (value - change) - account.unmarked.cost
        paid = _ZERO
        for payment in account.paid:
            paid += payment.cash
        if paid != owed:  # Only an adjusted size leaves a fraction of a centavo.
            excess += paid - owed
            if abs(paid - owed) >= _CENTAVO:
                yield f"an account has been paid {paid}, where its facts give {owed:.4f}"
    if abs(excess) > _CENTAVO / 2:
        yield f"its cash flows sum to {excess:.4f} more than the facts give"
