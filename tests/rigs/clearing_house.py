"""A naive clearing house for one share. It imports nothing of Cierre, sees a whole history at once, and works every
figure out from the terms and docs/rules.md, from the beginning each time.

It knows AXL's June and September 2025 futures and AX's options at 16.00, with one adjustment at most. Three things are
told to it, since they depend on a secret or on what was known at some moment: the exercise notices, the instructions
and moves that exceeded the position, and the trades that missed the settlement price. `audit.py` checks the first two.
"""

import datetime as dt
import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

MEXICO_CITY = dt.timezone(dt.timedelta(hours=-6))
DAY = dt.timedelta(days=1)
FIRST_DAY, THIRD_FRIDAY = dt.date(2025, 6, 18), dt.date(2025, 6, 20)
NEVER = dt.datetime(2100, 1, 1, tzinfo=MEXICO_CITY)


@cache
def at(day, time):
    return dt.datetime.combine(day, dt.time.fromisoformat(time), MEXICO_CITY)


def rounded(value, places):
    return Fraction(math.floor(value * 10**places + Fraction(1, 2)), 10**places)


def is_future(name):
    return name.startswith("AXL")


class Adjustment(NamedTuple):
    date: dt.date
    ratio: Fraction
    #: What positions are multiplied by, in place of the size.
    multiple: int
    #: Shares of NEWCO for each share.
    spun_off: Fraction
    record: dict


