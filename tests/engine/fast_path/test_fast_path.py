"""The fast path decides nothing: the handlers alone publish the same bytes, after the same record."""

import math
import random
import subprocess
import sys
from array import array

import pytest

import cierre_schemas as schemas
from cierre import load_config
from cierre.codes import RejectCode
from cierre.engine.clearing import positions
from cierre.engine.engine import Engine
from cierre.engine.handler_table import HANDLERS, Handler, Invalidates
from cierre.engine.state.clearing import StatedPosition
from cierre.intake import scanning
from cierre.intake.batch import Batch
from cierre.intake.records import UnusableRecord, in_the_future
from cierre.streaming.shard.journal import decode_snapshot, encode_snapshot
from cierre_schemas import encode
from tests.rigs import busy_days, feed
from tests.rigs.sizes import size


def apply(engine, *records):
    return [*map(encode, engine.apply(Batch.decode([*map(feed.line, records)], "", [0] * len(records), math.inf)))]


@pytest.fixture
def dispatched(monkeypatch):
    """The records that reached a handler."""
    seen, dispatch = [], Engine._dispatch
    monkeypatch.setattr(Engine, "_dispatch", lambda *arguments: seen.append(arguments[1]) or dispatch(*arguments))
    return seen


@pytest.mark.parametrize("seed", range(size(12, 600, quick=3)))
def test_each_record_publishes_what_its_handler_would(seed, tmp_path, monkeypatch, dispatched):
    (tmp_path / "c.toml").write_text(busy_days.CONFIG)
    rules, records, draw = load_config(tmp_path / "c.toml").rules, busy_days.records(seed), random.Random(seed)
    engine, fast = Engine.new(rules, b""), []
    for record in records:
        fast.append(apply(engine, record))
        if draw.random() < 0.003:
            engine = Engine(decode_snapshot(encode_snapshot(engine.state)), b"")
    assert len(dispatched) < 0.7 * len(records)
    assert apply(Engine.new(rules, b""), *records) == [output for outputs in fast for output in outputs]
    monkeypatch.setattr(scanning, "_on", False)
    engine = Engine.new(rules, b"")
    assert fast == [apply(engine, record) for record in records]


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"buyer": "a"},
        {"buyer": "a", "seller": "b", "kind": "block"},
        {"buyer": "a", "seller": "b", "venue": "Bolsa de México" * 100, "legs": [{"side": 1}, {"side": 2}]},
    ],
)
def test_an_ordinary_trade_of_any_shape_needs_no_handler(more, dispatched):
    ids = random.Random(1).sample(range(10**6), 100)
    limit = feed.message("position_limit", "06-03 09:00", contracts=1000, **{"class": "AXL"})
    trades = [feed.trade("06-03 10:00", "AXL SP25", "16.00", 1, str(each), **more) for each in ids]
    assert feed.run(limit, *trades).price("AXL SP25", "06-03")["volume"] == 100
    assert sum(hasattr(record, "trade_id") for record in dispatched) == 1


def test_rows_of_several_stretches_are_taken_in_the_batchs_order_but_not_one_refused_since():
    def stretch(*prices):
        trades = [feed.trade("06-03 14:56", "AXL SP25", price, 1, f"at {price}") for price in prices]
        return Batch.decode([*map(feed.line, trades)], "", range(len(trades)), math.inf)

    batch, engine = stretch("16.00", "16.10", "99.00"), Engine.new(load_config().rules, b"")
    batch.extend(stretch("16.20", "16.30", "16.4"))
    batch.records[2] = in_the_future(UnusableRecord(RejectCode.INVALID_JSON, ""))
    batch.reorder(0, array("q", [3, 0, 5, 2, 1, 4]))
    assert sum(b"future_time" in encode(output) for output in engine.apply(batch)) == 1
    stored = engine.underlyings["AMX B"].today.series_days["AXL SP25"].trading.trades.since(0)
    expected = [("at 16.20", 1620), ("at 16.00", 1600), ("at 16.4", 1640), ("at 16.10", 1610), ("at 16.30", 1630)]
    assert [(trade.trade_id, trade.ticks) for trade in stored] == expected


def test_a_breach_is_raised_by_the_trade_that_makes_it():
    engine = Engine.new(load_config().rules, b"")
    apply(engine, feed.message("position_limit", "06-03 09:00", contracts=10, **{"class": "AXL"}))
    apply(engine, feed.position("06-03 09:00", "a", "AXL DC25", -4))
    # With 4 short in December, a seventh long contract in September is one too many. The sale ends that breach.
    sides = ["buyer"] * 8 + ["seller"] * 2 + ["buyer"]
    published = [apply(engine, feed.trade("06-03 10:00", "AXL SP25", "16.00", **{side: "a"})) for side in sides]
    assert [number for number, each in enumerate(published, 1) if b"1 contracts over" in b"".join(each)] == [7, 11]
    assert sum(map(len, published[1:])) == 2


@pytest.mark.parametrize("interruption", ["another share's limit", "a restart"])
def test_a_limit_counts_the_trades_before_an_interruption_that_a_quote_follows(interruption):
    def limit(code):
        return feed.message("position_limit", "06-03 10:00", contracts=10, **{"class": code})

    def buy(quantity, when="10:00"):
        return feed.trade(f"06-03 {when}", "AXL SP25", "16.00", quantity, buyer="a")

    engine = Engine.new(load_config().rules, b"")
    apply(engine, limit("AXL"), buy(1), buy(4), buy(4))
    if interruption == "a restart":
        engine = Engine(decode_snapshot(encode_snapshot(engine.state)), b"")
    else:
        apply(engine, limit("WAL"))
    (alert,) = apply(engine, feed.quote("06-03 10:00", "AXL SP25", "15.90", 1, "16.10", 1), buy(4, "10:01"))
    assert b"3 contracts over" in alert


