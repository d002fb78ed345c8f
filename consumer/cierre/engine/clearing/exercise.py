"""Exercise and assignment (options terms IV.1 and VI), and the expiry of any series.

What is due is worked out from the facts, and the notices that are still missing are published. One that was published
stands, with an alert, if the facts no longer call for it. An account that has exercised more than it held is then short
the rest, and one that was assigned more than it was short is long the rest.
"""

from collections.abc import Callable, Collection
from decimal import Decimal

from cierre.codes import AlertCode
from cierre.engine.clearing import delivery, holdings, instructions, limits, positions
from cierre.engine.pricing import price_inputs
from cierre.engine.series import listing
from cierre.engine.state.clearing import FLAT, Exercise, Holding, Occasion
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import prices
from cierre.rules.assignment import assign
from cierre.rules.calendar import INSTANT
from cierre.rules.terms import Terms
from cierre_schemas import ExerciseNotice


def exercise_early(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str]) -> set[str]:
    """Terms VI.1, as at the day's cut-off. Returns the accounts that got a notice."""
    series = series_day.series
    clearing = series_day.clearing
    cut_off = day.timetable.early_exercise
    late = clearing.early_exercise_ran
    if not late:
        if series.style != "american" or series.expiry == day.date:
            return set()  # Its instructions wait for the expiry.
        clearing.early_exercise_ran = True
        changed = underlying.state.clearing.instructions.get(series.number, {})
    if not changed:
        return set()
    positions.file_trades(underlying, day, series_day)
    due = {}
    for account in sorted(changed):
        pending = [
            each
            for each in instructions.pending(underlying, day, series, account, cut_off)
            if each.action == "exercise"
        ]
        for each in instructions.given(underlying, series, account):
            if each.exercised_on in (None, day.date):
                each.exercised_on = day.date if each in pending else None
        long = holdings.holding_at(underlying, series_day, account, cut_off).long if pending else 0
        asked = instructions.contracts(pending, series, long)
        if asked > long:
            message = f"An account asked to exercise {asked} of {series.symbol} and now holds {long}."
            underlying.alert(day, AlertCode.EXERCISE_REDUCED, message, series, account=account, contracts=asked - long)
        due[account] = min(asked, long)
    noticed = _publish_missing(
        underlying,
        day,
        series_day,
        "early",
        due,
        lambda name: holdings.holding_at(underlying, series_day, name, cut_off),
        late,
    )
    positions.derive(underlying, day, series_day, sorted(noticed))
    return noticed


def expire(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str]) -> set[str]:
    """Ends a series as soon as its close is known, and follows corrections. Returns the accounts that got a notice."""
    series = series_day.series
    clearing = series_day.clearing
    terms = day.terms[series_day.series.class_code]
    close, _ = price_inputs.share_inputs(day, series, terms.tick)
    positions.file_trades(underlying, day, series_day)
    accounts = clearing.accounts
    late = series_day.expired
    noticed = set[str]()
    if (series_day.price if series.strike is None else close) is None:
        if accounts and series_day.price is not None:  # An override has spared it the alert for a missing price.
            message = f"The exercise of {series.symbol} waits for the close of {day.date}, which no override replaces."
            underlying.alert(day, AlertCode.DELIVERY_WAITING, message, series)
        return noticed
    if series.strike is not None and close is not None:
        in_the_money = is_in_the_money(series, close, terms)
        if not late or in_the_money != clearing.in_the_money:
            clearing.in_the_money = in_the_money
            changed = accounts
        if clearing.positions_unknown:
            if changed:
                message = f"A correction may change what was due on {series.symbol} at expiry. The notices stand."
                underlying.alert(day, AlertCode.EXERCISE_AFFECTED, message, series)
            return noticed

        def held(name: str) -> Holding:
            return accounts[name].holding if name in accounts else FLAT

        done = clearing.exercises.get("expiry")
        longs = {name: _long(held(name), done, name) for name in sorted(changed)}
        due = {name: _due_at_expiry(underlying, day, series_day, name, long) for name, long in longs.items()}
        noticed = _publish_missing(underlying, day, series_day, "expiry", due, held, late)
    if not late:
        clearing.expired_at = underlying.state.clock
        if limits.has_limit(underlying, series):
            limits.count(underlying, series, dict.fromkeys(accounts, FLAT))
        if series_day.withdrawn_at is None:
            listing.publish_end(underlying, series)
    return noticed


def is_in_the_money(series: Series, close: Decimal, terms: Terms) -> bool:
    """Whether the option is exercised at expiry with no instruction."""
    return prices.intrinsic(series.kind, series.strike or Decimal(0), close) >= terms.exercise_threshold


def _left(holding: Holding, done: Exercise, name: str) -> Holding:
    """What the published notices leave of a position."""
    return holdings.after_trades(holding, done.assigned.get(name, 0), done.exercised.get(name, 0))


def _long(holding: Holding, done: Exercise | None, name: str) -> int:
    """The contracts that the account can exercise, with those that it has."""
    if done and (left := _left(holding, done, name).long):
        return left + done.exercised.get(name, 0)
    return holding.long


def _short(holding: Holding, done: Exercise, name: str) -> int:
    """The contracts that the account can be assigned, with those that it has been."""
    return _left(holding, done, name).short + done.assigned.get(name, 0)