class ClearingHouse:
    """A series goes by the symbol that it was listed with."""

    def __init__(self, records, terms, notices=(), refused=lambda record: False):
        self.terms, self.notices, self.refused, self.records = terms, notices, refused, []
        now, seen = at(FIRST_DAY, "00:00"), set()
        for record in records:
            now = max(now, time := dt.datetime.fromisoformat(record["ts"]))
            if (key := (record["type"], record["ts"])) not in seen:
                seen.add(key)
                self.records.append(record | {"time": time, "arrived": now})
        self.records.sort(key=lambda record: record["time"])
        for name in (
            "of",
            "about",
            "days",
            "closed",
            "symbol",
            "close",
            "price",
            "trades",
            "bought",
            "moves",
            "noticed",
            "position",
            "instructions",
        ):
            setattr(self, name, cache(getattr(self, name)))
        self.june_expiry = self._june_expiry(at(THIRD_FRIDAY, "23:59"))
        self.adjustment = self._adjustment()

    def of(self, kind):
        return [record for record in self.records if record["type"] == kind]

    # The calendar

    def closed(self, known_at=None):
        said = {each["date"]: each["closed"] for each in self.of("session") if not known_at or each["time"] < known_at}
        return {dt.date.fromisoformat(day) for day, closed in said.items() if closed}

    def is_open(self, day):
        return day.weekday() < 5 and day not in self.closed()

    def on_or_after(self, day):
        return day if self.is_open(day) else self.on_or_after(day + DAY)

    def after(self, day, count=1):
        return self.after(self.on_or_after(day + DAY), count - 1) if count else day

    def days(self, name, last=dt.date(2025, 6, 26)):
        every = (FIRST_DAY + DAY * count for count in range((min(last, self.expiry(name)) - FIRST_DAY).days + 1))
        return [day for day in every if self.is_open(day)]

    def _june_expiry(self, known_at):
        """The third Friday; if it is closed, the day before, or the day after once the day before has ended."""
        thursday = THIRD_FRIDAY - DAY
        if THIRD_FRIDAY in self.closed(min(known_at, at(thursday, "17:00"))):
            return thursday
        return self.after(THIRD_FRIDAY) if THIRD_FRIDAY in self.closed(known_at) else THIRD_FRIDAY

    def expiry(self, name, known_at=None):
        if name in ("AXL SP25", "AX 1600I"):
            return dt.date(2025, 9, 19)
        return self._june_expiry(known_at) if known_at else self.june_expiry

    def in_time(self, record, day):
        return record["arrived"] <= at(self.after(day), "15:00")

    def newest(self, kind, **wanted):
        found = [each for each in self.of(kind) if all(each.get(field) == value for field, value in wanted.items())]
        return found[-1] if found else None

    # The adjustment

    def _adjustment(self):
        action = self.newest("corporate_action", action_id="x")
        if action is None or action.get("cancelled"):
            return None
        day, per_old = dt.date.fromisoformat(action["ex_date"]), Fraction(action.get("new", 1), action.get("old", 1))
        ratio = {"split": 1 / per_old, "stock_dividend": 1 / (1 + per_old), "spin_off": 1}.get(action["kind"])
        if ratio is None:
            close = self.close(max(filter(self.is_open, (day - DAY * count for count in range(1, 6))))) or Fraction(16)
            ratio = rounded((close - Fraction(action["amount"])) / close, 8)
        multiplies = action["kind"] == "split" and per_old.denominator == 1 and self.terms["split_multiplies_positions"]
        spun_off = per_old if action["kind"] == "spin_off" else 0
        return Adjustment(day, Fraction(ratio), int(per_old) if multiplies else 1, spun_off, action)

    def is_adjusted(self, day):
        return self.adjustment is not None and self.adjustment.date <= day

    def multiple(self, time):
        return self.adjustment.multiple if self.adjustment and time >= at(self.adjustment.date, "07:30") else 1

    def size(self, day):
        return (
            rounded(100 / self.adjustment.ratio, 4) if self.is_adjusted(day) and self.adjustment.multiple == 1 else 100
        )

    def strike(self, day):
        return rounded(16 * self.adjustment.ratio, 2) if self.is_adjusted(day) else Fraction(16)

    def basket(self, day):
        return rounded(100 * self.adjustment.spun_off, 4) if self.is_adjusted(day) else 0

    def symbol(self, name, time):
        if is_future(name) or not self.adjustment or time < at(self.adjustment.date, "07:30"):
            return name
        return f"AX {self.strike(time.date()) * 100}{name[-1]}-1"

    def about(self, kind, name):
        return [each for each in self.of(kind) if each["symbol"] == self.symbol(name, each["time"])]

    # Prices: futures terms IV.4 and IV.5

    def close(self, day, security=None):
        found = self.newest("close_price", date=str(day), security=security)
        return found and Fraction(found["price"])

    def close_of_contract(self, day):
        if not self.basket(day) or self.close(day) is None:
            return self.close(day)
        return rounded(self.close(day) + self.basket(day) * self.close(day, "NEWCO") / 100, 8)

    def price(self, name, day):
        if override := self.newest("price_override", symbol=name, date=str(day)):
            return Fraction(override["price"])
        close = self.close_of_contract(day)
        if day == self.expiry(name):
            return rounded(close, 2) if self.terms.get("rounds_expiry_price", True) else close
        weighted = [
            (Fraction(trade["price"]), trade["quantity"])
            for trade in self.trades(name)
            if at(day, "14:55") <= trade["time"] <= at(day, "15:00")
            and not trade["cancelled_at"]
            and "kind" not in trade
        ]
        quotes = [quote for quote in self.about("quote", name) if quote["time"].date() == day]
        statuses = [each["status"] for each in self.of("trading_status") if each["time"] <= at(day, "15:00")]
        if not weighted and quotes and statuses[-1:] != ["suspended"]:
            last = quotes[-1]
            weighted = [(Fraction(last["bid"]), last["ask_quantity"]), (Fraction(last["ask"]), last["bid_quantity"])]
        if weighted:
            return rounded(sum(price * count for price, count in weighted) / sum(count for _, count in weighted), 2)
        if close and self.in_time(self.newest("close_price", date=str(day), security=None), day):
            return rounded(self._theoretical(name, day, close), 2)
        return None

    def _theoretical(self, name, day, close):
        curves = sorted(
            (each for each in self.of("rate_curve") if each["date"] <= str(day)), key=lambda each: each["date"]
        )
        rate, dividend = Fraction(curves[-1]["points"][0][1]), self.newest("corporate_action", action_id="d")
        if dividend and (ex_date := dt.date.fromisoformat(dividend["ex_date"])) <= self.expiry(name):
            more_shares = self.is_adjusted(day) and self.adjustment.record["kind"] in ("split", "stock_dividend")
            amount = rounded(Fraction(dividend["amount"]) * (self.adjustment.ratio if more_shares else 1), 8)
            close -= amount / (1 + rate * (ex_date - day).days / 360)
        return close * (1 + rate * (self.expiry(name, at(day, "17:00")) - day).days / 360)

    # Positions

    def trades(self, name):
        """Those that were accepted, each with the time of its cancellation or None."""
        found = []
        for trade in self.about("trade", name):
            if self.in_time(trade, trade["time"].date()) and not self.refused(trade):
                cancels = [each["time"] for each in self.of("trade_cancel") if each["trade_id"] == trade["trade_id"]]
                found.append(trade | {"cancelled_at": min(cancels, default=None)})
        return found

    def moves(self, kind, name, known_at):
        """The allocations or transfers that stood at that time."""
        sent = [each for each in self.of(kind) if each["time"] <= known_at and not self.refused(each)]
        cancelled = {each[f"{kind}_id"] for each in sent if each.get("cancelled")}
        standing = [each for each in sent if each[f"{kind}_id"] not in cancelled]
        return standing if kind == "allocation" else [each for each in standing if each in self.about(kind, name)]

    def bought(self, name, account, known_at=NEVER):
        """(trade or transfer, contracts, whether it closes) for all that the books gave the account at that time."""
        found = []
        for trade in self.trades(name):
            if "booked_at" in trade and dt.datetime.fromisoformat(trade["booked_at"]) > known_at:
                continue
            for side, party, sign in (("buy", "buyer", 1), ("sell", "seller", -1)):
                closes, left = trade.get(f"{party}_closes", False), trade["quantity"]
                parts = []
                for each in self.moves("allocation", name, known_at):
                    if (each["trade_id"], each["side"]) == (trade["trade_id"], side):
                        left -= (quantity := each.get("quantity", trade["quantity"]))
                        parts.append((each["account"], quantity, each.get("closes", closes)))
                for whose, quantity, shuts in (*parts, (trade.get(party), left, closes)):
                    if whose == account and not (trade["cancelled_at"] and trade["cancelled_at"] <= known_at):
                        found.append((trade, sign * quantity, shuts))
        for each in self.moves("transfer", name, known_at):
            for party, sign in (("from_account", -1), ("to_account", 1)):
                if each[party] == account:
                    found += [(each, sign * each["long"], sign < 0), (each, -sign * each["short"], sign < 0)]
        return found

    def entry(self, account, time):
        return next(
            (each for each in self.of("account")[::-1] if each["account"] == account and each["time"] <= time), {}
        )

    def noticed(self, name, day, account, early=None):
        """The contracts that the account exercised, and those that it was assigned."""
        own = [
            each
            for each in self.notices
            if (each["symbol"], each["date"], each["account"])
            == (self.symbol(name, at(day, "15:00")), str(day), account)
            and early in (None, each["reason"] == "early")
        ]
        return [sum(each["quantity"] for each in own if each["role"] == role) for role in ("exercised", "assigned")]

    def position(self, name, account, time):
        """(long, short) at that time, before any expiry."""
        events = [(each["time"], (count, closes)) for each, count, closes in self.bought(name, account)]
        events += [(each["time"], each) for each in self.about("position", name) if each["account"] == account]
        for day in self.days(name):
            exercised, assigned = (0, 0) if is_future(name) else self.noticed(name, day, account, early=True)
            events += [(at(day, "15:15:00.000001"), (count, True)) for count in (-exercised, assigned) if count]
            events.append((at(day, "17:00"), None))
        held = [0, 0]

        def settle():
            """What was closed beyond a side has opened the other."""
            held[:] = held if min(held) >= 0 else (max(held[0] - held[1], 0), max(held[1] - held[0], 0))

        def add(count, closes, when):
            closes |= (nets := not self.entry(account, when).get("gross"))
            held[(count < 0) != closes] += -abs(count) if closes else abs(count)
            if nets:
                settle()

        for when, event in sorted((each for each in events if each[0] <= time), key=lambda each: each[0]):
            scale = self.multiple(time) // self.multiple(when)
            if isinstance(event, dict):
                held[:] = event["long"] * scale, event["short"] * scale
                # The statement holds what stood then. What has been cancelled or allocated since changes it.
                change = [0, 0]
                for known_at, sign in ((NEVER, 1), (when, -1)):
                    for each, count, closes in self.bought(name, account, known_at):
                        count *= sign * (each["time"] <= when) * self.multiple(time) // self.multiple(each["time"])
                        is_short = (sign * count < 0) != closes
                        change[is_short] += -count if is_short else count
                if self.entry(account, when).get("gross"):
                    held[:] = held[0] + change[0], held[1] + change[1]
                else:
                    add(change[0] - change[1], True, when)
            elif event:
                add(event[0] * scale, event[1], when)
            else:
                settle()
        settle()
        return tuple(held)

    # Cash: futures terms IV.3, options IV.2

    def cash(self, name, account, day):
        own = [each for each in self.about("cash_correction", name) if each["time"].date() == day]
        signs = [(each["receiver"] == account) - (each["payer"] == account) for each in own]
        corrected = sum(sign * Fraction(each["cash"]) for sign, each in zip(signs, own, strict=True))
        return corrected + self._earned(name, account, day)

    def _earned(self, name, account, day):
        trades = [(each, count) for each, count, _ in self.bought(name, account) if each["type"] == "trade"]

        def cost(trade, count):
            return count * self.size(trade["time"].date()) * Fraction(trade["price"])

        if not is_future(name):
            return -sum(cost(trade, count) for trade, count in trades if trade["time"].date() == day)
        if (price := self.price(name, day)) is None:
            return 0
        marked = [each for each in self.days(name, day - DAY) if self.price(name, each) is not None]
        end, size = at(day, "17:00"), self.size(day)
        long, short = self.position(name, account, end)
        gain, carried = 0, long - short
        for trade, count in trades:
            if (not marked or marked[-1] < trade["time"].date()) and trade["time"] < end:
                now = count * self.multiple(end) // self.multiple(trade["time"])
                carried -= now
                if trade.get("kind") != "at_settlement" or trade["time"].date() < day:
                    gain += now * size * price - cost(trade, count)
        if marked:
            last = self.price(name, marked[-1])
            if self.is_adjusted(day) and not self.is_adjusted(marked[-1]):
                last = rounded(last * self.adjustment.ratio, 4)
            gain += carried * size * (price - last)
        return gain

    # Exercise: options terms VI

    def runs_early(self, name, day):
        return self.expiry(name, at(day, "15:15")) > day

    def instructions(self, name, account):
        """Each instruction that was in time, with the contracts that it took its account to, and when it ended."""
        given = []
        for each in (each for each in self.about("exercise_instruction", name) if each["account"] == account):
            time, day = each["time"], each["time"].date()
            standing = [other for other in given if other["accepted"] and other["ends"] > time]
            known = any(other["accepted"] and other["instruction_id"] == each["instruction_id"] for other in given)
            in_time = time <= at(day, "16:00" if self.expiry(name, time) == day else "15:15")
            if each["action"] == "cancel":
                named = [other for other in standing if not known or other["instruction_id"] == each["instruction_id"]]
                only_declines = self.expiry(name, time) > day and all(other["action"] != "exercise" for other in named)
                for other in named if in_time or only_declines else ():
                    other["ends"] = time
            elif not known and (in_time or (each["action"] != "exercise" and self.expiry(name, time) > day)):
                long, _ = self.position(name, account, time)
                ends = at(dt.date.max, "00:00")
                if each["action"] == "exercise" and self.runs_early(name, day):
                    ends = at(day, "15:15:00.000001")
                covered = 0 < self._asked([*standing, each], long, time) <= long
                given.append(
                    each | {"ends": ends, "covered": covered, "accepted": not self.refused(each | {"covered": covered})}
                )
        return given

    def _asked(self, instructions, long, time, action=None):
        return sum(
            each["quantity"] * self.multiple(time) // self.multiple(each["time"]) if "quantity" in each else long
            for each in instructions
            if action in (None, each["action"])
        )

    def exercisable(self, name, account, day, early):
        time = at(day, "15:15" if early else "17:00")
        standing = [
            each
            for each in self.instructions(name, account)
            if each["accepted"] and each["time"] <= time < each["ends"]
        ]
        long, _ = self.position(name, account, time)
        instructed = min(long, self._asked(standing, long, time, "exercise"))
        if early:
            return instructed
        gain = (self.close_of_contract(day) - self.strike(day)) * (-1 if name.endswith("R") else 1)
        automatic = long - self._asked(standing, long, time, "do_not_exercise") if gain >= Fraction("0.01") else 0
        return max(instructed, automatic)

    # Delivery: terms IV.1, VI.2.d and VII.2

    def _order(self, name, day, field):
        """The newest word on a field. An order for the third Friday follows the June series to their expiry."""

        def reaches(order):
            moved = day == self.expiry(name) and self.expiry(name, order["time"]) == THIRD_FRIDAY
            closed = day == self.expiry(name) and THIRD_FRIDAY in self.closed(order["arrived"])
            return order["date"] == str(day) or (order["date"] == str(THIRD_FRIDAY) and (moved or closed))

        return next(
            (each[field] for each in reversed(self.of("delivery_order")) if field in each and reaches(each)), None
        )

    def due(self, name, day):
        postponed = self._order(name, day, "delivery_date")
        due = max(self.after(day, 1 if is_future(name) else 3), dt.date.fromisoformat(postponed) if postponed else day)
        early = any(any(self.noticed(name, day, account, True)) for account in "abcg")
        overridden = self.newest("price_override", symbol=name, date=str(day))
        if day == self.expiry(name) and not (overridden if is_future(name) else early):
            known = min(
                each["arrived"]
                for each in self.of("close_price")
                if each["date"] == str(day) and "security" not in each
            )
            if known > at(due, "13:00"):
                return self.after(known.date())
        return due

    def delivery(self, name, account, day):
        """The shares, the shares of NEWCO and the cash that the account receives."""
        if is_future(name):
            long, short = self.position(name, account, at(day, "17:00"))
            contracts = long - short if day == self.expiry(name) else 0
        else:
            exercised, assigned = self.noticed(name, day, account)
            contracts = assigned - exercised if name.endswith("R") else exercised - assigned
        if not contracts:
            return 0, 0, 0
        size, basket, close, newco = self.size(day), self.basket(day), self.close(day), self.close(day, "NEWCO")
        cash = -size * (self.price(name, day) if is_future(name) else self.strike(day))
        if self._order(name, day, "in_cash"):
            return 0, 0, contracts * (cash + size * close + basket * (newco or 0)) if close else 0
        if self.is_adjusted(self.due(name, day)) and not self.is_adjusted(day):
            adjustment = self.adjustment
            size, basket = rounded(size / adjustment.ratio, 4), self.basket(adjustment.date)
            close = close and close * adjustment.ratio
            newco = Fraction(adjustment.record.get("price", 0)) or self.close(adjustment.date, "NEWCO")
        cash += size % 1 * (close or 0) + basket % 1 * (newco or 0)
        return contracts * int(size), contracts * int(basket), contracts * cash
