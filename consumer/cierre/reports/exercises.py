"""The rows and the notes of `cierre exercises`."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from decimal import Decimal, localcontext
from typing import NamedTuple

from cierre.engine.state.coming import ComingExercise
from cierre.reports.memberships import Memberships
from cierre.rules import prices, symbols
from cierre.rules.calendar import local
from cierre.rules.money import EXACT
from cierre.rules.terms import Rules
from cierre_schemas import ExerciseProposal, Output, SettlementPrice

_OCCASIONS = {"early": "early exercise on", "expiry": "the expiry of"}


class ExerciseRow(NamedTuple):
    member: str | None
    account: str
    underlying: str
    symbol: str
    expiry: dt.date
    occasion: str
    strike: Decimal | None
    close: Decimal | None
    close_date: dt.date | None
    long: int
    quantity: int | None
    cut_off: str
    minutes_left: int
    instructions: str
    regret: str


def last_proposed(outputs: Sequence[Output], rules: Rules) -> Iterator[ComingExercise]:
    """The proposals that stood when one day's expiry was carried out, from that day's outputs."""
    priced: dict[str, SettlementPrice] = {}
    corrected = set()
    for output in outputs:
        if isinstance(output, SettlementPrice):
            known = priced.get(output.symbol)
            if known is None or known.status != "final":
                priced[output.symbol] = output
            elif output.method == "expiry":
                corrected.add(output.symbol)
    last = {(each.symbol, each.account): each for each in outputs if isinstance(each, ExerciseProposal)}
    for each in filter(lambda each: each.long, last.values()):
        price = priced.get(each.symbol)
        strike = price.strike if price else None
        close = price.inputs.basket_close or price.inputs.close if price else None
        regrets = []
        if price and strike and close:
            terms = rules.classes[symbols.class_of(each.symbol) or ""].on(each.date)
            with localcontext(EXACT):
                regrets = prices.regrets(price.kind, strike, close, terms, each.quantity, each.long - each.quantity)
        yield ComingExercise(
            *(each.member, each.account, each.underlying, each.symbol, each.expiry, "expiry", each.date),
            strike=strike,
            close=close,
            close_date=each.date,
            long=each.long,
            quantity=each.quantity,
            cut_off=each.cut_off.timestamp(),
            instructions=[],
            regrets=regrets + ["the close has been corrected since"] * (each.symbol in corrected),
        )


def with_members(coming: Sequence[ComingExercise], memberships: Memberships) -> list[ComingExercise]:
    ordered = sorted(coming, key=lambda each: (each.account, each.underlying, each.expiry, each.symbol, each.date))
    return [each._replace(member=each.member or memberships.member_at(each.account, math.inf)) for each in ordered]


def _minutes_left(cut_off: float, now: float) -> int:
    return max(0, int((cut_off - now) // 60))


def exercise_row(each: ComingExercise, now: float) -> ExerciseRow:
    return ExerciseRow(
        *(each.member, each.account, each.underlying, each.symbol, each.expiry, each.occasion),
        *(each.strike, each.close, each.close_date, each.long, each.quantity),
        cut_off=local(each.cut_off).isoformat(timespec="seconds"),
        minutes_left=_minutes_left(each.cut_off, now),
        instructions="; ".join(each.instructions),
        regret="; ".join(each.regrets),
    )


def notes(coming: Sequence[ComingExercise], now: float) -> Iterator[str]:
    """Sentences on the time left, and on the closes that stand in for one that is not known."""
    for cut_off, occasion, date in sorted({(each.cut_off, each.occasion, each.date) for each in coming}):
        days, minutes = divmod(_minutes_left(cut_off, now), 24 * 60)
        parts = zip((days, *divmod(minutes, 60)), ("day", "hour", "minute"), strict=True)
        left = " ".join(f"{count} {unit}{'s' * (count > 1)}" for count, unit in parts if count) or "under a minute"
        state = (
            f"are taken until {local(cut_off):%H:%M}: {left} left"
            if now <= cut_off
            else f"closed at {local(cut_off):%H:%M}"
        )
        yield f"As of {local(now):%Y-%m-%d %H:%M}, instructions for {_OCCASIONS[occasion]} {date} {state}."
    stale = {(each.underlying, each.date, each.close_date) for each in coming if each.close_date != each.date}
    for name, date, known in sorted(stale, key=str):
        if known:
            yield f"The close of {name} on {date} is not known yet. This uses the last one known, of {known}."
        else:
            yield f"Some series of {name} have no close to go by, of it or of a spun-off share, and so no quantity."
