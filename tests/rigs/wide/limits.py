"""Works out the alerts on position limits that a punctual history must raise (terms V)."""

import datetime as dt
from collections import Counter, defaultdict

from tests.rigs.wide import money
from tests.rigs.wide.almanac import at
from tests.rigs.wide.fault import Fault


def faults(past, seen):
    for code, share in {each.code: each.share for each in past.contracts}.items():
        alerts = [each for each in seen.alerts("position_limit", "position_limit_close") if each["class"] == code]
        found = Counter(
            (dt.datetime.fromisoformat(each["ts"]), each["code"], each["account"], each["contracts"]) for each in alerts
        )
        wanted = Counter(_alerts(past, seen, code))
        if found != wanted:
            yield Fault("limits", share.name, None, {"missing": wanted - found, "unwanted": found - wanted})


def _events(past, seen, code):
    events = [(past.almanac.final_run(day), "final run", None) for day in past.almanac.days]
    events += [
        (_expires_at(past, each), "expiry", None) for each in past.contracts if each.expiry == each.share.suspended
    ]
    events += [(each.ts, each.type, each.fields) for each in past.sent if each.fields.get("class") == code]
    for contract in (each for each in past.contracts if each.code == code):
        changes = [(ts, account, count) for ts, account, count, _ in money.deals(past, contract)]
        changes += [(ts, name, -count) for ts, _, name, count in money.early_exercises(contract, seen.of(contract))]
        events += [(ts, "change", (contract, account, count)) for ts, account, count in changes]
    return sorted(events, key=lambda event: event[0])


def _expires_at(past, contract):
    """An expiry waits for the close, which a suspended share gets on the next morning."""
    if contract.expiry == contract.share.suspended:
        return at(past.almanac.after(contract.expiry), "09:30")
    return past.almanac.final_run(contract.expiry)


def _alerts(past, seen, code):
    limit = None
    hedges = Counter()
    held = defaultdict(Counter)
    since = {}
    ordered = {}
    for ts, what, fields in _events(past, seen, code):
        if what == "position_limit":
            limit = fields["contracts"]
        elif what == "hedge_exemption":
            hedges[fields["account"]] = fields["contracts"] * fields["accepted"]
        elif what == "change":
            contract, account, count = fields
            held[account][contract] += count
        for account, positions in held.items() if limit else ():
            live = (count for each, count in positions.items() if ts < _expires_at(past, each))
            excess = sum(map(abs, live)) - limit - hedges[account]
            if excess <= 0:
                since.pop(account, None)
                ordered.pop(account, None)
                continue
            if account not in since:
                since[account] = ts.date()
                yield ts, "position_limit", account, excess
            refused = what == "hedge_exemption" and fields["account"] == account and not fields["accepted"]
            overdue = what == "final run" and (since[account] < ts.date() or account in ordered)
            if refused or (overdue and excess > ordered.get(account, 0)):
                yield ts, "position_limit_close", account, excess
            if refused or overdue:
                ordered[account] = excess
