"""Seeded, generated histories of one share around the June 2025 expiry: every type of message, some of them late,
repeated, corrected or cancelled. Like the model in clearing_house.py, this imports nothing of Cierre."""

import datetime as dt
import random
from decimal import Decimal
from typing import NamedTuple

from tests.rigs.clearing_house import ClearingHouse, at

ACCOUNTS = "abcg"
SHARE = {"underlying": "AMX B"}
FUTURES, OPTIONS = ("AXL JN25", "AXL SP25"), ("AX 1600F", "AX 1600R", "AX 1600I")
#: (when it is announced, the day, whether it is closed). Friday the 20th is the expiry.
CLOSURES = [
    *[[]] * 6,
    [("18 06:10", 20, True)],
    [("19 15:45", 20, True)],
    [("20 06:00", 20, True)],
    [("18 06:10", 20, True), ("18 19:00", 20, False)],
    [("18 06:10", 20, True), ("19 20:00", 20, False)],
    [("22 20:00", 23, True)],
    [("23 20:00", 24, True)],
]
ADJUSTMENTS = [
    {"kind": "split", "new": 2, "old": 1},
    {"kind": "split", "new": 3, "old": 2},
    {"kind": "stock_dividend", "new": 1, "old": 7},
    {"kind": "special_dividend", "amount": "1.10"},
    {"kind": "spin_off", "new": 1, "old": 3, "security": "NEWCO"},
]


class History(NamedTuple):
    #: In the order in which they arrive.
    records: list[dict]
    terms: dict[str, bool]

    @property
    def config(self):
        return "[defaults]\ntree_steps = 10\n" + "".join(
            f"{term} = {str(on).lower()}\n" for term, on in self.terms.items()
        )

    def cut_in_order(self, count):
        """The first `count` records, put in time order and cancelling nothing; and the rest."""
        first = [
            record for record in self.records[:count] if "cancel" not in (record["type"][-6:], record.get("action"))
        ]
        return sorted(first, key=lambda record: record["ts"]), self.records[count:]


def june(day):
    return dt.date(2025, 6, day)


def moment(text):
    day, time = text.split()
    return at(june(int(day)), time)