def test_the_trade_that_brings_one_account_too_many_is_rejected(monkeypatch):
    monkeypatch.setattr(positions, "ACCOUNTS_MAX", 41)
    names = [(f"a{number}", f"b{number}") for number in range(22)] + [("a1", "c"), ("d", "b1"), ("a2", "b3")]
    out = feed.run(*(feed.trade("06-03 10:00", "AXL SP25", "16.00", buyer=a, seller=b) for a, b in names))
    assert out.fields("reject", "code") == [("limit_exceeded",)] * 3
    assert [int(source.rpartition(":")[2]) for (source,) in out.fields("reject", "source")] == [21, 22, 24]


def test_the_largest_trades_overflow_nothing():
    huge = [feed.trade("06-03 14:56", "AXL SP25", "999999999.99", 10**9, buyer="a", seller="b") for _ in range(20)]
    large = [feed.trade("06-03 10:00", "AXL SP25", "100.00", 10**9, buyer="a", seller="b") for _ in range(20)]
    # The price is that of the huge trades, so only the large ones vary: by 999,999,899.99 on 2 x 10^12 shares.
    assert feed.run(*large, *huge).fields("cash_flow", "cash", account="a") == [(f"{99_999_989_999 * 2 * 10**10}.00",)]


def test_nothing_is_left_to_compile_after_loading():
    script = """
import gc, numba
from cierre.engine import fast_path
from tests.rigs import busy_days, feed

def compiled():
    kernels = (each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher))
    return sum(len(each.signatures) for each in kernels if not each.__module__.startswith("cierre.rules"))

fast_path.load()
before = compiled()
feed.run(*(each for each in busy_days.records(1) if each["type"] != "volatility"), config=busy_days.CONFIG)
assert compiled() == before > 0
"""
    subprocess.run([sys.executable, "-c", script], cwd=feed.ROOT, check=True, timeout=300)


def test_every_input_but_a_trade_and_a_quote_has_a_row_in_the_table():
    inputs = {shape for shapes in schemas.INPUT_TOPICS.values() for shape in shapes}
    assert HANDLERS.keys() == inputs - {schemas.Trade, schemas.Quote}


def test_a_new_message_that_states_a_position_need_not_tell_the_fast_path(monkeypatch):
    def state_six(underlying, record, time):
        day = underlying.today
        positions.add_stated_position(underlying, day, day.series_days["AXL SP25"], "a", StatedPosition(time, 6))

    monkeypatch.setitem(HANDLERS, schemas.HedgeExemption, Handler(None, state_six, Invalidates.NOTHING))
    stand_in = {"class": "AXL", "account": "a", "contracts": 1, "accepted": True}
    out = feed.run(
        feed.trade("06-03 10:00", "AXL SP25", "16.00", 1, buyer="a"),
        feed.message("hedge_exemption", "06-03 11:00", **stand_in),
        feed.trade("06-03 10:30", "AXL SP25", "16.00", 5, buyer="a"),  # It is late, and the six include it.
    )
    assert out.fields("position_report", "long", account="a") == [(6,)]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (feed.message("session", "06-03 10:30", date="06-03", close="11:00"), "outside_session"),
        (feed.message("trading_status", "06-03 10:30", underlying="AMX B", status="suspended"), "suspended"),
    ],
)
def test_a_message_that_stops_trading_stops_a_series_that_the_fast_path_has_taken_over(change, code):
    out = feed.run(
        feed.trade("06-03 10:00", "AXL SP25", "16.00"), change, feed.trade("06-03 11:30", "AXL SP25", "16.00")
    )
    assert out.fields("reject", "code") == [(code,)]


def test_a_late_trade_that_covers_a_rejected_instruction_reaches_its_handler():
    out = feed.run(
        feed.close("06-02", "16.00"),
        feed.trade("06-03 10:00", "AX 1600I", "1.00", buyer="b", seller="c"),
        feed.instruct("06-03 11:00", "a", "AX 1600I", quantity=2),
        feed.trade("06-03 10:30", "AX 1600I", "1.00", 2, buyer="a", seller="c"),
    )
    assert out.fields("exercise_notice", "account quantity", role="exercised") == [("a", 2)]


def test_a_change_in_how_a_limit_is_counted_reaches_an_account_that_the_loop_has_copied(tmp_path):
    (tmp_path / "c.toml").write_text('[defaults]\nlimit_counts = "each_side"')
    engine = Engine.new(load_config().rules, b"")
    apply(engine, feed.message("position_limit", "06-03 09:00", contracts=100, **{"class": "AXL"}))
    engine.change_rules(load_config(tmp_path / "c.toml").rules, b"")
    quotes = [feed.quote("06-04 09:00", each, "16.00", 1, None, None) for each in ("AXL SP25", "AXL DC25")]
    flat = [feed.trade("06-03 10:00", "AXL SP25", "16.00", 1, buyer="a", seller="a") for _ in range(3)]
    spread = [
        feed.trade("06-04 10:00", "AXL SP25", "16.00", 60, buyer="a"),
        feed.trade("06-04 10:00", "AXL DC25", "16.00", 60, seller="a"),
        feed.trade("06-04 10:01", "AXL DC25", "16.00", 45, seller="a"),
    ]
    (breach,) = [each for each in apply(engine, *flat, *quotes, *spread) if b"position_limit" in each]
    assert b'"contracts":5' in breach
