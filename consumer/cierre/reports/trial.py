"""The difference that one message would make: to prices, to each member's money, and to all else."""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from typing import TypeAlias

from msgspec.structs import replace

from cierre.codes import AlertCode
from cierre.reports import formats, tables
from cierre.reports.draws import Draw
from cierre.reports.memberships import Memberships
from cierre.rules.money import EXACT
from cierre_schemas import (
    AdjustmentNotice,
    Alert,
    CashFlow,
    Delivery,
    ExerciseNotice,
    Output,
    PositionReport,
    Reject,
    SettlementPrice,
    encode,
)

#: An underlying, a symbol and a day.
SeriesOnDay: TypeAlias = tuple[str, str, dt.date]
#: A member, a due date and what is due: pesos, or the shares of a security.
_Due: TypeAlias = tuple[str, dt.date, str]

OTHERS_SHOWN_MAX = 10
_DRAWN = "(short positions, by the draw)"
_LATER = "An adjustment changes positions and deliveries at the open of its ex-date, which this does not reach."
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
    #: Those made on the way, with a secret that is not the workers'.
    draws: dict[SeriesOnDay, Draw] = field(default_factory=dict)


@dataclass(repr=False)
class Trial:
    date: dt.date
    without: Run
    with_it: Run
    memberships: Memberships
    caveats: list[str]
    reject: Reject | None = None
    remark: str | None = None

    def member_of(self, account: str, named: str | None = None) -> str:
        return named or self.memberships.member_at(account, math.inf) or "(no member)"

    def left_to_chance(self) -> dict[SeriesOnDay, tuple[Draw, Draw]]:
        """The draws, without the message and with it, of each series in which either could fall more than one way."""
        keys = sorted(self.without.draws.keys() | self.with_it.draws.keys())
        pairs = {key: (self.without.draws.get(key, Draw()), self.with_it.draws.get(key, Draw())) for key in keys}
        return {key: pair for key, pair in pairs.items() if not all(draw.is_foregone for draw in pair)}


def trial_lines(trial: Trial) -> Iterator[str]:
    yield f"Nothing was sent. {_REMARKS.get(trial.remark or '', 'It would be accepted.')}"
    yield f"This is what it would change by the end of {trial.date}, if nothing else came."
    with localcontext(EXACT):
        prices = _price_rows(trial)
        money = _money_rows(trial)
    draws = [*_draw_lines(trial)]
    yield from ("", "Prices:" if prices else "Prices: no change.")
    yield from _table(("underlying", "symbol", "date", "without", "with", "change"), prices)
    title = "Money and shares, apart from what the draws below give each member" if draws else "Money and shares"
    yield from ("", f"{title}. The member receives what is positive:" if money else f"{title}: no change.")
    yield from _table(("member", "due", "of", "change"), money)
    yield from draws
    drawn = {name for name, _, _ in trial.left_to_chance()}
    without, with_it = (
        [each for each in run.outputs if _is_shown(each, drawn)] for run in (trial.without, trial.with_it)
    )
    yield from _others("It would also publish:", with_it, without)
    yield from _others("These would not be published:", without, with_it)
    if _notices(with_it) != _notices(without):
        yield from ("", _LATER)
    if draws:
        yield from ("", "Alerts about that share's position limits are left out, since a draw can decide them.")


def _table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterable[str]:
    return map(bytes.decode, formats.lines(columns, rows, "table")) if rows else ()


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
    drawn = trial.left_to_chance()
    changes = defaultdict[_Due, Decimal](Decimal)
    for sign, run in ((1, trial.with_it), (-1, trial.without)):
        for each in run.outputs:
            if isinstance(each, CashFlow):
                changes[trial.member_of(each.account, each.member), each.value_date, "pesos"] += sign * each.cash
            elif isinstance(each, Delivery):
                draws = drawn.get((each.underlying, each.symbol, each.date), ())
                is_drawn = any(each.account in draw.shorts for draw in draws)
                member = _DRAWN if is_drawn else trial.member_of(each.account, each.member)
                changes[member, each.delivery_date, "pesos"] += sign * each.cash
                changes[member, each.delivery_date, f"{each.security or each.underlying} shares"] += sign * each.shares
    return [(*due, change) for due, change in sorted(changes.items()) if change]


def _draw_lines(trial: Trial) -> Iterator[str]:
    """What that one line hides: even where it sums to nothing, shares and cash may move between its members."""
    for key, pair in trial.left_to_chance().items():
        if pair[0] == pair[1] and _deliveries(trial.without, key) == _deliveries(trial.with_it, key):
            continue
        accounts = defaultdict[str, tuple[list[str], list[str]]](lambda: ([], []))
        for place, draw in enumerate(pair):
            for account in draw.shorts:
                accounts[trial.member_of(account, draw.members[account])][place].append(account)
        rows = [(member, *map(Draw.share_of, pair, own)) for member, own in sorted(accounts.items())]
        yield from ("", f"{key[1]}: the contracts that a draw has yet to assign to each member, with their deliveries:")
        yield from _table(("member", "without", "with"), [*rows, ("Total", *(str(draw.contracts) for draw in pair))])


def _deliveries(run: Run, key: SeriesOnDay) -> list[bytes]:
    deliveries = (each for each in run.outputs if isinstance(each, Delivery))
    return sorted(_contents(each) for each in deliveries if (each.underlying, each.symbol, each.date) == key)


def _contents(output: Output) -> bytes:
    return encode(replace(output, id="", ts=dt.datetime.min))


def _notices(outputs: list[Output]) -> list[bytes]:
    return [_contents(each) for each in outputs if isinstance(each, AdjustmentNotice)]


def _is_shown(output: Output, drawn: set[str]) -> bool:
    """Assignments are not, nor what follows from the positions that they leave in the shares that are `drawn`."""
    if isinstance(output, Alert):
        return not (output.underlying in drawn and output.code.startswith(AlertCode.POSITION_LIMIT))
    if isinstance(output, ExerciseNotice):
        return output.role == "exercised"
    return not isinstance(output, SettlementPrice | CashFlow | Delivery | PositionReport)


def _others(title: str, outputs: list[Output], others: list[Output]) -> Iterator[str]:
    """The first few of each type, of the outputs that are not among the others."""
    known = set(map(_contents, others))
    own = [each for each in outputs if _contents(each) not in known]
    seen = Counter[str]()
    yield from ("", title) if own else ()
    for output in own:
        seen[name := str(output.__struct_config__.tag)] += 1
        if seen[name] <= OTHERS_SHOWN_MAX:
            yield tables.row(output)
    yield from (
        f"... and {count - OTHERS_SHOWN_MAX} more: {name}." for name, count in seen.items() if count > OTHERS_SHOWN_MAX
    )
