"""Runs the checks on a history and on its retelling, and decides which alert or reject excuses which difference."""

import json
from collections import Counter
from fractions import Fraction

from tests.rigs.wide import limits, listings, money
from tests.rigs.wide.almanac import at
from tests.rigs.wide.fault import Fault
from tests.rigs.wide.market import text


def of_punctual(past, seen):
    checks = [money.worth, money.shares, money.exercises, money.due_dates, money.prices]
    found = [*_rejects(past, seen), *listings.faults(past, seen), *money.faults(past, seen, checks)]
    return [each for each in [*found, *limits.faults(past, seen)] if not _lost_quote(past, seen, each)]


def of_retelling(past, seen, punctual):
    """The faults, and the differences that are excused. `punctual` is what the first telling published."""
    checks = [money.worth, money.exercises, money.due_dates]
    found = [*_rejects(past, seen), *listings.faults(past, seen), *money.faults(past, seen, checks)]
    if not past.late_notice:
        found += [each for each in _unlike(past, seen, punctual) if not _lost_quote(past, punctual, each)]
    excused = [each for each in found if any(excuse(past, seen, each) for excuse in EXCUSES)]
    return [each for each in found if each not in excused], excused


def _rejects(past, seen):
    wanted = {(each.ts.isoformat(), each.refused): each for each in past.sent if each.refused}
    for reject in seen.outputs["reject"]:
        record = json.loads(reject["record"])
        reinstated = reject["code"] == "exceeds_position" and seen.alerts("instruction_reinstated")
        if (record["ts"], reject["code"]) not in wanted and not reinstated:
            yield Fault(reject["code"], reject.get("underlying"), None, (reject["message"], record))
        wanted.pop((record["ts"], reject["code"]), None)
    for key, each in wanted.items():
        yield Fault("accepted", each.contract.share.name if each.contract else each.fields["underlying"], None, key)


def _unlike(past, seen, punctual):
    """Each day's cash, and each day's deliveries, by series and account."""
    for contract in past.contracts:
        for kind in ("cash_flow", "delivery"):
            gaps = Counter()
            for sign, subscriber in ((1, seen), (-1, punctual)):
                for each in subscriber.of(contract).outputs[kind]:
                    gaps[each["date"], each["account"], "cash"] += sign * Fraction(each["cash"])
                    gaps[each["date"], each["account"], each.get("security")] += sign * each.get("shares", 0)
            if gaps := {key: float(gap) for key, gap in gaps.items() if gap}:
                yield Fault(kind, contract.share.name, seen.of(contract), gaps)


def _named(fault, code):
    return [each for each in fault.series.outputs["alert"] if each["code"] == code] if fault.series else []


def _share(past, fault):
    return next((each for each in past.shares if each.name == fault.share), None)


def _late_sessions(past):
    return [each for each in past.of("session") if each.arrives > each.ts]


def _lost_quote(past, seen, fault):
    """Only the last quote is kept, so a close moved to a time that has passed may lose the one that counts."""
    moved = {each.fields["date"] for each in past.of("session") if each.arrives > past.almanac.close(each.ts.date())}
    return fault.what in ("price", "cash_flow") and any(
        each["date"] in moved and fault.series.listing["symbol"] in each["message"]
        for each in seen.alerts("price_affected")
    )


def _session_could_not_be_redone(past, seen, fault):
    alerted = any(each["underlying"] == fault.share for each in seen.alerts("session_affected"))
    return alerted and any(_came_too_late(past, seen, _share(past, fault), each) for each in _late_sessions(past))


def _came_too_late(past, seen, share, session):
    """A closure does after an adjustment or the close, and other hours do after an exercise or the final run."""
    day = session.ts.date()
    if session.fields.get("closed"):
        actions = [each.fields for each in past.of("corporate_action") if each.fields["underlying"] == share.name]
        return session.arrives > at(day, "15:00") or any(each["ex_date"] == str(day) for each in actions)
    notices = [each for each in seen.outputs["exercise_notice"] if each["underlying"] == share.name]
    exercised = any(each["date"] == str(day) and each["ts"] < session.arrives.isoformat() for each in notices)
    return exercised or session.arrives > at(day, "17:00")


def _trade_came_before_its_hours(past, seen, fault):
    """It is rejected, and is not tried again when the session that allows it arrives."""
    rejected = {
        json.loads(each["record"])["ts"] for each in seen.outputs["reject"] if each["code"] == "outside_session"
    }
    trades = [each for each in past.of("trade") if each.ts.isoformat() in rejected]
    early = [each for each in trades if any(late.ts < each.arrives < late.arrives for late in _late_sessions(past))]
    if fault.what == "outside_session":
        return any(each.ts.isoformat() == fault.detail[1]["ts"] for each in early)
    return fault.what in ("worth", "cash_flow", "delivery") and any(seen.of(e.contract) is fault.series for e in early)


def _early_assignment_stands(past, seen, fault):
    """Other accounts may then deliver, but each must still get what its contracts are worth."""
    return fault.what == "delivery" and any(
        each["date"] < fault.series.expiry for each in _named(fault, "exercise_affected")
    )


def _delivery_was_made_before_an_action(past, seen, fault):
    """Its correction is then counted in the new shares."""
    alerted = fault.what == "delivery" and _named(fault, "delivery_affected")
    return alerted and any(str(action.day) > alerted[0]["date"] for action in _share(past, fault).actions)


def _dividend_missed_the_factor(past, seen, fault):
    late = {each.fields.get("action_id") for each in past.sent if each.arrives > each.ts}
    alerts = [each for each in seen.alerts("adjustment_affected") if each["underlying"] == fault.share]
    return fault.what in ("worth", "cash_flow", "delivery") and any(
        f"d{action.figures['action_id']}" in late and text(action.ratio, 8).rstrip("0") in alert["message"]
        for alert in alerts
        for action in _share(past, fault).actions
    )


def _traded_or_expired_before_the_notice(past, seen, fault):
    if not (past.late_notice and fault.what == "worth" and _named(fault, "adjustment_affected")):
        return False
    share, action, again = past.late_notice
    (contract,) = [each for each in past.contracts if seen.of(each) is fault.series]
    days = [contract.expiry, *(each.ts.date() for each in past.of("trade", contract))]
    return contract.share is share and contract.first_day <= action.day and any(action.day <= d < again for d in days)


EXCUSES = [
    _lost_quote,
    _session_could_not_be_redone,
    _trade_came_before_its_hours,
    _early_assignment_stands,
    _delivery_was_made_before_an_action,
    _dividend_missed_the_factor,
    _traded_or_expired_before_the_notice,
]
