"""Position limits and hedges (terms V)."""

from cierre.engine.state.snapshot import ACCOUNTS_MAX, Breach, ClassLimit, Day
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.rules.symbols import tidy
from cierre_schemas import Alert, HedgeExemption, PositionLimit


def _class_limit(underlying: Underlying, code: str) -> ClassLimit:
    return underlying.state.exposures.get(code) or underlying.state.exposures.setdefault(code, ClassLimit())


def _excess(class_limit: ClassLimit, account: str) -> int:
    if class_limit.limit is None:
        return 0
    return max(0, class_limit.open_contracts.get(account, 0) - class_limit.limit - class_limit.hedges.get(account, 0))


def _alert(underlying: Underlying, code: str, message: str, class_code: str, account: str, contracts: int) -> None:
    # Not Underlying.alert: an account can breach its limit twice in one day.
    underlying.publish(
        Alert(
            **underlying.stamp("alert"),
            code=code,
            message=message,
            date=underlying.today.date,
            class_code=class_code,
            account=account,
            contracts=contracts,
        )
    )


def _check(underlying: Underlying, code: str, account: str) -> None:
    class_limit = _class_limit(underlying, code)
    if not (excess := _excess(class_limit, account)):
        class_limit.breaches.pop(account, None)
    elif account not in class_limit.breaches:
        class_limit.breaches[account] = Breach(underlying.today.date)
        message = (
            f"An account is {excess} contracts over the limit of {class_limit.limit} in {code}. "
            f"A hedge must be shown by {underlying.calendar.after(underlying.today.date)}."
        )
        _alert(underlying, "position_limit", message, code, account, excess)


def _order_to_close(underlying: Underlying, code: str, account: str, why: str) -> None:
    class_limit = _class_limit(underlying, code)
    class_limit.breaches[account].escalated = True
    excess = _excess(class_limit, account)
    _alert(
        underlying,
        "position_limit_close",
        f"An account must close {excess} contracts of {code}: {why}.",
        code,
        account,
        excess,
    )


def count(underlying: Underlying, code: str, account: str, change: int) -> None:
    """Long and short contracts of all the class's series count together."""
    class_limit = _class_limit(underlying, code)
    if total := class_limit.open_contracts.get(account, 0) + change:
        class_limit.open_contracts[account] = total
    else:
        class_limit.open_contracts.pop(account, None)
    if class_limit.limit is not None:
        _check(underlying, code, account)


def position_limit(underlying: Underlying, record: PositionLimit, time: float) -> None:
    class_limit = _class_limit(underlying, code := tidy(record.class_code))
    class_limit.limit = record.contracts
    for account in sorted(class_limit.open_contracts):
        _check(underlying, code, account)


def hedge_exemption(underlying: Underlying, record: HedgeExemption, time: float) -> None:
    class_limit = _class_limit(underlying, code := tidy(record.class_code))
    if record.account not in class_limit.hedges and len(class_limit.hedges) >= ACCOUNTS_MAX:
        raise Rejection("limit_exceeded", f"a class has {ACCOUNTS_MAX} hedges at most")
    class_limit.hedges[record.account] = record.contracts if record.accepted else 0
    _check(underlying, code, record.account)
    if not record.accepted and record.account in class_limit.breaches:
        _order_to_close(underlying, code, record.account, "its hedge was refused")


def escalate(underlying: Underlying, day: Day) -> None:
    """Terms V.2: the hedge is due by the business day after the breach."""
    for code, class_limit in sorted(underlying.state.exposures.items()):
        for account, breach in sorted(class_limit.breaches.items()):
            if breach.since < day.date and not breach.escalated:
                _order_to_close(underlying, code, account, "no hedge that covers them was shown in time")
