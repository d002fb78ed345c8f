"""An account's position in a series, as a function of one day's facts."""

import math
import sys
from collections.abc import Iterable

from cierre.engine.clearing import legs
from cierre.engine.clearing.legs import Leg, in_contracts_of
from cierre.engine.state.clearing import AccountDay, Holding, StatedPosition
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying

END_OF_TIME = sys.float_info.max


def _netted(long: int, short: int) -> Holding:
    return Holding(long - short, 0) if long > short else Holding(0, short - long)


def after_trades(holding: Holding, bought: int = 0, sold: int = 0) -> Holding:
    """A trade closes opposite contracts before it opens any. So only the totals matter, and not the order."""
    long = holding.long - sold
    short = holding.short - bought
    return Holding(long, short) if long >= 0 and short >= 0 else _netted(long, short)


def _after_leg(holding: Holding, leg: Leg, is_gross: bool) -> Holding:
    """A gross account's side goes below zero while it has closed more than it has opened, so order matters no more."""
    bought = max(leg.bought, 0)
    sold = max(-leg.bought, 0)
    if not is_gross:
        return after_trades(after_trades(holding), bought, sold)
    if leg.closes:
        return Holding(holding.long - sold, holding.short - bought)
    return Holding(holding.long + bought, holding.short + sold)


def stated(series: Series, position: StatedPosition) -> Holding:
    if (multiple := position.multiple) == series.multiple:
        return Holding(position.long, position.short)
    return Holding(in_contracts_of(series, position.long, multiple), in_contracts_of(series, position.short, multiple))


def _other_legs(series_day: SeriesDay, name: str, account: AccountDay) -> list[Leg]:
    """To exercise is to sell, and to be assigned is to buy."""
    others = [
        Leg(name, 0.0, in_contracts_of(series_day.series, bought, multiple), closes, until=cancelled_at)
        for bought, multiple, cancelled_at, closes, _ in account.cancelled_overnight
    ]
    if early := series_day.clearing.exercises.get("early"):
        changes = -early.exercised.get(name, 0), early.assigned.get(name, 0)
        others += [Leg(name, early.time, bought, closes=True) for bought in changes if bought]
    return others


def _has_cancellations(account: AccountDay) -> bool:
    """Whether the account's last stated position may hold what was cancelled later, or lack what was allocated."""
    return bool(account.stated_positions and (account.taken_back is not None or account.cancelled_overnight))


def depends_on_order(account: AccountDay) -> bool:
    """With contracts on both sides, which side a cancelled trade comes out of depends on what it closed."""
    return _has_cancellations(account) and any(
        each.long and each.short for each in (account.opening, *account.stated_positions)
    )


def latest(underlying: Underlying, day: Day, series_day: SeriesDay, name: str, account: AccountDay) -> Holding:
    """What `holding_at` gives for the whole day, from the account's sums where they are enough."""
    series = series_day.series
    last = account.stated_positions[-1] if account.stated_positions else account.opening
    holding = stated(series, last)
    bought = account.bought
    sold = account.sold
    register = underlying.market.register
    if name in register.ever_gross:
        first = min([day.timetable.open, *(series_day.clearing.transfers[each].time for each in account.transfers)])
        if _has_cancellations(account) or register.turns_after(name, first):
            return holding_at(underlying, series_day, name)
        if register.is_gross(name, first):
            holding = Holding(holding.long + bought - account.bought_back, holding.short + sold - account.sold_off)
            bought = account.bought_back
            sold = account.sold_off
    if (early := series_day.clearing.exercises.get("early")) and (
        early.time > last.time or not account.stated_positions
    ):
        bought += early.assigned.get(name, 0)
        sold += early.exercised.get(name, 0)
    if _has_cancellations(account):
        if depends_on_order(account):
            return holding_at(underlying, series_day, name)
        sold += (account.taken_back or 0) + sum(
            in_contracts_of(series, each.bought, each.multiple)
            for each in account.cancelled_overnight
            if each.cancelled_at > last.time
        )
        return _netted(holding.long + bought, holding.short + sold)
    return after_trades(holding, bought, sold)


def holding_at(underlying: Underlying, series_day: SeriesDay, name: str, time: float = math.inf) -> Holding:
    """The position once the day's facts up to `time` are in. What was ever cancelled does not count."""
    return after_trades(from_legs(underlying, series_day, name, legs.of_account(series_day, name), time))


def before_trading(underlying: Underlying, series_day: SeriesDay, name: str, time: float) -> Holding:
    """`holding_at` for a time before the open, which need not go through the day's trades."""
    transfers = legs.of_account(series_day, name, with_trades=False)
    return after_trades(from_legs(underlying, series_day, name, transfers, time))


def from_legs(
    underlying: Underlying,
    series_day: SeriesDay,
    name: str,
    own: Iterable[Leg],
    time: float,
    as_known_then: bool = False,
) -> Holding:
    """A side is below zero if a gross account has closed more than it held.

    `as_known_then` gives what the books held when a position was stated at that time.
    """
    series = series_day.series
    is_gross = underlying.market.register.is_gross
    account = series_day.clearing.accounts.get(name) or AccountDay()
    facts: list[Leg | StatedPosition] = [*own, *_other_legs(series_day, name, account), *account.stated_positions]
    # The sort is stable, so a stated position follows, and holds, the trades of its own instant.
    facts = sorted((fact for fact in facts if fact.time <= time), key=lambda fact: fact.time)
    expected: dict[int, Holding] = {}

    def after(count: int, known_at: float) -> Holding:
        holding = stated(series, account.opening)
        last_change = 0.0
        for index, fact in enumerate(facts[:count]):
            if isinstance(fact, Leg):
                if fact.since <= known_at < fact.until:
                    holding = _after_leg(holding, fact, is_gross(name, fact.time or fact.until))
                if fact.since <= known_at:
                    last_change = max(last_change, fact.until if fact.until <= known_at else fact.since)
            elif last_change > fact.time:
                if index not in expected:
                    expected[index] = after(index, fact.time)
                holding = _corrected(stated(series, fact), expected[index], holding, is_gross(name, fact.time))
            else:
                holding = stated(series, fact)
        return holding

    return after(len(facts) - 1, time) if as_known_then else after(len(facts), END_OF_TIME)


def _corrected(position: Holding, as_known_then: Holding, as_known_now: Holding, is_gross: bool) -> Holding:
    """A stated position holds what stood at its time. This takes out what was cancelled later, and so on."""
    long = position.long + as_known_now.long - as_known_then.long
    short = position.short + as_known_now.short - as_known_then.short
    both_sides = min(position.long, position.short) or min(as_known_now.long, as_known_now.short)
    return Holding(long, short) if is_gross or (both_sides and long >= 0 and short >= 0) else _netted(long, short)