def _due_at_expiry(underlying: Underlying, day: Day, series_day: SeriesDay, account: str, long: int) -> int:
    pending = instructions.pending(underlying, day, series_day.series, account, day.timetable.final)
    return instructions.due_at_expiry(pending, series_day.series, long, series_day.clearing.in_the_money)


def _publish_missing(
    underlying: Underlying,
    day: Day,
    series_day: SeriesDay,
    occasion: Occasion,
    due: dict[str, int],
    held: Callable[[str], Holding],
    late: bool,
) -> set[str]:
    """Publishes the notices that are still missing, and returns the accounts that got one.

    `due` is what some accounts should have exercised, and `held` gives any account's position just before.
    """
    series = series_day.series
    clearing = series_day.clearing
    moment = day.timetable.early_exercise + INSTANT / 2 if occasion == "early" else day.timetable.final
    done = clearing.exercises.get(occasion) or Exercise(moment)
    exercised = _less(due, done.exercised)
    undue = _less({name: done.exercised.get(name, 0) for name in due}, due)
    redrawn = [name for name in due if done.assigned and held(name).short != done.drawn_from.get(name, 0)]
    to_assign = done.unassigned + sum(exercised.values())
    assigned = {}
    if to_assign:
        done.drawn_from = {name: short for name in clearing.accounts if (short := _short(held(name), done, name))}
        assigned = _draw(underlying, day, series_day, done, to_assign)
        done.unassigned = to_assign - sum(assigned.values())
        clearing.exercises[occasion] = done
        underlying.note_change(day, series_day)
        reason = "early" if occasion == "early" else "automatic" if clearing.in_the_money else "instruction"
        _notify(underlying, day, series_day, done.exercised, exercised, reason, is_holder=True)
        _notify(underlying, day, series_day, done.assigned, assigned, occasion, is_holder=False)
    if exercised and done.unassigned:
        total = sum(done.exercised.values())
        message = f"{total} contracts of {series.symbol} were exercised, {done.unassigned} more than are held short."
        underlying.alert(day, AlertCode.UNASSIGNED, message, series, contracts=done.unassigned)
    if late:
        _alert_if_affected(underlying, day, series, exercised, assigned, undue, redrawn)
    return {*exercised, *assigned}


def _alert_if_affected(
    underlying: Underlying,
    day: Day,
    series: Series,
    exercised: dict[str, int],
    assigned: dict[str, int],
    undue: dict[str, int],
    redrawn: list[str],
) -> None:
    """Says what a late record has done to an exercise: more notices, or published ones that no longer fit."""
    effects = []
    if undue:
        effects.append(f"{sum(undue.values())} contracts were exercised that would not be now")
    if redrawn:
        effects.append("the short positions are not those that assignments were drawn from")
    if exercised:
        effects.append(f"{sum(exercised.values())} more contracts are exercised, late")
    if assigned:
        effects.append(f"{sum(assigned.values())} more contracts are assigned, late")
    if effects:
        message = (
            f"A late record or a correction changes the exercise of {series.symbol} on {day.date}: "
            f"{'; '.join(effects)}. Notices that were published stand."
        )
        affected = {*exercised, *assigned, *undue, *redrawn}
        account = min(affected) if len(affected) == 1 else None
        underlying.alert(day, AlertCode.EXERCISE_AFFECTED, message, series, account=account)


def _draw(underlying: Underlying, day: Day, series_day: SeriesDay, done: Exercise, contracts: int) -> dict[str, int]:
    """Who is assigned `contracts` more. If the notices so far fit the draw for the whole, it is the rest of that."""
    name = f"{series_day.series.symbol}|{series_day.series.expiry}|{day.date}"
    if done.time == day.timetable.final and "early" in series_day.clearing.exercises:
        name += "|expiry"  # Two draws of one day must be independent.
    so_far = sum(done.assigned.values())
    whole = assign(done.drawn_from, so_far + contracts, underlying.secret, name)
    if all(whole.get(account, 0) >= count for account, count in done.assigned.items()):
        return _less(whole, done.assigned)
    return assign(_less(done.drawn_from, done.assigned), contracts, underlying.secret, f"{name}|{so_far}")


def _less(contracts: dict[str, int], taken: dict[str, int]) -> dict[str, int]:
    return {account: left for account, count in contracts.items() if (left := count - taken.get(account, 0)) > 0}


def _notify(
    underlying: Underlying,
    day: Day,
    series_day: SeriesDay,
    so_far: dict[str, int],
    more: dict[str, int],
    reason: str,
    is_holder: bool,
) -> None:
    series = series_day.series
    delivery_date = delivery.due_date(underlying, day, series_day)
    for account, quantity in more.items():
        so_far[account] = so_far.get(account, 0) + quantity
        underlying.publish(
            ExerciseNotice(
                **underlying.stamp("exercise_notice"),
                symbol=series.symbol,
                expiry=series.expiry,
                date=day.date,
                account=account,
                role="exercised" if is_holder else "assigned",
                quantity=quantity,
                reason=reason,
                delivery_date=delivery_date,
                member=underlying.member_of(day, account),
            )
        )
