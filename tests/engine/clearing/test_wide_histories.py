"""Wide generated histories must leave each account with what its trades are worth, however they are told."""

import ast
import json
import math
import os
import random
import tempfile
from collections import Counter
from decimal import Decimal
from functools import cache
from pathlib import Path

import pytest

from cierre import load_config
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from cierre.rules import adjustments, prices
from cierre.streaming.shard.journal import decode_snapshot, encode_snapshot
from cierre_schemas import encode
from tests.rigs import feed, promised
from tests.rigs.sizes import size
from tests.rigs.wide import retellings, verdict
from tests.rigs.wide.fault import Fault
from tests.rigs.wide.generator import history
from tests.rigs.wide.subscriber import Subscriber

SEEDS = [int(os.environ["CIERRE_SEED"])] if "CIERRE_SEED" in os.environ else range(size(150, 20_000, quick=20))
CHUNK = 50


@cache
def rules(config):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.toml").write_text(config)
        return load_config(Path(folder, "config.toml")).rules


def run(past, snapshot_at=None):
    """What a subscriber sees. The engine is restored from a snapshot before the record of that number."""
    engine = Engine.new(rules(past.config), b"cierre")
    seen = Subscriber()
    count = 0
    for batch in past.batches(seen):
        cut = snapshot_at - count if snapshot_at in range(count, count + len(batch)) else len(batch)
        count += len(batch)
        apply(engine, batch[:cut], seen)
        if cut < len(batch):
            engine = Engine(decode_snapshot(encode_snapshot(engine.state)), b"cierre")
            apply(engine, batch[cut:], seen)
    return seen


def apply(engine, records, seen):
    lines = [*map(feed.line, records)]
    for output in json.loads(encode(engine.apply(Batch.decode(lines, "", [*range(len(lines))], math.inf)))):
        seen.read(output)


def retold(past, seed):
    draw = random.Random(f"retold {seed}")
    retelling = [retellings.late, retellings.cancelled, retellings.noticed_late][seed % 3]
    return retelling(past, draw) or retellings.late(past, draw)


def judged(seed):
    """The faults of a history and of its retelling, and the differences that an alert or a reject excuses."""
    past = history(seed)
    punctual = run(past)
    again = retold(past, seed)
    seen = run(again, snapshot_at=random.Random(seed).randrange(len(again.sent)))
    faults, excused = verdict.of_retelling(again, seen, punctual)
    faults += [
        Fault("announced", "", None, text) for each in (punctual, seen) for text in promised.broken(each.in_order)
    ]
    return verdict.of_punctual(past, punctual) + faults, excused


@pytest.mark.parametrize("first", range(0, len(SEEDS), CHUNK))
def test_every_account_gets_what_its_trades_are_worth_however_the_history_is_told(first):
    seeds = SEEDS[first : first + CHUNK]
    needed_an_excuse = 0
    for seed in seeds:
        faults, excused = judged(seed)
        assert faults == [], f"To repeat it: CIERRE_SEED={seed}"
        needed_an_excuse += bool(excused)
    assert needed_an_excuse <= max(1, len(seeds) / 2)


def features(past, seen):
    """What a history has that Cierre acted on."""
    kinds = {action.figures["action_id"]: action.figures["kind"] for each in past.shares for action in each.actions}
    applied = {(each["underlying"], each["date"], each["action_id"]) for each in seen.outputs["adjustment"]}
    yield from (kinds[name] for _, _, name in applied if name in kinds)
    yield from (f"{each['symbol'].split()[0]} delivered" for each in seen.outputs["delivery"])
    yield from (f"listed: {each['reason']}" for each in seen.outputs["listing"])
    yield from (each.get("reason") or each["status"] for each in seen.outputs["series_status"])
    yield from (f"exercise: {each['reason']}" for each in seen.outputs["exercise_notice"])
    yield from (f"price: {each['method']}" for each in seen.outputs["settlement_price"])
    yield from (each["code"] for each in seen.outputs["alert"])
    for each in past.of("session") if not seen.outputs["reject"] else ():
        yield from (f"{name}, late: {each.arrives > each.ts}" for name in each.fields)
    days = Counter((share, date) for share, date, _ in applied)
    occurs = {
        "several shares": len({each["underlying"] for each in seen.outputs["cash_flow"]}) > 1,
        "actions on several days": len({share for share, _ in days}) < len(days),
        "actions on one day": any(count > 1 for count in days.values()),
        "new share delivered": any(each.get("security") for each in seen.outputs["delivery"]),
        "announced again": past.late_notice and (past.late_notice[0].name, str(past.late_notice[2])) in days,
        "announced again as a factor": any(name == "again" for _, _, name in applied),
        "taken over": past.of("position") and not seen.outputs["reject"],
    }
    yield from (name for name, found in occurs.items() if found)


