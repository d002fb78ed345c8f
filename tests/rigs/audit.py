"""Compares what Cierre published for a history with what the naive clearing house works out, account by account."""

import datetime as dt
import json
from collections import Counter, defaultdict
from fractions import Fraction

from tests.rigs.clearing_house import ClearingHouse, at, is_future
from tests.rigs.histories import ACCOUNTS, FUTURES, OPTIONS

#: What a generated history can be rejected for. Any other reject is a difference.
EXPECTED_REJECTS = {
    *("too_late", "superseded", "unknown_trade", "unknown_action", "not_settlement_price"),
    *("exceeds_position", "unknown_instruction", "instruction_id_reused", "already_exercised", "unknown_move"),
}


def _refusals(records, outputs):
    codes = "exceeds_position", "not_settlement_price", "already_exercised"
    rejected = Counter(
        json.loads(each["record"])["ts"] for each in outputs if each["type"] == "reject" and each["code"] in codes
    )
    # A move that was rejected is judged afresh when it comes again.
    copies = Counter(each["ts"] for each in records if each["type"] in ("allocation", "transfer"))
    rejected = {ts for ts, count in rejected.items() if count >= copies[ts]}
    reinstated = [each["message"] for each in outputs if each.get("code") == "instruction_reinstated"]

    def refused(record):
        stamp = f"{record['time']:%H:%M:%S} "
        return record["ts"] in rejected and not any(
            f"'{record.get('instruction_id')}'" in message and stamp in message for message in reinstated
        )

    return refused


def differences(history, outputs):
    """(what, series, day, account, Cierre's figure, the model's) for each that differs."""
    notices = [each for each in outputs if each["type"] == "exercise_notice"]
    house = ClearingHouse(history.records, history.terms, notices, _refusals(history.records, outputs))
    published = defaultdict(list)
    for each in outputs:
        if each["type"] == "reject" and each["code"] not in EXPECTED_REJECTS:
            yield "reject", each["code"], each["message"], each["record"]
        if each.get("expiry", "").startswith("2025") and "date" in each and "symbol" in each:
            published[each["symbol"], each["date"]].append(each)
    for name in FUTURES + OPTIONS:
        for day in house.days(name):
            own = published.pop((house.symbol(name, at(day, "15:00")), str(day)), [])
            for check in (_positions, _cash, _deliveries, _exercises, _dates, _members):
                for what, account, found, expected in check(house, name, day, own):
                    if found != expected:
                        yield what, name, str(day), account, str(found), str(expected)
        for account in () if is_future(name) else ACCOUNTS:
            yield from _verdicts(house, name, account)
    # Before an adjustment's open, this alert names the series by its old symbol.
    rest = (each for own in published.values() for each in own if each.get("code") != "allocation_affected")
    yield from (("stray", each) for each in rest if "account" in each)


def _of(outputs, kind, account):
    return [each for each in outputs if each["type"] == kind and each["account"] == account]


def _to_the_centavo(found, expected):
    """Exactly; but where an adjusted size leaves fractions of a centavo, rounding may move an account by one."""
    slack = (
        Fraction(1, 100) if any((amount * 100).denominator > 1 for amount in map(Fraction, expected.values())) else 0
    )
    for account, amount in expected.items():
        yield account, amount if abs(found[account] - amount) <= slack else found[account], amount
    yield "all", abs(sum(found.values()) - sum(expected.values())) <= slack / 2, True


def _positions(house, name, day, outputs):
    for account in ACCOUNTS:
        for reason, time in (("end_of_day", at(day, "17:00")), ("adjustment", at(day, "07:30"))):
            reports = [each for each in _of(outputs, "position_report", account) if each["reason"] == reason]
            due = reason == "end_of_day" or (house.adjustment and house.adjustment.date == day)
            found = (reports[-1]["long"], reports[-1]["short"]) if reports else (0, 0)
            yield "position", account, found, house.position(name, account, time) if due else (0, 0)


def _cash(house, name, day, outputs):
    found = {
        account: sum(Fraction(each["cash"]) for each in _of(outputs, "cash_flow", account)) for account in ACCOUNTS
    }
    for row in _to_the_centavo(found, {account: house.cash(name, account, day) for account in ACCOUNTS}):
        yield "cash", *row


def _deliveries(house, name, day, outputs):
    found, expected = {}, {}
    for account in ACCOUNTS:
        lines, (shares, newco, expected[account]) = (
            _of(outputs, "delivery", account),
            house.delivery(name, account, day),
        )
        found[account] = sum(Fraction(each["cash"]) for each in lines)
        for security, count in ((None, shares), ("NEWCO", newco)):
            yield "shares", account, sum(each["shares"] for each in lines if each.get("security") == security), count
    for row in _to_the_centavo(found, expected):
        yield "cash for shares", *row


