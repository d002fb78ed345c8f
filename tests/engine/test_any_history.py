"""Seeded histories of every kind of record, late ones included, around an expiry."""

import datetime as dt
import json
import math
import random
from collections import Counter
from decimal import Decimal

import pytest

from cierre import load_config
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from cierre.streaming.shard.journal import decode_snapshot, encode_snapshot
from cierre_schemas import encode
from tests.rigs import feed, promised
from tests.rigs.sizes import size


def any_record(draw, now, symbols):
    def date(first, last):
        return str(now.date() + dt.timedelta(draw.randint(first, last)))

    def price():
        return f"{draw.randint(1400, 1800) / 100:.2f}"

    symbol, account, other = draw.choice(symbols), *draw.sample("abc", 2)
    share, name = {"underlying": "AMX B"}, str(draw.randrange(6))
    kinds = ["cash_dividend", "special_dividend", "split", "stock_dividend", "rights_issue", "factor", "spin_off"]
    trade = {
        "trade_id": name,
        "symbol": symbol,
        "price": price(),
        "quantity": draw.randint(1, 9),
        "buyer": account,
        "seller": other,
    }
    stated = {"kind": draw.choice(["future", "call"]), "expiry": draw.choice(["2025-06-20", "2025-09-19"])}
    stated |= {"size": draw.choice([None, None, "100", "105"])}
    if stated["kind"] == "call":
        stated |= {"strike": draw.choice(["14", "15"]), "symbol": draw.choice([None, None, "AX 1400F", "AX 1400F-1"])}
    weighted = [
        (14, "trade", trade | {"kind": draw.choice([None, None, "block", "at_settlement"])}),
        (3, "trade", trade | {"buyer": None, "seller": None}),
        (3, "trade_cancel", {"trade_id": name, "symbol": symbol, "date": draw.choice([None, date(-1, 0)])}),
        (3, "quote", {"symbol": symbol, "bid": price(), "bid_quantity": 1, "ask": price(), "ask_quantity": 2}),
        (
            5,
            "close_price",
            share | {"date": date(-3, 0), "price": price(), "security": draw.choice([None, None, "NEWCO"])},
        ),
        (4, "close_price", share | {"date": date(0, 0), "price": price()}),
        (2, "rate_curve", {"date": date(-1, 0), "points": [[28, f"0.0{draw.randint(1, 9)}"]]}),
        (1, "volatility", share | {"volatility": "0.3", "symbol": draw.choice([None, symbol])}),
        (
            4,
            "exercise_instruction",
            {
                "instruction_id": name,
                "account": account,
                "symbol": symbol,
                "action": draw.choice(["exercise", "exercise", "do_not_exercise", "cancel"]),
            },
        ),
        (
            1,
            "corporate_action",
            share
            | {
                "action_id": name,
                "kind": "early_expiry" if draw.random() < 0.03 else draw.choice(kinds),
                "ex_date": date(0, 2),
                "amount": "0.7",
                "new": draw.randint(1, 3),
                "old": draw.choice([1, 1, 3]),
                "price": "3",
                "factor": "0.9",
                "security": "NEWCO",
            },
        ),
        (
            1,
            "list_series",
            share
            | {"kind": draw.choice(["future", "option"]), "expiry": date(1, 5), "strikes": draw.choice([None, ["16"]])},
        ),
        (
            0.5,
            "session",
            {"date": date(0, 2)}
            | draw.choice([{"closed": True}, {"closed": False}, {"close": "13:00"}, {"close": "23:00"}]),
        ),
        (0.5, "trading_status", share | {"status": draw.choice(["open", "open", "suspended", "price_halt"])}),
        (1, "price_challenge", {"symbol": symbol, "date": date(-1, 0), "reason": ""}),
        (
            1,
            "price_override",
            {"symbol": symbol, "date": date(-3, 0), "reason": "", "price": draw.choice([None, price()])},
        ),
        (
            1,
            "delivery_order",
            share
            | {"date": date(-3, 1), "reason": ""}
            | draw.choice([{"in_cash": True}, {"delivery_date": date(1, 6)}]),
        ),
        (0.5, "position_limit", {"class": draw.choice(["AX", "AXL"]), "contracts": 5}),
        (0.5, "hedge_exemption", {"class": "AXL", "account": account, "contracts": 3, "accepted": draw.random() < 0.5}),
        (4, "series", share | stated | {"withdrawn": draw.random() < 0.4}),
        (4, "official_price", {"symbol": symbol, "date": date(-1, 0), "price": price()}),
        (1, "clock", {}),
    ]
    _, kind, fields = draw.choices(weighted, [weight for weight, *_ in weighted])[0]
    late = dt.timedelta(minutes=draw.choice([0] * 8 + [10, 300, 1400]))
    return feed.line({"type": kind, "ts": (now - late).isoformat(), **fields})


@pytest.mark.parametrize("seed", range(size(12, 400, quick=4)))
def test_snapshots_and_batches_change_no_byte_and_the_books_balance(seed, tmp_path):
    (tmp_path / "c.toml").write_text(
        f"[defaults]\ntree_steps = 10\nsplit_multiplies_positions = {['true', 'false'][seed % 2]}"
    )
    draw, rules = random.Random(seed), load_config(tmp_path / "c.toml").rules
    engine, now, lines, published = Engine.new(rules, b""), feed.at("06-16 07:00"), [], []
    traded = False  # In a few histories a long suspension refuses every trade that names accounts.

    def apply(engine, raws, first):
        return [*map(encode, engine.apply(Batch.decode(raws, "", [*range(first, first + len(raws))], math.inf)))]

    while now < feed.at("06-26 00:00"):
        now += dt.timedelta(minutes=draw.choice([1, 4, 20]) if 13 <= now.hour < 16 else draw.choice([10, 120]))
        live = [
            symbol
            for underlying in engine.underlyings.values()
            for day in underlying.state.days[-2:]
            for symbol in day.series_days
        ]
        lines.append(
            any_record(draw, now, [symbol for symbol in live if "AXL" in symbol][:6] * 2 + live[4:10] or ["AXL JN25"])
        )
        published += (caused := apply(engine, lines[-1:], len(lines) - 1))
        traded |= b'"buyer": "' in lines[-1] and not any(b'"type":"reject"' in output for output in caused)
        if draw.random() < 0.03:
            engine = Engine(decode_snapshot(encode_snapshot(engine.state)), b"")
    assert apply(Engine.new(rules, b""), lines, 0) == published

    outputs, sums = [*map(json.loads, published)], Counter()
    assert len({output["id"] for output in outputs}) == len(outputs)
    assert not [output for output in outputs if output.get("code") in ("unassigned", "open_interest_unbalanced")]
    for output in outputs:
        if output["type"] in ("cash_flow", "delivery"):
            key = output["type"], output["symbol"], output["date"], output.get("security")
            sums[key, "cash"] += Decimal(output["cash"])
            sums[key, "shares"] += output.get("shares", 0)
    assert not (faults := promised.broken(outputs)), faults
    assert sums or not traded
    assert not {key: total for key, total in sums.items() if total}
