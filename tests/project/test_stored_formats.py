"""What any version of a format stored must open, whole, in every later release. Never write these files again.

Those of version 1 are one generated run, stopped at 14:57 on the expiry day 2025-06-20. The snapshot of version 2
holds 150 generated trades in each of two series on 2025-06-03: their ids rise in one and fall in the other.
"""

import json
from pathlib import Path

import cramjam
import msgspec
import pytest

from cierre import CierreError, replay
from cierre.engine.engine import Engine
from cierre.recordings import reading
from cierre.streaming.log import SHARD_INPUTS
from cierre.streaming.shard import journal
from cierre_schemas import encode
from tests.rigs import feed

STORED = Path(__file__).parent / "version_1"


def assert_holds(now, then):
    """All that was stored is still there. A later release may have added to it."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list) and all(isinstance(each, str) for each in then):
        assert sorted(now) == sorted(then)  # It may be a set.
    elif isinstance(then, list):
        assert len(now) >= len(then)
        for pair in zip(now, then, strict=False):
            assert_holds(*pair)
    else:
        assert now == then


def opened(version):
    stored = (STORED.with_name(f"version_{version}") / "snapshot.json").read_bytes()
    state = journal.decode_snapshot(bytes(cramjam.zstd.compress(stored)))
    assert_holds(json.loads(msgspec.json.encode(state)), json.loads(stored)["state"])
    return Engine(state, b"cierre")


def outputs_of(engine, path, records):
    batches = reading.read([feed.write(path, records)])
    return feed.Outputs(json.loads(encode(output)) for batch in batches for output in engine.apply(batch))


def test_a_snapshot_opens_and_its_day_goes_on(tmp_path):
    rest = [
        feed.trade("06-20 14:56", "AXL SP25", "16.30", 1, "7"),
        feed.close("06-20", "16.50"),
        feed.clock("06-20 18:00"),
    ]
    out = outputs_of(opened(1), tmp_path / "rest.jsonl", rest)
    assert (out.price("AXL SP25", "06-20")["inputs"]["volume"], out.price("AXL DC25", "06-20")["price"]) == (
        260,
        "16.30",
    )
    assert out.fields("exercise_notice", "account quantity member") == [("a", 5, "M1"), ("b", 5, None)]
    assert out.fields("cash_flow", "account cash") == [("a", "20.00"), ("b", "-20.00")]


@pytest.mark.parametrize(
    ("version", "date", "time", "symbol", "price", "stored"),
    [
        (1, "06-20", "14:56", "AXL SP25", "16.30", 260),
        (2, "06-03", "14:56", "AXL SP25", "16.30", 150),
        (2, "06-03", "14:57", "AXL DC25", "16.50", 150),
    ],
)
def test_stored_trades_are_known_again_among_later_ones(version, date, time, symbol, price, stored, tmp_path):
    engine = opened(version)
    trades = [feed.trade(f"{date} {time}", symbol, price, 1, str(number)) for number in range(1000)]
    outputs_of(engine, tmp_path / "new", reversed(trades[stored:]))
    engine = Engine(journal.decode_snapshot(journal.encode_snapshot(engine.state)), b"cierre")
    out = outputs_of(engine, tmp_path / "again", [*trades, feed.clock(f"{date} 15:01")])
    assert (engine.outbox.counts.repeated, out.price(symbol, date)["inputs"]["volume"]) == (1000, 1000)


def test_a_journal_opens():
    topics = ("market", "corporate-actions", "operations", "trades", "quotes", "close-prices", "clearing", "forwarded")
    assert topics == SHARD_INPUTS, "an entry lists its offsets in this order"
    for line in (STORED / "journal.jsonl").read_bytes().splitlines():
        assert_holds(json.loads(msgspec.json.encode(journal.decode_entry(line))), json.loads(line))


def test_a_recorded_run_replays():
    out = feed.Outputs(json.loads(encode(output)) for output in replay(STORED / "recording.jsonl"))
    assert (out.price("AXL SP25", "06-19")["price"], out.rejects) == ("16.20", ["invalid_json"])


def test_a_later_version_is_refused_by_name(tmp_path):
    for opening in (
        lambda: journal.decode_entry(b'{"version":9}'),
        lambda: journal.decode_snapshot(bytes(cramjam.zstd.compress(b'{"version":9}'))),
        lambda: replay(
            feed.write(tmp_path / "r", [{"type": "recording", "ts": "2025-06-20T00:00:00Z", "version": 9, "shards": 1}])
        ),
    ):
        with pytest.raises(CierreError, match="version 9"):
            opening()