def test_every_feature_occurs_in_the_seeds_that_ci_runs():
    missing = {
        *(f"{code} delivered" for code in ("AXL", "WAL", "BIM", "AX", "AA")),
        *("split", "stock_dividend", "special_dividend", "capital_refund", "rights_issue", "factor", "spin_off"),
        *("early_expiry", "several shares", "actions on several days", "actions on one day", "new share delivered"),
        *("late_action", "announced again", "announced again as a factor", "taken over", "withdrawn", "suspended"),
        *(f"{name}, late: {late}" for name in ("closed", "open", "close") for late in (False, True)),
        *(f"listed: {reason}" for reason in ("exchange", "announced", "adjustment", "expiry_moved")),
        *("position_limit", "position_limit_close", "exercise: early", "exercise: automatic"),
        *("price: trades", "price: quotes", "price: theoretical", "price: model"),
    }
    for seed in range(300):
        again = retold(history(seed), seed)
        missing -= set(features(again, run(again)))
        if not missing:
            break
    assert missing == set()


def test_the_rig_imports_nothing_of_cierre():
    trees = [ast.parse(path.read_text()) for path in (feed.ROOT / "tests/rigs/wide").glob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    imports = [ast.unparse(node) for node in nodes]
    assert imports
    assert [line for line in imports if "cierre" in line or ("tests." in line and "rigs.wide" not in line)] == []


def is_caught(symptom):
    """These seeds have no fault unless one is planted, as the first test shows."""
    return any(fault.what == symptom for seed in range(120) for fault in judged(seed)[0])


@pytest.mark.parametrize(
    ("module", "rule", "faulty", "symptom"),
    [
        (adjustments, "adjusted_price", lambda price, ratio: price, "worth"),
        (adjustments, "adjusted_strike", lambda strike, ratio: strike, "worth"),
        (adjustments, "adjusted_size", lambda size, ratio: size, "shares"),
        (prices, "growth", lambda rate, days: 1, "price"),
    ],
)
def test_a_faulty_rule_is_caught(module, rule, faulty, symptom, monkeypatch, without_invariants):
    monkeypatch.setattr(module, rule, faulty)
    assert is_caught(symptom)


def lost(output):
    return []


def twice(output):
    return [output, output]


def changed(**fields):
    return lambda output: [output | fields]


def a_centavo_more(output):
    return [output | {"cash": str(Decimal(output["cash"]) + Decimal("0.01"))}]


@pytest.mark.parametrize(
    ("which", "spoil", "symptom"),
    [
        ({"type": "series_status", "status": "expired"}, twice, "ended"),
        ({"type": "series_status", "status": "suspended"}, lost, "suspended"),
        ({"type": "settlement_price", "date": "2025-09-17"}, lost, "priced daily"),
        ({"type": "listing", "expiry": "2026-06-19", "kind": "future"}, changed(kind="call"), "quarters"),
        ({"type": "listing", "expiry": "2026-06-19", "kind": "put"}, changed(symbol="AX 160000R"), "symbol"),
        ({"type": "position_report"}, changed(symbol="AXL EN30"), "never listed"),
        ({"type": "exercise_notice", "role": "assigned"}, lost, "exercises"),
        ({"type": "cash_flow"}, changed(value_date="2025-09-12"), "due date"),
        ({"type": "cash_flow"}, changed(value_date="2025-09-27"), "due date"),
        ({"type": "cash_flow", "correction": True}, a_centavo_more, "cash_flow"),
        ({"type": "reject"}, lost, "accepted"),
        ({"type": "reject"}, changed(code="off_tick"), "off_tick"),
        ({"code": "position_limit"}, lost, "limits"),
        ({"code": "position_limit_close"}, changed(contracts=1), "limits"),
        # A difference is a fault without the alert that excuses it.
        ({"code": "exercise_affected"}, lost, "delivery"),
        ({"code": "adjustment_affected"}, lost, "worth"),
        ({"code": "price_affected"}, lost, "price"),
        ({"code": "session_affected"}, lost, "priced daily"),
    ],
)
def test_a_spoilt_output_is_caught(which, spoil, symptom, monkeypatch):
    read = Subscriber.read

    def read_spoilt(subscriber, output):
        for each in spoil(output) if which.items() <= output.items() else [output]:
            read(subscriber, each)

    monkeypatch.setattr(Subscriber, "read", read_spoilt)
    assert is_caught(symptom)
