"""The lines from which an account's amounts in one series can be worked out. Their cash adds up to those amounts.

Call these in the context `EXACT`.
"""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import TypeAlias

from cierre.reports.ledgers import Ledger, Ledgers, Record, standing_workings
from cierre.reports.statement_line import Line, time_text
from cierre.rules.money import CENTAVO, plain
from cierre.rules.symbols import stem
from cierre_schemas import Delivery, PositionReport
from cierre_schemas.outputs import Movement, Workings

#: Makes a line of a section, with the account and the series filled in.
_Maker: TypeAlias = "partial[Line]"
_NO_CASH = Decimal("0.00")
_AT_SETTLEMENT = ("at_settlement", "trades_at_settlement")
#: Only its symbol says, on a message about an account, that an option is a call.
_CALL = re.compile(r"\d[A-L]E?$")
_EFFECTS = {None: None, True: "closes", False: "opens"}


def workings_of(ledgers: Ledgers, ledger: Ledger, every: Sequence[Line], own: Sequence[Line]) -> Iterator[Line]:
    """`every` has all of the ledger's lines that stand, and `own` those of them that are on one statement."""
    # An exercise notice keeps an expiry that has moved since, and a cash correction may name an earlier one.
    expiry = max(own, key=lambda line: line.section in ("position", "delivery")).expiry
    first = own[0]
    about = first.date, first.member, first.account, None, first.underlying, first.symbol, expiry
    workings = standing_workings(ledger.records)
    sections = {line.section for line in own}
    if "adjusted_position" in sections:
        yield from _adjustment(partial(Line, "adjustment", *about), ledger.records)
    flows = _flows(own)
    if workings and (flows or "position" in sections):
        make = partial(Line, "future_workings" if workings.strike is None else "option_workings", *about)
        steps = list(_steps(make, workings))
        yield from steps
        yield from _remainders(make, _cash(steps), _cash(_flows(every)), _cash(flows))
        yield make("closing", long=workings.long, short=workings.short)
    elif flows:
        section = "future_workings" if flows[0].reason == "variation" else "option_workings"
        yield Line(section, *about, "no_workings", cash=_cash(flows))
    if workings and "position" in sections:
        for movement in (each for each in workings.movements if each.kind == "declined"):
            yield Line("declined", *about, contracts=abs(movement.contracts))
    if "delivery" in sections:
        terms = workings or ledgers.terms(ledger.records[0])
        yield from _delivery(partial(Line, "delivery_workings", *about), terms, ledger.records, every, own)


def _flows(lines: Sequence[Line]) -> list[Line]:
    """The premiums or variation, without cash corrections."""
    return [line for line in lines if line.section == "cash_flow" and line.reference is None]


def _cash(lines: Sequence[Line]) -> Decimal:
    return sum((line.cash for line in lines if line.cash), _NO_CASH)


def _remainders(make: _Maker, worked_out: Decimal, published: Decimal, own: Decimal) -> Iterator[Line]:
    """From what the figures give to what was published, and from that to this statement's part of it."""
    if gap := published - worked_out:
        yield make("rounding" if abs(gap) <= CENTAVO else "unexplained", cash=plain(gap, 2))
    if own != published:
        yield make("elsewhere", cash=own - published)


def _adjustment(make: _Maker, records: Sequence[Record]) -> Iterator[Line]:
    report = [each for each in records if isinstance(each, PositionReport) and each.reason == "adjustment"][-1]
    if old := report.adjusted:
        before = make("before", long=old.old_long, short=old.old_short, size=old.old_size)
        yield before._replace(symbol=old.old_symbol, strike=old.old_strike, price=old.old_price)
        yield make("after", long=report.long, short=report.short, size=old.size, strike=old.strike, price=old.price)


def _steps(make: _Maker, workings: Workings) -> Iterator[Line]:
    """The opening position and each movement. Their contracts add up to the closing position."""
    opening = workings.opening_long - workings.opening_short
    yield _step(make, workings, Movement("opening", opening, long=workings.opening_long, short=workings.opening_short))
    movements = [each for each in workings.movements if each.kind != "declined"]
    moved = sum(each.contracts for each in movements if each.kind != "unmarked")
    rest = workings.long - workings.short - opening - moved
    last_stated = next((each for each in reversed(movements) if each.kind == "stated"), None)
    for movement in movements:
        yield _step(make, workings, movement, rest if movement is last_stated else movement.contracts)
        if movement.kind == "unmarked" and movement.contracts:
            yield _step(make, workings, Movement("unmarked_opening", -movement.contracts))
    if rest and not last_stated:
        yield _step(make, workings, Movement("difference", rest))


