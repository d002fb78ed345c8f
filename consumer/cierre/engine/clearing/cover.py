"""Whether accounts hold the contracts that they transfer, close or have exercised, and were stated to."""

import math
from collections.abc import Collection, Iterable, Sequence

from cierre.codes import AlertCode, RejectCode
from cierre.engine.clearing import holdings, legs
from cierre.engine.clearing.legs import Leg
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.rules.calendar import local
from cierre.text import shown


def _is_given_away(leg: Leg) -> bool:
    return leg.trade is None and leg.closes and leg.stands


def _uncovered_transfers(
    underlying: Underlying, series_day: SeriesDay, name: str, own: Sequence[Leg], since: float = 0.0
) -> dict[Leg, int]:
    """The account's transfers from that time on that move more than it held, each with what it did hold."""
    uncovered = {}
    given = sorted(filter(_is_given_away, own), key=lambda leg: (leg.time, leg.reference))
    kept = [leg for leg in own if not _is_given_away(leg)]
    for count, leg in enumerate(given):
        if leg.time >= since:
            holding = holdings.from_legs(underlying, series_day, name, [*kept, *given[:count]], leg.time)
            if (held := max(0, holding.long if leg.bought < 0 else holding.short)) < abs(leg.bought):
                uncovered[leg] = held
    return uncovered


def _uncovered_notices(underlying: Underlying, series_day: SeriesDay, name: str, own: Sequence[Leg]) -> int:
    """The contracts that the account has exercised or been assigned, and did not hold."""
    lacking = 0
    for done in series_day.clearing.exercises.values():
        if name in done.exercised or name in done.assigned:
            held = holdings.from_legs(underlying, series_day, name, own, math.nextafter(done.time, 0))
            lacking += max(0, done.exercised.get(name, 0) - held.long) + max(0, done.assigned.get(name, 0) - held.short)
    return lacking


def _moves(leg: Leg, held: int) -> str:
    side = "long" if leg.bought < 0 else "short"
    return (
        f"transfer {shown(leg.reference)} moves {abs(leg.bought)} {side} contracts at "
        f"{local(leg.time):%H:%M:%S}, from an account that then holds {held}"
    )


def check(underlying: Underlying, series_day: SeriesDay, old: Sequence[Leg], new: Sequence[Leg]) -> None:
    """Rejects the change from the `old` legs to the `new` if it takes contracts that are needed."""
    since = min((leg.time for leg in (*old, *new)), default=math.inf)
    replaced = set(old)
    clearing = series_day.clearing
    for name in legs.accounts_in([*old, *new]):
        added = [leg for leg in new if leg.account == name]
        account = clearing.accounts.get(name)
        if not (clearing.exercises or (account and account.transfers) or any(map(_is_given_away, added))):
            continue
        before = legs.of_account(series_day, name)
        after = [*(leg for leg in before if leg not in replaced), *added]
        lacking = (_uncovered_notices(underlying, series_day, name, each) for each in (before, after))
        if next(lacking) < next(lacking):
            raise Rejection(
                RejectCode.ALREADY_EXERCISED,
                "it would move contracts that have been exercised or assigned, and a notice is never taken back",
            )
        known = _uncovered_transfers(underlying, series_day, name, before, since)
        for leg, held in _uncovered_transfers(underlying, series_day, name, after, since).items():
            if held < known.get(leg, math.inf):
                early = clearing.exercises.get("early")
                noticed = early and early.time < leg.time and (name in early.exercised or name in early.assigned)
                why = ", after the day's exercise" if noticed else ""
                raise Rejection(RejectCode.EXCEEDS_POSITION, f"with this, {_moves(leg, held)}{why}")


def alert_if_lacking(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str] | None) -> None:
    """What was accepted stands, although a cancellation or a late record may have left it uncovered."""
    clearing = series_day.clearing
    gross = underlying.market.register.ever_gross
    if not (clearing.transfers or gross):
        return
    for name in sorted(clearing.accounts.keys() & (clearing.accounts if changed is None else changed)):
        account = clearing.accounts[name]
        if account.transfers or (name in gross and (account.bought_back or account.sold_off)):
            own = legs.of_account(series_day, name)
            faults = [_moves(*each) for each in _uncovered_transfers(underlying, series_day, name, own).items()]
            held = holdings.from_legs(underlying, series_day, name, own, math.inf)
            if not faults and (excess := -min(held.long, held.short)) > 0:
                faults = [f"a gross account has closed {excess} contracts more than it held"]
            for fault in faults:
                message = f"In {series_day.series.symbol}, {fault}. The rest open the other side."
                underlying.alert(day, AlertCode.POSITION_OVERDRAWN, message, series_day.series, account=name)


def alert_if_moved_twice(underlying: Underlying, day: Day, series_day: SeriesDay, names: Iterable[str]) -> None:
    """A move changes a position that was stated before it. One that differed from the books may have had it already."""
    clearing = series_day.clearing
    for name in sorted(clearing.accounts.keys() & names):
        account = clearing.accounts[name]
        if not account.stated_positions or (account.taken_back is None and not account.cancelled_overnight):
            continue
        stated = account.stated_positions[-1]
        own = legs.of_account(series_day, name)
        times = [each.cancelled_at for each in account.cancelled_overnight if each.is_moved]
        for leg in own:
            if leg.time <= stated.time and legs.is_moved(series_day, leg):
                times.append(leg.since if leg.stands else leg.until)
        if (moved_at := max(times, default=0.0)) > stated.time:
            books = holdings.from_legs(underlying, series_day, name, own, stated.time, as_known_then=True)
            if holdings.after_trades(books) != holdings.stated(series_day.series, stated):
                message = (
                    f"A position in {series_day.series.symbol} was stated at {local(stated.time):%H:%M:%S} on "
                    f"{local(stated.time).date()}, and a later allocation or cancellation has changed it. If it had "
                    f"that already, it counts twice: state it again, later than {local(moved_at):%Y-%m-%d %H:%M:%S}."
                )
                underlying.alert(day, AlertCode.ALLOCATION_AFFECTED, message, series_day.series, account=name)
