"""The difference that one message would make: to prices, to each member's money, and to all else."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from typing import TypeAlias

from msgspec.structs import replace

from cierre.reports import formats, tables
from cierre.reports.memberships import Memberships
from cierre.rules.money import EXACT
from cierre_schemas import CashFlow, Delivery, ExerciseNotice, Output, PositionReport, Reject, SettlementPrice, encode

#: An underlying, a symbol and a day.
SeriesOnDay: TypeAlias = tuple[str, str, dt.date]
#: A member, a due date and what is due: pesos, or the shares of a security.
_Due: TypeAlias = tuple[str, dt.date, str]

OTHERS_SHOWN_MAX = 10
_DRAWN = "(short positions, by the draw)"
_REMARKS = {
    "repeat": "It is a repeat: Cierre has this already.",
    "held": "It would wait for its trade, and be rejected at the final run if that had not come.",
}


@dataclass
class Run:
    """How one copy of the deployment ended the day."""

    prices: dict[SeriesOnDay, Decimal | None] = field(default_factory=dict)
    #: What it published on the way.
    outputs: list[Output] = field(default_factory=list)
    #: The accounts from which each series' assignments were drawn.
    shorts: dict[SeriesOnDay, set[str]] = field(default_factory=dict)


@dataclass(repr=False)
class Trial:
    date: dt.date
    without: Run
    with_it: Run
    memberships: Memberships
    caveats: list[str]
    reject: Reject | None = None
    remark: str | None = None


def trial_lines(trial: Trial) -> Iterator[str]:
    yield f"Nothing was sent. {_REMARKS.get(trial.remark or '', 'It would be accepted.')}"
    yield f"This is what it would change by the end of {trial.date}, if nothing else came."
    with localcontext(EXACT):
        prices = _price_rows(trial)
        money = _money_rows(trial)
    for title, columns, rows in (
        ("Prices", ("underlying", "symbol", "date", "without", "with", "change"), prices),
        ("Money and shares, which the member receives if positive", ("member", "due", "of", "change"), money),
    ):
        yield from ("", f"{title}:" if rows else f"{title.partition(',')[0]}: no change.")
        yield from map(bytes.decode, formats.lines(columns, rows, "table")) if rows else ()
    yield from _others("It would also publish:", trial.with_it, trial.without)
    yield from _others("These would not be published:", trial.without, trial.with_it)


def _price_rows(trial: Trial) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for key in sorted(trial.without.prices.keys() | trial.with_it.prices.keys()):
        old = trial.without.prices.get(key)
        new = trial.with_it.prices.get(key)
        if old != new:
            rows.append((*key, old, new, None if old is None or new is None else new - old))
    return rows


def _money_rows(trial: Trial) -> list[tuple[object, ...]]:
    """A draw that has yet to be made is secret, so all the accounts that it is made from share one line."""
    runs = trial.with_it, trial.without
    notices = (each for run in runs for each in run.outputs if isinstance(each, ExerciseNotice))
    drawn = {(each.underlying, each.symbol, each.date) for each in notices}
    changes = defaultdict[_Due, Decimal](Decimal)
    for sign, run in zip((1, -1), runs, strict=True):
        for each in run.outputs:
            if not isinstance(each, CashFlow | Delivery):
                continue
            member = each.member or trial.memberships.member_at(each.account, each.ts.timestamp()) or "(no member)"
            if isinstance(each, CashFlow):
                changes[member, each.value_date, "pesos"] += sign * each.cash
                continue
            key = each.underlying, each.symbol, each.date
            if key in drawn and any(each.account in one.shorts.get(key, ()) for one in runs):
                member = _DRAWN
            changes[member, each.delivery_date, "pesos"] += sign * each.cash
            changes[member, each.delivery_date, f"{each.security or each.underlying} shares"] += sign * each.shares
    return [(*due, change) for due, change in sorted(changes.items()) if change]


def _is_shown(output: Output) -> bool:
    """Assignments are not, nor the positions that they leave."""
    if isinstance(output, ExerciseNotice):
        return output.role == "exercised"
    return not isinstance(output, SettlementPrice | CashFlow | Delivery | PositionReport)


def _others(title: str, run: Run, other: Run) -> Iterator[str]:
    """The first few of each type that only `run` has."""

    def contents(output: Output) -> bytes:
        return encode(replace(output, id="", ts=dt.datetime.min))

    known = set(map(contents, filter(_is_shown, other.outputs)))
    own = [each for each in filter(_is_shown, run.outputs) if contents(each) not in known]
    seen = Counter[str]()
    yield from ("", title) if own else ()
    for output in own:
        seen[name := str(output.__struct_config__.tag)] += 1
        if seen[name] <= OTHERS_SHOWN_MAX:
            yield tables.row(output)
    yield from (
        f"... and {count - OTHERS_SHOWN_MAX} more: {name}." for name, count in seen.items() if count > OTHERS_SHOWN_MAX
    )
