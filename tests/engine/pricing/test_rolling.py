"""A window that is kept from one look to the next, against one that is worked out from the records each time."""

import datetime as dt
import json
import math
import random
from decimal import Decimal

import msgspec
import pytest

from cierre import load_config
from cierre.engine.engine import Engine
from cierre.engine.pricing.indicative import RollingWindows, whole_window
from cierre.intake.batch import Batch
from tests.rigs import feed
from tests.rigs.sizes import size

SP = "AXL SP25"


def look(windows, engine, *records):
    engine.apply(Batch.decode([*map(feed.line, records)], "", [0] * len(records), math.inf))
    rolled, totals = windows.look(engine.underlyings["AMX B"])
    both = json.loads(msgspec.json.encode([[whole_window(each, rolled[each.symbol]) for each in totals], totals]))
    return [next(each for each in kind if each["symbol"] == SP) for kind in both]


@pytest.mark.parametrize("seed", range(size(6, 200)))
def test_late_repeated_and_cancelled_trades_roll_through(seed):
    draw, engine, windows = random.Random(seed), Engine.new(load_config().rules, b""), RollingWindows()
    trades, cancelled, serial = {}, set(), 0
    for date in ("06-03", "06-04"):
        now, close = feed.at(f"{date} 14:45"), feed.at(f"{date} 15:00")
        trades, cancelled = {}, set()
        while now < close + dt.timedelta(minutes=1):
            records = []
            for _ in range(draw.choice([1, 3, 100])):
                now += dt.timedelta(milliseconds=draw.choice([0, 50, 250, 1500]))
                ts = min(close, now - dt.timedelta(seconds=draw.choice([0] * 9 + [0.1, 20, 299.9, 400])))
                price, kind = f"16.{draw.randrange(100):02}", draw.choice([None] * 9 + ["block"])
                trade = feed.trade(f"{date} 10:00", SP, price, draw.randint(1, 9), str(serial := serial + 1), kind=kind)
                trades[str(serial)] = trade | {"ts": ts.isoformat()}
                records += [trades[str(serial)], trades[draw.choice(list(trades))]][: draw.choice([1, 1, 2])]
                if draw.random() < 0.05:
                    cancelled.add(name := str(serial + draw.randint(-min(len(trades) - 1, 100), 2)))
                    records.append(feed.cancel(f"{date} 10:00", SP, name) | {"ts": now.isoformat()})
            window, totals = look(windows, engine, *records, {"type": "clock", "ts": now.isoformat()})
            end = min(now, close).timestamp()
            expected = [
                [time, each["price"], each["quantity"], name]
                for name, each in trades.items()
                if end - 300 <= (time := dt.datetime.fromisoformat(each["ts"]).timestamp()) <= end
                and name not in cancelled
                and not each["kind"]
            ]
            expected.sort(key=lambda entry: entry[0])
            assert window.pop("trades") == expected
            assert totals == window | {"trade_count": len(expected), "last_trade": expected[-1] if expected else None}
            assert window["volume"] == sum(entry[2] for entry in expected)
            if expected:
                average = sum(Decimal(price) * quantity for _, price, quantity, _ in expected) / window["volume"]
                assert abs(Decimal(window["average"]) - average) <= Decimal("5e-7")


def test_a_close_that_is_moved_earlier_brings_back_trades_that_had_left():
    engine, windows = Engine.new(load_config().rules, b""), RollingWindows()
    trades = [feed.trade(f"06-03 {time}", SP, "16.00", 1, time) for time in ("12:56", "13:02")]
    assert look(windows, engine, *trades)[1]["last_trade"][3] == "13:02"
    window, _ = look(windows, engine, feed.message("session", "06-03 13:03", date="06-03", close="13:00"))
    assert [entry[3] for entry in window["trades"]] == ["12:56"]
