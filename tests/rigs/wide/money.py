"""Checks what each account was paid and delivered against what its trades are worth at the true prices."""

import datetime as dt
from collections import Counter
from fractions import Fraction

from tests.rigs.wide.almanac import DAY, FIRST, LAST, MINUTE, at
from tests.rigs.wide.fault import Fault
from tests.rigs.wide.market import DELIVERY_DAYS, NEW_SHARE, rounded


def faults(past, seen, checks):
    for contract in past.contracts:
        series = seen.of(contract)
        for check in checks:
            for what, *detail in check(past, contract, series):
                yield Fault(what, contract.share.name, series, detail)


def deals(past, contract):
    """(when, account, contracts bought, what each cost). A position taken over cost the official price."""
    for each in past.of("position", contract):
        (official,) = past.of("official_price", contract)
        cost = Fraction(official.fields["price"]) * contract.listed.size if contract.kind == "future" else 0
        yield each.ts, each.fields["account"], each.fields["long"] - each.fields["short"], cost
    for each in past.of("trade", contract):
        cost = Fraction(each.fields["price"]) * contract.terms(each.ts.date()).size
        yield each.ts, each.fields["buyer"], each.fields["quantity"], cost
        yield each.ts, each.fields["seller"], -each.fields["quantity"], cost


def early_exercises(contract, series):
    """(when, day, account, contracts exercised less assigned). Assignment is by lot, so these are as published."""
    for each in series.outputs["exercise_notice"]:
        if each["date"] < str(contract.expiry):
            count = each["quantity"] * (-1 if each["role"] == "assigned" else 1)
            yield dt.datetime.fromisoformat(each["ts"]), dt.date.fromisoformat(each["date"]), each["account"], count


def _gain(contract, day):
    """What one contract gains by being settled that day, for each share of its size."""
    gain = contract.spot(day) - (contract.terms(day).strike or 0)
    return -gain if contract.kind == "put" else gain


def _settled(past, contract, series):
    """The contracts that end in delivery, by day and account. A future that lives on ends at its last price."""
    held = Counter()
    settled = Counter()
    for _, account, count, _ in deals(past, contract):
        held[account] += count
    for _, day, account, count in early_exercises(contract, series):
        held[account] -= count
        settled[day, account] += count
    day = contract.expiry
    if contract.kind == "future" or (day <= LAST and _gain(contract, day) >= Fraction("0.01")):
        settled.update({(day, account): count for account, count in held.items()})
    return settled


def _value(share, delivery):
    """Shares are valued at the close of the day on which the delivery arose, through the actions until it is due."""
    day = dt.date.fromisoformat(delivery["date"])
    price = share.closes[day]
    for action in share.going_ex(day + DAY, dt.date.fromisoformat(delivery["delivery_date"])):
        price = action.price_after(price)
    return Fraction(delivery["cash"]) + delivery["shares"] * (NEW_SHARE if delivery.get("security") else price)


def worth(past, contract, series):
    due = Counter()
    volume = Counter()
    for _, account, count, cost in deals(past, contract):
        due[account] -= count * cost
        volume[account] += abs(count)
    counted = past.of("trade", contract)
    for each in past.sent:  # A cancelled trade may have been delivered before an adjustment, and be returned after it.
        if each.type == "trade" and each.contract is contract and each not in counted:
            volume.update(dict.fromkeys((each.fields["buyer"], each.fields["seller"]), each.fields["quantity"]))
    for (day, account), count in _settled(past, contract, series).items():
        each = _gain(contract, day) if day <= LAST else Fraction(series.outputs["settlement_price"][-1]["price"] or 0)
        due[account] += count * each * contract.terms(day).size
    paid = Counter()
    for each in series.outputs["cash_flow"]:
        paid[each["account"]] += Fraction(each["cash"])
    for each in series.outputs["delivery"]:
        paid[each["account"]] += _value(contract.share, each)
    rounding = _rounding(past, contract)
    for account in {*due, *paid}:
        if abs(paid[account] - due[account]) > Fraction("0.05") + volume[account] * rounding:
            yield "worth", account, float(paid[account]), float(due[account])


