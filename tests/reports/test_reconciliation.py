"""`cierre reconcile`, on recordings."""

import csv
import io
import json

from tests.rigs import feed
from tests.rigs.feed import cierre, official, one_line_error

WALMEX = [feed.curve("06-02", [1, "0"]), *(feed.close(date, "60.00", "WALMEX *") for date in ("06-02", "06-03"))]
SAME = [official("06-03", f"WAL {month}", "60.00") for month in ("JN25", "SP25", "DC25", "MR26")]


def reconciled(tmp_path, records, *flags, code):
    path = feed.write(tmp_path / "feed.jsonl", records)
    return cierre("reconcile", path, "--date", "2025-06-03", *flags, code=code).stdout.decode()


def test_gaps_come_largest_first_and_then_what_only_one_side_has(tmp_path):
    theirs = [SAME[0], official("06-03", "WAL SP25", "60.01"), official("06-03", "WAL DC25", "60.50")]
    corrected = official("06-03", "wal dc25", "59.70", when="06-03 19:00")
    records = [*WALMEX, *theirs, official("06-03", "WAL JN26", "61"), official("06-02", "WAL MR26", "1"), corrected]
    rows = map(json.loads, reconciled(tmp_path, records, "--format", "json", code=1).splitlines())
    assert [[row[name] for name in ("symbol", "price", "official", "gap", "method", "verdict")] for row in rows] == [
        ["WAL DC25", "60.00", "59.70", "0.30", "theoretical", "differs"],
        ["WAL SP25", "60.00", "60.01", "-0.01", "theoretical", "agrees"],
        ["WAL JN25", "60.00", "60.00", "0.00", "theoretical", "agrees"],
        ["WAL MR26", "60.00", None, None, "theoretical", "only in Cierre"],
        ["WAL JN26", None, "61.00", None, None, "only official"],
    ]


def test_the_exit_code_follows_ticks_and_underlying(tmp_path):
    records = [*WALMEX, feed.close("06-03", "16.00"), *SAME[1:], official("06-03", "WAL JN25", "60.02")]
    for flags, code in (
        (["--ticks", 2], 1),
        (["--underlying", "walmex"], 1),
        (["--underlying", "walmex", "--ticks", 2], 0),
    ):
        assert "WAL JN25" in reconciled(tmp_path, records, *flags, code=code)
    assert "Check --date" in one_line_error("reconcile", tmp_path / "feed.jsonl", "--date", "2025-06-09")


def test_a_symbol_stays_text(tmp_path):
    records = [*WALMEX, *SAME, official("06-03", "=1+1\x1b[2J", "1")]
    assert [*csv.reader(io.StringIO(reconciled(tmp_path, records, "--format", "csv", code=1)))][-1][1].startswith("'=")
    assert "\x1b" not in reconciled(tmp_path, records, code=1)
