"""Small files that stand for real ones which are easily misread, and the advice that is given on them."""

import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cierre import CierreError
from cierre.cli import app
from tests.rigs.feed import clock, run

FILES = Path(__file__).parent / "reported"
DAY = "--date 2025-06-18"


def recording(name):
    return [json.loads(line) for line in (FILES / name).read_text().splitlines()]


@pytest.fixture
def read(command):
    return lambda name, flags="": command(name.split("-")[0], (FILES / name).read_bytes(), *shlex.split(flags))


def settled(messages):
    """The final price of AXL SP25 on 18 June, and its method. With no trade or quote it is 16.33."""
    curve, close = recording("day.jsonl")
    outputs = run(
        *sorted([curve, *messages], key=lambda each: each["type"] != "series"), close, clock("2025-06-18 18:00")
    )
    assert outputs.rejects == []
    price = outputs.of("settlement_price", symbol="AXL SP25", status="final")[-1]
    return price["price"], price["method"]


@pytest.mark.parametrize(
    ("name", "flags", "price"),
    [
        ("quotes-minus-one.csv", "", ("16.33", "theoretical")),
        ("quotes-largest-double.csv", "", ("16.33", "theoretical")),
        ("trades-int96.parquet", "", ("16.51", "trades")),
        ("trades-semicolon-time.csv", "", ("16.75", "trades")),
        ("fix-entry-time-local.fix", "--time-zone America/Mexico_City", ("16.75", "trades")),
        ("fix-entry-time-local.fix", "--time-zone America/Mexico_City --local-tag 273", ("16.75", "trades")),
        ("fix-entry-transact-time.fix", "", ("16.50", "trades")),
        ("fix-trade-conditions.fix", "", ("16.33", "theoretical")),
        ("fix-condition-cancels.fix", "", ("16.33", "theoretical")),
        ("fix-trade-types.fix", "", ("16.33", "theoretical")),
        ("fix-non-firm-quote.fix", "", ("16.33", "theoretical")),
        ("fix-report-type-101.fix", "--code 856:101=trade", ("16.70", "trades")),
        ("intra-block-leg.pcap", "", ("16.50", "trades")),
    ],
)
def test_the_settlement_price(read, name, flags, price):
    assert settled(read(name, flags)[0]) == price


@pytest.mark.parametrize(
    ("name", "flags", "fields", "values"),
    [
        ("closes-six-decimals.csv", "--as-written", "price", ["62.514406", "61.234567", "54.759293"]),
        ("closes-evening-utc.csv", "--underlying 'AMX B'", "date", ["2025-06-03", "2025-06-04"]),
        ("closes-evening-utc.csv", "--underlying 'AMX B' --time-zone UTC", "date", ["2025-06-04", "2025-06-05"]),
        ("closes-share-named-total.csv", "", "underlying", ["TORRE B", "TOTAL B", "TREN B"]),
        ("closes-date-in-title.csv", DAY, "underlying price", ["AMX B 16.20", "BIMBO A 52.40"]),
        ("positions-account-point-zero.csv", f"{DAY} --column account=account", "account", ["1001.0", "2002.0"]),
        ("curve-index-levels.csv", "--column rate=2", "date", ["2025-06-16", "2025-06-17", "2025-06-18"]),
        ("quotes-largest-double.csv", "", "bid ask", ["16.60 16.80", "16.60 None"]),
        ("trades-semicolon-time.csv", "", "ts", ["2025-06-18T14:56:00-06:00", "2025-06-18T14:58:30-06:00"]),
        ("trades-int96.parquet", "--time-zone America/Mexico_City", "ts", ["2025-06-18T20:57:00.123456-06:00"]),
        ("fix-two-sessions.fix", "", "trade_id buyer", ["E7 ACC", "E8 ACC", "T2 None", "T3 None"]),
        ("fix-hold-and-release.fix", "", "trade_id buyer", ["E1 ACC", "T3 None"]),
        ("fix-logger-prefix.fix", "", "trade_id buyer", ["E1 ACC"]),
    ],
)
def test_the_records(read, name, flags, fields, values):
    assert [" ".join(str(each.get(field)) for field in fields.split()) for each in read(name, flags)[0]] == values