def _dates(house, name, day, outputs):
    """Nothing falls due on a closed day or in the past. What was known in time falls due when the terms say."""
    hour = "13:00"
    for kind, field in (("delivery", "delivery_date"), ("cash_flow", "value_date")):
        lines, net = [each for each in outputs if each["type"] == kind], Counter()
        for each in lines:
            due = dt.date.fromisoformat(each[field])
            yield "in the past", each["account"], each["ts"] > at(due, hour).isoformat(), False
            net[each["account"], due, "cash"] += Fraction(each["cash"])
            net[each["account"], due, each.get("security")] += each.get("shares", 0)
        usual = lines and (house.due(name, day) if kind == "delivery" else house.after(day))
        in_time = all(each["ts"] <= at(usual, hour).isoformat() for each in lines)
        for account, due, _ in (key for key, amount in net.items() if amount):
            yield field, account, due, usual if in_time else house.on_or_after(due)


def _members(house, name, day, outputs):
    """What stands of a registered account's day is its member's at the final run, but for what had fallen due."""
    for account in ACCOUNTS:
        if member := house.entry(account, at(day, "17:00")).get("member"):
            flows = [each for each in _of(outputs, "cash_flow", account) if each.get("member") != member]
            yield (
                "member's cash",
                account,
                sum(Fraction(each["cash"]) for each in flows if "correction_id" not in each),
                0,
            )
            reports = [each for each in _of(outputs, "position_report", account) if each["reason"] == "end_of_day"]
            yield "member", account, reports[-1].get("member") if reports else member, member
            lines = [each for each in _of(outputs, "delivery", account) if each.get("member") != member]
            if not any(each.get("code") == "delivery_affected" for each in outputs):
                yield "member's shares", account, sum(each["shares"] for each in lines), 0


def _corrected_after(house, name, time):
    """Whether anything that could change the series as it stood at `time` arrived later."""
    cancelled = {trade["trade_id"] for trade in house.trades(name) if trade["time"] <= time}
    facts = [
        each for kind in ("trade", "position", "exercise_instruction", "transfer") for each in house.about(kind, name)
    ]
    facts = [each for each in facts if each["time"] <= time]
    moved = {each.get("transfer_id") for each in facts}
    facts += [each for each in house.of("transfer") if each["transfer_id"] in moved]
    facts += [
        each for kind in ("trade_cancel", "allocation") for each in house.of(kind) if each["trade_id"] in cancelled
    ]
    facts += [each for each in house.of("account") if each["time"] <= time and "gross" in each]
    facts += [each for each in house.of("close_price") if each["date"] == str(time.date()) and time.hour == 17]
    return any(each["arrived"] > time for each in facts)


def _exercises(house, name, day, outputs):
    """The notices are what the terms call for, unless a correction came after them: then they stand, with an alert."""
    for early, time in ((True, at(day, "15:15")), (False, at(day, "17:00"))) if name in OPTIONS else ():
        runs = house.runs_early(name, day) if early else day == house.expiry(name)
        alerted = any(each.get("code") == "exercise_affected" for each in outputs)
        stands = alerted and _corrected_after(house, name, time)
        exercised_in_all = assigned_in_all = short_in_all = 0
        for account in ACCOUNTS:
            exercised, assigned = house.noticed(name, day, account, early)
            due, (long, short) = (
                runs and house.exercisable(name, account, day, early),
                house.position(name, account, time),
            )
            yield "exercised", account, exercised, max(due, exercised) if stands else due
            yield "assigned", account, assigned, assigned if stands else min(assigned, short)
            exercised_in_all, assigned_in_all = exercised_in_all + exercised, assigned_in_all + assigned
            # What it exercised beyond its position leaves it short, and what it has been assigned stands.
            short_in_all += max(short + max(0, exercised - long), assigned) if stands else short
        yield "assigned", "all", assigned_in_all, min(exercised_in_all, short_in_all)


def _verdicts(house, name, account):
    """An instruction counts if it was covered. It may count if it only seemed to be, and be dropped for a later one."""
    given = house.instructions(name, account)
    sent = [each for each in house.about("exercise_instruction", name) if each["account"] == account]
    for each in given:
        if each["accepted"] and not each["covered"] and not _corrected_after(house, name, each["time"]):
            yield "accepted", name, account, each["instruction_id"]
        followed = any(other["time"] > each["time"] and other["action"] != "cancel" for other in sent)
        if each["covered"] and not each["accepted"] and not (followed and _corrected_after(house, name, each["time"])):
            yield "refused", name, account, each["instruction_id"]
