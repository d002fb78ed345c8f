"""Seeded, generated feeds, and a small model of their final prices that shares no code with Cierre."""

import datetime as dt
import math
import random
from collections import defaultdict
from fractions import Fraction

from tests.rigs import feed

DAYS = ("06-18", "06-19", "06-20", "06-23")
CLASSES = {"AXL": "AMX B", "WAL": "WALMEX *", "BIM": "BIMBO A"}
EXPIRIES = {
    "JN25": "2025-06-20",
    "SP25": "2025-09-19",
    "DC25": "2025-12-19",
    "MR26": "2026-03-20",
    "JN26": "2026-06-19",
}
TOPICS = {
    **dict.fromkeys(("rate_curve", "clock", "session"), "market"),
    **dict.fromkeys(("trade", "trade_cancel"), "trades"),
    **dict.fromkeys(("position", "exercise_instruction"), "clearing"),
    "quote": "quotes",
    "close_price": "close-prices",
    **dict.fromkeys(("volatility", "series", "official_price"), "operations"),
}


def underlying_of(record):
    return record.get("underlying") or (CLASSES | {"AX": "AMX B"}).get(record.get("symbol", "").split(" ")[0])


def busy_feed(seed, trades_a_day, days=DAYS):
    """In time order: trades, quotes, repeats, cancellations, corrections, exercises, bad records and ties."""
    draw, records = random.Random(seed), []

    def moment(date):
        second = draw.choice(
            [draw.randint(27_000, 54_000), draw.randint(53_690, 54_000), draw.choice([53_700, 54_000])]
        )
        return f"{date} {dt.timedelta(seconds=second)!s:0>8}"

    def price():
        return f"{draw.randint(1580, 1620) / 100:.2f}"

    for index, date in enumerate(days):
        records += [feed.curve(date, [28, f"0.0{draw.randint(60, 99)}"]), feed.volatility(f"{date} 07:10", "0.3")]
        for name in CLASSES.values():
            records.append(feed.close(date, price(), name))
            if draw.random() < 0.3:
                records.append(feed.close(date, price(), name, when=f"{date} {draw.choice([16, 18])}:00"))
        quoted = set()
        for serial in range(trades_a_day):
            symbol, when = f"{draw.choice([*CLASSES])} {draw.choice(['SP25', 'SP25', 'DC25'])}", moment(date)
            accounts = {"buyer": draw.choice("abc"), "seller": draw.choice("abc")} if draw.random() < 0.1 else {}
            records.append(feed.trade(when, symbol, price(), draw.randint(1, 50), str(serial), **accounts))
            match draw.randrange(12):
                case 0:
                    records.append(records[-1])
                case 1:
                    records.append(feed.cancel(f"{date} 15:{draw.randint(0, 30):02}", symbol, str(serial)))
                case 2 if serial < 200:
                    records += [
                        feed.trade(when, symbol, "16.005", 1, "odd"),
                        feed.quote(when, symbol, "-1", 1, None, None),
                    ]
                case 3 | 4 | 5 if (
                    key := (symbol := f"{symbol[:4]}{draw.choice(['DC25', 'MR26'])}", when)
                ) not in quoted:
                    quoted.add(key)
                    records.append(feed.quote(when, symbol, "15.70", draw.randint(1, 9), price(), draw.randint(1, 9)))
        if index == 1:
            records += [
                feed.position(f"{date} 07:20", account, "AX 1500F", quantity)
                for account, quantity in (("a", 30), ("b", -18), ("c", -12))
            ]
            records.append(feed.instruct(f"{date} 15:15", "a", "AX 1500F", quantity=7, instruction_id="early"))
    draw.shuffle(records)
    return feed.in_time_order(records)


def modelled_prices(records):
    """{(symbol, date): price} for the futures of a busy_feed."""
    trades, quotes, closes, rates = defaultdict(dict), {}, {}, {}
    for record in records:
        date = record["ts"][:10]
        if record["type"] == "trade" and record["trade_id"] != "odd" and record["ts"][11:] >= "14:55":
            trades[record["symbol"], date][record["trade_id"]] = Fraction(record["price"]), record["quantity"]
        elif record["type"] == "quote" and record["ask"]:
            quotes[record["symbol"], date] = [
                (Fraction(record["bid"]), record["ask_quantity"]),
                (Fraction(record["ask"]), record["bid_quantity"]),
            ]
        elif record["type"] == "close_price":
            closes[record["underlying"], date] = Fraction(record["price"])
        elif record["type"] == "rate_curve":
            rates[date] = Fraction(record["points"][0][1])
    for record in records:
        if record["type"] == "trade_cancel":
            trades[record["symbol"], record["ts"][:10]].pop(record["trade_id"], None)
    prices = {}
    for date, rate in rates.items():
        for code, name in CLASSES.items():
            for month, expiry in [each for each in EXPIRIES.items() if each[1] >= date][:4]:
                key, days = (
                    (f"{code} {month}", date),
                    (dt.date.fromisoformat(expiry) - dt.date.fromisoformat(date)).days,
                )
                weighted = (
                    [*trades[key].values()] or quotes.get(key) or [(closes[name, date] * (1 + rate * days / 360), 1)]
                )
                cents = math.floor(
                    100
                    * sum(price * quantity for price, quantity in weighted)
                    / sum(quantity for _, quantity in weighted)
                    + Fraction(1, 2)
                )
                prices[key] = f"{cents // 100}.{cents % 100:02}"
    return prices


def final_prices(outputs):
    return {
        (price["symbol"], price["date"]): price["price"]
        for price in outputs.of("settlement_price", kind="future", status="final")
    }


def by_day(records):
    days = sorted({record["ts"][:10] for record in records})
    return [[record for record in records if record["ts"].startswith(day)] for day in days]