def _rounding(past, contract):
    """What adjustments may round away in one contract: half the fourth decimal of a size and of a price each time.
    A late notice adjusts a price that is ex already, and may round a strike in another order, or not at all."""
    sizes = [contract.listed.size]
    for action in contract.share.going_ex(contract.first_day, LAST):
        sizes.append(sizes[-1] / action.ratio)
    size = max(sizes)
    price = max(*contract.share.closes.values(), contract.spot(LAST) * sizes[-1] / min(sizes))
    each = (size + price) / 10_000
    if past.late_notice and past.late_notice[0] is contract.share:
        each += price * past.late_notice[1].ratio / 10_000 if contract.kind == "future" else size / 100
    return each * len(contract.share.actions)


def shares(past, contract, series):
    """Whole shares of each security, on the class's delivery day, as adjusted until then."""
    due = Counter()
    for (day, account), count in _settled(past, contract, series).items():
        if day <= LAST:
            date = past.almanac.after(day, DELIVERY_DAYS[contract.code])
            size, _, basket = contract.terms(date)
            for security, each in {None: size, **basket}.items():
                due[str(date), account, security] += count * int(each) * (-1 if contract.kind == "put" else 1)
    for each in series.outputs["delivery"]:
        due[each["delivery_date"], each["account"], each.get("security")] -= each["shares"]
    yield from (("shares", key, count) for key, count in due.items() if count)


def exercises(past, contract, series):
    """Each instruction is carried out, and each day as much is assigned as is exercised."""
    instructed = Counter(
        {each.ts.date(): each.fields["quantity"] for each in past.of("exercise_instruction", contract)}
    )
    for _, day, _, count in early_exercises(contract, series):
        instructed[day] -= max(count, 0)
    unassigned = Counter()
    for each in series.outputs["exercise_notice"]:
        unassigned[each["date"]] += each["quantity"] * (-1 if each["role"] == "assigned" else 1)
    if any(instructed.values()) or any(unassigned.values()):
        yield "exercises", instructed, unassigned


def due_dates(past, contract, series):
    """Nothing is left due on a closed day, or is published after 13:00 on the day that it is due."""
    left = Counter()
    for kind, field in (("cash_flow", "value_date"), ("delivery", "delivery_date")):
        for each in series.outputs[kind]:
            if not past.almanac.is_open(dt.date.fromisoformat(each[field])):
                left[each[field], each["account"]] += Fraction(each["cash"])
            elif dt.datetime.fromisoformat(each["ts"]) > at(each[field], "13:00"):
                yield "due date", each
    yield from (("due date", key) for key, cash in left.items() if cash)


def prices(past, contract, series):
    """A future's price on each day, by the first method of the terms that applies, in that day's true hours."""
    found = {each["date"]: each["price"] for each in series.outputs["settlement_price"]}
    for day in past.almanac.days if contract.kind == "future" else ():
        if FIRST < day <= contract.expiry and contract.first_day <= day != contract.share.suspended:
            price = _price(past, contract, day)
            if abs(Fraction(found.get(str(day)) or 0) - price) > Fraction(1, 10_000):
                yield "price", day, found.get(str(day)), float(price)


def _price(past, contract, day):
    close = past.almanac.close(day)
    if day == contract.expiry:
        return rounded(contract.spot(day), 2) if contract.code == "AXL" else contract.spot(day)
    window = [each.fields for each in past.of("trade", contract) if close - 5 * MINUTE <= each.ts <= close]
    weights = [(each["price"], each["quantity"]) for each in window]
    quotes = [each for each in past.of("quote", contract) if at(day, "00:00") < each.ts <= close]
    if quotes and not weights:
        quote = max(quotes, key=lambda each: each.ts).fields
        weights = [(quote["bid"], quote["ask_quantity"]), (quote["ask"], quote["bid_quantity"])]
    if weights:
        return rounded(sum(Fraction(price) * n for price, n in weights) / sum(n for _, n in weights), 2)
    return rounded(contract.spot(day) * (1 + Fraction("0.08") * (contract.nominal - day).days / 360), 2)
