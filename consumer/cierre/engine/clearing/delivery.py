"""Who hands over shares and who pays (terms IV.1 and IV.2).

A delivery that changes before it falls due is reversed and stated again. Once it has fallen due it is taken as made,
and a correction is a new delivery of the difference. Either way an account's deliveries add up to what it is owed.
"""

import datetime as dt
from collections import Counter
from collections.abc import Collection
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from msgspec.structs import replace

from cierre.codes import AlertCode
from cierre.engine.clearing import delivery_terms, due_dates
from cierre.engine.clearing.delivery_terms import ContractDelivery
from cierre.engine.state.clearing import Deliveries, Instalment
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.money import CENTAVO, to_centavos
from cierre_schemas import Delivery, SharesInCash

_NO_CASH = Decimal("0.00")
#: What one contract delivers in each instalment, the pending one last. It is None while a close is missing.
_Terms: TypeAlias = list[ContractDelivery | None]


class _Line(NamedTuple):
    security: str | None
    shares: int
    cash: Decimal


def is_pending(underlying: Underlying, day: Day, series_day: SeriesDay) -> bool:
    deliveries = series_day.clearing.deliveries
    if deliveries is None:
        return False
    pending = deliveries.pending
    return deliveries.waits_for_close or bool(pending and not due_dates.is_past(underlying, day, pending.due))


def last_due_date(series_day: SeriesDay) -> dt.date:
    deliveries = series_day.clearing.deliveries or Deliveries()
    return max((each.due for each in (*deliveries.made, deliveries.pending) if each), default=dt.date.min)


def due_date(underlying: Underlying, day: Day, series_day: SeriesDay) -> dt.date:
    """The date on which a delivery that is published now falls due."""
    deliveries = series_day.clearing.deliveries
    promised = deliveries.pending.due if deliveries and deliveries.pending else None
    scheduled = delivery_terms.scheduled_date(underlying, day, series_day)
    return due_dates.achievable(underlying, day, scheduled, promised)


def _contracts(series_day: SeriesDay, account: str) -> int:
    """The contracts that the account settles by delivery. They are positive if it receives shares."""
    clearing = series_day.clearing
    if series_day.series.kind == "future":
        holding = clearing.accounts[account].holding
        return holding.long - holding.short
    net = sum(each.exercised.get(account, 0) - each.assigned.get(account, 0) for each in clearing.exercises.values())
    return net if series_day.series.kind == "call" else -net


def deliver(underlying: Underlying, day: Day, series_day: SeriesDay, changed: Collection[str] | None = None) -> None:
    """Publishes what each account is to deliver or receive, less what it has been told already."""
    clearing = series_day.clearing
    if series_day.series.kind == "future":  # One that settles in cash ends with its last variation.
        delivers = series_day.expired and not delivery_terms.settles_in_cash(day, series_day.series)
    else:
        delivers = bool(clearing.exercises)
    if day.phase < Phase.FINAL or not (delivers and clearing.accounts):
        return
    underlying.note_change(day, series_day)
    deliveries = clearing.deliveries = clearing.deliveries or Deliveries()
    _take_as_made_if_due(underlying, day, deliveries)
    due = due_date(underlying, day, series_day)
    pending = deliveries.pending or Instalment(due)
    dates = [*(instalment.due for instalment in deliveries.made), due]
    terms = [delivery_terms.of_one_made(underlying, day, series_day, each, dates) for each in deliveries.made]
    terms.append(delivery_terms.of_one_contract(underlying, day, series_day, due))
    names = _accounts_to_restate(series_day, changed, terms, date_moved=pending.due != due)
    pending.due = due
    pending.in_cash = delivery_terms.is_in_cash(underlying, day, series_day, due)
    wanted = _restate(series_day, deliveries.made, pending, terms, names)
    made = deliveries.made
    if _publish_difference(underlying, day, series_day, made, pending, wanted, names, terms[-1]) and made:
        message = (
            f"Deliveries of {series_day.series.symbol} that fell due on {deliveries.made[-1].due} have changed since. "
            f"The difference is due on {due}."
        )
        underlying.alert(day, AlertCode.DELIVERY_AFFECTED, message, series_day.series)
    deliveries.pending = pending if pending.published else None
    unvalued = _unvalued([*deliveries.made, pending], terms)
    deliveries.waits_for_close = bool(unvalued) or None in terms
    if deliveries.waits_for_close:
        _alert_waiting(underlying, day, series_day.series, unvalued)


def _take_as_made_if_due(underlying: Underlying, day: Day, deliveries: Deliveries) -> None:
    made = deliveries.made
    if deliveries.pending and due_dates.is_past(underlying, day, deliveries.pending.due):
        made.append(deliveries.pending)
        deliveries.pending = None
    elif made and not deliveries.pending and not due_dates.is_past(underlying, day, made[-1].due):
        deliveries.pending = made.pop()  # Its day has turned out to be closed.


def _accounts_to_restate(
    series_day: SeriesDay, changed: Collection[str] | None, terms: _Terms, date_moved: bool
) -> list[str]:
    """A new date reaches every account. So does cash that needs rounding, since rounding keeps the total."""
    accounts = series_day.clearing.accounts
    if changed is None or date_moved or any(each and each.cash % CENTAVO for each in terms):
        return sorted(accounts)
    return sorted(name for name in changed if name in accounts)


