"""An account's amounts of one day, step by step: the workings of its statement, written out."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from cierre.reports.statement_line import Line
from cierre.reports.statement_tables import WORKINGS, with_subtotals
from cierre.reports.wording import pesos, word

_AMOUNTS = dict(zip(WORKINGS, ("variation", "premiums", "delivery"), strict=True))


def explained_lines(lines: Sequence[Line]) -> list[Line]:
    """Of a statement's lines, the workings and the cash corrections, which add up to the day's cash."""
    return [line for line in lines if line.section in WORKINGS or (line.section == "cash_flow" and line.reference)]


def explain_account(lines: Sequence[Line]) -> Iterator[str]:
    for (section, symbol, expiry, member), own in groupby(
        lines, key=lambda each: (each.section, *each[6:8], each.member)
    ):
        title = f"{symbol} (expires {expiry}){f', member {member}' if member else ''}"
        if section in WORKINGS:
            yield f"{title}: {_AMOUNTS[section]}"
            yield from (f"  {_what(line)}{_arithmetic(line)}" for line in with_subtotals(list(own)))
            continue
        for line in own:
            by = line.operator or "an unnamed operator"
            yield f"{title}: cash correction {line.reference} by {by}, {line.cash:,f}. Its reason: {line.note}"


def _what(line: Line) -> str:
    what = word(line.reason or "", "en")
    parts = [
        " ".join(filter(None, (what[:1].upper() + what[1:], line.trade_id))),
        line.security,
        line.reference,
        line.other_account and f"with {line.other_account}",
        line.time and f"at {line.time[:19].replace('T', ' ')}",
        line.effect,
        None if line.long is None else f"long {line.long:,}, short {line.short or 0:,}",
    ]
    return ", ".join(filter(None, parts))


def _arithmetic(line: Line) -> str:
    if line.shares is not None:
        product = f"{line.contracts:,} x {line.shares_a_contract:,f} = " if line.shares_a_contract is not None else ""
        return f": {product}{line.shares:,} shares" + (f", {pesos(line.cash)}" if line.cash else "")
    if line.cash is None:
        return f": {line.contracts:+,} contracts, no cash" if line.contracts else ""
    if line.close is not None:
        product = f"{line.contracts:,} x {line.shares_a_contract:,f} x {line.close:,f}"
    elif line.size is None:
        return f". In all: {pesos(line.cash)}" if line.reason == "closing" else f": {pesos(line.cash)}"
    elif line.section != "future_workings":
        product = (
            f"-({line.contracts:,} x {line.size:,f} x {line.price:,f})" if line.cost is None else f"-({line.cost:,f})"
        )
    elif line.cost is None:
        product = f"{line.contracts:,} x {line.size:,f} x ({line.settlement_price:,f} - {line.price:,f})"
    else:
        product = f"{line.contracts:,} x {line.size:,f} x {line.settlement_price:,f} - ({line.cost:,f})"
    return f": {product} = {pesos(line.cash)}"
