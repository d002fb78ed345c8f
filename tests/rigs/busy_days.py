"""Seeded days of dense trading among a few accounts, with all that can fall between two trades."""

import datetime as dt
import random

from tests.rigs import feed

FUTURES, OPTIONS, ACCOUNTS = ["AXL JN25", "AXL SP25"], ["AX 1600F", "AX 1600I"], "abcde"
CONFIG = "[defaults]\ntree_steps = 10\nstrikes_each_side = 2\nsplit_multiplies_positions = true"


def _trade(draw, ts, sent):
    buyer, seller = (draw.choice([*ACCOUNTS, None, f"new{len(sent)}"][: draw.choice([5, 5, 5, 7])]) for _ in range(2))
    return {
        "type": "trade",
        "ts": ts.isoformat(),
        "trade_id": f"{draw.getrandbits(32):x}",
        "symbol": draw.choice(FUTURES * 2 + OPTIONS),
        "price": draw.choice(["16.00", "16.05", "15.9", 16.1]),
        "quantity": draw.randint(1, 9),
        "kind": draw.choice([None] * 20 + ["regular", "block", "at_settlement"]),
        "buyer": buyer,
        "seller": seller,
        "not_last": {7: True, 8: False}.get(len(sent) % 200),
        "seller_closes": draw.choice([None] * 9 + [False] * 10 + [True]),
    } | draw.choice([{}, {"venue": "XMEX" * 30, "sequence": len(sent)}])


def _other(draw, ts, sent):
    account, symbol, earlier = draw.choice(ACCOUNTS), draw.choice(FUTURES + OPTIONS), draw.choice(sent[-200:])
    held = {"long": draw.choice([0, 20, 60]), "short": draw.choice([0, 0, 30])}
    asked = {"instruction_id": str(draw.randrange(50)), "action": "exercise", "quantity": draw.choice([1, 10, 40])}
    named = {"trade_id": earlier["trade_id"], "symbol": earlier["symbol"], "date": earlier["ts"][:10]}
    entry = {"member": "M", "client": draw.choice([None, None, "K"]), "gross": draw.random() < 0.3}
    given = {"allocation_id": f"{draw.randrange(60)}", "side": "buy", "quantity": 1, "cancelled": draw.random() < 0.2}
    moved = {"transfer_id": f"{len(sent)}", "from_account": account, "to_account": "e", "long": 2, "short": 0}
    weighted = [
        (0.4, {"type": "account", "account": draw.choice("ab")} | entry),
        (3, {"type": "allocation", "account": account} | named | given),
        (2, {"type": "transfer", "symbol": symbol} | moved),
        (3, earlier),
        (1, earlier | draw.choice([{"buyer": "z"}, {"kind": "regular"}, {"ts": ts.isoformat(), "seller": "e"}])),
        (8, {"type": "trade_cancel"} | named),
        (4, {"type": "position", "account": account, "symbol": symbol} | held),
        (4, {"type": "exercise_instruction", "account": account, "symbol": draw.choice(OPTIONS)} | asked),
        (1.5, feed.curve(draw.choice([earlier["ts"], ts.isoformat()])[5:10]) | {"ts": ts.isoformat()}),
        (1, {"type": "quote", "symbol": symbol}),
        (0.6, {"type": "position_limit", "class": draw.choice(["AX", "AXL"]), "contracts": draw.choice([30, 60, 90])}),
        (1, {"type": "hedge_exemption", "class": "AXL", "account": account, "contracts": 15, "accepted": True}),
        (0.2, {"type": "series", "underlying": "AMX B", "kind": "future", "expiry": "2025-09-19", "withdrawn": True}),
    ]
    return {"ts": ts.isoformat()} | draw.choices([each for _, each in weighted], [weight for weight, _ in weighted])[0]


def _quotes(draw, ts):
    """Another share's limit may come first, after which each series' next record goes to its handler."""
    limit = {"type": "position_limit", "class": "WAL", "contracts": draw.randrange(1, 1000)}
    quotes = [{"type": "quote", "symbol": symbol, "bid": "15.9", "bid_quantity": 1} for symbol in FUTURES + OPTIONS]
    return [{"ts": ts.isoformat()} | each for each in [limit, *quotes] if draw.random() < 0.8]


def records(seed, a_day=500):
    """From 2025-06-18 to the day after the June expiry, whose close may come two sessions late."""
    draw, sent = random.Random(seed), []
    found = [feed.curve("06-17"), feed.volatility("06-17 08:00", "0.3"), feed.close("06-17", "16.00")]
    if seed % 4 == 0:
        found.append(feed.action("06-17 16:00", "split", "06-23", new=2, old=1))
    for date in ("06-18", "06-19", "06-20", "06-23", "06-24"):
        now = feed.at(f"{date} 07:20")
        while now < feed.at(f"{date} 15:40"):
            closing = feed.at(f"{date} 14:45") < now < feed.at(f"{date} 15:00")
            now += dt.timedelta(seconds=draw.choice([0, 0.25, 100_000 // a_day, 100_000 // a_day]) / (1 + 9 * closing))
            ts = now - dt.timedelta(seconds=draw.choice([0] * 30 + [1, 100, 400, 86_400]))
            if sent and draw.random() < 0.12:
                found.append(_other(draw, ts, sent))
            elif draw.random() < 0.05:
                found += _quotes(draw, ts)
            else:
                sent.append(trade := _trade(draw, ts, sent))
                if draw.random() < 0.003:
                    found.append(_other(draw, ts, [trade]))  # It may cancel the trade before it has come.
                found.append(trade)
        if date != "06-20" or seed % 3:
            found.append(feed.close(date, draw.choice(["15.80", "16.40"]), when=f"{date} 15:45"))
    late = [feed.position("06-20 12:00", "a", "AX 1600F", 7, expiry="06-20"), feed.clock("06-24 16:00")]
    return [*found, *late, feed.close("06-20", "16.30", when="06-24 16:01"), feed.clock("06-25 18:00")]