def _step(make: _Maker, workings: Workings, movement: Movement, contracts: int | None = None) -> Line:
    """Futures terms IV.3 and options terms IV.2."""
    contracts = movement.contracts if contracts is None else contracts
    shares = contracts * workings.size
    price = movement.price
    cost = movement.cost
    settlement = workings.price
    if workings.strike is not None:
        cash = -cost if cost is not None else None if price is None else -shares * price
    else:
        if movement.kind in _AT_SETTLEMENT:
            price = settlement
            cost = None
        elif price is None and cost is None:
            price = workings.previous_price
        if settlement is not None and cost is not None:
            cash = shares * settlement - cost
        else:
            cash = None if settlement is None or price is None else shares * (settlement - price)
    return make(
        "net_trades" if movement.kind == "trades" else movement.kind,
        long=movement.long,
        short=movement.short,
        contracts=contracts,
        cash=None if cash is None else plain(cash, 2),
        time=time_text(movement.ts) if movement.ts else None,
        trade_id=movement.trade_id,
        reference=movement.reference,
        other_account=movement.other,
        effect=_EFFECTS[movement.closes],
        size=workings.size,
        price=price,
        settlement_price=settlement,
        cost=cost,
    )


def _delivery(
    make: _Maker, terms: Workings | None, records: Sequence[Record], every: Sequence[Line], own: Sequence[Line]
) -> Iterator[Line]:
    """Terms IV.1. What was corrected after it fell due can be on two sets of terms, and is then shown as it stands."""
    delivered = [line for line in own if line.section == "delivery"]
    published = _cash([line for line in every if line.section == "delivery"])
    steps = _delivery_steps(make, terms, records, every, published) if terms else []
    if not (terms and steps):
        reason = "restated" if terms and (terms.strike or terms.price) else "no_workings"
        yield from (make(reason, line.security, shares=line.shares, cash=line.cash) for line in delivered)
        return
    yield from steps
    yield from _remainders(make, _cash(steps), published, _cash(delivered))
    contracts = steps[0].contracts or 1
    for security in dict.fromkeys(line.security for line in every if line.section == "delivery" and line.shares):
        shares = sum(line.shares or 0 for line in every if line.security == security)
        if shares % contracts:
            yield make("restated", security, shares=shares)
        else:
            each = Decimal(shares // contracts)
            is_adjusted = security == own[0].underlying and each != int(terms.size)
            reason = "adjusted_shares" if is_adjusted else "shares"
            yield make(reason, security, contracts=contracts, shares_a_contract=each, shares=shares)
        if others := shares - sum(line.shares or 0 for line in delivered if line.security == security):
            yield make("elsewhere", security, shares=-others)


def _delivery_steps(
    make: _Maker, terms: Workings, records: Sequence[Record], every: Sequence[Line], published: Decimal
) -> list[Line]:
    """The payment, and the shares that are paid in cash; or nothing, if they do not give what was published."""
    if terms.strike is None:
        contracts = sum((line.long or 0) - (line.short or 0) for line in every if line.section == "position")
    else:
        exercised = sum((line.contracts or 0) * (1 if line.section == "exercise" else -1) for line in every)
        contracts = exercised if _CALL.search(stem(records[0].symbol)) else -exercised
    price = terms.strike or terms.price
    if not contracts or price is None:
        return []
    payment = plain(-contracts * terms.size * price, 2)
    steps = [make("payment", contracts=contracts, size=terms.size, price=price, cash=payment)]
    stated = [each for each in records if isinstance(each, Delivery) and not (each.reverses or each.security)]
    for part in stated[-1].in_cash if stated else ():
        step = make("in_cash", part.security, contracts=contracts, cash=plain(contracts * part.shares * part.close, 2))
        steps.append(step._replace(shares_a_contract=plain(part.shares), close=plain(part.close, 2)))
    return steps if abs(_cash(steps) - published) <= CENTAVO else []
