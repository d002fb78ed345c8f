"""Writes a seeded history in which every record is punctual."""

import datetime as dt
import random
from fractions import Fraction
from itertools import pairwise

from tests.rigs.wide.almanac import DAY, FIRST, FRIDAY, MINUTE, at
from tests.rigs.wide.history import History
from tests.rigs.wide.market import FUTURES, NEW_SHARE, OPTIONS, Action, Contract, Share, Terms, ratio_of, rounded, text

FIRST_CLOSES = {"AMX B": 16, "WALMEX *": 57, "BIMBO A": 62, "ALSEA *": 44}
STRIKE_TABLE = {5: "0.20", 10: "0.50", 20: "1", 50: "2", 200: "5", 900: "20"}
QUARTERS = {"SP25": FRIDAY, "DC25": dt.date(2025, 12, 19), "MR26": dt.date(2026, 3, 20), "SP26": dt.date(2026, 9, 18)}
ACCOUNTS = "abcd"


def history(seed):
    draw = random.Random(seed)
    # Whole ladders and their premiums take most of the time and move no money, so only some histories have them.
    past = History(prices_options=draw.random() < 0.1, lists_options=draw.random() < 0.4)
    use = {} if past.prices_options else {"applies_to": "futures"}
    past.send("rate_curve", at(FIRST, "06:00"), date=str(FIRST), points=[[1, "0.08"]], **use)
    _close_a_day(past, draw)
    _change_hours(past, draw)
    for name in draw.sample(list(FIRST_CLOSES), draw.choice([1, 1, 1, 2, 2, 3])):
        _ShareWriter(past, draw, name).write()
    return past


def _close_a_day(past, draw):
    if draw.random() < 0.35:
        day = FRIDAY + DAY * draw.choice([-1, 0, 0, 0, 3])
        ts = draw.choice([at(day - DAY, "10:00"), at(day - DAY, "20:00"), *[at(day, "07:29:58")] * 2])
        past.send("session", ts, date=str(day), closed=True)
        past.almanac.closed = day
        if day == FRIDAY:
            past.almanac.expiry = FRIDAY - DAY if ts.hour == 10 else past.almanac.after(FRIDAY)


def _change_hours(past, draw):
    for day in draw.sample(past.almanac.days[1:], draw.choice([0, 1, 2])):
        end, time, stamps = draw.choice(
            [
                ("open", "09:00", ["06:00", "07:29:58"]),
                ("close", "13:00", ["06:00", "12:59:58", "13:05"]),
                ("close", "16:00", ["06:00", "14:59:58"]),
            ]
        )
        past.send("session", at(day, draw.choice(stamps)), date=str(day), **{end: time})
        if end == "close":
            past.almanac.closes[day] = time


def trade(past, draw, contract, ts, refused=None, **fields):
    """Account `a` never sells an option, so that it always holds what it exercises."""
    seller = draw.choice(ACCOUNTS if contract.kind == "future" else ACCOUNTS[1:])
    buyer = draw.choice(ACCOUNTS.replace(seller, ""))
    price = _near(draw, contract.spot(ts.date()) / (1 if contract.kind == "future" else 10))
    drawn = {"trade_id": f"t{len(past.sent)}", "price": price, "quantity": draw.randint(1, 20)}
    past.send("trade", ts, contract, refused, **drawn | {"buyer": buyer, "seller": seller} | fields)


def trading_time(past, draw, day):
    """In the closing window one time in three."""
    close = past.almanac.close(day)
    first = draw.choice([at(day, "09:02"), at(day, "09:02"), close - 5 * MINUTE])
    return first + dt.timedelta(seconds=draw.randrange((close - first).seconds - 5))


def _near(draw, price, places=2):
    return text(max(price * draw.randint(96, 104) / 100, Fraction(1, 100)), places)


