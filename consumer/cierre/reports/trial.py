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
from cierre.reports.draws import Draw, shares_of
from cierre.reports.memberships import Memberships
from cierre.rules.money import CENTAVO, EXACT, round_to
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
_DRAWN = "(those assigned by a draw)"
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
        return named or self.memberships.member_at(account, math.inf) or f"(account {account}, no member)"

    def member_in(self, draw: Draw, account: str) -> str:
        return self.member_of(account, draw.members[account])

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
    without, hid_without = _shown(trial, trial.without)
    with_it, hid_with = _shown(trial, trial.with_it)
    yield from _others("It would also publish:", with_it, without)
    yield from _others("These would not be published:", without, with_it)
    if _notices(with_it) != _notices(without):
        yield from ("", _LATER)
    if hid_without or hid_with:
        yield from ("", "Alerts on position limits that come after a draw are left out, since it can decide them.")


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
    changes = defaultdict[_Due, Decimal](Decimal)
    for sign, run in ((1, trial.with_it), (-1, trial.without)):
        for due, amount in _amounts(trial, run):
            changes[due] += sign * amount
    return [(*due, change) for due, change in sorted(changes.items()) if change]


def _amounts(trial: Trial, run: Run) -> Iterator[tuple[_Due, Decimal]]:
    """All that a run makes due. What a draw that is still to be made gives an account goes on a line of its own."""
    delivered = defaultdict[tuple[SeriesOnDay, str, _Due], Decimal](Decimal)
    for each in run.outputs:
        if isinstance(each, CashFlow):
            yield (trial.member_of(each.account, each.member), each.value_date, "pesos"), each.cash
        elif isinstance(each, Delivery):
            member = trial.member_of(each.account, each.member)
            for what, amount in (("pesos", each.cash), (shares_of(each.security or each.underlying), each.shares)):
                due = member, each.delivery_date, what
                delivered[(each.underlying, each.symbol, each.date), each.account, due] += amount
    by_chance = {key: run.draws[key] for key in trial.left_to_chance() if key in run.draws}
    for key, draw in by_chance.items():
        for (account, date, what), fell in draw.fell.items():
            line = key, account, (trial.member_in(draw, account), date, what)
            if what == "pesos":  # An account's cash has been rounded, and may have had the odd centavo.
                fell = delivered[line] if abs(delivered[line] - fell) <= CENTAVO else round_to(fell, CENTAVO)
            delivered[line] -= fell
            yield (_DRAWN, date, what), fell
    yield from ((due, amount) for (_, _, due), amount in delivered.items())


def _draw_lines(trial: Trial) -> Iterator[str]:
    """What that one line hides: even where it sums to nothing, shares and cash may move between its members."""
    for key, pair in trial.left_to_chance().items():
        if pair[0] == pair[1] and _deliveries(trial.without, key) == _deliveries(trial.with_it, key):
            continue
        accounts = defaultdict[str, tuple[list[str], list[str]]](lambda: ([], []))
        for place, draw in enumerate(pair):
            for account in draw.shorts:
                accounts[trial.member_in(draw, account)][place].append(account)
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


def _shown(trial: Trial, run: Run) -> tuple[list[Output], bool]:
    """A run's other outputs, and whether an alert is left out because it may follow from a draw."""
    by_chance = trial.left_to_chance()
    drawn = set()
    shown: list[Output] = []
    hides_alert = False
    for each in run.outputs:
        if isinstance(each, ExerciseNotice) and each.role == "assigned":
            if (each.underlying, each.symbol, each.date) in by_chance:
                drawn.add(each.underlying)
        elif isinstance(each, Alert) and each.underlying in drawn and each.code.startswith(AlertCode.POSITION_LIMIT):
            hides_alert = True
        elif not isinstance(each, SettlementPrice | CashFlow | Delivery | PositionReport):
            shown.append(each)
    return shown, hides_alert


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