@pytest.mark.parametrize(
    ("name", "flags", "warning"),
    [
        ("closes-six-decimals.csv", "", "line 2: '62.514406' is read as 62.5144"),
        ("closes-evening-utc.csv", "--underlying 'AMX B'", "line 2: '2025-06-04T00:30:00Z' is read as 2025-06-03"),
        ("quotes-minus-one.csv", "", "line 3: '-1' is read as no bid"),
        ("curve-index-levels.csv", "--column rate=2", "may hold an index's levels"),
        ("fix-entry-time-local.fix", "", "(tag 273) is 6 hours before its message's (tag 52)"),
        ("fix-non-firm-quote.fix", "", "not firm (276): 2"),
    ],
)
def test_what_is_said(read, name, flags, warning):
    assert warning in read(name, flags)[1]


@pytest.mark.parametrize(
    ("name", "flags", "error"),
    [
        ("positions-two-tables.csv", DAY, "line 5: this is a second header, after that on line 1"),
        ("trades-reversal-row.csv", "", "line 4: with a quantity of -10, this cancelled row reverses another"),
        ("actions-split-moved.csv", "", "line 3: this split may be that of line 2"),
        ("positions-account-point-zero.csv", DAY, "line 2: the account '1001.0' has been made a number"),
        ("curve-index-levels.csv", "", "may hold an index's levels"),
        ("fix-disputed.fix", "", "only reports of trades that are disputed, declined, unverified or terminated (1)"),
        ("fix-report-type-101.fix", "", "--code 856:101=MEANING: one of trade,"),
        ("positions-attributes.xml", DAY, "Of XML, only Excel 2003's is read"),
        ("positions-known-headers.csv", DAY, "the account. Its headers are ['Symbol', 'Description', 'Quantity',"),
        ("closes-date-in-title.csv", "", "or --date if"),
        ("trades-one-blank-symbol.csv", "--column symbol=ISIN", "line 3: there is no symbol"),
    ],
)
def test_what_is_refused(read, name, flags, error):
    with pytest.raises(CierreError) as raised:
        read(name, flags)
    assert error in str(raised.value)


def test_a_reversal_deleted_with_its_original_leaves_the_right_price(command):
    lines = (FILES / "trades-reversal-row.csv").read_text().splitlines(keepends=True)
    assert settled(command("trades", "".join(lines[:2] + lines[4:]))[0]) == ("16.70", "trades")


def test_a_moved_split_that_is_given_one_id_applies_once(command):
    header, *rows = (FILES / "actions-split-moved.csv").read_text().splitlines(keepends=True)
    actions, _ = command("actions", f"id,{header}" + "".join(f"S,{row}" for row in rows))
    outputs = run(*sorted(actions + recording("bimbo.jsonl"), key=lambda each: each["ts"]), clock("2025-06-18 18:00"))
    prices = outputs.of("settlement_price", symbol="BIM SP25", status="final")
    assert [(each["date"], round(float(each["price"]))) for each in prices[-2:]] == [
        ("2025-06-17", 61),
        ("2025-06-18", 31),
    ]


@pytest.mark.parametrize("copies", [1, 2])
def test_one_map_reads_records_that_are_arrays_however_many(tmp_path, copies):
    flags = ["--map", str(FILES / "feed-array-record.toml"), "--check", "--records", str(tmp_path / "records")]
    line = (FILES / "feed-array-record.json").read_text().strip() + "\n"
    (tmp_path / "records").write_text(line * copies)
    done = CliRunner().invoke(app, ["feed", "json", *flags], catch_exceptions=False)
    assert [json.loads(each)["price"] for each in done.stdout.splitlines()] == ["16.7"] * copies