class _Writer:
    def __init__(self, seed, with_accounts):
        self.with_accounts = with_accounts
        self.draw = draw = random.Random(seed)
        self.lateness = draw.choice([0, 0.15, 0.4])
        self.terms = {"split_multiplies_positions": draw.random() < 0.5}
        if seed % 4 == 3:
            self.terms["rounds_expiry_price"] = False
        # Premiums move no money and take most of the time, so only some histories have a curve for them.
        self.curve = {} if seed % 10 == 0 else {"applies_to": "futures"}
        self.sent = []  # (when it arrives, the record)
        self.serial = 0

    def send(self, kind, ts, arrives_by=None, /, **fields):
        """It may arrive at any time up to `arrives_by`, and may arrive twice. No two records share a `ts`."""
        self.serial += 1
        ts += dt.timedelta(microseconds=self.serial)
        record = {
            "type": kind,
            "ts": ts.isoformat(),
            **{name: each for name, each in fields.items() if each is not None},
        }
        arrival = ts
        if arrives_by and arrives_by > ts and self.draw.random() < self.lateness:
            arrival = self.between(ts + dt.timedelta(seconds=1), arrives_by)
        self.sent.append((arrival, record))
        if arrives_by and self.draw.random() < 0.08:
            self.sent.append((arrival + dt.timedelta(seconds=self.draw.choice([1, 20])), record))
        return record

    def between(self, first, last):
        return (first + (last - first) * self.draw.random()).replace(microsecond=0) if last > first else first

    def during(self, day, first, last):
        return self.between(at(day, first), at(day, last))

    def price(self, around):
        return str((around + Decimal(self.draw.randint(-3, 3)) / 10).quantize(Decimal("0.01")))

    def write(self):
        draw = self.draw
        self.send("rate_curve", moment("18 06:00"), date="2025-06-18", points=[[1, "0.08"]], **self.curve)
        self.send("close_price", moment("18 06:05"), **SHARE, date="2025-06-17", price="16.00")
        for when, day, closed in draw.choice(CLOSURES):
            self.send("session", moment(when), date=str(june(day)), closed=closed)
        # What is known so far gives the calendar, and the next records give the symbols.
        self.house = ClearingHouse([record for _, record in self.sent], self.terms)
        self.ex_date = self.corporate_actions()
        for symbol in FUTURES + OPTIONS:
            for account, long, short in (("a", 30, 0), ("b", 0, 25), ("c", 0, 15), ("g", 20, 10)):
                fields = {"account": account, "symbol": symbol, "long": long, "short": short, "member": f"M{account}"}
                self.send("position", moment("18 06:30"), self.deadline(june(18)), **fields)
        days = [day for day in map(june, range(18, 25)) if self.house.is_open(day)]
        for day in days:
            self.closes(day)
        self.house = ClearingHouse([record for _, record in self.sent], self.terms)
        for day in days:
            self.trading_day(day)
        if self.with_accounts:
            self.register(days)
            for _, record in sorted(self.sent, key=lambda each: each[1]["ts"]):
                if record["type"] == "trade" and "buyer_closes" not in record:
                    self.give_up(record)
                if record["type"] in ("trade", "trade_cancel") and draw.random() < 0.1:
                    record["not_last"] = True
            for day in days:
                self.transfers(day)
        self.sent.append((end := moment("26 18:00"), {"type": "clock", "ts": end.isoformat()}))
        records = []
        for arrival, record in sorted(self.sent, key=lambda each: each[0]):
            if arrival.isoformat() > record["ts"]:
                records.append({"type": "clock", "ts": arrival.isoformat()})
            records.append(record)
        return History(records, self.terms)

    def deadline(self, day):
        """Until the next close, a day can be revised. The model does not split a delivery into what was made and what
        follows a later adjustment, so where there is one, a day's records arrive before its deliveries fall due."""
        return at(self.house.after(day), "12:58" if self.ex_date and self.ex_date > day else "14:58")

    def corporate_actions(self):
        draw = self.draw
        if draw.random() < 0.4:
            dividend = {**SHARE, "action_id": "d", "kind": "cash_dividend", "ex_date": "2025-07-11"}
            self.send("corporate_action", moment("18 06:20"), moment("18 14:00"), **dividend, amount="0.90")
            self.send("corporate_action", moment("18 06:21"), self.deadline_of_notice(), **dividend, amount="0.40")
        if draw.random() < 0.5:
            return None
        ex_date, figures = self.house.on_or_after(june(draw.choice([19, 20, 23, 24, 25]))), draw.choice(ADJUSTMENTS)
        if figures["kind"] == "spin_off" and draw.random() < 0.5:
            figures = figures | {"price": "3.00"}
        action = {**SHARE, "action_id": "x", "ex_date": str(ex_date)}
        self.send("corporate_action", moment("18 09:00"), moment("19 07:00"), **action, kind="split", new=5, old=1)
        cancelled = draw.random() < 0.1
        self.send("corporate_action", moment("18 10:00"), moment("19 07:00"), **action, **figures, cancelled=cancelled)
        self.adjustment = figures
        return None if cancelled else ex_date

    def deadline_of_notice(self):
        return at(self.house.after(june(18)), "12:00")

    def level(self, day):
        """About where the share trades."""
        if not self.ex_date or day < self.ex_date:
            return Decimal(16)
        return {2: Decimal(8), 3: Decimal("10.7")}.get(self.adjustment.get("new"), Decimal("14.9"))

    def closes(self, day):
        draw, by = self.draw, self.deadline(day)
        fields = {**SHARE, "date": str(day)}

        def close():
            return self.price(self.level(day)) + draw.choice(["", "", "5", "1"])

        if self.ex_date and day >= self.ex_date and self.adjustment["kind"] == "spin_off":
            self.send("close_price", at(day, "15:03"), by, **fields, price=self.price(Decimal(3)), security="NEWCO")
        if self.ex_date == self.house.after(day):  # An adjustment is worked out from it, and stands.
            by = at(self.ex_date, "07:00")
        elif day == self.house.june_expiry and draw.random() < 0.2:
            self.send("close_price", moment(draw.choice(["24 09:00", "25 14:00"])), **fields, price=close())
            return
        elif day != self.house.june_expiry and draw.random() < 0.15:
            return
        self.send("close_price", at(day, "15:02"), by, **fields, price=close())
        if draw.random() < 0.25:
            self.send("close_price", self.between(at(day, "15:05"), by), by, **fields, price=close())

    def trading_day(self, day):
        draw, by = self.draw, self.deadline(day)
        live = [name for name in FUTURES + OPTIONS if self.house.expiry(name) >= day]
        suspended = draw.random() < 0.08
        if suspended:
            self.send("trading_status", at(day, "07:10"), by, **SHARE, status="suspended")
            self.send("trading_status", at(day, "16:30"), **SHARE, status="open")
        for _ in range(0 if suspended else draw.randint(2, 9)):
            self.trade(day, draw.choice(live), by)
        for _ in range(draw.randint(0, 3)):
            name, long = draw.choice(live), draw.randint(-20, 30)
            ts = self.during(day, *draw.choice([("06:40", "07:29"), ("07:31", "16:59")]))
            if self.house.expiry(name) > day and draw.random() < 0.2:
                ts = self.during(day, "17:01", "22:00")
            fields = {"account": draw.choice("abc"), "long": max(long, 0), "short": max(-long, 0)}
            self.send("position", ts, by, symbol=self.house.symbol(name, ts), **fields)
        for _ in range(draw.randint(0, 3)):
            self.instruction(day, draw.choice([name for name in live if name in OPTIONS]), by)
        for name in (name for name in live if name in FUTURES):
            self.prices(day, name, by)
        self.orders(day, by)

    def trade(self, day, name, by):
        draw, kind = self.draw, self.draw.choice([None, None, None, "block"])
        ts = self.during(day, *draw.choice([("07:31", "14:54"), ("14:55", "14:59")]))
        if name in FUTURES and draw.random() < 0.1:
            ts, kind = self.during(day, "15:21", "15:29"), "at_settlement"
        parties = dict(zip(("buyer", "seller"), draw.choices([*ACCOUNTS * 3, None], k=2), strict=True))
        price = self.price(self.level(day) if name in FUTURES else Decimal(1))
        trade = {"trade_id": f"t{self.serial}", "symbol": self.house.symbol(name, ts)}
        too_late = by + dt.timedelta(hours=8) if draw.random() < 0.1 and not self.ex_date else by
        self.send("trade", ts, too_late, **trade, price=price, quantity=draw.randint(1, 25), kind=kind, **parties)
        for _ in range(draw.choice([0, 0, 0, 1, 1, 2])):
            cancelled_at = self.between(ts + dt.timedelta(seconds=1), draw.choice([at(day, "15:40"), by]))
            implied = cancelled_at < at(self.house.after(day), "07:30") and cancelled_at.date() == day
            date = None if implied and draw.random() < 0.5 else str(day)
            self.send("trade_cancel", cancelled_at, by, **trade, date=date)

    def instruction(self, day, name, by):
        draw = self.draw
        action = draw.choice(["exercise", "exercise", "do_not_exercise"])
        fields = {"instruction_id": f"i{self.serial}", "account": draw.choice("aagb")}
        contents = {"action": action, "quantity": draw.choice([None, *range(1, 9)])}
        ts = self.during(day, "06:40", draw.choice(["15:14", "15:14", "15:40"]))
        self.send("exercise_instruction", ts, by, **fields, symbol=self.house.symbol(name, ts), **contents)
        for _ in range(draw.choice([0, 0, 1, 2])):
            ts, then = self.between(ts + dt.timedelta(seconds=1), at(day, "15:10")), draw.randrange(4)
            follows = [contents, {"action": "cancel"}, {"action": "cancel", "instruction_id": f"c{self.serial}"}]
            if then == 3 and self.house.expiry(name) > day:  # A retry on the next morning.
                ts, by = self.during(self.house.after(day), "06:40", "09:00"), self.deadline(self.house.after(day))
            record = fields | follows[then % 3]
            self.send("exercise_instruction", ts, by, symbol=self.house.symbol(name, ts), **record)
            if ts.date() > day:
                break

    def prices(self, day, name, by):
        draw, level, about = self.draw, self.level(day), {"symbol": name, "date": str(day), "reason": "generated"}
        for _ in range(draw.choice([0, 1, 2])):
            sides = {"bid": self.price(level - 1), "ask": self.price(level + 1)}
            sizes = {"bid_quantity": draw.randint(1, 9), "ask_quantity": draw.randint(1, 9)}
            self.send("quote", self.during(day, "07:31", "14:59"), by, symbol=name, **sides, **sizes)
        if draw.random() < 0.1:
            self.send("price_challenge", self.during(day, "15:10", "16:00"), by, **about)
            for _ in range(draw.randint(1, 2)):
                ts = self.between(at(day, "16:01"), at(day, "19:00"))
                self.send("price_override", ts, by, **about, price=self.price(level))

    def orders(self, day, by):
        draw = self.draw
        if draw.random() < 0.15:
            for _ in range(2):
                rate = [[1, f"0.0{draw.randint(1, 9)}"]]
                self.send(
                    "rate_curve", self.during(day, "06:30", "16:00"), by, date=str(day), points=rate, **self.curve
                )
        for _ in range(draw.choice([0, 0, 0, 0, 1, 2]) if day <= self.house.june_expiry else 0):
            what = draw.choice(
                [{"in_cash": True}, {"in_cash": False}, {"delivery_date": f"2025-06-{draw.choice([26, 27])}"}]
            )
            date = draw.choice([day, june(20)]) if day <= june(20) else day
            fields = {**SHARE, "date": str(date), "reason": "generated", **what}
            self.send(
                "delivery_order", self.during(day, "06:30", "16:00"), at(self.house.after(day), "12:58"), **fields
            )
        ts, code = self.during(day, "08:00", "16:00"), {"class": draw.choice(["AX", "AXL"])}
        match draw.randrange(8):
            case 0:
                self.send("position_limit", ts, by, **code, contracts=draw.randint(20, 80))
            case 1:
                self.send("hedge_exemption", ts, by, **code, account="a", contracts=9, accepted=draw.random() < 0.5)
            case 2 if day == june(24):
                self.send("volatility", ts, by, **SHARE, volatility="0.3")
            case 3:
                self.send("list_series", ts, by, **SHARE, kind="option", expiry="2025-08-15", strikes=["30"])
            case 4 if day == june(24):  # Neither a new strike nor an official premium moves money.
                self.send("series", ts, **SHARE, kind="call", expiry="2025-12-19", strike="16.25")
                self.send("official_price", at(day, "18:00"), symbol="AX 1625L", date=str(day), price="1.00")

    def register(self, days):
        """`c` may be gross throughout, and `g` from some time on. `a` moves to another member."""
        draw = self.draw
        self.send(
            "account", moment("18 06:01"), moment("18 14:00"), account="c", member="Mc", gross=draw.random() < 0.6
        )
        for account, more in (("g", {"member": "Mg", "gross": True}), ("a", {"member": "New", "client": "K"})):
            day = draw.choice(days)
            self.send(
                "account",
                self.during(day, "07:00", "16:00"),
                at(day, "15:10") if "gross" in more else self.deadline(day),
                account=account,
                **more,
            )

    def cancel_perhaps(self, record, by):
        if self.draw.random() < 0.25:
            ts = self.between(dt.datetime.fromisoformat(record["ts"]) + dt.timedelta(seconds=1), by)
            fields = {name: each for name, each in record.items() if name not in ("type", "ts")}
            self.send(record["type"], ts, by, **fields, cancelled=True)

    def give_up(self, trade):
        draw, time = self.draw, dt.datetime.fromisoformat(trade["ts"])
        trade |= {"buyer_closes": draw.random() < 0.3, "seller_closes": draw.random() < 0.3}
        arrival = min(when for when, record in self.sent if record is trade)
        if arrival > time + dt.timedelta(seconds=2) and draw.random() < 0.7:
            trade["booked_at"] = self.between(time + dt.timedelta(seconds=1), arrival).isoformat()
        by, side, left = self.deadline(time.date()), draw.choice(["buy", "sell"]), trade["quantity"]
        while left and draw.random() < 0.35:
            left -= (quantity := draw.choice([left, draw.randint(1, left)]))
            ts = self.between(time + dt.timedelta(seconds=1), draw.choice([at(time.date(), "15:40"), by]))
            fields = {"trade_id": trade["trade_id"], "symbol": trade["symbol"], "side": side, "date": str(time.date())}
            fields |= {"account": draw.choice(ACCOUNTS), "closes": draw.choice([None, None, True, False])}
            quantity = None if quantity == trade["quantity"] else quantity
            self.cancel_perhaps(
                self.send("allocation", ts, by, allocation_id=f"g{self.serial}", **fields, quantity=quantity), by
            )

    def transfers(self, day):
        draw, by = self.draw, self.deadline(day)
        live = [name for name in FUTURES + OPTIONS if self.house.expiry(name) >= day]
        for _ in range(draw.randint(0, 3)):
            name, ts = draw.choice(live), self.during(day, *draw.choice([("06:40", "07:29"), ("07:31", "16:59")]))
            giver, receiver = draw.sample(ACCOUNTS, 2)
            long, short = {"a": (1, 0), "g": (1, 1)}.get(giver, (0, 1))
            fields = {"transfer_id": f"m{self.serial}", "symbol": self.house.symbol(name, ts), "from_account": giver}
            fields |= {"to_account": receiver, "long": long * draw.randint(1, 12), "short": short * draw.randint(1, 8)}
            self.cancel_perhaps(self.send("transfer", ts, by, **fields), by)
        if draw.random() < 0.3:
            name, ts = draw.choice(live), self.during(day, "08:00", "16:00")
            payer, receiver = draw.sample(ACCOUNTS, 2)
            fields = {"correction_id": f"c{self.serial}", "symbol": self.house.symbol(name, ts), "reason": "generated"}
            fields |= {"kind": "variation" if name in FUTURES else "premium", "payer": payer, "receiver": receiver}
            if day >= self.house.june_expiry:  # Its symbol may have passed to next year's series.
                fields["expiry"] = str(self.house.expiry(name))
            self.send("cash_correction", ts, at(day, "23:00"), **fields, cash=self.price(Decimal(50)))


def history(seed, with_accounts=False):
    """Without accounts it has only the messages that every release reads."""
    return _Writer(seed, with_accounts).write()
