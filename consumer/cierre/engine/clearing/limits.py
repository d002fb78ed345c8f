"""Position limits and hedges (terms V). A limit is a client's, and an account with no client is its own."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy

from cierre.codes import AlertCode, RejectCode
from cierre.engine.state.clearing import ACCOUNTS_MAX, Breach, ClassLimit, EndedBreach, Holding, TimedCount
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.rules.symbols import tidy
from cierre_schemas import Alert, HedgeExemption, PositionLimit


def has_limit(underlying: Underlying, series: Series) -> bool:
    class_limit = underlying.state.clearing.limits.get(series.class_code)
    return class_limit is not None and class_limit.limit is not None


def _class_limit(underlying: Underlying, code: str) -> ClassLimit:
    limits = underlying.state.clearing.limits
    return limits.get(code) or limits.setdefault(code, ClassLimit())


def _group(underlying: Underlying, account: str) -> list[str]:
    """The client's accounts. Its breach is kept under the first."""
    return underlying.market.register.group_of(account)


def _held(contracts: dict[str, dict[int, int]], group: list[str]) -> int:
    """All the class's series count together."""
    return sum(sum(contracts.get(account, {}).values()) for account in group)


def _allowed(class_limit: ClassLimit, group: list[str]) -> int:
    return sum(each.contracts for each in (class_limit.limit, *map(class_limit.hedges.get, group)) if each)


def _excess(class_limit: ClassLimit, group: list[str]) -> int:
    if not class_limit.limit:
        return 0
    allowed = _allowed(class_limit, group)
    apart = _held(class_limit.short_contracts, group) if class_limit.short_contracts else 0
    return max(0, _held(class_limit.open_contracts, group) - apart - allowed) + max(0, apart - allowed)


def usage(underlying: Underlying, code: str, account: str) -> tuple[int, int, bool] | None:
    """The contracts that the account holds, those that it may, and whether it is in breach.

    None unless that is a matter of its own net positions, with both sides added up.
    """
    class_limit = _class_limit(underlying, code)
    group = _group(underlying, account)
    if len(group) > 1 or class_limit.short_contracts is not None or account in underlying.market.register.ever_gross:
        return None
    return _held(class_limit.open_contracts, group), _allowed(class_limit, group), account in class_limit.breaches


def _alert(
    underlying: Underlying, code: AlertCode, message: str, class_code: str, account: str, contracts: int
) -> None:
    """`message` follows its subject. Of a client's accounts, the alert names the one that holds the most."""
    open_contracts = _class_limit(underlying, class_code).open_contracts
    client = underlying.market.register.client_of(account)
    # Not Underlying.alert: an account can breach its limit twice in one day.
    underlying.publish(
        Alert(
            **underlying.stamp("alert"),
            code=code.value,
            message=f"{'A client' if client else 'An account'} {message}",
            date=underlying.today.date,
            class_code=class_code,
            account=max(_group(underlying, account), key=lambda each: _held(open_contracts, [each])),
            contracts=contracts,
            client=client,
        )
    )


def _check(underlying: Underlying, code: str, account: str) -> None:
    underlying.outbox.checked.append((code, account))
    group = _group(underlying, account)
    _update_breach(underlying, code, group[0], _excess(_class_limit(underlying, code), group))


def crossed(underlying: Underlying, code: str, account: str, held: int) -> None:
    """Takes the fast path's word that an account has gone over its limit, or back within it."""
    _update_breach(underlying, code, account, max(0, held - _allowed(_class_limit(underlying, code), [account])))


def _update_breach(underlying: Underlying, code: str, account: str, excess: int) -> None:
    class_limit = _class_limit(underlying, code)
    if not excess:
        if breach := class_limit.breaches.pop(account, None):
            class_limit.ended[account] = EndedBreach(breach, underlying.state.clock)
    elif class_limit.limit and account not in class_limit.breaches:
        breach = class_limit.breaches[account] = Breach(underlying.now.date())
        message = (
            f"is {excess} contracts over the limit of {class_limit.limit.contracts} in {code}. "
            f"A hedge must be shown by {underlying.calendar.after(breach.since)}."
        )
        _alert(underlying, AlertCode.POSITION_LIMIT, message, code, account, excess)


def _order_to_close(underlying: Underlying, code: str, account: str, why: str) -> None:
    class_limit = _class_limit(underlying, code)
    breach = class_limit.breaches[account]
    breach.escalated = True
    excess = breach.excess = _excess(class_limit, _group(underlying, account))
    message = f"must close {excess} contracts of {code}: {why}."
    _alert(underlying, AlertCode.POSITION_LIMIT_CLOSE, message, code, account, excess)


def regroup(underlying: Underlying, account: str, old_group: list[str]) -> None:
    """The account has left `old_group` for another client. A breach that remains keeps its deadline."""
    left = [each for each in old_group if each != account]
    group = _group(underlying, account)
    joined = [each for each in group if each != account]
    for code, class_limit in sorted(underlying.state.clearing.limits.items()):
        old = class_limit.breaches.pop(old_group[0], None)
        other = class_limit.breaches.pop(joined[0], None) if joined else None
        for each, breach in ((left, old), (group, other or old)):
            if each and breach and _excess(class_limit, each):
                class_limit.breaches[each[0]] = copy(breach)
            if each:
                _check(underlying, code, each[0])