class _ShareWriter:
    def __init__(self, past, draw, name):
        self.past = past
        self.draw = draw
        self.almanac = past.almanac
        suspended = draw.choice([*past.almanac.days[2:-1], past.almanac.expiry]) if draw.random() < 0.25 else None
        self.share = Share(name, past.almanac, suspended)
        self.traded = []
        past.shares.append(self.share)

    def send(self, type_, ts, **fields):
        self.past.send(type_, ts, underlying=self.share.name, **fields)

    def write(self):
        days = self.almanac.days
        self.send("volatility", at(FIRST, "19:30"), volatility="0.3")
        self.close(FIRST, Fraction(FIRST_CLOSES[self.share.name]))
        for before, day in pairwise(days):
            price = self.share.closes[before]
            self.close(day, price if day == self.share.suspended else self.corporate_actions(before, day, price))
        self.traded = self.contracts(["SP25", "DC25"], days[1], self.share.closes[FIRST])
        if self.draw.random() < 0.3 or (self.share.name in OPTIONS and not self.past.lists_options):
            self.take_over()
        else:
            for contract in self.traded:
                trade(self.past, self.draw, contract, at(days[1], "09:01"), buyer="a", seller="b", quantity=30)
        expiry = self.almanac.expiry
        if expiry < self.share.early_expiry:
            new = self.contracts(["SP26"], self.almanac.after(expiry), self.share.closes[expiry])
            self.traded += [each for each in new if each.kind == "future" or self.past.lists_options]
        self.past.contracts += self.traded
        for day in days[1:]:
            if day <= self.share.early_expiry:
                self.trading_day(day)
                self.limits(day)
        self.change_listing()

    def close(self, day, price):
        """A suspended share has no close, but an expiry needs one, which comes on the next morning."""
        ts = self.almanac.close(day) + 2 * MINUTE
        if day == self.share.suspended:
            self.send("trading_status", at(day, "07:10"), status="suspended")
            self.send("trading_status", at(day, "19:00"), status="open")
            ts = at(self.almanac.after(day), "09:30")
        else:
            price = Fraction(_near(self.draw, price, self.draw.choice([2, 3])))
        self.share.closes[day] = price
        if day != self.share.suspended or day == self.almanac.expiry:
            self.send("close_price", ts, date=str(day), price=text(price, 3))
        for action in self.share.going_ex(FIRST, min(day, self.share.early_expiry)):
            if action.spun_off and day <= self.share.early_expiry:
                fields = {"price": text(NEW_SHARE), "security": action.figures["security"]}
                self.send("close_price", self.almanac.close(day) + 3 * MINUTE, date=str(day), **fields)

    def figures(self, price):
        new, old = self.draw.choice([(2, 1), (3, 2), (3, 1), (15, 1), (1, 3), (1, 100)])
        if not 2 < price * old / new < 2000:
            new, old = old, new
        kinds = [
            *[{"kind": "split", "new": new, "old": old}] * (2 if 2 < price * old / new < 2000 else 0),
            {"kind": "stock_dividend", "new": 1, "old": 7},
            {"kind": "special_dividend", "amount": text(price / 12)},
            {"kind": "capital_refund", "amount": text(price / 30)},
            {"kind": "rights_issue", "new": 1, "old": 4, "price": text(price / 2)},
            {"kind": "factor", "factor": f"0.9{self.draw.randrange(1000):03}"},
            {"kind": "spin_off", "new": 2, "old": 3, "price": text(NEW_SHARE), "security": f"N{len(self.past.sent)}"},
        ]
        if self.share.early_expiry == dt.date.max and self.draw.random() < 0.6:
            kinds.append({"kind": "early_expiry"})
        return self.draw.choice(kinds) | {"action_id": f"x{len(self.past.sent)}"}

    def corporate_actions(self, before, day, price):
        """Announces the day's actions on the evening before, and returns the price that they leave."""
        count = self.draw.choice([0] * 10 + [1, 1, 2])
        closed = self.almanac.closed
        ex_date = str(closed if closed and before < closed < day and self.draw.random() < 0.5 else day)
        for _ in range(count):
            figures = self.figures(price)
            ordinary = rounded(price / 20, 2) if count == 1 and "amount" in figures else 0
            if ordinary:
                dividend = {"action_id": f"d{figures['action_id']}", "kind": "cash_dividend", "amount": text(ordinary)}
                self.send("corporate_action", at(before, "20:30"), ex_date=ex_date, **dividend)
            self.send("corporate_action", at(before, "20:30"), ex_date=ex_date, **figures)
            action = Action(day, figures, ratio_of(figures, price, ordinary))
            self.share.actions.append(action)
            price = rounded(action.price_after(price - ordinary), 4)
            if figures["kind"] == "early_expiry":
                self.share.early_expiry = day
        return price

    def contracts(self, quarters, first_day, close, steps=(-1, 0, 1)):
        """Of each quarter, the future, and a call or a put at a strike that the terms call for."""
        found = []
        interval = next((Fraction(each) for up_to, each in STRIKE_TABLE.items() if close <= up_to), None)
        for quarter in quarters:
            nominal = QUARTERS[quarter]
            if code := FUTURES.get(self.share.name):
                terms = Terms(Fraction(100), None, {})
                found.append(Contract(self.share, f"{code} {quarter}", "future", nominal, first_day, terms))
            if (code := OPTIONS.get(self.share.name)) and interval:
                strike = (rounded(close / interval, 0) + self.draw.choice(steps)) * interval
                kind, letters = self.draw.choice([("call", "ABCDEFGHIJKL"), ("put", "MNOPQRSTUVWX")])
                symbol = f"{code} {strike * 100}{letters[nominal.month - 1]}"
                found.append(Contract(self.share, symbol, kind, nominal, first_day, Terms(Fraction(100), strike, {})))
        return found

    def row(self, contract):
        fields = {"kind": contract.kind, "expiry": str(contract.nominal), "size": text(contract.listed.size, 4)}
        return fields | ({"strike": text(contract.listed.strike)} if contract.listed.strike else {})

    def take_over(self):
        """The exchange's board, with some series that it adjusted long ago, and then the positions."""
        close = self.share.closes[FIRST]
        for contract in self.traded:
            strike = contract.listed.strike
            if self.draw.random() < 0.3:
                contract.listed = Terms(Fraction("102.0408"), strike and strike - Fraction("0.29"), {})
                if strike:
                    contract.symbol = f"{contract.code} {contract.listed.strike * 100}{contract.symbol[-1]}-1"
            self.send("series", at(FIRST, "18:00"), symbol=contract.symbol, **self.row(contract))
            price = _near(self.draw, close / 10 if strike else close)
            self.past.send("official_price", at(FIRST, "18:00"), contract, date=str(FIRST), price=price)
            for account, long, short in (("a", 30, 0), ("b", 0, 20), ("c", 0, 10)):
                self.past.send("position", at(FIRST, "19:00"), contract, account=account, long=long, short=short)
        if self.draw.random() < 0.5:
            first = next(each for each in self.past.of("close_price") if each.fields["underlying"] == self.share.name)
            first.arrives = at(FIRST, "18:30")
        elif self.share.name in FUTURES:
            self.quote(self.traded[0], at(FIRST, "14:00"), bid=None)

    def quote(self, contract, ts, **more):
        spot = contract.spot(ts.date())
        sides = {"bid": text(spot * Fraction("0.99")), "ask": text(spot * self.draw.randint(102, 109) / 100)}
        sizes = {"bid_quantity": self.draw.randint(1, 9), "ask_quantity": self.draw.randint(1, 9)}
        self.past.send("quote", ts, contract, **sides | sizes | more)

    def trading_day(self, day):
        draw = self.draw
        live = [each for each in self.traded if each.first_day <= day <= each.expiry]
        if day == self.share.suspended:
            trade(self.past, draw, draw.choice(live), at(day, "10:00"), refused="suspended")
            return
        for contract in live:
            for _ in range(draw.choice([0, 0, 1, 2])):
                trade(self.past, draw, contract, trading_time(self.past, draw, day))
            if contract.kind == "future" and draw.random() < 0.3:
                self.quote(contract, trading_time(self.past, draw, day))
                self.quote(contract, self.almanac.close(day) + draw.choice([-MINUTE / 60, MINUTE]))
            elif contract.kind != "future" and contract.first_day < FRIDAY and draw.random() < 0.2:
                self.exercise(day, contract)

    def exercise(self, day, contract):
        """None on the second day: one accepted then would displace the first day's, if that waited for a late trade."""
        fields = {"instruction_id": f"i{len(self.past.sent)}", "account": "a", "action": "exercise", "quantity": 3}
        if self.almanac.days[2] != day < contract.expiry:
            self.past.send("exercise_instruction", at(day, "12:00"), contract, **fields)

    def limits(self, day):
        code = {"class": self.draw.choice(self.traded).code}
        ts = at(day, self.draw.choice(["08:00", "11:00", "18:30"]))
        match self.draw.randrange(8):
            case 0 | 1:
                self.past.send("position_limit", ts, **code, contracts=self.draw.randint(30, 90))
            case 2:
                answer = {"contracts": self.draw.randint(5, 40), "accepted": self.draw.random() < 0.6}
                self.past.send("hedge_exemption", ts, **code, account=self.draw.choice("ab"), **answer)

    def change_listing(self):
        """Withdraws a series that nobody holds, before any adjustment, and announces one for October."""
        draw = self.draw
        day = draw.choice([*self.almanac.days[1:], self.almanac.expiry])
        quarter = "SP25" if self.share.name in OPTIONS and day <= FRIDAY and not self.almanac.closed else "MR26"
        idle = self.contracts([quarter], FIRST, self.share.closes[FIRST], steps=[2])[-1]
        is_listed = idle.kind == "future" or self.past.lists_options
        if draw.random() < 0.5 and is_listed and not self.share.going_ex(FIRST, day):
            self.send("series", at(day, draw.choice(["07:00", "11:00", "16:30"])), **self.row(idle), withdrawn=True)
        day = min(day, self.share.early_expiry)
        if draw.random() < 0.4:
            kind = "future" if self.share.name in FUTURES else "option"
            self.send("list_series", at(day, "07:00"), kind=kind, expiry="2025-10-17")
