"""As many contracts are assigned as exercised, all are delivered, and deliveries sum to zero."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

from cierre.engine.state.clearing import Deliveries, Exercise
from cierre.engine.state.snapshot import Day, Phase, SeriesDay, UnderlyingState


def faults(state: UnderlyingState, day: Day, series_day: SeriesDay) -> Iterator[str]:
    clearing = series_day.clearing
    for occasion, exercise in clearing.exercises.items():
        exercised = sum(exercise.exercised.values())
        assigned = sum(exercise.assigned.values())
        if assigned > exercised or (assigned < exercised and _had_shorts_left(day, series_day, occasion, exercise)):
            yield f"{exercised} contracts are exercised and {assigned} are assigned"
    if series_day.expired and series_day.series.kind != "future":
        yield from _lapse_faults(state, day, series_day)
    if day.phase >= Phase.FINAL and (clearing.exercises or series_day.expired):
        yield from _delivery_faults(state, day, series_day)


def _had_shorts_left(day: Day, series_day: SeriesDay, occasion: str, exercise: Exercise) -> bool:
    """Contracts may stay unassigned only as far as the positions lack shorts."""
    clearing = series_day.clearing
    lacking = clearing.total.long - clearing.total.short
    if occasion == "expiry":  # The positions are those just before it.
        return sum(exercise.exercised.values()) - sum(exercise.assigned.values()) > lacking
    stated = (each.stated_positions[-1].time for each in clearing.accounts.values() if each.stated_positions)
    changed_since = (
        day.terms[series_day.series.class_code].trades_at_settlement or max(stated, default=0) > exercise.time
    )
    return lacking < 0 and not changed_since and day.phase < Phase.LOCKED


def _lapse_faults(state: UnderlyingState, day: Day, series_day: SeriesDay) -> Iterator[str]:
    """An option that is plainly in the money lapses only if its holder has given an instruction."""
    terms = day.terms[series_day.series.class_code]
    published = series_day.settlement.published
    if published and published.method == "expiry" and (published.price or 0) > terms.exercise_threshold + terms.tick:
        exercised = series_day.clearing.exercises.get("expiry", Exercise(0.0)).exercised
        instructed = state.clearing.instructions.get(series_day.series.number, {})
        for name, account in series_day.clearing.accounts.items():
            if exercised.get(name, 0) < account.holding.long and name not in instructed:
                yield f"a position of {account.holding.long}, worth {published.price} a share, is not all exercised"


def _to_deliver(series_day: SeriesDay) -> Counter[str]:
    """Each account's contracts, above zero if it receives the shares."""
    contracts = Counter[str]()
    if series_day.series.kind == "future":
        contracts.update(
            {name: each.holding.long - each.holding.short for name, each in series_day.clearing.accounts.items()}
        )
    for exercise in series_day.clearing.exercises.values():
        is_call = series_day.series.kind == "call"
        contracts.update(exercise.exercised if is_call else exercise.assigned)
        contracts.subtract(exercise.assigned if is_call else exercise.exercised)
    return contracts


def _delivery_faults(state: UnderlyingState, day: Day, series_day: SeriesDay) -> Iterator[str]:
    deliveries = series_day.clearing.deliveries or Deliveries()
    instalments = [each for each in (*deliveries.made, deliveries.pending) if each]
    contracts = Counter[str]()
    shares = Counter[str | None]()
    lines = []
    for instalment in instalments:
        contracts.update(instalment.contracts)
        lines += [line for own in instalment.published.values() for line in own]
    for line in lines:
        shares[line.security] += line.shares
    cash = sum(line.cash for line in lines)
    # Instalments on either side of an adjustment deliver different things, so each must have both sides.
    if all(sum(each.contracts.values()) == 0 for each in instalments) and (cash or any(shares.values())):
        yield f"its deliveries sum to {sum(shares.values())} shares and {cash} pesos"
    series = series_day.series
    in_cash = day.terms[series.class_code].settlement == "cash"
    if in_cash and any(line.shares or series.kind == "future" for line in lines):
        yield "it settles in cash, and delivers all the same"
    if deliveries.waits_for_close or (in_cash and series.kind == "future"):
        return
    if contracts != _to_deliver(series_day):
        yield "the contracts that are delivered are not those that expired or were exercised"
    if not (in_cash or day.adjustments.later or state.clearing.delivery_orders or series.adjusted):
        price = series.strike or series_day.price or Decimal(0)
        for name, count in contracts.items():
            own = [line for each in instalments for line in each.published.get(name, ())]
            received = sum(line.shares for line in own)
            paid = -sum(line.cash for line in own)
            if received != count * series.size or abs(paid - received * price) >= Decimal("0.01"):
                yield f"{count} contracts at {price} deliver {received} shares for {paid} pesos"