def _note(class_limit: ClassLimit, series: Series, account: str, holding: Holding) -> None:
    _put(class_limit.open_contracts, series, account, holding.long + holding.short)
    if class_limit.short_contracts is not None:
        _put(class_limit.short_contracts, series, account, holding.short)


def _put(counts: dict[str, dict[int, int]], series: Series, account: str, contracts: int) -> None:
    held = counts.setdefault(account, {})
    if contracts:
        held[series.number] = contracts
    else:
        held.pop(series.number, None)
        if not held:
            del counts[account]


def count(underlying: Underlying, series: Series, holdings: Mapping[str, Holding]) -> None:
    """Notes accounts' present positions in a series whose class has a limit, and then checks them."""
    note_checked(underlying, series, holdings)
    for account in holdings:
        _check(underlying, series.class_code, account)


def note_checked(underlying: Underlying, series: Series, positions: Mapping[str, Holding]) -> None:
    """Notes positions as `count` does, but with no check: the fast path has made that."""
    if has_limit(underlying, series):
        class_limit = _class_limit(underlying, series.class_code)
        for account, holding in positions.items():
            _note(class_limit, series, account, holding)


@contextmanager
def cancelling(underlying: Underlying, series: Series, accounts: Iterable[str], traded_at: float) -> Iterator[None]:
    """Wraps a trade's cancellation. A breach that the trade had ended goes on, with the deadline that it had."""
    class_limit = underlying.state.clearing.limits.get(series.class_code) or ClassLimit()
    reopened = {}
    for account in (_group(underlying, each)[0] for each in accounts):
        ended = class_limit.ended.get(account)
        if ended and traded_at <= ended.time and account not in class_limit.breaches:
            class_limit.breaches[account] = ended.breach
            reopened[account] = ended
    yield
    for account, ended in reopened.items():
        _check(underlying, series.class_code, account)
        class_limit.ended[account] = ended


def set_limit(
    underlying: Underlying, record: PositionLimit, time: float, held: Iterable[tuple[Series, str, Holding]]
) -> None:
    class_limit = _class_limit(underlying, code := tidy(record.class_code))
    if class_limit.limit and class_limit.limit.time > time:
        raise Rejection(RejectCode.SUPERSEDED, f"a newer limit, {class_limit.limit.contracts}, has been applied")
    class_limit.limit = TimedCount(record.contracts, time)
    recount(underlying, code, held)


def _counts_each_side(underlying: Underlying, code: str) -> bool:
    return code in underlying.today.terms and underlying.today.terms[code].limit_counts == "each_side"


def counted_otherwise(underlying: Underlying) -> list[str]:
    """The classes whose limits are not being counted as today's terms say."""
    return [
        code
        for code, each in sorted(underlying.state.clearing.limits.items())
        if each.limit and _counts_each_side(underlying, code) != (each.short_contracts is not None)
    ]


def recount(underlying: Underlying, code: str, held: Iterable[tuple[Series, str, Holding]]) -> None:
    class_limit = _class_limit(underlying, code)
    class_limit.open_contracts = {}
    class_limit.short_contracts = {} if _counts_each_side(underlying, code) else None
    for series, account, holding in held:
        if series.class_code == code:
            _note(class_limit, series, account, holding)
    for account in sorted(class_limit.open_contracts):
        _check(underlying, code, account)


def hedge_exemption(underlying: Underlying, record: HedgeExemption, time: float) -> None:
    class_limit = _class_limit(underlying, code := tidy(record.class_code))
    known = class_limit.hedges.get(record.account)
    if known and known.time > time:
        raise Rejection(RejectCode.SUPERSEDED, "a newer answer on this account's hedge has been applied")
    if known is None and len(class_limit.hedges) >= ACCOUNTS_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"a class has {ACCOUNTS_MAX} hedges at most")
    class_limit.hedges[record.account] = TimedCount(record.contracts if record.accepted else 0, time)
    first = _group(underlying, record.account)[0]
    breach = class_limit.breaches.get(first)
    _check(underlying, code, record.account)
    if breach and breach.escalated and first not in class_limit.breaches:
        message = f"need no longer close contracts of {code}: its hedge now covers them."
        _alert(underlying, AlertCode.POSITION_LIMIT_HEDGED, message, code, record.account, record.contracts)
    if not record.accepted and first in class_limit.breaches:
        _order_to_close(underlying, code, first, "its hedge was refused")


def escalate(underlying: Underlying, day: Day) -> None:
    """Terms V.2: the hedge is due by the business day after the breach. An excess that then grows is told again."""
    for code, class_limit in sorted(underlying.state.clearing.limits.items()):
        class_limit.ended = {account: each for account, each in class_limit.ended.items() if each.time >= day.start}
        for account, breach in sorted(class_limit.breaches.items()):
            excess = _excess(class_limit, _group(underlying, account))
            if breach.since < day.date and not breach.escalated:
                _order_to_close(underlying, code, account, "no hedge that covers them was shown in time")
            elif breach.escalated and excess > breach.excess:
                _order_to_close(underlying, code, account, "it is further over the limit than it was")
            breach.excess = excess