def _restate(
    series_day: SeriesDay, made: list[Instalment], pending: Instalment, terms: _Terms, names: list[str]
) -> dict[str, list[_Line]]:
    """Puts each account's undelivered contracts in `pending`, and returns its lines: none while a close is missing."""
    for name in names:
        pending.contracts.pop(name, None)
    known = [each for each in terms if each]
    if len(known) < len(terms):
        return {}
    for name in names:
        delivered = sum(instalment.contracts.get(name, 0) for instalment in made)
        if contracts := _contracts(series_day, name) - delivered:
            pending.contracts[name] = contracts
    return _outstanding(made, pending, known, names)


def _unvalued(instalments: list[Instalment], terms: _Terms) -> set[str | None]:
    """The securities of which a fraction is owed in cash, at a close that is not known."""
    parts = zip(instalments, terms, strict=True)
    return {security for part, each in parts if each and part.contracts for security in each.unvalued}


def _alert_waiting(underlying: Underlying, day: Day, series: Series, unvalued: set[str | None]) -> None:
    """With no fraction `unvalued`, it is a delivery in cash that waits, for any of the series' closes."""
    what = "The cash for fractions of a share" if unvalued else "The cash in place of shares"
    closes = " and ".join(sorted(name or underlying.state.name for name in unvalued or [None, *series.basket]))
    message = f"{what}, in the deliveries of {series.symbol} from {day.date}, waits for the close of {closes}."
    underlying.alert(day, AlertCode.DELIVERY_WAITING, message, series)


def _outstanding(
    made: list[Instalment], pending: Instalment, terms: list[ContractDelivery], names: list[str]
) -> dict[str, list[_Line]]:
    """What each account is owed in all, less what it has had. `terms` has an entry for each instalment."""
    parts = list(zip([*made, pending], terms, strict=True))
    cash = to_centavos(
        {name: sum((part.contracts.get(name, 0) * each.cash for part, each in parts), _NO_CASH) for name in names}
    )
    lines = {}
    for name in names:
        shares = Counter[str | None]({None: 0})
        for part, each in parts:
            shares.update({security: part.contracts.get(name, 0) * count for security, count in each.shares.items()})
        for had in (had for instalment in made for had in instalment.published.get(name, ())):
            shares[had.security] -= had.shares
            cash[name] -= had.cash
        lines[name] = [
            _Line(security, count, cash[name] if security is None else _NO_CASH)
            for security, count in shares.items()
            if count or (security is None and (cash[name] or name in pending.contracts))
        ]
    return lines


def _made_to(underlying: Underlying, made: list[Instalment], name: str) -> str | None:
    """The register does not move a delivery that has been made, so a difference goes to the same member."""
    members = (had.member for each in made for had in each.published.get(name, ()))
    return next(filter(None, members), None) if name in underlying.market.register.entries else None


def _publish_difference(
    underlying: Underlying,
    day: Day,
    series_day: SeriesDay,
    made: list[Instalment],
    pending: Instalment,
    wanted: dict[str, list[_Line]],
    names: list[str],
    terms: ContractDelivery | None,
) -> bool:
    """Reverses what is no longer wanted, and states what is new. Returns whether anything was stated."""
    share = underlying.state.name
    in_cash = tuple(SharesInCash(name or share, count, at) for name, count, at in terms.in_cash) if terms else ()
    for name in names:
        lines = wanted.get(name, [])
        for old in pending.published.pop(name, ()):
            member = _made_to(underlying, made, name) or underlying.member_for(day, name, old.member)
            stays = (old.delivery_date, old.member) == (pending.due, member)
            if (line := _Line(old.security, old.shares, old.cash)) in lines and stays:
                lines.remove(line)
                pending.published.setdefault(name, []).append(old)
            else:
                stamp = underlying.stamp("delivery")
                underlying.publish(replace(old, **stamp, shares=-old.shares, cash=0 - old.cash, reverses=old.id))
    for name, lines in wanted.items():
        undoes = {
            _Line(had.security, -had.shares, -had.cash): had.id
            for each in made[-1:]
            for had in each.published.get(name, ())
        }
        for line in lines:
            new = Delivery(
                **underlying.stamp("delivery"),
                symbol=series_day.series.symbol,
                expiry=series_day.series.expiry,
                date=day.date,
                account=name,
                shares=line.shares,
                cash=line.cash,
                delivery_date=pending.due,
                security=line.security,
                reverses=undoes.get(line),
                member=_made_to(underlying, made, name) or underlying.member_of(day, name),
                in_cash=in_cash if line.security is None else (),
            )
            pending.published.setdefault(name, []).append(new)
            underlying.publish(new)
    return any(wanted.values())


def redeliver(underlying: Underlying) -> None:
    """Publishes whatever an adjustment, a close or a change of calendar has changed in any delivery."""
    for day in underlying.state.days:
        for series_day in day.series_days.values():
            if series_day.clearing.deliveries:
                deliver(underlying, day, series_day)
