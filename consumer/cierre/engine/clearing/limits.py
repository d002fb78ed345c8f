"""Position limits and hedges (terms V)."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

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


def _held(class_limit: ClassLimit, account: str) -> int:
    """Long and short contracts of all the class's series count together."""
    return sum(class_limit.open_contracts.get(account, {}).values())


def _allowed(class_limit: ClassLimit, account: str) -> int:
    return sum(each.contracts for each in (class_limit.limit, class_limit.hedges.get(account)) if each)


def _excess(class_limit: ClassLimit, account: str) -> int:
    return max(0, _held(class_limit, account) - _allowed(class_limit, account)) if class_limit.limit else 0


def usage(underlying: Underlying, code: str, account: str) -> tuple[int, int, bool]:
    """The contracts that the account holds, those that it may, and whether it is in breach."""
    class_limit = _class_limit(underlying, code)
    return _held(class_limit, account), _allowed(class_limit, account), account in class_limit.breaches


def _alert(
    underlying: Underlying, code: AlertCode, message: str, class_code: str, account: str, contracts: int
) -> None:
    # Not Underlying.alert: an account can breach its limit twice in one day.
    underlying.publish(
        Alert(
            **underlying.stamp("alert"),
            code=code.value,
            message=message,
            date=underlying.today.date,
            class_code=class_code,
            account=account,
            contracts=contracts,
        )
    )


def _check(underlying: Underlying, code: str, account: str) -> None:
    underlying.outbox.checked.append((code, account))
    _update_breach(underlying, code, account, _excess(_class_limit(underlying, code), account))


def crossed(underlying: Underlying, code: str, account: str, held: int) -> None:
    """Takes the fast path's word that an account has gone over its limit, or back within it."""
    _update_breach(underlying, code, account, max(0, held - _allowed(_class_limit(underlying, code), account)))


def _update_breach(underlying: Underlying, code: str, account: str, excess: int) -> None:
    class_limit = _class_limit(underlying, code)
    if not excess:
        if breach := class_limit.breaches.pop(account, None):
            class_limit.ended[account] = EndedBreach(breach, underlying.state.clock)
    elif class_limit.limit and account not in class_limit.breaches:
        breach = class_limit.breaches[account] = Breach(underlying.now.date())
        message = (
            f"An account is {excess} contracts over the limit of {class_limit.limit.contracts} in {code}. "
            f"A hedge must be shown by {underlying.calendar.after(breach.since)}."
        )
        _alert(underlying, AlertCode.POSITION_LIMIT, message, code, account, excess)


def _order_to_close(underlying: Underlying, code: str, account: str, why: str) -> None:
    class_limit = _class_limit(underlying, code)
    breach = class_limit.breaches[account]
    breach.escalated = True
    excess = breach.excess = _excess(class_limit, account)
    message = f"An account must close {excess} contracts of {code}: {why}."
    _alert(underlying, AlertCode.POSITION_LIMIT_CLOSE, message, code, account, excess)


def _note(class_limit: ClassLimit, series: Series, account: str, holding: Holding) -> None:
    held = class_limit.open_contracts.setdefault(account, {})
    if contracts := holding.long + holding.short:
        held[series.number] = contracts
    else:
        held.pop(series.number, None)
        if not held:
            del class_limit.open_contracts[account]


def count(underlying: Underlying, series: Series, account: str, holding: Holding) -> None:
    """Notes an account's present position in a series whose class has a limit, and checks it."""
    _note(_class_limit(underlying, series.class_code), series, account, holding)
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
    for account in accounts:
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
    class_limit.open_contracts = {}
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
    breach = class_limit.breaches.get(record.account)
    _check(underlying, code, record.account)
    if breach and breach.escalated and record.account not in class_limit.breaches:
        message = f"An account need no longer close contracts of {code}: its hedge now covers them."
        _alert(underlying, AlertCode.POSITION_LIMIT_HEDGED, message, code, record.account, record.contracts)
    if not record.accepted and record.account in class_limit.breaches:
        _order_to_close(underlying, code, record.account, "its hedge was refused")


def escalate(underlying: Underlying, day: Day) -> None:
    """Terms V.2: the hedge is due by the business day after the breach. An excess that then grows is told again."""
    for code, class_limit in sorted(underlying.state.clearing.limits.items()):
        class_limit.ended = {account: each for account, each in class_limit.ended.items() if each.time >= day.start}
        for account, breach in sorted(class_limit.breaches.items()):
            if breach.since < day.date and not breach.escalated:
                _order_to_close(underlying, code, account, "no hedge that covers them was shown in time")
            elif breach.escalated and _excess(class_limit, account) > breach.excess:
                _order_to_close(underlying, code, account, "it is further over the limit than it was")
            breach.excess = _excess(class_limit, account)
