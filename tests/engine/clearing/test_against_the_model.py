"""Generated histories must end, account by account, where a naive clearing house that shares no code says they do."""

import ast
import json
import math
import os
import random
import sys
from collections import Counter
from decimal import Decimal

import pytest

from cierre import load_config
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from cierre.rules import adjustments, assignment, money, prices
from cierre.streaming.shard.journal import decode_snapshot, encode_snapshot
from cierre_schemas import INPUT_TOPICS, encode
from tests.rigs import feed
from tests.rigs.audit import differences
from tests.rigs.histories import history
from tests.rigs.sizes import size

SEEDS = [int(os.environ["CIERRE_SEED"])] if "CIERRE_SEED" in os.environ else range(size(200, 20_000, quick=40))
MONEY = {"cash", "shares", "cash for shares", "exercised", "assigned"}


def applied(engine, records):
    raws = [*map(feed.line, records)]
    return [json.loads(encode(each)) for each in engine.apply(Batch.decode(raws, "", [*range(len(raws))], math.inf))]


def new_engine(past, folder):
    (folder / "config.toml").write_text(past.config)
    return Engine.new(load_config(folder / "config.toml").rules, b"cierre")


@pytest.mark.parametrize("first", range(0, len(SEEDS), 50))
def test_every_account_agrees_with_the_model(first, tmp_path):
    for seed in SEEDS[first : first + 50]:
        past = history(seed, with_accounts=seed % 3 > 0)
        engine, cut = new_engine(past, tmp_path), random.Random(seed).randrange(len(past.records))
        outputs = applied(engine, past.records[:cut])
        outputs += applied(Engine(decode_snapshot(encode_snapshot(engine.state)), b"cierre"), past.records[cut:])
        assert list(differences(past, outputs)) == [], f"To repeat it: CIERRE_SEED={seed}"


def test_the_histories_have_every_type_of_message_and_the_model_imports_nothing_of_cierre():
    types = {record["type"] for seed in range(40) for record in history(seed, with_accounts=True).records}
    assert types == {shape.__struct_config__.tag for shapes in INPUT_TOPICS.values() for shape in shapes}
    for name in ("clearing_house", "histories", "audit"):
        nodes = ast.walk(ast.parse((feed.ROOT / f"tests/rigs/{name}.py").read_text()))
        imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
        assert imports and not [line for line in imports if "cierre" in line]


def plant(monkeypatch, rule, faulty):
    """Replaces a rule in every module that has imported it, so that no test here names a part of the engine."""
    for name, module in list(sys.modules.items()):
        if name.startswith("cierre.") and getattr(module, rule.__name__, None) is rule:
            monkeypatch.setattr(module, rule.__name__, faulty)


def cash_in_whole_pesos(amounts):
    return {account: round(amount) + Decimal("0.00") for account, amount in amounts.items()}


def size_never_adjusted(size, ratio):
    return size


def every_option_a_call(right, strike, close):
    return max(close - strike, Decimal(0))


def first_account_assigned_all(shorts, exercised, secret, draw):
    return {min(shorts): exercised} if shorts and exercised else {}


@pytest.mark.parametrize(
    ("rule", "faulty", "symptoms"),
    [
        (money.to_centavos, cash_in_whole_pesos, {"cash", "cash for shares"}),
        (adjustments.adjusted_size, size_never_adjusted, {"shares"}),
        (prices.intrinsic, every_option_a_call, {"exercised"}),
        (assignment.assign, first_account_assigned_all, {"assigned"}),
    ],
)
def test_the_model_catches(rule, faulty, symptoms, monkeypatch, without_invariants, tmp_path):
    plant(monkeypatch, rule, faulty)
    found = set()
    for past in map(history, range(200)):
        found |= {what for what, *_ in differences(past, applied(new_engine(past, tmp_path), past.records))}
        if found >= symptoms:
            break
    assert found >= symptoms


def histories_that_the_release_can_run(count):
    return [past for past in map(history, range(count)) if "rounds_expiry_price" not in past.terms]


def decisions(outputs):
    fields = ("type", "symbol", "date", "account", "cash", "shares", "quantity", "price", "record")
    kinds = ("cash_flow", "delivery", "exercise_notice", "settlement_price", "reject")
    return Counter(tuple(map(each.get, fields)) for each in outputs if each["type"] in kinds)


def needs_what_the_release_forgot(before, after):
    """It kept no instruction that was carried out, no rejected cancellation, no flat position, and no note that
    an early exercise had run on a day that then became the expiry."""
    ids = {record.get("instruction_id") or record.get("action_id") for record in before} - {None}
    flat = {(each["account"], each["symbol"]) for each in before if each.get("long") == 0 == each.get("short")}
    moved = any(each["type"] == "session" and "T15:45" in each["ts"] for each in before)
    return moved or any(
        (each.get("instruction_id") or each.get("action_id")) in ids
        or (each.get("account"), each.get("symbol")) in flat
        for each in after
    )


def test_a_snapshot_that_the_release_took_at_any_moment_goes_on_to_the_right_money(release, tmp_path):
    """Only where the release had nothing to get wrong before the snapshot. Afterwards anything may come."""
    jobs, compared = [], 0
    for seed, past in enumerate(histories_that_the_release_can_run(size(160, 2000, quick=24))):
        jobs.append((past, *past.cut_in_order(random.Random(seed).randrange(1, len(past.records)))))
    results = release.run([(past.config, first) for past, first, _ in jobs])
    for number, ((past, first, rest), (before, snapshot)) in enumerate(zip(jobs, results, strict=True)):
        after = applied(Engine(decode_snapshot(snapshot), b"cierre"), rest)
        gave_up = any("may change what was due" in each.get("message", "") for each in after)
        same_so_far = decisions(before) == decisions(applied(new_engine(past, tmp_path), first))
        if same_so_far and not gave_up and not needs_what_the_release_forgot(first, rest):
            found = differences(past._replace(records=first + rest), before + after)
            assert [each for each in found if each[0] in MONEY] == [], number
            compared += 1
    print(f"{compared} of {len(jobs)} compared")
    assert compared > len(jobs) / 3
