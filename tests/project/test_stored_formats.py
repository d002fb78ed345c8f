"""What version 1 of each format stored must open, whole, in every later release. Never write these files again.

They are one generated run, stopped at 14:57 on the expiry day 2025-06-20.
"""

import json
from pathlib import Path

import cramjam
import msgspec
import pytest

from cierre import CierreError, replay
from cierre.engine.engine import Engine
from cierre.files import recording
from cierre.streaming import journal
from cierre_schemas import encode
from tests import feed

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


def test_a_snapshot_opens_and_its_day_goes_on(tmp_path):
    stored = (STORED / "snapshot.json").read_bytes()
    state = journal.decode_snapshot(bytes(cramjam.zstd.compress(stored)))
    assert_holds(json.loads(msgspec.json.encode(state)), json.loads(stored)["state"])
    rest = [
        feed.trade("06-20 14:56", "AXL SP25", "16.30", 1, "7"),
        feed.close("06-20", "16.50"),
        feed.clock("06-20 18:00"),
    ]
    engine, batches = Engine(state, b"cierre"), recording.read([feed.write(tmp_path / "rest.jsonl", rest)])
    out = feed.Outputs(json.loads(encode(output)) for batch in batches for output in engine.apply(batch))
    assert (out.price("AXL SP25", "06-20")["inputs"]["volume"], out.price("AXL DC25", "06-20")["price"]) == (
        260,
        "16.30",
    )
    assert out.fields("exercise_notice", "account quantity member") == [("a", 5, "M1"), ("b", 5, None)]
    assert out.fields("cash_flow", "account cash") == [("a", "20.00"), ("b", "-20.00")]


def test_a_journal_opens():
    for line in (STORED / "journal.jsonl").read_bytes().splitlines():
        assert_holds(json.loads(msgspec.json.encode(journal.decode_entry(line))), json.loads(line))


def test_a_recorded_run_replays():
    out = feed.Outputs(json.loads(encode(output)) for output in replay(STORED / "recording.jsonl"))
    assert (out.price("AXL SP25", "06-19")["price"], out.rejects) == ("16.20", ["invalid_json"])


def test_a_later_version_is_refused_by_name(tmp_path):
    for opening in (
        lambda: journal.decode_entry(b'{"version":2}'),
        lambda: journal.decode_snapshot(bytes(cramjam.zstd.compress(b'{"version":2}'))),
        lambda: replay(
            feed.write(tmp_path / "r", [{"type": "recording", "ts": "2025-06-20T00:00:00Z", "version": 2, "shards": 1}])
        ),
    ):
        with pytest.raises(CierreError, match="version 2"):
            opening()
