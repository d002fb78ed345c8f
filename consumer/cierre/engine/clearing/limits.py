"""Position limits and hedges (terms V)."""

from cierre.engine.state.snapshot import ACCOUNTS_MAX, Breach, Day, Exposure
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.rules.symbols import tidy
from cierre_schemas import Alert, HedgeExemption, PositionLimit


def _exposure(u: Underlying, code: str) -> Exposure:
    return u.state.exposures.get(code) or u.state.exposures.setdefault(code, Exposure())


def _excess(exposure: Exposure, account: str) -> int:
    if exposure.limit is None:
        return 0
    return max(0, exposure.open_contracts.get(account, 0) - exposure.limit - exposure.hedges.get(account, 0))


def _alert(u: Underlying, code: str, message: str, class_code: str, account: str, contracts: int) -> None:
    # Not Underlying.alert: an account can breach its limit twice in one day.
    u.publish(
        Alert(
            **u.stamp("alert"),
            code=code,
            message=message,
            date=u.today.date,
            class_code=class_code,
            account=account,
            contracts=contracts,
        )
    )


def _check(u: Underlying, code: str, account: str) -> None:
    exposure = _exposure(u, code)
    if not (excess := _excess(exposure, account)):
        exposure.breaches.pop(account, None)
    elif account not in exposure.breaches:
        exposure.breaches[account] = Breach(u.today.date)
        message = (
            f"An account is {excess} contracts over the limit of {exposure.limit} in {code}. "
            f"A hedge must be shown by {u.calendar.after(u.today.date)}."
        )
        _alert(u, "position_limit", message, code, account, excess)


def _order_to_close(u: Underlying, code: str, account: str, why: str) -> None:
    exposure = _exposure(u, code)
    exposure.breaches[account].escalated = True
    excess = _excess(exposure, account)
    _alert(
        u,
        "position_limit_close",
        f"An account must close {excess} contracts of {code}: {why}.",
        code,
        account,
        excess,
    )


def count(u: Underlying, code: str, account: str, change: int) -> None:
    """Long and short contracts of all the class's series count together."""
    exposure = _exposure(u, code)
    if total := exposure.open_contracts.get(account, 0) + change:
        exposure.open_contracts[account] = total
    else:
        exposure.open_contracts.pop(account, None)
    if exposure.limit is not None:
        _check(u, code, account)


def position_limit(u: Underlying, record: PositionLimit, time: float) -> None:
    exposure = _exposure(u, code := tidy(record.class_code))
    exposure.limit = record.contracts
    for account in sorted(exposure.open_contracts):
        _check(u, code, account)


def hedge_exemption(u: Underlying, record: HedgeExemption, time: float) -> None:
    exposure = _exposure(u, code := tidy(record.class_code))
    if record.account not in exposure.hedges and len(exposure.hedges) >= ACCOUNTS_MAX:
        raise Rejection("limit_exceeded", f"a class has {ACCOUNTS_MAX} hedges at most")
    exposure.hedges[record.account] = record.contracts if record.accepted else 0
    _check(u, code, record.account)
    if not record.accepted and record.account in exposure.breaches:
        _order_to_close(u, code, record.account, "its hedge was refused")


def escalate(u: Underlying, day: Day) -> None:
    """Terms V.2: the hedge is due by the business day after the breach."""
    for code, exposure in sorted(u.state.exposures.items()):
        for account, breach in sorted(exposure.breaches.items()):
            if breach.since < day.date and not breach.escalated:
                _order_to_close(u, code, account, "no hedge that covers them was shown in time")
