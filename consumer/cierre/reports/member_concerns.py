"""The accounts whose money or positions of a final day name no member, or two, for `cierre status`."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import TypeAlias

from cierre.codes import Urgency
from cierre.engine.state.standing import Concern
from cierre.reports.statement import ACCOUNTS_NAMED_MAX
from cierre.rules.money import EXACT
from cierre.text import named, shown
from cierre_schemas import CashFlow, Delivery, Output, PositionReport

#: An account, a member, and what tells one obligation from another.
_Key: TypeAlias = tuple[str, str | None, object]
_UNTIL = (
    "That moves no delivery that has fallen due, and no cash once the next session has closed: "
    "agree on those with the clearing house."
)


def _members(outputs: Iterable[Output]) -> dict[str, set[str | None]]:
    """By account, the members on its open positions and on what it is owed, net of reversals, whenever each is due."""
    reports = {}
    cash: dict[_Key, Decimal] = defaultdict(Decimal)
    shares = Counter[_Key]()
    key: _Key
    for each in outputs:
        if isinstance(each, PositionReport) and each.reason == "end_of_day":
            reports[each.account, each.symbol] = each
        elif isinstance(each, CashFlow):
            key = each.account, each.member, (each.symbol, each.correction_id)
            cash[key] = EXACT.add(cash[key], each.cash)
        elif isinstance(each, Delivery):
            key = each.account, each.member, (each.symbol, each.security, "delivery")
            cash[key] = EXACT.add(cash[key], each.cash)
            shares[key] += each.shares
    members = defaultdict(set)
    for report in reports.values():
        if report.long or report.short:
            members[report.account].add(report.member)
    for key, net in cash.items():
        if net or shares[key]:
            members[key[0]].add(key[1])
    return members


def member_concerns(outputs: Iterable[Output], date: dt.date) -> Iterator[Concern]:
    """`outputs` are that day's. These messages name accounts, so they are for the command and are never stored."""
    members = sorted(_members(outputs).items())
    if unnamed := [shown(account) for account, own in members if None in own]:
        message = (
            f"Money or positions of {date} name no member, in these accounts: {named(unnamed, ACCOUNTS_NAMED_MAX)}. "
            f"Name each one's with `cierre send account --account NAME --member NAME`. {_UNTIL}"
        )
        yield Concern("members", "no_member", Urgency.ACT, len(unnamed), message)
    shared = [
        f"{shown(account)} ({' and '.join(sorted(map(shown, own - {None})))})"
        for account, own in members
        if len(own - {None}) > 1
    ]
    if shared:
        message = (
            f"These accounts are under more than one member on {date}: {named(shared, ACCOUNTS_NAMED_MAX)}. "
            "Name each one's with `cierre send account --account NAME --member NAME --at TIME`. "
            f"To change that day's messages, TIME must be before the final run of {date}. {_UNTIL}"
        )
        yield Concern("members", "two_members", Urgency.ACT, len(shared), message)
