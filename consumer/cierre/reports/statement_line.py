"""A line of a statement, as CSV and JSON have it."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.money import EXACT


class Line(NamedTuple):
    """A line of any section. Lines add up within a section, and never across sections."""

    section: str
    date: dt.date | None
    member: str | None
    account: str | None = None
    due_date: dt.date | None = None
    underlying: str | None = None
    symbol: str | None = None
    expiry: dt.date | None = None
    #: Why contracts were exercised or assigned, whether cash is a premium or variation, or which step of the workings
    #: this is. A notice has its text here.
    reason: str | None = None
    security: str | None = None
    long: int | None = None
    short: int | None = None
    contracts: int | None = None
    shares: int | None = None
    cash: Decimal | None = None
    time: str | None = None
    trade_id: str | None = None
    #: The id of an allocation, a transfer or a cash correction.
    reference: str | None = None
    other_account: str | None = None
    #: In a gross account: whether a trade `opens` or `closes`.
    effect: str | None = None
    size: Decimal | None = None
    #: What the contracts were traded, carried or delivered at.
    price: Decimal | None = None
    settlement_price: Decimal | None = None
    cost: Decimal | None = None
    strike: Decimal | None = None
    shares_a_contract: Decimal | None = None
    close: Decimal | None = None
    #: The reason for a cash correction, and who sent it.
    note: str | None = None
    operator: str | None = None


_AMOUNTS = slice(Line._fields.index("long"), Line._fields.index("cash") + 1)


def time_text(time: dt.datetime) -> str:
    return time.astimezone(MEXICO_CITY).isoformat(timespec="seconds")


def added_up(lines: Iterable[Line]) -> list[Line]:
    """One line for all that differ only in their amounts."""
    sums: dict[tuple[object, ...], Line] = {}
    for line in lines:
        key = line[: _AMOUNTS.start] + line[_AMOUNTS.stop :]
        if known := sums.get(key):
            line = line._replace(
                contracts=_sum(known.contracts, line.contracts),
                shares=_sum(known.shares, line.shares),
                cash=None if known.cash is None or line.cash is None else EXACT.add(known.cash, line.cash),
            )
        sums[key] = line
    return list(sums.values())


def _sum(first: int | None, second: int | None) -> int | None:
    return None if first is None or second is None else first + second
